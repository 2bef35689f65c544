"""The fast way through a column that holds nothing but ordinary numbers and gaps."""

import re
from dataclasses import dataclass

import numpy as np

from bayescens.core.tables.reading.columns import EXACT, Array
from bayescens.core.tables.reading.options import Codes

# A point that cannot be a thousands mark.
_DECIMAL_POINT = re.compile(rb"\.(?:(?![0-9]{3}\n)|(?<=\n0\.)|(?<=\n-0\.))")


@dataclass
class PlainColumn:
    """Numbers that have one reading, and the decimal marks that they prove to be in use."""

    values: Array
    marks: set[str]


def read_plain(cells: Array, codes: Codes, decimal: str | None) -> PlainColumn | None:
    """Return what `TextColumn` would make of the cells, or None if it has to look at them."""
    gap = cells == ""
    text = "\n".join(cells.tolist())
    if "NA" in text:
        gap |= cells == "NA"
        text = text.replace("NA", "")
    data = f"\n{text}\n".encode(errors="replace")
    if data.translate(None, b"0123456789+-.eE\n") or data.count(b"\n") != len(cells) + 1:
        return None
    point = b"." in data
    if point and (decimal == "," or not _DECIMAL_POINT.search(data)):
        return None
    values = np.full(len(cells), np.nan)
    try:
        values[~gap] = cells[~gap].astype(float)
    except ValueError:
        return None
    coded = np.isin(values, codes.numbers)
    # A code such as -99.0 is no evidence of the decimal mark.
    if (np.abs(values) >= EXACT).any() or (point and coded.any()):
        return None
    values[coded] = np.nan
    if point or b"e" in data or b"E" in data or gap.any() or coded.any():
        return PlainColumn(values, {"."} if point else set())
    return PlainColumn(values.astype(np.int64), set())
