"""The PyMC distributions for users' own models."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from family_cases import CASES, evaluate, trials_of
from helpers import EXPECTED
from scipy import stats

from bayescens.core.families.records import FAMILIES
from bayescens.models import CensoredPoisson, ZeroInflatedBinomial
from bayescens.models.graph.ops import elementwise


def value(expression):
    return expression.eval(mode="FAST_COMPILE")


def test_censored_poisson_in_the_far_tails_with_its_gradient():
    y, mu, expected = (
        np.array([case[k] for case in EXPECTED["poisson_tail"]], float)
        for k in ("y", "mu", "log_tail")
    )
    log_mu = pt.dvector()
    logp = pm.logp(CensoredPoisson.dist(mu=pt.exp(log_mu), censored=True), y)
    found, slope = pytensor.function(
        [log_mu], [logp, pt.grad(logp.sum(), log_mu)], mode="FAST_COMPILE"
    )(np.log(mu))
    np.testing.assert_allclose(found, expected, rtol=1e-10)
    np.testing.assert_allclose(slope, y * np.exp(stats.poisson.logpmf(y, mu) - expected), rtol=1e-8)


def test_censored_poisson_is_poisson_where_exact():
    found = value(
        pm.logp(CensoredPoisson.dist(mu=2, censored=[0, 1, 1, 0]), np.array([3, 3, 0, -1]))
    )
    np.testing.assert_allclose(found, [stats.poisson.logpmf(3, 2), -1.1291016497509287, 0, -np.inf])
    with pytest.raises(ValueError, match="lost flags"):
        CensoredPoisson.dist(mu=2, censored=[0, np.nan])


def test_zib_matches_pymc_and_stays_finite_where_it_does_not():
    y = np.arange(-1, 13)
    ours, theirs = (
        value(pm.logp(kind.dist(psi=0.7, n=11, p=0.4), y))
        for kind in (ZeroInflatedBinomial, pm.ZeroInflatedBinomial)
    )
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)
    extreme = ZeroInflatedBinomial.dist(n=30, logit_p=800.0, logit_inflation=-900.0)
    np.testing.assert_allclose(value(pm.logp(extreme, np.array([0, 29]))), [-900, np.log(30) - 800])


def test_random_draws():
    counts = pm.draw(
        CensoredPoisson.dist(mu=[2, 9], censored=True, size=(20_000, 2)),
        random_seed=1,
        mode="FAST_COMPILE",
    )
    np.testing.assert_allclose(counts.mean(axis=0), [2, 9], atol=0.08)
    zib = pm.draw(
        ZeroInflatedBinomial.dist(psi=0.7, n=30, p=0.5, size=20_000),
        random_seed=1,
        mode="FAST_COMPILE",
    )
    np.testing.assert_allclose([(zib == 0).mean(), zib[zib > 0].mean()], [0.3, 15], rtol=0.04)


def test_a_user_s_model_samples_with_nutpie():
    count = np.random.default_rng(1).poisson(5, 400)
    with pm.Model():
        log_mu = pm.Normal("log_mu", 1, 2)
        CensoredPoisson("y", mu=pt.exp(log_mu), censored=count >= 5, observed=np.minimum(count, 5))
        trace = pm.sample(
            300, tune=200, chains=2, nuts_sampler="nutpie", random_seed=1, progressbar=False
        )
    draws = trace["posterior"]["log_mu"]
    assert abs(draws.mean() - np.log(5)) < 3.5 * draws.std() < 0.12


@pytest.mark.parametrize(("name", "eta"), CASES)
def test_pymc_and_numpy_agree_for_every_family(name, eta):
    y, censored = np.ones(2), np.array([0, FAMILIES[name].censorable])
    predictors = pt.dvector()
    logp = elementwise(
        FAMILIES[name].kernel,
        (y, trials_of(name), censored, np.inf),
        [predictors[k] for k in range(len(eta))],
    )
    found, slope = pytensor.function(
        [predictors], [logp, pt.grad(logp.sum(), predictors)], mode="FAST_COMPILE"
    )(eta)
    expected = evaluate(name, eta, y, censored)
    np.testing.assert_allclose(found, expected.value)
    np.testing.assert_allclose(slope, expected.gradient.sum(axis=1))
