"""Kernels over blocks of rows: orders, edges, the outcome's derivative, and exp and log."""

import mpmath
import numba
import numpy as np
import pytest
from family_cases import CASES, trials_of
from scipy import stats
from scipy.special import log_softmax, softmax

from bayescens.core.families.kernels import elementary, observation
from bayescens.core.families.kernels.base import BY_OUTCOME, OUTCOME, Kernel, kernel_data
from bayescens.core.families.kernels.pointers import BLOCK
from bayescens.core.families.records import FAMILIES, categorical
from bayescens.core.support.arrays import CHUNK

CONTINUOUS = [case for case in CASES if not FAMILIES[case[0]].discrete]


def mixed_rows(name, eta, n):
    """Rows that differ in their predictors and, where they can, in how they are censored."""
    rng, family = np.random.default_rng(3), FAMILIES[name]
    eta = np.array(eta)[:, None] + 0.1 * rng.standard_normal((len(eta), n))
    y = family.draw(rng, eta, np.full(n, float(trials_of(name))))
    censored = family.censorable & (rng.random(n) < 0.4)
    return kernel_data(y, trials_of(name), censored, rng.choice([0, np.inf, 30], n)), eta


@pytest.mark.parametrize(("name", "eta"), CASES)
def test_each_order_gives_its_share_of_the_same_numbers(name, eta):
    kernel, rows = FAMILIES[name].kernel, mixed_rows(name, eta, BLOCK + 9)
    whole = kernel(*rows)
    for order in range(3):
        found = kernel(*rows, order=order)
        for place in range(order + 1):
            np.testing.assert_array_equal(found[place], whole[place])
        assert [x.size for x in found[order + 1 :]] == [0] * (3 - order)


@pytest.mark.parametrize(("name", "eta"), CASES)
def test_a_row_does_not_depend_on_its_place_or_its_neighbours(name, eta):
    kernel, (data, eta) = FAMILIES[name].kernel, mixed_rows(name, eta, CHUNK + 3)
    eta[0, 5] = np.nan
    whole = kernel(data, eta)
    assert np.flatnonzero(~np.isfinite(whole.value)).tolist() in ([5], [])
    for n in (0, 1, 7, 8, 9, BLOCK - 1, BLOCK, BLOCK + 1, 2 * BLOCK):
        rows = np.arange(CHUNK + 3 - n, CHUNK + 3)
        for part, all_rows in zip(kernel(data[rows], eta[:, rows])[:3], whole, strict=False):
            np.testing.assert_array_equal(part, all_rows[..., rows])


@pytest.mark.parametrize(("name", "eta"), CONTINUOUS)
def test_the_outcome_s_derivative_matches_differences(name, eta):
    kernel, (data, eta) = FAMILIES[name].kernel, mixed_rows(name, eta, BLOCK + 9)
    step = 1e-6 * data[:, OUTCOME]
    above, below = (kernel(kernel_data(data[:, OUTCOME] + h), eta, 0).value for h in (step, -step))
    for order in (1, 2):
        found = kernel(data, eta, order, by_outcome=True).by_outcome
        np.testing.assert_allclose(found, (above - below) / (2 * step), rtol=1e-5, atol=1e-7)


@Kernel
def exponential(data, eta, out, k):
    ratio = data[OUTCOME] * np.exp(-eta[0])
    out[0], out[1] = -eta[0] - ratio, ratio - 1
    out[BY_OUTCOME] = -ratio / data[OUTCOME]


def test_a_plain_function_of_a_row_is_a_kernel_and_what_it_leaves_out_is_nan():
    y, eta = np.linspace(0.1, 9, BLOCK + 1), np.linspace(-1, 1, BLOCK + 1)
    found = exponential(kernel_data(y), eta[None], by_outcome=True)
    np.testing.assert_allclose(found.value, stats.expon(scale=np.exp(eta)).logpdf(y))
    np.testing.assert_allclose(found.by_outcome, -np.exp(-eta))
    assert np.isnan(found.hessian).all()


@pytest.mark.parametrize("levels", [2, 3, 9])
def test_categorical_matches_the_softmax_far_out(levels):
    rng, n = np.random.default_rng(4), BLOCK + 3
    eta = rng.standard_normal((levels - 1, n)) * np.geomspace(0.1, 2000, n)
    y, logits = rng.integers(0, levels, n), np.vstack([np.zeros(n), eta])
    found, p = categorical(levels).kernel(kernel_data(y), eta), softmax(logits, axis=0)[1:]
    np.testing.assert_allclose(found.value, log_softmax(logits, 0)[y, range(n)], 1e-13, 1e-15)
    np.testing.assert_allclose(found.gradient, np.eye(levels)[1:, y] - p, atol=1e-15)
    bend = p[:, None] * (p - np.eye(levels - 1)[..., None])
    np.testing.assert_allclose(found.hessian, bend, atol=1e-15)


def test_the_hazard_keeps_its_digits_when_it_is_tiny_or_huge():
    rate = np.geomspace(1e-200, 1e4, 300)
    eta = np.array([np.zeros(300), rate, np.zeros(300)])
    found = observation.censoring(kernel_data(np.ones(300), 1, 1), eta, 1)
    np.testing.assert_allclose(found.value, np.log(-np.expm1(-rate)), rtol=1e-14, atol=1e-15)


def apply(name, x):
    function = getattr(elementary, name)
    return numba.njit(lambda x: np.array([function(value) for value in x]))(x)


SIZES = np.r_[
    np.geomspace(5e-324, 1e308, 20_000), np.linspace(0, 3, 20_000), 700 + np.arange(999) / 20
]
EDGES = [np.inf, -np.inf, np.nan, np.finfo(float).max, np.finfo(float).tiny, 709.78, -745.13]
EVERYWHERE = np.r_[SIZES, -SIZES, EDGES]


@pytest.mark.parametrize(
    ("name", "peer", "low", "high", "places"),
    [
        ("exp", "exp", -np.inf, np.inf, 1.5),
        ("exp_of_negative", "exp", -np.inf, 0, 1.5),
        ("expm1", "expm1", -np.inf, np.inf, 4),
        ("log", "log", -np.inf, np.inf, 1.5),
        ("log1p_share", "log1p", 0, 1, 2),
    ],
)
def test_elementary_functions_are_right_to_the_last_places(name, peer, low, high, places):
    x = EVERYWHERE[~((low > EVERYWHERE) | (high < EVERYWHERE))]
    with np.errstate(all="ignore"):
        found, expected = apply(name, x), getattr(np, peer)(x)
    finite = np.isfinite(expected)
    np.testing.assert_array_equal(found[~finite], expected[~finite])
    x, found, expected = x[finite], found[finite], expected[finite]
    unit = np.spacing(np.abs(expected))
    assert (np.abs(found - expected) <= (places + 1) * unit).all()  # NumPy rounds too
    with mpmath.workdps(40):
        for j in np.flatnonzero(expected != 0)[::50]:
            assert abs(getattr(mpmath, peer)(x[j]) - found[j]) / unit[j] <= places
