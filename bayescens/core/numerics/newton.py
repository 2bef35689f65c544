"""Newton's method, safeguarded for objectives that are not concave or have no finite maximum."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayescens.core.numerics.likelihood import Rows, Stack
from bayescens.core.support.arrays import Floats
from bayescens.core.support.errors import FitError

# Returns the value, the gradient and the information at a point.
Objective = Callable[[Floats], tuple[float, Floats, Floats]]

_MOST_STEPS = 200
_LONGEST_STEP = 5.0
# Convergence is quadratic, so a last step this short leaves an error near its square.
_CONVERGED, _CONVERGED_ON_MANY = 1e-8, 1e-5
_ROUGH = 9e-4
_FLAT = 1e-11
_SAMPLE, _MANY = 4000, 20_000


@dataclass(frozen=True)
class Maximum:
    """Where Newton's method stopped.

    ``drift`` is None at an ordinary maximum. Otherwise the objective is flat, but still rising,
    in that direction: some estimate is infinite.
    """

    point: Floats
    value: float
    information: Floats
    drift: Floats | None


@dataclass(frozen=True)
class Penalty:
    """Half of the quadratic form ``matrix`` in the distance from ``centre``."""

    matrix: Floats
    centre: Floats

    def pull(self, point: Floats) -> Floats:
        """Return its gradient."""
        return self.matrix @ (point - self.centre)

    def cost(self, point: Floats) -> float:
        """Return its value."""
        return float(0.5 * (point - self.centre) @ self.pull(point))


def gentle_penalty(centre: Floats) -> Penalty:
    """Return a normal prior with SD 5 in the rotated coefficients, to keep refits finite."""
    return Penalty(np.eye(len(centre)) / 25, centre)


def maximise(objective: Objective, start: Floats, tolerance: float = _CONVERGED) -> Maximum:
    """Find a local maximum, in coordinates where a step of 1 is large but not absurd."""
    point = start
    with np.errstate(all="ignore"):
        value, gradient, information = objective(point)
        if not np.isfinite(value):
            raise FitError("The likelihood is not finite at the starting values.")
        flat_steps, last_length = 0, np.inf
        for _ in range(_MOST_STEPS):
            if not (np.isfinite(gradient).all() and np.isfinite(information).all()):
                break
            curvature, axes = np.linalg.eigh(information)
            stiffest = max(curvature[-1], 1.0)
            # Where the surface curves upwards, go uphill and not to the saddle.
            step = axes @ (axes.T @ gradient / np.maximum(np.abs(curvature), 1e-15 * stiffest))
            length = float(np.abs(step).max())
            flat = gradient @ step < _FLAT * min(stiffest, abs(value) + 1)
            # Near a true maximum the steps shrink fast; towards infinity they keep their length.
            flat_steps = flat_steps + 1 if flat and length > 0.5 * last_length else 0
            if length < tolerance or flat_steps >= 2:
                drift = step if length > 1e-3 else None
                if drift is None and curvature[0] <= 1e-15 * stiffest:
                    raise FitError(
                        "The estimating equations have no well-defined solution: the information "
                        "matrix is singular or indefinite. The data may not identify the model."
                    )
                return Maximum(point + step * (drift is None), value, information, drift)
            last_length = length
            step *= min(1.0, _LONGEST_STEP / length)
            for _ in range(40):
                trial = objective(point + step)
                if np.isfinite(trial[0]) and trial[0] >= value - 1e-11 * (abs(value) + 1):
                    point, (value, gradient, information) = point + step, trial
                    break
                step /= 2
            else:
                break
    raise FitError(
        "The estimating equations could not be solved: Newton's method did not converge. "
        "The model may be too rich for the data, the covariates may give the outcome exactly, "
        "or a few weights may be extreme."
    )


def maximise_likelihood(
    rows: Rows | Stack,
    weights: Floats,
    start: Floats | None = None,
    penalty: Penalty | None = None,
    rough: bool = False,
) -> Maximum:
    """Solve the weighted score equations of ``rows``. Weights may be negative.

    ``rough`` stops a step or two early, which suits a start or a random draw.
    """
    start = first_guess(rows, np.abs(weights)) if start is None else start

    def objective(point: Floats) -> tuple[float, Floats, Floats]:
        value, gradient, information = rows.totals(point, weights)
        if penalty is None:
            return value, gradient, information
        return (
            value - penalty.cost(point),
            gradient - penalty.pull(point),
            information + penalty.matrix,
        )

    exact = _CONVERGED if len(rows) < _MANY else _CONVERGED_ON_MANY
    return maximise(objective, start, _ROUGH if rough else exact)


def first_guess(rows: Rows | Stack, weights: Floats, solved: bool = False) -> Floats:
    """Fit a sample of many rows, which saves half of the passes; of few, only if ``solved``."""
    if len(rows) < _MANY and not solved:
        return rows.start(weights)
    sample, kept = rows.thinned(weights, max(1, len(rows) // _SAMPLE))
    start = sample.start(kept)
    try:
        point = maximise_likelihood(sample, kept, start, gentle_penalty(start), rough=True).point
    except FitError:
        return start
    # An outlier that the sample missed can overflow there.
    with np.errstate(all="ignore"):
        return point if rows.reach(point - start) < 30 else start
