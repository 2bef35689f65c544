"""The Poisson probability f(y) and tail S(y) = P(Y >= y), as functions of log(mu)."""

import math

from bayescens.core.kernels.base import Kernel, Pointer, helper, large_helper
from bayescens.core.kernels.jets import CERTAIN, Jet, combine, write, write_inflated
from bayescens.core.kernels.ranges import probability
from bayescens.core.kernels.special import (
    HALF_LOG_TWO_PI,
    TABULATED,
    log_factorial,
    log_shortfall,
    stirling_rest,
)
from bayescens.core.kernels.sums import LONGEST_RECURRENCE, NEGLIGIBLE, add_up


@helper
def log_pmf(y: float, log_mu: float, mu: float) -> float:
    """Return log f(y)."""
    if y == 0:
        return -mu
    if y < TABULATED and y == int(y):
        return y * log_mu - mu - log_factorial(y)
    # The three terms above are each near y log(y) and would cancel.
    log_y = math.log(y)
    excess = (mu - y) / y
    shortfall = log_shortfall(excess, mu / y) if abs(excess) < 0.5 else excess - (log_mu - log_y)
    return -y * shortfall - 0.5 * log_y - HALF_LOG_TWO_PI - stirling_rest(y)[0]


@helper
def log_tail(y: float, log_mu: float, mu: float) -> tuple[float, float]:
    """Return log S(y) and its derivative y f(y) / S(y), for y >= 1.

    Whichever side of y lies away from the mode is summed, relative to f(y). Its terms fall from
    the first, so nothing underflows however far out y lies. They are taken four at a time, which
    saves divisions.
    """
    log_f = log_pmf(y, log_mu, mu)
    if mu < y:
        term, total, k = 1.0, 1.0, y
        while term > NEGLIGIBLE * total:
            a, b, c = k + 2, k + 3, k + 4
            scale = mu / ((k + 1) * a * (b * c))
            total += term * (scale * (a * b * c + mu * (b * c + mu * (c + mu))))
            term *= scale * mu * mu * mu
            k += 4
        return log_f + math.log(total), y / total
    term = total = y / mu
    k, inverse = y - 1, 1 / mu
    while term > NEGLIGIBLE * total:  # a factor of 0 ends the sum at the count 0
        a, b, c, d = k * inverse, (k - 1) * inverse, (k - 2) * inverse, (k - 3) * inverse
        total += term * (a * (1 + b * (1 + c * (1 + d))))
        term *= a * b * (c * d)
        k -= 4
    f = math.exp(log_f)
    return math.log1p(-f * total), y * f / (1 - f * total)


@helper
def _pmf(y: float, log_mu: float, unused: float) -> Jet:
    mu = math.exp(log_mu)
    return log_pmf(y, log_mu, mu), y - mu, 0.0, -mu, 0.0, 0.0


@large_helper
def _between(first: float, last: float, log_mu: float, unused: float) -> Jet:
    return add_up(_pmf, first, last, log_mu, unused)


@helper
def _tail(y: float, log_mu: float, unused: float) -> Jet:
    mu = math.exp(log_mu)
    if y <= 0 or mu == math.inf:
        return CERTAIN
    # The terms fall away within 9 SDs, or geometrically.
    if 81 * mu > LONGEST_RECURRENCE**2 and 40 * y > LONGEST_RECURRENCE * abs(y - mu):
        side = _between(y if mu < y else y - 1, math.inf if mu < y else 0.0, log_mu, unused)
        return side if mu < y else combine(CERTAIN, side, -1.0)
    value, slope = log_tail(y, log_mu, mu)
    return value, slope, 0.0, slope * (y - mu - slope), 0.0, 0.0


@Kernel
def poisson(data: Pointer, eta: Pointer, out: Pointer, k: int) -> None:
    """Censored Poisson; the predictor is log(mu)."""
    write(probability(_pmf, _tail, _between, data, eta[0], 0.0), out, k)


@Kernel
def inflated_poisson(data: Pointer, eta: Pointer, out: Pointer, k: int) -> None:
    """The same, with the log odds of a structural zero as a second predictor."""
    write_inflated(probability(_pmf, _tail, _between, data, eta[0], 0.0), data, eta[1], out, k)
