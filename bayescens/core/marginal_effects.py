"""Marginal effects: how the outcome's mean changes with a covariate, averaged over everyone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescens.core.arrays import Column, Floats, sum_by
from bayescens.core.covariates import is_category
from bayescens.core.design import Design
from bayescens.core.enumeration import fill_levels
from bayescens.core.errors import DataError
from bayescens.core.prediction import Predictors, means
from bayescens.core.table import Table, is_categorical, is_missing
from bayescens.core.terms import as_levels


@dataclass(frozen=True)
class Population:
    """Rows with complete covariates, and the weights by which they stand for everyone."""

    table: Table
    weights: Floats


@dataclass(frozen=True)
class Change:
    """One covariate's column before and after a change, and the size of that change."""

    before: dict[str, Any]
    after: dict[str, Any]
    size: Any

    def by_row(self, design: Design, table: Table, predictors: Predictors, rows: slice) -> Floats:
        """Return the effect (draws, rows) in some rows."""
        low, high = (
            means(design, table.replace(end).take(rows), predictors)
            for end in (self.before, self.after)
        )
        return (high - low) / np.broadcast_to(self.size, len(table))[rows]

    def average(
        self, design: Design, population: Population, step: int, predictors: Predictors
    ) -> Floats:
        """Return the mean effect (draws, 1), from ``step`` rows at a time."""
        total, weights = np.zeros(1), population.weights / population.weights.sum()
        for rows in (slice(i, i + step) for i in range(0, len(weights), step)):
            total = total + self.by_row(design, population.table, predictors, rows) @ weights[rows]
        return total[:, None]

    def noise(self, design: Design, population: Population, predictors: Predictors) -> float:
        """Return the variance of `average` that comes from which rows happened to be seen."""
        table, shares = population.table, population.weights / population.weights.sum()
        effects = self.by_row(design, table, predictors, slice(None))[0]
        errors = sum_by(table.origin, shares * (effects - effects @ shares), len(design))
        totals = design.sampling.totals((errors / design.weights)[:, None])
        return float(design.sampling.meat(totals, np.eye(1))[0, 0])


def imputed_population(design: Design, draws: Sequence[Mapping[str, Column]]) -> Population:
    """Return every row, those that lack a covariate once for each imputation."""
    rows, lacking = (np.flatnonzero(design.missing_covariates == gap) for gap in (False, True))
    table, columns = design.table.take(np.r_[rows, np.tile(lacking, len(draws))]), {}
    for name in design.incomplete_covariates:
        pieces = [design.table[name][rows], *(draw[name][lacking] for draw in draws)]
        columns[name] = pd.concat(map(pd.Series, pieces)).values
    shared = np.tile(design.weights[lacking], len(draws)) / len(draws)
    return Population(table.replace(columns), np.r_[design.weights[rows], shared])


def free_of_gaps(
    design: Design, predictors: Predictors
) -> tuple[Population, dict[str, Change | None]]:
    """Return every row, and for each effect its change there; None if it depends on the gaps.

    An effect is taken to be free of them if it comes out the same whether they hold their column's
    lowest value, a middle one or its highest.
    """
    tables = [
        _filled(design, place)
        for place in (0.5, 0.0, 1.0)[: 1 + 2 * bool(design.incomplete_covariates)]
    ]
    changes = [covariate_changes(design, table) for table in tables]
    found: dict[str, Change | None] = {}
    for label, change in changes[0].items():
        found[label] = change
        if len(tables) > 1:
            try:
                pairs = zip(changes, tables, strict=True)
                each = np.array(
                    [c[label].by_row(design, t, predictors, slice(None)) for c, t in pairs]
                )
                is_free = np.ptp(each, axis=0).max() <= 1e-6 * np.abs(each).max()
            except DataError:  # a term is undefined at values that never occur together
                is_free = False
            found[label] = change if is_free else None
    return Population(tables[0], design.weights), found


def _filled(design: Design, place: float) -> Table:
    filled = {}
    for name in design.incomplete_covariates:
        column, gaps = design.table[name], is_missing(design.table[name])
        values = column.codes if is_categorical(column) else column
        rows = np.flatnonzero(~gaps)[np.unique(values[~gaps], return_index=True)[1]]
        source = np.where(gaps, rows[round(place * (len(rows) - 1))], np.arange(len(gaps)))
        filled[name] = column[source]
    return design.table.replace(filled)


def covariate_changes(design: Design, table: Table) -> dict[str, Change]:
    """Return the change behind each marginal effect, by its label."""
    changes: dict[str, Change] = {}
    everyone = np.ones(len(table), dtype=bool)
    for name in design.covariates:
        column, levels = table[name], list(as_levels(design.table[name]).categories)
        if is_category(design, name) or len(levels) == 2:
            base, *others = (
                {name: fill_levels(column, everyone, np.full(len(table), code), levels)}
                for code in range(len(levels))
            )
            for level, setting in zip(levels[1:], others, strict=True):
                changes[f"{name}: {level} - {levels[0]}"] = Change(base, setting, 1.0)
            continue
        if any(
            factor.levels is not None or factor.expression.jumps
            for factor in design.factors_of(name)
        ):
            raise DataError(
                f"The model jumps in {name!r}, so it has no slope. Store the step as a column."
            )
        # Never across zero, where a logarithm or a root would be undefined.
        step = 1e-5 * np.minimum(
            np.std(column), np.where(column == 0, np.inf, np.abs(column)) * 1e3
        )
        below = np.where(column == 0, 0, column - step)
        changes[name] = Change({name: below}, {name: column + step}, column + step - below)
    return changes
