"""Consul's generalised Poisson, with mean mu and variance phi mu.

With u = y + (mu - y) / sqrt(phi), f(y) = mu u^(y - 1) exp(-u) / (sqrt(phi) y!). For phi < 1 the
support ends where u reaches 0, and the terms are divided by their sum so that they add up to one.
"""

import math
from typing import Any

import numpy as np

from bayescens.core.families.kernels.base import Kernel, Pointer, helper, jit, large_helper
from bayescens.core.families.kernels.jets import CERTAIN, IMPOSSIBLE, Jet, combine
from bayescens.core.families.kernels.ranges import probability
from bayescens.core.families.kernels.special import (
    ASYMPTOTIC,
    HALF_LOG_TWO_PI,
    log_factorial,
    log_shortfall,
    stirling_rest,
)
from bayescens.core.families.kernels.sums import LONGEST_RECURRENCE, SMALL_TAIL, add_up
from bayescens.core.support.arrays import Floats, chunks

# Beyond this variance the support ends over 10 SDs out, and the terms sum to one within rounding.
_WIDE = 100.0
# Beyond this, neighbouring counts are hardly distinct numbers.
_HUGE_MEAN = 1e15
# Beyond this mean, a search for a quantile is quicker than adding up the terms below it.
_LONGEST_WALK = 200.0


@helper
def _term(y: float, log_mu: float, log_phi: float) -> Jet:
    mu, shrink = math.exp(log_mu), math.exp(-0.5 * log_phi)
    gap, by_mu = shrink * (mu - y), shrink * mu
    u, by_phi = y + gap, -0.5 * gap
    if y == 0:
        return -u, -by_mu, -by_phi, -by_mu, 0.5 * by_mu, 0.5 * by_phi
    value, slope, bend = log_mu - 0.5 * log_phi, -1.0, 0.0
    if y > 1:
        if not u > 0:
            return IMPOSSIBLE
        slope, bend = -(gap + 1) / u, -(y - 1) / (u * u)
    if y >= ASYMPTOTIC:  # as a deviance, in which nothing cancels
        value -= y * log_shortfall(gap / y, u / y) + stirling_rest(y)[0]
        value -= math.log(u * math.sqrt(y)) + HALF_LOG_TWO_PI
    else:
        value += ((y - 1) * math.log(u) if y > 1 else 0.0) - u - log_factorial(y)
    return (
        value,
        1 + slope * by_mu,
        slope * by_phi - 0.5,
        (bend * by_mu + slope) * by_mu,
        (bend * by_phi - 0.5 * slope) * by_mu,
        (bend * by_phi - 0.5 * slope) * by_phi,
    )


@large_helper
def _sum(first: float, last: float, log_mu: float, log_phi: float) -> Jet:
    return add_up(_term, first, last, log_mu, log_phi)


@helper
def _is_cut_short(log_mu: float, log_phi: float) -> bool:
    return log_phi < 0 and log_mu + log_phi < math.log(_WIDE) and log_mu < math.log(_HUGE_MEAN)


@helper
def _total(log_mu: float, log_phi: float) -> Jet:
    if not _is_cut_short(log_mu, log_phi):
        return CERTAIN
    middle = np.floor(math.exp(log_mu))
    below, above = _sum(middle, 0.0, log_mu, log_phi), _sum(middle + 1, math.inf, log_mu, log_phi)
    return combine(below, above, 1.0) if below[0] > above[0] else combine(above, below, 1.0)


@large_helper
def _tail(y: float, log_mu: float, log_phi: float) -> Jet:
    if y <= 0:
        return _total(log_mu, log_phi)
    # Below a small count there are few terms, so that side serves above the mean too.
    if y <= math.exp(log_mu) + 3 * math.exp(0.5 * (log_mu + log_phi)) * (y < 2 * ASYMPTOTIC):
        total = _total(log_mu, log_phi)
        rest = combine(total, _sum(y - 1, 0.0, log_mu, log_phi), -1.0)
        if rest[0] - total[0] > math.log(SMALL_TAIL):
            return rest
    return _sum(y, math.inf, log_mu, log_phi)


@Kernel
def genpoisson(data: Pointer, eta: Pointer, out: Pointer, k: int) -> None:
    """Censored generalised Poisson; the predictors are log(mu) and log(phi)."""
    jet, total = probability(_term, _tail, _sum, data, eta[0], eta[1]), _total(eta[0], eta[1])
    for place in range(6):
        out[place] = jet[place] - total[place]


@helper
def _lowest(mu: float, log_phi: float) -> float:
    return max(0.0, np.floor(mu - 12 * math.sqrt(mu * math.exp(log_phi)) - 1))


@jit
def _fill_means(log_mu: Floats, log_phi: Floats, means: Floats) -> None:
    for i in range(len(means)):
        means[i] = mu = math.exp(log_mu[i])
        if _is_cut_short(log_mu[i], log_phi[i]):
            y, mass, moment = _lowest(mu, log_phi[i]), 0.0, 0.0
            while y < mu + 12 * math.sqrt(min(mu, _WIDE)) + 12:
                term = math.exp(_term(y, log_mu[i], log_phi[i])[0])
                mass, moment, y = mass + term, moment + y * term, y + 1
            means[i] = moment / mass


@helper
def _search(level: float, normal: float, log_mu: float, log_phi: float) -> float:
    """Return the first count that leaves at most 1 - ``level`` above it.

    It takes Newton's steps on the log odds against log(count), from a log-normal guess.
    """
    low, high, beyond = 0.0, math.inf, math.log1p(-level)
    total, spread = _total(log_mu, log_phi)[0], math.log1p(math.exp(log_phi - log_mu))
    guess = math.exp(log_mu + normal * math.sqrt(spread) - spread / 2) - 1
    for tries in range(200):
        if tries < 12 and low - 2 < guess < min(high + 1, _HUGE_MEAN):
            y = min(max(np.ceil(guess), low), high - 1)
        else:
            y = np.floor(min(2 * low + 1 + math.exp(log_mu), (low + high) / 2))
        above = _tail(y + 1, log_mu, log_phi)[0] - total
        low, high = (y + 1, high) if above > beyond else (low, y)
        if not low < min(high, _HUGE_MEAN):
            break
        below = math.log(-math.expm1(above))
        slope = (y + 1) * math.exp(_term(y + 1, log_mu, log_phi)[0] - total - above - below)
        step = (math.log(level) - beyond - below + above) / slope
        guess = (y + 1) * math.exp(min(max(step, -3.0), 3.0)) - 1
    return low


@helper
def _walk(level: float, log_mu: float, log_phi: float) -> float:
    """Like `_search`, term by term; or return NaN if that would take longer."""
    mu = math.exp(log_mu)
    if mu > _LONGEST_WALK:
        return math.nan
    left, total, first = level, _total(log_mu, log_phi)[0], _lowest(mu, log_phi)
    for y in range(int(first), int(first + LONGEST_RECURRENCE)):
        term = math.exp(_term(float(y), log_mu, log_phi)[0] - total)
        left -= term
        if not left > 0 or (y > mu and term == 0):
            return y
    return math.nan


@jit
def _fill_quantiles(
    level: Floats, normal: Floats, log_mu: Floats, log_phi: Floats, counts: Floats
) -> None:
    for i in range(len(level)):
        mu, sd = math.exp(log_mu[i]), math.exp(0.5 * (log_mu[i] + log_phi[i]))
        if not mu < _HUGE_MEAN:
            counts[i] = max(0.0, np.rint(mu + sd * normal[i]))
            continue
        counts[i] = _walk(level[i], log_mu[i], log_phi[i])
        if math.isnan(counts[i]):
            counts[i] = _search(level[i], normal[i], log_mu[i], log_phi[i])


def _filled(fill: Any, *arrays: Floats) -> Floats:
    result = np.empty(len(arrays[0]))
    for rows in chunks(len(result)):  # Python hears Ctrl-C only between the calls
        fill(*(array[rows] for array in arrays), result[rows])
    return result


def exact_means(log_mu: Floats, log_phi: Floats) -> Floats:
    """Return the means, which differ a little from mu where the support is cut short."""
    return _filled(_fill_means, log_mu, log_phi)


def quantiles(level: Floats, normal: Floats, log_mu: Floats, log_phi: Floats) -> Floats:
    """Invert the distribution function at ``level``, whose normal quantile is ``normal``."""
    return _filled(_fill_quantiles, level, normal, log_mu, log_phi)
