"""A joint model from its plan."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.design.sample import FLAGS
from bayescens.core.design.validation import SHOWN_CENSORED
from bayescens.core.families.prior import Prior
from bayescens.core.plan.flag_auxiliaries import AUXILIARIES
from bayescens.core.plan.options import Options
from bayescens.core.plan.outcome_model import outcome_problem, regression_of
from bayescens.core.plan.planning import (
    sampled_model,
)
from bayescens.core.plan.routing import Route
from bayescens.core.plan.submodel import (
    AUXILIARY,
    CENSORING,
    COVARIATE,
    IMPUTATION,
    OUTCOME,
    SELECTION,
    Plan,
    Submodel,
    written_out,
)
from bayescens.core.plan.unknown_outcomes import outcome_values
from bayescens.core.plan.unknowns import possible_values
from bayescens.core.plan.working import Additive
from bayescens.core.plan.working_fit import Problem, fit_working
from bayescens.core.support.arrays import Mask
from bayescens.core.tables.table import is_missing
from bayescens.models.components.auxiliary import GroupedAuxiliaryComponent
from bayescens.models.components.auxiliary_class import ClassComponent
from bayescens.models.components.hazard import FractionComponent, HazardComponent
from bayescens.models.components.latent import Latent
from bayescens.models.components.parts import Component
from bayescens.models.components.priors import PriorChoices
from bayescens.models.components.regression import RegressionComponent
from bayescens.models.components.summed import SummedComponent
from bayescens.models.components.summed_outcome import SummedOutcomeComponent
from bayescens.models.components.suspected import SuspectedComponent
from bayescens.models.components.tilted_selection import SelectionComponent
from bayescens.models.joint.joint import Joint

_Discrete = dict[str, tuple[Mask, Sequence[Any]]]


def assemble(design: Design, plan: Plan, options: Options) -> Joint:
    """Build the model that NUTS samples, with a component for each submodel."""
    choices = PriorChoices(options.priors)
    options = replace(
        written_out(plan, options), priors=choices.given, latent=options.latent or "sum"
    )
    if plan.route in (Route.JOINT, Route.SUSPECTED):
        joint = _with_latents(design, plan, choices, options)
    else:
        model = sampled_model(plan._one(IMPUTATION).model, "a sampled posterior")
        joint = working_joint(outcome_problem(design, model), model, choices, options)
    choices.check_all_used()
    return joint


def working_joint(problem: Problem, model: Any, choices: PriorChoices, options: Options) -> Joint:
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
    design = replace(
        problem.design,
        table=table,
        regression=regression,
        groups={},
        family=regression.family,
        response=regression.response,
    )
    component = RegressionComponent(
        regression, table, choices, (name,), IMPUTATION, owner=IMPUTATION
    )
    return Joint(design, [component], options)


def analysis_component(design: Design, choices: PriorChoices) -> RegressionComponent:
    """Return the analysis model, on the rows that have an outcome."""
    component = RegressionComponent(
        design.regression, design.table, choices, (design.response.column,)
    )
    component.add_random_intercepts(design, choices)
    return component


def _outcome(
    design: Design, plan: Plan, choices: PriorChoices, discrete: _Discrete, latents: list[Latent]
) -> Component:
    """Return the outcome's component. If an auxiliary reads its gaps, add them to the unknowns."""
    is_completed = plan._one(OUTCOME).completed
    if values := outcome_values(design) if is_completed else None:
        discrete[design.response.column] = (design.missing_outcomes, values.levels)
    if plan.route == Route.SUSPECTED:
        return SuspectedComponent(design, plan, choices)
    if not is_completed:
        return analysis_component(design, choices)
    component: RegressionComponent
    if values:
        component = SummedOutcomeComponent(design, choices, values)
    else:
        latents.append(latent := Latent.of(design.regression, design.table))
        component = RegressionComponent(design.regression, design.table, choices, latent=latent)
    component.add_random_intercepts(design, choices)
    return component


def _auxiliary(
    design: Design, plan: Plan, submodel: Submodel, choices: PriorChoices, outcome: Component
) -> Component:
    model, is_completed = regression_of(design, submodel), plan._one(OUTCOME).completed
    component: Component
    if is_completed and design.groups:
        component = GroupedAuxiliaryComponent(design, model, choices, submodel.key, outcome.effects)
    else:
        needs = () if is_completed else (design.response.column,)
        component = RegressionComponent(model, design.table, choices, needs, submodel.key)
    component.variables = (*model.variables, model.response.column)
    return component


def _with_latents(design: Design, plan: Plan, choices: PriorChoices, options: Options) -> Joint:
    response, table = design.response, design.table
    discrete: _Discrete = {}
    latents: list[Latent] = []
    components = [outcome := _outcome(design, plan, choices, discrete, latents)]
    for submodel in plan._all(COVARIATE):
        name, model = submodel.variable, regression_of(design, submodel)
        if values := possible_values(model, table):
            discrete[name] = (is_missing(table[name]), values.levels)
            components.append(SummedComponent(model, table, choices, submodel.key, values))
        else:
            latents.append(latent := Latent.of(model, table))
            components.append(RegressionComponent(model, table, choices, (), submodel.key, latent))
    components += [_auxiliary(design, plan, x, choices, outcome) for x in plan._all(AUXILIARY)]
    if isinstance(outcome, SuspectedComponent):  # it holds its own tilt
        return Joint(design.with_table(table.replace(outcome.marks)), components, options, discrete)
    for submodel in plan._all(AUXILIARIES):
        components.append(classes := ClassComponent(design, submodel, choices))
        table = table.replace(classes.marks)
    components += [HazardComponent(design, x.formula, choices) for x in plan._all(CENSORING)]
    unrecorded = design.missing_outcomes & (response.column in discrete)
    if response.flag and (unknown := design.lost_flags | unrecorded).any():
        discrete[response.flag] = (unknown, (0.0, 1.0))
        # A missing record shows no fraction, and does not lack one either.
        table = table.replace({SHOWN_CENSORED: np.where(unrecorded, np.nan, table[SHOWN_CENSORED])})
    if FLAGS in design.gaps and design.shown_censored.any():
        components.append(FractionComponent(response, choices))
    for submodel, tilt in zip(plan._all(SELECTION), plan.tilts, strict=True):
        components.append(selection := SelectionComponent(design, submodel, tilt, choices))
        table = table.replace(selection.marks)
    return Joint(design.with_table(table), components, options, discrete, latents)
