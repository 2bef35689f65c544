"""The negative binomial with variance mu + alpha mu^2, and its tail S(y) = P(Y >= y).

Inside, size = 1/alpha, and derivatives for the dispersion are taken in log(size).
"""

import math

from bayescens.core.families.kernels.base import Kernel, Pointer, helper, large_helper
from bayescens.core.families.kernels.jets import CERTAIN, Jet, combine, write, write_inflated
from bayescens.core.families.kernels.ranges import probability
from bayescens.core.families.kernels.special import (
    ASYMPTOTIC,
    gamma_constant,
    log_factorial,
    log_rising,
    log_shortfall,
    stirling_rest,
)
from bayescens.core.families.kernels.sums import LONGEST_RECURRENCE, NEGLIGIBLE, SMALL_TAIL, add_up

# A term of a recurrence here costs about four of the Poisson's.
_LONGEST = LONGEST_RECURRENCE / 4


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
def _below_by_series(
    y: float, mu: float, size: float, first: float, second: float
) -> tuple[float, float, float]:
    """Like `_side` over k < y, by the incomplete beta's series, whose length follows the size."""
    odds, rest = mu / (mu + size), size / (mu + size)
    term, first, k = y / size, first - 1, 0.0
    total = total1 = total2 = 0.0
    while term > NEGLIGIBLE * total:
        total += term
        total1 += term * first
        total2 += term * (second + first * first)
        above, below = size / (y + size + k), size / (size + 1 + k)
        term *= rest * below / above
        first += odds + above - below
        second += above * (1 - above) - below * (1 - below) - odds * rest
        k += 1
    return total, total1, total2


@helper
def _large_count(y: float, mu: float, size: float) -> tuple[float, float, float]:
    """Return log f(y) and two derivatives in log(size), as deviances, in which nothing cancels."""
    both, scale = y + size, 1 / (mu + size)
    gap = (y - mu) * scale
    of_size = log_shortfall(gap, both * scale)
    of_count = log_shortfall(-gap * size / y, both / y * mu * scale)
    rest, rest1, rest2 = stirling_rest(both)
    log_f = rest - stirling_rest(y)[0] - y * of_count - size * of_size
    if size >= ASYMPTOTIC:
        own, own1, own2 = stirling_rest(size)
        share = y / both
        log_f -= own + 0.5 * math.log(2 * math.pi * y * (both / size))
        first = 0.5 * share + size * (rest1 - own1 - of_size)
        second = size * (size * (rest2 - own2)) - 0.5 * share * (2 - share)
    else:
        own, own1, own2 = gamma_constant(size)
        log_f += own - 0.5 * math.log(y * both)
        first = size * (own1 + rest1 - 0.5 / both - of_size)
        second = size * size * (own2 + rest2 + 0.5 / (both * both))
    return log_f, first, first + second + (size * gap) ** 2 / both


@large_helper
def _pmf(y: float, log_mu: float, log_alpha: float) -> Jet:
    mu, size = math.exp(log_mu), math.exp(-log_alpha)
    odds, rest = mu / (mu + size), size / (mu + size)
    by_mean, curvature = (y - mu) * rest, -(size + y) * odds * rest
    if y >= ASYMPTOTIC and mu > 1e-300:
        log_f, by_size, by_size2 = _large_count(y, mu, size)
    else:
        spread = math.log1p(mu / size)
        rising, rising1, rising2 = log_rising(size, y)
        log_f = rising + y * log_mu - log_factorial(y) - (size + y) * spread
        by_size = rising1 - size * spread + (size + y) * odds
        by_size2 = rising2 - size * spread + 2 * size * odds + curvature
    return log_f, by_mean, -by_size, curvature, -by_mean * odds, by_size2


@large_helper
def _between(first: float, last: float, log_mu: float, log_alpha: float) -> Jet:
    return add_up(_pmf, first, last, log_mu, log_alpha)


@helper
def _tail_jet(y: float, f: Jet, value: float, hazard: float, tail1: float, tail2: float) -> Jet:
    """Complete the jet from log S, f/S, and S'/S and S''/S in log(size)."""
    slope = y * hazard
    mixed = slope * (f[2] + tail1)
    return value, slope, -tail1, slope * (f[1] - slope), mixed, tail2 - tail1 * tail1


@large_helper
def _tail(y: float, log_mu: float, log_alpha: float) -> Jet:
    if y <= 0:
        return CERTAIN
    mu, size, f = math.exp(log_mu), math.exp(-log_alpha), _pmf(y, log_mu, log_alpha)
    if y <= mu or f[0] > math.log(SMALL_TAIL) - math.log1p(mu / size):
        if y <= _LONGEST or size <= min(_LONGEST, mu):
            if y <= _LONGEST:
                total, total1, total2 = _side(y, mu, size, -f[2], f[5], False)
            else:
                total, total1, total2 = _below_by_series(y, mu, size, -f[2], f[5])
            mass = math.exp(f[0])
            hazard = mass / (1 - mass * total)
            if 1 - mass * total > SMALL_TAIL:
                value = math.log1p(-mass * total)
                return _tail_jet(y, f, value, hazard, -hazard * total1, -hazard * total2)
        elif y <= mu:
            return combine(CERTAIN, _between(y - 1, 0.0, log_mu, log_alpha), -1.0)
    # The terms fall at least as fast as the next one does, or as the last ones do.
    if max((y + size) / (y + 1), 1.0) * mu / (mu + size) < 1 - 40 / _LONGEST:
        total, total1, total2 = _side(y, mu, size, -f[2], f[5], True)
        return _tail_jet(y, f, f[0] + math.log(total), 1 / total, total1 / total, total2 / total)
    return _between(y, math.inf, log_mu, log_alpha)


@Kernel
def negbin(data: Pointer, eta: Pointer, out: Pointer, k: int) -> None:
    """Censored negative binomial; the predictors are log(mu) and log(alpha)."""
    write(probability(_pmf, _tail, _between, data, eta[0], eta[1]), out, k)


@Kernel
def inflated_negbin(data: Pointer, eta: Pointer, out: Pointer, k: int) -> None:
    """The same, with the log odds of a structural zero between the two predictors."""
    write_inflated(probability(_pmf, _tail, _between, data, eta[0], eta[2]), data, eta[1], out, k)
