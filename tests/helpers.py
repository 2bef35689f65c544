"""Reference cases and assertions that several test files share."""

import json
import sqlite3
from contextlib import closing
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import bayescens as bc

DATA = Path(__file__).parent / "data"
EXPECTED = json.loads((DATA / "expected.json").read_text())

SPECIFICATIONS = {
    "censored": {"formula": "y ~ x2 + x3 + x4 + x5", "family": "poisson", "censored": "censored"},
    "zib": {
        "formula": "z ~ x2 + x3 + x4 + x5 + x6",
        "family": "zib",
        "trials": "m",
        "inflation": "~ x2 + x6 + w4",
    },
    "validation": {
        "formula": "y ~ z1 + z2",
        "family": "poisson",
        "exposure": "t",
        "auxiliary": ["a"],
    },
    "biased": {"formula": "y ~ 1", "family": "normal", "auxiliary": ["x"]},
}
LINEAR = "~ x2 + x3 + x4 + x5 + y"
# For a posterior that is compared with the truth, where Monte Carlo error hardly matters.
BRIEF = {"draws": 400, "tune": 300, "chains": 2, "seed": 1, "log_likelihood": False}
# Short chains fall below the effective sample size at which a fit stops warning.
SHORT_CHAINS = (
    "ignore:.*(The effective sample size|R-hat is up to 1.0):bayescens.ConvergenceWarning"
)


def reference(name):
    return pd.read_csv(DATA / f"{name}.csv")


def reference_model(name, data=None, **changes):
    return bc.Model(
        data=reference(name) if data is None else data, **SPECIFICATIONS[name] | changes
    )


@cache
def reference_posterior(name):
    return reference_model(name).fit("bayes", seed=1)


def model_of(data, **changes):
    return bc.Model(data=data, **data.attrs["model"] | changes)


def errors_in_se(fit, truth):
    """Return how many standard errors each estimate lies from the truth."""
    truth = pd.Series(truth)
    return ((fit.params[truth.index] - truth) / fit.bse[truth.index]).abs()


def assert_recovers(fit, truth):
    """With ten parameters, a sound fit passes 3.5 standard errors once in 200 data sets."""
    errors = errors_in_se(fit, truth)
    assert (errors < 3.5).all(), errors


def assert_misses(fit, truth):
    errors = errors_in_se(fit, truth)
    assert errors.max() > 4, errors


def assert_same_fit(fit, other, tolerance=1e-8):
    np.testing.assert_allclose(fit.params, other.params, rtol=tolerance, atol=tolerance)
    np.testing.assert_allclose(fit.bse, other.bse, rtol=tolerance, atol=tolerance)


def assert_matches(fit, expected):
    np.testing.assert_allclose(fit.params, expected["params"], rtol=0, atol=1e-5)
    np.testing.assert_allclose(fit.bse, expected["bse"], rtol=0, atol=1e-5)


def finished(path):
    try:
        with closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as database:
            return database.execute("SELECT count(*) FROM replicates").fetchone()[0]
    except sqlite3.OperationalError:
        return 0


def influenza():
    return bc.Model.from_totals(
        "positive ~ vaccine + age",
        bc.datasets.influenza(),
        suspected="visits",
        validated="cultured",
        exposure="children",
    )
