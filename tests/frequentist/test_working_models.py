"""Links, additive, single-index, stepwise and nonparametric working models."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import LINEAR, assert_misses, assert_recovers, model_of, reference, reference_model
from scipy.special import expit
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.neighbors import KNeighborsClassifier
from sklearn.tree import DecisionTreeClassifier

import bayescens as bc
from bayescens.core.formula.splines import bends, learn_bends

LINKS = {
    "logit": sm.families.links.Logit,
    "probit": sm.families.links.Probit,
    "cloglog": sm.families.links.CLogLog,
}


@pytest.mark.parametrize("link", LINKS)
def test_links_match_statsmodels(link):
    model = (
        reference_model("censored")
        .fit("rc", imputation=bc.GLM(LINEAR, link=link))
        .working_models["imputation"]
    )
    peer = smf.glm(
        f"censored {LINEAR}", reference("censored"), family=sm.families.Binomial(LINKS[link]())
    ).fit(tol=1e-13)
    np.testing.assert_allclose(model.params, peer.params, atol=1e-5)
    assert model.aic == pytest.approx(peer.aic)
    assert model.fit_statistics()["brier"] == pytest.approx((peer.resid_response**2).mean())


def with_surrogates(shape, n=6000):
    """Censor so that the log odds are ``shape(u, v)``, and lose most flags where they are high."""
    rng = np.random.default_rng(1)
    u, v = rng.uniform(-2, 2, (2, n))
    censored = rng.random(n) < expit(shape(u, v))
    y = rng.poisson(np.where(censored, 5, 4))
    kept = rng.random(n) < np.where(shape(u, v) > 0, 0.25, 0.85)
    data = pd.DataFrame(
        {"u": u, "v": v, "y": y, "full": 1 * censored, "c": np.where(kept, censored, np.nan)}
    )
    target = bc.Model("y ~ 1", data, family="poisson", censored="full").fit("cc").params
    return bc.Model("y ~ 1", data, family="poisson", censored="c"), target


SHAPES = {
    "additive": (lambda u, v: 2.5 * np.cos(2 * u) + v**2 - 1.5, bc.Additive),
    "single index": (lambda u, v: 3 * np.cos(1.5 * (u + v)) - 0.5, bc.SingleIndex),
}
UNCHECKED = pytest.mark.filterwarnings("ignore::bayescens.OverdispersionWarning")


@UNCHECKED
@pytest.mark.parametrize("case", SHAPES)
def test_flexible_models_remove_most_of_the_bias(case):
    shape, kind = SHAPES[case]
    model, target = with_surrogates(shape)
    linear = model.fit("rc", imputation="~ u + v + y")
    flexible = model.fit(
        "rc",
        imputation=kind("~ u + v + y"),
        seed=1,
        **({"resamples": 20} if kind is bc.SingleIndex else {}),
    )
    assert_misses(linear, target)
    assert abs(flexible.params - target).item() < 0.2 * abs(linear.params - target).item()
    assert flexible.options["variance"] == ("bootstrap" if kind is bc.SingleIndex else "robust")
    assert flexible.working_models["imputation"].aic < linear.working_models["imputation"].aic - 100


def test_an_additive_model_stays_straight_when_the_truth_is():
    fit = model_of(bc.simulate.censored_logistic(3000, seed=1)).fit(
        "rc", imputation=bc.Additive(LINEAR)
    )
    assert len(fit.working_models["imputation"].params) > 30
    assert fit.working_models["imputation"].df < 11


def test_the_spline_s_roughness_is_its_sum_of_squares():
    x = np.random.default_rng(1).lognormal(size=300)
    grid = np.linspace(x.min(), x.max(), 40_001)
    second = np.diff(bends(grid, **learn_bends(x, 7)), 2, axis=0)
    gram = second.T @ second
    np.testing.assert_allclose(gram / gram[0, 0], np.eye(5), atol=1e-3)


@UNCHECKED
def test_a_cross_fitted_classifier_serves_aipw_and_is_doubted_elsewhere():
    model, target = with_surrogates(lambda u, v: 2.5 * np.sign(u * v))
    estimator = HistGradientBoostingClassifier(max_iter=25, learning_rate=0.2, max_leaf_nodes=8)
    learner = bc.Classifier(estimator, "~ u + v + y", folds=3)
    assert_misses(model.fit("aipw", imputation="~ u + v + y", selection="~ u + v"), target)
    assert_recovers(model.fit("aipw", imputation=learner, selection=learner, seed=1), target)
    assert not hasattr(estimator, "classes_")
    with pytest.warns(bc.VarianceWarning, match="passes straight into 'rc'"):
        fit = model.fit(
            "rc",
            imputation=bc.Classifier(DecisionTreeClassifier(max_depth=3), "~ u + v"),
            resamples=20,
            seed=1,
        )
    assert fit.options["variance"] == "bootstrap"


@pytest.mark.filterwarnings("ignore::bayescens.OverdispersionWarning")
def test_cross_fitting_never_shows_a_row_its_own_label():
    nearest = bc.Classifier(KNeighborsClassifier(1), "~ x2")
    model = (
        reference_model("censored")
        .fit("aipw", imputation=nearest, seed=1)
        .working_models["imputation"]
    )
    assert model.fit_statistics()["brier"] > 0.3


def test_stepwise_finds_the_model_of_least_aic_and_keeps_the_hierarchy():
    data = reference("censored").assign(noise=np.random.default_rng(1).normal(size=500))
    terms = ["x2", "x3", "x4", "x5", "y", "noise"]
    fit = reference_model("censored", data).fit(
        "rc", imputation=bc.Stepwise("~ " + " + ".join(terms)), resamples=20, seed=1
    )
    subsets = ([t for j, t in enumerate(terms) if mask >> j & 1] for mask in range(1, 64))
    best = min(
        (smf.logit("censored ~ " + " + ".join(s), data).fit(disp=0) for s in subsets),
        key=lambda f: f.aic,
    )
    chosen = fit.working_models["imputation"]
    assert list(chosen.params.index) == list(best.params.index)
    assert chosen.aic == pytest.approx(best.aic)
    with pytest.warns(bc.VarianceWarning, match="adapted to the data"):
        crossed = reference_model("censored", data).fit(
            "ipw", selection=bc.Stepwise("~ y * noise * x4"), variance="sandwich"
        )
    kept = set(crossed.working_models["selection"].params.index)
    assert all(set(term.split(":")) <= kept for term in kept)


@pytest.mark.filterwarnings("ignore:.*check_imputations:bayescens.AssumptionWarning")
def test_hosmer_lemeshow_tells_a_wrong_model_from_a_right_one():
    rng = np.random.default_rng(1)
    x = rng.uniform(-2, 2, 4000)
    seen = rng.random(len(x)) < expit(x**2 + 0.5 * x - 0.5)
    data = pd.DataFrame({"x": x, "y": np.where(seen, rng.normal(x), np.nan)})
    model = bc.Model("y ~ x", data, family="normal")
    right, wrong = (
        model.fit("ipw", selection=formula).working_models["selection"]
        for formula in ("~ x + I(x**2)", "~ x")
    )
    assert wrong.fit_statistics()["p"] < 0.001 < right.fit_statistics()["p"]


def test_calibration_groups_add_up():
    model = reference_model("censored").fit("ipw").working_models["selection"]
    groups = model.calibration(5)
    assert groups["rows"].tolist() == [100] * 5
    assert groups["observed"].mean() == pytest.approx(reference("censored").censored.notna().mean())
    assert groups["fitted"].mean() == pytest.approx(groups["observed"].mean())


@pytest.mark.filterwarnings("ignore:.*check_imputations:bayescens.AssumptionWarning")
def test_a_group_whose_known_flags_are_all_censored_has_no_estimate():
    data = bc.simulate.censored_uniform(300, seed=1)
    data["group"] = 1 * (data.index < 30)
    data.loc[(data.group == 1) & data.censored.notna(), "censored"] = 1
    model = bc.Model("y ~ x2 + x3 + x4 + x5 + group", data, family="poisson", censored="censored")
    with pytest.warns(bc.SeparationWarning, match="group"):
        assert model.fit("rc").bse.isna().tolist() == [False] * 5 + [True]
    # A model without the group says that some of its lost flags are exact, which bounds it.
    with warnings.catch_warnings(action="ignore", category=bc.OverdispersionWarning):
        assert model.fit("rc", imputation="~ y").bse.notna().all()
