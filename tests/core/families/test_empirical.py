"""The family "empirical": its kernel, against finite differences and its own draws."""

import pickle

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import simpson
from scipy.special import ndtr

from bayescens.core.families.empirical import Scores, empirical
from bayescens.core.families.kernels.base import kernel_data
from bayescens.core.families.kernels.scores import KERNELS

COLUMNS = {
    "three values": lambda rng: rng.integers(3, size=60),
    "count": lambda rng: rng.poisson(rng.gamma(1, 2, 900)),
    "half zeros": lambda rng: rng.lognormal(size=300) * (rng.random(300) < 0.5),
    "continuous": lambda rng: rng.exponential(size=2000),
    "tiny": lambda rng: rng.normal(size=4),
}
cases = given(st.sampled_from(sorted(COLUMNS)), st.integers(0, 10_000))
quick = settings(max_examples=25, deadline=None, derandomize=True)


def made(kind, seed):
    rng = np.random.default_rng(seed)
    scores = Scores.of(1.0 * COLUMNS[kind](rng))
    return scores, empirical(scores), rng.normal(0, 0.5, 1 + scores.knots)


def ranged(scores, values):
    low, high = scores.ranges(values)
    return kernel_data(low, 1, 1, high)


def at(family, data, eta, order=2):
    return family.kernel(data, np.repeat(eta[:, None], len(data), 1), order, by_outcome=True)


@quick
@cases
def test_probabilities_add_to_one_and_match_the_quantiles(kind, seed):
    scores, family, eta = made(kind, seed)
    chances = np.exp(at(family, ranged(scores, scores.values), eta, 0).value)
    assert chances.sum() == pytest.approx(1, abs=1e-9)
    normal = np.linspace(-3, 3, 41)
    places = scores.places(family.quantile(normal, np.repeat(eta[:, None], 41, 1)))
    assert (np.cumsum(chances)[places] >= ndtr(normal) - 1e-9).all()
    assert ((np.cumsum(chances) - chances)[places] <= ndtr(normal) + 1e-9).all()


@quick
@cases
def test_derivatives_equal_finite_differences(kind, seed):
    scores, family, eta = made(kind, seed)
    some = scores.values[np.linspace(0, len(scores.values) - 1, 9).astype(int)]
    exact = kernel_data(np.linspace(-2.1, 6.3, 9))
    for data, has_hessian in ((ranged(scores, some), True), (exact, False)):
        found = at(family, data, eta)
        for j, step in enumerate(1e-5 * np.eye(len(eta))):
            above, below = at(family, data, eta + step), at(family, data, eta - step)
            slope = (above.value - below.value) / 2e-5
            np.testing.assert_allclose(found.gradient[j], slope, rtol=1e-5, atol=1e-5)
            if has_hessian:
                bend = (above.gradient - below.gradient) / 2e-5
                np.testing.assert_allclose(found.hessian[j], bend, rtol=1e-4, atol=1e-4)
    moved = [at(family, kernel_data(exact[:, 0] + h), eta).value for h in (1e-6, -1e-6)]
    slope = (moved[0] - moved[1]) / 2e-6
    np.testing.assert_allclose(found.by_outcome[3:], slope[3:], rtol=1e-5, atol=1e-5)


@quick
@cases
def test_the_density_of_a_score_integrates_to_a_values_probability(kind, seed):
    scores, family, eta = made(kind, seed)
    data = ranged(scores, scores.values[[len(scores.values) // 2]])
    grid = np.linspace(data[0, 0], data[0, 3], 2001)
    total = simpson(np.exp(at(family, kernel_data(grid), eta, 0).value), x=grid)
    assert total == pytest.approx(np.exp(at(family, data, eta, 0).value[0]), rel=1e-5)


def test_far_tails_are_accurate():
    scores, family, eta = made("count", 1)
    for shift in (-40, 40):
        found = at(family, ranged(scores, scores.values), eta + shift * np.eye(len(eta))[0])
        assert all(np.isfinite(x).all() for x in found[:3])
    ends = np.sort(np.random.default_rng(1).normal(0, [[3] * 50 + [30] * 50], (2, 100)), axis=0)
    found = KERNELS[0](kernel_data(ends[0], 1, 1, ends[1]), np.zeros((2, 100)), 0).value
    with mpmath.workdps(40):
        flipped = np.where(ends.sum(axis=0) > 0, -ends[::-1], ends)
        exact = [float(mpmath.log(mpmath.ncdf(b) - mpmath.ncdf(a))) for a, b in flipped.T]
    np.testing.assert_allclose(found, exact, rtol=1e-12, atol=1e-12)


def test_it_can_be_sent_to_a_worker():
    scores, family, eta = made("count", 2)
    copy, data = pickle.loads(pickle.dumps(family)), ranged(scores, scores.values)
    np.testing.assert_array_equal(at(copy, data, eta).value, at(family, data, eta).value)
