"""Tables with a known truth, and gaps in several columns."""

import numpy as np
import pandas as pd
from scipy.special import expit

import bayescens as bc

TRUTH = {"Intercept": 1, "x1": 0.5, "x2": 0.5, "z": 0.5, "sigma": 1}
COUNTS_TRUTH = {"Intercept": 0.8, "x": 0.4, "z": -0.3}


def linear(n, seed):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=n)
    x1 = 0.4 * z + rng.normal(size=n)
    x2 = 0.4 * x1 + rng.normal(size=n)
    y = 1 + 0.5 * (x1 + x2 + z) + rng.normal(size=n)
    return pd.DataFrame({"y": y, "x1": x1, "x2": x2, "z": z}), lambda p: rng.random(n) < p


def without(data, **gaps):
    return data.assign(**{name: data[name].mask(rows) for name, rows in gaps.items()})


def normal(data, formula="y ~ x1 + x2 + z", **arguments):
    return bc.Model(formula, data, family="normal", **arguments)


def monotone_by_a_product(n, seed=1):
    """No default selection model is right."""
    data, chance = linear(n, seed)
    both = chance(0.02)
    second = chance(np.where((data.y - 1) * data.x1 > 0.5, 0.7, 0.15))
    return without(data, x1=both, x2=both | second)


def monotone_logistic(n, seed=1):
    data, chance = linear(n, seed)
    first = chance(expit(-2 + 0.5 * data.y))
    return without(data, x1=first, x2=first | chance(expit(-1.5 + 0.6 * data.y - 0.6 * data.x1)))


def outcome_then_covariate(n, seed=1):
    """The covariate has fewer gaps, and yet they depend on the outcome."""
    data, chance = linear(n, seed)
    lost = chance(0.35)
    return without(data, y=lost, x1=chance(np.where(lost, 0.1, expit(0.7 * data.y - 1.6))))


def later_column_first(n, seed=1):
    """The loss of x1 depends on x2, which has more gaps."""
    data, chance = linear(n, seed)
    lost = chance(0.35)
    risk = np.where(lost, 0.1, expit(-1.6 + 0.6 * data.y - data.x2))
    return without(data, x2=lost, x1=chance(risk))


def independent(n, seed=1):
    data, chance = linear(n, seed)
    return without(data, **{x: chance(expit(-1.4 + 0.4 * data.y)) for x in ("x1", "x2")})


def in_no_sequence(n, seed=1):
    """Each of two patterns depends on the column that the other lacks."""
    data, _ = linear(n, seed)
    data = data.assign(**{name: data[name].clip(-2, 2) for name in ("x1", "x2", "z")})
    rng = np.random.default_rng([seed, 1])
    data["y"] = 1 + 0.5 * (data.x1 + data.x2 + data.z) + rng.uniform(-1, 1, n) * np.sqrt(3)
    first, second = (expit(-2.3 + 0.35 * data.y - 0.8 * data[x]) for x in ("x2", "x1"))
    place = rng.random(n)
    both = place > 0.95
    return without(data, x1=both | (place < first), x2=both | ((place - first).between(0, second)))


def censored_counts(n, seed=1, lost=("y", "x", "flag")):
    """The gaps are monotone, in the order of ``lost``."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=n)
    x = 0.5 * z + rng.normal(size=n)
    count, limit = rng.poisson(np.exp(0.8 + 0.4 * x - 0.3 * z)), rng.geometric(0.15, n) - 1
    y = np.minimum(count, limit)
    data = pd.DataFrame({"y": y, "flag": 1.0 * (count >= limit), "x": x, "z": z})
    chances = {
        "y": expit(-2 + z),
        "x": expit(-2 + 0.8 * np.log1p(y)),
        "flag": expit(x + 0.3 * y - 1.5),
    }
    gone, gaps = np.zeros(n, dtype=bool), {}
    for name in lost:
        gaps[name] = gone = gone | (rng.random(n) < chances[name])
    return without(data, **gaps)


def censored(data, **arguments):
    return bc.Model("y ~ x + z", data, family="poisson", censored="flag", **arguments)
