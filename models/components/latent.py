"""The missing values of a column as coordinates for the sampler."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from bayescens.core.families.empirical import Scores
from bayescens.core.numerics.regression import Regression
from bayescens.core.support.arrays import Floats, Ints
from bayescens.core.tables.table import Table, is_missing
from bayescens.models.engine.tape import GRID

# An "empirical" value is a staircase in its score, and the sampler needs a slope. So each step is
# spread over this SD of the score; more widely in the tails, where the steps are highest.
_BLUR, _MORE_IN_TAILS = 0.1, 0.03
_FINE = np.linspace(GRID[0], GRID[-1], 2200)


@dataclass(frozen=True, eq=False)
class Latent:
    """The missing values of one column. Their coordinates are standardised.

    Attributes
    ----------
    rows
        The subjects that lack it.
    logged
        Whether it is the logarithm that is standardised.
    start
        Plausible coordinates.
    scores
        Those of an "empirical" column, whose coordinates are normal scores.
    """

    column: str
    rows: Ints
    logged: bool
    location: float
    scale: float
    start: Floats
    scores: Scores | None = None

    @classmethod
    def of(cls, regression: Regression, table: Table) -> "Latent":
        """Return the missing values of a regression's outcome."""
        name, logged = regression.response.column, regression.family.support == "positive"
        values, gaps = table[name], is_missing(table[name])
        rows, start = np.flatnonzero(gaps), np.zeros(gaps.sum())
        if (scores := regression.response.scores) is not None:
            scale = 1 / scores.spacing
            return cls(name, rows, False, -scores.origin * scale, scale, start, scores)
        seen = np.log(values[~gaps]) if logged else values[~gaps]
        return cls(name, rows, logged, float(seen.mean()), float(seen.std()), start)

    def __len__(self) -> int:
        return len(self.rows)

    def to_outcome(self, coordinates: Any) -> Any:
        """Convert coordinates to what the kernel of the column's own model reads."""
        linear = coordinates * self.scale + self.location
        return np.exp(linear) if self.logged else linear

    def log_jacobian(self, coordinates: Any) -> Any:
        """Return the logarithm of the derivative of `to_outcome`."""
        constant = float(np.log(self.scale))
        return coordinates * self.scale + (self.location + constant) if self.logged else constant

    def to_user(self, coordinates: Any) -> Any:
        """Convert coordinates to values of the column."""
        scores = self.scores
        return self.to_outcome(coordinates) if scores is None else scores.value_at(coordinates)

    def from_user(self, values: Floats) -> Floats:
        """Undo `to_user`. Of the scores that give a value, this is the lowest."""
        if self.scores is not None:
            return self.scores.edges[self.scores.places(values)]
        return ((np.log(values) if self.logged else values) - self.location) / self.scale

    def along_scores(self) -> Floats:
        """Return the values at which `smoothed` needs a function of an "empirical" column."""
        return self.to_user(_FINE)


@cache
def _smoother() -> Floats:
    weights = np.exp(-0.5 * ((_FINE[:, None] - GRID) / (_BLUR + _MORE_IN_TAILS * GRID**2)) ** 2)
    return weights / weights.sum(axis=0)


def smoothed(columns: Floats) -> Floats:
    """Turn functions (columns, `Latent.along_scores`) into tables for a tape."""
    return columns @ _smoother()
