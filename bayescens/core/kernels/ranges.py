"""The probability of an exact or a censored count, from a family's pmf and upper tail.

``pmf`` and ``tail`` are compiled functions of (y, a, b) that return a jet.
"""

import math
from typing import Any

from bayescens.core.kernels.base import CENSORED, OTHER_END, OUTCOME, Pointer, inlined
from bayescens.core.kernels.jets import Jet, combine

NEGLIGIBLE = 1e-17
# Below this, one minus the lower sum has lost too many digits.
SMALL_TAIL = 1e-3
_LOG_NEGLIGIBLE = math.log(NEGLIGIBLE)
_MOST_TERMS = 1e7


@inlined
def add_up(pmf: Any, first: float, last: float, a: float, b: float) -> Jet:
    """Sum a unimodal pmf from ``first`` towards ``last``, until the terms no longer matter."""
    total, y = pmf(first, a, b), first
    step = 1.0 if last > first else -1.0
    while y != last and total[0] > -math.inf:
        y += step
        term = pmf(y, a, b)
        if not term[0] - total[0] > _LOG_NEGLIGIBLE:
            break
        total = combine(total, term, 1.0)
        if abs(y - first) > _MOST_TERMS:
            total = (math.nan, math.nan, math.nan, math.nan, math.nan, math.nan)
    return total


@inlined
def probability(pmf: Any, tail: Any, data: Pointer, a: float, b: float) -> Jet:
    """Return the jet of one row."""
    if data[CENSORED] == 0:
        result = pmf(data[OUTCOME], a, b)
    else:
        low, high = min(data[OUTCOME], data[OTHER_END]), max(data[OUTCOME], data[OTHER_END])
        result = tail(low, a, b)
        if high < math.inf:
            beyond = tail(high + 1, a, b)
            # The difference of two tails cancels unless the range holds most of the first.
            if beyond[0] - result[0] < -0.7:
                result = combine(result, beyond, -1.0)
            else:
                result = add_up(pmf, high, low, a, b)
    return result
