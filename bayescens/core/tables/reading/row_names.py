"""Text as R's write.table saves it: a name for every column but the first, which names the rows."""

import csv
import re
from dataclasses import dataclass
from itertools import pairwise

from bayescens.core.support.errors import DataError
from bayescens.core.tables.reading.assembly import RawTable, row_labels
from bayescens.core.tables.reading.grid import SAMPLE
from bayescens.core.tables.reading.numerals import is_numeral, tidy

_QUOTED_NAMES = re.compile(r'"[^"\n]*"(?:([ \t;|,])"[^"\n]*"(?:\1"[^"\n]*")*)?\n')
_FIRST_CELL = re.compile(r'"[^"\n]*"([ \t;|,])')
_QUOTED_CELL = re.compile(r'"(?:\\"|[^"])*"')


@dataclass
class RowNamed:
    """Such a file, rewritten so that its first column has an empty name."""

    text: str
    separator: str
    is_certain: bool

    def take_index(self, table: RawTable, notes: list[str]) -> None:
        """Move the table's first column to its index."""
        first = table.columns[0]
        names = [tidy(str(cell)) for cell in getattr(first, "values", first).tolist()]
        if table.names[0] or len(set(names)) < len(names):
            raise DataError(
                "The first line has fewer names than the rows have cells, and the first column "
                "cannot be R's row names, since it repeats. Name every column."
            )
        table.names, table.columns = table.names[1:], table.columns[1:]
        table.index, table.dot_is_usual = row_labels(names), True
        if not self.is_certain:
            notes.append(
                "The first line has one name too few, so the first column was read as row names, "
                "as R writes them. If another column lacks its name, add it."
            )


def quoted_with_spaces(text: str) -> bool:
    """Whether the first line holds quoted names with one space between them."""
    return bool((names := _QUOTED_NAMES.match(text)) and names[1] == " ")


def doubled_quotes(text: str) -> str:
    """Rewrite the backslash with which R protects a quotation mark, as CSV would have it."""
    if '\\"' not in text:
        return text
    return _QUOTED_CELL.sub(lambda cell: '"' + cell[0][1:-1].replace('\\"', '""') + '"', text)


def find_row_names(text: str, separator: str | None) -> RowNamed | None:
    """Recognise such a file, with this separator or any."""
    names = _QUOTED_NAMES.match(text)
    first = names and _FIRST_CELL.match(text, names.end())
    body = doubled_quotes(text) if first else text
    lines = body[:2_000_000].rstrip("\n").split("\n", SAMPLE)[:SAMPLE]
    for mark in separator or (first[1] if first else "\t;|, "):
        try:
            header, *rows = csv.reader(lines, delimiter=mark, skipinitialspace=True)
        except csv.Error:
            continue
        if mark == " " and not (first or separator) and re.search(r"[\t;|,]", lines[0]):
            continue
        if _lacks_first_name(header, rows, mark, bool(first)):
            # Where every cell is quoted, the marks do not single out the first column.
            is_certain = bool(first) and (mark == " " or _has_bare_cell(lines, mark, rows))
            return RowNamed(f'""{mark}{body}', mark, is_certain)
    return None


def _has_bare_cell(lines: list[str], mark: str, rows: list[list[str]]) -> bool:
    is_bare = re.compile(rf'"{re.escape(mark)}[^"]')
    return any(map(is_bare.search, lines[1:])) or not any(map(is_numeral, rows[0][1:]))


def _lacks_first_name(header: list[str], rows: list[list[str]], mark: str, quoted: bool) -> bool:
    widths = [len(row) for row in rows]
    # The sample may end inside its last row.
    if not rows or not all(header) or set(widths[:-1] or widths) != {len(header) + 1}:
        return False
    rows = [row for row in rows if len(row) == len(header) + 1]
    labels = [row[0] for row in rows]
    if not all(labels) or len(set(labels)) < len(labels) or not any(row[-1] for row in rows):
        return False
    # Below a title, the second line would hold the names.
    if not (any(map(is_numeral, rows[0])) or (quoted and mark == " ")):
        return False
    if quoted:
        return True
    if len(header) < 2 or any(map(is_numeral, header)):
        return False
    if mark not in ", ":
        return True
    # The surplus cell might be half of "Smith, John" or of a number with a decimal comma.
    rising = all(map(str.isdecimal, labels)) and all(int(a) < int(b) for a, b in pairwise(labels))
    has_point = any("." in cell and is_numeral(cell) for row in rows for cell in row)
    return rising and len(rows) > 2 and (mark == " " or has_point)
