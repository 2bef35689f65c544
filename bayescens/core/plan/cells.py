"""Sorting rows into the cells of a `Strata`, each of which has a row to stand for it."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.plan.options import Options
from bayescens.core.plan.working import Strata
from bayescens.core.support.arrays import Floats, Ints, Mask, sum_by
from bayescens.core.support.errors import DataError, counted
from bayescens.core.tables.table import is_categorical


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
        return self.strata._describe()


def _levels(design: Design, strata: Strata, name: str, role: str) -> tuple[Ints, list[str]]:
    design.require_observed(name, f"{role}=")
    column = design.table.categorised([] if strata.bins else [name])[name]
    if is_categorical(column):
        return column.codes, list(map(str, column.categories))
    values, codes = np.unique(column, return_inverse=True)
    if not strata.bins or len(values) <= strata.bins:
        return codes, [f"{value:.15g}" for value in values]
    edges = np.unique(np.quantile(column, np.linspace(0, 1, strata.bins + 1)))
    labels = [f"{low:.6g} to {high:.6g}" for low, high in pairwise(edges)]
    return np.digitize(column, edges[1:-1], right=True), labels


def cell_numbers(design: Design, strata: Strata, role: str) -> tuple[Ints, Ints, list[list[str]]]:
    """Return each row's cell, each cell's level of each column, and the columns' levels."""
    columns = [_levels(design, strata, name, role) for name in strata.columns]
    number = np.zeros(len(design), dtype=np.int64)
    for codes, labels in columns:
        joined = number * len(labels) + codes
        _, first, number = np.unique(joined, return_index=True, return_inverse=True)
    by_cell = np.column_stack([codes[first] for codes, _ in columns]).astype(np.int64)
    return number, by_cell, [labels for _, labels in columns]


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


def with_known_zeros(design: Design, options: Options) -> Design:
    """Set the outcome to 0 where nothing was suspected, and no validated row stands for it."""
    if not design.specification.suspected or design.aggregated:
        return design
    name, groupings = design.response.column, [np.minimum(design.suspected, 1).astype(np.int64)]
    for role, strata in (("selection", options.selection), ("imputation", options.imputation)):
        if isinstance(strata, Strata):
            groupings.append(cell_numbers(design, strata, role)[0])
    for number in groupings:
        idle = (np.bincount(number, design.complete + design.suspected) == 0)[number]
        if idle.any():
            design = design.with_table(
                design.table.replace({name: np.where(idle, 0.0, design.table[name])})
            )
    return design
