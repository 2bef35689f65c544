"""The expected score given the always-observed variables, when covariates are missing.

The covariate models and the analysis model are fitted together by maximum likelihood, with the
incomplete covariates summed or integrated out. Bayes' rule then gives their distribution.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from bayescens.core.design.design import Design
from bayescens.core.numerics.enumeration import enumerate_rows, first_rows
from bayescens.core.numerics.likelihood import Rows
from bayescens.core.numerics.newton import gentle_penalty, maximise, maximise_likelihood
from bayescens.core.numerics.quadrature import adapted_rule, standard_normal_rule
from bayescens.core.plan.outcome_model import regression_of
from bayescens.core.plan.submodel import (
    AUXILIARY,
    COVARIATE,
    FOR_IMPUTING,
    OUTCOME,
    Plan,
)
from bayescens.core.plan.unknowns import possible_values
from bayescens.core.plan.working_result import WorkingModel, describe_regression
from bayescens.core.results.marginal_effects import Population, stacked_population
from bayescens.core.support.arrays import Floats, Ints, Mask, sum_by
from bayescens.core.tables.table import Table
from bayescens.frequentist.imputers.base import Averager, Nodes

_MOST_ADAPTATIONS = 10


@dataclass(frozen=True)
class _Grid:
    """Completed rows for each regression, with the subject and the log weight of each."""

    subject: Ints
    rows: list[Rows]
    log_weights: Floats
    table: Table


def _normalise(logs: Floats, group: Ints) -> tuple[Floats, Floats]:
    """Return each row's share of its group, in a rising array, and each group's log total."""
    first = first_rows(group)
    rank = np.repeat(np.arange(len(first)), np.diff(first, append=len(group)))
    logs = np.where(np.isnan(logs), -np.inf, logs)
    top = np.maximum.reduceat(logs, first)
    shares = np.exp(logs - top[rank])
    totals = np.add.reduceat(shares, first)
    return shares / totals[rank], top + np.log(totals)


class CovariateImputer(Averager):
    """Treats a row that lacks one incomplete covariate as lacking all, as weighting does.

    Under a tilt, ``log_missing`` gives a completed row's log probability of being incomplete.
    """

    def __init__(
        self, design: Design, plan: Plan, log_missing: Callable[[Table, Ints], Floats] | None
    ) -> None:
        self._design, self._log_missing = design, log_missing
        self._submodels = plan._all(COVARIATE, OUTCOME, AUXILIARY)
        self._models = [regression_of(design, submodel) for submodel in self._submodels]
        self._outcome = len(plan._all(COVARIATE))
        self._covariates = self._models[: self._outcome]
        each = {m.response.column: possible_values(m, design.table) for m in self._covariates}
        self._summed = {name: values for name, values in each.items() if values}
        self._ends = np.cumsum([len(model.names) for model in self._models])[:-1]
        self._weights = design.weights[design.complete]
        self._complete = [model.rows(design.table.take(design.complete)) for model in self._models]
        starts = [rows.start(self._weights) for rows in self._complete]
        self._penalty = gentle_penalty(np.concatenate(starts))
        self._point = np.concatenate(
            [
                maximise_likelihood(rows, self._weights, start, gentle_penalty(start)).point
                for rows, start in zip(self._complete, starts, strict=True)
            ]
        )
        with np.errstate(all="ignore"):
            for _ in range(2):  # the second time, on nodes placed by the first estimate
                self._incomplete = self._grid(np.flatnonzero(~design.complete))
                found = maximise(self._objective, self._point)
                self._point = found.point
        self._covariance = np.linalg.inv(found.information)

    def _grid(self, subjects: Ints) -> _Grid:
        """Place nodes on each subject's own distribution, by matching its moments."""
        table, everyone = self._design.table, np.ones(len(subjects), dtype=bool)
        discrete = {name: (everyone, values.levels) for name, values in self._summed.items()}
        continuous = [m for m in self._covariates if not m.family.discrete]
        logged = np.array([model.family.support == "positive" for model in continuous], dtype=bool)
        points = len(standard_normal_rule(len(continuous))[1])
        owner, expanded = enumerate_rows(table.take(subjects), discrete, points)
        combination = np.repeat(np.arange(len(owner)), points)
        subject, repeated = subjects[owner[combination]], expanded.take(combination)

        seen = np.array([table[m.response.column] for m in continuous]).reshape(-1, len(table))
        seen[logged] = np.log(seen[logged])
        mean = np.tile(np.nanmean(seen, axis=1), (len(owner), 1))
        covariance = np.tile(np.diag(np.nanvar(seen, axis=1)), (len(owner), 1, 1))
        for _ in range(_MOST_ADAPTATIONS):
            nodes, log_weights = adapted_rule(mean, covariance, np.ones(mean.shape, dtype=bool))
            flat = nodes.reshape(len(combination), -1)
            values = np.where(logged, np.exp(flat), flat).T
            rows = repeated.replace(
                {m.response.column: x for m, x in zip(continuous, values, strict=True)}
            )
            log_weights = log_weights.ravel() + flat @ logged
            log_weights += sum(x.log_weights(rows[name]) for name, x in self._summed.items())
            if self._log_missing is not None:
                log_weights += self._log_missing(rows, subject)
            grid = _Grid(
                subject,
                [model.rows(rows, check=False) for model in self._models],
                log_weights,
                rows,
            )
            shares = _normalise(self._evaluate(grid, self._point)[0], combination)[0].reshape(
                -1, points
            )
            centre = np.einsum("sq,sqa->sa", shares, nodes)
            offsets = nodes - centre[:, None]
            # Keeping a little of the old spread stops a coarse grid from collapsing on one node.
            spread = 0.9 * np.einsum("sq,sqa,sqb->sab", shares, offsets, offsets) + 0.1 * covariance
            before, after = (np.diagonal(c, axis1=1, axis2=2) for c in (covariance, spread))
            if not (
                (np.abs(np.log(after / before)) > 0.5) | ((centre - mean) ** 2 > before / 2)
            ).any():
                break
            mean, covariance = centre, spread
        return grid

    def _evaluate(self, grid: _Grid, point: Floats) -> tuple[Floats, list[Any]]:
        found = [
            rows.evaluate(part)
            for rows, part in zip(grid.rows, np.split(point, self._ends), strict=True)
        ]
        return grid.log_weights + sum(at.value for at in found), found

    def _posterior(
        self, grid: _Grid, point: Floats
    ) -> tuple[Floats, Floats, Floats, Floats, list[Any]]:
        """Return the nodes' shares and centred scores, and the subjects' log totals and scores."""
        logs, found = self._evaluate(grid, point)
        shares, totals = _normalise(logs, grid.subject)
        for at in found:  # far out, a node with no weight may have overflowed
            at.gradient[:, shares == 0], at.hessian[:, :, shares == 0] = 0.0, 0.0
        scores = np.hstack([rows.scores(at) for rows, at in zip(grid.rows, found, strict=True)])
        mean = sum_by(grid.subject, scores * shares[:, None], len(self._design))
        return shares, scores - mean[grid.subject], totals, mean, found

    def _objective(self, point: Floats) -> tuple[float, Floats, Floats]:
        """The observed-data log-likelihood, with its information by Louis's identity."""
        design, grid = self._design, self._incomplete
        shares, centred, totals, mean, found = self._posterior(grid, point)
        weights = shares * design.weights[grid.subject]
        parts = zip(self._complete, np.split(point, self._ends), strict=True)
        values, gradients, blocks = zip(
            *(rows.totals(part, self._weights) for rows, part in parts), strict=True
        )
        unseen = [rows.information(at, weights) for rows, at in zip(grid.rows, found, strict=True)]
        return (
            float(sum(values) + design.weights[~design.complete] @ totals)
            - self._penalty.cost(point),
            np.concatenate(gradients) + design.weights @ mean - self._penalty.pull(point),
            block_diag(*blocks)
            + block_diag(*unseen)
            - (centred.T * weights) @ centred
            + self._penalty.matrix,
        )

    def completions(self, needed: Mask) -> Nodes:
        """See `Averager.completions`."""
        design = self._design
        with np.errstate(all="ignore"):
            scores = self._posterior(self._incomplete, self._point)[3]
            grid = self._grid(np.flatnonzero(needed))
            shares, centred = self._posterior(grid, self._point)[:2]
        parts = zip(self._complete, np.split(self._point, self._ends), strict=True)
        scores[design.complete] = np.hstack([rows.scores_at(part) for rows, part in parts])
        kept = shares > 1e-14
        slopes = centred[kept] * shares[kept, None]
        rows = grid.rows[self._outcome].take(kept)
        if self._models[self._outcome] is not design.regression:
            rows = design.regression.rows(grid.table.take(kept), check=False)
        return Nodes(
            rows,
            grid.subject[kept],
            shares[kept],
            slopes,
            scores @ self._covariance,
            design.weights,
        )

    def population(self, own: Floats) -> Population:
        """See `Averager.population`."""
        design = self._design
        with np.errstate(all="ignore"):
            grid = self._grid(np.arange(len(design)))
            shares = _normalise(self._evaluate(grid, self._point)[0], grid.subject)[0]
        kept, complete = shares > 1e-10, np.flatnonzero(design.complete)
        borrowed = (design.weights * (1 - own))[grid.subject] * shares
        return stacked_population(
            design,
            np.r_[complete, grid.subject[kept]],
            [design.table.take(complete), grid.table.take(kept)],
            np.r_[(design.weights * own)[complete], borrowed[kept]],
        )

    def report(self) -> dict[str, WorkingModel]:
        """See `Imputer.report`."""
        reports, places = {}, np.split(np.arange(len(self._point)), self._ends)
        for submodel, model, at in zip(self._submodels, self._models, places, strict=True):
            if submodel.key:
                table = model.estimates(self._point[at], self._covariance[np.ix_(at, at)])
                reports[submodel.key] = describe_regression(model, *table, len(self._design))
        return dict(sorted(reports.items(), key=lambda item: item[0] != FOR_IMPUTING))
