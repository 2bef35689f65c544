"""Text files: finding the separator and splitting the lines into cells."""

import csv
import io
import re
from collections import Counter
from itertools import islice

import numpy as np

from bayescens.core.errors import DataError
from bayescens.core.reading.assembly import RawTable
from bayescens.core.reading.decoding import decode
from bayescens.core.reading.grid import SAMPLE, Grid
from bayescens.core.reading.layout import find_table
from bayescens.core.reading.numerals import is_numeral
from bayescens.core.reading.options import Options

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
    try:
        separator = separator or _find_separator(text, options.header_row or 1)
    except csv.Error as error:
        raise DataError(f"It cannot be split into cells ({error}).") from None
    grid = _split(text, separator, notes)
    table, _, _ = find_table(grid, options, notes)
    table.dot_is_usual = separator == ","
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


def _split(text: str, separator: str, notes: list[str]) -> Grid:
    if '"' not in text and separator != " ":
        return _split_unquoted(text, separator)
    end = rf"(?=[{re.escape(separator)}\n]|\Z)"
    if separator != " " and re.search(f'" +{end}', text):
        text = re.sub(rf'("[^"]*")(?: +{end})?', r"\1", text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    cells: list[str] = []
    widths, ends = [], [0]
    try:
        for row in reader:
            cells += row
            widths.append(len(row))
            ends.append(reader.line_num)
    except csv.Error as error:
        raise DataError(
            f"The quotation marks from line {ends[-1] + 1} on do not pair up ({error}). "
            "The file may be cut short, or a cell may hold a stray quotation mark."
        ) from None
    grid = Grid(np.array(cells, dtype=object), np.array(widths, int), np.array(ends[:-1], int) + 1)
    # Two stray quotation marks turn the rows between them into one cell.
    swallowed = (
        index
        for index in np.flatnonzero(np.diff(ends) > 1)
        if any("\n" in c and c.count(separator) >= widths[index] - 1 for c in grid.row(index))
    )
    for index in islice(swallowed, 3):
        notes.append(
            f"Quotation marks join lines {ends[index] + 1} to {ends[index + 1]} into one row. "
            "If these are separate rows, remove the marks."
        )
    return grid


def _split_unquoted(text: str, separator: str) -> Grid:
    """Give the same cells as the csv module, in less time."""
    lines = text.removesuffix("\n").split("\n")
    widths = np.array([line.count(separator) + 1 if line else 0 for line in lines])
    cells = separator.join(filter(None, lines)).split(separator)
    return Grid(np.array(cells, dtype=object), widths, np.arange(len(lines)) + 1)
