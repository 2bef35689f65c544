"""The analytic sandwich against the infinitesimal jackknife, by finite differences.

Nudging one row's sampling weight and refitting everything gives that row's influence with no
derivative formula at all. The sandwich must equal the sum of their squares.
"""

import numpy as np
import pytest
from helpers import model_of

import bayescens as bc
from bayescens.core.design.sample import WEIGHT
from bayescens.methods import fit_design

pytestmark = pytest.mark.filterwarnings("ignore::bayescens.BayescensWarning")

CLUSTERS = 12


def flags():
    return bc.simulate.censored_logistic(240, seed=2)


def covariates(incomplete="x4"):
    return bc.simulate.zib(300, incomplete=incomplete, seed=2)


def events():
    data = bc.simulate.validation_sample(240, scheme=2, seed=2)
    return data.assign(any=(data.y > 0).where(data.y.notna()), many=data.a > 1)


def biased():
    data = bc.simulate.biased_sample(240, missing=0.3, seed=2)
    return data.assign(positive=np.exp(data.y / 3), high=data.x > 3)


AUXILIARY = {"suspected": None, "auxiliary": ["a"]}
CASES = {
    "flags, probit and cloglog": (
        flags,
        {},
        "aipw",
        {"imputation": bc.GLM("~ y + x5", link="probit"), "selection": bc.GLM(link="cloglog")},
    ),
    "flags, tilted": (flags, {}, "aipw", {"tilt": 0.7, "imputation": "~ y + x5"}),
    "flags, negbin": (
        flags,
        {"family": "negbin", "formula": "y ~ x4"},
        "rc",
        {"imputation": "~ y + x5"},
    ),
    "flags, with a pilot": (flags, {}, "rc", {"imputation": "~ y + `log(S/f)`", "tilt": 0.3}),
    "flags, probit, with a pilot": (
        flags,
        {},
        "rc",
        {"imputation": bc.GLM("~ y + `log(S/f)`", link="probit")},
    ),
    "flags, negbin, with a pilot": (flags, {"family": "negbin", "formula": "y ~ x4"}, "aipw", {}),
    "flags, strata": (
        flags,
        {},
        "aipw",
        {"tilt": -0.5, "imputation": bc.Strata("y", bins=3), "selection": bc.Strata("x3")},
    ),
    "covariate, ipw": (covariates, {}, "ipw", {}),
    "binary covariate, aipw": (lambda: covariates("x6"), {}, "aipw", {}),
    "two covariates, aipw": (lambda: covariates(["x4", "x6"]), {}, "aipw", {}),
    "suspected": (events, {}, "aipw", {"tilt": 0.4}),
    "suspected, mean score": (events, {}, "rc", {"tilt": 0.4}),
    "donors": (
        events,
        {},
        "aipw",
        {"tilt": 0.2, "imputation": bc.Strata("many", "z1"), "selection": "~ a"},
    ),
    "negbin outcome": (
        events,
        AUXILIARY | {"family": "negbin", "formula": "y ~ 1"},
        "rc",
        {"imputation": "~ z1"},
    ),
    "binary outcome": (
        events,
        AUXILIARY | {"family": "bernoulli", "formula": "any ~ z2", "exposure": None},
        "aipw",
        {"imputation": "~ z1 + t"},
    ),
    "normal outcome": (biased, {}, "rc", {"tilt": 0.5}),
    "gamma outcome": (biased, {"family": "gamma", "formula": "positive ~ 1"}, "aipw", {}),
    "normal outcome, weighted": (biased, {}, "aipw", {"tilt": 0.5}),
    "normal outcome, donors": (biased, {}, "rc", {"tilt": 0.5, "imputation": bc.Strata("high")}),
    "tilted covariate": (covariates, {}, "ipw", {"tilt": 0.8}),
    "columns in sequence": (
        lambda: covariates().assign(x3=lambda d: d.x3.mask(d.index % 5 == 0)),
        {},
        "ipw",
        {},
    ),
    "known weights": (biased, {}, "ipw", {"selection": bc.Known("p")}),
}


@pytest.mark.parametrize("case", CASES)
def test_sandwich_is_the_infinitesimal_jackknife(case):
    simulate, changes, method, options = CASES[case]
    data, rng = simulate(), np.random.default_rng(1)
    data["w"], data["c"] = rng.uniform(0.5, 2, len(data)), np.arange(len(data)) % CLUSTERS
    model = model_of(data, weights="w", cluster="c", **changes)
    fit, design = model.fit(method, variance="sandwich", **options), model._design

    def refit(cluster, nudge):
        weights = design.weights * (1 + nudge * (design.sampling.clusters == cluster))
        return fit_design(
            design.with_table(design.table.replace({WEIGHT: weights})), method, fit.options
        ).params

    influence = np.array([(refit(c, 1e-4) - refit(c, -1e-4)) / 2e-4 for c in range(CLUSTERS)])
    # Quadrature and the working model's slight penalty leave small differences for covariates.
    np.testing.assert_allclose(
        fit.bse, np.sqrt((influence**2).sum(axis=0)), rtol=2e-3 if "aipw" in case else 1e-4
    )
