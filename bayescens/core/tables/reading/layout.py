"""Which rows of a grid are data. A row that might be data is never left out in silence."""

from typing import NamedTuple

import numpy as np

from bayescens.core.support.errors import DataError, counted
from bayescens.core.tables.reading.assembly import RawTable, column_name
from bayescens.core.tables.reading.bounds import parse_bound
from bayescens.core.tables.reading.columns import Array
from bayescens.core.tables.reading.footer import check_last_rows, without_footer
from bayescens.core.tables.reading.grid import Grid
from bayescens.core.tables.reading.header import find_header, given_header
from bayescens.core.tables.reading.numerals import is_numeral, tidy
from bayescens.core.tables.reading.options import Options
from bayescens.core.tables.reading.words import GAPS, GAPS_AMONG_NUMBERS


class Found(NamedTuple):
    """A table, and where it lies in its grid."""

    table: RawTable
    header: int
    rows: Array
    positions: list[int]


def find_table(grid: Grid, options: Options, notes: list[str]) -> Found:
    """Split a grid into named columns."""
    blank = grid.blank()
    filled = np.flatnonzero(~blank)
    if not len(filled):
        raise DataError("It is empty.")
    if options.header_row:
        header = given_header(grid, filled, options.header_row)
    else:
        header = find_header(grid, filled, notes)
    names = [column_name(cell) for cell in grid.row(header)]
    rows = filled[filled > header]
    if not len(rows):
        raise DataError(f"It has no data rows below the names in {grid.show(header)}.")
    end = len(blank)
    if sum(map(bool, names)) > 1:
        first = next(at for at, name in enumerate(names) if name or any(grid.column(rows[:1], at)))
        if len(records := without_footer(grid, rows, first, notes)) < len(rows):
            rows, end = records, records[-1]
    width = _common_width(grid, header, rows)
    names += [""] * (width - len(names))
    kept = [at for at in range(width) if names[at] or any(map(tidy, grid.column(rows, at)))]
    if kept[-1] >= grid.widths[header]:
        raise DataError(
            f"The rows have {width} cells, but {grid.show(header)} has fewer names. Name every "
            "column, quote cells that hold the separator, or pass header_row= to read_table."
        )
    blanks = np.flatnonzero(blank[header:end]) + header
    if len(kept) == 1:
        rows = _with_gaps(grid, rows, blanks, notes)
    else:
        _refuse_repeated_header(grid, header, rows)
        # Declared codes may explain words in the first row. Others are then reported by column.
        if not options.header_row and not options.has_codes:
            _refuse_second_header(grid, header, rows)
        check_last_rows(grid, rows, notes)
        if len(bare := blanks[grid.widths[blanks] > 1]):
            notes.append(
                f"Left out {counted(len(bare), 'row')} with only empty cells ({grid.where(bare)}). "
                "To keep such a row as a record with every value missing, write NA in it."
            )
    columns = [grid.column(rows, at) for at in kept]
    table = RawTable([names[at] for at in kept], columns, lambda row: grid.where([rows[row]]))
    return Found(table, header, rows, kept)


def _common_width(grid: Grid, header: int, rows: Array) -> int:
    # Even a surplus cell that is empty is refused: a stray separator may have shifted the row.
    widths, named = grid.widths[rows], max(at for at, c in enumerate(grid.row(header)) if c) + 1
    expected = grid.widths[header]
    if not (widths == expected).any() and widths[0] >= named:
        expected = widths[0]
    if len(ragged := rows[widths != expected]):
        cause = (
            "The file may be cut short or end in a footer. Complete or delete the row."
            if ragged[0] == rows[-1] and grid.widths[ragged[0]] < expected
            else "Look for a lost separator, or one inside a cell without quotation marks. If the "
            f"names are not in {grid.where([header])}, pass header_row= or separator=."
        )
        raise DataError(
            f"Rows should have {counted(expected, 'cell')}, but {grid.show(ragged[0])} has "
            f"{grid.widths[ragged[0]]}; {counted(len(ragged), 'row')} at fault. {cause}"
        )
    return int(expected)


def _with_gaps(grid: Grid, rows: Array, blanks: Array, notes: list[str]) -> Array:
    """Add the blank rows of a one-column table, where a missing value looks just the same."""
    last = np.concatenate([rows, blanks[grid.widths[blanks] > 0]]).max()
    gaps, trailing = blanks[blanks <= last], blanks[blanks > last]
    if len(gaps):
        notes.append(f"It has one column, so a blank was read as missing ({grid.where(gaps)}).")
    if len(trailing):
        notes.append(
            f"Left out {counted(len(trailing), 'blank line')} at the end ({grid.where(trailing)}). "
            "To keep one as a missing value, write NA in it."
        )
    return np.union1d(rows, gaps)


def _refuse_repeated_header(grid: Grid, header: int, rows: Array) -> None:
    names = [cell.lower() for cell in grid.row(header)]
    position = next(at for at, name in enumerate(names) if name)
    cells = grid.column(rows, position)
    if names[position] not in "\n".join(cells.tolist()).lower():
        return
    for index in rows[[tidy(cell).lower() == names[position] for cell in cells]]:
        if all(cell.lower() == name for cell, name in zip(grid.row(index), names, strict=False)):
            raise DataError(
                f"The column names are repeated in {grid.where([index])}, as when files are "
                "joined. Delete that row."
            )


def _refuse_second_header(grid: Grid, header: int, rows: Array) -> None:
    first = grid.row(rows[0])
    if len(rows) < 2 or any(is_numeral(cell) or parse_bound(cell) for cell in first):
        return
    above_numbers = [
        cell
        for cell, below in zip(first, grid.row(rows[1]), strict=True)
        if is_numeral(below) and cell not in GAPS and cell.lower() not in GAPS_AMONG_NUMBERS
    ]
    if len(above_numbers) > 1:
        raise DataError(
            f"Below the names in {grid.where([header])}, {grid.show(rows[0])} has words where "
            "numbers follow. If these are units, delete the row. If they are the names, pass "
            f"header_row={grid.numbers[rows[0]]} to read_table. If they mark gaps, pass missing=."
        )
