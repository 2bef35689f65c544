"""A family that is added as one record and one kernel serves in every role and method."""

import math

import numpy as np
import pandas as pd
import pytest
from helpers import BRIEF, SHORT_CHAINS, assert_recovers
from scipy.special import expit, log_ndtr

import bayescens as bc
from bayescens.core.families.kernels.base import BY_OUTCOME, OUTCOME, Kernel
from bayescens.core.families.records import FAMILIES, Family


@Kernel
def logistic(data, eta, out, k):
    """The logistic distribution; the predictors are its mean and the log of its scale."""
    scale = math.exp(eta[1])
    z = (data[OUTCOME] - eta[0]) / scale
    slope = math.tanh(z / 2)
    bend = (1 - slope * slope) / 2
    out[0] = -abs(z) - 2 * math.log1p(math.exp(-abs(z))) - eta[1]
    out[1], out[2], out[BY_OUTCOME] = slope / scale, z * slope - 1, -slope / scale
    out[3], out[4] = -bend / scale**2, -(slope + z * bend) / scale
    out[5] = -z * (slope + z * bend)


LOGISTIC = Family(
    "logistic",
    logistic,
    "identity",
    "real",
    mean=lambda eta, trials: eta[0],
    draw=lambda rng, eta, trials: rng.logistic(eta[0], np.exp(eta[1])),
    start=lambda y, trials: [y.mean(), np.log(y.std() / 1.8)],
    others=("scale",),
    quantile=lambda z, eta: eta[0] + np.exp(eta[1]) * (log_ndtr(z) - log_ndtr(-z)),
)


@pytest.mark.filterwarnings(SHORT_CHAINS)
@pytest.mark.parametrize("lost", ["x", "y"])
@pytest.mark.parametrize("method", ["bayes", "mi", "aipw"])
def test_a_toy_family_models_an_outcome_and_a_covariate(method, lost, monkeypatch, tmp_path):
    monkeypatch.setitem(FAMILIES, "logistic", LOGISTIC)
    rng, n = np.random.default_rng(1), 1500
    z = rng.normal(size=n)
    x = rng.logistic(0.5 * z, 0.6)
    data = pd.DataFrame({"z": z, "x": x, "y": rng.logistic(1 + 0.5 * x + 0.5 * z, 0.5)})
    data[lost] = data[lost].mask(
        rng.random(n) < 0.8 * expit(data.y - 1.5 if lost == "x" else x - 1)
    )
    options = {"bayes": BRIEF, "mi": {"m": 10, "seed": 1}, "aipw": {}}[method]
    options = options | ({"imputation": {"x": "logistic"}} if lost == "x" else {})
    fit = bc.Model("y ~ x + z", data, family="logistic").fit(method, **options)
    assert_recovers(fit, {"Intercept": 1, "x": 0.5, "z": 0.5, "scale": 0.5})
    if lost == "x":
        assert_recovers(fit.working_models["imputation of x"], {"z": 0.5, "scale": 0.6})
    fit.save(tmp_path / "fit.nc")
    assert abs(bc.load(tmp_path / "fit.nc").quantile_residuals().std() - 1) < 0.06
