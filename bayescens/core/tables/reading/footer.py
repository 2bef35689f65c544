"""What stands below a table: notes, which are left out, and totals, which are refused."""

import re
from collections import Counter

from bayescens.core.support.errors import DataError
from bayescens.core.tables.reading.bounds import parse_bound
from bayescens.core.tables.reading.columns import Array
from bayescens.core.tables.reading.grid import SAMPLE, Grid
from bayescens.core.tables.reading.numerals import is_numeral, tidy
from bayescens.core.tables.reading.words import GAPS

_SUMMARY = re.compile(
    r"((grand |sub-?)?totals?|sum|mean|average|median|summe|gesamt|totaal|totale)\s*(\(.*\))?:?",
    re.IGNORECASE,
)
_NOTE = re.compile(
    r"[*†‡#©]|((foot)?notes?|sources?|comments?|remarks?|abbreviations?|legend|copyright"
    r"|generated|exported|printed|downloaded|end of|quelle|anmerkung(en)?|fuente|notas?)\b"
    r"|key$|[^:]+:( |$)",
    re.IGNORECASE,
)
_MOST_NOTES = 20


def _lone_text(grid: Grid, index: int) -> tuple[int, str] | None:
    """Return the position and the text of a row's only cell, unless that is a value or a gap."""
    cells = [(at, cell) for at, cell in enumerate(grid.row(index)) if cell]
    if len(cells) != 1 or is_numeral(text := cells[0][1]) or text in GAPS or parse_bound(text):
        return None
    return cells[0]


def without_footer(grid: Grid, rows: Array, first: int, notes: list[str]) -> Array:
    """Leave out the notes at the end: rows with text in the ``first`` column and in no other."""
    end = len(rows)
    while end > max(1, len(rows) - _MOST_NOTES) and (lone := _lone_text(grid, rows[end - 1])):
        if lone[0] > first:
            break
        end -= 1
    if end == len(rows):
        return rows
    cells = Counter(map(tidy, grid.column(rows[:end], first)))
    above = Counter({cell: count for cell, count in cells.items() if cell not in GAPS})
    for start in range(end, len(rows)):
        text = next(filter(None, grid.row(rows[start])))
        # A short row may be what is left of a record in a file that was cut off.
        is_whole = grid.widths[rows[start]] == grid.widths[rows[0]]
        is_apart = rows[start] - rows[start - 1] > 1 and rows[start - 1] - rows[0] == start - 1
        if text not in above and _is_note(text, above, is_whole, is_apart):
            rest = f" and {grid.where(rows[start + 1 :])}" if start + 1 < len(rows) else ""
            notes.append(
                f"Left out {grid.show(rows[start])}{rest} as a footer. To keep such a row as a "
                "record, write NA in its other cells."
            )
            return rows[:start]
    return rows


def _is_note(text: str, above: Counter[str], is_whole: bool, is_apart: bool) -> bool:
    """Whether a text is unlike the cells above it."""
    sample = list(above)[:SAMPLE]
    if _NOTE.match(text):
        return not any(map(_NOTE.match, sample))
    if _SUMMARY.fullmatch(text) or not sample:
        return False
    if is_apart or len(text.split()) > 2 + max(len(cell.split()) for cell in sample):
        return True
    if not is_whole:
        return False
    if all(map(is_numeral, sample)):
        return " " in text
    are_codes = len(sample) > 2 and all(re.search(r"[0-9]", cell) for cell in sample)
    are_levels = min(above.values()) > 2 and text.lower() not in map(str.lower, sample)
    return not re.search(r"[0-9]", text) if are_codes else are_levels and " " in text


def check_last_rows(grid: Grid, rows: Array, notes: list[str]) -> None:
    """Refuse a row of totals, and doubt a last row that might be a note."""
    for index in rows[1:][-5:]:
        position, label = next((at, cell) for at, cell in enumerate(grid.row(index)) if cell)
        if _SUMMARY.fullmatch(label) and _is_alone(grid, rows, position, label):
            raise DataError(f"It ends in a summary, {grid.show(index)}. Delete that row.")
    position, text = _lone_text(grid, rows[-1]) or (0, "")
    is_odd = " " in text or (
        text.isalpha() and grid.widths[rows[-1]] > 2 and _is_alone(grid, rows, position, text)
    )
    set_apart = len(rows) > 2 and rows[-1] - rows[-2] > 1 and rows[-2] - rows[0] == len(rows) - 2
    if is_odd or set_apart:
        notes.append(
            f"The last row, {grid.show(rows[-1])}, was read as data. If it is a footer, delete it."
        )


def _is_alone(grid: Grid, rows: Array, position: int, text: str) -> bool:
    """Whether one row has this text. A word that others use as well is a level."""
    return sum(tidy(cell) == text for cell in grid.column(rows, position)) == 1
