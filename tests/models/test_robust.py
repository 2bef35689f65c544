"""A posterior's robust errors, against sandwiches and against the exact pointwise likelihood."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import BRIEF, DATA, SHORT_CHAINS, influenza, model_of
from scipy.special import expit

import bayescens as bc
from bayescens.methods import fit_design

pytestmark = pytest.mark.filterwarnings(SHORT_CHAINS)
LONGER = BRIEF | {"draws": 1500}


def quietly(model, **options):
    """Fit, and return the fit with its warnings but for those of the short chains."""
    fit = fit_design(model._design, "bayes", LONGER | options)
    return fit, [w for w in fit.warnings if not isinstance(w, bc.ConvergenceWarning)]


def close(ours, theirs, tolerance=0.12):
    """With 3,000 draws, a robust error has a Monte Carlo error of about 4%."""
    np.testing.assert_allclose(np.asarray(ours)[: len(theirs)], theirs, rtol=tolerance)


@cache
def unequal(n=800):
    rng = np.random.default_rng(1)
    x, z = rng.normal(size=(2, n))
    y = 1 + x + z + (0.2 + np.abs(x)) * rng.normal(size=n)
    return pd.DataFrame({"x": x, "z": z, "y": y, "u": rng.random(n)})


def test_unequal_variances_give_the_sandwich_and_one_warning(tmp_path):
    fit, (warning,) = quietly(bc.Model("y ~ x + z", unequal(), family="normal"))
    peer = smf.ols("y ~ x + z", unequal()).fit(cov_type="HC2")
    close(fit.robust_bse, peer.bse)
    close(np.diff(fit.conf_int(0.1, robust=True)), np.diff(peer.conf_int(0.1)))
    assert isinstance(warning, bc.VarianceWarning)
    assert "narrow for 'x':" in str(warning)
    assert "conf_int(robust=True)" in str(warning)
    np.testing.assert_array_equal(fit.summary().table["robust_se"], fit.robust_bse)
    fit.save(tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.conf_int(robust=True), fit.conf_int(robust=True))
    close(np.sqrt(loaded._jackknife().variance), peer.bse)


def test_they_are_narrower_where_the_data_vary_less_than_the_model_says():
    data = unequal().assign(y=lambda d: 1 * (d.u < 0.7 + 0.1 * np.tanh(d.x)))
    fit, doubts = quietly(bc.Model("y ~ x", data, family="poisson"))
    close(
        fit.robust_bse, smf.glm("y ~ x", data, family=sm.families.Poisson()).fit(cov_type="HC0").bse
    )
    assert (fit.robust_bse < 0.7 * fit.bse).all()
    assert not doubts


def by_exact_likelihood(fit):
    draws, terms = fit.draws.to_numpy(), fit.log_likelihood().to_numpy()
    influence = (draws - draws.mean(axis=0)).T @ terms.reshape(len(draws), -1) / len(draws)
    return np.sqrt(influence.var(axis=1) * influence.shape[1])


def test_latent_values_count_as_if_they_were_integrated_out():
    data = unequal(400).assign(x=lambda d: d.x.mask(d.u < 0.6))
    fit, _ = quietly(bc.Model("y ~ x + z", data, family="normal"), imputation={"x": "normal"})
    close(fit.robust_bse, by_exact_likelihood(fit))


def test_they_need_only_the_draws_that_kept_their_latent_values(monkeypatch):
    data = unequal(400).assign(x=lambda d: d.x.mask(d.u < 0.4))
    model, options = bc.Model("y ~ x + z", data, family="normal"), {"imputation": "empirical"}
    whole, _ = quietly(model, **options)
    monkeypatch.setattr("bayescens.models.sampling.nuts._MOST_LATENT_CELLS", 100_000)
    thinned, _ = quietly(model, **options)
    assert len(thinned._points) < len(whole._points) / 4
    close(thinned.robust_bse, whole.robust_bse)


def grouped(family):
    rng, g = np.random.default_rng(1), np.arange(800) // 10
    x, w = rng.normal(size=800), rng.normal(size=80)[g]
    eta = rng.normal(0.3, 0.4, 80)[g] * x + rng.normal(size=80)[g] * (0.1 + 0.5 * np.abs(w))
    y = rng.poisson(np.exp(1 + eta)) if family == "poisson" else eta + 0.7 * rng.normal(size=800)
    return pd.DataFrame({"x": x, "w": w, "g": g, "y": y, "half": np.arange(800) // 5})


@pytest.mark.parametrize("groups", ["(1 | g)", "(1 | half) + (1 | g)"])
def test_the_unit_is_the_outermost_group(groups):
    data = grouped("normal")
    fit, (warning,) = quietly(bc.Model(f"y ~ x + w + {groups}", data, family="normal"))
    peer = smf.gee("y ~ x + w", "g", data, cov_struct=sm.cov_struct.Exchangeable())
    # The plain sandwich ignores leverage, and the bias-reduced one allows for it twice.
    expected = np.sqrt(peer.fit().bse * peer.fit(cov_type="bias_reduced").bse)
    monte_carlo = np.sqrt(2 / fit.diagnostics["ess_bulk"].clip(upper=1024))[:3]
    assert (np.abs(fit.robust_bse[:3] / expected - 1) < 3 * monte_carlo).all()
    assert "narrow for 'x'" in str(warning)


def test_groups_of_counts_match_the_sandwich_of_the_conditional_likelihood():
    data = grouped("poisson")
    fit, _ = quietly(bc.Model("y ~ x + (1 | g)", data, family="poisson"))
    fixed = smf.glm("y ~ x + C(g)", data, family=sm.families.Poisson())
    peer = fixed.fit(cov_type="cluster", cov_kwds={"groups": data.g, "use_correction": False})
    assert peer.bse["x"] > 2 * fit.bse["x"]
    close(fit.robust_bse[["x"]], peer.bse[["x"]], 0.15)


@pytest.mark.parametrize("strata", [False, True])
def test_a_projection_and_a_bootstrap_match_the_mean_score(strata):
    rng, n = np.random.default_rng(1), 600
    x, a = rng.integers(0, 2, (2, n))
    y = rng.poisson(np.exp(1 + 0.5 * x + a) * rng.gamma(1, 1, n))
    data = pd.DataFrame({"x": x, "a": a, "y": np.where(rng.random(n) < 0.3 + 0.4 * a, np.nan, y)})
    model = bc.Model("y ~ x", data, family="poisson", auxiliary="a")
    options = {"imputation": bc.Strata("x", "a") if strata else "~ x + a", "seed": 1}
    fit, peer = (fit_design(model._design, method, options) for method in ("bayes", "rc"))
    close(fit.robust_bse, peer.bse)
    assert strata or (fit.bse < 0.8 * peer.bse).all()


@pytest.mark.parametrize(
    "data",
    [bc.simulate.censored_uniform(600, seed=1), bc.simulate.validation_sample(600, seed=1)],
    ids=["lost flags", "suspected"],
)
def test_sound_data_leave_the_posterior_as_it_is(data):
    fit, doubts = quietly(model_of(data), draws=1000)
    close(fit.robust_bse, fit.bse, 0.25)
    assert not doubts


def test_a_level_with_one_row_keeps_the_model_s_variance():
    data = unequal(200).assign(y=lambda d: d.z, x=lambda d: 1.0 * (d.index == 0))
    fit, doubts = quietly(bc.Model("y ~ x", data, family="normal"))
    assert smf.ols("y ~ x", data).fit(cov_type="HC0").bse["x"] < 0.1
    close(fit.robust_bse[["x"]], [data.z.std()])
    assert not doubts
    data = data.assign(y=data.y.mask(data.index > 150), a=data.u > 0.5)
    model = bc.Model("y ~ x", data, family="normal", auxiliary="a")
    for imputation in ("~ x + a", bc.Strata("x")):
        fit = model.fit(imputation=imputation, seed=1, chains=1, draws=500)
        assert fit.bse["x"] < 0.2
        close(fit.robust_bse[["x"]], [data.z.std()], 0.2)
        close(np.diff(fit.conf_int(robust=True).loc["x"]), [3.92 * data.z.std()], 0.2)


@pytest.mark.parametrize("priors", [None, {"x": bc.Prior("Normal", sigma=0.05)}])
def test_what_rests_on_the_prior_is_no_narrower(priors):
    data = unequal(200).assign(x=lambda d: 1 * (d.index < 30), y=lambda d: 1 * (d.u < 0.4 - d.x))
    fit, doubts = quietly(bc.Model("y ~ x", data, family="bernoulli"), priors=priors)
    own, robust = (fit.conf_int(robust=kind).loc["x"] for kind in (False, True))
    assert 1 <= fit.robust_bse["x"] / fit.bse["x"] + 1e-9 < 1.15
    assert robust[0] <= own[0] + 1e-9
    assert robust[1] >= own[1] - 1e-9
    assert [type(doubt) for doubt in doubts] == [bc.SeparationWarning]


def test_refusals_say_why():
    flags, few = model_of(bc.simulate.censored_uniform(100, seed=1)), {"draws": 60, "tune": 40}
    crossed = grouped("normal").assign(half=np.arange(800) % 7)
    tilt = bc.Prior("Normal", sigma=0.3)
    for model, method, options, reason in [
        (flags, "cut", {"m": 4}, "two stages"),
        (flags, "bayes", few | {"tilt": tilt, "chains": 2}, "prior on a tilt"),
        (flags, "bayes", few | {"chains": 1}, "Raise draws="),
        (flags, "mi", {"variance": "rubin", "m": 3}, "not a robust variance"),
        (flags, "cc", {"variance": "model"}, "not a robust variance"),
        (influenza(), "bayes", few, "Totals"),
        (bc.Model("y ~ (1|g) + (1|half)", crossed, family="normal"), "bayes", few, "crossed"),
    ]:
        fit = fit_design(model._design, method, options | {"seed": 1})
        assert "robust_se" not in fit.summary().table
        for ask in (lambda f: f.robust_bse, lambda f: f.conf_int(robust=True)):
            with pytest.raises(bc.UnsupportedError, match=reason):
                ask(fit)


def test_a_frequentist_fit_gives_its_own():
    fit = bc.Model("y ~ x", unequal(), family="normal").fit("cc")
    np.testing.assert_array_equal(fit.robust_bse, fit.bse)
    pd.testing.assert_frame_equal(fit.conf_int(0.2, robust=True), fit.conf_int(0.2))
    with pytest.raises(TypeError, match="True or False"):
        fit.conf_int(robust="no")


def test_a_file_of_format_1_computes_them_when_asked(monkeypatch):
    fit = bc.load(DATA / "saved" / "format1_pymc5.nc").fits["hazard"]
    monkeypatch.setattr("bayescens.models.posterior.jackknife._FEWEST_DRAWS", len(fit.draws))
    assert 0.5 < np.median(fit.robust_bse / fit.bse) < 2  # it has only 40 draws
    assert "robust_se" not in fit.summary().table


def imputed(noise, share=0.3, slope=1.0):
    rng, n = np.random.default_rng(1), 600
    x, z = rng.normal(size=(2, n))
    y = slope * x + z + noise(rng, z)
    lost = rng.random(n) < 2 * share * expit(y)
    model = bc.Model(
        "y ~ x + z",
        pd.DataFrame({"x": x, "z": z, "y": y}).mask(
            pd.DataFrame({"x": lost, "z": False, "y": False})
        ),
        family="normal",
    )
    return quietly(model, draws=300, imputation={"x": "normal"})[1]


NOISES = {
    "varies .*-fold with 'z'": lambda rng, z: np.where(z > 0.7, 3, 1) * rng.normal(size=len(z)),
    "heavy tails": lambda rng, z: rng.standard_t(2.5, len(z)),
}


@pytest.mark.parametrize("cause", NOISES)
def test_a_misfit_warns_once_if_it_drives_the_imputations(cause):
    (warning,) = imputed(NOISES[cause])
    assert isinstance(warning, bc.AssumptionWarning)
    assert pd.Series([str(warning)]).str.contains(f"{cause}.*imputes 'x'.*'aipw'").all()
    for idle in ({"share": 0.02}, {"slope": 0.0}):
        assert not any("imputations" in str(w) for w in imputed(NOISES[cause], **idle))


def test_sound_imputations_are_quiet():
    assert not imputed(lambda rng, z: rng.normal(size=len(z)), share=0.5)


def test_real_visits_get_one_warning_that_names_every_remedy():
    data = bc.datasets.doctor_visits().sample(500, random_state=1)
    data["diseases"] = data["diseases"].mask(np.arange(500) % 3 == 0)
    model = bc.Model("visits ~ diseases + health", data, family="poisson")
    (warning,) = quietly(model, draws=300, imputation={"diseases": "normal"})[1]
    assert isinstance(warning, bc.OverdispersionWarning)
    for words in ("drives the imputations", "family='negbin'", "'mi'", "robust_bse"):
        assert words in str(warning)


def test_overdispersion_is_seen_beside_random_intercepts():
    data, rng = grouped("poisson")[:400], np.random.default_rng(2)
    y = rng.poisson(np.exp(1.5 + 0.5 * data.x + 0.3 * data.w) * rng.gamma(1, 1, 400))
    data = data.assign(y=y, x=data.x.mask(rng.random(400) < 0.3))
    (warning,) = quietly(bc.Model("y ~ x + (1 | g)", data, family="poisson"), draws=200)[1]
    assert "drives the imputations" in str(warning)
    assert "cluster=" in str(warning)
