"""Finding the row of column names below any title."""

import numpy as np

from bayescens.core.support.errors import DataError
from bayescens.core.tables.reading.bounds import parse_bound
from bayescens.core.tables.reading.columns import Array
from bayescens.core.tables.reading.grid import SAMPLE, Grid
from bayescens.core.tables.reading.numerals import is_numeral


def given_header(grid: Grid, filled: Array, number: int) -> int:
    """Return the row that the user named."""
    found = filled[grid.numbers[filled] == number]
    if not len(found):
        raise DataError(f"header_row={number}, but that {grid.unit} is blank or does not exist.")
    return int(found[0])


def find_header(grid: Grid, filled: Array, notes: list[str]) -> int:
    """Return the first of the ``filled`` rows that names more than half of the columns."""
    rows = [grid.row(index) for index in filled[:SAMPLE]]
    usual = np.bincount(grid.widths[filled[:SAMPLE]])
    usual[1] = 0 if usual[2:].any() else usual[1]
    width = len(usual) - 1 - int(usual[::-1].argmax())
    used = {at for row in rows if len(row) == width for at, cell in enumerate(row) if cell}
    following = [*rows[1:], []]
    at = next((at for at, row in enumerate(rows) if _names(row, following[at], used)), 0)
    header = int(filled[at])
    if any(map(is_numeral, rows[at])):
        hint = ""
        if at and len(rows[at]) == 2 and not any(map(is_numeral, rows[at - 1])):
            hint = " If this is one column with decimal commas, pass separator=';'."
        raise DataError(
            f"The column names should be in {grid.show(header)}, but it holds numbers. Add a row "
            f"of names, or pass header_row= to read_table to say where they are.{hint}"
        )
    # A row of several cells might be a record. With no numbers below, so might the header.
    all_text = not any(is_numeral(cell) for row in rows[at:] for cell in row)
    if doubtful := [
        filled[above] for above in range(at) if all_text or _could_be_data(rows[above])
    ]:
        notes.append(
            f"The column names were taken from {grid.where([header])}, so {grid.where(doubtful)} "
            "above it was left out. Pass header_row= to read_table to confirm or change this."
        )
    return header


def _names(row: list[str], following: list[str], used: set[int]) -> bool:
    above_numbers = any(is_numeral(cell) or parse_bound(cell) for cell in following)
    if len(row) <= max(used) and not above_numbers:
        return False
    # R and pandas leave the column of row labels without a name.
    named = sum(map(bool, row)) + (above_numbers and min(used) == 0 and not row[0])
    return 2 * named > len(used)


def _could_be_data(row: list[str]) -> bool:
    return sum(map(bool, row)) > 1 or any(map(is_numeral, row))
