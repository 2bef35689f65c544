"""The fast way through a long, regular text file, by pandas' parser.

The general reader settles the layout on an excerpt. Whatever is irregular is left to it in full.
"""

import io
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from bayescens.core.support.errors import DataError
from bayescens.core.tables.reading.assembly import RawTable, distinct_names
from bayescens.core.tables.reading.columns import EXACT
from bayescens.core.tables.reading.grid import SAMPLE
from bayescens.core.tables.reading.layout import find_table
from bayescens.core.tables.reading.numerals import is_numeral
from bayescens.core.tables.reading.options import Options
from bayescens.core.tables.reading.plain import PlainColumn, read_plain
from bayescens.core.tables.reading.splitting import split

_HEAD, _TAIL = 4 * SAMPLE, 10
_NEWLINE, _QUOTE = b'\n"'
# Before pandas 3.1 the default parser can be wrong in the last digit.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_PRECISION = {"float_precision": "round_trip"} if _OLD_PANDAS else {}


def read_bulk(text: str, separator: str, options: Options) -> RawTable | None:
    """Return what the general reader would, or None if it has to look at the file."""
    *head, rest = text.rstrip("\n").split("\n", _HEAD)
    tail = rest.rsplit("\n", _TAIL)[1:]
    if len(tail) < _TAIL or separator not in "\t;|,":
        return None
    if options.keep_zeros and re.search(rf'[\n{separator}][ "]*0[0-9]', text):
        return None
    notes: list[str] = []
    try:
        grid = split("\n".join(head + tail), separator, notes)
        table, header, _, kept = find_table(grid, options, notes)
    except DataError:
        return None
    names, duplicates = distinct_names(table.names)
    first_line = int(grid.numbers[header + 1])
    if notes or duplicates or len(kept) < 2 or first_line > SAMPLE or any(map(is_numeral, names)):
        return None
    body = "\n".join([*head[first_line - 1 :], rest, ""]).encode(errors="replace")
    if not _is_regular(body, ord(separator), len(kept)):
        return None

    codes = options.codes(names)
    numeric = {}
    for at, cells in enumerate(table.columns):
        plain = read_plain(cells, codes[at], options.decimal)
        if plain and (plain.marks or plain.values.dtype == np.int64):
            numeric[at] = plain.marks
    columns = _parse(body, separator, list(range(len(kept))), numeric)
    if again := [at for at, marks in numeric.items() if not _as_expected(columns[at], marks)]:
        numeric = {at: marks for at, marks in numeric.items() if at not in again}
        columns |= _parse(body, separator, again, {})
    # A number in every row rules out blank rows and repeated headers.
    if not numeric or np.logical_and.reduce([np.isnan(columns[at]) for at in numeric]).any():
        return None
    for at, marks in numeric.items():
        coded = np.isin(columns[at], codes[at].numbers)
        values = np.where(coded, np.nan, columns[at]) if coded.any() else columns[at]
        columns[at] = PlainColumn(values, marks)
    return RawTable(table.names, list(columns.values()), lambda row: f"line {first_line + row}")


def _is_regular(body: bytes, separator: int, width: int) -> bool:
    """Whether every line has ``width`` cells, with quotation marks only around whole cells."""
    data = np.frombuffer(body, dtype=np.uint8)
    ends = np.flatnonzero((data == separator) | (data == _NEWLINE))
    if _QUOTE in body:
        quotes = np.flatnonzero(data == _QUOTE)
        outside = np.concatenate([data[quotes[::2] - 1], data[quotes[1::2] + 1]])
        quoted = np.searchsorted(quotes, ends) % 2 == 1
        if not np.isin(outside, [separator, _NEWLINE, _QUOTE]).all():
            return False
        if (data[ends[quoted]] == _NEWLINE).any():
            return False
        ends = ends[~quoted]
    line_ends = np.flatnonzero(data[ends] == _NEWLINE)
    return bool((np.diff(line_ends, prepend=-1) == width).all())


def _parse(
    body: bytes, separator: str, positions: list[int], numeric: dict[int, set[str]]
) -> dict[int, Any]:
    with warnings.catch_warnings():
        # A column of mixed types is read again as text.
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        frame = pd.read_csv(
            io.BytesIO(body),
            sep=separator,
            header=None,
            usecols=positions,
            dtype={at: object for at in positions if at not in numeric},
            na_values={at: ["", "NA"] for at in numeric},
            keep_default_na=False,
            skip_blank_lines=False,
            **_PRECISION,
        )
    return {at: frame[at].to_numpy() for at in positions}


def _as_expected(values: Any, marks: set[str]) -> bool:
    """Whether the whole column is of the same kind as the excerpt."""
    kind = np.float64 if marks else np.int64
    return values.dtype == kind and not ((values >= EXACT) | (values <= -EXACT)).any()
