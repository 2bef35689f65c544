"""Poisson counts under several kinds of censoring, for tests against the fit with nothing lost."""

import numpy as np
import pandas as pd

import bayescens as bc


def steep(rng, data):
    return rng.geometric(np.minimum(0.15 * np.exp(-data.x), 1))


def uniform(rng, data):
    return rng.integers(1, 11, len(data))


def records(limits, n, side="right", level=1.3):
    """Return the table, and the generator that made it."""
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.normal(size=n), "z": rng.normal(size=n)})
    data["mu"] = np.exp(level + 0.5 * data.x + 0.3 * data.z)
    data = data.assign(true=rng.poisson(data.mu), limit=limits(rng, data))
    censored = data.true >= data.limit if side == "right" else data.true <= data.limit
    return data.assign(y=data.true.mask(censored, data.limit), c=1.0 * censored), rng


def counts_model(data, formula="y ~ x + z", **changes):
    return bc.Model(formula, data, **{"family": "poisson", "censored": "c"} | changes)


def losing(data, rng, **chances):
    return data.assign(**{k: data[k].mask(rng.random(len(data)) < p) for k, p in chances.items()})


def distance(estimates, whole):
    """Return the largest distance from a fit with nothing lost, in its standard errors."""
    return float((np.abs(np.asarray(estimates) - whole.params) / whole.bse).max())
