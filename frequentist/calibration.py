"""AIPW in a form that always has a root: weights calibrated on the expected scores.

Augmentation gives negative weight to the completed rows of a heavily weighted subject, and the
equation may then have no root. Here the complete rows' weights are instead bent until they
reproduce the incomplete rows' total expected score. The augmentation is then zero, so the estimate
is still doubly robust, and every weight is positive.
"""

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.numerics.newton import maximise
from bayescens.core.plan.working_result import WorkingModel
from bayescens.core.support.arrays import Floats
from bayescens.core.support.errors import BayescensWarning, FitError
from bayescens.core.support.remarks import remark
from bayescens.frequentist.equations import WeightedScores
from bayescens.frequentist.imputers.base import Averager
from bayescens.frequentist.selection import Selection

# Worth about one row. It keeps the weights finite where no weighting can reproduce the total.
_RIDGE = 1.0
_MOST_ROUNDS, _SETTLED = 30, 1e-3
# A root is unusable where the negative weights cancel all but this share of the information.
_LEAST_INFORMATION = 0.1


class CalibratedSelection(Selection):
    """A selection model whose log odds of being incomplete gain a term linear in ``expected``.

    See `Completions.excess` and `Completions.excess_correction` for the other arguments.
    """

    def __init__(
        self,
        base: Selection,
        expected: Floats,
        excess: Floats | None = None,
        excess_correction: Floats | float = 0.0,
    ) -> None:
        self.design, self._base = base.design, base
        self._complete, sampling = self.design.complete, self.design.weights
        matrix = np.column_stack([np.ones(len(expected)), expected])
        rotation = _orthonormalising(matrix)
        self._columns, self._excess = matrix @ rotation, None
        known, odds = self._columns[self._complete], 1 / base.probability[self._complete] - 1
        target = (sampling * ~self._complete) @ self._columns
        if excess is not None:
            target += sampling @ excess @ rotation[1:]
            self._excess = (excess + excess_correction) @ rotation[1:]

        def objective(point: Floats) -> tuple[float, Floats, Floats]:
            lent = sampling[self._complete] * odds * np.exp(known @ point)
            value = target @ point - lent.sum() - _RIDGE * point @ point / 2
            information = (known.T * lent) @ known + _RIDGE * np.eye(len(point))
            return float(value), target - lent @ known - _RIDGE * point, information

        found = maximise(objective, np.zeros(len(target)))
        self._information, self._bend = found.information, np.exp(known @ found.point)
        self.probability = base.probability.copy()
        self.probability[self._complete] = 1 / (1 + odds * self._bend)

    def report(self) -> dict[str, WorkingModel]:
        """See `Selection.report`."""
        return self._base.report()

    def health(self, subject: str = "The weights") -> tuple[str, list[BayescensWarning]]:
        """See `Selection.health`. Bending extreme weights does not make their model right."""
        text, doubts = super().health(subject)
        return text, doubts or self._base.health(f"{subject}, before calibration,")[1]

    def notes(self) -> list[str]:
        """See `Selection.notes`."""
        return self._base.notes()

    def leverage(self) -> Floats:
        """See `Selection.leverage`."""
        return self._base.leverage()

    def correction(self, slope: Floats) -> Floats:
        """See `BinaryModel.correction`. The expected scores are taken as given."""
        complete, known = self._complete, self._columns[self._complete]
        chance, lent = self.probability[complete], np.full(len(slope), -1.0)
        lent[complete] = 1 / chance - 1
        scores = -slope[complete] * chance[:, None] ** 2
        weights = (self.design.weights * lent)[complete]
        coefficients = np.linalg.solve(self._information, (known.T * weights) @ scores)
        fitted = self._columns @ coefficients
        base_slope = np.zeros_like(slope)
        steepness = self._bend / self._base.probability[complete] ** 2
        base_slope[complete] = (fitted[complete] - scores) * steepness[:, None]
        total = self._base.correction(base_slope) - lent[:, None] * fitted
        return total if self._excess is None else total + self._excess @ coefficients


def _orthonormalising(matrix: Floats) -> Floats:
    """Return what turns it into uncorrelated columns of mean square 1 that span the same."""
    norms = np.maximum(np.linalg.norm(matrix, axis=0), 1e-150)
    _, sizes, axes = np.linalg.svd(matrix / norms, full_matrices=False)
    kept = sizes > 1e-8 * sizes[0]
    return axes[kept].T / np.outer(norms, sizes[kept]) * np.sqrt(len(matrix))


def solve_augmented(design: Design, selection: Selection, imputer: Averager) -> WeightedScores:
    """Solve the augmented equation, or its calibrated form if that has no usable root."""
    try:
        solution = WeightedScores(design, design.complete, selection, imputer)
    except FitError:
        return _calibrated(WeightedScores(design, design.complete, selection), imputer)
    if solution.information_left() > _LEAST_INFORMATION:
        return solution
    weighted = WeightedScores(design, design.complete, selection)
    # Where the complete rows are separated too, the weights are not what is at fault.
    return solution if weighted.drifts else _calibrated(weighted, imputer)


def _calibrated(solution: WeightedScores, imputer: Averager) -> WeightedScores:
    """Start from the weighted fit, and calibrate on the scores expected at the last estimate."""
    design, base = solution.design, solution.selection
    assert base is not None
    completions = imputer.completions(np.ones(len(design), dtype=bool))
    rows, point = completions.rows, solution.point
    for number in range(_MOST_ROUNDS):
        with np.errstate(all="ignore"):
            expected = completions.expected(scores := rows.scores_at(point))
        if not np.isfinite(expected).all():
            raise FitError("The imputation model gives infinite scores. Try 'ipw' or 'mi'.")
        calibrated = CalibratedSelection(
            base, expected, completions.excess(scores), completions.excess_correction(scores)
        )
        solution = WeightedScores(design, design.complete, calibrated)
        if solution.drifts or np.linalg.norm(step := solution.point - point) < _SETTLED:
            break
        point = point + step / (1 + (number > 2))  # halved, in case it goes to and fro
    else:
        remark(
            "The calibrated weights did not settle, so these estimates are right only if the "
            "selection model is. Compare 'ipw', or give imputation= a model that fits better.",
            serious=True,
        )
    solution.imputer = imputer
    remark(
        "The augmented equation had no usable root, as happens when weights are large and the "
        "imputation model fits poorly. These estimates use calibrated weights, which make the "
        "complete rows reproduce the others' expected scores."
    )
    return solution
