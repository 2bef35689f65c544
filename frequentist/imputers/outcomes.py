"""A missing outcome, imputed from a regression on all that is always observed."""

from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from bayescens.core.design.completion import with_outcomes
from bayescens.core.design.design import Design
from bayescens.core.families.kernels.base import OUTCOME, TRIALS, kernel_data
from bayescens.core.plan.direction import LogOdds
from bayescens.core.plan.outcome_model import outcome_problem
from bayescens.core.plan.reliance import Reliance
from bayescens.core.plan.working_fit import fit_working
from bayescens.core.plan.working_result import WorkingModel
from bayescens.core.support.arrays import Floats, Imputations, Ints, Mask
from bayescens.core.support.errors import DataError
from bayescens.frequentist.imputers.base import Averager, Nodes, Sampler

_MOST_NODES = 5_000_000
_LOG_NEGLIGIBLE_TAIL = -25.0
_QUADRATURE_POINTS = 15


class OutcomeImputer(Averager, Sampler):
    """Under a tilt, the first linear predictor of a row that lacks its outcome is shifted."""

    def __init__(self, design: Design, model: Any, tilt: float) -> None:
        problem = outcome_problem(design, model)
        self._design, self._tilt = design, tilt
        self._family, self._known = problem.family, problem.known
        self._fit = fit_working(problem, model)
        self._trials = self._fit.everyone.data[:, TRIALS]

    def _eta(self, point: Floats, shift: float) -> Floats:
        eta = self._fit.everyone.eta(point)
        eta[0] += shift
        return eta

    def log_odds_of_missing(self) -> LogOdds:
        """Return the log ratio of the shifted density to the plain one, from a fixed value on."""
        y = self._design.table[self._design.response.column]
        anchor = 0.0 if self._family.discrete else float(np.nanmedian(y))
        total, slopes = np.zeros(len(y)), np.zeros((len(y), len(self._fit.covariance)))
        for values, side in ((np.nan_to_num(y, nan=anchor), 1), (np.full(len(y), anchor), -1)):
            for shift, sign in ((self._tilt, side), (0.0, -side)):
                eta = self._eta(self._fit.found.point, shift)
                at = self._family.kernel(kernel_data(values, self._trials), eta, order=1)
                total += sign * at.value
                slopes += sign * self._fit.everyone.scores(at)
        slopes -= slopes[self._known].mean(axis=0)
        return LogOdds(total - total[self._known].mean(), slopes, self._influence())

    def _influence(self) -> Floats:
        fit, influence = self._fit, np.zeros((len(self._design), len(self._fit.covariance)))
        influence[self._known] = fit.rows.scores_at(fit.found.point) @ fit.covariance
        return influence

    def completions(self, needed: Mask) -> Nodes:
        """See `Averager.completions`."""
        design, fit, family = self._design, self._fit, self._family
        chosen = np.flatnonzero(needed)
        eta, trials = self._eta(fit.found.point, self._tilt)[:, chosen], self._trials[chosen]
        if family.linear_score and design.family.linear_score:
            owner, values, probability, slopes = self._two_points(eta, trials)
        else:
            owner, values, rule = (
                self._support(eta, trials) if family.discrete else self._quadrature(eta)
            )
            at = family.kernel(kernel_data(values, trials[owner]), eta[:, owner], order=1)
            probability = np.exp(at.value) if rule is None else rule
            slopes = at.gradient * probability
        subject = chosen[owner]
        rows = design.regression.rows(design.table.take(chosen)).take(owner)
        rows.data[:, OUTCOME] = values
        pairs = zip(fit.everyone.matrices, slopes, strict=True)
        by_coefficient = np.hstack([matrix[subject] * slope[:, None] for matrix, slope in pairs])
        return Nodes(rows, subject, probability, by_coefficient, self._influence(), design.weights)

    def _two_points(self, eta: Floats, trials: Floats) -> tuple[Ints, Floats, Floats, Floats]:
        """Match the mean with two neighbouring counts, which is all that a linear score needs."""
        mean = self._family.mean(eta, trials)
        low = np.maximum(np.ceil(mean) - 1, 0)
        variance = -self._family.kernel(kernel_data(low, trials), eta).hessian[0, 0]
        owner = np.tile(np.arange(len(mean)), 2)
        return (
            owner,
            np.r_[low, low + 1],
            np.r_[low + 1 - mean, mean - low],
            np.r_[-variance, variance][None],
        )

    def _support(self, eta: Floats, trials: Floats) -> tuple[Ints, Floats, None]:
        ends = trials + 1
        if self._family.support == "count":
            ends, open_ended = np.ceil(self._family.mean(eta, trials)) + 4, np.arange(len(trials))
            while len(open_ended) and ends.sum() <= _MOST_NODES:
                tail = self._family.kernel(
                    kernel_data(ends[open_ended], 1, 1), eta[:, open_ended], 0
                )
                open_ended = open_ended[tail.value > _LOG_NEGLIGIBLE_TAIL]
                ends[open_ended] = np.ceil(1.3 * ends[open_ended])
        if not ends.sum() <= _MOST_NODES:
            raise DataError(
                f"Summing over the missing outcomes needs more than {_MOST_NODES:,} terms. Use "
                "'ipw', or 'mi' with variance='rubin'."
            )
        sizes = ends.astype(np.int64)
        owner = np.repeat(np.arange(len(sizes)), sizes)
        return owner, np.arange(len(owner)) - (np.cumsum(sizes) - ends)[owner], None

    def _quadrature(self, eta: Floats) -> tuple[Ints, Floats, Floats]:
        family, size = self._family, eta.shape[1]
        is_exact = family.normal_on_link and family is self._design.family  # a quadratic score
        normal, weights = hermegauss(3 if is_exact else _QUADRATURE_POINTS)
        owner = np.repeat(np.arange(size), len(normal))
        assert family.quantile is not None
        return (
            owner,
            family.quantile(np.tile(normal, size), eta[:, owner]),
            np.tile(weights / weights.sum(), size),
        )

    def draws(self, m: int, rng: np.random.Generator, proper: bool) -> Imputations:
        """See `Sampler.draws`."""
        design, fit, lacking = self._design, self._fit, self._design.missing_outcomes
        for _ in range(m):
            point = fit.draw(design, rng) if proper else fit.found.point
            drawn = self._family.draw(
                rng, self._eta(point, self._tilt)[:, lacking], self._trials[lacking]
            )
            yield with_outcomes(design, design.table, drawn)

    def reliance(self) -> Reliance:
        """See `Imputer.reliance`."""
        design = self._design
        lacking = design.missing_outcomes & (self._trials > 0)
        return self._fit.reliance(design, self._known, lacking)

    def report(self) -> dict[str, WorkingModel]:
        """See `Imputer.report`."""
        return {"imputation": self._fit.report()}
