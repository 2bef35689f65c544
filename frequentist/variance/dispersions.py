"""Intervals for a dispersion in a small sample, where its estimate and its sandwich run low."""

import numpy as np

from bayescens.core.support.arrays import Floats
from bayescens.frequentist.variance.leverage import Geometry
from bayescens.frequentist.variance.robust import Sandwich

_STEP = 1e-4
# Up to these degrees of freedom the model's variance is a floor, which beyond them fades.
_MODEL_DF = 20
_LONGEST_SHIFT = 1.0
_NEGLIGIBLE_ROWS = 20_000


def steadied(sandwich: Sandwich, matrix: Floats) -> Floats:
    """Raise each dispersion's variance towards the model's, as far as few rows support it.

    Its sandwich rests on fourth moments, which a small sample nearly always understates.
    """
    matrix = matrix.copy()
    for part in _dispersions(sandwich):
        place, pulls = part.where.start, part.pull[:, 0] ** 2
        modelled = float((part.whitening @ part.spread @ part.whitening.T)[0, 0])
        if sandwich.imputes:  # what complete data would give, since imputing wins some back
            modelled = 1 / float(sandwich.information[place, place])
        modelled *= len(pulls) / max(len(pulls) - len(matrix) + 1, 1)
        df = pulls.sum() ** 2 / (pulls @ pulls)
        matrix[place, place] += (
            max(modelled - matrix[place, place], 0) * min(_MODEL_DF / df, 1) ** 2
        )
    return matrix


def centre_shifts(sandwich: Sandwich, matrix: Floats) -> Floats:
    """Return how far fitting the other coefficients has lowered each log dispersion.

    This is one Newton step on the adjusted profile likelihood of Cox and Reid (1987); for a normal
    outcome it is about the step from dividing by n to dividing by n - p.
    """
    design, point = sandwich.design, sandwich.point
    shifts, others = np.zeros(len(point)), ~design.regression.positive
    if others.all() or design.complete.sum() > _NEGLIGIBLE_ROWS:
        return shifts
    rows = design.regression.rows(design.table.take(design.complete))
    weights = sandwich.standing.complete_weights(design)
    for part in _dispersions(sandwich):
        step = _STEP * (np.arange(len(point)) == part.where.start)
        above, below = (rows.totals(point + sign * step, weights)[2] for sign in (1, -1))
        slope = ((above - below) * matrix)[np.ix_(others, others)].sum() / (2 * _STEP)
        shifts[part.where] = np.clip(-0.5 * slope / part.root[0, 0] ** 2, 0, _LONGEST_SHIFT)
    return shifts


def _dispersions(sandwich: Sandwich) -> list[Geometry]:
    positive = sandwich.design.regression.positive
    return [part for part in sandwich.parts if positive[part.where.start] and len(part.spread)]
