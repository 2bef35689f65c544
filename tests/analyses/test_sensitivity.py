"""Tilts, the two-stage posterior, and sensitivity analyses."""

from functools import cache

import numba
import numpy as np
import pandas as pd
import pytest
from helpers import (
    BRIEF,
    LINEAR,
    SHORT_CHAINS,
    assert_misses,
    assert_recovers,
    assert_same_fit,
    influenza,
    model_of,
    reference,
    reference_model,
)
from numba.core import event
from scipy.special import expit

import bayescens as bc

pytestmark = pytest.mark.filterwarnings(SHORT_CHAINS)

OPTIONS = {
    "bayes": BRIEF | {"draws": 150, "tune": 200},
    "cut": {"m": 12, "draws": 20, "tune": 80, "seed": 1},
    "mi": {"m": 10, "seed": 1},
    "rc": {},
    "ipw": {},
    "aipw": {},
}


@cache
def not_at_random(kind):
    """Return a model, its truth and its tilt. Every working model that is named is right."""
    rng, working = np.random.default_rng(1), {}
    if kind == "flag":
        rng, n, tilt = np.random.default_rng(1), 20_000, 2.5
        x = rng.integers(0, 2, n)
        count, limit = (
            rng.negative_binomial(2, 2 / (2 + np.exp(0.5 + 0.7 * x))),
            rng.integers(1, 7, n),
        )
        y, censored = np.minimum(count, limit), 1.0 * (count >= limit)
        data = pd.DataFrame(
            {
                "x": x,
                "y": y,
                "c": np.where(rng.random(n) < expit(1.5 - tilt * censored), censored, np.nan),
            }
        )
        model, truth = (
            bc.Model("y ~ x", data, family="negbin", censored="c"),
            {"Intercept": 0.5, "x": 0.7, "alpha": 0.5},
        )
        working = {"imputation": "~ x * C(y)"}
    elif kind == "binary covariate":
        n, tilt = 20_000, 2.0
        x = rng.integers(0, 2, n) * 1.0
        y = 1.0 * (rng.random(n) < expit(-1 + 2 * x))
        data = pd.DataFrame(
            {"y": y, "x": np.where(rng.random(n) < expit(0.5 + 1.2 * y - tilt * x), x, np.nan)}
        )
        model, truth = bc.Model("y ~ x", data, family="bernoulli"), {"Intercept": -1, "x": 2}
    elif kind == "continuous covariate":
        # Given y, the unobserved x have a mean that is higher by the tilt.
        n, slope = 3000, 1.0
        x = rng.normal(size=n)
        y = 1 + x + rng.normal(size=n)
        seen = rng.random(n) < expit(0.3 + 0.4 * y - slope * x)
        tilt = np.linalg.lstsq(np.column_stack([np.ones(n), y, ~seen]), x)[0][2]
        data = pd.DataFrame({"y": y, "x": np.where(seen, x, np.nan)})
        model, truth = bc.Model("y ~ x", data, family="normal"), {"Intercept": 1, "x": 1}
    elif kind == "normal outcome":
        n, tilt = 3000, 0.6
        w = rng.normal(size=n)
        seen = rng.random(n) < expit(0.5 + 0.5 * w)
        y = 2 + w + tilt * ~seen + rng.normal(0, 1.5, n)
        data = pd.DataFrame({"w": w, "y": np.where(seen, y, np.nan)})
        model, truth = (
            bc.Model("y ~ 1", data, family="normal", auxiliary="w"),
            {"Intercept": 2 + tilt * 0.3838},
        )
    elif kind == "count outcome":
        n, tilt = 4000, 0.4
        x, seen = rng.integers(0, 2, n), rng.random(n) < 0.6
        data = pd.DataFrame({"x": x, "y": np.where(seen, rng.poisson(np.exp(0.5 * x)), np.nan)})
        model, truth = (
            bc.Model("y ~ x", data, family="poisson"),
            {"Intercept": np.log(0.6 + 0.4 * np.exp(tilt)), "x": 0.5},
        )
    else:
        tilt, exposure, x = 1.0, np.full(4, 5000.0), np.array([0, 0, 1, 1])
        true, false, level = (
            rng.poisson(exposure * np.exp(-1 - 0.7 * x)),
            rng.poisson(exposure * 0.5),
            np.array([0, -1, 0.5, -0.5]),
        )
        confirmed, refuted = (
            rng.binomial(true, expit(level - tilt)),
            rng.binomial(false, expit(level)),
        )
        data = pd.DataFrame(
            {"x": x, "t": exposure, "y": confirmed, "v": confirmed + refuted, "a": true + false}
        )
        model, truth = (
            bc.Model.from_totals("y ~ x", data, suspected="a", validated="v", exposure="t"),
            {"Intercept": -1, "x": -0.7},
        )
        working = {"imputation": bc.Strata("v")}
    return model, truth, tilt, working


KINDS = [
    "flag",
    "binary covariate",
    "continuous covariate",
    "normal outcome",
    "count outcome",
    "totals",
]
PAIRS = [
    (k, m)
    for k in KINDS
    for m in OPTIONS
    if (m != "cut" or k == "flag") and not (m == "rc" and "covariate" in k)
]


@pytest.mark.filterwarnings(
    "ignore::bayescens.OverdispersionWarning", "ignore::bayescens.WeightWarning"
)
@pytest.mark.parametrize(("kind", "method"), PAIRS)
def test_the_right_tilt_recovers_the_truth_and_no_tilt_misses_it(kind, method):
    model, truth, tilt, working = not_at_random(kind)
    options = OPTIONS[method] | ({} if method in ("bayes", "ipw") else working)
    assert_recovers(model.fit(method, tilt=tilt, **options), truth)
    assert_misses(model.fit(method, **options), truth)


@pytest.mark.parametrize("method", OPTIONS)
def test_no_tilt_is_exactly_the_ordinary_fit(method):
    model, options = reference_model("censored"), OPTIONS[method]
    assert_same_fit(model.fit(method, tilt=0, **options), model.fit(method, **options), 0)


@pytest.mark.filterwarnings("ignore::bayescens.OverdispersionWarning")
def test_huge_tilts_reach_the_two_extremes():
    result, data = (
        bc.sensitivity(reference_model("censored"), "rc", tilt=[-60, 0, 60], variance="sandwich"),
        reference("censored"),
    )
    for tilt, label, flag in (
        (-60, "no lost flag censored", 0),
        (60, "all lost flags censored", 1),
    ):
        filled = reference_model("censored", data.fillna({"censored": flag}))
        expected = filled.fit("cc", variance="sandwich")
        assert_same_fit(result.fits[tilt], expected)
        np.testing.assert_allclose(
            result.extremes.set_index("scenario").estimate[label], expected.params
        )
    assert list(result.table) == ["method", "tilt", "term", "estimate", "se", "lower", "upper"]


@pytest.mark.parametrize("method", ["rc", "ipw", "aipw"])
def test_a_tilt_does_not_depend_on_the_flag_s_coding(method):
    data = reference("censored")
    recoded = reference_model(
        "censored", data.assign(exact=1 - data.censored), censored=None, uncensored="exact"
    )
    assert_same_fit(
        recoded.fit(method, tilt=0.8), reference_model("censored").fit(method, tilt=0.8)
    )


def test_cut_agrees_with_rubin_s_rules():
    model = model_of(bc.simulate.censored_logistic(2000, seed=1))
    cut = model.fit("cut", imputation=LINEAR, seed=1)
    pooled = model.fit("mi", imputation=LINEAR, variance="rubin", m=200, seed=1)
    assert ((cut.params - pooled.params).abs() < 0.2 * pooled.bse).all()
    np.testing.assert_allclose(cut.bse, pooled.bse, rtol=0.1)
    assert not cut.warnings
    fitted = pooled.working_models["imputation"].fitted[cut.flag_probabilities.index]
    np.testing.assert_allclose(cut.flag_probabilities, fitted, atol=0.03)
    assert cut.imputations(1)[0].censored.notna().all()


@pytest.mark.parametrize(
    "imputation",
    [
        bc.GLM(link="probit"),
        bc.Additive("~ x5 + y + x4 + x3"),
        "~ bs(y, df=4) + x5 + x4 + x3 + censored_full",
    ],
    ids=str,
)
def test_cut_takes_links_splines_and_surrogates(imputation):
    model = reference_model("censored")
    cut, plain = (
        model.fit("cut", imputation=imputation, **OPTIONS["cut"]),
        model.fit("rc", imputation=imputation),
    )
    assert ((cut.params - plain.params).abs() < 0.6 * plain.bse).all()


@pytest.mark.parametrize(
    ("model", "method", "term"),
    [
        (influenza, "bayes", "Intercept"),
        (lambda: reference_model("biased"), "bayes", "Intercept"),
        (lambda: not_at_random("flag")[0], "cut", "Intercept"),
    ],
)
def test_a_prior_on_the_tilt_widens_the_interval(model, method, term):
    options = OPTIONS[method] | ({"m": 30} if method == "cut" else {"draws": 400})
    fixed, doubted = (
        model().fit(method, tilt=tilt, **options)
        for tilt in (0.2, bc.Prior("Normal", mu=0.2, sigma=0.6))
    )
    assert doubted.bse[term] > 1.5 * fixed.bse[term]
    assert "with the prior Normal" in " ".join(str(doubted).split())


def test_a_grid_and_new_data_compile_nothing():
    model = influenza()
    model.fit(tilt=1, **BRIEF)
    model_of(bc.simulate.censored_uniform(60, seed=1)).fit(**BRIEF)
    with event.install_recorder("numba:compile") as recorder:
        model.fit(**BRIEF)  # the untilted kernel is another one
        before = len(recorder.buffer)
        result = bc.sensitivity(model, "bayes", tilt=np.linspace(-2, 2, 9), **BRIEF)
        model_of(bc.simulate.censored_uniform(90, seed=2)).fit(**BRIEF)
        assert len(recorder.buffer) == before
        numba.njit(lambda: 1)()
        assert len(recorder.buffer) > before
    assert result.table.query("term == 'Intercept'").estimate.is_monotonic_increasing


def test_the_tipping_point_is_where_the_interval_touches():
    model = influenza()
    result = bc.sensitivity(model, "aipw", tilt=[-2, 0, 2, 4, 6])
    tilt = result.tipping_point("vaccine", -0.85)
    assert model.fit("aipw", tilt=tilt).conf_int().loc["vaccine", 1] == pytest.approx(
        -0.85, abs=1e-5
    )
    assert result.tipping_point("vaccine", -1.8) == 0
    assert np.isnan(result.tipping_point("vaccine", 5))
    lower = result.tipping_point("Intercept", -2.5)
    assert lower < 0
    assert model.fit("aipw", tilt=lower).conf_int().loc["Intercept", 0] == pytest.approx(
        -2.5, abs=1e-5
    )


@pytest.mark.filterwarnings("ignore::bayescens.OverdispersionWarning")  # of the thin model
def test_labelled_scenarios_methods_and_workers():
    model, models = reference_model("censored"), {"default": None, "thin": "~ x2 + x3 + x5 + y"}
    result = bc.sensitivity(model, ["rc", "aipw"], imputation=models, tilt=[0, 1], workers=2)
    assert_same_fit(
        result.fits["aipw", "thin", 1.0], model.fit("aipw", imputation=models["thin"], tilt=1)
    )
    with pytest.raises(ValueError, match="which method"):
        result.tipping_point("x2")
    priors = {"wide": None, "sceptical": {"vaccine": bc.Prior("Normal", sigma=0.05)}}
    fits = bc.sensitivity(influenza(), priors=priors, workers=2, **BRIEF).fits
    assert fits["wide"].params["vaccine"] < -1 < -0.2 < fits["sceptical"].params["vaccine"]


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("rc", {}, "Nothing varies"),
        ("cc", {"tilt": [0, 1]}, "has a use for tilt"),
        ("rc", {"selection": {"a": "~ y"}}, "has a use for selection"),
        ("rc", {"tilt": {"x2": [0, 1]}}, "has no gaps"),
    ],
)
def test_an_analysis_in_which_nothing_would_vary_is_refused(method, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bc.sensitivity(reference_model("censored"), method, **options)


def test_loo_ranks_fits_and_refuses_different_data():
    data = reference("families")

    def fit(formula, family, frame=data, **more):
        return bc.Model(formula, frame, family=family, **more).fit(**BRIEF)

    fits = {
        "negbin": fit("zinb ~ x + g", "negbin"),
        "zinb": fit("zinb ~ x + g", "zinb", inflation="~ g"),
    }
    table = bc.compare_loo(fits)
    assert list(table.index) == ["zinb", "negbin"]
    assert table.difference["negbin"] < -3 * table.difference_se["negbin"]
    mle = bc.Model("zinb ~ x + g", data, family="zinb", inflation="~ g").fit("cc")
    assert table.elpd["zinb"] == pytest.approx(mle.llf - 6, abs=1.5)
    assert table.p_loo["zinb"] == pytest.approx(6, abs=1)
    others = [
        fit("over ~ x", "negbin"),
        fit("zinb ~ x", "normal"),
        fit("zinb ~ g", "negbin", data.assign(g=data.g.mask(data.x > 2))),
    ]
    for other in others:
        with pytest.raises(ValueError, match="different data"):
            bc.compare_loo({**fits, "other": other})


def test_a_tilt_is_on_the_log_odds_under_any_link():
    data = reference("families").assign(g=lambda d: d.g.mask(d.index % 2 == 0))
    model, options = (
        bc.Model("g ~ x", data, family="bernoulli"),
        {"imputation": bc.GLM(link="probit"), "tilt": 1.5},
    )
    plain = model.fit("rc", **options)
    assert ((model.fit(**options, **BRIEF).params - plain.params).abs() < 0.3 * plain.bse).all()


@pytest.mark.filterwarnings("ignore:.*check_imputations:bayescens.AssumptionWarning")
def test_a_bayesian_curve_keeps_one_model_through_zero():
    data = reference("families").assign(y=lambda d: (d.x**2 * (d.bb - 9)).mask(d.index % 3 == 0))
    fits = bc.sensitivity(bc.Model("y ~ x", data, family="normal"), tilt=[0, 1e-9], **BRIEF).fits
    np.testing.assert_allclose(fits[0].bse, fits[1e-9].bse, rtol=1e-4)
