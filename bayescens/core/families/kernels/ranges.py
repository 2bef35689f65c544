"""The probability of an exact or a censored count, from a family's pmf and upper tail.

``pmf`` and ``tail`` are compiled functions of (y, a, b), and ``between`` of (first, last, a, b),
which is the family's `add_up`. All return a jet.
"""

import math
from typing import Any

from bayescens.core.families.kernels.base import CENSORED, OTHER_END, OUTCOME, Pointer, inlined
from bayescens.core.families.kernels.jets import Jet, combine


@inlined
def probability(pmf: Any, tail: Any, between: Any, data: Pointer, a: float, b: float) -> Jet:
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
                result = between(high, low, a, b)
    return result
