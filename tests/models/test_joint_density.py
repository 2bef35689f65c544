"""The compiled joint density against enumeration and finite differences."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import influenza, model_of, reference
from scipy import integrate, stats
from scipy.special import expit, logsumexp, softmax

import bayescens as bc
from bayescens.models.joint import pointwise
from bayescens.models.sampling.preconditioning import whiten

TILT_PRIOR = bc.Prior("Normal", mu=0.3, sigma=0.5)


def everything():
    """Lost flags, a fractional count, three kinds of covariate, an auxiliary and groups."""
    rng, n = np.random.default_rng(1), 90
    data = pd.DataFrame(
        {
            "x": rng.normal(size=n),
            "s": rng.lognormal(size=n),
            "g": rng.choice(list("abc"), n),
            "w": rng.normal(size=n),
        }
    )
    data = data.assign(
        y=rng.poisson(3, n) * 1.0, c=rng.integers(0, 2, n) * 1.0, site=np.arange(n) % 5
    )
    data.loc[0, ["y", "c"]] = 2.5, 1
    for name in ("x", "s", "g", "c"):
        data[name] = data[name].mask((rng.random(n) < 0.12) & (data.index > 0))
    data.loc[1, "y"] = np.nan
    formula = "y ~ x * g + I(center(x) ** 2) + log(s) + (1 | site)"
    model = bc.Model(
        formula, data, family="zinb", censored="c", inflation="~ sqrt(s)", auxiliary="w"
    )
    priors = {
        "Intercept": bc.Prior("StudentT", nu=4, sigma=2),
        "log(s)": bc.Prior("Laplace", b=1),
        "alpha": bc.Prior("InverseGamma", alpha=3, beta=2),
    }
    return model, {"tilt": {"x": TILT_PRIOR, "c": 0.4, "s": -0.3}, "priors": priors}


MODELS = {
    "flags": lambda: (model_of(bc.simulate.censored_uniform(80, seed=1)), {}),
    "everything": everything,
    "totals": lambda: (influenza(), {"tilt": TILT_PRIOR}),
    "suspected": lambda: (model_of(bc.simulate.validation_sample(60, seed=1)), {}),
    "suspected, tilted": lambda: (
        model_of(bc.simulate.validation_sample(60, seed=1)),
        {"tilt": TILT_PRIOR},
    ),
    "repeated rows": lambda: (
        bc.Model(
            "floor ~ g",
            reference("families").assign(left=lambda d: d.left.mask(d.x > 1)),
            family="poisson",
            censored="left",
            side="left",
        ),
        {},
    ),
}


def nearby(joint, seed):
    whitening = whiten(joint)
    return whitening.points(np.random.default_rng(seed).normal(0, 0.5, joint.size))


@pytest.mark.parametrize("name", MODELS)
def test_gradient_matches_finite_differences_at_the_sampler_s_position(name):
    model, options = MODELS[name]()
    joint = model._joint(options)
    whitening, position = whiten(joint), np.random.default_rng(1).normal(0, 0.5, joint.size)
    density = joint.collapsed.whitened(whitening)
    numeric = [
        (density(position + h).value - density(position - h).value) / 2e-5
        for h in 1e-5 * np.eye(joint.size)
    ]
    np.testing.assert_allclose(density(position).gradient, numeric, rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(
        density(position).subjects, joint.collapsed(whitening.points(position)).subjects
    )


def test_collapsing_identical_rows_changes_nothing():
    joint = MODELS["repeated rows"]()[0]._joint({})
    point = nearby(joint, 1)
    assert len(joint.collapsed(point).subjects) < 60
    assert joint.collapsed(point).value == pytest.approx(joint.density(point).value, rel=1e-12)
    np.testing.assert_allclose(
        joint.collapsed(point).gradient, joint.density(point).gradient, atol=1e-9
    )


@pytest.mark.parametrize("side", ["right", "left"])
def test_the_joint_likelihood_sums_to_one_over_all_records(side):
    counts = np.arange(50.0)
    data = pd.DataFrame({"y": np.tile(counts, 3), "c": np.repeat([0, 1, np.nan], 50)})
    joint = bc.Model("y ~ 1", data, family="poisson", censored="c", side=side)._joint({})
    point = joint.start() + np.random.default_rng(1).normal(0, 0.5, joint.size)
    point[0] = np.log(4)
    exact, censored, lost = np.exp(joint.density(point).subjects).reshape(3, -1)
    assert exact.sum() + censored.sum() == pytest.approx(1, abs=1e-12)
    np.testing.assert_allclose(lost, exact + censored, rtol=1e-12)
    assert 0.01 < censored.sum() < 0.99


def test_pointwise_terms_read_censored_as_at_least():
    data = pd.DataFrame({"y": [3, 0, 30, 200, 1], "c": [1, 1, 1, 1, 0], "t": [2, 1, 1, 1, 1]})
    joint = bc.Model("y ~ 1", data, family="poisson", censored="c", exposure="t")._joint({})
    found = pointwise.log_likelihood(joint, np.zeros((1, 1)), np.zeros((1, 1)))[0]
    np.testing.assert_allclose(found, [-1.1291, 0, -75.6255, -864.2270, -1], atol=5e-5)


def named(joint, point):
    return {
        name: x.to_numpy()[0, 0]
        for name, x in joint.to_dataset(point[None, None, : joint.first_latent]).items()
    }


def test_summing_out_two_covariates_equals_brute_force():
    rng, n = np.random.default_rng(1), 60
    data = pd.DataFrame(
        {
            "z": rng.normal(size=n),
            "b": rng.integers(0, 2, n) * 1.0,
            "g": rng.choice(list("abc"), n),
            "y": rng.integers(0, 6, n),
        }
    )
    data.loc[:7, "b"], data.loc[4:14, "g"] = np.nan, np.nan
    joint = bc.Model("y ~ z + b + g", data, family="zib", trials=5, inflation="~ b")._joint({})
    point = rng.normal(0, 0.5, joint.size)
    value, expected = named(joint, point), []
    for row in data.itertuples():
        terms = []
        for b, g in product(
            [0, 1] if np.isnan(row.b) else [row.b], "abc" if pd.isna(row.g) else row.g
        ):
            p, zero = (
                expit(value["beta"] @ [1, row.z, b, g == "b", g == "c"]),
                expit(value["inflate"] @ [1, b]),
            )
            outcome = zero * (row.y == 0) + (1 - zero) * stats.binom.pmf(row.y, 5, p)
            levels = softmax([0, value["g_beta"] @ [1, row.z, b], value["g_beta2"] @ [1, row.z, b]])
            terms.append(
                outcome
                * stats.bernoulli.pmf(b, expit(value["b_beta"] @ [1, row.z]))
                * levels["abc".index(g)]
            )
        expected.append(np.log(sum(terms)))
    np.testing.assert_allclose(joint.density(point).subjects, expected, rtol=1e-11)


@pytest.mark.parametrize("kind", ["normal", "lognormal"])
def test_a_latent_value_is_integrated_out_with_its_terms_recomputed(kind):
    rng, n = np.random.default_rng(1), 40
    data = pd.DataFrame(
        {"x": rng.lognormal(0, 0.4, n), "g": rng.integers(0, 2, n), "y": rng.poisson(3, n)}
    )
    data.loc[:2, "x"] = np.nan
    joint = bc.Model("y ~ x + I(x**2) + x:g", data, family="poisson")._joint(
        {"imputation": {"x": kind}}
    )
    points = np.tile(nearby(joint, 1), (500, 1))
    points[:, joint.first_latent :] = rng.normal(size=(500, 3))
    value = named(joint, points[0])

    def density(x, row):
        mean, sd = value["x_beta"] @ [1, row.g], value["x_sigma"]
        own = (
            stats.norm.pdf(x, mean, sd)
            if kind == "normal"
            else stats.lognorm.pdf(x, sd, scale=np.exp(mean))
        )
        return own * stats.poisson.pmf(row.y, np.exp(value["beta"] @ [1, x, x * x, x * row.g]))

    expected = [
        integrate.quad(density, -4, 8, (row,), points=[0, 1])[0]
        if np.isnan(row.x)
        else density(row.x, row)
        for row in data.itertuples()
    ]
    found = pointwise.log_likelihood(joint, points[:1, : joint.first_latent], points)[0]
    np.testing.assert_allclose(found, np.log(expected), atol=5e-3)
    np.testing.assert_allclose(found[3:], np.log(expected)[3:], rtol=1e-10)


def test_suspected_events_are_the_sum_of_two_poisson_counts():
    data = bc.simulate.validation_sample(40, seed=1)
    joint = model_of(data)._joint({})
    point = nearby(joint, 1)
    value, x = named(joint, point), np.column_stack([np.ones(40), data.z1, data.z2])
    true, false = (
        stats.poisson(data.t * np.exp(x @ value[name])) for name in ("beta", "false_beta")
    )
    splits = [
        true.logpmf(y)
        + false.logpmf(data.a - y)
        + np.where(data.y.isna() | (data.y == y), 0, -np.inf)
        for y in range(40)
    ]
    np.testing.assert_allclose(joint.density(point).subjects, logsumexp(splits, axis=0), rtol=1e-10)
