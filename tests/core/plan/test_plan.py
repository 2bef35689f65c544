"""One plan for every method: what it shows, that fits follow it, and that any family serves."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from helpers import BRIEF, DATA, SHORT_CHAINS, assert_recovers
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit
from spread import SPREAD

import bayescens as bc
from bayescens.core.plan import covariates, default_formulas
from bayescens.core.plan.outcome_model import regression_of
from bayescens.core.plan.unknowns import possible_values

pytestmark = pytest.mark.filterwarnings(SHORT_CHAINS)


def test_the_plan_lists_each_variable_in_order():
    model = SPREAD["every gap, tilted"][0]()
    plan = model.plan(tilt={"x": 0.3})
    assert [(x.variable, x.role, x.family) for x in plan] == [
        ("b", "covariate", "bernoulli"),
        ("x", "covariate", "normal"),
        ("capped", "outcome", "poisson"),
        ("flag", "censoring", "hazard"),
        ("x", "selection", "bernoulli"),
    ]
    table = plan.table.set_index("role")
    assert table.loc["covariate", "missing"].tolist() == model.missing[["b", "x"]].tolist()
    assert table.loc["outcome", "flag lost"] == model.missing["flag"]
    assert table.loc["covariate", "unknown values"].tolist() == ["summed out", "sampled"]
    assert "~ C(b)" in str(plan)
    assert "<table" in plan._repr_html_()
    shared = [list(model.plan(method))[:2] for method in ("bayes", "mi")]
    assert shared[0] == shared[1]


@pytest.mark.filterwarnings("ignore::bayescens.BayescensWarning")
@pytest.mark.parametrize("method", ["rc", "mi", "ipw", "aipw"])
def test_a_fit_has_just_the_models_of_its_plan(method):
    for name, (make, options) in list(SPREAD.items())[12::2]:
        model, options = make(), options | {"m": 2} if method == "mi" else options
        try:
            plan = model.plan(method, **options)
        except (bc.UnsupportedError, TypeError):
            continue
        fit, planned = model.fit(method, **options), {x.key: x for x in plan if x.role != "tilt"}
        assert fit.plan().submodels == plan.submodels, name
        assert set(planned) - {""} == set(fit.working_models), name
        for key, fitted in fit.working_models.items():
            assert fitted.formula.startswith(planned[key].formula), name


@pytest.mark.filterwarnings("ignore::bayescens.BayescensWarning")
@pytest.mark.parametrize("release", ["0.1.0", "0.1.1"])
def test_an_old_fit_keeps_its_models_when_the_defaults_change(release, monkeypatch):
    monkeypatch.setattr(covariates, "default_model", None)
    monkeypatch.setattr(default_formulas, "outcome_terms", None)
    fits = bc.load(DATA / "saved" / f"spread-{release}.nc").fits
    for method in ("bayes", "mi", "aipw"):
        fit = fits[f"{method}: auxiliaries"]
        assert [x.family for x in fit.plan()][:4] == ["normal", "poisson", "normal", "bernoulli"]
        assert np.isfinite(fit.marginal_effects().to_numpy()).all()
    for name, fit in fits.items():
        assert str(fit.plan())
        if fit._design.gaps and fit.method != "cut" and "tilted" not in name:
            monkeypatch.undo()
            fresh = SPREAD[name.split(": ")[1]]
            now = fresh[0]().plan(fit.method, **fresh[1])
            assert now.route == fit.plan().route, name


def test_options_cannot_be_changed_on_the_way():
    options = SPREAD["complete"][0]()._joint({}).options
    with pytest.raises(dataclasses.FrozenInstanceError):
        options.draws = 1


def draw_covariate(family, z, rng):
    mean = np.exp(0.5 + 0.5 * z)
    return {
        "poisson": lambda: rng.poisson(mean),
        "negbin": lambda: rng.poisson(mean * rng.gamma(1.5, 1 / 1.5, len(z))),
        "zip": lambda: rng.poisson(2 * mean) * (rng.random(len(z)) > 0.4),
        "binomial": lambda: rng.binomial(8, expit(z - 1)),
        "gamma": lambda: mean * rng.gamma(1.5, 1 / 1.5, len(z)),
    }[family]().astype(float)


@pytest.mark.parametrize(
    ("family", "method"),
    [
        *(
            (f, m)
            for f in ("poisson", "negbin", "zip", "binomial", "gamma")
            for m in ("mi", "aipw")
        ),
        ("negbin", "bayes"),
        ("gamma", "bayes"),
    ],
)
def test_any_family_can_model_a_covariate(family, method):
    rng, n = np.random.default_rng(1), 600 if method == "bayes" else 4000
    z = rng.normal(size=n)
    x = draw_covariate(family, z, rng)
    y = 1 + 0.5 * x + 0.5 * z + rng.normal(size=n)
    lost = rng.random(n) < 0.7 * expit(y - 2.5)
    model = bc.Model(
        "y ~ x + z", pd.DataFrame({"y": y, "x": np.where(lost, np.nan, x), "z": z}), family="normal"
    )
    own = {"bayes": BRIEF, "mi": {"m": 10, "seed": 1}, "aipw": {"selection": "~ 1"}}[method]
    fit = model.fit(method, imputation=family, **own)
    assert_recovers(fit, {"Intercept": 1, "x": 0.5, "z": 0.5})
    assert fit.working_models["imputation of x"].kind == family
    if method != "aipw":
        imputed = fit.imputations(1)[0].x[lost]
        assert (
            (imputed > 0).all() if family == "gamma" else (imputed == imputed.abs().round()).all()
        )


@given(mean=st.floats(0.5, 5000), size=st.floats(0.5, 1000))
def test_a_sum_over_runs_of_counts_keeps_the_mass_and_the_mean(mean, size):
    law, rng = stats.nbinom(size, size / (size + mean)), np.random.default_rng(1)
    data = pd.DataFrame({"x": np.r_[np.nan, law.rvs(500, rng)], "y": rng.normal(size=501)})
    model = bc.Model("y ~ x", data, family="normal", missing={"x": []})
    design = model._design
    regression = regression_of(design, next(iter(model.plan(imputation="negbin"))))
    values = possible_values(regression, design.table)
    mass = law.pmf(values.levels) * values.widths
    np.testing.assert_allclose([mass.sum(), mass @ values.levels], [1, mean], rtol=0.01)


@pytest.mark.parametrize(
    ("family", "message"),
    [("poisson", "whole numbers"), ("gamma", "must be positive"), ("bernoulli", "values, so its")],
)
def test_a_family_that_the_values_cannot_have_is_refused(family, message):
    with pytest.raises(bc.DataError, match=message):
        SPREAD["normal, x lost"][0]().plan(imputation=family)


def test_a_column_named_as_a_family_is_still_a_formula():
    data = pd.read_csv(DATA / "pinned" / "table.csv").rename(columns={"z": "gamma"})
    model = bc.Model("real ~ x", data.assign(x=data.x.mask(data.u1 < 0.2)), family="normal")
    assert next(iter(model.plan(imputation="gamma"))).family == "normal"


def test_mi_takes_lost_flags_beside_missing_outcomes():
    data = bc.simulate.censored_uniform(4000, seed=1)
    data["y"] = data.y.mask(np.random.default_rng(1).random(4000) < 0.3 * expit(data.x2))
    fit = bc.Model(data=data, **data.attrs["model"]).fit("mi", m=10, seed=1)
    assert_recovers(fit, data.attrs["truth"])
