"""Overdispersion, zero inflation, other kinds of censoring, clusters and random intercepts."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import (
    BRIEF,
    DATA,
    SHORT_CHAINS,
    assert_misses,
    assert_recovers,
    assert_same_fit,
    model_of,
    reference,
)
from scipy import optimize, stats
from scipy.special import expit

import bayescens as bc
from bayescens.core.families.records import FAMILIES
from bayescens.simulate.selection import keep_at_rate

pytestmark = pytest.mark.filterwarnings(SHORT_CHAINS)

PINNED = json.loads((DATA / "families.json").read_text())  # made by pinned_values.R
MODELS = {
    "zip": ("zip", "zip", {"inflation": "~ g"}),
    "zinb": ("zinb", "zinb", {"inflation": "~ g"}),
    "negbin": ("over", "negbin", {}),
    "genpoisson": ("over", "genpoisson", {}),
    "betabinomial": ("bb", "betabinomial", {"trials": 20}),
    "zibb": ("zibb", "zibb", {"trials": 20, "inflation": "~ g"}),
    "left": ("floor", "poisson", {"censored": "left", "side": "left"}),
}


@pytest.mark.parametrize("name", MODELS)
def test_complete_data_match_glmmtmb_and_vgam(name):
    outcome, family, arguments = MODELS[name]
    fit = bc.Model(f"{outcome} ~ x + g", reference("families"), family=family, **arguments).fit(
        "cc"
    )
    np.testing.assert_allclose(fit.params, PINNED[name]["params"], atol=2e-5)
    assert fit.llf == pytest.approx(PINNED[name]["llf"], abs=1e-5)


def test_underdispersion_matches_statsmodels():
    data = reference("families")
    data["y"] = np.random.default_rng(1).binomial(40, expit(-0.5 + 0.2 * data.x))
    fit = bc.Model("y ~ x", data, family="genpoisson").fit("cc")
    peer = (
        sm.GeneralizedPoisson(data.y, sm.add_constant(data.x))
        .fit([2.7, 0.1, -0.1], method="newton", disp=0)
        .params.to_numpy()
    )
    np.testing.assert_allclose(fit.params, [*peer[:2], (1 + peer[2]) ** 2], atol=1e-6)
    assert fit.conf_int().loc["phi", 1] < 1


def test_continuous_families_match_statsmodels():
    data = reference("families")
    data["y"] = np.random.default_rng(1).gamma(3, np.exp(0.3 * data.x))
    gamma = smf.glm("y ~ x", data, family=sm.families.Gamma(sm.families.links.Log())).fit(tol=1e-13)
    for family, peer in (
        ("gamma", gamma),
        ("normal", smf.ols("y ~ x", data).fit()),
        ("lognormal", smf.ols("np.log(y) ~ x", data).fit()),
    ):
        np.testing.assert_allclose(
            bc.Model("y ~ x", data, family=family).fit("cc").params[:2], peer.params, atol=1e-7
        )


def censored_sample(name, side, n=2000):
    rng, family = np.random.default_rng(1), FAMILIES[name]
    others = {
        other: {"inflation": -1.0, "alpha": 0.4, "phi": 1.8}[other] for other in family.others
    }
    x = rng.integers(0, 4, n) / 2
    eta = [
        1 + 0.4 * x,
        *(np.full(n, v if k == "inflation" else np.log(v)) for k, v in others.items()),
    ]
    count = family.draw(rng, np.array(eta), np.ones(n))
    limit = rng.integers(2, 12, n) if side == "right" else rng.integers(-3, 5, n)
    censored = count >= limit if side == "right" else count <= limit
    y = np.where(censored, limit, count)
    lost = ~keep_at_rate(0.16 * y, 0.3, rng)
    data = pd.DataFrame({"x": x, "y": y, "c": np.where(lost, np.nan, censored)})
    truth = {"Intercept": 1, "x": 0.4} | {
        "inflate_Intercept" if k == "inflation" else k: v for k, v in others.items()
    }
    return bc.Model("y ~ x", data, family=name, censored="c", side=side), truth


@pytest.mark.parametrize("side", ["right", "left"])
@pytest.mark.parametrize("name", [name for name, family in FAMILIES.items() if family.censorable])
def test_each_censorable_family_recovers_the_truth_with_lost_flags(name, side):
    model, truth = censored_sample(name, side)
    assert model.missing["c"] / 2000 == pytest.approx(0.3, abs=0.05)
    brief = {"bayes": BRIEF | {"draws": 200}, "mi": {"m": 5, "seed": 1}, "cut": {"m": 8, "seed": 1}}
    for method in ("bayes", "cut", "rc", "mi", "ipw", "aipw"):
        assert_recovers(model.fit(method, **brief.get(method, {})), truth)
    curve = bc.sensitivity(model, "aipw", tilt=[-0.2, 0.2]).fits
    assert (curve[0.2].predict().mean() > curve[-0.2].predict().mean()) == (side == "right")


def test_bands_match_a_likelihood_written_out_however_they_are_given():
    data = reference("families")
    data.loc[data.low >= 9, ["low", "high"]] = 9, 99
    data["high"] = data.high.replace(99, np.inf)

    def cost(beta):
        peer = stats.poisson(np.exp(beta[0] + beta[1] * data.x + beta[2] * data.g))
        return -np.log(np.maximum(peer.cdf(data.high) - peer.cdf(data.low - 1), 1e-300)).sum()

    model = bc.Model("low ~ x + g", data, family="poisson", upper="high")
    fit = model.fit("cc")
    np.testing.assert_allclose(fit.params, optimize.minimize(cost, [1, 0, 0]).x, atol=1e-5)
    typed = data.assign(low=data.low.astype(str).replace({"4": "4–7", "9": "9+"}))
    assert_same_fit(bc.Model("low ~ x + g", typed, family="poisson").fit("cc"), fit)
    assert ((model.fit(**BRIEF).params - fit.params).abs() < 0.2 * fit.bse).all()


@pytest.mark.parametrize("typed", [False, True])
@pytest.mark.parametrize("method", ["bayes", "mi"])
def test_bands_with_missing_covariates_and_outcomes(method, typed):
    data = reference("families")
    data.loc[::7, "x"], data.loc[::11, ["low", "high"]] = np.nan, np.nan
    if typed:
        data["low"] = data.low.map(lambda y: "4-7" if y == 4 else f"{y:.0f}", na_action="ignore")
    arguments = {"formula": "low ~ x + g", "family": "poisson", "upper": None if typed else "high"}
    fit = bc.Model(data=data, **arguments).fit(
        method, **(BRIEF if method == "bayes" else {"m": 5, "seed": 1})
    )
    assert_recovers(fit, {"Intercept": 1, "x": 0.4, "g": -0.3})
    assert bc.Model(data=fit.imputations(1)[0], **arguments).missing.empty


@pytest.mark.filterwarnings("ignore::bayescens.OverdispersionWarning")
def test_clustered_and_weighted_errors_match_statsmodels():
    data = reference("families").assign(w=lambda d: 1 + d.x**2)
    peer = smf.glm("grouped ~ x + g", data, family=sm.families.Poisson())
    model = bc.Model("grouped ~ x + g", data, family="poisson", cluster="clinic")
    corrected = peer.fit(
        cov_type="cluster", cov_kwds={"groups": data.clinic}, use_t=True, tol=1e-13
    )
    fit = model.fit("cc", small_sample=True)
    assert_same_fit(fit, corrected, 1e-7)
    np.testing.assert_allclose(fit.conf_int(), corrected.conf_int(), atol=1e-7)
    with pytest.warns(bc.VarianceWarning, match="30 clusters"):
        assert_same_fit(
            model.fit("cc", variance="sandwich"),
            peer.fit(
                cov_type="cluster",
                cov_kwds={"groups": data.clinic, "use_correction": False},
                tol=1e-13,
            ),
            1e-7,
        )
    np.testing.assert_allclose(
        model.fit("cc", variance="bootstrap", small_sample=True, seed=1).bse, fit.bse, rtol=0.15
    )
    weighted = smf.wls("grouped ~ x + g", data, weights=data.w).fit(cov_type="HC0")
    ours = bc.Model("grouped ~ x + g", data, family="normal", weights="w").fit(
        "cc", variance="sandwich"
    )
    np.testing.assert_allclose(
        [ours.params[:3], ours.bse[:3]], [weighted.params, weighted.bse], rtol=1e-7
    )


@pytest.mark.parametrize("method", ["rc", "mi", "ipw", "aipw"])
def test_copies_of_a_row_in_one_cluster_add_no_precision(method):
    data = bc.simulate.censored_logistic(400, seed=1).assign(row=range(400))
    options = {"seed": 1} | ({"m": 200} if method == "mi" else {})
    single = model_of(data).fit(method, **options)
    tripled = model_of(data.loc[data.index.repeat(3)], cluster="row").fit(method, **single.options)
    np.testing.assert_allclose(tripled.bse, single.bse, rtol=0.02 if method == "mi" else 1e-6)


@pytest.mark.filterwarnings("ignore::bayescens.OverdispersionWarning")
@pytest.mark.parametrize("method", ["mi", "ipw", "aipw"])
def test_sampling_weights_undo_a_biased_design(method):
    data = bc.simulate.zib(9000, missing=0.25, seed=1)
    chance = np.where(data.z == 0, 0.25, 0.7)
    sample = data.assign(w=1 / chance)[np.random.default_rng(1).random(len(data)) < chance]
    options = {"m": 8, "seed": 1} if method == "mi" else {}
    assert_misses(model_of(sample).fit(method, **options), data.attrs["truth"])
    assert_recovers(model_of(sample, weights="w").fit(method, **options), data.attrs["truth"])


def test_each_school_refuses_the_other_s_way_with_groups():
    data = reference("families")
    with pytest.raises(ValueError, match=r"\(1 \| clinic\)"):
        bc.Model("grouped ~ x", data, family="poisson", cluster="clinic").fit()
    with pytest.raises(ValueError, match="give cluster="):
        bc.Model("grouped ~ x + (1 | clinic)", data, family="poisson").fit("cc")
    with pytest.raises(bc.DataError, match="is an intercept"):
        bc.Model("grouped ~ x + (x | clinic)", data, family="poisson")


def test_random_intercepts_match_glmmtmb():
    data = reference("families")
    fit = bc.Model("grouped ~ x + g + (1 | clinic)", data, family="poisson").fit(seed=1)
    assert list(fit.params.index) == ["Intercept", "x", "g", "sd_clinic"]
    # The posterior mean of an SD lies above its maximum likelihood estimate.
    assert ((fit.params - PINNED["grouped"]["params"]).abs() < [0.1, 0.1, 0.1, 0.6] * fit.bse).all()
    assert not fit.warnings
    by_clinic = data.assign(fitted=fit.predict()).groupby("clinic")[["grouped", "fitted"]].mean()
    assert by_clinic.corr().iloc[0, 1] > 0.99
    new = fit.predict(pd.DataFrame({"x": [0], "g": [0]}))[0]
    assert new == pytest.approx(
        np.exp(fit.draws.Intercept + fit.draws.sd_clinic**2 / 2).mean(), rel=0.06
    )
    with pytest.raises(bc.DataError, match="'77'"):
        fit.predict(pd.DataFrame({"x": [0], "g": [0], "clinic": [77]}))
    assert fit.prior_predictive(5)["prior"]["clinic_effect"].shape == (1, 5, 30)


@pytest.mark.parametrize(("groups", "sd"), [(8, 0.0), (300, 0.5), (10, 1.0)])
def test_random_intercepts_with_lost_flags_sample_cleanly(groups, sd):
    rng, n = np.random.default_rng(1), 900
    site, x = np.arange(n) % groups, rng.normal(size=n)
    count, limit = (
        rng.poisson(np.exp(1 + 0.4 * x + sd * rng.normal(size=groups)[site])),
        rng.integers(1, 15, n),
    )
    data = pd.DataFrame(
        {
            "site": site,
            "x": x,
            "y": np.minimum(count, limit),
            "c": np.where(rng.random(n) < 0.3, np.nan, count >= limit),
        }
    )
    model = bc.Model("y ~ x + (1 | site)", data, family="poisson", censored="c")
    for fit in (model.fit(**BRIEF), model.fit("cut", m=6, seed=1)):
        assert_recovers(fit, {"Intercept": 1, "x": 0.4, "sd_site": sd})
        assert fit.divergences == 0


def test_complete_cases_count_only_their_own_clusters():
    data = reference("families").assign(x=lambda d: d.x.where(d.clinic <= 3))
    whole, kept = (
        bc.Model("zip ~ x", d, family="normal", cluster="clinic").fit("cc", small_sample=True)
        for d in (data, data.dropna())
    )
    np.testing.assert_allclose(whole.conf_int(), kept.conf_int())
    with pytest.raises(ValueError, match="too few clusters"):
        whole.wald_test("Intercept, x, sigma")
