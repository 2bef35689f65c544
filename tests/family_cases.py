"""A case of each family, and its probabilities from its kernel and from mpmath."""

import mpmath
import numpy as np

from bayescens.core.families.kernels.base import kernel_data
from bayescens.core.families.records import FAMILIES

TRIALS = 12
# (family, linear predictors)
CASES = [
    ("poisson", [1.2]),
    ("negbin", [1.2, -0.5]),
    ("negbin", [0.3, 1.0]),
    ("genpoisson", [1.5, 0.9]),
    ("genpoisson", [1.5, -0.7]),
    ("genpoisson", [-0.5, -0.6]),
    ("zip", [1.2, -0.8]),
    ("zinb", [1.2, -0.8, -0.5]),
    ("bernoulli", [0.4]),
    ("binomial", [-0.4]),
    ("betabinomial", [-0.4, -1.0]),
    ("zib", [0.3, -0.8]),
    ("zibb", [0.3, -0.8, -1.0]),
    ("normal", [1.5, 0.3]),
    ("lognormal", [0.5, -0.4]),
    ("gamma", [0.5, -0.8]),
]


def trials_of(name):
    return 1 if name == "bernoulli" else TRIALS


def evaluate(name, eta, y, censored=0, other_end=np.inf):
    y = np.atleast_1d(y)
    data = kernel_data(y, trials_of(name), censored, other_end)
    return FAMILIES[name].kernel(data, np.tile(np.array(eta, float)[:, None], len(y)))


def exact_pmf(name, eta):
    mu, last = mpmath.exp(eta[0]), mpmath.exp(eta[-1])
    base = {
        "poisson": lambda y: mu**y * mpmath.exp(-mu) / mpmath.factorial(y),
        "negbin": lambda y: (
            mpmath.binomial(y + 1 / last - 1, y)
            * (mu * last) ** y
            / (1 + mu * last) ** (y + 1 / last)
        ),
        "genpoisson": lambda y: (
            mu
            / mpmath.sqrt(last)
            / mpmath.factorial(y)
            * (u := y + (mu - y) / mpmath.sqrt(last)) ** (y - 1)
            * mpmath.exp(-u)
        ),
    }[{"zip": "poisson", "zinb": "negbin"}.get(name, name)]
    zero = 1 / (1 + mpmath.exp(-eta[1])) if name.startswith("z") else 0
    return lambda y: zero * (y == 0) + (1 - zero) * base(y)
