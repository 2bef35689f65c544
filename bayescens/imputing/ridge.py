"""A regression that any predictors can enter, however many or collinear, and its proper draws.

Each coefficient has a prior, so none has to be dropped. A draw moves the prior's centre at random,
which gives a coefficient that the rows do not settle its prior's whole uncertainty.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from bayescens.core.families.kernels.base import OUTCOME, TRIALS
from bayescens.core.families.records import Family
from bayescens.core.numerics.likelihood import Rows
from bayescens.core.numerics.newton import Penalty, gentle_penalty, maximise_likelihood
from bayescens.core.numerics.parameter_draws import draw_point
from bayescens.core.support.arrays import Floats, Ints, Mask
from bayescens.core.support.errors import FitError

# The scale of the Cauchy prior of a coefficient that stands alone, for each SD of its column.
_SCALE = 2.0
_ROUNDS, _WIDEST = 8, 1.5
ALONE = -1


class Predictors(NamedTuple):
    """A matrix, with each column's group, and whether it plainly predicts.

    The columns of a group share a prior, whose width is learnt. A column that is `ALONE` joins one
    only if the rows are too few and it is not ``leading``. A ``spreading`` one predicts the
    dispersion.
    """

    matrix: Floats
    groups: Ints
    leading: Mask
    spreading: Mask

    def take(self, rows: Mask) -> "Predictors":
        """Return some of the rows."""
        return self._replace(matrix=self.matrix[rows])


def is_crowded(width: int, rows: float) -> bool:
    """Whether there are too few rows to estimate so many coefficients freely."""
    return width > rows / 2


class Ridge:
    """One family's regression on the known rows, whose ``data`` stay as the predictors change."""

    def __init__(self, family: Family, data: Floats, known: Predictors) -> None:
        self._family, self._data, matrix = family, data, known.matrix
        low, high = matrix.min(axis=0), matrix.max(axis=0)
        is_indicator = ((matrix == low) | (matrix == high)).all(axis=0)
        spread = np.where(is_indicator, high - low, matrix.std(axis=0))
        self._centre, self._spread = matrix.mean(axis=0), np.where(spread > 0, spread, np.inf)
        self._spread[(spread == 0) & np.isin(high, (0, 1))] = 1.0  # a level that no known row has
        self._unit = (data[:, OUTCOME].std() or 1.0) if family.link == "identity" else 1.0
        means, spreads = np.flatnonzero(~known.spreading), np.flatnonzero(known.spreading)
        own = {"level": means, "inflation": means, family.dispersion: spreads}
        self._columns = [means, *(own.get(other, means[:0]) for other in family.others)]
        rows = self._rows(matrix, data)
        self._start = self._point = rows.start(np.ones(len(rows)))
        self._slopes = np.concatenate([np.arange(len(x) + 1) > 0 for x in self._columns])
        groups = np.full(len(self._start), ALONE)
        groups[self._slopes] = np.concatenate(
            [self._groups(k, known) for k in range(len(self._columns))]
        )
        self._learn_priors(rows, groups)
        # A fit understates the residual variance by the share of the rows that its coefficients
        # use, and a bootstrap's by as much again.
        used = np.linalg.matrix_rank(rows.matrices[0][:, groups[rows.slices[0]] == ALONE])
        self._widening = 1 / max(1 - int(used) / len(rows), 1 / _WIDEST)

    def _groups(self, k: int, known: Predictors) -> Ints:
        """Number the groups of one linear predictor, apart from those of the others."""
        groups, leading = known.groups[self._columns[k]], known.leading[self._columns[k]]
        alone, crowd = groups == ALONE, len(known.groups)
        if is_crowded(int(alone.sum()), self._information(k)):
            groups = np.where(alone & ~leading, crowd, groups)
        return np.where(groups == ALONE, ALONE, groups + k * (crowd + 1))

    def _information(self, k: int) -> float:
        """Count the rows; for a level, twice the fewer of those with it and without."""
        if self._family.support != "level":
            return len(self._data)
        count = int((self._data[:, OUTCOME] == k + 1).sum())
        return 2 * min(count, len(self._data) - count)

    def _rows(self, matrix: Floats, data: Floats) -> Rows:
        standard, ones = ((matrix - self._centre) / self._spread).T, np.ones(len(matrix))
        first, *others = (np.vstack([ones, standard[own]]).T for own in self._columns)
        return Rows(self._family, data, (first * self._unit, *others), np.zeros(len(matrix)))

    def _learn_priors(self, rows: Rows, groups: Ints) -> None:
        """Widen the prior of a large coefficient, and fit each group's by MacKay's rule."""
        members = [groups == group for group in np.unique(groups[groups != ALONE])]
        self._precisions = precisions = np.diag(gentle_penalty(self._start).matrix).copy()
        precisions[self._slopes] = 2 / _SCALE**2
        for own in members:
            precisions[own] = own.sum()
        # An intercept or a shape must be free to follow large slopes.
        alone, widths = groups == ALONE, 2 / precisions
        for _ in range(_ROUNDS):
            penalty, before = Penalty(np.diag(precisions), self._start), precisions.copy()
            try:
                found = maximise_likelihood(rows, np.ones(len(rows)), self._point, penalty, True)
            except FitError:  # the others give it exactly, and the last priors must do
                return
            self._point = point = found.point
            settled = 1 - precisions * np.diag(np.linalg.inv(found.information))
            precisions[alone] = 2 / (widths + (point - self._start) ** 2)[alone]
            for own in members:
                precisions[own] = (max(settled[own].sum(), 0) + 1) / (
                    point[own] @ point[own] + 1 / own.sum()
                )
            if np.abs(np.log(precisions / before)).max() < 0.2:
                return

    def draw(self, known: Floats, lacking: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Draw the coefficients once, and then values (count, rows) for the ``lacking`` rows."""
        rows, ones = self._rows(known, self._data), np.ones(len(known))
        noise = self._slopes * rng.standard_normal(len(self._start)) / np.sqrt(self._precisions)
        penalty = Penalty(np.diag(self._precisions), self._start + noise)
        multipliers, point = rng.exponential(size=len(rows)), self._point
        with suppress(FitError):
            point = draw_point(rows, ones, multipliers, point, penalty, rng, rough=True)
        eta = np.tile(self._rows(lacking, self._data[:1].repeat(len(lacking), 0)).eta(point), count)
        if self._family.quantile is not None and not self._family.normal_on_link:
            normal = self._widening * rng.standard_normal(eta.shape[1:])
            return self._family.quantile(normal, eta).reshape(count, -1)
        trials = np.full(eta.shape[1], self._data[0, TRIALS])
        return self._family.draw(rng, eta, trials).reshape(count, -1).astype(float)
