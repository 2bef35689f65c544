"""Ratios, contrasts, predictions, marginal effects and residuals."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import BRIEF, SHORT_CHAINS, model_of, reference, reference_model, reference_posterior
from scipy import stats
from scipy.special import expit

import bayescens as bc
from bayescens.core.families.records import FAMILIES
from bayescens.core.results.residuals import count_frequencies

pytestmark = pytest.mark.filterwarnings(SHORT_CHAINS)


@pytest.fixture(scope="module")
def pair():
    data = reference("families").assign(site=lambda d: np.array(list("abc"))[d.clinic % 3])
    data["y"] = np.random.default_rng(1).poisson(np.exp(0.5 + 0.4 * data.x - 0.3 * data.g))
    peer = smf.poisson("y ~ x + g + site", data).fit(disp=0, cov_type="HC0")
    return (
        bc.Model("y ~ x + g + site", data, family="poisson").fit("cc", variance="sandwich"),
        peer,
        data,
    )


def test_ratios_and_efficacy(pair):
    fit, peer, _ = pair
    np.testing.assert_allclose(
        fit.rate_ratios().loc["g"], np.exp([peer.params["g"], *peer.conf_int().loc["g"]])
    )
    np.testing.assert_allclose(
        fit.efficacy("g").iloc[0], 1 - fit.rate_ratios("g").to_numpy()[0, [0, 2, 1]]
    )
    np.testing.assert_allclose(fit.pvalues, peer.pvalues[fit.params.index], rtol=1e-5)
    with pytest.raises(ValueError, match="no odds ratios"):
        fit.odds_ratios()
    zib = reference_model("zib").fit("cc")
    assert zib.odds_ratios().estimate["inflate_x2"] == pytest.approx(
        np.exp(zib.params["inflate_x2"])
    )


@pytest.mark.parametrize(
    "hypothesis", ["x = 0.4", "x + 2 * g = 0.1, site[T.b] = site[T.c]", "-x - g"]
)
def test_wald_tests_match_statsmodels(pair, hypothesis):
    fit, peer, _ = pair
    ours, theirs = fit.wald_test(hypothesis), peer.wald_test(hypothesis, scalar=True)
    np.testing.assert_allclose(
        [ours.statistic, ours.pvalue], [theirs.statistic, theirs.pvalue], rtol=1e-6
    )
    np.testing.assert_allclose(ours.table.se, np.ravel(peer.t_test(hypothesis).sd), rtol=1e-6)


def test_contrasts_can_be_dicts_or_weights_and_slips_are_named(pair):
    fit = pair[0]
    assert (
        fit.wald_test({"x": 1, "g": -1}).statistic
        == fit.wald_test([0, 1, -1, 0, 0]).statistic
        == fit.wald_test("x = g").statistic
    )
    for hypothesis, message in (
        ("site[T.d] = 0", "Did you mean"),
        ("x, 2 * x", "follows from"),
        ("x = g = 0", "Cannot read"),
        ("1 = 2", "at least one"),
    ):
        with pytest.raises(ValueError, match=message):
            fit.wald_test(hypothesis)


def test_predictions_match_statsmodels(pair):
    fit, _, data = pair
    peer = smf.glm("y ~ x + g + site", data, family=sm.families.Poisson()).fit(cov_type="HC0")
    new = data[:6].set_axis(list("uvwxyu"))
    found = fit.predict(new, interval=True)
    np.testing.assert_allclose(found, peer.get_prediction(new).summary_frame(), rtol=1e-6)
    assert found.index.equals(new.index)
    np.testing.assert_allclose(fit.predict(new, kind="zero"), np.exp(-found.estimate))
    masses = fit.predict(new, kind="distribution")
    np.testing.assert_allclose(
        masses, stats.poisson.pmf(masses.columns, found.estimate.to_numpy()[:, None])
    )
    np.testing.assert_allclose(masses.sum(axis=1), 1, atol=1e-6)
    long = fit.predict(new, kind="distribution", counts=[0, 3], interval=True)
    np.testing.assert_allclose(
        long.xs(0, level="count").se, found.se * np.exp(-found.estimate), rtol=1e-5
    )
    with pytest.raises(bc.DataError, match="'d'"):
        fit.predict(new.assign(site="d"))


def test_marginal_effects_match_statsmodels(pair):
    fit, peer, data = pair
    found, theirs = fit.marginal_effects(), peer.get_margeff(dummy=True).summary_frame()
    np.testing.assert_allclose(found.iloc[:2, :2], theirs.loc[["x", "g"]].iloc[:, :2], rtol=1e-5)
    change = (peer.predict(data.assign(site="c")) - peer.predict(data.assign(site="a"))).mean()
    assert found.estimate["site: c - a"] == pytest.approx(change)


@pytest.mark.filterwarnings("ignore:.*averages it over its own:bayescens.AssumptionWarning")
def test_marginal_effects_average_over_the_missing_covariates():
    data = bc.simulate.zib(6000, incomplete=["x4", "x6"], seed=1)
    full = model_of(data.assign(x4=data.x4_full, x6=data.x6_full)).fit("cc").marginal_effects()
    for method, options, agrees in (
        ("mi", {"m": 5, "seed": 1}, True),
        ("ipw", {}, True),
        ("aipw", {}, True),
        ("cc", {}, False),
    ):
        found = model_of(data).fit(method, **options).marginal_effects()
        assert (((found.estimate - full.estimate) / found.se).abs().max() < 3) == agrees


def test_a_posterior_averages_its_predictions_over_the_draws():
    fit, rows = reference_posterior("zib"), reference("zib").dropna()[:4]
    beta, gamma = np.split(fit.draws.to_numpy(), [6], axis=1)
    x, w = (
        np.column_stack([np.ones(4), rows[names]])
        for names in (["x2", "x3", "x4", "x5", "x6"], ["x2", "x6", "w4"])
    )
    means = rows.m.to_numpy() * expit(beta @ x.T) * expit(-gamma @ w.T)
    expected = [means.mean(axis=0), means.std(axis=0), *np.quantile(means, [0.025, 0.975], axis=0)]
    np.testing.assert_allclose(fit.predict(rows, interval=True).T, expected, rtol=0.05)
    np.testing.assert_allclose(
        fit.predict(rows, kind="distribution") @ np.arange(rows.m.max() + 1), fit.predict(rows)
    )
    np.testing.assert_allclose(
        fit.wald_test("x2 - x3").table.iloc[0, 2:],
        np.quantile(beta[:, 1] - beta[:, 2], [0.025, 0.975]),
    )
    assert fit.marginal_effects().upper["x4"] < 0


@pytest.mark.parametrize("name", FAMILIES)
def test_residuals_are_standard_normal_under_the_right_family(name):
    rng, n, family = np.random.default_rng(1), 3000, FAMILIES[name]
    x = rng.normal(size=n)
    y = family.draw(
        rng,
        np.array([0.8 + 0.4 * x, *(np.full(n, -0.7) for _ in family.others)]),
        np.full(n, 1.0 if name == "bernoulli" else 9.0),
    )
    data, arguments = (
        pd.DataFrame({"x": x, "y": y}),
        {"trials": 9} if family.support == "successes" else {},
    )
    if family.censorable:
        limit = rng.integers(1, 7, n)
        data, arguments = data.assign(y=np.minimum(y, limit), c=y >= limit), {"censored": "c"}
    residuals = (
        bc.Model("y ~ x", data, family=name, **arguments).fit("cc").quantile_residuals(seed=1)
    )
    assert stats.kstest(residuals, "norm").pvalue > 0.01


def test_checks_expose_a_wrong_family_and_allow_for_lost_flags():
    with pytest.warns(bc.OverdispersionWarning):
        wrong = bc.Model("zinb ~ x", reference("families"), family="poisson").fit("cc")
    assert wrong.quantile_residuals(seed=1).std() > 1.5
    model = model_of(bc.simulate.censored_logistic(2000, seed=1))
    for fit in (model.fit("ipw", seed=1), model.fit(**BRIEF | {"draws": 100})):
        assert stats.kstest(fit.quantile_residuals(), "norm").pvalue > 0.01
        table = fit._completed_table(np.random.default_rng(1))
        found = count_frequencies(
            fit._design, table, fit._central_predictors(table), np.arange(300.0)
        )
        np.testing.assert_allclose(
            [found.expected.sum(), (found.exact + found.censored).sum()], 2000, rtol=1e-4
        )
        assert (np.sqrt(found.exact + found.censored) - np.sqrt(found.expected)).abs().max() < 2
