"""Weighting, plain and augmented, where rows differ in what they lack."""

import numpy as np
import pandas as pd
import pytest
from gap_designs import (
    COUNTS_TRUTH,
    TRUTH,
    censored,
    censored_counts,
    in_no_sequence,
    independent,
    later_column_first,
    linear,
    monotone_by_a_product,
    monotone_logistic,
    normal,
    outcome_then_covariate,
    without,
)
from helpers import assert_misses, assert_recovers, assert_same_fit
from scipy.optimize import minimize
from scipy.special import expit

import bayescens as bc
from bayescens.core.design.sample import WEIGHT
from bayescens.core.plan.planning import make_plan
from bayescens.core.plan.routing import read_options
from bayescens.frequentist import calibration
from bayescens.frequentist.estimators import solve

NO_SEQUENCE = "no sequence of selection models"
WRONG = {"x1": "~ 1", "x2": "~ 1"}


@pytest.mark.filterwarnings("ignore:.*check_imputations:bayescens.AssumptionWarning")
def test_monotone_gaps_need_only_the_imputation_model():
    model = normal(monotone_by_a_product(3000))
    assert_misses(model.fit("ipw"), TRUTH)
    assert_recovers(model.fit("aipw"), TRUTH)
    assert_recovers(model.fit("aipw", selection="~ z"), TRUTH)


@pytest.mark.filterwarnings("ignore:.*check_imputations:bayescens.AssumptionWarning")
def test_monotone_gaps_need_only_the_selection_models():
    model = normal(monotone_logistic(8000))
    assert_misses(model.fit("mi", imputation=WRONG, m=5, seed=1), TRUTH)
    assert_recovers(model.fit("aipw", imputation=WRONG), TRUTH)


@pytest.mark.parametrize("method", ["ipw", "aipw"])
@pytest.mark.parametrize("simulate", [outcome_then_covariate, later_column_first])
def test_the_data_decide_which_column_comes_first(simulate, method):
    model = normal(simulate(3000))
    assert_misses(model.fit("cc"), TRUTH)
    assert_recovers(model.fit(method), TRUTH)


def test_a_loss_that_follows_the_outcome_steeply():
    rng, n = np.random.default_rng(1), 8000
    x = rng.normal(size=n)
    y, lost = 1 + 0.5 * x + rng.normal(size=n), rng.random(n) < 0.35
    gone = rng.random(n) < np.where(lost, 0.1, expit(y - 1.6))
    model = normal(without(pd.DataFrame({"y": y, "x": x}), y=lost, x=gone), "y ~ x")
    assert model.fit("cc").params["Intercept"] < 0.75
    for method in ("ipw", "aipw"):
        assert model.fit(method).params["Intercept"] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("lost", [("y", "x", "flag"), ("x", "flag"), ("y", "flag")])
def test_flags_covariates_and_the_outcome_together(lost):
    model = censored(censored_counts(3000, lost=lost))
    assert_misses(model.fit("cc"), COUNTS_TRUTH)
    assert_recovers(model.fit("aipw"), COUNTS_TRUTH)
    assert_recovers(model.fit("aipw", selection="~ 1"), COUNTS_TRUTH)


def test_the_coding_of_the_flags_changes_nothing():
    data = censored_counts(400)
    turned = bc.Model(
        "y ~ x + z", data.assign(flag=1 - data.flag), family="poisson", uncensored="flag"
    )
    fits = censored(data).fit("aipw"), turned.fit("aipw")
    assert_same_fit(*fits, 1e-6)
    np.testing.assert_allclose(*(x.working_models["censoring"].params for x in fits), atol=1e-5)


def test_an_auxiliary_stands_in_for_a_missing_outcome():
    data, chance = linear(2500, 1)
    data["a"] = data.y + np.random.default_rng(2).normal(size=len(data))
    lost = chance(expit(0.8 * data.a - 1.5))
    model = normal(without(data, y=lost, x1=lost | chance(0.2)), auxiliary="a")
    assert_misses(model.fit("cc"), TRUTH)
    assert_recovers(model.fit("aipw", selection="~ 1"), TRUTH)


def test_what_a_partly_seen_row_shows_is_used():
    data, chance = linear(1500, 1)
    data = without(data, x1=chance(0.4), x2=chance(0.4))
    either = data.x1.isna() | data.x2.isna()
    partly, wholly = (normal(x).fit("aipw") for x in (data, without(data, x1=either, x2=either)))
    assert_recovers(partly, TRUTH)
    assert (partly.bse < 0.93 * wholly.bse)[["x1", "x2"]].all()


@pytest.mark.parametrize("wrong", ["selection", "imputation"])
@pytest.mark.filterwarnings("ignore:.*check_imputations:bayescens.AssumptionWarning")
def test_independent_losses_need_only_one_kind_of_model(wrong):
    data, chance = linear(3000, 1)
    risk = expit(-1.4 + 0.5 * data.y)
    if wrong == "selection":
        risk = np.where(np.abs(data.y - 1) > 1.5, 0.6, 0.1)
    model = normal(without(data, x1=chance(risk), x2=chance(risk)))
    fit = model.fit("aipw", imputation=WRONG if wrong == "imputation" else None)
    assert (
        "side selection of x1" in fit.working_models or "side selection of x2" in fit.working_models
    )
    assert_misses(model.fit("ipw" if wrong == "selection" else "cc"), TRUTH)
    assert_recovers(fit, TRUTH)


def test_gaps_in_no_sequence_get_a_model_for_each_pattern():
    data = in_no_sequence(3000)
    model = normal(data)
    assert_misses(model.fit("cc"), TRUTH)
    for method in ("aipw", "ipw"):
        with pytest.warns(bc.AssumptionWarning, match=NO_SEQUENCE):
            fit = model.fit(method)
        assert_recovers(fit, TRUTH)

    shown = [["y", "z", "x2"], ["y", "z", "x1"], ["y", "z"]]
    seen = data[["x1", "x2"]].notna().to_numpy()
    own = [(seen == flags).all(axis=1) for flags in ([0, 1], [1, 0], [0, 0])]
    complete = seen.all(axis=1)

    def chances(point):
        parts = zip(shown, np.split(point, [4, 8]), strict=True)
        return [expit(b[0] + data[names].to_numpy() @ b[1:]) for names, b in parts]

    def cost(point):
        found = chances(point)
        rest = np.log(np.maximum(1 - sum(found)[complete], 1e-9)).sum()
        return -rest - sum(np.log(p[rows]).sum() for p, rows in zip(found, own, strict=True))

    best = minimize(cost, np.r_[-2, 0, 0, 0, -2, 0, 0, 0, -2, 0, 0]).x
    np.testing.assert_allclose(fit.weights[complete], 1 / (1 - sum(chances(best)))[complete], 0.01)


def test_a_selection_model_that_cannot_be_right_is_doubted():
    with pytest.warns(bc.AssumptionWarning, match="Whether 'x2' is missing depends on 'x1'"):
        normal(monotone_logistic(1500)).fit("ipw", selection="~ y + z")


def test_a_selection_formula_still_gives_the_chance_of_being_complete():
    data = independent(600)
    either = data.x1.isna() | data.x2.isna()
    reference = normal(without(data, x1=either, x2=either)).fit("ipw", selection="~ y")
    for method in ("ipw", "aipw"):
        fit = normal(data).fit(method, selection="~ y")
        np.testing.assert_allclose(fit.weights, reference.weights)


@pytest.mark.parametrize("seed", range(3))
def test_independent_losses_in_many_columns_are_quiet(seed):
    rng, n, names = np.random.default_rng(seed), 400, list("abcdefgh")
    data = pd.DataFrame(rng.normal(size=(n, 8)) + 0.6 * rng.normal(size=(n, 1)), columns=names)
    data["y"] = 0.3 * data.sum(axis=1) + rng.normal(size=n)
    shares = [0.005, 0.01, 0.02, 0.05, 0.05, 0.1, 0.1, 0.2]
    risk = 2 * expit(0.4 * data.y)
    data = without(
        data, **{x: rng.random(n) < p * risk for x, p in zip(names, shares, strict=True)}
    )
    fit = normal(data, "y ~ " + " + ".join(names)).fit("aipw")
    assert_recovers(fit, dict.fromkeys(names, 0.3))
    assert fit.weights.max() < 10


@pytest.mark.parametrize(
    ("method", "shape"), [("ipw", abs), ("aipw", np.positive), ("aipw", np.round)]
)
def test_neither_the_order_of_the_terms_nor_of_the_rows_matters(method, shape):
    data, _ = linear(400, 1)
    data[["x1", "x2"]] = shape(10 * data[["x1", "x2"]])
    rng = np.random.default_rng(1)
    data = without(data, **{x: rng.permutation(400) < 90 for x in ("x1", "x2")})
    first = normal(data).fit(method, seed=1)
    second = normal(data.sample(frac=1, random_state=1), "y ~ z + x2 + x1").fit(method, seed=2)
    for name in ("params", "bse"):
        ours, theirs = getattr(first, name), getattr(second, name)
        np.testing.assert_allclose(ours, theirs[ours.index], rtol=1e-7)


def test_marginal_effects_average_over_everyone(tmp_path):
    data, chance = linear(1500, 1)
    data["y"] += data.z * data.x2
    first, mean = chance(0.1), data.x2.mean()
    data = without(data, x1=first, x2=first | chance(expit(1.2 * data.x1 - 1)))
    fit = normal(data, "y ~ x1 + x2 * z").fit("aipw", selection="~ 1")
    effects = fit.marginal_effects()
    assert data.x2.mean() < mean - 0.1
    assert effects.loc["z", "estimate"] == pytest.approx(0.5 + mean, abs=0.07)
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bc.load(tmp_path / "fit.nc").marginal_effects(), effects)


def test_calibrated_weights_keep_the_double_robustness(monkeypatch):
    monkeypatch.setattr(calibration, "_LEAST_INFORMATION", 2)
    fit = normal(monotone_by_a_product(2000)).fit("aipw")
    assert "calibrated weights" in " ".join(fit.notes)
    assert_recovers(fit, TRUTH)


def with_auxiliary():
    data = outcome_then_covariate(300)
    data["a"] = linear(300, 1)[0].y + np.random.default_rng(2).normal(size=300)
    return data


SANDWICHES = {
    "monotone": (lambda: monotone_logistic(300), normal, {}, {}),
    "independent": (lambda: independent(300), normal, {}, {}),
    "three columns": (lambda: without(independent(250), z=np.arange(250) % 4 == 0), normal, {}, {}),
    "one selection model": (lambda: independent(300), normal, {}, {"selection": "~ z"}),
    "in no sequence": (lambda: in_no_sequence(1000), normal, {}, {}),
    "the outcome": (with_auxiliary, normal, {"auxiliary": "a"}, {}),
    "flags": (lambda: censored_counts(400, lost=("x", "flag")), censored, {}, {}),
}


@pytest.mark.filterwarnings(f"ignore:.*{NO_SEQUENCE}", "ignore::bayescens.WeightWarning")
@pytest.mark.parametrize("case", SANDWICHES)
def test_the_sandwich_is_the_infinitesimal_jackknife(case):
    """A random combination of the rows' influences, against refits with nudged weights."""
    simulate, make, arguments, options = SANDWICHES[case]
    data, rng = simulate(), np.random.default_rng(1)
    model = make(data.assign(w=rng.uniform(0.5, 2, len(data))), weights="w", **arguments)
    design = model._design
    smooth = dict.fromkeys(design.incomplete_covariates, "normal")  # a lattice moves in jumps
    settled = read_options(design, "aipw", options | {"imputation": smooth})
    plan = make_plan(design, "aipw", settled)
    assert any(x.key.startswith("chance of") for x in plan) == (case == "in no sequence")
    solution, direction = solve(design, plan, settled, rng), rng.normal(size=len(data))

    def refit(nudge):
        weights = design.weights * (1 + nudge * direction)
        nudged = design.with_table(design.table.replace({WEIGHT: weights}))
        return solve(nudged, plan, settled, rng).point

    moved = (design.weights * direction) @ solution.corrected_functions()
    expected = (refit(0.02) - refit(-0.02)) / 0.04
    found = np.linalg.solve(solution.information, moved)
    np.testing.assert_allclose(found, expected, atol=2e-3 * np.abs(expected).max())
