"""A family's value at a standard normal quantile, found from its kernel if it has no formula."""

import numpy as np
from scipy.special import log_ndtr, ndtr

from bayescens.core.families.kernels.base import kernel_data
from bayescens.core.families.records import Family
from bayescens.core.support.arrays import Floats, Ints, Mask

# Beyond this count, a search on the tail costs less than adding up probabilities.
_LONGEST_WALK = 32
_LARGEST = 2.0**30


def quantiles(family: Family, normal: Floats, eta: Floats, trials: Floats) -> Floats:
    """Return each row's value, or its level's code, given its predictors ``eta`` (k, rows)."""
    if family.quantile is not None:
        return family.quantile(normal, eta)
    last = {"level": len(eta), "binary": 1}.get(family.support, _LARGEST)
    ends = trials if family.support == "successes" else np.full(len(normal), last)
    values, left, rows = np.zeros(len(normal)), ndtr(normal), np.flatnonzero(ends > 0)
    while len(rows) and not (family.censorable and values[rows[0]] == _LONGEST_WALK):
        data = kernel_data(values[rows], trials[rows])
        left[rows] -= np.exp(family.kernel(data, eta[:, rows], 0).value)
        rows = rows[left[rows] > 0]
        values[rows] += 1
        rows = rows[values[rows] < ends[rows]]
    if len(rows):
        values[rows] = _by_tail(family, log_ndtr(-normal[rows]), eta[:, rows])
    return values


def _by_tail(family: Family, log_tail: Floats, eta: Floats) -> Floats:
    """Return the largest count whose upper tail exceeds this, by doubling and then halving."""

    def is_reached(counts: Floats, rows: Ints) -> Mask:
        return family.kernel(kernel_data(counts, 1, 1), eta[:, rows], 0).value > log_tail[rows]

    low, rows = np.full(len(log_tail), float(_LONGEST_WALK)), np.arange(len(log_tail))
    while len(rows):
        rows = rows[is_reached(2 * low[rows], rows)]
        low[rows] *= 2
        rows = rows[low[rows] < _LARGEST]
    width = low / 2
    while len(rows := np.flatnonzero(width >= 1)):
        low[rows] += width[rows] * is_reached(low[rows] + width[rows], rows)
        width /= 2
    return low
