"""Marginal effects: how the outcome's mean changes with a covariate, averaged over everyone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescens.core.design.design import Design
from bayescens.core.formula.terms import as_levels
from bayescens.core.numerics.enumeration import fill_levels
from bayescens.core.plan.columns import is_category
from bayescens.core.results.prediction import Predictors, means
from bayescens.core.support.arrays import Column, Floats, Ints, sum_by
from bayescens.core.support.errors import DataError
from bayescens.core.tables.table import Table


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
    imputed = [design.table.replace(draw).take(lacking) for draw in draws]
    shared = np.tile(design.weights[lacking], len(draws)) / len(draws)
    return stacked_population(
        design,
        np.r_[rows, np.tile(lacking, len(draws))],
        [design.table.take(rows), *imputed],
        np.r_[design.weights[rows], shared],
    )


def stacked_population(
    design: Design, subjects: Ints, parts: Sequence[Table], weights: Floats
) -> Population:
    """Return these subjects' rows, with the incomplete covariates of ``parts`` laid end to end."""
    columns = {
        name: pd.concat([pd.Series(part[name]) for part in parts]).values
        for name in design.incomplete_covariates
    }
    return Population(design.table.take(subjects).replace(columns), weights)


def free_of_gaps(design: Design) -> tuple[Population, dict[str, Change | None]]:
    """Return every row, and for each effect its change there; None if it depends on the gaps.

    The gaps hold a complete row's values, which then cancel out.
    """
    rows = np.where(design.missing_covariates, design.complete.argmax(), np.arange(len(design)))
    table = design.table.replace({n: design.table[n][rows] for n in design.incomplete_covariates})
    is_defined = np.isfinite(design.regression.terms[0].matrix(table, check=False)).all()
    found = {
        label: change if is_defined and not _reads_gaps(design, change) else None
        for label, change in covariate_changes(design, table).items()
    }
    return Population(table, design.weights), found


def _reads_gaps(design: Design, change: Change) -> bool:
    """Under the identity link an effect reads only its own terms; under any other, all."""
    (name,), read = change.before, set(design.covariates)
    is_own_value_read = np.ndim(change.size) > 0  # a slope is taken at the row's value
    if design.family.link == "identity":
        terms = design.regression.terms[0].expand(lambda factor, reduced: [factor])
        own = [term for term in terms if any(name in factor.variables for factor in term)]
        read = {variable for term in own for factor in term for variable in factor.variables}
        is_own_value_read &= not all(f.expression.is_column for f in design.factors_of(name))
    if not is_own_value_read:
        read.discard(name)
    return not read.isdisjoint(design.incomplete_covariates)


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
