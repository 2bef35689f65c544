"""Choosing the components of a joint model from what is missing."""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.design.sample import FLAGS, OUTCOMES
from bayescens.core.families.prior import Prior
from bayescens.core.numerics.regression import Regression
from bayescens.core.plan.covariates import auxiliary_models, covariate_models, written_out
from bayescens.core.plan.outcome_model import outcome_problem
from bayescens.core.plan.tilt import direction, read_tilts, selection_role
from bayescens.core.plan.working import GLM, Additive, as_working_model, simplest
from bayescens.core.plan.working_fit import Problem, fit_working
from bayescens.core.support.arrays import Mask
from bayescens.core.support.checks import one_of
from bayescens.core.tables.table import is_missing
from bayescens.models.components.expansion import Latent
from bayescens.models.components.hazard import FractionComponent, HazardComponent
from bayescens.models.components.parts import Component
from bayescens.models.components.priors import PriorChoices
from bayescens.models.components.regression import RegressionComponent
from bayescens.models.components.suspected import SuspectedComponent
from bayescens.models.components.tilted_selection import SelectionComponent
from bayescens.models.joint.joint import Joint


def is_projected(design: Design, options: Mapping[str, Any]) -> bool:
    """Whether ``"bayes"`` imputes the outcome from a model of its own, and then projects."""
    if design.gaps != (OUTCOMES,) or design.response.censorable or design.specification.suspected:
        return False
    wanted = options.get("imputation") is not None or read_tilts(
        design, options.get("tilt"), priors=True
    )
    return bool(wanted or (design.auxiliary and not design.groups))


def assemble(
    design: Design, given: Mapping[str, Any], fitted: Mapping[str, str] | None = None
) -> Joint:
    """Build the model that NUTS samples. ``given`` holds every option of ``"bayes"``.

    A fit that is rebuilt gives its working models' formulas in ``fitted``, by role, since today's
    defaults may not be those that it was sampled under.
    """
    fitted = fitted or {}
    choices = PriorChoices(given["priors"])
    latent = one_of("latent", given["latent"] or "sum", ("sum", "sample"))
    options = {**given, "priors": choices.given, "latent": latent}
    if given["censoring"] is not None and not design.response.flag:
        raise ValueError("censoring= needs a model with censored= or uncensored=.")
    if is_projected(design, given):
        model = as_working_model(
            given["imputation"], "imputation", (GLM, Additive), "a sampled posterior"
        )
        problem, model = outcome_problem(design, model)
        options["imputation"] = simplest(model)
        joint = working_joint(problem, model, choices, options)
    elif design.specification.suspected:
        tilt = read_tilts(design, given["tilt"], priors=True).get(design.response.column)
        if given["selection"] is None and not design.aggregated:
            given = {**given, "selection": fitted.get("selection")}
        component = SuspectedComponent(design, given, tilt, choices)
        options["imputation"] = component.formula
        joint = Joint(
            design.with_table(design.table.replace(component.marks)), [component], options
        )
    else:
        joint = _with_latents(design, choices, options, fitted)
    choices.check_all_used()
    return joint


def working_joint(
    problem: Problem, model: Any, choices: PriorChoices, options: dict[str, Any]
) -> Joint:
    """Return a working regression as a model of its own.

    An additive model's smoothness is estimated first, and then sets the priors of its splines.
    """
    if isinstance(model, Additive):
        fit = fit_working(problem, model)
        regression = fit.regression
        for name, precision in fit.precisions.items():
            choices.defaults[f"imputation: {name}"] = Prior("Normal", sigma=precision**-0.5)
    else:
        regression = problem.regression(model.formula)
    name = regression.response.column
    table = problem.table.replace({name: np.where(problem.known, problem.table[name], np.nan)})
    design = copy(problem.design)
    design.table, design.regression, design.groups = table, regression, {}
    design.family, design.response = regression.family, regression.response
    return Joint(
        design,
        [
            RegressionComponent(
                regression, table, choices, (name,), "imputation", owner="imputation"
            )
        ],
        options,
    )


def analysis_component(design: Design, choices: PriorChoices) -> RegressionComponent:
    """Return the analysis model, on the rows that have an outcome."""
    component = RegressionComponent(
        design.regression, design.table, choices, (design.response.column,)
    )
    component.add_random_intercepts(design, choices)
    return component


def _with_latents(
    design: Design, choices: PriorChoices, options: dict[str, Any], fitted: Mapping[str, str]
) -> Joint:
    response, table = design.response, design.table
    components: list[Component] = [analysis_component(design, choices)]
    discrete: dict[str, tuple[Mask, Sequence[Any]]] = {}
    latents, covariates = [], []
    if design.incomplete_covariates:
        covariates = covariate_models(design, options["imputation"])
        options["imputation"] = written_out(covariates)
        for model in covariates:
            name, latent = model.response.column, None
            if model.response.levels is None:
                latents.append(latent := _latent(design, model))
            else:
                discrete[name] = (is_missing(table[name]), model.response.levels)
            components.append(
                RegressionComponent(model, table, choices, (), f"imputation of {name}", latent)
            )
        for model in auxiliary_models(design, covariates, fitted):
            role = f"auxiliary {model.response.column}"
            components.append(RegressionComponent(model, table, choices, (response.column,), role))
            components[-1].variables = (*model.variables, model.response.column)
    # If the flags and the covariates are all known the hazard factors out, unless it is asked for.
    if FLAGS in design.gaps or (response.flag and covariates) or options["censoring"] is not None:
        components.append(hazard := HazardComponent(design, options["censoring"], choices))
        options["censoring"] = hazard.formula
    if FLAGS in design.gaps:
        discrete[str(response.flag)] = (design.lost_flags, (0.0, 1.0))
        if design.shown_censored.any():
            components.append(FractionComponent(response, choices))
    kinds = {model.response.column: model.family.name for model in covariates}
    for name, size in read_tilts(design, options["tilt"], priors=True).items():
        option = options["selection"] or fitted.get(selection_role(design, name))
        selection = SelectionComponent(
            design, direction(design, name, kinds.get(name)), size, option, choices
        )
        components.append(selection)
        table = table.replace(selection.marks)
    return Joint(design.with_table(table), components, options, discrete, latents)


def _latent(design: Design, model: Regression) -> Latent:
    name, logged = model.response.column, model.family.support == "positive"
    values, gaps = design.table[name], is_missing(design.table[name])
    seen = np.log(values[~gaps]) if logged else values[~gaps]
    return Latent(
        name,
        np.flatnonzero(gaps),
        logged,
        float(seen.mean()),
        float(seen.std()),
        np.zeros(gaps.sum()),
    )
