"""Rows of text cells, before anything is known about a header."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayescens.core.support.errors import listing
from bayescens.core.tables.reading.columns import Array
from bayescens.core.tables.reading.numerals import tidy

# The separator and the header are found from this many rows.
SAMPLE = 200


@dataclass
class Grid:
    """All cells end to end, with each row's number of cells and its number in the file."""

    cells: Array
    widths: Array
    numbers: Array
    unit: str = "line"

    @cached_property
    def starts(self) -> Array:
        """Where each row begins in `cells`."""
        return np.cumsum(self.widths) - self.widths

    def row(self, index: int) -> list[str]:
        """Return the tidy cells of a row."""
        start = self.starts[index]
        return [tidy(cell) for cell in self.cells[start : start + self.widths[index]]]

    def column(self, rows: Array, position: int) -> Array:
        """Return one cell of each row, or "" where the row is too short."""
        present = self.widths[rows] > position
        if present.all():
            return self.cells[self.starts[rows] + position]
        cells = np.full(len(rows), "", dtype=object)
        cells[present] = self.cells[self.starts[rows[present]] + position]
        return cells

    def blank(self) -> Array:
        """Mark the rows that hold nothing but separators and spaces."""
        blank = np.ones(len(self.widths), dtype=bool)
        rows, position = np.flatnonzero(self.widths), 0
        while len(rows):
            filled = np.fromiter(map(tidy, self.column(rows, position)), dtype=bool)
            blank[rows[filled]] = False
            position += 1
            rows = rows[~filled & (self.widths[rows] > position)]
        return blank

    def where(self, rows: Array | list[int]) -> str:
        """Name rows as the user's editor numbers them."""
        return f"{self.unit}{'s' * (len(rows) > 1)} {listing(self.numbers[rows].tolist(), 5)}"

    def show(self, index: int) -> str:
        """Name a row and quote its start."""
        return f"{self.where([index])} ({listing([cell[:40] for cell in self.row(index)], 4)})"
