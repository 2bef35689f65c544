"""Auxiliaries for missing outcomes in a joint posterior, beside every other kind of data."""

import warnings

import numpy as np
import pandas as pd
import pytest
import test_graph
from helpers import BRIEF
from scipy import stats
from scipy.special import expit
from test_joint_density import named

import bayescens as bc

pytestmark = pytest.mark.filterwarnings(
    "ignore::bayescens.ConvergenceWarning", "ignore:PyTensor could not link"
)
SHORT = BRIEF | {"draws": 150, "tune": 150}
SETTINGS = {
    "x lost": {"family": "normal"},
    "groups": {"family": "normal", "formula": "y ~ x + (1 | g)"},
    "positive, b lost": {"family": "gamma", "formula": "y ~ x + b"},
    "yes or no, groups": {"family": "bernoulli", "formula": "y ~ x + (1 | g)"},
    "trials, b lost": {"family": "binomial", "trials": "m", "formula": "y ~ x + b"},
    "censored": {"family": "poisson", "censored": "c"},
    "censored from the left": {"family": "poisson", "censored": "c", "side": "left"},
    "censored, fractions, flags and x lost": {"family": "poisson", "censored": "c"},
    "suspected": {"family": "poisson", "suspected": "s"},
    "suspected, groups": {"family": "poisson", "suspected": "s", "formula": "y ~ x + (1 | g)"},
}
WITHIN_OTHERS = ("x lost", "censored", "suspected")


def study(setting, n, strength=1.5, seed=1):
    """Return the whole data, and those from which outcomes were lost by a proxy of their own."""
    rng, family = np.random.default_rng(seed), SETTINGS[setting]["family"]
    g, x, m = np.arange(n) // 10, rng.normal(size=n), rng.integers(1, 7, n)
    shared = rng.normal(size=(2, n))[:, g] * 0.5 * ("groups" in setting)
    eta, data = 0.3 + 0.4 * x + shared[0], pd.DataFrame({"x": x, "g": g, "m": m})
    y = {
        "normal": rng.normal(eta),
        "gamma": rng.gamma(3, np.exp(eta) / 3),
        "bernoulli": rng.binomial(1, expit(eta)),
        "binomial": rng.binomial(m, expit(eta)),
        "poisson": rng.poisson(np.exp(eta)),
    }[family] * 1.0
    proxy = np.log(y) if family == "gamma" else y
    a = proxy / proxy.std() + shared[1] + 0.8 * rng.normal(size=n)
    data = data.assign(y=y, a=a, b=rng.integers(0, 2, n) * 1.0, s=y + rng.poisson(1, n))
    if "left" in setting:
        data = data.assign(y=np.maximum(y, limit := rng.integers(0, 2, n)), c=1.0 * (y <= limit))
    elif "censored" in setting:
        data = data.assign(y=np.minimum(y, limit := rng.integers(1, 7, n)), c=1.0 * (y >= limit))
    seen, lost = data.copy(), rng.random(n) < expit(strength * (a - a.mean()) - 0.5)
    if "fractions" in setting:
        seen["y"] -= 0.5 * (seen.c * rng.random(n) > 0.6)
    for name, words in (("x", "x lost"), ("b", "b lost"), ("c", "flags")):
        if words in setting:
            seen[name] = seen[name].mask(rng.random(n) < 0.15)
    seen.loc[lost, [name for name in ("y", "c") if name in seen]] = np.nan
    return data, seen


def model(setting, data, **changes):
    return bc.Model(data=data, **{"formula": "y ~ x"} | SETTINGS[setting] | changes)


@pytest.mark.parametrize("setting", [x for x in SETTINGS if x not in WITHIN_OTHERS])
def test_the_pymc_model_is_the_compiled_one(setting, monkeypatch):
    def case():
        tilt = {"tilt": {"c": 0.3}} if "flags" in setting else {}
        return model(setting, study(setting, 80)[1], auxiliary="a"), tilt

    monkeypatch.setitem(test_graph.CASES, setting, case)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bc.BayescensWarning)
        assert next(x for x in case()[0].plan() if x.role == "outcome").completed
    test_graph.test_density_and_gradient_are_the_compiled_ones(setting)


def test_a_missing_record_is_summed_over_all_that_it_could_have_been():
    """With an auxiliary that knows nothing, a row without an outcome adds only that column."""
    for setting in ("censored", "trials, b lost"):
        seen = study(setting, 200)[1].fillna({"b": 0.0})
        seen.loc[seen.y.first_valid_index(), "b"] = np.nan if "b lost" in setting else 0.0
        joint = model(setting, seen, auxiliary="a")._joint({})
        point, lacking = joint.start(), seen.y.isna().to_numpy()
        value = named(joint, point[: joint.first_latent])
        expected = stats.norm.logpdf(seen.a, value["a_beta"][0], value["a_sigma"])
        expected += np.log(0.5) * ("b lost" in setting)
        found = joint.density(point).subjects
        np.testing.assert_allclose(found[lacking], expected[lacking], atol=1e-6)


@pytest.mark.parametrize("setting", ["x lost", "yes or no, groups", "censored", "suspected"])
def test_it_removes_the_bias_of_a_loss_that_depends_on_it(setting, tmp_path):
    whole, seen = study(setting, 700)
    truth = model(setting, whole).fit(**SHORT).params["Intercept"]
    without, fit = (model(setting, seen, auxiliary=a).fit(**SHORT) for a in ((), "a"))
    assert abs(fit.params["Intercept"] - truth) < 2 * fit.bse["Intercept"]
    assert truth - without.params["Intercept"] > 3 * fit.bse["Intercept"]

    fit.save(tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    frames, lacking = loaded.imputations(10), seen.y.isna()
    pd.testing.assert_frame_equal(frames[0], fit.imputations(10)[0][frames[0].columns])
    assert not frames[0].isna().any().any()
    pd.testing.assert_series_equal(frames[0].y[~lacking], seen.y[~lacking])
    imputed = np.mean([frame.y[lacking] for frame in frames], axis=0)
    assert abs(imputed.mean() - whole.y[lacking].mean()) < 0.2 * whole.y.std()
    assert setting != "suspected" or (frames[0].y <= seen.s).all()


def test_loo_scores_the_auxiliary_where_the_outcome_is_integrated_out():
    seen = study("groups", 60)[1]
    fit = model("groups", seen, auxiliary="a").fit(**SHORT | {"draws": 400})
    draw, lacking = fit.idata["posterior"].isel(chain=0, draw=0), seen.y.isna()
    (b0, b1), (c0, cx, cy) = (
        draw["beta"].values,
        draw["a_beta"].sel(a_beta_term=["Intercept", "x", "y"]).values,
    )
    mean = b0 + b1 * seen.x + draw["g_effect"].values[seen.g]
    mean = c0 + cx * seen.x + cy * mean + draw["a_g_effect"].values[seen.g]
    mean += float(draw["a_on_g_effect"]) * draw["g_effect"].values[seen.g]
    sd = np.hypot(float(draw["a_sigma"]), cy * float(draw["sigma"]))
    found = fit.log_likelihood().to_numpy()[0, 0]
    np.testing.assert_allclose(
        found[lacking], stats.norm.logpdf(seen.a, mean, sd)[lacking], atol=1e-3
    )


def test_where_it_cannot_be_used_the_plan_says_why():
    counts, grouped = study("suspected", 100)[1], study("groups", 100)[1]
    for case, options, reason in [
        (model("suspected", counts, auxiliary="a"), {"tilt": 0.3}, "has a tilt"),
        (model("groups", grouped.assign(a=grouped.g % 3 / 2), auxiliary="a"), {}, "each group"),
        (
            bc.Model(
                "y ~ x",
                counts.assign(top=counts.y + counts.b),
                family="poisson",
                upper="top",
                auxiliary="a",
            ),
            {},
            "ranges",
        ),
        (
            bc.Model(
                "y ~ x + (1 | g)",
                counts.assign(y=counts.y * 300),
                family="negbin",
                exposure="m",
                auxiliary="a",
            ),
            {},
            "too many",
        ),
    ]:
        plan = case.plan(**options)
        (warning,) = plan.warnings
        assert reason in str(warning)
        assert not any(submodel.completed for submodel in plan)


def test_counts_far_beyond_those_seen_are_noticed():
    rng, n = np.random.default_rng(1), 150
    x = rng.random(n) + 4 * (np.arange(n) % 5 == 0)
    y = rng.poisson(np.exp(x))
    data = pd.DataFrame({"y": np.where(x > 1, np.nan, y), "x": x, "g": np.arange(n) // 10})
    case = bc.Model(
        "y ~ x + (1 | g)", data.assign(a=rng.normal(y)), family="poisson", auxiliary="a"
    )
    with pytest.warns(bc.BayescensWarning) as caught:
        case.fit(**SHORT)
    assert any("imputed too low" in str(warning.message) for warning in caught)


def test_one_that_follows_the_outcome_only_within_groups_adds_no_bias():
    rng, n = np.random.default_rng(1), 1500
    (x, u, e, v), g = rng.normal(size=(4, n)), np.arange(n) // 10
    y = np.where(rng.random(n) < 0.5, np.nan, x + u[g] + e)
    data = pd.DataFrame({"x": x, "g": g, "y": y, "a": e + 0.7 * v})
    without, fit = (model("groups", data, auxiliary=a).fit(**SHORT) for a in ((), "a"))
    assert ((fit.params - without.params).abs() < 1.5 * without.bse).all()
    assert fit.idata["posterior"]["a_on_g_effect"].mean() == pytest.approx(-1, abs=0.1)
