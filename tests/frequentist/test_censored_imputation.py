"""Chained imputation beside censoring: the hazard, the lost flags, and auxiliaries of both."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from censored_records import counts_model, losing, records, steep, uniform
from helpers import assert_misses, assert_recovers, model_of
from scipy import stats
from scipy.special import expit

import bayescens as bc
from bayescens.core.plan import censoring
from bayescens.core.plan.hazard_link import HazardLink

QUICK = {"m": 8, "thin": 2, "seed": 1}
TRUTH = {"Intercept": 1.3, "x": 0.5, "z": 0.3}


def hazard_of(data, formula=None, **changes):
    design = counts_model(data, **changes)._design
    hazard = HazardLink(design, censoring.censoring_hazard(design, formula))
    for _ in range(2):
        hazard.fit(design.table, design.weights)
    return hazard, design.table


@pytest.mark.parametrize(("limits", "flags"), [(steep, 0), (steep, 0.4), (uniform, 0.4)])
def test_the_hazard_may_depend_on_a_missing_covariate(limits, flags):
    data, rng = records(limits, 8000)
    fit = counts_model(losing(data, rng, x=0.4, c=flags)).fit("mi", **QUICK)
    assert_recovers(fit, TRUTH)
    slope = fit.working_models["censoring value"].params["x"]
    assert slope < -0.8 if limits is steep else abs(slope) < 0.2
    assert not any("censoring" in note for note in fit.notes)


@pytest.mark.filterwarnings("ignore:.*check_imputations:bayescens.AssumptionWarning")
def test_without_the_hazard_those_imputations_are_biased(monkeypatch):
    monkeypatch.setattr(censoring, "imputing_hazard", lambda design: [])
    data, rng = records(steep, 8000)
    assert_misses(counts_model(losing(data, rng, x=0.4)).fit("mi", **QUICK), TRUTH)


def test_left_censoring_with_weights_and_clusters():
    data, rng = records(lambda rng, d: rng.poisson(np.exp(0.7 - 0.6 * d.x)), 5000, "left")
    data = data.assign(w=rng.choice([1, 3], 5000), site=np.arange(5000) % 250)
    model = counts_model(losing(data, rng, x=0.4, c=0.3), side="left", weights="w", cluster="site")
    assert_recovers(model.fit("mi", **QUICK), TRUTH)


def test_counts_in_the_thousands():
    data, rng = records(lambda rng, d: rng.geometric(1e-4 * np.exp(-d.x / 2)), 800, level=8)
    fit = counts_model(losing(data, rng, x=0.1, c=0.3)).fit("mi", **QUICK)
    assert_recovers(fit, TRUTH | {"Intercept": 8})


def test_a_tilt_moves_the_lost_flags_beside_a_missing_covariate():
    data, rng = records(steep, 1000)
    model = counts_model(losing(data, rng, x=0.3, c=0.4))
    low, high = (model.fit("mi", m=3, seed=1, tilt={"c": t, "x": 0.2}) for t in (-2.0, 2.0))
    assert high.imputations(1)[0].c.mean() > low.imputations(1)[0].c.mean() + 0.08
    assert high.params["Intercept"] > low.params["Intercept"] + 0.05


def test_a_few_missing_covariates_leave_the_logistic_design_unbiased():
    data = bc.simulate.censored_logistic(10_000, seed=1)
    fit = model_of(losing(data, np.random.default_rng(1), x2=0.1)).fit("mi", **QUICK)
    assert_recovers(fit, data.attrs["truth"])
    # The flags of this design do not follow log(S/f), so its own term must cancel the offset.
    flags = fit.working_models["censoring"]
    assert abs(flags.params["log(S/f)"] + 1) < 3.5 * flags.bse["log(S/f)"] < 0.5


@pytest.mark.parametrize("predicted", ["c", "true"])
def test_flags_may_be_lost_by_an_auxiliary_beside_a_missing_covariate(predicted):
    data, rng = records(uniform, 5000)
    data["a"] = stats.zscore(data[predicted]) + 0.5 * rng.normal(size=5000)
    data = losing(data, rng, x=0.2, c=expit(1.5 * data.a))
    assert_recovers(counts_model(data, auxiliary="a").fit("mi", **QUICK), TRUTH)
    assert_misses(counts_model(data).fit("mi", **QUICK), TRUTH)


def test_an_auxiliary_of_the_censoring_does_not_bias_missing_counts():
    data, rng = records(uniform, 4000)
    data = losing(data.assign(a=data.limit + rng.normal(size=4000)), rng, y=0.4)
    fit = counts_model(data.assign(c=data.c.mask(data.y.isna())), auxiliary="a").fit("mi", **QUICK)
    assert_recovers(fit, TRUTH)
    assert fit.imputations(1)[0].c[data.y.isna()].mean() == pytest.approx(data.c.mean(), abs=0.05)


def test_a_proportional_hazard_is_the_glm_on_every_count_at_risk():
    data = records(steep, 3000)[0].assign(limit=lambda d: np.minimum(d.limit, 6))
    data = data.assign(y=np.minimum(data.true, data.limit), c=1.0 * (data.true >= data.limit))
    (hazard, _), risk = hazard_of(data, "~ x + z"), data.loc[data.index.repeat(data.y + 1)]
    risk = risk.assign(k=risk.groupby(level=0).cumcount()).query("0 < k < 6")
    matrix = np.column_stack([risk.x, risk.z, pd.get_dummies(risk.k, dtype=float)])
    link = sm.families.Binomial(sm.families.links.CLogLog())
    theirs = sm.GLM((risk.c * (risk.k == risk.y)).to_numpy(), matrix, link).fit()
    hazard.keep()
    # The penalty accounts for what is left.
    assert (np.abs(hazard.report(0).params - theirs.params[:2]) < 0.3 * theirs.bse[:2]).all()


@pytest.mark.parametrize("level", [1.3, 5])
def test_the_hazard_s_derivatives_are_those_of_its_density(level):
    data, rng = records(lambda rng, d: rng.poisson(1.1 * d.mu), 200, level=level)
    (hazard, table), weights = hazard_of(data), rng.exponential(size=200)
    rows, point = hazard._records(table), hazard.point
    value, gradient, information = hazard._totals(rows, weights, point)
    assert value == pytest.approx(weights @ hazard.log_density(table), rel=1e-12)
    for step in 1e-5 * rng.normal(size=(5, len(point))):
        up, down = (hazard._totals(rows, weights, point + h) for h in (step, -step))
        assert (up[0] - down[0]) / 2 == pytest.approx(gradient @ step, rel=1e-5)
        np.testing.assert_allclose((down[1] - up[1]) / 2, information @ step, rtol=1e-5, atol=1e-10)


@pytest.mark.parametrize("side", ["right", "left"])
def test_its_draws_follow_its_density(side):
    data, rng = records(lambda rng, d: rng.poisson(d.mu), 500, side)
    hazard, table = hazard_of(data, side=side)
    counts, drawn = (
        np.arange(data.y.max() + 1.0),
        hazard.draw_limits(table.take(np.full(20_000, 3)), rng),
    )
    grid = table.take(np.full(len(counts), 3)).replace({"y": counts, "c": np.ones(len(counts))})
    shares = (drawn[:, None] == counts).mean(axis=0)
    np.testing.assert_allclose(shares, np.exp(hazard.log_density(grid)), atol=0.012)
    assert shares.sum() > 0.5
