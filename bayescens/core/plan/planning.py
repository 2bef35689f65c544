"""From a method and its options to its plan: every default model is chosen here."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.design.sample import FLAGS
from bayescens.core.design.totals import TotalsDesign
from bayescens.core.families.empirical import EMPIRICAL
from bayescens.core.plan import censoring, observation
from bayescens.core.plan.auxiliaries import auxiliary_submodels, moved_after_outcome
from bayescens.core.plan.cells import with_known_zeros
from bayescens.core.plan.columns import is_skewed
from bayescens.core.plan.covariates import covariate_submodels, read_choices
from bayescens.core.plan.default_formulas import flag_formula, outcome_formula
from bayescens.core.plan.fit_checks import Examiner
from bayescens.core.plan.flag_auxiliaries import class_submodels, independent_censoring
from bayescens.core.plan.methods import METHODS
from bayescens.core.plan.options import Options
from bayescens.core.plan.outcome_model import analysis_submodel, imputing_submodel, outcome_submodel
from bayescens.core.plan.routing import Route, choose_route
from bayescens.core.plan.stored_functions import name_stored_functions
from bayescens.core.plan.submodel import COVARIATE, IMPUTATION, TILT, Plan, Submodel
from bayescens.core.plan.tail_odds import Pilot, fit_pilot
from bayescens.core.plan.tilt import Tilt, read_tilts
from bayescens.core.plan.unknown_outcomes import with_outcomes_read
from bayescens.core.plan.working import (
    GLM,
    Additive,
    Stepwise,
    as_event_model,
    as_working_model,
    with_formula,
)
from bayescens.core.support.errors import UnsupportedError
from bayescens.core.support.remarks import gathering


def as_analysed(design: Design, method: str, options: Options) -> Design:
    """Return the data as a frequentist method sees them, with what it takes for granted."""
    if isinstance(design, TotalsDesign):
        return design.events(design.weighted_exposure() if method == "ipw" else None)
    if method == "naive" and (flag := design.response.flag):
        exact = design.response.recode(np.zeros(len(design)))
        return design.with_table(design.table.replace({flag: exact}))
    return design if method == "cc" or not design.gaps else with_known_zeros(design, options)


def make_plan(design: Design, method: str, options: Options) -> Plan:
    """Choose the submodels, for options that `read_options` has passed."""
    declared, route = METHODS[method], choose_route(design, method, options)
    analysed = design if declared.bayesian else as_analysed(design, method, options)
    if not (analysed.gaps or declared.imputes):  # all that was missing is known to be zero
        route = Route.NONE
    with gathering() as remarks:
        weighting, pilot = [], None
        if declared.weights and analysed.gaps:
            is_joint = route == Route.INTEGRATION
            weighting = observation.weighting_submodels(analysed, options.selection, is_joint)
        if route in (Route.JOINT, Route.CHAIN, Route.INTEGRATION):
            submodels = _joint(design, options, route)
        else:
            if route in (Route.EVENT, Route.TWO_STAGE) and design.gaps == (FLAGS,):
                pilot = fit_pilot(design, options.imputation)
            submodels = [analysis_submodel(design)]
            submodels += _beside_analysis(pilot.design if pilot else analysed, options, route)
        if route in (Route.JOINT, Route.SUSPECTED):
            submodels = with_outcomes_read(design, submodels)
        submodels += weighting + tilting_submodels(analysed, method, options, route)
    tilts = planned_tilts(design, options, submodels)
    return Plan(method, route, tuple(submodels), tilts, remarks.notes, remarks.warnings, pilot)


def _joint(design: Design, options: Options, route: Route) -> list[Submodel]:
    examiner = Examiner(design)
    choices: dict[str, GLM] = {}
    moved: list[str] = []
    if design.incomplete_covariates or route != Route.JOINT:
        choices = read_choices(design, options.imputation)
        name_stored_functions(design)
    own = choices.pop(design.response.column, None)
    if route == Route.JOINT:
        if own is not None:
            raise UnsupportedError(
                "'bayes' imputes under the model that it reports, so imputation= cannot name the "
                "outcome. Change the formula or the family, or use 'mi'."
            )
        choices, moved = moved_after_outcome(examiner, choices, options.priors or ())
    covariates = covariate_submodels(examiner, choices, by_gradient=route == Route.JOINT)
    if route == Route.JOINT:
        submodels = [*covariates, analysis_submodel(design)]
    else:
        submodels = [*covariates, imputing_submodel(examiner, covariates, own)]
    hazard = independent_censoring(examiner, options.censoring, options.priors or ())
    in_hazard = censoring.outside_columns(design, hazard)
    if covariates or route != Route.JOINT:
        submodels += auxiliary_submodels(examiner, covariates, moved, in_hazard)
    elif design.gaps == (FLAGS,):
        submodels += class_submodels(design, in_hazard)
    submodels += censoring.censoring_submodels(design, route, hazard)
    tilted = list(read_tilts(design, options.tilt, priors=True))
    if route != Route.JOINT:  # a chain adds a flag's tilt to its log odds, and weights hold theirs
        tilted = [x.variable for x in covariates if x.variable in tilted and route == Route.CHAIN]
    return submodels + [observation.tilted_selection(design, x, options.selection) for x in tilted]


def _beside_analysis(design: Design, options: Options, route: Route) -> list[Submodel]:
    """Model the one thing that is missing, given all that is observed."""
    option, name = options.imputation, design.response.column
    match route:
        case Route.OUTCOME:
            kinds: tuple[type, ...] = (GLM, Additive, Stepwise)
            return [
                outcome_submodel(
                    design, as_working_model(option, IMPUTATION, kinds, "this outcome")
                )
            ]
        case Route.PROJECTION:
            return [outcome_submodel(design, sampled_model(option, "a sampled posterior"))]
        case Route.DONORS | Route.BOOTSTRAP:
            name = " and ".join(design.missing_by_column())
            return [Submodel.of(design, name, IMPUTATION, "donors", option)]
        case Route.SUSPECTED:
            return _false_events(design, options)
        case Route.TWO_STAGE:
            return [_event(design, sampled_model(option, "'cut'"))]
        case Route.EVENT | Route.TOTALS:
            return [_event(design, option)]
    return []


def sampled_model(option: Any, user: str) -> Any:
    """Return ``imputation=`` as a model that has a posterior."""
    return as_working_model(option, IMPUTATION, (GLM, Additive), user)


def missing_event(design: Design) -> tuple[str, str, np.ndarray, np.ndarray]:
    """Return a missing yes/no value's column, name and values, and the rows where it may vary."""
    response = design.response
    if design.gaps == (FLAGS,):
        censored = response.censored(design.table)
        return str(response.flag), "P(censored)", censored, ~design.shown_censored
    name, values = response.column, design.table[response.column]
    if design.frequencies:
        return name, "P(confirmed)", values, design.suspected > 0
    return name, f"P({name} = 1)", values, np.ones(len(design), dtype=bool)


def _event(design: Design, option: Any) -> Submodel:
    name, target, values, uncertain = missing_event(design)
    default = flag_formula if name == design.response.flag else outcome_formula
    model = as_event_model(
        option,
        IMPUTATION,
        target,
        lambda: default(design, uncertain & ~np.isnan(values), uncertain),
    )
    return Submodel.of(design, name, IMPUTATION, "bernoulli", model)


def _false_events(design: Design, options: Options) -> list[Submodel]:
    model = as_working_model(options.imputation, IMPUTATION, (GLM,), "the false events")
    if model != GLM(model.formula):
        raise ValueError(
            "In 'bayes' with suspected=, imputation= is the formula of the false events' rate."
        )
    model = with_formula(model, lambda: design.regression.terms[0].formula)
    false = Submodel.of(design, "false events", IMPUTATION, design.family.name, model)
    tilted = read_tilts(design, options.tilt, priors=True)
    return [
        replace(false, observation={}),
        *(observation.tilted_selection(design, name, options.selection) for name in tilted),
    ]


def tilting_submodels(design: Design, method: str, options: Options, route: str) -> list[Submodel]:
    """Weights carry an outcome's tilt through its density, unless that is linear in the outcome."""
    option = options.imputation
    if METHODS[method].bayesian or not (METHODS[method].weights or route == Route.DONORS):
        return []
    is_linear = design.family.linear_score and getattr(option, "family", None) is None
    if (
        is_linear
        or not design.gaps
        or design.response.column not in read_tilts(design, options.tilt)
    ):
        return []
    model = (
        option
        if isinstance(option, GLM | Additive | Stepwise)
        else GLM(option if isinstance(option, str) else None)
    )
    return [replace(outcome_submodel(design, model), role=TILT, key=TILT)]


def planned_tilts(design: Design, options: Options, submodels: list[Submodel]) -> tuple[Tilt, ...]:
    """Return the tilts, each on the scale of its column's model."""
    models = {x.variable: x for x in submodels if x.role == COVARIATE}
    tilts = []
    for name, size in read_tilts(design, options.tilt, priors=True).items():
        is_free = name in models and models[name].family == EMPIRICAL
        if name in models and not is_free:
            logged = models[name].positive
        else:
            logged = name in design.covariates and is_skewed(design, name)
        tilts.append(Tilt(name, size, logged, is_free))
    return tuple(tilts)


def pilot_of(design: Design, plan: Plan) -> Pilot | None:
    """Return the fit behind log(S/f), if the flags' model may read that."""
    return plan._pilot or fit_pilot(design, plan._one(IMPUTATION).model)
