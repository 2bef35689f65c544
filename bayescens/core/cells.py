"""Sorting rows into the cells of a `Strata`, each of which has a row to stand for it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescens.core.arrays import Floats, Ints, Mask, sum_by
from bayescens.core.design import Design
from bayescens.core.errors import DataError, counted
from bayescens.core.table import is_categorical
from bayescens.core.terms import as_levels
from bayescens.core.working import Strata


@dataclass(frozen=True)
class Cells:
    """Each row's cell, the cells' labels, and a note of any that were merged."""

    strata: Strata
    number: Ints
    labels: list[str]
    notes: list[str]

    def totals(self, values: Floats) -> Floats:
        """Add up the rows of each cell."""
        return sum_by(self.number, values, len(self.labels))

    def means(self, values: Floats, weights: Floats) -> Floats:
        """Return each cell's weighted mean, and 0 where it has no weight."""
        weights = weights if values.ndim == 1 else weights[:, None]
        total = self.totals(weights)
        return self.totals(values * weights) / np.where(total > 0, total, 1)

    @property
    def formula(self) -> str:
        """Describe the cells."""
        bins = f", in {self.strata.bins} quantile bins" if self.strata.bins else ""
        return f"by {', '.join(self.strata.columns)}{bins}"


def _levels(design: Design, strata: Strata, name: str, role: str) -> pd.Categorical:
    design.require_observed(name, f"{role}=")
    column = design.table[name]
    if strata.bins and not is_categorical(column) and len(np.unique(column)) > strata.bins:
        return pd.qcut(column, strata.bins, duplicates="drop", precision=4)
    return as_levels(column)


def cell_numbers(design: Design, strata: Strata, role: str) -> tuple[Ints, Ints, list[pd.Index]]:
    """Return each row's cell, each cell's level of each column, and the columns' levels."""
    columns = [_levels(design, strata, name, role) for name in strata.columns]
    number = np.zeros(len(design), dtype=np.int64)
    for column in columns:
        _, first, number = np.unique(
            number * len(column.categories) + column.codes, return_index=True, return_inverse=True
        )
    codes = np.column_stack([column.codes[first] for column in columns]).astype(np.int64)
    return number, codes, [column.categories for column in columns]


def find_cells(design: Design, strata: Strata, role: str, known: Mask, needed: Mask) -> Cells:
    """Sort the rows, so that every cell with a ``needed`` row also has a ``known`` one."""
    number, codes, levels = cell_numbers(design, strata, role)

    def label(cell: int) -> str:
        values = (found[code] for found, code in zip(levels, codes[cell], strict=True))
        return ", ".join(f"{n} = {v}" for n, v in zip(strata.columns, values, strict=True))

    filled = np.bincount(number, known) > 0
    empty = np.flatnonzero(~filled & (np.bincount(number, needed) > 0))
    target = np.arange(len(codes))
    if strata.merge is not None:
        along = np.array(strata.columns) == strata.merge
        for cell in empty:
            alike = np.flatnonzero(filled & (codes[:, ~along] == codes[cell, ~along]).all(axis=1))
            if len(alike):
                target[cell] = alike[np.abs(codes[alike][:, along] - codes[cell, along]).argmin()]
    if len(lacking := empty[target[empty] == empty]):
        shown = "; ".join(map(label, lacking[:4])) + ("; ..." if len(lacking) > 4 else "")
        raise DataError(
            f"In {role}=, no row is complete (validated) in {len(lacking):,} of the strata "
            f"({shown}), so nothing stands for their "
            f"{counted(int(np.isin(number, lacking).sum()), 'row')}. Use coarser strata (bins=), "
            "let Strata(..., merge=column) join them to their neighbours, or use a formula."
        )
    notes = []
    if len(empty):
        moves = "; ".join(f"({label(cell)}) into ({label(target[cell])})" for cell in empty[:6])
        more = f"; and {len(empty) - 6} more" if len(empty) > 6 else ""
        notes.append(f"In {role}=, strata with no complete row were merged: {moves}{more}.")
    kept, renumbered = np.unique(target, return_inverse=True)
    return Cells(strata, renumbered[number], [label(cell) for cell in kept], notes)


def with_known_zeros(design: Design, options: Mapping[str, Any]) -> Design:
    """Set the outcome to 0 in the strata where nobody was validated and nothing was suspected."""
    for role in ("selection", "imputation"):
        strata = options.get(role)
        if isinstance(strata, Strata) and design.specification.suspected and not design.aggregated:
            number = cell_numbers(design, strata, role)[0]
            idle = (np.bincount(number, design.complete + design.suspected) == 0)[number]
            name = design.response.column
            design = design.with_table(
                design.table.replace({name: np.where(idle, 0.0, design.table[name])})
            )
    return design
