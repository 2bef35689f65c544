"""Special functions for the kernels, in forms that do not cancel or overflow."""

import math

import numpy as np

from bayescens.core.families.kernels.base import helper
from bayescens.core.families.kernels.elementary import exp_of_negative, log1p_share

HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)
TABULATED = 1024
LOG_FACTORIALS = np.array([math.lgamma(k + 1) for k in range(TABULATED)])

# From here on the asymptotic series below are exact to double precision.
ASYMPTOTIC = 24.0


@helper
def log_factorial(count: float) -> float:
    """Return log(count!) for a whole number."""
    return LOG_FACTORIALS[int(count)] if 0 <= count < TABULATED else math.lgamma(count + 1)


@helper
def odds_and_shares(x: float) -> tuple[float, float, float]:
    """Return exp(-|x|), expit(x) and expit(-x)."""
    small = exp_of_negative(-abs(x))
    large = 1 / (1 + small)
    return small, large * (small if x < 0 else 1.0), large * (small if x > 0 else 1.0)


@helper
def logistic(x: float) -> tuple[float, float, float]:
    """Return log(1 + exp(x)), expit(x) and expit(-x)."""
    small, p, q = odds_and_shares(x)
    return (x if x > 0 else 0.0) + log1p_share(small), p, q


@helper
def stirling_rest(x: float) -> tuple[float, float, float]:
    """Return lgamma(x) less Stirling's formula, with two derivatives, for x >= ASYMPTOTIC."""
    u = 1 / (x * x)
    return (
        (1 / 12 - u * (1 / 360 - u * (1 / 1260 - u * (1 / 1680 - u / 1188)))) / x,
        -u * (1 / 12 - u * (1 / 120 - u * (1 / 252 - u * (1 / 240 - u / 132)))),
        u * (1 / 6 - u * (1 / 30 - u * (1 / 42 - u * (1 / 30 - u * 5 / 66)))) / x,
    )


@helper
def gamma_constant(shape: float) -> tuple[float, float, float]:
    """Return shape log(shape) - shape - lgamma(shape), with two derivatives in the shape."""
    if shape >= ASYMPTOTIC:
        rest, rest1, rest2 = stirling_rest(shape)
        value = 0.5 * math.log(shape) - HALF_LOG_TWO_PI - rest
        return value, 0.5 / shape - rest1, -0.5 / shape**2 - rest2
    x, digamma, trigamma = shape, 0.0, 0.0
    while x < ASYMPTOTIC:
        digamma -= 1 / x
        trigamma += 1 / (x * x)
        x += 1
    _, rest1, rest2 = stirling_rest(x)
    digamma += math.log(x) - 0.5 / x + rest1
    trigamma += 1 / x + 0.5 / (x * x) + rest2
    log_shape = math.log(shape)
    return shape * (log_shape - 1) - math.lgamma(shape), log_shape - digamma, 1 / shape - trigamma


@helper
def mills_ratio(z: float) -> float:
    """Return the standard normal's upper tail over its density, for z >= 0."""
    if z < 10:
        return 0.5 * math.erfc(z / math.sqrt(2)) * math.exp(0.5 * z * z + HALF_LOG_TWO_PI)
    fraction = z
    for k in range(14, 0, -1):
        fraction = z + k / fraction
    return 1 / fraction


@helper
def log_shortfall(excess: float, ratio: float) -> float:
    """Return excess - log(ratio), where ratio = 1 + excess and each is given to full precision."""
    if not abs(excess) < 0.2:
        return excess - math.log(ratio)
    v = excess / (2 + excess)  # log(ratio) is 2 atanh(v)
    w = v * v
    far = 1 / 11 + w * (1 / 13 + w * (1 / 15 + w / 17))
    return v * (excess - 2 * w * (1 / 3 + w * (1 / 5 + w * (1 / 7 + w * (1 / 9 + w * far)))))


@helper
def log_rising(size: float, count: float) -> tuple[float, float, float]:
    """Return the sum of log(1 + k/size) over k < count, and two derivatives in log(size).

    This is lgamma(size + count) - lgamma(size) - count log(size), which would lose all its digits
    at the large sizes that a nearly Poisson fit reaches.
    """
    value = first = second = 0.0
    product, k = 1.0, 0.0
    while k < count and k < ASYMPTOTIC:
        share = k / (size + k)
        product *= 1 + k / size
        if product > 1e100:
            value += math.log(product)
            product = 1.0
        first -= share
        second += share * (1 - share)
        k += 1
    value += math.log(product)
    if k < count:
        low, high, rest = size + k, size + count, count - k
        growth = math.log1p(rest / low)
        low0, low1, low2 = stirling_rest(low)
        high0, high1, high2 = stirling_rest(high)
        value += (high - 0.5) * growth - rest + rest * math.log1p(k / size) + high0 - low0
        digamma = growth + 0.5 * rest / (low * high) + high1 - low1
        trigamma = -rest / (low * high) * (1 + 0.5 / low + 0.5 / high) + high2 - low2
        first += size * digamma - rest
        second += size * (digamma + size * trigamma)
    return value, first, second
