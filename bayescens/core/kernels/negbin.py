"""The negative binomial with variance mu + alpha mu^2, and its tail S(y) = P(Y >= y).

Inside, size = 1/alpha, and derivatives for the dispersion are taken in log(size).
"""

import math

from bayescens.core.kernels.base import CENSORED, OUTCOME, Kernel, Pointer, jit
from bayescens.core.kernels.poisson import NEGLIGIBLE
from bayescens.core.kernels.special import log_factorial, log_rising

# Below this the complement of the lower sum has lost too many digits.
_SMALL_TAIL = 1e-3
# The upper sum needs about 40 (1 + mu/size) terms; it is not tried when that is out of reach.
_LONGEST_SUM = 1e6


@jit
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


@jit
def _log_tail(
    y: float, mu: float, size: float, log_f: float, first: float, second: float
) -> tuple[float, float, float, float]:
    """Return log S, f/S, and S'/S and S''/S in log(size)."""
    reachable = 40 * (1 + mu / size) < max(_LONGEST_SUM, 50 * y)
    if y <= mu or log_f > math.log(_SMALL_TAIL) - math.log1p(mu / size) or not reachable:
        f = math.exp(log_f)
        total, total1, total2 = _side(y, mu, size, first, second, False)
        tail = 1 - f * total
        if tail > _SMALL_TAIL or not reachable:
            return math.log1p(-f * total), f / tail, -f * total1 / tail, -f * total2 / tail
    total, total1, total2 = _side(y, mu, size, first, second, True)
    return log_f + math.log(total), 1 / total, total1 / total, total2 / total


@Kernel
def negbin(data: Pointer, eta: Pointer, out: Pointer, k: int) -> None:
    """Right-censored negative binomial; the predictors are log(mu) and log(alpha)."""
    y, mu, size = data[OUTCOME], math.exp(eta[0]), math.exp(-eta[1])
    odds, rest = mu / (mu + size), size / (mu + size)
    spread = math.log1p(mu / size)
    rising, rising1, rising2 = log_rising(size, y)
    log_f = rising + y * eta[0] - log_factorial(y) - (size + y) * spread
    by_mean = (y - mu) * rest
    by_size = rising1 - size * spread + (size + y) * odds
    by_size2 = rising2 - size * spread + 2 * size * odds - (size + y) * odds * rest
    if data[CENSORED] == 0:
        out[0], out[1], out[2] = log_f, by_mean, -by_size
        out[3], out[4], out[5] = -(size + y) * odds * rest, -by_mean * odds, by_size2
    elif y <= 0:
        out[0] = out[1] = out[2] = out[3] = out[4] = out[5] = 0.0
    else:
        out[0], hazard, tail1, tail2 = _log_tail(y, mu, size, log_f, by_size, by_size2)
        slope = y * hazard
        out[1], out[2] = slope, -tail1
        out[3], out[4] = slope * (by_mean - slope), -slope * (by_size - tail1)
        out[5] = tail2 - tail1 * tail1
