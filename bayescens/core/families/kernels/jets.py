"""A log probability with its derivatives in up to two predictors a and b, and zero inflation.

A jet is the tuple (value, by a, by b, by a twice, by a and b, by b twice).
"""

import math
from typing import TypeAlias

from bayescens.core.families.kernels.base import CENSORED, OTHER_END, OUTCOME, Pointer, helper
from bayescens.core.families.kernels.elementary import log1p_share
from bayescens.core.families.kernels.special import odds_and_shares

Jet: TypeAlias = tuple[float, float, float, float, float, float]

CERTAIN = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
IMPOSSIBLE = (-math.inf, 0.0, 0.0, 0.0, 0.0, 0.0)


@helper
def combine(large: Jet, small: Jet, sign: float) -> Jet:
    """Return the jet of one probability plus (``sign`` 1) or less (-1) a smaller one."""
    if small[0] == -math.inf:
        return large
    ratio = sign * math.exp(small[0] - large[0])
    share = ratio / (1 + ratio)
    mixing, a, b = share * (1 - share), small[1] - large[1], small[2] - large[2]
    return (
        large[0] + math.log1p(ratio),
        large[1] + share * a,
        large[2] + share * b,
        large[3] + share * (small[3] - large[3]) + mixing * a * a,
        large[4] + share * (small[4] - large[4]) + mixing * a * b,
        large[5] + share * (small[5] - large[5]) + mixing * b * b,
    )


@helper
def write(jet: Jet, out: Pointer, k: int) -> None:
    """Store a jet as a kernel's output."""
    if k == 1:
        out[0], out[1], out[2] = jet[0], jet[1], jet[3]
    else:
        out[0], out[1], out[2], out[3], out[4], out[5] = jet


@helper
def write_inflated(jet: Jet, data: Pointer, log_odds: float, out: Pointer, k: int) -> None:
    """Mix in a structural zero. The output's predictors are a, ``log_odds``, and b if k is 3."""
    value, a, b, aa, ab, bb = jet
    prior, inflated, at_risk = odds_and_shares(log_odds)
    posterior, structural, sampled = 0.0, 0.0, 1.0
    if data[OUTCOME] == 0 or (data[CENSORED] != 0 and data[OTHER_END] == 0):
        posterior, structural, sampled = odds_and_shares(log_odds - value)
        value = log_odds if log_odds > value else value
    # One logarithm serves for log(1 + posterior) - log(1 + prior).
    gap = abs(posterior - prior) / (1 + (posterior if posterior < prior else prior))
    value -= log_odds if log_odds > 0 else 0.0
    value += math.copysign(log1p_share(gap), posterior - prior)
    mixing = structural * sampled
    out[0], out[1], out[2] = value, sampled * a, structural - inflated
    out[1 + k], out[2 + k] = sampled * aa + mixing * a * a, -mixing * a
    out[1 + 2 * k] = mixing - inflated * at_risk
    if k == 3:
        out[3], out[6] = sampled * b, sampled * ab + mixing * a * b
        out[8], out[9] = -mixing * b, sampled * bb + mixing * b * b
