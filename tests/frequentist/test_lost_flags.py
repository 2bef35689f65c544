"""The frequentist estimators for censored counts with lost flags."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import (
    EXPECTED,
    LINEAR,
    assert_matches,
    assert_misses,
    assert_recovers,
    assert_same_fit,
    model_of,
    reference,
    reference_model,
)
from scipy import stats
from scipy.special import expit

import bayescens as bc

WORKING = {
    "cc": {},
    "rc": {"imputation": LINEAR},
    "ipw": {"selection": LINEAR},
    "aipw": {"imputation": LINEAR, "selection": LINEAR},
}
WRONG = "~ x2 + x3 + y"


@pytest.mark.parametrize("method", WORKING)
def test_reference_values(method):
    assert_matches(
        reference_model("censored").fit(method, variance="sandwich", **WORKING[method]),
        EXPECTED["censored"][method],
    )


@pytest.mark.parametrize("method", ["cc", "rc", "mi", "ipw", "aipw"])
def test_with_every_flag_known_each_method_is_the_censored_mle(method):
    assert_matches(
        reference_model("censored", censored="censored_full").fit(method, variance="sandwich"),
        EXPECTED["censored"]["full"],
    )


@pytest.mark.parametrize("method", ["naive", "cc", "rc", "mi", "ipw", "aipw"])
def test_with_nothing_censored_each_method_is_the_glm(method):
    data = reference("families").assign(censored=0, t=lambda d: 1 + d.clinic / 10)
    data["y"] = np.random.default_rng(1).poisson(data.t * np.exp(0.3 * data.x))
    peer = smf.glm("y ~ x + g", data, family=sm.families.Poisson(), exposure=data.t)
    model = bc.Model("y ~ x + g", data, family="poisson", censored="censored", exposure="t")
    assert_same_fit(
        model.fit(method, variance="sandwich"), peer.fit(cov_type="HC0", tol=1e-13), 1e-7
    )
    assert_same_fit(model.fit(method, variance="model"), peer.fit(tol=1e-13), 1e-7)
    assert model.fit(method).llf == pytest.approx(peer.fit().llf)


def test_naive_ignores_the_flags():
    peer = smf.glm("y ~ x2 + x3 + x4 + x5", reference("censored"), family=sm.families.Poisson())
    assert_same_fit(
        reference_model("censored").fit("naive", variance="sandwich"),
        peer.fit(cov_type="HC0"),
        1e-6,
    )


@pytest.fixture(scope="module")
def large():
    data = bc.simulate.censored_logistic(40_000, seed=1)
    return model_of(data), data.attrs["truth"]


@pytest.mark.parametrize(("imputation", "selection"), [(LINEAR, WRONG), (WRONG, LINEAR)])
def test_aipw_survives_one_wrong_model(large, imputation, selection):
    model, truth = large
    assert_recovers(model.fit("aipw", imputation=imputation, selection=selection), truth)


@pytest.mark.filterwarnings("ignore::bayescens.OverdispersionWarning")  # wrong flags look like it
@pytest.mark.parametrize("method", ["rc", "mi"])
def test_imputation_needs_its_model_to_be_right(large, method):
    model, truth = large
    assert_recovers(model.fit(method, imputation=LINEAR, seed=1), truth)
    with pytest.warns(bc.AssumptionWarning, match="does not fit the known values"):
        assert_misses(model.fit(method, imputation=WRONG, seed=1), truth)


def test_the_shortcut_for_large_data_equals_refitting_each_imputation(large, monkeypatch):
    quick = large[0].fit("mi", m=5, seed=1)
    monkeypatch.setattr("bayescens.frequentist.multiple_imputation._SHORT_STEP", 0)
    exact = large[0].fit("mi", m=5, seed=1)
    assert 0 < ((quick.params - exact.params) / exact.bse).abs().max() < 2e-3


def test_rubins_rules_match_pooling_by_hand():
    model = reference_model("censored")
    fit = model.fit("mi", variance="rubin", m=12, seed=3)
    each = [
        reference_model("censored", frame).fit("cc", variance="model")
        for frame in fit.imputations(12)
    ]
    estimates, within = (
        np.array([f.params for f in each]),
        np.mean([f.bse**2 for f in each], axis=0),
    )
    between = (1 + 1 / 12) * estimates.var(axis=0, ddof=1)
    np.testing.assert_allclose(fit.params, estimates.mean(axis=0), rtol=1e-7)
    np.testing.assert_allclose(fit.bse**2, within + between, rtol=1e-6)
    share = between / (within + between)
    df = 1 / (share**2 / 11 + 498 / (496 * 495 * (1 - share)))
    np.testing.assert_allclose(
        fit.conf_int()[1], fit.params + stats.t.ppf(0.975, df) * fit.bse, rtol=1e-6
    )


def test_bootstrap_agrees_with_the_sandwich_on_any_number_of_workers():
    model = reference_model("censored")
    boot = model.fit("rc", variance="bootstrap", resamples=200, seed=1)
    np.testing.assert_allclose(boot.bse, model.fit("rc").bse, rtol=0.2)  # four Monte Carlo errors
    assert_same_fit(model.fit("rc", variance="bootstrap", resamples=200, seed=1, workers=2), boot)


def test_published_variances_match_the_theorems_written_out():
    data, model = reference("censored"), reference_model("censored")
    fit = model.fit("rc", imputation=LINEAR, variance="paper")
    x = sm.add_constant(data[["x2", "x3", "x4", "x5"]]).to_numpy()
    w, y, known = np.column_stack([x, data.y]), data.y.to_numpy(), data.censored.notna().to_numpy()
    m = expit(w @ sm.Logit(1 - data.censored[known], w[known]).fit(disp=0).params.to_numpy())
    delta, mu = np.where(known, 1 - data.censored, m), np.exp(x @ fit.params.to_numpy())
    tail = y * stats.poisson.pmf(y, mu) / stats.poisson.sf(y - 1, mu)
    sigma1 = (x.T * (delta * mu - (1 - delta) * tail * (y - mu - tail))) @ x
    slope = (y - mu - tail) * m * (1 - m)
    sigma2, sigma3 = (x.T * (slope * ~known)) @ w, (x.T * slope) @ w
    theta = (w.T * (m * (1 - m) * known)) @ w
    meat = sigma1 + (2 * sigma3 - sigma2) @ np.linalg.inv(theta) @ sigma2.T
    bread = np.linalg.inv(sigma1)
    np.testing.assert_allclose(fit.bse**2, np.diag(bread @ meat @ bread), rtol=1e-5)


@pytest.mark.parametrize("assume", ["both", "imputation", "selection"])
def test_published_aipw_variances_warn_that_they_are_too_small(assume):
    model = reference_model("censored")
    with pytest.warns(bc.VarianceWarning):
        paper = model.fit("aipw", variance="paper", assume=assume)
    assert paper.bse.sum() < model.fit("aipw").bse.sum()


@pytest.mark.parametrize(
    "recode",
    [
        lambda f: f.astype("Int64"),
        lambda f: f.astype("boolean"),
        lambda f: f.map({1: True, 0: False}),
        lambda f: f.map({1: "yes", 0: "No"}).fillna(""),
        lambda f: f.map({1: "yes", 0: "no"}).astype("category"),
    ],
)
def test_flag_codings_give_one_fit_and_come_back_as_given(recode):
    data = reference("censored")
    recoded = data.assign(censored=recode(data.censored))
    fit = reference_model("censored", recoded).fit("mi", m=3, seed=1)
    assert_same_fit(fit, reference_model("censored").fit("mi", m=3, seed=1))
    completed, known = fit.imputations(1)[0].censored, data.censored.notna()
    assert completed.dtype == recoded.censored.dtype
    assert completed[known].equals(recoded.censored[known])
    assert set(completed) == set(recoded.censored[known])


@pytest.mark.parametrize("codes", [(1, 2), (-1, 0)])
def test_other_flag_codings_are_refused(codes):
    data = reference("censored")
    data["censored"] = data.censored.map(dict(enumerate(codes)))
    with pytest.raises(bc.DataError, match=rf"holds {codes[0]}.0, {codes[1]}.0"):
        reference_model("censored", data)


def test_censored_means_at_least():
    data = pd.DataFrame({"y": [1, 2, 4, 3, 0, 2.5], "c": [0, 0, 0, 1, 1, np.nan]})
    fit = bc.Model("y ~ 1", data, family="poisson", censored="c").fit("cc")
    peer = stats.poisson(np.exp(fit.params["Intercept"]))
    assert fit.llf == pytest.approx(peer.logpmf([1, 2, 4]).sum() + 2 * peer.logsf(2))


def test_overdispersion_is_noticed_under_censoring():
    rng = np.random.default_rng(1)
    count, limit = rng.negative_binomial(2, 0.3, 500), rng.integers(1, 15, 500)
    data = pd.DataFrame(
        {
            "y": np.minimum(count, limit),
            "c": np.where(rng.random(500) < 0.3, np.nan, count >= limit),
        }
    )
    for method in ("naive", "cc", "rc", "mi", "aipw"):
        with pytest.warns(bc.OverdispersionWarning, match="negbin"):
            bc.Model("y ~ 1", data, family="poisson", censored="c").fit(method, seed=1)


def test_the_designs_censor_what_they_say():
    for design, settings, share in [
        (bc.simulate.censored_uniform, {}, 0.4),
        (bc.simulate.censored_uniform, {"upper": 48}, 0.2),
        (bc.simulate.censored_logistic, {}, 0.42),
        (bc.simulate.censored_logistic, {"intercept": 5.4}, 0.2),
    ]:
        data = design(20_000, missing=0.3, seed=1, **settings)
        assert data.censored_full.mean() == pytest.approx(share, abs=0.025)
        assert data.censored.isna().mean() == pytest.approx(0.3, abs=0.015)


@pytest.mark.filterwarnings("ignore::bayescens.OverdispersionWarning")
def test_hc3_divides_each_score_by_one_minus_its_leverage():
    data = reference("censored")[:80]
    peer = smf.glm("y ~ x2 + x4", data, family=sm.families.Poisson()).fit(tol=1e-13)
    leverage = peer.get_influence(observed=False).hat_matrix_diag
    influence = peer.model.score_obs(peer.params) / (1 - leverage)[:, None] @ peer.cov_params()
    fit = reference_model("censored", data, formula="y ~ x2 + x4").fit("naive", variance="hc3")
    np.testing.assert_allclose(fit.bse, np.sqrt((influence**2).sum(axis=0)), rtol=1e-6)


def test_a_weighted_fit_says_when_its_sandwich_is_too_small():
    assert "variance='hc3'" in reference_model("censored").fit("ipw", variance="sandwich").notes[0]
    assert (
        not model_of(bc.simulate.censored_logistic(15_000, seed=1))
        .fit("ipw", variance="sandwich")
        .notes
    )
    with pytest.warns(bc.VarianceWarning) as raised:
        reference_model("censored", reference("censored")[:40]).fit("ipw", variance="sandwich")
    assert any("variance='hc3'" in str(doubt.message) for doubt in raised)
