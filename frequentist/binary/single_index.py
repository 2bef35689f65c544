"""A single-index model: log odds h(x'theta), with h a penalised cubic spline."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from bayescens.core.formula.splines import bends, learn_bends
from bayescens.core.formula.terms import INTERCEPT
from bayescens.core.numerics.likelihood import Rows
from bayescens.core.numerics.newton import gentle_penalty, maximise_likelihood
from bayescens.core.plan.working import SingleIndex
from bayescens.core.plan.working_fit import smooth_fit, spline_knots
from bayescens.core.plan.working_result import WorkingModel
from bayescens.core.support.arrays import Floats
from bayescens.core.support.errors import DataError
from bayescens.frequentist.binary.models import BinaryModel, Event

_MOST_ROUNDS = 30


@dataclass(frozen=True)
class _Curve:
    """The spline fitted along one direction. ``score`` is minus half of its AIC."""

    direction: Floats
    state: dict[str, Floats]
    coefficients: Floats
    score: float
    df: float

    def __call__(self, index: Floats) -> Floats:
        return _basis(index, self.state) @ self.coefficients


def _basis(index: Floats, state: dict[str, Floats]) -> Floats:
    return np.column_stack([np.ones(len(index)), index, bends(index, **state)])


class SingleIndexModel(BinaryModel):
    """Alternates between the curve and a Gauss-Newton step for the direction."""

    def __init__(self, event: Event, specification: SingleIndex) -> None:
        super().__init__(event, specification)
        problem = event.problem()
        self._regression = problem.regression(str(specification.formula))
        everyone = self._regression.rows(problem.table)
        # The rotated columns after the intercept are centred, and have unit variance.
        self._matrix, self._rows = everyone.matrices[0][:, 1:], everyone.take(event.known)
        self._known = self._matrix[event.known]
        if self._regression.names[0] != INTERCEPT or not spline_knots(self._known.sum(axis=1)):
            raise DataError(
                "A single-index model needs an intercept, 40 known rows, and terms that take at "
                "least 8 distinct values together."
            )
        weights = event.weights[event.known]
        start = max((self._curve(d, weights) for d in self._starts(weights)), key=lambda c: c.score)
        self._best = self._improve(start, weights)
        self.probability = self._probability(self._best)

    def _starts(self, weights: Floats) -> list[Floats]:
        """Return the logistic direction, and the two of most curvature, which it would miss."""
        penalty = gentle_penalty(np.zeros(self._known.shape[1] + 1))
        point = maximise_likelihood(self._rows, weights, penalty=penalty).point
        residual = self._rows.evaluate(point, order=1).gradient[0] * weights
        axes = np.linalg.eigh((self._known.T * residual) @ self._known)[1]
        return [point[1:], axes[:, 0], axes[:, -1]]

    def _with(self, matrix: Floats, offset: Floats | float = 0.0) -> Rows:
        return Rows(self._rows.family, self._rows.data, (matrix,), self._rows.offset + offset)

    def _curve(self, direction: Floats, weights: Floats) -> _Curve:
        direction = direction / np.linalg.norm(direction)
        index = self._known @ direction
        state = learn_bends(index, max(spline_knots(index), 3))
        rows = self._with(_basis(index, state))
        size = rows.matrices[0].shape[1]
        penalty, found, _ = smooth_fit(rows, weights, [np.eye(size)[2:]], np.zeros(size))
        df = size - np.trace(np.linalg.solve(found.information, penalty.matrix))
        return _Curve(
            direction, state, found.point, found.value + penalty.cost(found.point) - df, df
        )

    def _improve(self, curve: _Curve, weights: Floats) -> _Curve:
        for _ in range(_MOST_ROUNDS if len(curve.direction) > 1 else 0):
            index = self._known @ curve.direction
            slope = (curve(index + 1e-4) - curve(index - 1e-4)) / 2e-4
            across = np.linalg.svd(curve.direction[None])[2][1:].T
            rows = self._with((self._known @ across) * slope[:, None], curve(index))
            still = np.zeros(across.shape[1])
            step = across @ maximise_likelihood(rows, weights, still, gentle_penalty(still)).point
            tried = (self._curve(curve.direction + step / 3**k, weights) for k in range(3))
            better = next((new for new in tried if new.score > curve.score), curve)
            gain, curve = better.score - curve.score, better
            if gain < 0.01:
                break
        return curve

    def _probability(self, curve: _Curve) -> Floats:
        return self._where_uncertain(expit(curve(self._matrix @ curve.direction)))

    def redraw(self, rng: np.random.Generator) -> Floats:
        """See `BinaryModel.redraw`."""
        event = self.event
        weights = (event.weights * event.design.sampling.multipliers(rng))[event.known]
        return self._probability(self._improve(self._curve(self._best.direction, weights), weights))

    def report(self) -> WorkingModel:
        """Give the index's coefficients, scaled so that it has unit variance."""
        regression, curve = self._regression, self._best
        index = pd.Series(regression.basis[1:, 1:] @ curve.direction, index=regression.names[1:])
        formula, df = regression.terms[0].formula, curve.df + len(index) - 1
        return self._report(
            "single index", formula, regression.variables, df, (index, index * np.nan)
        )
