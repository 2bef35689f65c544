"""The nodes that stand for a row's missing values, against exact answers."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from gap_designs import monotone_logistic, normal, without
from helpers import assert_recovers
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit, ndtr

import bayescens as bc
from bayescens.core.families.records import FAMILIES, categorical, level_probabilities
from bayescens.core.numerics.quantiles import quantiles
from bayescens.core.plan.format_1 import recover_plan
from bayescens.frequentist.imputers import nodes
from bayescens.frequentist.imputers.factors import Factors
from bayescens.frequentist.imputers.joint_fit import fit_joint

NORMAL = np.linspace(-4, 4, 41) + 0.013


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(-2, 8), st.floats(-3, 1), st.integers(0, 60))
def test_quantiles_from_the_kernel_are_scipys(first, second, trials):
    size, chance = np.exp(-second), 1 / (1 + np.exp(first + second))
    for name, eta, law in [
        ("poisson", [first], stats.poisson(np.exp(first))),
        ("negbin", [first, second], stats.nbinom(size, chance)),
        ("binomial", [second], stats.binom(trials, expit(second))),
    ]:
        predictors = np.tile(np.c_[eta], len(NORMAL))
        found = quantiles(FAMILIES[name], NORMAL, predictors, np.full(len(NORMAL), 1.0 * trials))
        np.testing.assert_array_equal(found, law.ppf(ndtr(NORMAL)), name)
    predictors = np.tile(np.c_[[first, second]], len(NORMAL))
    edges = level_probabilities(predictors)[0].cumsum()
    found = quantiles(categorical(3), NORMAL, predictors, np.ones(len(NORMAL)))
    np.testing.assert_array_equal(found, np.searchsorted(edges, ndtr(NORMAL)))


def pinned_down(columns, seed=1):
    """The outcome has an R-squared of 0.95, and the covariates are lost together as it rises."""
    rng, data = np.random.default_rng(seed), pd.DataFrame(columns).add_prefix("x")
    names, total = list(data), data.sum(axis=1)
    data["y"] = total + rng.normal(size=len(data)) * total.std() / np.sqrt(19)
    lost = rng.random(len(data)) < expit(-0.5 + 0.8 * stats.zscore(data.y))
    data.loc[lost, names] = np.nan
    return bc.Model("y ~ " + " + ".join(names), data, family="normal"), names


@pytest.mark.parametrize(("count", "tolerance"), [(1, 0.01), (3, 0.02), (6, 0.2)])
def test_normal_columns_get_the_closed_form_of_their_likelihood(count, tolerance):
    """With the outcome always seen, the fit is its own moments and the others' regression on it."""
    model, names = pinned_down(np.random.default_rng(2).normal(size=(1000, count)))
    design, formulas = model._design, {x: names[:j] for j, x in enumerate(names)}
    chosen = {x: bc.GLM("~ " + " + ".join(["1", *own]), "normal") for x, own in formulas.items()}
    factors = Factors(design, model.plan("aipw", imputation=chosen | {"y": "normal"}), None)
    fit, own = fit_joint(factors), factors.slices[factors.outcome]
    found, errors = design.regression.estimates(fit.point[own], fit.covariance[own, own])

    data = design.table.frame
    known = data.dropna()
    matrix = np.column_stack([np.ones(len(known)), known.y])
    level, slope = weights = np.linalg.lstsq(matrix, known[names])[0]
    rest, spread = known[names].to_numpy() - matrix @ weights, data.y.var(ddof=0)
    covariance = rest.T @ rest / len(known) + np.outer(slope, slope) * spread
    beta = np.linalg.solve(covariance, slope * spread)
    intercept = data.y.mean() - beta @ (level + slope * data.y.mean())
    exact = np.r_[intercept, beta, np.sqrt(spread * (1 - beta @ slope))]
    assert (np.abs(found - exact) < tolerance * errors).all()


def test_a_lattice_agrees_with_the_whole_sum(monkeypatch):
    rng = np.random.default_rng(2)
    counts = np.minimum(rng.negative_binomial(2, 0.5, (500, 2)), 5)
    model, _ = pinned_down(1.0 * np.column_stack([counts, rng.integers(3, size=500)]))
    options = {"selection": "~ 1", "imputation": {"x0": "empirical", "x1": "empirical"}}
    exact = model.fit("aipw", **options)
    monkeypatch.setattr(nodes, "_MOST_EXACT", 1)
    monkeypatch.setattr(nodes, "_MOST_ON_LATTICE", 1)
    found = model.fit("aipw", **options)
    assert 0 < (np.abs(found.params - exact.params) / exact.bse).max() < 0.3
    np.testing.assert_allclose(found.bse, exact.bse, rtol=0.1)


def test_columns_of_any_shape_are_integrated_where_the_outcome_pins_them_down():
    rng, shape = np.random.default_rng(2), (1000, 2)
    model, names = pinned_down((rng.random(shape) < 0.5) * rng.lognormal(0, 0.7, shape))
    fit = model.fit("aipw", selection="~ 1")
    assert {fit.working_models[f"imputation of {x}"].kind for x in names} == {"empirical"}
    assert_recovers(fit, {"Intercept": 0, "x0": 1, "x1": 1})


def test_many_categories_need_no_joint_sum():
    rng, n = np.random.default_rng(1), 500
    data = pd.DataFrame({name: rng.choice(list("abcde"), n) for name in "pqrstu"})
    data["y"] = (data.p == "b") + rng.normal(size=n)
    data.loc[:40, list("pqrstu")] = None
    options = dict.fromkeys("pqrstu", "~ 1")
    fit = bc.Model("y ~ .", data, family="normal").fit("aipw", imputation=options)
    assert_recovers(fit, {"p[T.b]": 1, "q[T.b]": 0})


def test_the_plan_of_a_released_fit_takes_a_partly_seen_row_to_lack_all():
    data = monotone_logistic(300)
    chosen = {"x1": bc.GLM("~ z", "normal"), "x2": bc.GLM("~ z + x1", "normal"), "y": "normal"}
    partly, wholly = normal(data), normal(without(data, x1=data.x2.isna()))
    fit = partly.fit("aipw", imputation=chosen)
    released = recover_plan(partly._design, "aipw", fit._options, fit.working_models)
    found, expected = (
        fit_joint(Factors(model._design, plan, None)).point
        for model, plan in [(partly, released), (wholly, wholly.plan("aipw", imputation=chosen))]
    )
    np.testing.assert_allclose(found[-5:], expected[-5:], atol=1e-4)
    assert np.isfinite(replace(fit, _plan=released)._population().weights).all()
