"""Drawing a value in stages, where one regression will not do: first its side, and then within it.

That serves for many levels, whose joint regression would be slow; and for a number in which
another column is U-shaped, so that given that column it has two modes.
"""

from typing import Protocol

import numpy as np
from scipy.special import ndtri

from bayescens.core.families.kernels.base import kernel_data
from bayescens.core.families.records import categorical
from bayescens.core.support.arrays import Floats, Ints, Mask, sum_by
from bayescens.imputing.ridge import Predictors, Ridge

_MOST_AT_ONCE, _MOST_COEFFICIENTS = 8, 150
_CHANCE, _LEAST_SHARE, _SMALLEST_SIDE, _ROWS_A_COLUMN = 1e-3, 0.03, 0.1, 5


class Drawer(Protocol):
    """A model of one column's known rows."""

    def draw(self, known: Floats, lacking: Floats, count: int, rng: np.random.Generator) -> Floats:
        """See `Ridge.draw`."""


class Levels:
    """A multinomial regression against the commonest level."""

    def __init__(self, codes: Floats, known: Predictors) -> None:
        levels, places, counts = np.unique(codes, return_inverse=True, return_counts=True)
        order = np.argsort(-counts, kind="stable")
        self._levels, self._ridge = levels[order], None
        if len(levels) > 1:
            data = kernel_data(np.argsort(order)[places])
            self._ridge = Ridge(categorical(len(levels)), data, known)

    def draw(self, known: Floats, lacking: Floats, count: int, rng: np.random.Generator) -> Floats:
        """See `Ridge.draw`."""
        if self._ridge is None:
            return np.full((count, len(lacking)), self._levels[0])
        return self._levels[self._ridge.draw(known, lacking, count, rng).astype(np.int64)]


class Split:
    """A yes/no regression for being on the ``second`` side, and a model for each side."""

    def __init__(self, second: Mask, known: Predictors, sides: list[Drawer]) -> None:
        self._second, self._choice, self._sides = second, Levels(1.0 * second, known), sides

    def draw(self, known: Floats, lacking: Floats, count: int, rng: np.random.Generator) -> Floats:
        """See `Ridge.draw`."""
        chosen = self._choice.draw(known, lacking, count, rng)
        values = np.empty(chosen.shape)
        for side, model in enumerate(self._sides):
            if (rows := (chosen == side).any(axis=0)).any():
                own = model.draw(known[self._second == side], lacking[rows], count, rng)
                values[:, rows] = np.where(chosen[:, rows] == side, own, values[:, rows])
        return values


def of_levels(codes: Floats, known: Predictors) -> Drawer:
    """Model levels without order. Many are halved again and again, with like ones together."""
    _, places, counts = np.unique(codes, return_inverse=True, return_counts=True)
    size = (len(counts) - 1) * known.matrix.shape[1]
    if len(counts) < 3 or (len(counts) <= _MOST_AT_ONCE and size <= _MOST_COEFFICIENTS):
        return Levels(codes, known)
    second = _second_half(places, counts, known.matrix)[places]
    return Split(second, known, [of_levels(codes[x], known.take(x)) for x in (~second, second)])


def _standard(matrix: Floats) -> Floats:
    return (matrix - matrix.mean(axis=0)) / np.maximum(matrix.std(axis=0), 1e-300)


def _second_half(places: Ints, counts: Ints, matrix: Floats) -> Mask:
    """Cut the levels in two, across the direction in which their rows differ most."""
    means = sum_by(places, _standard(matrix), len(counts)) / counts[:, None]
    axis = np.linalg.svd(means * np.sqrt(counts)[:, None], full_matrices=False)[2][0]
    return np.argsort(np.argsort(means @ axis)) >= len(counts) // 2


def turning_point(values: Floats, matrix: Floats) -> float | None:
    """Return the value at which a column of ``matrix`` turns, if one is U-shaped in ``values``."""
    rows, width = matrix.shape
    if not width or rows < 4 * _ROWS_A_COLUMN * (width + 1):
        return None
    low, high = np.quantile(values, [0.01, 0.99])
    own = _standard(np.clip(values, low, high))
    whole = np.column_stack([_standard(matrix), own, _standard(own**2)])
    precision = np.linalg.inv(whole.T @ whole / rows + 1e-6 * np.eye(width + 2))
    shares = precision[:width, -1] ** 2 / np.diag(precision)[:width] / precision[-1, -1]
    best = int(shares.argmax())
    if shares[best] < max(_LEAST_SHARE, ndtri(_CHANCE / width / 2) ** 2 / (rows - width)):
        return None
    # Its regression on the rest has coefficients in proportion to its row of the precision.
    vertex = -precision[best, -2] * np.std(own**2) / (2 * precision[best, -1])
    below = float(np.mean(own <= vertex))
    if min(below, 1 - below) < max(_SMALLEST_SIDE, _ROWS_A_COLUMN * (width + 1) / rows):
        return None
    return float(values[own <= vertex].max())
