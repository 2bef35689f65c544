"""Counts up to the largest that are taken: exact probabilities, at a cost that does not grow."""

import math

import mpmath
import numpy as np
import pandas as pd
import pytest
from family_cases import evaluate, exact_pmf
from helpers import BRIEF, SHORT_CHAINS, assert_recovers, influenza
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp

import bayescens as bc
from bayescens.core.families.kernels import genpoisson
from bayescens.core.results.residuals import quantile_residuals
from bayescens.methods import fit_design

# The log of each dispersion parameter, from a place between 0 and 1.
DISPERSION = {
    "poisson": lambda place: [],
    "negbin": lambda place: [-20 + 21 * place],
    "genpoisson": lambda place: [6 * place],
}
families = pytest.mark.parametrize("name", DISPERSION)
places, scores = st.floats(0, 1), st.floats(-6, 6)


def sd_of(name, eta):
    mu, last = np.exp(eta[0]), np.exp(eta[-1])
    return np.sqrt({"poisson": mu, "negbin": mu + last * mu**2, "genpoisson": mu * last}[name])


def count_at(name, eta, z):
    return max(0.0, np.floor(np.exp(eta[0]) + z * sd_of(name, eta)))


def flat(found):
    return np.concatenate([part.ravel() for part in found])


@families
@given(st.floats(1, 21), places, scores)
def test_probabilities_and_derivatives_match_mpmath(name, log_mu, place, z):
    eta = [log_mu, *DISPERSION[name](place)]
    y, unit = count_at(name, eta, z), np.eye(len(eta), dtype=int)
    orders = [0 * unit[0], *unit, *(a + b for a in unit for b in unit)]
    with mpmath.workdps(60):
        at = [mpmath.log(math.exp(log_mu)), *eta[1:]]  # the mean as it is rounded
        expected = [
            float(mpmath.diff(lambda *x: mpmath.log(exact_pmf(name, x)(int(y))), at, n.tolist()))
            for n in orders
        ]
    np.testing.assert_allclose(flat(evaluate(name, eta, y)), expected, rtol=1e-9, atol=1e-9)


def term_by_term(name, eta, low, high):
    each = evaluate(name, eta, np.arange(low, high + 1))
    value = logsumexp(each.value)
    shares = np.exp(each.value - value)
    gradient = each.gradient @ shares / shares.sum()
    centred = each.gradient - gradient[:, None]
    return [value, *gradient, *(each.hessian @ shares + centred * shares @ centred.T).ravel()]


@families
@given(st.floats(3, 8), places, scores, st.floats(0, 2))
def test_long_ranges_equal_their_sums_term_by_term(name, log_mu, place, z, width):
    eta = [log_mu + 4 * (name == "poisson"), *DISPERSION[name](place)]
    y, sd = count_at(name, eta, z) + 1, sd_of(name, eta)
    far = y + np.floor(50 * sd + 100 * sd**2 / np.exp(eta[0]))
    for other in (0, y + 1 + np.floor(width * sd), np.inf):
        expected = term_by_term(name, eta, min(y, other), min(max(y, other), far))
        found = flat(evaluate(name, eta, y, 1, other))
        np.testing.assert_allclose(found[0], expected[0], rtol=1e-10, atol=1e-11)
        np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-7)


@given(st.floats(8, 21), st.floats(-16, 4), scores)
@example(1.0, 15.0, 2e5)  # a count of about 10^9, against a mean of 3
def test_negbin_tails_match_scipy(log_mu, log_alpha, z):
    eta, size = [log_mu, log_alpha], np.exp(-log_alpha)
    y, peer = count_at("negbin", eta, z), stats.nbinom(size, size / (size + np.exp(log_mu)))
    found = [evaluate("negbin", eta, y, 1, other).value[0] for other in (np.inf, 0)]
    np.testing.assert_allclose(found, np.log([peer.sf(y - 1), peer.cdf(y)]), atol=1e-7)


@pytest.mark.parametrize("z", [-7, -1, 0, 0.5, 7])
def test_poisson_tails_match_the_integral_of_a_gamma_density(z):
    eta = [np.log(9e8)]
    y = count_at("poisson", eta, z)
    with mpmath.workdps(30):
        upper = mpmath.quad(
            lambda t: mpmath.exp((y - 1) * mpmath.log(t) - t - mpmath.loggamma(y)),
            np.exp(eta[0]) - 3e4 * np.arange(20, -1, -1),
        )
        expected = [float(mpmath.log(upper)), float(mpmath.log(1 - upper))]
    found = [
        evaluate("poisson", eta, y, 1).value[0],
        evaluate("poisson", eta, y - 1, 1, 0).value[0],
    ]
    np.testing.assert_allclose(found, expected, atol=1e-9)


@families
def test_wild_parameters_give_probabilities(name):
    rng = np.random.default_rng(1)
    for _ in range(1500):
        y = np.floor(np.exp(rng.uniform(0, 21)))
        eta = [rng.uniform(-60, 60), rng.uniform(-25, 25)][: 1 + (name != "poisson")]
        found = evaluate(name, eta, [y] * 4, 1, [np.inf, 0, 2 * y, y + 100])
        assert (found.value < 1e-9).all(), (eta, y)


@given(st.floats(0, 21), st.floats(-12, 20), st.floats(-5, 5))
def test_generalised_poisson_quantiles_invert_its_tails(log_mu, log_phi, z):
    level, eta = stats.norm.cdf(z), [log_mu, max(log_phi, -log_mu)]
    (y,) = genpoisson.quantiles(*np.array([[level, z, *eta]]).T.copy())
    before, reached = np.exp(evaluate("genpoisson", eta, [y, y + 1], 1).value)
    assert reached - 1e-11 <= 1 - level <= before + 1e-11


@pytest.mark.parametrize("y", [10_001, 300_000])
@pytest.mark.parametrize("ratio", [0.9601, 0.99, 1.0, 1.002, 1.0399])
def test_the_poisson_expansion_holds_to_the_edges_of_its_region(y, ratio):
    eta = [np.log(ratio * y)]
    for other in (0, np.inf):
        start = y - (other == 0)
        expected = term_by_term("poisson", eta, min(start, other), min(max(start, other), 1.2 * y))
        found = flat(evaluate("poisson", eta, start, 1, other))
        np.testing.assert_allclose(found[0], expected[0], rtol=1e-12, atol=1e-13)
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8)


def with_lost_flags(counts, limits, x, rng):
    flags = np.where(rng.random(len(x)) < 0.3, np.nan, counts >= limits)
    return pd.DataFrame({"y": np.minimum(counts, limits), "censored": flags, "x": x})


@pytest.mark.filterwarnings("ignore::bayescens.BayescensWarning")
def test_one_count_of_a_billion_with_a_lost_flag():
    rng = np.random.default_rng(1)
    x = rng.normal(size=300)
    counts = rng.poisson(np.exp(1 + 0.3 * x) * rng.gamma(3, 1 / 3, 300))
    data = with_lost_flags(counts, rng.integers(1, 12, 300), x, rng)
    data.loc[0, ["y", "censored"]] = 10**9, np.nan
    model = bc.Model("y ~ x", data, family="negbin", censored="censored")
    # So long a tail takes a huge dispersion, whichever way the flags are filled in.
    assert model.fit("aipw").params["alpha"] > 5

    data["censored"] = data["censored"].fillna(1)
    fit = bc.Model("y ~ x", data, family="negbin", censored="censored").fit("cc")

    def cost(point):
        size = np.exp(-point[2])
        peer = stats.nbinom(size, size / (size + np.exp(point[0] + point[1] * x)))
        return -np.where(data["censored"], peer.logsf(data["y"] - 1), peer.logpmf(data["y"])).sum()

    found = np.array([*fit.params[:2], np.log(fit.params["alpha"])])
    assert all(cost(found + step) > cost(found) for step in 0.01 * np.r_[np.eye(3), -np.eye(3)])


@pytest.mark.filterwarnings(SHORT_CHAINS)
@pytest.mark.parametrize("family", ["poisson", "negbin"])
def test_a_posterior_with_lost_flags_and_counts_near_a_billion(family):
    rng = np.random.default_rng(1)
    x = rng.normal(size=300)
    counts, limits = rng.poisson(9e8, 300), rng.poisson(9e8 + 3e4, 300)
    data = with_lost_flags(counts, limits, x, rng)
    lost, known = (
        bc.Model("y ~ x", frame, family=family, censored="censored")
        for frame in (data, data.assign(censored=counts >= limits))
    )
    fit = lost.fit("bayes", **BRIEF | {"draws": 200, "tune": 150, "target_accept": 0.85})
    assert_recovers(fit, {"Intercept": np.log(9e8), "x": 0})
    np.testing.assert_allclose(fit.bse[:2], known.fit("cc", variance="model").bse[:2], rtol=0.25)
    assert fit.idata.sample_stats["n_steps"].mean() < 32  # 1,023 if the scales are misjudged


@pytest.mark.parametrize("trials", [20_000, 10**9])
def test_quantile_residuals_with_many_trials(trials):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"y": rng.binomial(trials, 0.3, 40), "n": trials})
    design = bc.Model("y ~ 1", data, family="binomial", trials="n")._design
    eta = np.full((1, 40), np.log(0.3 / 0.7))
    found = quantile_residuals(design, design.table, eta, np.random.default_rng(2))
    peer, uniform = stats.binom(trials, 0.3), np.random.default_rng(2).random(40)
    expected = stats.norm.ppf(peer.cdf(data["y"] - 1) + uniform * peer.pmf(data["y"]))
    np.testing.assert_allclose(found, expected, atol=2e-4)


def test_ordinary_totals_are_not_rescaled_as_huge_counts_are():
    """After a second search for the mode, hundreds of these draws diverged."""
    prior, sampler = bc.Prior("Normal", mu=-1, sigma=0.5), {"tune": 2000, "draws": 3000, "seed": 3}
    fit = fit_design(influenza()._design, "bayes", {"tilt": prior, "target_accept": 0.99} | sampler)
    assert fit.divergences < 20
