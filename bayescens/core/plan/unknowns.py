"""The one rule for a missing value that other submodels read.

A discrete one is summed over its possible values. A continuous one is a coordinate on the whole
line: the value itself, or the logarithm of a positive one. An "empirical" column with many values
counts as continuous, and its coordinate is its normal score.
"""

from typing import Any, NamedTuple

import numpy as np

from bayescens.core.numerics.regression import Regression
from bayescens.core.support.arrays import Column, Floats
from bayescens.core.support.errors import DataError
from bayescens.core.tables.table import Table

_MOST_VALUES = 200
# A run of counts is at most this share of the count at which it begins.
_FINENESS = 1 / 8


class Values(NamedTuple):
    """Levels or counts, each of which stands for a run of ``widths`` counts around it."""

    levels: tuple[Any, ...]
    widths: Floats

    def log_weights(self, column: Column) -> Floats | float:
        """Return what each of these values adds to its log probability, for its run."""
        if (self.widths == 1).all():
            return 0.0
        return np.log(np.interp(column, self.levels, self.widths))


def possible_values(regression: Regression, table: Table) -> Values | None:
    """Return what to sum over; None if the variable is continuous."""
    response = regression.response
    if response.levels is not None:
        return Values(response.levels, np.ones(len(response.levels)))
    if (scores := response.scores) is not None:
        values = tuple(scores.values.tolist())
        return None if scores.sampled else Values(values, np.ones(len(values)))
    if not regression.family.discrete:
        return None
    rows = regression.rows(table.take(~table.missing([response.column, *regression.variables])))
    seen = table[response.column][~table.missing([response.column])]
    reach = np.ptp(seen) + 5
    low, high = max(seen.min() - reach, 0), seen.max() + reach
    if regression.family.support != "count":
        high = min(high, float(response.trials or 1))
    # A sum over every third or fifth count is all but exact while a run is within one SD.
    roots, matrix = np.sqrt(rows.data[:, 0]), rows.matrices[0]
    spread = np.std(roots - matrix @ np.linalg.lstsq(matrix, roots)[0])
    edges = [low]
    while edges[-1] <= high:
        widest = min(_FINENESS * edges[-1], 2 * spread * edges[-1] ** 0.5, high + 1 - edges[-1])
        edges.append(edges[-1] + 2 * max((widest - 1) // 2, 0) + 1)
        if len(edges) > _MOST_VALUES:
            raise DataError(
                f"As a {regression.family.name} count, {response.column!r} has too many likely "
                "values to sum over. Give it the family 'empirical'."
            )
    widths = np.diff(edges)
    return Values(tuple((edges[:-1] + (widths - 1) / 2).tolist()), widths)
