"""The joint model of lost flags: a hazard that is not proportional, auxiliaries, and the check."""

import numpy as np
import pandas as pd
import pytest
import test_graph
from censored_records import counts_model, distance, losing, records, steep, uniform
from helpers import BRIEF, SHORT_CHAINS, model_of
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit
from test_graph import _interpreted  # noqa: F401

import bayescens as bc
from bayescens.core.plan.flag_auxiliaries import classes_of
from bayescens.models.posterior.hazard_check import check_hazard
from bayescens.models.sampling.preconditioning import whiten

pytestmark = pytest.mark.filterwarnings(SHORT_CHAINS, "ignore:PyTensor could not link")


def at_the_mode(model, **options):
    """Return the estimates there, and what the check says."""
    joint = model._joint(options)
    point = whiten(joint).centre
    return joint.reported(point), check_hazard(joint, point)


def test_the_logistic_design_biases_only_a_proportional_hazard():
    data = bc.simulate.censored_logistic(30_000, seed=1)
    model, whole = model_of(data), model_of(data, censored="censored_full").fit("cc")
    estimates, doubts = at_the_mode(model)
    assert distance(estimates, whole) < 1.3
    assert not doubts
    estimates, doubts = at_the_mode(model, censoring="~ x2 + x3 + x4 + x5")
    assert distance(estimates, whole) > 2
    assert "moved 'Intercept'" in str(doubts[0])


@pytest.mark.parametrize(
    "limits", [uniform, lambda rng, d: np.ceil(d.mu * rng.lognormal(0.2, 0.5, len(d)))]
)
def test_other_limits_leave_the_default_unbiased(limits):
    data, rng = records(limits, 15_000)
    estimates, doubts = at_the_mode(counts_model(losing(data, rng, c=0.4)))
    assert distance(estimates, counts_model(data).fit("cc")) < 1.5
    assert not doubts


@pytest.mark.parametrize(("side", "top"), [("right", 50), ("left", 50), ("right", 400)])
def test_every_row_s_records_add_up_to_one(side, top):
    grid = pd.MultiIndex.from_product([[-1, 0.3, 1], [0.0, 1.0], range(top)], names=["x", "c", "y"])
    data = grid.to_frame(index=False).assign(t=lambda d: 2 + d.x)
    model = counts_model(data, "y ~ x", side=side, exposure="t")
    joint = model._joint({"censoring": "~ x + `log(S/f)`"})
    point = joint.start() + np.random.default_rng(1).normal(0, 0.2, joint.size)
    point[:2] = np.log(top / 30), 0.3
    chances = np.exp(joint.density(point).subjects).reshape(3, 2, -1).sum(axis=2)
    np.testing.assert_allclose(chances.sum(axis=1), 1, atol=1e-11)
    assert chances.min() > 1e-4


def test_a_latent_covariate_moves_the_hazard_as_a_known_one_does():
    data, rng = records(steep, 150)
    gappy = losing(data, rng, x=0.3, c=0.3).assign(site=np.arange(150) % 5)
    joint = counts_model(gappy, "y ~ x * z + (1 | site)")._joint({"imputation": "normal"})
    ((latent, at),), point = joint.latents.items(), joint.start() + rng.normal(0, 0.3, joint.size)
    point[at] = 2 * rng.normal(size=len(latent))  # some lie beyond the last node
    filled = joint.design.table.replace({"x": joint.complete(point, rng)["x"]})
    parts = [x for x in joint.components if getattr(x, "_latent", None) is None]
    found = [
        type(joint)(joint.design.with_table(table), parts, joint.options, joint.discrete, latents)
        for table, latents in ((joint.design.table, [latent]), (filled, []))
    ]
    own = rng.normal(0, 0.3, found[1].size) + found[1].start()
    np.testing.assert_allclose(
        found[0].density(np.r_[own, point[at]]).subjects, found[1].density(own).subjects, rtol=1e-10
    )


def test_a_formula_is_proportional_unless_it_asks_not_to_be():
    model = model_of(bc.simulate.censored_uniform(100, seed=1))
    assert "censoring: log(S/f)" not in model.priors(censoring="~ x2")
    assert "censoring: log(S/f)" in model.priors(censoring="~ x2 + `log(S/f)`")
    assert model.priors(censoring=list(model.plan())[-1].formula).equals(model.priors())
    with pytest.raises(bc.DataError, match="only as a term of its own"):
        model.priors(censoring="~ x2 * `log(S/f)`")


AUXILIARIES = {
    "the flag, at times wrong": lambda rng, d: np.abs(d.c - (rng.random(len(d)) < 0.15)),
    "the true count": lambda rng, d: d.true + rng.normal(size=len(d)),
    "the limit": lambda rng, d: d.limit + rng.normal(size=len(d)),
}


@pytest.mark.parametrize("name", AUXILIARIES)
def test_an_auxiliary_adds_no_bias_and_removes_its_own(name):
    data, rng = records(uniform, 6000)
    data["a"], whole = AUXILIARIES[name](rng, data), counts_model(data).fit("cc")
    for chance in (0.5, expit(1.5 * stats.zscore(data.a))):
        gappy = losing(data, rng, c=chance)
        estimates, doubts = at_the_mode(counts_model(gappy, auxiliary="a"))
        assert distance(estimates, whole) < 2.5
        assert not doubts
    assert distance(at_the_mode(counts_model(gappy))[0], whole) > 4


def test_an_auxiliary_reads_the_lost_flag_beside_a_missing_covariate():
    data, rng = records(uniform, 6000)
    data = data.assign(a=data.c + rng.normal(0, 0.7, 6000), b=1.0 * (rng.random(6000) < 0.5))
    whole, gappy = counts_model(data, "y ~ x + z + b").fit("cc"), losing(data, rng, b=0.2)
    gappy = losing(gappy, rng, c=expit(1.5 * stats.zscore(data.a)))
    estimates, doubts = at_the_mode(counts_model(gappy, "y ~ x + z + b", auxiliary="a"))
    assert distance(estimates, whole) < 2.5
    assert not doubts


def test_an_auxiliary_does_not_tell_of_a_group_s_level_twice():
    data, rng = records(uniform, 8000)
    site = np.arange(8000) % 80
    true = rng.poisson(data.mu * np.exp(rng.normal(0, 0.5, 80)[site]))
    data = data.assign(y=np.minimum(true, data.limit), c=1.0 * (true >= data.limit), site=site)
    data, formula = data.assign(a=true + rng.normal(size=8000)), "y ~ x + z + (1 | site)"
    models = (
        counts_model(data, formula),
        counts_model(losing(data, rng, c=0.5), formula, auxiliary="a"),
    )
    whole, found = (at_the_mode(model)[0][-1] for model in models)
    assert found == pytest.approx(whole, rel=0.02)


def test_an_auxiliary_of_the_count_is_taken_out_of_the_hazard():
    data, rng = records(uniform, 1000)
    data = losing(data, rng, c=0.4).assign(a=data.true + rng.normal(size=1000), b=data.limit)
    plan = counts_model(data, auxiliary=["a", "b"]).plan(censoring="~ x + a + b")
    _, classes, hazard = plan
    assert hazard.formula == "~ x + b"
    assert "reads the auxiliary 'a'" in plan.notes[0]
    assert " b " in classes.predictors["pilot without"]


def test_too_few_censored_flags_for_an_auxiliary_are_named():
    data, rng = records(lambda rng, d: np.where(d.index < 3, 1, 99), 200)
    model = counts_model(losing(data, rng, c=0.3).assign(a=rng.normal(size=200)), auxiliary="a")
    assert "Too few known flags" in str(model.plan().warnings[0])


@given(st.lists(st.floats(-6, 6), min_size=1, max_size=60), st.integers(2, 8))
def test_classes_are_ordered_and_none_is_empty(values, most):
    values = np.array(values)
    classes = classes_of(values, np.ones(len(values)), most)
    assert (np.diff(classes[np.argsort(values)]) >= 0).all()
    assert np.bincount(classes).all()
    assert classes.max() < most


def test_two_heaps_make_two_classes():
    heap = np.arange(500) < 150
    values = heap + np.random.default_rng(1).normal(0, 0.02, 500)
    np.testing.assert_array_equal(classes_of(values, np.ones(500), 8), heap)


def with_an_auxiliary(n, **chances):
    data, rng = records(uniform, n)
    data = losing(data.assign(a=data.c + rng.normal(0, 0.7, n)), rng, c=0.4, a=0.1, **chances)
    data = data.assign(y=data.y.mask(data.index == 0, 2.5), c=data.c.mask(data.index == 0, 1))
    return counts_model(data, auxiliary="a")


@pytest.mark.parametrize("chances", [{}, {"x": 0.2}])
def test_pymc_has_the_same_density_with_an_auxiliary(chances, monkeypatch):
    monkeypatch.setitem(test_graph.CASES, "ours", lambda: (with_an_auxiliary(120, **chances), {}))
    test_graph.test_density_and_gradient_are_the_compiled_ones("ours")


def test_a_fit_with_an_auxiliary_is_quiet_and_survives_a_file(tmp_path):
    fit = with_an_auxiliary(400).fit(**BRIEF)
    assert fit.divergences == 0
    assert "auxiliaries" in fit.working_models
    fit.save(tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    pd.testing.assert_series_equal(loaded.flag_probabilities, fit.flag_probabilities)
    assert loaded.describe() == fit.describe()
    assert list(loaded.imputations(1)[0]) == ["x", "z", "y", "c", "a"]
