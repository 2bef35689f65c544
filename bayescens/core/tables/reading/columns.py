"""One column of text cells, turned into numbers or levels."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescens.core.support.errors import counted
from bayescens.core.tables.reading import words
from bayescens.core.tables.reading.bounds import parse_band, parse_bound
from bayescens.core.tables.reading.numerals import read_numeral, tidy
from bayescens.core.tables.reading.options import Codes

Array = NDArray[Any]
# From here on a float cannot hold every whole number.
EXACT = 2.0**53


class ColumnError(Exception):
    """A fault that leaves the other columns usable."""


class MixedColumnError(ColumnError):
    """Words among numbers, which are no fault if the column is taken as levels."""


def _each(function: Callable[[str], Any], cells: Iterable[str], dtype: type = bool) -> Array:
    return np.fromiter(map(function, cells), dtype=dtype)


class TextColumn:
    """The distinct cells of a column. Every array here has one entry for each of them.

    Parameters
    ----------
    name : str
        The column's name, for messages.
    cells : array of str
        The cells as they stand in the file.
    codes : Codes
        The declared missing codes.
    place : callable
        Says where a row is in the file, as in "line 7".
    """

    def __init__(self, name: str, cells: Array, codes: Codes, place: Callable[[int], str]) -> None:
        self.name, self.codes, self.place = name, codes, place
        self.rows, distinct = pd.factorize(cells)
        self.counts = np.bincount(self.rows)
        self.cells = _each(tidy, distinct, object)
        self.gap = _each((words.GAPS | codes.texts).__contains__, self.cells)
        self.readings = {
            mark: _each(partial(read_numeral, mark=mark), self.cells, object) for mark in ".,"
        }
        dot, comma = self.readings["."], self.readings[","]
        is_dot, is_comma = dot != "", comma != ""
        self.two_ways = is_dot & is_comma & (dot != comma)
        if codes.numbers:
            one_way = (is_dot | is_comma) & ~self.two_ways
            values = np.where(is_dot, dot, comma)[one_way].astype(float)
            self.gap[one_way] |= np.isin(values, codes.numbers)
        self.number = (is_dot | is_comma) & ~self.gap
        self.only = {".": self.number & ~is_comma, ",": self.number & ~is_dot}
        self.two_ways &= self.number
        self._sort_words()

    def _sort_words(self) -> None:
        other = ~self.gap & ~self.number
        lower = _each(str.lower, self.cells[other], object)
        self.bound, self.infinite, blank = (np.zeros_like(other) for _ in range(3))
        self.bound[other] = _each(parse_bound, self.cells[other])
        self.infinite[other] = _each(words.INFINITIES.__contains__, lower)
        blank[other] = _each(words.GAPS_AMONG_NUMBERS.__contains__, lower)
        self.word = other & ~(self.bound | self.infinite | blank)
        self.is_flag = is_yes_no = False
        if self.word.any():
            seen = {cell.lower() for cell in self.cells[~self.gap & ~blank]}
            self.is_flag = any(seen <= coding for coding in words.FLAG_CODINGS)
            is_yes_no = self.is_flag or (bool(seen) and len(words.answers(seen)) == len(seen))
        self.is_numeric = not is_yes_no and self._mostly_numbers()
        if is_yes_no or self.is_numeric:
            self.gap |= blank

    def _mostly_numbers(self) -> bool:
        if not self.number.any():
            if not self.word.any():
                return bool((self.infinite & ~self.gap).any())
            return all(map(words.AMOUNT.fullmatch, self.cells[self.word]))
        plain = self.word.copy()
        plain[self.word] = ~_each(words.NEAR_NUMBER.fullmatch, self.cells[self.word])
        numeric = ~self.gap & ~plain
        return bool(
            plain.sum() <= 1
            or numeric.sum() > plain.sum()
            or self.counts[numeric].sum() >= self.counts[plain].sum()
        )

    @property
    def marks(self) -> set[str]:
        """The decimal marks that this column proves to be in use."""
        if not self.is_numeric:
            return set()
        return {mark for mark in ".," if any(mark in cell for cell in self.cells[self.only[mark]])}

    def text(self) -> Array:
        """Return the column as stripped text, with NaN for gaps."""
        return np.where(self.gap, np.nan, self.cells)[self.rows]

    def convert(self, decimal: str | None, file_marks: set[str]) -> Array:
        """Return the column's values, or raise `ColumnError`.

        ``decimal`` is the mark that the user gave, and ``file_marks`` those that the file uses.
        """
        if self.is_flag:
            return self._flags()
        if not self.is_numeric:
            return np.full(len(self.rows), np.nan) if self.gap.all() else self.text()
        if not all(map(parse_band, self.cells[self.word])):
            example = self.cells[self.word][0]
            self._refuse(
                self.word,
                "holds numbers, but also text that is not a plain number",
                f"Correct the file or, if it marks a gap, pass missing={{{self.name!r}: "
                f"{example!r}}} to read_table. If the values are levels, give the path to Model "
                "and write C() round the column, or start each with a letter.",
                MixedColumnError,
            )
        mark = decimal or self._find_mark(file_marks)
        spelled = np.where(self.infinite, self.cells, self.readings[mark])
        self._refuse(
            self.number & (spelled == ""), f"is read with decimal={mark!r}, which some cells lack"
        )
        numeric = (self.number | self.infinite) & ~self.gap
        values = np.full(len(spelled), np.nan)
        values[numeric] = spelled[numeric].astype(float)
        self.gap |= np.isin(values, self.codes.numbers)
        values[self.gap] = np.nan
        if (self.bound | self.word).any():
            return np.where(self.gap, np.nan, np.where(numeric, spelled, self.cells))[self.rows]
        return self._exact(spelled, values)[self.rows]

    def _find_mark(self, file_marks: set[str]) -> str:
        own = [mark for mark in ".," if self.only[mark].any()]
        if len(own) == 2:
            rarer = min(self.only.values(), key=lambda cells: self.counts[cells].sum())
            self._refuse(rarer, "mixes decimal points with decimal commas")
        if own == [","] and len(file_marks) == 2:
            self._refuse(
                self.only[","],
                "has decimal commas, while other columns have decimal points",
                "Use one mark throughout, or pass decimal=',' to read_table.",
            )
        if not self.two_ways.any():
            return own[0] if own else "."
        known = own or list(file_marks)
        doubtful = self.two_ways.copy()
        if len(known) == 1:
            mark, other = known[0], ".,".replace(known[0], "")
            # "1,234" beside "1.5" may be a slip. Beside "1,234.5" it is a thousand.
            if any(other in cell for cell in self.cells[self.only[mark]]):
                return mark
            doubtful[doubtful] = [other in cell for cell in self.cells[doubtful]]
        self._refuse(
            doubtful,
            "is ambiguous, since the mark may set off either decimals or thousands",
            "Pass decimal='.' or decimal=',' to read_table.",
        )
        return known[0]

    def _exact(self, spelled: Array, values: Array) -> Array:
        """Give whole numbers their own type, and refuse those that a float would change."""
        large = self.number & (np.abs(values) >= EXACT)
        self._refuse(large & np.isinf(values), "has numbers that are too large to store")
        whole = _each(lambda cell: cell.lstrip("+-").isdigit() and len(cell) < 400, spelled)
        whole &= ~self.gap
        large &= whole
        large[large] = [int(cell) != float(cell) for cell in spelled[large]]
        if whole.all() or (large.any() and (whole | self.gap).all()):
            integers = [int(c) if kept else None for c, kept in zip(spelled, whole, strict=True)]
            if max(abs(number or 0) for number in integers) < 2**63:
                return np.array(integers, np.int64) if whole.all() else pd.array(integers, "Int64")
            if large.any():
                return np.array(integers, dtype=object)
        self._refuse(
            large,
            "has whole numbers too long to store exactly beside its fractions",
            "If they are identifiers, start each with a letter.",
        )
        return values

    def _flags(self) -> Array:
        """Give each answer its commonest spelling, lest "Yes" and "yes" become two levels."""
        yes = _each(lambda cell: cell.lower() in words.YES, self.cells)
        cells = np.where(self.gap, np.nan, self.cells)
        for answer in (yes & ~self.gap, ~yes & ~self.gap):
            if answer.any():
                cells[answer] = self.cells[answer][self.counts[answer].argmax()]
        return cells[self.rows]

    def _refuse(
        self,
        bad: Array,
        problem: str,
        remedy: str = "Correct the file.",
        kind: type[ColumnError] = ColumnError,
    ) -> None:
        if not bad.any():
            return
        rows = np.flatnonzero(bad[self.rows])
        shown = [f"{self.place(row)}: {self.cells[self.rows[row]][:60]!r}" for row in rows[:5]]
        raise kind(
            f"Column {self.name!r} {problem}; {counted(len(rows), 'row')} at fault "
            f"({', '.join(shown)}{', ...' if len(rows) > 5 else ''}). {remedy}"
        )
