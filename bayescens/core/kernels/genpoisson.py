"""Consul's generalised Poisson, with mean mu and variance phi mu.

With u = y + (mu - y) / sqrt(phi), f(y) = mu u^(y - 1) exp(-u) / (sqrt(phi) y!). For phi < 1 the
support ends where u reaches 0, and the terms are divided by their sum so that they add up to one.
"""

import math

import numpy as np

from bayescens.core.arrays import Floats
from bayescens.core.kernels.base import Kernel, Pointer, helper, jit
from bayescens.core.kernels.jets import CERTAIN, IMPOSSIBLE, Jet, combine
from bayescens.core.kernels.ranges import SMALL_TAIL, add_up, probability
from bayescens.core.kernels.special import log_factorial

# Beyond this mean the terms sum to one, and the distribution is normal, to far within rounding.
_HUGE_MEAN = 1e6


@helper
def _term(y: float, log_mu: float, log_phi: float) -> Jet:
    mu, shrink = math.exp(log_mu), math.exp(-0.5 * log_phi)
    u, by_mu, by_phi = y + shrink * (mu - y), shrink * mu, -0.5 * shrink * (mu - y)
    value, slope, bend = log_mu - 0.5 * log_phi - u - log_factorial(y), -1.0, 0.0
    if y == 0:
        return -u, -by_mu, -by_phi, -by_mu, 0.5 * by_mu, 0.5 * by_phi
    if y > 1:
        if not u > 0:
            return IMPOSSIBLE
        value += (y - 1) * math.log(u)
        slope, bend = (y - 1) / u - 1, -(y - 1) / (u * u)
    return (
        value,
        1 + slope * by_mu,
        slope * by_phi - 0.5,
        (bend * by_mu + slope) * by_mu,
        (bend * by_phi - 0.5 * slope) * by_mu,
        (bend * by_phi - 0.5 * slope) * by_phi,
    )


@helper
def _sum(first: float, last: float, log_mu: float, log_phi: float) -> Jet:
    return add_up(_term, first, last, log_mu, log_phi)


@helper
def _total(log_mu: float, log_phi: float) -> Jet:
    middle = np.floor(math.exp(log_mu))
    if log_phi >= 0 or middle > _HUGE_MEAN:
        return CERTAIN
    below, above = _sum(middle, 0.0, log_mu, log_phi), _sum(middle + 1, math.inf, log_mu, log_phi)
    return combine(below, above, 1.0) if below[0] > above[0] else combine(above, below, 1.0)


@helper
def _tail(y: float, log_mu: float, log_phi: float) -> Jet:
    if y <= 0:
        return _total(log_mu, log_phi)
    if y <= math.exp(log_mu) + 3 * math.exp(0.5 * (log_mu + log_phi)):
        rest = combine(_total(log_mu, log_phi), _sum(y - 1, 0.0, log_mu, log_phi), -1.0)
        if rest[0] > math.log(SMALL_TAIL):
            return rest
    return _sum(y, math.inf, log_mu, log_phi)


@Kernel
def genpoisson(data: Pointer, eta: Pointer, out: Pointer, k: int) -> None:
    """Censored generalised Poisson; the predictors are log(mu) and log(phi)."""
    jet, total = probability(_term, _tail, data, eta[0], eta[1]), _total(eta[0], eta[1])
    for place in range(6):
        out[place] = jet[place] - total[place]


@helper
def _lowest(mu: float, log_phi: float) -> float:
    return max(0.0, np.floor(mu - 12 * math.sqrt(mu * math.exp(log_phi)) - 1))


@jit
def exact_means(log_mu: Floats, log_phi: Floats) -> Floats:
    """Return the means, which differ a little from mu where the support is cut short."""
    means = np.exp(log_mu)
    for i in range(len(means)):
        if log_phi[i] < 0 and means[i] < _HUGE_MEAN:
            y, mass, moment = _lowest(means[i], log_phi[i]), 0.0, 0.0
            while y < means[i] + 12 * math.sqrt(means[i]) + 12:
                term = math.exp(_term(y, log_mu[i], log_phi[i])[0])
                mass, moment, y = mass + term, moment + y * term, y + 1
            means[i] = moment / mass
    return means


@jit
def quantiles(level: Floats, normal: Floats, log_mu: Floats, log_phi: Floats) -> Floats:
    """Invert the distribution function at ``level``, whose normal quantile is ``normal``."""
    counts = np.empty(len(level))
    for i in range(len(level)):
        mu, sd = math.exp(log_mu[i]), math.exp(0.5 * (log_mu[i] + log_phi[i]))
        if not mu < _HUGE_MEAN:
            counts[i] = max(0.0, np.rint(mu + sd * normal[i]))
            continue
        left, y = level[i] * math.exp(_total(log_mu[i], log_phi[i])[0]), _lowest(mu, log_phi[i])
        while True:
            term = math.exp(_term(y, log_mu[i], log_phi[i])[0])
            left -= term
            if not left > 0 or (y > mu and term == 0):
                break
            y += 1
        counts[i] = y
    return counts
