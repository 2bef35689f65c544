"""Excel workbooks. Cells become text, so that a sheet obeys the same rules as a CSV file."""

import io
import warnings
from dataclasses import dataclass
from datetime import datetime, time
from itertools import product
from typing import Any

import numpy as np

from bayescens.core.support.errors import DataError, listing
from bayescens.core.tables.reading.assembly import RawTable
from bayescens.core.tables.reading.formats import failure_reported, require
from bayescens.core.tables.reading.grid import Grid
from bayescens.core.tables.reading.layout import find_table
from bayescens.core.tables.reading.merged import Area, join_tiers
from bayescens.core.tables.reading.options import Options

_MERGED = "has merged cells ({}). Unmerge them and give each row its own value."
_UNCALCULATED = "has formulas with no stored result ({}). Open the workbook in Excel and save it."


@dataclass
class _Sheet:
    rows: list[list[Any]]
    visible: bool
    merged: list[Area]
    # The formulas with no result, as (row, column), counted from 0.
    uncalculated: list[tuple[int, int]]

    def spans(self, columns: int) -> bool:
        """Whether two rows or more have at least this many values."""
        return sum(sum(v not in (None, "") for v in row) >= columns for row in self.rows) > 1


def read_excel(data: bytes, form: str, options: Options, notes: list[str]) -> RawTable:
    """Read one sheet of an .xlsx or .xls workbook."""
    options.refuse("Excel", "encoding", "separator")
    with failure_reported("Excel"), warnings.catch_warnings():
        # openpyxl warns about styles and extensions, which hold no data.
        warnings.simplefilter("ignore", UserWarning)
        sheets = _load_xlsx(data) if form == "xlsx" else _load_xls(data)
    sheet = _choose(sheets, options.sheet)
    rows = [[_as_text(value, options.decimal or ".") for value in row] for row in sheet.rows]
    while rows and not any(rows[-1]):
        rows.pop()
    # A range with nothing in it hides no value.
    areas = [area for area in sheet.merged if _has_value(rows, area)]
    tiers = join_tiers(rows, areas, options.header_row)
    names_at = (options.header_row or tiers.start + 1) - 1
    kept = np.array([at for at in range(len(rows)) if at not in tiers or at == names_at], int)
    cells = np.array([cell for at in kept for cell in rows[at]], dtype=object)
    grid = Grid(cells, np.array([len(rows[at]) for at in kept], int), kept + 1, "row")
    table, header, records, positions = find_table(grid, options, notes)
    in_records = set(kept[records].tolist())
    covered = (cell for area in areas for cell in list(product(*area))[1:])
    # These look empty, but are not gaps.
    false_gaps = [(*cell, _MERGED) for cell in covered if cell[0] in in_records]
    false_gaps += [(*cell, _UNCALCULATED) for cell in sheet.uncalculated if cell[0] > kept[header]]
    for row, column, fault in false_gaps:
        if column in positions:
            table.faults.setdefault(positions.index(column), fault.format(f"row {row + 1}"))
    return table


def _has_value(rows: list[list[str]], area: Area) -> bool:
    top, left = area.rows.start, area.columns.start
    return top < len(rows) and left < len(rows[top]) and bool(rows[top][left].strip())


def _choose(sheets: dict[str, _Sheet], name: str | None) -> _Sheet:
    if name is not None:
        if not isinstance(name, str) or name not in sheets:
            raise DataError(f"It has no sheet named {name!r}. Choose from {listing(sheets, 20)}.")
        return sheets[name]
    # A sheet of notes has one column, so it only counts when there is nothing wider.
    for columns in (2, 1):
        tables = [
            title for title, sheet in sheets.items() if sheet.visible and sheet.spans(columns)
        ]
        if len(tables) > 1:
            raise DataError(
                f"Several sheets hold a table ({listing(tables, 20)}). "
                f"Pass one to read_table, as in sheet={tables[0]!r}."
            )
        if tables:
            return sheets[tables[0]]
    raise DataError("It has no visible sheet with data rows.")


def _as_text(value: Any, decimal: str) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", decimal)
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    return "" if value is None else str(value)


def _load_xlsx(data: bytes) -> dict[str, _Sheet]:
    openpyxl = require("openpyxl", "Excel", "excel")
    book = openpyxl.load_workbook(io.BytesIO(data), data_only=True)
    formulas = None
    sheets = {}
    for page in book.worksheets:
        cells = list(page.iter_rows())
        merged = [
            Area(range(area.min_row - 1, area.max_row), range(area.min_col - 1, area.max_col))
            for area in page.merged_cells.ranges
        ]
        uncalculated = []
        # A formula whose result is "" has the type of text; one never calculated has not.
        empty = [c for row in cells for c in row if c.value is None and c.data_type == "n"]
        if empty:
            formulas = formulas or openpyxl.load_workbook(io.BytesIO(data))
            source = formulas[page.title]
            uncalculated = [
                (cell.row - 1, cell.column - 1)
                for cell in empty
                if source.cell(cell.row, cell.column).data_type == "f"
            ]
        rows = [[cell.value for cell in row] for row in cells]
        sheets[page.title] = _Sheet(rows, page.sheet_state == "visible", merged, uncalculated)
    return sheets


def _load_xls(data: bytes) -> dict[str, _Sheet]:
    xlrd = require("xlrd", "Excel", "excel")
    book = xlrd.open_workbook(file_contents=data, formatting_info=True, logfile=io.StringIO())
    # xlrd gives dates, booleans and errors as bare numbers.
    meanings = {
        xlrd.XL_CELL_DATE: lambda value: xlrd.xldate_as_datetime(value, book.datemode),
        xlrd.XL_CELL_BOOLEAN: bool,
        xlrd.XL_CELL_ERROR: xlrd.error_text_from_code.get,
    }
    sheets = {}
    for page in book.sheets():
        rows = [
            [meanings[c.ctype](c.value) if c.ctype in meanings else c.value for c in row]
            for row in page.get_rows()
        ]
        merged = [Area(range(*area[:2]), range(*area[2:])) for area in page.merged_cells]
        sheets[page.name] = _Sheet(rows, page.visibility == 0, merged, [])
    return sheets
