"""The joint posterior for lost flags, and what every posterior offers."""

import numpy as np
import pandas as pd
import pytest
from helpers import (
    BRIEF,
    SHORT_CHAINS,
    assert_recovers,
    model_of,
    reference,
    reference_model,
    reference_posterior,
)
from scipy import stats
from scipy.special import expit

import bayescens as bc
from bayescens.core.families.prior import POSITIVE_PRIORS, REAL_PRIORS
from bayescens.models import compatibility
from bayescens.models.engine import prior_density
from bayescens.models.sampling import diagnostics


def test_reference_posterior():
    fit = reference_model("censored").fit(censoring="~ x2 + x3 + x4 + x5", seed=1)
    mean, sd = np.array([[0.246, -0.084, 0.424, 0.304, 0.488], [0.102, 0.022, 0.050, 0.017, 0.028]])
    assert (np.abs(fit.params - mean) < 0.2 * sd).all()
    np.testing.assert_allclose(fit.bse, sd, rtol=0.07)
    for each in (fit, reference_posterior("censored")):
        assert each.diagnostics["ess_bulk"].min() >= 1000
        assert each.diagnostics["r_hat"].max() <= 1.01
        assert each.divergences == 0
        assert not each.warnings


def test_plain_arviz_calls_accept_it():
    fit, arviz = reference_posterior("censored"), compatibility.arviz()
    np.testing.assert_allclose(
        arviz.summary(fit.idata, var_names=["beta"], round_to="none")["mean"], fit.params
    )
    assert compatibility.loo_terms(arviz.loo(fit.idata, pointwise=True)).shape == (500,)


@pytest.mark.filterwarnings(SHORT_CHAINS)
def test_explicit_flags_give_the_same_posterior():
    model = model_of(bc.simulate.censored_uniform(150, seed=1))
    summed = model.fit(seed=1)
    explicit = model.fit(latent="sample", seed=1, chains=2, draws=800, tune=300)
    error = summed.bse * np.sqrt(
        1 / summed.diagnostics.ess_bulk + 1 / explicit.diagnostics.ess_bulk
    )
    assert ((summed.params - explicit.params).abs() < 4 * error).all()
    np.testing.assert_allclose(explicit.bse, summed.bse, rtol=0.12)
    drawn = explicit.idata["posterior"]["censored_missing"].mean(("chain", "draw"))
    np.testing.assert_allclose(drawn, summed.flag_probabilities, atol=0.07)


@pytest.mark.filterwarnings(SHORT_CHAINS)
def test_two_top_codes_give_an_unbiased_posterior():
    rng, n = np.random.default_rng(1), 2000
    x, limit = rng.normal(size=n), rng.choice([10, 20], n)
    count = rng.poisson(np.exp(2.3 + 0.5 * x))
    y, censored = np.minimum(count, limit), 1.0 * (count >= limit)
    data = pd.DataFrame(
        {"x": x, "y": y, "c": np.where(rng.random(n) < expit(0.1 * y - 1.5), np.nan, censored)}
    )
    model, truth = (
        bc.Model("y ~ x", data, family="poisson", censored="c"),
        {"Intercept": 2.3, "x": 0.5},
    )
    fit = model.fit(**BRIEF)
    assert_recovers(fit, truth)
    assert fit.divergences == 0
    assert fit.flag_probabilities[~data.y.isin([10, 20])].mean() < 0.02
    for method in ("rc", "aipw"):
        assert_recovers(model.fit(method), truth)


def test_flag_probabilities_are_calibrated_and_drive_the_imputations():
    fit, data = reference_posterior("censored"), reference("censored")
    chance, lost = fit.flag_probabilities, data.censored.isna()
    assert chance.index.equals(data.index[lost])
    assert abs(chance.sum() - data.censored_full[lost].sum()) < 3 * np.sqrt(
        (chance * (1 - chance)).sum()
    )
    frames = fit.imputations(200)
    np.testing.assert_allclose(
        np.mean([frame.censored[lost] for frame in frames], axis=0), chance, atol=0.13
    )
    pd.testing.assert_frame_equal(frames[0][~lost], data[~lost])


def test_predictive_draws_resemble_the_data():
    fit, data = reference_posterior("censored"), reference("censored")
    drawn = fit.posterior_predictive(100)["posterior_predictive"]
    assert float(drawn["y"].mean()) == pytest.approx(data.y.mean(), rel=0.05)
    assert float(drawn["y_censored"].mean()) == pytest.approx(data.censored_full.mean(), abs=0.05)
    prior = fit.prior_predictive(400)
    assert float(prior["prior"]["beta"].sel(term="x2").std()) == pytest.approx(
        2.5 / data.x2.std(), rel=0.15
    )
    assert prior["prior_predictive"]["y"].shape == (1, 400, 500)


@pytest.mark.filterwarnings(SHORT_CHAINS)
def test_a_posterior_matches_numerical_integration():
    y = np.array([0, 1, 0, 3, 2])
    model = bc.Model(
        "y ~ 1", pd.DataFrame({"y": y, "c": [0, 0, 0, 1, 0]}), family="poisson", censored="c"
    )
    fit = model.fit(
        priors={"Intercept": bc.Prior("StudentT", nu=3, mu=1, sigma=0.5)}, seed=1, draws=2500
    )
    grid = np.linspace(-4, 4, 4001)
    rate = stats.poisson(np.exp(grid)[:, None])
    weights = stats.t.pdf(grid, 3, 1, 0.5) * rate.pmf([0, 1, 0, 2]).prod(axis=1) * rate.sf(2)[:, 0]
    mean = np.average(grid, weights=weights)
    sd = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
    assert abs(fit.params.iloc[0] - mean) < 4 * sd / np.sqrt(fit.diagnostics.ess_bulk.iloc[0])
    assert fit.bse.iloc[0] == pytest.approx(sd, rel=0.05)


@pytest.mark.parametrize("name", REAL_PRIORS | POSITIVE_PRIORS)
def test_priors_mean_what_they_mean_in_pymc(name):
    import pymc as pm

    parameters = dict(zip((REAL_PRIORS | POSITIVE_PRIORS)[name], (3.0, 1.5, 0.5), strict=False))
    key, theirs = (
        "alpha" if name in POSITIVE_PRIORS else "Intercept",
        getattr(pm, name).dist(**parameters),
    )
    model = bc.Model("over ~ 1", reference("families"), family="negbin")
    assert model.priors(priors={key: theirs})[key] == repr(bc.Prior(name, **parameters))
    ours = prior_density.draw(bc.Prior(name, **parameters), np.random.default_rng(1), 4000)
    drawn = pm.draw(
        getattr(pm, name).dist(**parameters, size=4000), random_seed=1, mode="FAST_COMPILE"
    )
    assert stats.ks_2samp(np.exp(ours) if key == "alpha" else ours, drawn).pvalue > 1e-3
    joint, points = (
        model._joint({"priors": {key: theirs}}),
        np.array([[0.2, 0.2], [0.9, 0.2]])[:, :: -1 if key == "alpha" else 1],
    )
    first, second = (joint.density(p).value - joint.density(p).subjects.sum() for p in points)
    at = np.array([0.2, 0.9])
    logp = pm.logp(theirs, np.exp(at)) + at if key == "alpha" else pm.logp(theirs, at)
    assert second - first == pytest.approx(np.diff(logp.eval(mode="FAST_COMPILE"))[0], abs=1e-6)


def test_a_misspelt_or_unsuitable_prior_is_refused():
    model = reference_model("censored")
    with pytest.raises(ValueError, match="Did you mean 'Intercept'"):
        model.priors(priors={"intercept": bc.Prior("Normal", sigma=1)})
    with pytest.raises(ValueError, match="cannot have the prior"):
        model.priors(priors={"x2": bc.Prior("HalfNormal", sigma=1)})


@pytest.mark.filterwarnings(SHORT_CHAINS)
def test_a_covariate_s_unit_changes_only_its_coefficient():
    data = reference("censored")
    fit = reference_model("censored", data.assign(x2=data.x2 * 1e7, x5=data.x5 + 2000)).fit(**BRIEF)
    plain = reference_posterior("censored")
    assert fit.divergences == 0
    assert ((fit.params * [1, 1e7, 1, 1, 1] - plain.params).abs() < 0.2 * plain.bse)[1:].all()


def test_too_few_draws_are_flagged():
    with pytest.warns(bc.ConvergenceWarning) as caught:
        fit = reference_model("censored").fit(draws=20, tune=10, target_accept=0.05, seed=1)
    text = " ".join(str(w.message) for w in caught)
    assert all(word in text for word in ("R-hat", "effective sample size", "diverged"))
    assert "diverged" in str(fit)


def test_pooled_diagnostics_tell_imputations_from_stuck_chains():
    rng = np.random.default_rng(1)
    draws = rng.normal(size=(400, 2, 40, 1)) + rng.normal(size=(400, 1, 1, 1))
    figures, missing = diagnostics.pooled_mixing(draws)
    assert figures.r_hat[0] < 1.01
    assert missing[0] == pytest.approx(0.5, abs=0.06)
    assert figures.ess_bulk[0] == pytest.approx(800, rel=0.15)
    assert diagnostics.pooled_mixing(draws + rng.normal(size=(400, 2, 1, 1)))[0].r_hat[0] > 1.2


@pytest.mark.filterwarnings(SHORT_CHAINS)
def test_separation_is_named_and_the_posterior_still_samples():
    data = reference("families").assign(zip=lambda d: np.random.default_rng(1).poisson(2 - 2 * d.g))
    model = bc.Model("zip ~ x + C(g)", data, family="poisson")
    with pytest.warns(bc.SeparationWarning, match=r"C\(g\)\[T.1\]"):
        fit = model.fit("cc")
    assert fit.bse.isna().tolist() == [False, False, True]
    with pytest.warns(bc.SeparationWarning, match="rests on the prior"):
        posterior = model.fit(**BRIEF)
    assert posterior.conf_int().loc["C(g)[T.1]", 1] < -3


def test_the_seed_decides_the_draws_whatever_the_cores():
    model = bc.Model("over ~ x", reference("families")[:80], family="negbin")
    first, second, other = (
        model.fit(seed=seed, cores=cores) for seed, cores in ((1, 1), (1, 2), (2, 2))
    )
    assert first.draws.equals(second.draws)
    assert not first.draws.equals(other.draws)


@pytest.mark.filterwarnings(SHORT_CHAINS)
def test_a_proportional_hazard_that_misfits_is_noticed():
    options, model = BRIEF | {"draws": 500}, model_of(bc.simulate.censored_logistic(4000, seed=1))
    with pytest.warns(bc.AssumptionWarning, match="do not follow the joint model"):
        model.fit(censoring="~ x2 + x3 + x4 + x5", **options)
    fit = model_of(bc.simulate.censored_uniform(4000, seed=1)).fit(**options)
    assert not any(isinstance(doubt, bc.AssumptionWarning) for doubt in fit.warnings)
