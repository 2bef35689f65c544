"""From the lines of a text file to a grid of cells."""

import csv
import io
import re
from itertools import islice

import numpy as np

from bayescens.core.support.errors import DataError
from bayescens.core.tables.reading.grid import Grid


def split(text: str, separator: str, notes: list[str]) -> Grid:
    """Split text into rows of cells, refusing quotation marks that do not pair up."""
    # The csv module allows spaces before a quoted cell, but not after it.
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
        for index in np.flatnonzero(np.diff(ends) > 1).tolist()
        if any("\n" in c and c.count(separator) >= widths[index] - 1 for c in grid.row(index))
    )
    for index in islice(swallowed, 3):
        notes.append(
            f"Quotation marks join lines {ends[index] + 1} to {ends[index + 1]} into one row. "
            "If these are separate rows, remove the marks."
        )
    return grid
