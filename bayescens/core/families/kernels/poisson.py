"""The Poisson probability f(y) and tail S(y) = P(Y >= y), as functions of log(mu)."""

import math

import numpy as np

from bayescens.core.families.kernels.base import (
    CENSORED,
    CONSTANT,
    OUTCOME,
    Pointer,
    helper,
    large_helper,
)
from bayescens.core.families.kernels.elementary import exp
from bayescens.core.families.kernels.jets import CERTAIN, Jet, write, write_inflated
from bayescens.core.families.kernels.ranges import probability
from bayescens.core.families.kernels.special import (
    HALF_LOG_TWO_PI,
    LOG_FACTORIALS,
    TABULATED,
    log_factorial,
    log_shortfall,
    mills_ratio,
    stirling_rest,
)
from bayescens.core.families.kernels.sums import NEGLIGIBLE, add_up
from bayescens.core.families.kernels.vectorising import vectorised

# Above this count and within this share of it, the sums are long and the expansion is exact.
_LARGE, _NEAR = 1e4, 0.04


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
def _side(y: float, mu: float) -> float:
    """Return the sum of f(k)/f(y) over k >= y if mu < y, or else over k < y.

    Its terms fall from the first, so nothing underflows however far out y lies. They are taken
    four at a time, which saves divisions.
    """
    if mu < y:
        term, total, k = 1.0, 1.0, y
        while term > NEGLIGIBLE * total:
            a, b, c = k + 2, k + 3, k + 4
            scale = mu / ((k + 1) * a * (b * c))
            total += term * (scale * (a * b * c + mu * (b * c + mu * (c + mu))))
            term *= scale * mu * mu * mu
            k += 4
        return total
    term = total = y / mu
    k, inverse = y - 1, 1 / mu
    while term > NEGLIGIBLE * total:  # a factor of 0 ends the sum at the count 0
        a, b, c, d = k * inverse, (k - 1) * inverse, (k - 2) * inverse, (k - 3) * inverse
        total += term * (a * (1 + b * (1 + c * (1 + d))))
        term *= a * b * (c * d)
        k -= 4
    return total


@large_helper
def _long_side(y: float, mu: float) -> float:
    """Like `_side`, by Temme's uniform expansion of the incomplete gamma function."""
    x = math.copysign(math.sqrt(2 * log_shortfall((mu - y) / y, mu / y)), mu - y)
    far = 1 / 864 + x * (1 / 2835 - x * (139 / 777600 - x / 25515))
    first = -1 / 3 + x * (1 / 12 - x * (2 / 135 - x * far))
    second = -1 / 540 - x * (1 / 288 - x * (1 / 378 - x * 77 / 77760))
    series = first + (second + (25 / 6048 - x * 139 / 51840) / y) / y
    normal = math.sqrt(y) * mills_ratio(abs(x) * math.sqrt(y))
    return math.exp(stirling_rest(y)[0]) * (normal - series if mu < y else normal + series)


@helper
def log_tail(y: float, log_mu: float, mu: float) -> tuple[float, float]:
    """Return log S(y) and its derivative y f(y) / S(y), for y >= 1."""
    log_f = log_pmf(y, log_mu, mu)
    is_long = y > _LARGE and abs(y - mu) < _NEAR * y
    total = _long_side(y, mu) if is_long else _side(y, mu)
    if mu < y:
        return log_f + math.log(total), y / total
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
    value, slope = log_tail(y, log_mu, mu)
    return value, slope, 0.0, slope * (y - mu - slope), 0.0, 0.0


@helper
def _constant(data: Pointer) -> float:
    """Return log(y!) for a modest exact count, and otherwise NaN, which calls for care."""
    y = data[OUTCOME]
    is_plain = (data[CENSORED] == 0) & (y >= 0) & (y < TABULATED) & (y == np.floor(y))
    return LOG_FACTORIALS[int(y if is_plain else 0.0)] + (0.0 if is_plain else math.nan)


@helper
def _plain(data: Pointer, log_mu: float) -> Jet:
    y, mu = data[OUTCOME], exp(log_mu)
    return y * log_mu - mu - data[CONSTANT], y - mu, 0.0, -mu, 0.0, 0.0


def _any_poisson(data: Pointer, eta: Pointer, out: Pointer, k: int) -> None:
    write(probability(_pmf, _tail, _between, data, eta[0], 0.0), out, k)


def _any_inflated(data: Pointer, eta: Pointer, out: Pointer, k: int) -> None:
    write_inflated(probability(_pmf, _tail, _between, data, eta[0], 0.0), data, eta[1], out, k)


@vectorised(1, _constant, careful=_any_poisson)
def poisson(data: Pointer, eta: Pointer, out: Pointer, k: int) -> None:
    """Censored Poisson; the predictor is log(mu)."""
    write(_plain(data, eta[0]), out, k)


@vectorised(2, _constant, careful=_any_inflated)
def inflated_poisson(data: Pointer, eta: Pointer, out: Pointer, k: int) -> None:
    """The same, with the log odds of a structural zero as a second predictor."""
    write_inflated(_plain(data, eta[0]), data, eta[1], out, k)
