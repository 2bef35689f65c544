"""Newton's method, safeguarded for objectives that are not concave or have no finite maximum."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayescens.core.arrays import Floats
from bayescens.core.errors import FitError
from bayescens.core.likelihood import Rows

# Returns the value at a point, and a function that gives the gradient and information there.
Objective = Callable[[Floats], tuple[float, Callable[[], tuple[Floats, Floats]]]]

_MOST_STEPS = 200
_LONGEST_STEP = 5.0
_CONVERGED = 1e-9
_FLAT = 1e-11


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


def maximise(objective: Objective, start: Floats) -> Maximum:
    """Find a local maximum, in coordinates where a step of 1 is large but not absurd."""
    point = start
    with np.errstate(all="ignore"):
        value, derivatives = objective(point)
        if not np.isfinite(value):
            raise FitError("The likelihood is not finite at the starting values.")
        flat_steps, last_length = 0, np.inf
        for _ in range(_MOST_STEPS):
            gradient, information = derivatives()
            if not (np.isfinite(gradient).all() and np.isfinite(information).all()):
                break
            curvature, axes = np.linalg.eigh(information)
            stiffest = max(curvature[-1], 1.0)
            # Where the surface curves upwards, go uphill and not to the saddle.
            step = axes @ (axes.T @ gradient / np.maximum(np.abs(curvature), 1e-15 * stiffest))
            length = float(np.abs(step).max())
            flat = gradient @ step < _FLAT * stiffest
            # Near a true maximum the steps shrink fast; towards infinity they keep their length.
            flat_steps = flat_steps + 1 if flat and length > 0.5 * last_length else 0
            if length < _CONVERGED or flat_steps >= 2:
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
                trial, trial_derivatives = objective(point + step)
                if np.isfinite(trial) and trial >= value - 1e-11 * (abs(value) + 1):
                    point, value, derivatives = point + step, trial, trial_derivatives
                    break
                step /= 2
            else:
                break
    raise FitError(
        "The estimating equations could not be solved: Newton's method did not converge. "
        "The model may be too rich for the data, or a few weights may be extreme."
    )


def maximise_likelihood(
    rows: Rows, weights: Floats, start: Floats | None = None, ridge: float = 0.0
) -> Maximum:
    """Solve the weighted score equations of ``rows``. Weights may be negative."""

    def objective(point: Floats) -> tuple[float, Callable[[], tuple[Floats, Floats]]]:
        at = rows.evaluate(point)
        return float(weights @ at.value - 0.5 * ridge * point @ point), lambda: (
            rows.gradient(at, weights) - ridge * point,
            rows.information(at, weights) + ridge * np.eye(len(point)),
        )

    return maximise(objective, rows.start() if start is None else start)
