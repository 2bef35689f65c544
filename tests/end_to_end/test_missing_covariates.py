"""Missing covariates, in both schools."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import (
    BRIEF,
    EXPECTED,
    SHORT_CHAINS,
    assert_matches,
    assert_misses,
    assert_recovers,
    assert_same_fit,
    model_of,
    reference,
    reference_model,
    reference_posterior,
)
from scipy import stats
from scipy.special import expit, logsumexp

import bayescens as bc
from bayescens.models import compatibility
from bayescens.models.joint import pointwise
from bayescens.models.sampling import nuts

pytestmark = pytest.mark.filterwarnings(SHORT_CHAINS)

SELECTION = "~ z + x2 + w4"
JAGS_MEAN = np.array([-0.327, 1.044, 0.455, -0.719, -0.850, 0.840, -0.307, -0.868, -1.142, 0.599])
JAGS_SD = np.array([0.207, 0.060, 0.054, 0.037, 0.057, 0.096, 0.163, 0.148, 0.302, 0.130])
OPTIONS = {
    "bayes": BRIEF | {"draws": 200, "tune": 200},
    "mi": {"m": 10, "seed": 1},
    "ipw": {},
    "aipw": {},
}


def test_reference_values():
    model = reference_model("zib")
    assert_matches(model.fit("cc", variance="sandwich"), EXPECTED["zib"]["cc"])
    assert_matches(
        model.fit("ipw", selection=SELECTION, variance="sandwich"), EXPECTED["zib"]["ipw"]
    )


def test_posterior_and_imputation_match_jags():
    for fit, tolerance in (
        (reference_posterior("zib"), 0.15),
        (reference_model("zib").fit("mi", seed=1), 0.3),
    ):
        assert (np.abs(fit.params - JAGS_MEAN) < tolerance * JAGS_SD).all()
        np.testing.assert_allclose(fit.bse, JAGS_SD, rtol=0.1)
        assert not fit.warnings


def test_the_published_variance_is_formula_3_13():
    data = reference("zib")
    fit = reference_model("zib").fit("ipw", selection=SELECTION, variance="paper")
    seen, s = data.x4.notna().to_numpy(), sm.add_constant(data[["z", "x2", "w4"]]).to_numpy()
    r, rows = sm.Logit(seen, s).fit(disp=0).predict(), data[seen]
    x, w = (
        sm.add_constant(rows[names]).to_numpy()
        for names in (["x2", "x3", "x4", "x5", "x6"], ["x2", "x6", "w4"])
    )

    def log_likelihood(psi):
        zero = expit(w @ psi[6:])
        return np.log(
            zero * (rows.z == 0) + (1 - zero) * stats.binom.pmf(rows.z, rows.m, expit(x @ psi[:6]))
        ).to_numpy()

    psi, weights = fit.params.to_numpy(), 1 / r[seen]
    scores = sm.tools.numdiff.approx_fprime(psi, log_likelihood, centered=True)
    bread = np.linalg.inv(sm.tools.numdiff.approx_hess(psi, lambda p: weights @ log_likelihood(p)))
    cross = (scores.T * (weights - 1)) @ s[seen]
    meat = (scores.T * weights**2) @ scores - cross @ np.linalg.inv(
        (s.T * r * (1 - r)) @ s
    ) @ cross.T
    np.testing.assert_allclose(fit.bse**2, np.diag(bread @ meat @ bread), rtol=1e-3)


SETTINGS = {
    "x4": {},
    "x6": {"incomplete": "x6"},
    "both": {"incomplete": ["x4", "x6"]},
    "interaction": {"interaction": 0.4},
}


@pytest.mark.parametrize("method", OPTIONS)
@pytest.mark.parametrize("setting", SETTINGS)
def test_each_method_recovers_what_complete_cases_miss(setting, method):
    data = bc.simulate.zib(4000, seed=1, **SETTINGS[setting])
    model, truth = model_of(data), data.attrs["truth"]
    assert_misses(model.fit("cc"), truth)
    assert_recovers(model.fit(method, **OPTIONS[method]), truth)


@pytest.mark.filterwarnings("ignore:.*check_imputations:bayescens.AssumptionWarning")
def test_aipw_is_doubly_robust():
    rng, n = np.random.default_rng(1), 12_000
    z = rng.normal(size=n)
    x = z + rng.normal(size=n)
    y = rng.poisson(np.exp(0.3 + 0.4 * x - 0.3 * z))
    data = pd.DataFrame(
        {"z": z, "y": y, "x": np.where(rng.random(n) < expit(-0.4 + 0.5 * y - 0.4 * z), x, np.nan)}
    )
    model, truth = (
        bc.Model("y ~ x + z", data, family="poisson"),
        {"Intercept": 0.3, "x": 0.4, "z": -0.3},
    )
    assert_misses(model.fit("ipw", selection="~ z"), truth)
    assert_recovers(model.fit("aipw", selection="~ z"), truth)
    assert_misses(model.fit("mi", imputation={"x": "~ 1"}, m=5, seed=1), truth)
    assert_recovers(model.fit("aipw", imputation={"x": "~ 1"}), truth)


@pytest.fixture(scope="module")
def mixed():
    """A log-normal, a categorical and a binary covariate, each with its own gaps."""
    rng, n = np.random.default_rng(1), 1500
    g, b = rng.choice(list("abc"), n), rng.random(n) < 0.4
    s = rng.lognormal(0.4 * (g == "b"), 0.7)
    y = 1 + np.log(s) + 0.5 * (g == "b") - 0.8 * b + 0.6 * b * np.log(s) + rng.normal(0, 0.7, n)
    data = pd.DataFrame(
        {"y": y, "s": s, "g": pd.Categorical(g), "b": pd.array(b, "boolean")},
        index=[f"r{i % 700}" for i in range(n)],
    )
    for name in "sgb":
        data[name] = data[name].mask(rng.random(n) < expit(y - 3))
    truth = {
        "Intercept": 1,
        "log(s)": 1,
        "b": -0.8,
        "g[T.b]": 0.5,
        "g[T.c]": 0,
        "log(s):b": 0.6,
        "sigma": 0.7,
    }
    return bc.Model("y ~ log(s) * b + g", data, family="normal"), data, truth


@pytest.mark.parametrize("method", ["bayes", "mi"])
def test_any_pattern_of_several_kinds(mixed, method):
    model, data, truth = mixed
    fit = model.fit(method, **OPTIONS[method])
    assert_misses(model.fit("cc"), truth)
    assert_recovers(fit, truth)
    assert {m.target: m.kind for m in fit.working_models.values()} == {
        "s": "lognormal",
        "g": "categorical",
        "b": "bernoulli",
    }
    first, second = fit.imputations(2)
    assert first.index.equals(data.index)
    assert first.dtypes.equals(data.dtypes)
    assert first.notna().all().all()
    assert (first.s > 0).all()
    assert not first.equals(second)
    for name in data:
        assert first[name][data[name].notna()].equals(data[name].dropna())


@pytest.mark.parametrize("method", OPTIONS)
def test_lost_flags_and_missing_covariates_together(method):
    data = bc.simulate.censored_uniform(2500, missing=0.25, seed=1)
    data["x2"] = data.x2.mask(
        np.random.default_rng(1).random(len(data)) < expit(1.5 - 0.5 * data.y)
    )
    model = model_of(data)
    assert model.methods == ("bayes", "cc", "mi", "ipw", "aipw")
    assert_misses(model.fit("cc"), data.attrs["truth"])
    assert_recovers(model.fit(method, **OPTIONS[method]), data.attrs["truth"])
    with pytest.raises(ValueError, match="Use 'bayes', 'cc', 'mi', 'ipw', 'aipw'"):
        model.fit("rc")


@pytest.mark.parametrize("method", OPTIONS)
def test_an_auxiliary_repairs_loss_that_depends_on_it(method):
    rng, n = np.random.default_rng(1), 2500
    x = rng.normal(size=n)
    y = 1 + x + rng.normal(size=n)
    w = y - 2 * x + rng.normal(0, 0.7, n)
    data = pd.DataFrame({"y": y, "w": w, "x": np.where(rng.random(n) < expit(0.7 * w), x, np.nan)})
    truth = {"Intercept": 1, "x": 1, "sigma": 1}
    assert_misses(bc.Model("y ~ x", data, family="normal").fit(method, **OPTIONS[method]), truth)
    assert_recovers(
        bc.Model("y ~ x", data, family="normal", auxiliary="w").fit(method, **OPTIONS[method]),
        truth,
    )


@pytest.mark.parametrize("method", ["bayes", "mi", "ipw", "cc"])
def test_rows_that_also_lack_the_outcome_are_counted(method):
    data = reference("zib")
    data.loc[::10, "z"] = np.nan
    fit = reference_model("zib", data).fit(method, **OPTIONS.get(method, {}))
    assert "outcome z in 60 rows" in str(fit)
    assert fit.nobs == (len(data[["z", "x4"]].dropna()) if method == "cc" else 600)
    if method in ("bayes", "mi"):
        completed = fit.imputations(1)[0]
        assert ((completed.z >= 0) & (completed.z <= completed.m)).all()


def test_loo_has_a_term_a_subject_and_is_close_to_exact_refits():
    rng = np.random.default_rng(1)
    x = rng.normal(size=20)
    data = pd.DataFrame(
        {"x": np.where(np.arange(20) < 5, np.nan, x), "y": 1 + x + rng.normal(size=20)}
    )
    wide = {key: bc.Prior("Normal", sigma=3) for key in ("Intercept", "x", "x: Intercept")}
    priors = wide | {key: bc.Prior("HalfNormal", sigma=2) for key in ("sigma", "x: sigma")}
    fit = bc.Model("y ~ x", data, family="normal").fit(priors=priors, seed=1, target_accept=0.95)
    terms = compatibility.loo_terms(compatibility.arviz().loo(fit.idata, pointwise=True)).to_numpy()
    assert terms.shape == (20,)
    for row in (0, 3, 10):
        refit = bc.Model("y ~ x", data.drop(row), family="normal").fit(
            priors=priors, seed=1, target_accept=0.95
        )
        (a, b, sigma), posterior = refit.draws.to_numpy().T, refit.idata["posterior"]
        mu, tau, (x, y) = (
            posterior["x_beta"].to_numpy().ravel(),
            posterior["x_sigma"].to_numpy().ravel(),
            data.loc[row],
        )
        exact = (
            stats.norm.logpdf(y, a + b * mu, np.hypot(sigma, b * tau))
            if np.isnan(x)
            else stats.norm.logpdf(x, mu, tau) + stats.norm.logpdf(y, a + b * x, sigma)
        )
        assert terms[row] == pytest.approx(logsumexp(exact) - np.log(len(exact)), abs=0.1)


def test_many_latent_values_are_kept_for_fewer_draws(monkeypatch, tmp_path):
    monkeypatch.setattr(nuts, "_MOST_LATENT_CELLS", 1000)
    fit = reference_model("zib").fit(**BRIEF | {"chains": 3})
    assert fit.idata["latent_posterior"]["x4_missing"].shape[:2] == (3, 67)
    assert "x4_missing" not in fit.idata["posterior"]
    fit.save(tmp_path / "fit.nc")
    assert (
        bc.load(tmp_path / "fit.nc")
        .imputations(2)[1]
        .equals(fit.imputations(2)[1].drop(columns="x4_full"))
    )
    whole = reference_posterior("zib")
    parameter_points = whole._points[:50, : whole._joint.first_latent]
    np.testing.assert_allclose(
        *(pointwise.log_likelihood(f._joint, parameter_points, f._points) for f in (fit, whole)),
        atol=0.01,
    )


def test_inflation_at_its_boundary():
    y = np.random.default_rng(1).binomial(30, 0.5, 100)
    half = bc.Model(
        "y ~ 1", pd.DataFrame({"y": y * (np.arange(100) % 2)}), family="zib", trials=30
    ).fit("cc")
    assert half.params["inflate_Intercept"] == pytest.approx(0, abs=1e-6)
    with pytest.warns(bc.BoundaryWarning, match="inflation is at its boundary"):
        none = bc.Model("y ~ 1", pd.DataFrame({"y": y}), family="zib", trials=30).fit("cc")
    assert expit(none.params["Intercept"]) == pytest.approx(y.mean() / 30)
    assert none.bse.isna().tolist() == [False, True]
    assert np.isfinite(none.predict(interval=True).to_numpy()).all()


@pytest.mark.parametrize("method", ["cc", *OPTIONS])
def test_inflation_is_the_log_odds_of_a_structural_zero(method):
    rng, n = np.random.default_rng(1), 1000
    x = rng.normal(size=n)
    data = pd.DataFrame(
        {
            "x": np.where(rng.random(n) < 0.2, np.nan, x),
            "y": rng.binomial(30, expit(0.3 * x)) * (np.arange(n) % 5 == 0),
        }
    )
    fit = bc.Model("y ~ x", data, family="zib", trials=30).fit(method, **OPTIONS.get(method, {}))
    assert fit.params["inflate_Intercept"] == pytest.approx(1.39, abs=0.1)


@pytest.mark.parametrize(("term", "levels"), [("C(g)", [1, 2, 3]), ("g", list("abc"))])
def test_a_missing_category_is_not_the_reference_level(term, levels):
    data = pd.DataFrame(
        {
            "g": levels * 10,
            "y": np.tile([0.0, 5, 10], 10) + np.random.default_rng(1).normal(0, 0.5, 30),
        }
    )
    data.loc[2, "g"] = None
    model = bc.Model(f"y ~ {term}", data, family="normal")
    assert model.missing.to_dict() == {"g": 1}
    assert {frame.g[2] for frame in model.fit("mi", m=3, seed=1).imputations(5)} == {levels[2]}


@pytest.mark.parametrize("transform", ["center", "scale"])
def test_centring_keeps_every_row_and_uses_the_observed_values(transform):
    data = pd.DataFrame({"x": [1, 2, np.nan, 4], "y": [1, 3, 2, 4]})
    fit = bc.Model(f"y ~ {transform}(x)", data, family="poisson").fit("cc")
    assert fit.predict().isna().tolist() == [False, False, True, False]
    assert fit.predict(pd.DataFrame({"x": [7 / 3]}))[0] == pytest.approx(
        np.exp(fit.params["Intercept"])
    )


def test_terms_of_one_column_agree_in_every_imputation():
    formula = "z ~ x4 + I(x4**2) + x4:x6 + x2 + x3 + x5 + x6"
    fit = reference_model("zib", formula=formula).fit("mi", m=4, seed=1)
    refits = [
        reference_model("zib", frame, formula=formula).fit("cc").params
        for frame in fit.imputations(4)
    ]
    np.testing.assert_allclose(fit.params, np.mean(refits, axis=0), rtol=1e-6)


def test_a_level_found_only_in_incomplete_rows_is_named():
    data = reference("zib")
    data["site"] = np.where(
        data.x4.isna() & (data.x2 > 1), "north", np.where(data.x3 > 3, "east", "west")
    )
    with pytest.raises(bc.DataError, match="north"):
        reference_model("zib", data, formula="z ~ x4 + site")


@pytest.mark.parametrize("term", ["cc(x4, df=4)", "I(x4 > 1)", "floor(x4)"])
def test_a_transform_that_nuts_cannot_follow_is_refused_by_name(term):
    with pytest.raises(bc.DataError, match="cannot recompute") as caught:
        reference_model("zib", formula=f"z ~ {term}").fit(imputation="normal")
    assert term in str(caught.value)


def test_a_transform_undefined_for_some_imputations_is_refused():
    with pytest.raises(bc.DataError, match=r"log\(x4 \+ 5\)"):
        reference_model("zib", formula="z ~ log(x4 + 5)").fit("mi", imputation="normal")


def test_too_many_joint_categories_are_refused():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({name: rng.choice(list("abcdefghij"), 900) for name in "pqrs"}).assign(
        y=rng.normal(size=900)
    )
    data.loc[:3, list("pqrs")] = None
    with pytest.raises(bc.DataError, match="10,000 joint categories"):
        bc.Model("y ~ p + q + r + s", data, family="normal").fit()


def test_covariate_models_can_be_replaced_and_are_checked(mixed):
    model = mixed[0]
    assert "s: Intercept" in model.priors(imputation={"s": "~ 1", "g": "~ log(s)"})
    assert "s: b" not in " ".join(model.priors(imputation={"s": "~ 1"}).index)
    for option, message in [
        ({"s": "~ y"}, "outcome informs"),
        ({"s": "~ b", "b": "~ s"}, "read each other"),
        ({"t": "~ 1"}, "not an incomplete"),
        ({"g": "normal"}, "is a category"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.priors(imputation=option)


def test_slow_mixing_of_imputations_is_flagged():
    rng, n = np.random.default_rng(1), 600
    x = rng.normal(size=n)
    data = pd.DataFrame({"y": x + rng.normal(size=n), "x": np.where(np.arange(n) < 25, x, np.nan)})
    with pytest.warns(bc.ConvergenceWarning, match="Raise thin="):
        bc.Model("y ~ x", data, family="normal").fit("mi", thin=1, m=60, seed=1)


def test_a_polars_frame_gives_the_same_fit():
    import polars as pl

    frame = pl.DataFrame(
        {name: column.to_numpy() for name, column in reference("zib").items()}
    ).fill_nan(None)
    assert_same_fit(reference_model("zib", frame).fit("ipw"), reference_model("zib").fit("ipw"))


@pytest.mark.filterwarnings("ignore::bayescens.WeightWarning")
def test_a_few_missing_outcomes_do_not_hide_the_outcome_from_the_weights():
    rng, n = np.random.default_rng(1), 4000
    x = rng.normal(size=n)
    y = 1 + x + rng.normal(size=n)
    data = pd.DataFrame(
        {
            "y": np.where(np.arange(n) < 1, np.nan, y),
            "x": np.where(rng.random(n) < expit(1.5 - 0.7 * y), x, np.nan),
        }
    )
    model, truth = bc.Model("y ~ x", data, family="normal"), {"Intercept": 1, "x": 1}
    assert_misses(model.fit("cc"), truth)
    assert_recovers(model.fit("ipw"), truth)


def test_the_default_covariate_model_knows_the_trials():
    assert "x4: m" in reference_model("zib").priors()


def test_a_bootstrap_sample_may_lack_the_one_missing_covariate():
    data = reference("censored")[:120]
    data.loc[0, "x2"] = np.nan
    assert (
        reference_model("censored", data)
        .fit("mi", m=2, variance="bootstrap", resamples=20, seed=1)
        .bse.notna()
        .all()
    )
