"""The censoring hazard, fitted to completed rows by penalised likelihood.

It is the joint posterior's, with two changes that make it an ordinary regression: the baseline
rate is an exponential, and a row takes the nearest of many nodes.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from bayescens.core.design.design import Design
from bayescens.core.numerics.newton import maximise
from bayescens.core.plan.hazard import SPIKE_SCALE, TREND_SCALE, WAVES, HazardForm
from bayescens.core.plan.submodel import Submodel
from bayescens.core.plan.working_result import WorkingModel
from bayescens.core.support.arrays import Floats, Ints, Mask
from bayescens.core.tables.table import Table

_NODES = 48
_WIDTH = 2.5
# Newton's method takes its last step too, and then errs by about the square of this.
_TOLERANCE = 0.03


class _Records(NamedTuple):
    """Completed rows. ``passed`` is how many counts of its own cell a row got past uncensored."""

    columns: Floats
    cell: Ints
    node: Ints
    passed: Floats
    censored: Mask
    counted: Mask


class HazardLink:
    """A `Factor`: P(C > y | x) for an exact count, and P(C = y | x) for a censored one.

    It is 1 for a row whose outcome is missing, unless that is filled in ``as_recorded``.

    Attributes
    ----------
    point
        The coefficients of the standardised terms, those of the varying ones, the baseline's
        trend, and its spikes.
    """

    def __init__(self, design: Design, submodel: Submodel, as_recorded: bool = False) -> None:
        self._form = form = HazardForm(design, submodel.formula, _NODES)
        self.key, self.reads = submodel.key, set(form.variables)
        self._counted = np.ones(len(design.table.frame), dtype=bool)
        self._counted[design.table.origin] = ~design.missing_outcomes | as_recorded
        self._spreads, reported = form.columns.std(axis=0), len(form.names)
        by_cell = np.hstack([form.basis, np.eye(len(form.edges))])
        # From a point to the reported coefficients, and each cell's log rate.
        self._mapping = block_diag(np.eye(reported), by_cell)
        self._precisions = np.r_[np.full(reported + 1, _WIDTH), np.full(WAVES, TREND_SCALE)] ** -2
        self._centre = form.level * np.eye(self._mapping.shape[1])[reported]
        self.point, self.kept = self._centre, []  # type: Floats, list[Floats]

    def _records(self, table: Table) -> _Records:
        form, counted = self._form, self._counted[table.origin]
        columns = (form.terms.matrix(table, check=False)[:, 1:] - form.centre) / self._spreads
        node = np.clip(np.nan_to_num(form.places(table)), 0, form.surfaces.shape[2] - 1)
        (cell, within), censored = form.locate(table), form.response.censored(table) == 1
        return _Records(
            columns, cell, node.round().astype(np.int64), within + ~censored, censored, counted
        )

    def _rates(self, point: Floats) -> Floats:
        """Return the rate by cell and node."""
        form = self._form
        _, varying, levels = np.split(self._mapping @ point, [len(self._spreads), len(form.names)])
        return np.exp(levels[:, None] + np.tensordot(varying, form.surfaces, 1))

    def _risk(self, records: _Records, point: Floats) -> Floats:
        return np.exp(records.columns @ point[: len(self._spreads)])

    def _masses(self, records: _Records, rates: Floats, risk: Floats) -> tuple[Floats, Floats]:
        """Return -log(1 - h): summed over the counts that each row passed, and at its own."""
        masses, at = rates * self._form.widths[:, None], (records.cell, records.node)
        below = np.cumsum(masses, axis=0) - masses
        return risk * (below[at] + records.passed * rates[at]), risk * rates[at]

    def log_density(self, table: Table) -> Floats:
        """See `Factor.log_density`."""
        records = self._records(table)
        spent, own = self._masses(records, self._rates(self.point), self._risk(records, self.point))
        stopped = np.log(-np.expm1(-own), out=np.zeros(len(own)), where=records.censored)
        return np.where(records.counted, stopped - spent, 0.0)

    def draw_limits(self, table: Table, rng: np.random.Generator) -> Floats:
        """Draw each row's censoring value."""
        records = self._records(table)
        risk = self._risk(records, self.point)
        return self._form.limits(self._rates(self.point), records.node, risk, rng)

    def fit(self, table: Table, weights: Floats) -> None:
        """Move to the maximum for these rows, which may be a subject's weighted completions."""
        kept = self._counted[table.origin] & (weights > 0)
        records, weights = self._records(table.take(kept)), weights[kept]

        def objective(point: Floats) -> tuple[float, Floats, Floats]:
            value, gradient, information = self._totals(records, weights, point)
            cost, pull, stiffness = self._penalty(point)
            return value - cost, gradient - pull, information + np.diag(stiffness)

        self.point = maximise(objective, self.point, _TOLERANCE).point

    def _penalty(self, point: Floats) -> tuple[float, Floats, Floats]:
        """Return it with two derivatives. The spikes' is logistic, which allows a top code."""
        smooth, spikes = np.split(point - self._centre, [len(self._precisions)])
        half = spikes / (2 * SPIKE_SCALE)
        return (
            float(self._precisions @ smooth**2 / 2 + 2 * np.logaddexp(half, -half).sum()),
            np.r_[self._precisions * smooth, np.tanh(half) / SPIKE_SCALE],
            np.r_[self._precisions, (1 - np.tanh(half) ** 2) / (2 * SPIKE_SCALE**2)],
        )

    def _totals(
        self, records: _Records, weights: Floats, point: Floats
    ) -> tuple[float, Floats, Floats]:
        """Return the log-likelihood, its gradient and its information.

        A row has a term at each count that it passed. Those are added up by cell and node, so
        that the cost does not grow with the counts.
        """
        form, columns, censored = self._form, records.columns, records.censored
        rates, risk = self._rates(point), self._risk(records, point)
        spent, own = self._masses(records, rates, risk)
        own, at = own[censored], records.cell * rates.shape[1] + records.node
        slope, bend = np.zeros((2, len(weights)))
        slope[censored] = own / np.expm1(own)
        bend[censored] = slope[censored] * (own + slope[censored] - 1)

        def gathered(of_passed: Floats, of_own: Floats) -> Floats:
            ending, partly, last = (
                np.bincount(at, weights * values, rates.size).reshape(rates.shape)
                for values in (of_passed * risk, of_passed * risk * records.passed, of_own)
            )
            beyond = np.cumsum(ending[::-1], axis=0)[::-1] - ending
            return rates * (beyond * form.widths[:, None] + partly) + last

        def by_term(table: Floats) -> Floats:
            return np.r_[np.tensordot(form.surfaces, table, 2), table.sum(axis=1)]

        ones, slopes = np.ones(len(weights)), len(self._spreads)
        gradient = np.r_[(weights * (slope - spent)) @ columns, by_term(gathered(-ones, slope))]
        curvature = gathered(ones, bend)
        crossed = [by_term(gathered(column, bend * column)) for column in columns.T]
        crossed += [by_term(curvature * surface) for surface in form.surfaces]
        information = np.diag(np.r_[np.zeros(len(crossed)), curvature.sum(axis=1)])
        information[:slopes, :slopes] = (columns.T * (weights * (spent + bend))) @ columns
        for j, line in enumerate(crossed):
            information[j, slopes:] = information[slopes:, j] = line
        value = float(weights[censored] @ np.log(-np.expm1(-own)) - weights @ spent)
        return value, gradient @ self._mapping, self._mapping.T @ information @ self._mapping

    def refit(
        self, table: Table, weights: Floats, multipliers: Floats, rng: np.random.Generator
    ) -> None:
        """See `Factor.refit`. The multipliers make it a Bayesian bootstrap."""
        self.fit(table, weights * multipliers)

    def keep(self) -> None:
        """See `Factor.keep`."""
        spreads = np.r_[self._spreads, np.ones(len(self._form.varying))]
        self.kept.append(self.point[: len(spreads)] / spreads)

    def report(self, nobs: int) -> WorkingModel:
        """See `Factor.report`."""
        kept = pd.DataFrame(self.kept, columns=self._form.names)
        return self._form.describe(kept.mean(), kept.std())
