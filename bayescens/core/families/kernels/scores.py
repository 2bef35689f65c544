"""The kernel of the family "empirical": a score t, of which h(t) - eta[0] is standard normal.

The slope of h is piecewise linear between t = 0, 1, ..., and constant beyond. Its height is
exp(eta[1]) at 0, and exp(eta[1] + eta[2]), exp(eta[1] + eta[3]), ... at the others. h is zero
half-way. A censored score lies in a range.
"""

import math
from functools import partial
from typing import Any

from bayescens.core.families.kernels.base import (
    BY_OUTCOME,
    CENSORED,
    ETA,
    OTHER_END,
    OUTCOME,
    PREPARE,
    Kernel,
    Pointer,
    helper,
)
from bayescens.core.families.kernels.elementary import exp, log
from bayescens.core.families.kernels.pointers import BLOCK
from bayescens.core.families.kernels.special import HALF_LOG_TWO_PI, mills_ratio


@helper
def _under_hat(s: float) -> float:
    s = min(max(s, -1.0), 1.0)
    return 0.5 + s * (1 - abs(s) / 2)


@helper
def _ramp(t: float, knot: int, last: int) -> float:
    """Return what a height of 1 at this knot adds to h(t)."""
    inside = min(max(t, 0.0), last)
    beyond = t - inside if knot == (0 if t < 0 else last) else 0.0
    return _under_hat(inside - knot) - _under_hat(last / 2 - knot) + beyond


@helper
def _log_between(low: float, high: float) -> float:
    """Return the log probability that a standard normal lies between the two."""
    low, high = (-high, -low) if low + high > 0 else (low, high)
    if high > -25:
        return log((math.erfc(-high / math.sqrt(2)) - math.erfc(-low / math.sqrt(2))) / 2)
    rest = mills_ratio(-high) - mills_ratio(-low) * math.exp((high - low) * (high + low) / 2)
    return math.log(rest) - high * high / 2 - HALF_LOG_TWO_PI


@helper
def _exact(row: Any, r: int, k: int, order: int) -> None:
    t, out, last = row[OUTCOME * BLOCK + r], (ETA + k + 1) * BLOCK + r, k - 2
    inside, z, slope, bend = min(max(t, 0.0), last), -row[ETA * BLOCK + r], 0.0, 0.0
    for j in range(1, k):
        height, distance = row[(ETA + j) * BLOCK + r], inside - (j - 1)
        z += height * _ramp(t, j - 1, last)
        slope += height * max(1 - abs(distance), 0.0)
        if 0 <= t < last and -1 <= distance < 1:
            bend += height if distance < 0 else -height
    row[out] = log(slope) - z * z / 2 - HALF_LOG_TWO_PI
    if order > 0:
        row[out + BY_OUTCOME * BLOCK], row[out + BLOCK] = bend / slope - z * slope, z
        for j in range(1, k):
            own = max(1 - abs(inside - (j - 1)), 0.0) / slope - z * _ramp(t, j - 1, last)
            row[out + (1 + j) * BLOCK] = own * row[(ETA + j) * BLOCK + r]
    for line in range(1 + k, 1 + k + k * (k + 1) // 2 * (order > 1)):
        row[out + line * BLOCK] = math.nan  # only the sampler has exact scores


@helper
def _ranged(row: Any, r: int, k: int, order: int) -> None:
    """The derivatives of the range's two ends borrow the lines of the gradient and of eta."""
    eta, out, last = ETA * BLOCK + r, (ETA + k + 1) * BLOCK + r, k - 2
    low = high = -row[eta]
    row[out + BLOCK] = row[eta] = -1.0
    for j in range(1, k):
        height = row[eta + j * BLOCK]
        row[out + (1 + j) * BLOCK] = below = height * _ramp(row[OUTCOME * BLOCK + r], j - 1, last)
        row[eta + j * BLOCK] = above = height * _ramp(row[OTHER_END * BLOCK + r], j - 1, last)
        low, high = low + below, high + above
    row[out] = value = _log_between(low, high)
    if order == 0:
        return
    row[out + BY_OUTCOME * BLOCK], line = 0.0, out + (1 + k) * BLOCK
    at_low = exp(-low * low / 2 - HALF_LOG_TWO_PI - value)
    at_high = exp(-high * high / 2 - HALF_LOG_TWO_PI - value)
    for i in range(k):
        below, above = at_low * row[out + (1 + i) * BLOCK], at_high * row[eta + i * BLOCK]
        for j in range(i, k if order > 1 else 0):
            a, b = row[out + (1 + j) * BLOCK], row[eta + j * BLOCK]
            own = (0 < i == j) - (at_high * b - at_low * a)
            row[line] = low * below * a - high * above * b + (above - below) * own
            line += BLOCK
        row[out + (1 + i) * BLOCK] = above - below


@helper
def _share_steepness(row: Any, r: int, k: int, order: int) -> None:
    """Turn derivatives in each log height into those in eta, of which eta[1] moves them all."""
    out = (ETA + k + 1) * BLOCK + r
    for j in range(2, k):
        row[out + 2 * BLOCK] += row[out + (1 + j) * BLOCK]
    if order < 2:
        return
    top, second = out + (1 + k) * BLOCK, out + 2 * k * BLOCK  # rows 0 and 1 of the Hessian
    for j in range(2, k):
        row[top + BLOCK] += row[top + j * BLOCK]
        row[second + BLOCK] += row[second + j * BLOCK]
    line = second + k * BLOCK
    for i in range(2, k):
        for j in range(i, k):
            row[second + j * BLOCK] += row[line]
            if j > i:
                row[second + i * BLOCK] += row[line]
            line += BLOCK
    for j in range(2, k):
        row[second + BLOCK] += row[second + j * BLOCK]


@partial(Kernel, None)
def scored(block: Pointer, rows: int, k: int, order: int) -> None:
    """The number of heights varies, so it loops over a block by itself."""
    if order == PREPARE:
        return
    for j in range(k - 1, 0, -1):
        for r in range(rows):
            shared = block[(ETA + 1) * BLOCK + r] if j > 1 else 0.0
            block[(ETA + j) * BLOCK + r] = exp(block[(ETA + j) * BLOCK + r] + shared)
    for r in range(rows):
        if block[CENSORED * BLOCK + r] == 1:
            _ranged(block, r, k, order)
        else:
            _exact(block, r, k, order)
        if order > 0:
            _share_steepness(block, r, k, order)
