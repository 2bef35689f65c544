"""From a forecast to its calibration, its coverage and its shape."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from bayescens.core.design.design import Design
from bayescens.core.plan.submodel import SELECTION
from bayescens.core.results.checking.forecast import Forecast
from bayescens.core.support.arrays import Floats, Ints
from bayescens.core.tables.table import is_categorical, is_missing

PREDICTION = "the prediction"
# A misfit is plain if it is this large, and if chance would hardly give it.
_PLAIN_ERROR, _PLAIN_SHAPE = 0.25, 0.08
_CHANCE, _KOLMOGOROV = 1e-4, 1.7
_MOST_GROUPS, _ROWS_A_GROUP, _MOST_LEVELS = 10, 15, 30
_GRID = np.linspace(0, 1, 41)


class Groups(NamedTuple):
    """Rows that are alike in one column: each row's group, and the column or its labels."""

    name: str
    number: Ints
    values: Floats
    labels: list[Any] | None = None


@dataclass(frozen=True)
class Trend:
    """The known values against their predictions, in groups along one column.

    Attributes
    ----------
    level
        The level whose share is compared, if the values are levels.
    means
        By group: its ``place``, the mean ``known`` and ``predicted``, and the ``se`` between them.
    size
        The root mean square of the differences, less what chance gives, in predictive SDs.
    p
        The chance of differences as large, under a right model.
    """

    along: str
    labels: list[Any] | None
    level: Any
    means: dict[str, Floats]
    size: float
    p: float


@dataclass(frozen=True)
class Spread:
    """The known values against their whole predictive distributions.

    Attributes
    ----------
    ranks
        The share of known values below each of evenly spaced quantiles of their predictions.
    distance
        The largest share of the values that the predictions put on the wrong side of some point:
        of a quantile, or of a value.
    outside
        The share of the predictions that lies beyond all known values.
    """

    ranks: Floats
    distance: float
    outside: float

    def coverage(self, nominal: Any) -> Any:
        """Return the share of known values within central intervals of this probability."""
        low, high = (np.interp((1 + sign * nominal) / 2, _GRID, self.ranks) for sign in (-1, 1))
        return high - low


@dataclass(frozen=True)
class Assessment:
    """All that was measured of one forecast.

    Attributes
    ----------
    calibration, worst, beside
        The trend along the prediction; the worst of all; and the worst along a column.
    error, shape
        Each misfit as a multiple of the least that is plain; 0 if it is not plain.
    """

    forecast: Forecast
    explained: float
    calibration: Trend
    worst: Trend
    beside: Trend | None
    spread: Spread | None
    error: float
    shape: float


def assess(forecast: Forecast, design: Design) -> Assessment:
    """Measure a forecast against its known values."""
    weights = forecast.weights / forecast.weights.mean()
    columns, units = list(_columns(forecast, design)), _units(forecast, design)
    own, trends, unexplained, total, dependence = [], [], 0.0, 0.0, 1.0
    for level, known, candidates in _targets(forecast):
        predicted = (forecast.chances * candidates).sum(axis=0)
        variances = (forecast.chances * (candidates - predicted) ** 2).sum(axis=0)
        errors = weights * (known - predicted)
        if units is not None and errors.any():
            shared = (np.bincount(units, errors) ** 2).sum() / (errors @ errors)
            dependence = max(dependence, float(shared))
        compared = level, known, predicted, variances, weights, dependence
        own.append(_trend(_grouped(PREDICTION, predicted), *compared))
        trends += [_trend(groups, *compared) for groups in columns]
        unexplained += errors @ (known - predicted)
        total += weights @ (known - np.average(known, weights=weights)) ** 2

    def badness(trend: Trend) -> tuple[bool, float]:
        return trend.p * (len(own) + len(trends)) < _CHANCE, trend.size

    calibration, beside = max(own, key=badness), max(trends, key=badness, default=None)
    # A column says more about the remedy than the prediction does.
    is_column = beside and badness(beside) >= (badness(calibration)[0], 0.8 * calibration.size)
    worst = beside if beside and is_column else calibration
    error = badness(worst)[0] * worst.size / _PLAIN_ERROR
    spread, shape = None if forecast.levels else _spread(forecast, weights), 0.0
    size = len(weights) ** 2 / (weights @ weights) / dependence
    if spread is not None and spread.distance * np.sqrt(size) > _KOLMOGOROV:
        shape = spread.distance / _PLAIN_SHAPE
    explained = float(1 - unexplained / total) if total > 0 else np.nan
    plain = (float(x) if x >= 1 else 0.0 for x in (error, shape))
    return Assessment(forecast, explained, calibration, worst, beside, spread, *plain)


def _targets(forecast: Forecast) -> Iterator[tuple[Any, Floats, Floats]]:
    """Yield the values and their candidates; of levels, each one's indicator."""
    if forecast.levels is None:
        yield None, forecast.known, forecast.candidates
        return
    for code, level in list(enumerate(forecast.levels))[len(forecast.levels) == 2 :]:
        yield level, 1.0 * (forecast.known == code), 1.0 * (forecast.candidates == code)


def _units(forecast: Forecast, design: Design) -> Ints | None:
    """Return each row's cluster or group, within which errors may go together."""
    name = design.specification.cluster or next(iter(design.groups), None)
    return None if forecast.rows is None or not name else forecast.rows.labels(name).codes + 1


def _columns(forecast: Forecast, design: Design) -> Iterator[Groups]:
    """Group the rows by each column of the analysis on which the errors should not depend."""
    if forecast.rows is None:
        return
    spec, submodel = design.specification, forecast.submodel
    names = [*design.covariates, *design.auxiliary, design.response.column]
    for name in dict.fromkeys([*names, *filter(None, [spec.suspected])]):
        column = forecast.rows[name]
        is_own = name == submodel.variable and submodel.role != SELECTION
        if is_own or is_missing(column).any():
            continue
        if not is_categorical(column):
            yield _grouped(name, column)
        elif len(column.categories) <= _MOST_LEVELS:
            codes = column.codes.astype(np.int64)
            yield Groups(name, codes, 1.0 * codes, list(column.categories))


def _grouped(name: str, values: Floats) -> Groups:
    count = int(np.clip(len(values) // _ROWS_A_GROUP, 2, _MOST_GROUPS))
    ordered = np.sort(values)
    # Each edge ends a group, so that a heap at the lowest value is one of its own.
    edges = np.unique(ordered[len(values) * np.arange(1, count) // count])
    edges = edges if edges[0] < ordered[-1] else ordered[:1]
    return Groups(name, np.searchsorted(edges, values), values)


def _trend(
    groups: Groups,
    level: Any,
    known: Floats,
    predicted: Floats,
    variances: Floats,
    weights: Floats,
    dependence: float,
) -> Trend:
    sizes = np.bincount(groups.number, weights)
    filled, errors = sizes > 0, known - predicted

    def totals(values: Floats) -> Floats:
        return np.bincount(groups.number, weights * values)[filled].astype(float)

    sizes, sums = sizes[filled], totals(errors)
    centred = errors - (sums / sizes)[np.cumsum(filled)[groups.number] - 1]
    # A model that is too sure must not look biased for that; nor may one rare event decide.
    noise = np.maximum(totals(weights * variances), totals(weights * centred**2))
    noise = dependence * (noise + (level is not None)) + 1e-300
    statistic, count = float((sums**2 / noise).sum()), len(sizes)
    scale = max(weights @ variances, weights @ centred**2, 1e-300)
    size = np.sqrt(max(((sums**2 - noise) / sizes).sum(), 0) / scale)
    means = {"place": groups.values, "known": known, "predicted": predicted}
    means = {name: totals(values) / sizes for name, values in means.items()}
    means["se"] = np.sqrt(noise) / sizes
    return Trend(groups.name, groups.labels, level, means, float(size), chdtrc(count, statistic))


def _spread(forecast: Forecast, weights: Floats) -> Spread:
    """Take each candidate as the nearest known value, so that rounding is no misfit."""
    values = np.unique(forecast.known)
    steps = np.diff(values) if len(values) > 1 else np.ones(1)
    edges = np.r_[values[0] - steps[0] / 2, values + np.r_[steps, steps[-1]][: len(values)] / 2]
    own, cells = (np.searchsorted(edges, x) for x in (forecast.known, forecast.candidates))
    weights, chances = weights / weights.sum(), forecast.chances
    below, level = ((chances * rows).sum(axis=0) for rows in (cells < own, cells == own))
    # A tied value is spread evenly over its ranks (Czado, Gneiting and Held 2009).
    ranks = np.clip((_GRID[:, None] - below) / np.maximum(level, 1e-12), 0, 1) @ weights
    predicted = np.bincount(cells.ravel(), (chances * weights).ravel(), len(edges) + 1)
    misplaced = np.cumsum(predicted - np.bincount(own, weights, len(predicted)))
    distance = max(np.abs(ranks - _GRID).max(), np.abs(misplaced).max())
    return Spread(ranks, float(distance), float(predicted[0] + predicted[-1]))
