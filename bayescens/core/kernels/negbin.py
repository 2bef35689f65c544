"""The negative binomial with variance mu + alpha mu^2, and its tail S(y) = P(Y >= y).

Inside, size = 1/alpha, and derivatives for the dispersion are taken in log(size).
"""

import math

from bayescens.core.kernels.base import Kernel, Pointer, helper
from bayescens.core.kernels.jets import CERTAIN, Jet, write, write_inflated
from bayescens.core.kernels.ranges import NEGLIGIBLE, SMALL_TAIL, probability
from bayescens.core.kernels.special import log_factorial, log_rising

# The upper sum needs about 40 (1 + mu/size) terms; it is not tried when that is out of reach.
_LONGEST_SUM = 1e6


@helper
def _side(
    y: float, mu: float, size: float, first: float, second: float, upper: bool
) -> tuple[float, float, float]:
    """Sum f(k)/f(y) over k >= y or over k < y.

    ``first`` and ``second`` are the derivatives of log f(y) in log(size). Also returns the sums
    of f'(k)/f(y) and f''(k)/f(y).
    """
    odds = mu / (mu + size)
    term, k = 1.0, y
    total = total1 = total2 = 0.0
    sign = 1.0 if upper else -1.0
    if upper:
        total, total1, total2 = 1.0, first, second + first * first
    while upper or k > 0:
        at = k if upper else k - 1
        share = at / (at + size)
        ratio = (at + size) / (at + 1) * odds
        term *= ratio if upper else 1 / ratio
        first += sign * (odds - share)
        second += sign * (share * (1 - share) - odds * (1 - odds))
        total += term
        total1 += term * first
        total2 += term * (second + first * first)
        k += sign
        if not term > NEGLIGIBLE * total:
            break
    return total, total1, total2


@helper
def _log_tail(
    y: float, mu: float, size: float, log_f: float, first: float, second: float
) -> tuple[float, float, float, float]:
    """Return log S, f/S, and S'/S and S''/S in log(size)."""
    reachable = 40 * (1 + mu / size) < max(_LONGEST_SUM, 50 * y)
    if y <= mu or log_f > math.log(SMALL_TAIL) - math.log1p(mu / size) or not reachable:
        f = math.exp(log_f)
        total, total1, total2 = _side(y, mu, size, first, second, False)
        tail = 1 - f * total
        if tail > SMALL_TAIL or not reachable:
            return math.log1p(-f * total), f / tail, -f * total1 / tail, -f * total2 / tail
    total, total1, total2 = _side(y, mu, size, first, second, True)
    return log_f + math.log(total), 1 / total, total1 / total, total2 / total


@helper
def _pmf(y: float, log_mu: float, log_alpha: float) -> Jet:
    mu, size = math.exp(log_mu), math.exp(-log_alpha)
    odds, rest = mu / (mu + size), size / (mu + size)
    spread = math.log1p(mu / size)
    rising, rising1, rising2 = log_rising(size, y)
    log_f = rising + y * log_mu - log_factorial(y) - (size + y) * spread
    by_mean, curvature = (y - mu) * rest, -(size + y) * odds * rest
    by_size = rising1 - size * spread + (size + y) * odds
    by_size2 = rising2 - size * spread + 2 * size * odds + curvature
    return log_f, by_mean, -by_size, curvature, -by_mean * odds, by_size2


@helper
def _tail(y: float, log_mu: float, log_alpha: float) -> Jet:
    if y <= 0:
        return CERTAIN
    log_f, by_mean, by_alpha, _, _, by_size2 = _pmf(y, log_mu, log_alpha)
    mu, size = math.exp(log_mu), math.exp(-log_alpha)
    value, hazard, tail1, tail2 = _log_tail(y, mu, size, log_f, -by_alpha, by_size2)
    slope = y * hazard
    mixed = slope * (by_alpha + tail1)
    return value, slope, -tail1, slope * (by_mean - slope), mixed, tail2 - tail1 * tail1


@Kernel
def negbin(data: Pointer, eta: Pointer, out: Pointer, k: int) -> None:
    """Censored negative binomial; the predictors are log(mu) and log(alpha)."""
    write(probability(_pmf, _tail, data, eta[0], eta[1]), out, k)


@Kernel
def inflated_negbin(data: Pointer, eta: Pointer, out: Pointer, k: int) -> None:
    """The same, with the log odds of a structural zero between the two predictors."""
    write_inflated(probability(_pmf, _tail, data, eta[0], eta[2]), data, eta[1], out, k)
