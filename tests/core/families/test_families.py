"""Identities that every family must satisfy, checked against SciPy, mpmath and differences."""

import pickle

import mpmath
import numpy as np
import pytest
from family_cases import CASES, TRIALS, evaluate, exact_pmf, trials_of
from helpers import EXPECTED
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.special import expit, logsumexp

from bayescens.core.families.kernels.base import kernel_data
from bayescens.core.families.records import FAMILIES, LINKS, categorical

DISCRETE = [case for case in CASES if FAMILIES[case[0]].discrete]
CENSORABLE = [case for case in CASES if FAMILIES[case[0]].censorable]


def support(name):
    return np.arange(900.0 if FAMILIES[name].support == "count" else trials_of(name) + 1.0)


def test_every_family_has_a_case():
    assert {name for name, _ in CASES} == set(FAMILIES)


@pytest.mark.parametrize(("name", "eta"), CASES)
def test_mass_is_one_and_the_mean_is_as_stated(name, eta):
    family = FAMILIES[name]
    if family.discrete:
        mass = np.exp(evaluate(name, eta, support(name)).value)
        moments = [mass.sum(), mass @ support(name)]
    else:
        low = 0 if family.support == "positive" else -np.inf
        moments = [
            integrate.quad(
                lambda y, k=k: y**k * np.exp(evaluate(name, eta, y).value[0]), low, np.inf
            )[0]
            for k in (0, 1)
        ]
    mean = family.mean(np.array(eta)[:, None], np.array([trials_of(name)], float))[0]
    np.testing.assert_allclose(moments, [1, mean], rtol=1e-8)


def test_probabilities_match_scipy():
    y, size, p = np.arange(1.0, 12), np.exp(0.5), expit(-0.4)
    peers = [
        ("poisson", [1.2], stats.poisson(np.exp(1.2)).logpmf),
        ("negbin", [1.2, -0.5], stats.nbinom(size, size / (size + np.exp(1.2))).logpmf),
        ("binomial", [-0.4], stats.binom(TRIALS, p).logpmf),
        ("betabinomial", [-0.4, -0.5], stats.betabinom(TRIALS, p * size, (1 - p) * size).logpmf),
        ("normal", [1.5, 0.3], stats.norm(1.5, np.exp(0.3)).logpdf),
        ("lognormal", [0.5, -0.4], stats.lognorm(np.exp(-0.4), scale=np.exp(0.5)).logpdf),
        ("gamma", [0.7, -0.5], stats.gamma(size, scale=np.exp(0.7) / size).logpdf),
    ]
    for name, eta, peer in peers:
        np.testing.assert_allclose(evaluate(name, eta, y).value, peer(y), rtol=1e-11, err_msg=name)


@pytest.mark.parametrize(("name", "eta"), CENSORABLE)
def test_ranges_equal_sums_of_the_pmf(name, eta):
    log_pmf = evaluate(name, eta, support(name)).value
    for y in (0, 1, 3, 8, 40):
        for other in (np.inf, 0, y + 1, y + 7):
            low, high = min(y, other), min(max(y, other), len(log_pmf))
            expected = logsumexp(log_pmf[int(low) : int(high) + 1])
            found = evaluate(name, eta, y, 1, other).value[0]
            np.testing.assert_allclose(
                found, expected, rtol=1e-10, atol=1e-13, err_msg=f"{y} {other}"
            )


def differences(function, eta, step=1e-5):
    moves = step * np.eye(len(eta))
    return np.array([(function(eta + m) - function(eta - m)) / (2 * step) for m in moves])


def check_derivatives(kernel, data, eta):
    def at(point):
        return kernel(data, np.tile(point[:, None], len(data)))

    eta = np.array(eta, float)
    found, possible = at(eta), np.isfinite(at(eta).value)
    assert possible.any()
    with np.errstate(invalid="ignore"):
        first = differences(lambda point: at(point).value, eta)
    second = differences(lambda point: at(point).gradient, eta)
    np.testing.assert_allclose(
        found.gradient[:, possible], first[:, possible], rtol=1e-6, atol=1e-7
    )
    np.testing.assert_allclose(
        found.hessian[..., possible], second[..., possible], rtol=1e-5, atol=1e-6
    )


@pytest.mark.parametrize(("name", "eta"), CASES)
def test_derivatives_match_finite_differences(name, eta):
    family = FAMILIES[name]
    y = support(name)[:40] if family.discrete else np.array([0.2, 1.0, 3.7])
    kinds = [(0, np.inf), (1, np.inf), (1, 0), (1, y + 4)] if family.censorable else [(0, np.inf)]
    for censored, other in kinds:
        check_derivatives(family.kernel, kernel_data(y, trials_of(name), censored, other), eta)


@pytest.mark.parametrize("eta", [-40.0, -3.0, 0.2, 2.5])
@pytest.mark.parametrize("link", LINKS)
def test_links(link, eta):
    family, data = LINKS[link], kernel_data([0, 1])
    check_derivatives(family.kernel, data, [eta])
    mass = np.exp(family.kernel(data, np.full((1, 2), eta)).value)
    mean = family.mean(np.array([[eta]]), 1.0)[0]
    np.testing.assert_allclose(mass, [1 - mean, mean], rtol=1e-9)


def test_categorical():
    check_derivatives(categorical(4).kernel, kernel_data(range(4)), [0.3, -1.0, 2.0])


@pytest.mark.parametrize(("name", "eta"), CASES)
def test_draws_follow_the_distribution(name, eta):
    family, n = FAMILIES[name], 40_000
    many = np.tile(np.array(eta)[:, None], n)
    draws = family.draw(np.random.default_rng(1), many, np.full(n, float(trials_of(name))))
    if family.discrete:
        exact = np.cumsum(np.exp(evaluate(name, eta, support(name)).value))
        found = np.searchsorted(np.sort(draws), support(name), side="right") / n
    else:
        z = np.linspace(-3, 3, 25)
        exact, found = (
            stats.norm.cdf(z),
            (draws <= family.quantile(z, many[:, :1])[:, None]).mean(1),
        )
    assert np.abs(found - exact).max() < 1.95 / np.sqrt(n)  # Kolmogorov's bound at 0.001


@pytest.mark.parametrize("case", EXPECTED["poisson_tail"], ids=str)
def test_poisson_tail_reference(case):
    found = evaluate("poisson", [np.log(case["mu"])], case["y"], 1)
    np.testing.assert_allclose(found.value, case["log_tail"], rtol=1e-10)
    assert np.isfinite(found.hessian).all()


@given(st.integers(1, 3000), st.floats(-8, 8))
def test_poisson_tails_and_gradient_match_mpmath(y, log_mu):
    with mpmath.workdps(50):
        mu = mpmath.exp(log_mu)
        upper = mpmath.gammainc(y, 0, mu, regularized=True)
        lower = mpmath.gammainc(y, mu, mpmath.inf, regularized=True)
        slope = mpmath.exp(y * log_mu - mu - mpmath.loggamma(y)) / upper
        expected = [float(x) for x in (mpmath.log(upper), slope, mpmath.log(lower))]
    right, left = evaluate("poisson", [log_mu], y, 1), evaluate("poisson", [log_mu], y - 1, 1, 0)
    found = [right.value[0], right.gradient[0, 0], left.value[0]]
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-40)


@pytest.mark.parametrize("name", [name for name, family in FAMILIES.items() if family.censorable])
@pytest.mark.parametrize(
    ("log_mu", "y", "other"), [(0, 300, np.inf), (0, 300, 310), (6, 3, 0), (6, 4, 10), (3, 15, 25)]
)
def test_far_tails_match_mpmath(name, log_mu, y, other):
    eta = [log_mu, *({"inflation": -1, "alpha": -3, "phi": 0.5}[x] for x in FAMILIES[name].others)]
    with mpmath.workdps(40):
        counts = range(min(y, other), min(max(y, other), y + 400) + 1)
        expected = float(mpmath.log(mpmath.fsum(map(exact_pmf(name, eta), counts))))
    np.testing.assert_allclose(evaluate(name, eta, y, 1, other).value, expected, rtol=1e-10)


def test_families_pickle_by_name():
    for family in (*FAMILIES.values(), *LINKS.values()):
        assert pickle.loads(pickle.dumps(family)) is family
