"""The PyMC model: its density against the compiled one, its random draws, and PyMC's own tools."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from end_to_end.test_new_family import LOGISTIC
from pytensor.compile.mode import Mode
from scipy import stats
from spread import SPREAD, table
from test_joint_density import MODELS

import bayescens as bc
from bayescens.core.families.records import FAMILIES
from bayescens.models import compatibility
from bayescens.models.components.parts import Component
from bayescens.models.engine.compiled import Whitening
from bayescens.models.graph.building import build_graph
from bayescens.models.joint import predictive

pytestmark = pytest.mark.filterwarnings("ignore:PyTensor could not link")

# These have no joint model.
REFUSED = ("weights", "outcome, strata", "flags, a formula")
CASES = {
    **{
        name: lambda make=make, options=options: (make(), options)
        for name, (make, options) in SPREAD.items()
        if not name.startswith(REFUSED)
    },
    **{f"{name} (simulated)": MODELS[name] for name in ("everything", "suspected, tilted")},
    "a count": lambda: (
        bc.Model("real ~ count + b", table("count", "b"), family="normal"),
        {"imputation": {"count": "negbin", "b": "~ count"}},
    ),
    "large counts": lambda: (
        bc.Model("yes ~ k", table("count").eval("k = count * 60 + m"), family="bernoulli"),
        {"imputation": {"k": "negbin"}},
    ),
    "successes and gamma": lambda: (
        bc.Model("real ~ wins + s", table("wins", "s"), family="normal"),
        {"imputation": {"wins": "betabinomial", "s": "gamma"}},
    ),
    "empirical": lambda: (
        bc.Model(
            "real ~ bs(s, df=4) + I(s > 1) + s:code + x", table("s", "code", "x"), family="normal"
        ),
        {"imputation": {"s": "empirical", "code": "empirical"}},
    ),
    "an ordered level, a spline and an auxiliary with gaps": lambda: (
        bc.Model(
            "yes ~ cr(x, df=3) + g",
            table("x", "g", "aux").astype({"g": pd.CategoricalDtype(list("abc"), ordered=True)}),
            family="bernoulli",
            auxiliary="aux",
        ),
        {"imputation": {"x": "normal"}},
    ),
    "an auxiliary of flags": lambda: (
        bc.Model(
            "capped ~ x",
            table("flag").assign(sign=table().eval("2 * flag + z")),
            family="poisson",
            censored="flag",
            auxiliary="sign",
        ),
        {},
    ),
    "an auxiliary of grouped outcomes": lambda: (
        bc.Model("yes ~ x + (1 | site)", table("yes"), family="bernoulli", auxiliary="aux"),
        {},
    ),
    "a new family": lambda: (
        bc.Model("real ~ x", table("x"), family="logistic"),
        {"imputation": {"x": "logistic"}},
    ),
    "0 for censored": lambda: (
        bc.Model(
            "capped ~ g",
            table("flag", "g").assign(flag=lambda d: 1 - d.flag),
            family="poisson",
            uncensored="flag",
        ),
        {"tilt": {"flag": 0.5}},
    ),
}


@pytest.fixture(autouse=True)
def _interpreted(monkeypatch):
    monkeypatch.setitem(FAMILIES, "logistic", LOGISTIC)
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def joint_of(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bc.BayescensWarning)
        model, options = CASES[name]()
        return model._joint(options)


def built(name, latent="sum", **arguments):
    joint = joint_of(name)
    return joint, build_graph(joint, latent, **arguments)


def somewhere(joint, phase=1.0):
    return joint.start() + 0.3 * np.sin(np.arange(joint.size) + phase)


def values_at(graph, point):
    values = {graph.model.rvs_to_values[rv]: at for rv, at in graph.places.items()}
    return {value.name: point[at if value.ndim else at[0]] for value, at in values.items()}


def total(model):
    return sum(term.sum() for term in model.logp(sum=False))  # Python adds 32 at most at once


def function(model, outputs, inputs=None):
    """Compile nothing and rewrite nothing, which would take far longer than these evaluations."""
    inputs = model.value_vars if inputs is None else inputs
    return pytensor.function(inputs, outputs, mode=Mode("py", None), on_unused_input="ignore")


@pytest.mark.parametrize("name", CASES)
def test_density_and_gradient_are_the_compiled_ones(name):
    joint, graph = built(name)
    model, order = graph.model, np.concatenate(list(graph.places.values()))
    logp, values = total(model), [model.rvs_to_values[rv] for rv in graph.places]
    (likelihood,) = model.replace_rvs_by_values([model["likelihood"]])
    evaluate = function(model, [logp, likelihood, *pytensor.grad(logp, values)])
    gaps = []
    for point in (somewhere(joint), somewhere(joint, 2.0)):
        (value, subjects, *gradient), ours = (
            evaluate(**values_at(graph, point)),
            joint.density(point),
        )
        np.testing.assert_allclose(subjects, ours.subjects, rtol=1e-9, atol=1e-10)
        np.testing.assert_allclose(np.hstack(gradient), ours.gradient[order], rtol=1e-7, atol=1e-8)
        gaps.append(value - ours.value)  # the priors' constants
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-7)
    assert model.observed_RVs
    assert not model.potentials
    draws = joint.to_dataset(point[None, None, : joint.first_latent])
    assert {*draws, *joint.latent_names.values()} <= set(model.named_vars)


def kinds_of(kind):
    return {each for below in kind.__subclasses__() for each in (below, *kinds_of(below))}


def test_the_cases_hold_every_component_and_family():
    components = [component for name in CASES for component in joint_of(name).components]
    assert not kinds_of(Component) - set(map(type, components))
    families = {x.regression.family.name for x in components if hasattr(x, "regression")}
    assert not set(FAMILIES) - families


@pytest.mark.parametrize("name", ["fractional", "0 for censored", "everything (simulated)"])
def test_explicit_flags_add_up_to_the_summed_ones(name):
    joint, graph = built(name, "sample")
    model, point, lost = graph.model, somewhere(joint), joint.design.lost_flags
    (likelihood,) = model.replace_rvs_by_values([graph.likelihood])
    evaluate = function(model, [total(model), likelihood])
    (first, exact), (second, bound) = (
        evaluate(**values_at(graph, point), censored_missing=np.full(lost.sum(), c)) for c in (0, 1)
    )
    ours, rows = joint.density(point), joint.rows
    np.testing.assert_allclose(np.logaddexp(exact, bound)[lost], ours.subjects[lost], rtol=1e-9)
    np.testing.assert_allclose(exact[~lost], ours.subjects[~lost], rtol=1e-9, atol=1e-10)
    censored = np.bincount(rows.subject, ours.rows * joint.design.response.censored(rows.table))
    np.testing.assert_allclose(np.exp(bound - ours.subjects)[lost], censored[lost], atol=1e-10)
    assert second - first == pytest.approx((bound - exact).sum())


def test_a_fit_scales_the_random_intercepts_as_the_whitening_does():
    joint, graph = built("groups, gaps", for_a_fit=True)
    information = np.concatenate([effects.information for effects in joint.effects])
    ones, effects = np.ones(joint.size), joint.density.model.effects
    density = joint.density.whitened(
        Whitening(0 * ones, np.empty((0, 0)), ones, information, effects)
    )
    logp = function(graph.model, total(graph.model))
    gaps = [
        logp(**values_at(graph, p)) - density(p).value for p in map(somewhere, [joint] * 2, (1, 2))
    ]
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-7)


def draws_at(graph, point, variable, count):
    """Draw a variable many times, given the parameters and the latent values."""
    node, rng = variable.owner, np.random.default_rng(1)
    given = graph.model.replace_rvs_by_values(node.inputs[2:])
    given = function(graph.model, given)(**values_at(graph, point))
    return np.array([node.op.rng_fn(rng, *given, None) for _ in range(count)])


@pytest.mark.parametrize(
    ("name", "variable", "grid"),
    [
        ("zib, x lost", "wins", np.arange(-1, 30)),
        ("a level", "g", np.arange(-1, 5)),
        ("a level", "yes", np.arange(-1, 3)),
        ("skewed", "s_missing_standardised", np.linspace(-12, 12, 600)),
        ("curved", "real", np.linspace(-25, 25, 600)),
        ("curved", "x_missing_standardised", np.linspace(-12, 12, 600)),
        ("empirical", "s_missing_standardised", np.linspace(-12, 12, 1500)),
        ("empirical", "code", np.arange(-1, 6)),
        ("a count", "real", np.linspace(-40, 40, 600)),
        ("a new family", "x_missing_standardised", np.linspace(-25, 25, 900)),
        ("every gap", "capped", np.arange(-1, 150)),
        ("left", "floored", np.arange(-1, 120)),
        ("fractional", "capped_fractional", np.arange(3)),
        ("yes or no, tilted", "b_observed", np.arange(3)),
        ("suspected, tilted", "count_observed", np.arange(3)),
    ],
)
def test_random_draws_follow_the_log_probability(name, variable, grid):
    joint, graph = built(name)
    point, variable = somewhere(joint), graph.model[variable]
    draws, value = draws_at(graph, point, variable, 400), variable.type("value")
    (logp,) = graph.model.replace_rvs_by_values([pm.logp(variable, value, warn_rvs=False)])
    logp = function(graph.model, logp, [value, *graph.model.value_vars])
    width, n = grid[1] - grid[0], draws.shape[1]
    mass = width * np.exp([logp(np.full(n, x), **values_at(graph, point)) for x in grid])
    np.testing.assert_allclose(mass.sum(axis=0), 1, atol=1e-6)
    # A draw's place in its subject's distribution, with ties broken at random, is uniform.
    cell = np.rint((draws - grid[0]) / width).astype(int), np.arange(n)
    place = mass.cumsum(axis=0)[cell] - mass[cell] * np.random.default_rng(2).random(draws.shape)
    assert stats.kstest(place.ravel(), "uniform").pvalue > 1e-3
    assert stats.chi2(n).sf(((place.mean(axis=0) - 0.5) ** 2).sum() * 12 * len(draws)) > 1e-3


@pytest.mark.parametrize(
    ("name", "pairs"),
    [
        ("poisson, flags lost", {"capped": "capped", "flag": "capped_censored"}),
        ("left", {"floored": "floored", "below": "floored_censored"}),
        ("suspected", {"count": "count", "count_suspected": "count_suspected"}),
    ],
)
def test_predictive_draws_agree_with_our_own(name, pairs):
    (joint, graph), count = built(name), 300
    model, point = graph.model, somewhere(joint)
    fixed = {rv: point[at].reshape(rv.eval().shape) for rv, at in graph.places.items()}
    theirs = pm.draw([pm.do(model, fixed)[x] for x in pairs], count, random_seed=1)
    ours = predictive.simulate(joint, [(point, {})] * count, np.random.default_rng(1))
    for (variable, own), drawn in zip(pairs.items(), theirs, strict=True):
        rows = list(model.coords[model.named_vars_to_dims[variable][0]])
        expected = 1.0 * ours[own].to_numpy()[0][:, rows]
        spread = (drawn.var(axis=0) + expected.var(axis=0)) / count
        gap = drawn.mean(axis=0) - expected.mean(axis=0)
        assert abs(gap.sum()) < 4 * spread.sum() ** 0.5
        assert (gap**2).sum() < 1.6 * spread.sum()


def test_the_names_of_variables_and_their_distributions():
    model = built("every gap, tilted", "sample")[1].model
    assert {rv.name: rv.owner.op.name for rv in model.observed_RVs} == {
        "b": "Bernoulli",
        "x": "NormalMixture",
        "capped": "RandomlyCensoredPoissonMixture",
        "flag": "Bernoulli",
        "x_observed": "BernoulliMixture",
        "flag_observed": "BernoulliMixture",
    }
    assert {"beta", "beta_normal", "x_missing", "x_missing_standardised"} <= set(model.named_vars)
    assert model.coords["x_missing_row"] == tuple(np.flatnonzero(table("x").x.isna()))
    assert "capped ~ RandomlyCensoredPoissonMixture" in model.str_repr()
    picture = pm.model_to_graphviz(model).source
    for edge in ("x_missing_standardised -> capped", "capped -> flag", "x_beta_normal -> x"):
        assert edge in picture


def test_a_column_gives_way_to_the_model_s_own_names():
    data = table("x", "s").rename(columns={"real": "sigma", "x": "term", "s": "likelihood"})
    model = bc.Model("sigma ~ term + likelihood", data, family="normal").to_pymc()
    assert {rv.name for rv in model.observed_RVs} == {"sigma_", "term_", "likelihood_"}


@pytest.mark.parametrize("name", ["everything (simulated)", "totals, a prior", "a count"])
def test_the_priors_can_be_simulated(name):
    model = built(name, "sample")[1].model
    drawn = compatibility.group(
        pm.sample_prior_predictive(20, model=model, random_seed=1), "prior_predictive"
    )
    for variable in model.observed_RVs:
        assert drawn[variable.name].dims[2:] == model.named_vars_to_dims[variable.name]
        assert drawn[variable.name].std() > 0 or variable.name.endswith("_listed")


@pytest.mark.parametrize("name", ["groups, flags", "totals, a prior", "outcome, tilted"])
def test_pymc_s_tools_take_each_route_as_it_comes(name):
    model, quietly = built(name, "sample")[1].model, {"progressbar": False}
    with model, pytensor.config.change_flags(mode=Mode("py", None)):
        step = pm.NUTS(model.continuous_value_vars, max_treedepth=2, early_max_treedepth=2)
        trace = pm.sample(
            4,
            tune=4,
            chains=1,
            step=step,
            random_seed=1,
            compute_convergence_checks=False,
            **quietly,
        )
        drawn = pm.sample_posterior_predictive(trace, random_seed=1, **quietly)
        terms = pm.compute_log_likelihood(trace, extend_inferencedata=False, **quietly)
    drawn, picture = compatibility.group(drawn, "posterior_predictive"), pm.model_to_graphviz(model)
    for name in (variable.name for variable in model.observed_RVs):
        assert drawn[name].dims[2:] == terms[name].dims[2:] == model.named_vars_to_dims[name]
        assert np.isfinite(terms[name]).all()
        assert f"-> {name}" in picture.source


def test_pymc_samples_predicts_and_scores_an_extended_model():
    rng, n = np.random.default_rng(1), 60
    x, b = rng.normal(size=n), rng.integers(0, 2, n)
    data = pd.DataFrame({"x": x, "b": b, "y": rng.poisson(np.exp(1 + 0.5 * x - 0.5 * b))})
    data = data.assign(x=data.x.mask(data.index < 10), b=data.b.mask(data.index % 6 == 0))
    model = bc.Model("y ~ x + b", data, family="poisson").to_pymc()
    with model:
        pm.Normal("assay", model["x_missing"], 0.2, observed=x[:10], dims="x_missing_row")
        trace = pm.sample(100, tune=100, chains=1, random_seed=1, progressbar=False)
        drawn = pm.sample_posterior_predictive(trace, random_seed=1, progressbar=False)
        terms = pm.compute_log_likelihood(trace, extend_inferencedata=False, progressbar=False)
    posterior = compatibility.group(trace, "posterior")
    drawn = compatibility.group(drawn, "posterior_predictive").mean(("chain", "draw"))
    np.testing.assert_allclose(posterior["x_missing"].mean(("chain", "draw")), x[:10], atol=0.2)
    # Had the latent values been drawn anew, they would have forgotten the assay.
    np.testing.assert_allclose(drawn["assay"], x[:10], atol=0.25)
    assert drawn["y"].mean() == pytest.approx(data.y.mean(), rel=0.05)
    assert set(terms) == {"x", "b", "y", "assay"}
    seen = {"row_number": 11}
    np.testing.assert_allclose(
        terms["y"].sel(seen) + terms["x"].sel(x_row=11) + terms["b"].sel(b_row=11),
        posterior["likelihood"].sel(seen),
    )
