"""Text files: finding the separator, then the table."""

import csv
import re
from collections import Counter
from dataclasses import replace

from bayescens.core.support.errors import DataError
from bayescens.core.tables.reading.assembly import RawTable
from bayescens.core.tables.reading.bulk import read_bulk
from bayescens.core.tables.reading.decoding import decode
from bayescens.core.tables.reading.grid import SAMPLE
from bayescens.core.tables.reading.layout import find_table
from bayescens.core.tables.reading.numerals import is_numeral
from bayescens.core.tables.reading.options import Options
from bayescens.core.tables.reading.row_names import (
    doubled_quotes,
    find_row_names,
    quoted_with_spaces,
)
from bayescens.core.tables.reading.splitting import split

# The first wins a tie. The comma is last because it also occurs inside numbers.
_SEPARATORS = "\t;|,"
_DECLARATION = re.compile(r'"?sep=([^"\n])"?[,;\t]*\n', re.IGNORECASE)
_MARKUP = re.compile(r'\s*(<(\?xml|!doctype|html|table)|\[?\s*\{\s*")', re.IGNORECASE)


def read_delimited(data: bytes, options: Options, notes: list[str]) -> RawTable:
    """Read a CSV, TSV or similar file."""
    options.refuse("text", "sheet")
    text = decode(data, options.encoding, notes)
    if _MARKUP.match(text):
        raise DataError("It holds HTML, XML or JSON. Save the table as CSV or as .xlsx.")
    separator = options.separator
    if declared := _DECLARATION.match(text):
        separator, text = separator or declared[1], text[declared.end() - 1 :]
    named = find_row_names(text, separator) if options.header_row in (None, 1) else None
    is_spaced = separator in (None, " ") and quoted_with_spaces(text)
    if named:
        text, separator, options = named.text, named.separator, replace(options, header_row=1)
    elif is_spaced:
        text, separator = doubled_quotes(text), " "
    try:
        separator = separator or _find_separator(text, options.header_row or 1)
    except csv.Error as error:
        raise DataError(f"It cannot be split into cells ({error}).") from None
    table = read_bulk(text, separator, options)
    if table is None:
        table = find_table(split(text, separator, notes), options, notes).table
    table.dot_is_usual = separator == "," or is_spaced
    if named:
        named.take_index(table, notes)
    return table


def _find_separator(text: str, first_line: int) -> str:
    lines = text[:2_000_000].split("\n", first_line + SAMPLE)[first_line - 1 :][:SAMPLE]
    agreeing = {}
    for separator in _SEPARATORS:
        rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        widths = Counter(len(row) for row in rows if len(row) > 1)
        agreeing[separator] = max(widths.values(), default=0)
    if any(agreeing.values()):
        return max(agreeing, key=agreeing.__getitem__)
    spaced = [parts for line in lines if len(parts := line.split()) > 1]
    if 2 * sum(sum(map(is_numeral, parts)) > 1 for parts in spaced) >= len(lines) - 1 > 0:
        raise DataError("Its cells seem to be set apart by spaces. If so, pass separator=' '.")
    return ","
