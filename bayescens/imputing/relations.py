"""Finding the columns that all but give a column: its copies, its parts, or what it is a band of.

Chained regressions stick when two such columns lack the same row, since each then repeats the
other's last value. So they are tied into a block, and an exact relation is kept as a rule.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from bayescens.core.support.arrays import Floats, Mask
from bayescens.core.tables.table import is_categorical
from bayescens.imputing.variables import Variable

_MOST_ROWS, _MOST_STEPS, _PATIENCE, _SPARE_ROWS = 4000, 40, 3, 5
_CHANCE, _TIGHT, _EXACT = 0.01, 0.1, 1e-11
_FEW_VALUES, _ROWS_A_BAND = 12, 5


class Feature(NamedTuple):
    """A variable as it stands, its logarithm or its square. Levels are indicators."""

    variable: Variable
    logged: bool = False
    squared: bool = False

    def matrix(self, values: Floats) -> Floats:
        """Return its columns, from the variable's values."""
        if is_categorical(self.variable.column):
            return np.where(
                np.isnan(values)[:, None], np.nan, values[:, None] == self.variable.distinct
            )
        if self.squared:
            return (values / np.abs(self.variable.distinct).max())[:, None] ** 2
        if self.logged:
            return np.log(np.where(values > 0, values, np.nan))[:, None]
        return ((values - self.variable.distinct[0]) / np.ptp(self.variable.distinct))[:, None]


@dataclass(frozen=True)
class Relation:
    """A least-squares fit of one feature on a few others, in the rows that have them all."""

    target: Feature
    inputs: list[Feature]
    coefficients: Floats
    span: Floats
    unexplained: float

    @property
    def names(self) -> list[str]:
        """The variables that it reads."""
        return list(dict.fromkeys(feature.variable.name for feature in self.inputs))

    @property
    def is_total(self) -> bool:
        """Whether the target is a sum or a product of the others, and so best computed last."""
        return len(self.inputs) > 1 and bool((self.coefficients[1:] > 0).all())

    def apply(self, values: Mapping[str, Floats], rows: Mask) -> Floats:
        """Compute the target; NaN where the known rows do not settle it."""
        variable = self.target.variable
        matrix = _with_constant([x.matrix(values[x.variable.name][rows]) for x in self.inputs])
        is_settled = np.abs(matrix - matrix @ self.span.T @ self.span).max(axis=1) < 1e-5
        found = np.nan_to_num(matrix) @ self.coefficients
        if is_categorical(variable.column):
            return np.where(is_settled, variable.distinct[found.argmax(axis=1)], np.nan)
        low, width = variable.distinct[0], np.ptp(variable.distinct)
        found = np.exp(found[:, 0]) if self.target.logged else low + width * found[:, 0]
        return np.where(is_settled, _possible(variable, found), np.nan)


@dataclass(frozen=True)
class Bands:
    """A column whose every value stands for one stretch of another's."""

    names: list[str]
    cuts: Floats
    bands: Floats
    unexplained = 0.0
    is_total = True

    def of(self, values: Floats) -> Floats:
        """Return the band of each value."""
        return self.bands[np.searchsorted(self.cuts, values)]

    def apply(self, values: Mapping[str, Floats], rows: Mask) -> Floats:
        """See `Relation.apply`."""
        return self.of(values[self.names[0]][rows])


def is_tight(relation: Relation | Bands | None) -> bool:
    """Whether a chain would hardly move along it."""
    return relation is not None and relation.unexplained <= _TIGHT


def is_exact(relation: Relation | Bands | None) -> bool:
    """Whether it holds in every known row."""
    return relation is not None and relation.unexplained <= _EXACT


def _possible(variable: Variable, values: Floats) -> Floats:
    known = variable.distinct
    nearest = known[np.searchsorted((known[1:] + known[:-1]) / 2, values)]
    is_whole = not (known % 1).any()
    if variable.only_known or (is_whole and len(known) <= _FEW_VALUES):
        return nearest
    values = np.where(np.abs(values - nearest) < 1e-9 * np.ptp(known), nearest, values)
    values = values.round() if is_whole else values
    return np.where(values > 0, values, known[0]) if known[0] >= 0 else values


def _with_constant(blocks: list[Floats]) -> Floats:
    return np.column_stack([np.ones(len(blocks[0])), *blocks])


def _residuals(matrix: Floats, target: Floats) -> tuple[Floats, int]:
    coefficients, _, rank, _ = np.linalg.lstsq(matrix, target, rcond=1e-9)
    return target - matrix @ coefficients, int(rank)


class Screen:
    """Searches the known values, by forward selection."""

    def __init__(self, variables: list[Variable]) -> None:
        self._variables, count = variables, len(variables[0].gaps)
        self._rows = np.sort(np.random.default_rng(0).permutation(count)[:_MOST_ROWS])
        self._features = [feature for variable in variables for feature in _features(variable)]
        self._blocks = [x.matrix(x.variable.values[self._rows]) for x in self._features]
        self._widths = np.array([block.shape[1] for block in self._blocks])
        self._known = [~np.isnan(block[:, 0]) for block in self._blocks]
        stacked = np.ma.masked_invalid(np.hstack(self._blocks))
        self._centred = (stacked - stacked.mean(axis=0)).filled(0.0)

    def explain(self, variable: Variable, allowed: Collection[str]) -> Relation | Bands | None:
        """Return the closest relation to the ``allowed`` variables that chance would not give."""
        offered = np.array([x.variable.name in allowed for x in self._features])
        own = [
            j
            for j, feature in enumerate(self._features)
            if feature.variable is variable and not feature.squared
        ]
        found = [x for j in own if (x := self._selected(j, offered.copy())) is not None]
        best = min(found, key=lambda x: max(x.unexplained, _EXACT), default=None)
        if is_exact(best):
            return best
        others = (x for x in self._variables if x.name in allowed)
        return next(filter(None, (find_bands(variable, other) for other in others)), best)

    def _matrix(self, chosen: list[int], rows: Mask) -> Floats:
        return np.column_stack([np.ones(rows.sum()), *(self._blocks[j][rows] for j in chosen)])

    def _selected(self, own: int, offered: Mask) -> Relation | None:
        target, rows, kept = self._blocks[own], self._known[own], 0
        chosen: list[int] = []
        residuals = self._centred[rows, self._widths[:own].sum() :][:, : self._widths[own]]
        total, tests = float((residuals**2).sum()), max(int(offered.sum()), 1)
        while offered.any() and len(chosen) < min(kept + _PATIENCE, _MOST_STEPS):
            if (residuals**2).sum() <= _EXACT * total:
                break
            columns = self._centred[rows]
            gains = ((columns.T @ residuals) ** 2).sum(axis=1) / ((columns**2).sum(axis=0) + 1e-12)
            gains = np.add.reduceat(gains, np.cumsum(self._widths) - self._widths)
            gains = (
                gains * len(residuals) / (residuals**2).sum() - self._widths
            ) / self._widths**0.5
            offered[best := int(np.where(offered, gains, -np.inf).argmax())] = False
            fewer = rows & self._known[best]
            if fewer.sum() <= _SPARE_ROWS:
                continue
            before, rank = _residuals(self._matrix(chosen, fewer), target[fewer])
            after, larger = _residuals(self._matrix([*chosen, best], fewer), target[fewer])
            if (spare := len(after) - larger) < _SPARE_ROWS or larger == rank:
                continue
            old, new = ((x**2).sum() + 1e-14 * total for x in (before, after))
            chosen.append(best)
            rows, residuals = fewer, after
            f = max(old - new, 0) / (larger - rank) / (new / spare)
            kept = len(chosen) if fdtrc(larger - rank, spare, f) * tests < _CHANCE else kept
        return self._relation(own, chosen[:kept]) if kept else None

    def _relation(self, own: int, chosen: list[int]) -> Relation:
        def fit(inputs: list[int], given: list[int]) -> tuple[Mask, float]:
            rows = np.logical_and.reduce([self._known[j] for j in (own, *given)])
            target = self._blocks[own][rows]
            left, rank = _residuals(self._matrix(inputs, rows), target)
            return rows, float((left**2).sum() / (len(left) - rank) / target.var(axis=0).sum())

        if (least := fit(chosen, chosen)[1]) <= _TIGHT:  # keep only those that make it so
            given = list(chosen)
            for j in given[::-1]:
                rest = [other for other in chosen if other != j]
                if rest and fit(rest, given)[1] <= max(min(1.25 * least, _TIGHT), _EXACT):
                    chosen = rest
        rows, unexplained = fit(chosen, chosen)
        matrix = self._matrix(chosen, rows)
        _, sizes, axes = np.linalg.svd(matrix, full_matrices=False)
        coefficients = np.linalg.lstsq(matrix, self._blocks[own][rows], rcond=1e-9)[0]
        span, inputs = axes[sizes > 1e-9 * sizes[0]], [self._features[j] for j in chosen]
        return Relation(self._features[own], inputs, coefficients, span, unexplained)


def _features(variable: Variable) -> list[Feature]:
    """Logarithms make powers and products linear. Without them, there is at least the square."""
    if is_categorical(variable.column) or len(variable.distinct) <= 2:
        return [Feature(variable)]
    is_positive = bool(variable.distinct[0] > 0)
    return [Feature(variable), Feature(variable, logged=is_positive, squared=not is_positive)]


def find_bands(variable: Variable, other: Variable) -> Bands | None:
    """Return how ``variable`` cuts a number into bands, if it does."""
    count = len(variable.distinct)
    if is_categorical(other.column) or count > _FEW_VALUES or len(other.distinct) <= count:
        return None
    rows = ~(variable.gaps | other.gaps)
    order = np.argsort(other.values[rows])
    numbers, bands = other.values[rows][order], variable.values[rows][order]
    firsts = np.flatnonzero(np.diff(bands)) + 1
    sizes = np.diff(np.r_[0, firsts, len(bands)])
    if len(sizes) != count or len(set(bands)) != count or np.sort(sizes)[-2] < _ROWS_A_BAND:
        return None
    if len(bands) < 4 * _ROWS_A_BAND or (numbers[firsts] == numbers[firsts - 1]).any():
        return None
    return Bands([other.name], (numbers[firsts] + numbers[firsts - 1]) / 2, bands[np.r_[0, firsts]])
