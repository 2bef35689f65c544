"""The sum of a family's probabilities over a range, at a cost that its length does not raise.

Where the terms change slowly, a block of them is summed by the Gauss rule for equally spaced
points. Its nodes lie between the counts, so from ``ASYMPTOTIC`` on a pmf must take fractions.
"""

import math
from typing import Any

import numpy as np

from bayescens.core.families.kernels.base import helper, inlined
from bayescens.core.families.kernels.jets import Jet, combine
from bayescens.core.families.kernels.special import ASYMPTOTIC
from bayescens.core.support.arrays import Floats

NEGLIGIBLE = 1e-17
# Below this, one minus the sum of the other side has lost too many digits.
SMALL_TAIL = 1e-3
# Beyond this many terms, a family's own recurrence is slower than `add_up`.
LONGEST_RECURRENCE = 1000.0

_NODES = 22
_SHORTEST_BLOCK = 32
# In the log probability across a block: what finishes a sum, and the most that the rule can take.
_WANTED_FALL, _MOST_FALL = 44.0, 50.0
# A block spans at most this ratio of counts, since a pmf is not smooth at 0.
_MOST_RATIO = 5.0
_MOST_STEPS = 2000
_LEFT_OVER = 2e-16
# Below this log probability, rounding hides the ratio of two terms, and the first stands for all.
_HOPELESS = -1e14


def _gauss_rules(lengths: Floats) -> tuple[Floats, Floats]:
    """Return the nodes and weights for sums over 1 to each length, as shares of that length."""
    k = np.arange(1, _NODES)
    recurrence = np.zeros((len(lengths), _NODES, _NODES))
    recurrence[:, k, k - 1] = k / 2 * np.sqrt((1 - (k / lengths[:, None]) ** 2) / (4 * k**2 - 1))
    nodes, vectors = np.linalg.eigh(recurrence)
    return nodes + 0.5 + 0.5 / lengths[:, None], vectors[:, 0] ** 2


# The rule of the last length is exact for all greater ones too.
_LENGTHS = np.round(_SHORTEST_BLOCK * 2 ** np.arange(0, 27, 1 / 8))
_PLACES, _WEIGHTS = _gauss_rules(_LENGTHS)


@helper
def _rule(most: float) -> tuple[int, float]:
    """Return the number of the longest rule within ``most`` terms, and its length; or 0 terms."""
    if not most >= _SHORTEST_BLOCK:
        return 0, 0.0
    if most >= _LENGTHS[-1]:
        return len(_LENGTHS) - 1, np.floor(most)
    number = min(int(8 * math.log2(most / _SHORTEST_BLOCK)), len(_LENGTHS) - 1)
    if _LENGTHS[number] > most:
        number -= 1
    return number, _LENGTHS[number]


@helper
def _reach(slope: float, length: float, fall: float) -> float:
    """Return where a parabola with this first slope, and this fall at ``length``, falls enough."""
    bend = max(fall - slope * length, 0.0) / (length * length)
    return 2 * _WANTED_FALL / (slope + math.sqrt(slope * slope + 4 * bend * _WANTED_FALL))


@helper
def _moments(sums: Jet, term: Jet, origin: Jet, weight: float) -> Jet:
    """Add a term to the sums of the probability and its derivatives, all relative to ``origin``."""
    weight *= math.exp(term[0] - origin[0])
    a, b = term[1] - origin[1], term[2] - origin[2]
    return (
        sums[0] + weight,
        sums[1] + weight * a,
        sums[2] + weight * b,
        sums[3] + weight * (term[3] + a * a),
        sums[4] + weight * (term[4] + a * b),
        sums[5] + weight * (term[5] + b * b),
    )


@helper
def _as_jet(sums: Jet, origin: Jet) -> Jet:
    a, b = sums[1] / sums[0], sums[2] / sums[0]
    return (
        origin[0] + math.log(sums[0]),
        origin[1] + a,
        origin[2] + b,
        sums[3] / sums[0] - a * a,
        sums[4] / sums[0] - a * b,
        sums[5] / sums[0] - b * b,
    )


@inlined
def add_up(pmf: Any, first: float, last: float, a: float, b: float) -> Jet:
    """Sum a unimodal pmf from ``first`` towards ``last``, until the terms no longer matter.

    It must start near or beyond the mode, so that no narrow peak hides within a block.
    """
    total = edge = pmf(first, a, b)
    y, step, slope, singles = first, 1.0 if last > first else -1.0, 0.0, 1
    for _ in range(_MOST_STEPS):
        if y == last or not total[0] > _HOPELESS:
            return total
        end, number, length = edge, 0, 0.0
        if singles == 0:
            smooth = y * (_MOST_RATIO - 1) if step > 0 else y - max(y / _MOST_RATIO, ASYMPTOTIC)
            most = min(abs(last - y), smooth, _reach(slope, 1.0, 0.0)) if y >= ASYMPTOTIC else 0.0
            number, length = _rule(most)
            while length:
                end = pmf(y + step * length, a, b)
                fall = abs(edge[0] - end[0])
                if fall <= _MOST_FALL:
                    break
                shorter = _reach(slope, length, fall) if fall < math.inf else length / 4
                number, length = _rule(min(shorter, 0.95 * length))
            singles = 0 if length else _SHORTEST_BLOCK
        if singles:
            end, length, singles = pmf(y + step, a, b), 1.0, singles - 1
            total = combine(total, end, 1.0)
        else:
            sums = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
            for node in range(_NODES):
                term = pmf(y + step * length * _PLACES[number, node], a, b)
                sums = _moments(sums, term, edge, length * _WEIGHTS[number, node])
            total = combine(total, _as_jet(sums, edge), 1.0)
        y, slope, edge = y + step * length, max(edge[0] - end[0], 0.0) / length, end
        # What is left is about a geometric series.
        if math.exp(edge[0] - total[0]) <= _LEFT_OVER * min(slope, 1.0):
            return total
    return (math.nan, math.nan, math.nan, math.nan, math.nan, math.nan)
