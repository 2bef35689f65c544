"""The plan of a fit that was saved without one, read from the models that it reports.

No default is consulted for a joint model, so a better default cannot change an old fit.
"""

from collections.abc import Mapping

from bayescens.core.design.design import Design
from bayescens.core.plan.methods import METHODS
from bayescens.core.plan.observation import WHOLE_ROW
from bayescens.core.plan.options import Options
from bayescens.core.plan.outcome_model import analysis_submodel
from bayescens.core.plan.patterns import blocks
from bayescens.core.plan.planning import as_analysed, planned_tilts, tilting_submodels
from bayescens.core.plan.routing import Route, choose_route
from bayescens.core.plan.submodel import (
    AUXILIARY,
    CENSORING,
    COVARIATE,
    FOR_IMPUTING,
    IMPUTATION,
    OUTCOME,
    SELECTION,
    Plan,
    Submodel,
)
from bayescens.core.plan.working import GLM
from bayescens.core.plan.working_result import WorkingModel

_ORDER = (COVARIATE, OUTCOME, AUXILIARY, IMPUTATION, CENSORING, SELECTION)


def recover_plan(
    design: Design, method: str, options: Options, fitted: Mapping[str, WorkingModel]
) -> Plan:
    """Return the plan that gave these working models."""
    if IMPUTATION in fitted:
        route = choose_route(design, method, options)
    elif METHODS[method].bayesian:
        route = Route.JOINT
    elif method == "mi" and design.gaps:
        route = Route.CHAIN
    elif method == "aipw" and fitted:
        route = Route.INTEGRATION if len(blocks(design)) == 1 else Route.WHOLE_ROWS
    else:
        route = Route.NONE
    submodels = [_submodel(design, method, options, route, *pair) for pair in fitted.items()]
    submodels += [] if FOR_IMPUTING in fitted else [analysis_submodel(design)]
    submodels.sort(key=lambda submodel: _ORDER.index(submodel.role))
    if options.tilt and not METHODS[method].bayesian:
        submodels += tilting_submodels(as_analysed(design, method, options), method, options, route)
    tilts = planned_tilts(design, options, submodels)
    return Plan(method, route, tuple(submodels), tilts, _recovered=True)


def _submodel(
    design: Design, method: str, options: Options, route: Route, key: str, fitted: WorkingModel
) -> Submodel:
    response, role, gaps = design.response, key.split()[0], list(design.missing_by_column())
    variable, family, option = fitted.target, fitted.kind, None
    if key == FOR_IMPUTING:
        role = OUTCOME
    elif key.startswith("imputation of "):
        role = COVARIATE
    elif role == CENSORING:
        variable, family = str(response.flag), "hazard" if route == Route.JOINT else "bernoulli"
    elif role == SELECTION:
        whole = WHOLE_ROW if METHODS[method].weights else gaps[0]
        variable = whole if key == SELECTION else key.removeprefix("selection of ")
        family, option = "bernoulli", options.selection
    elif role == IMPUTATION:
        option = options.imputation
        if route in (Route.DONORS, Route.BOOTSTRAP):
            family = "donors"
        elif route in (Route.EVENT, Route.TOTALS, Route.TWO_STAGE):
            variable, family = gaps[0], "bernoulli"
        elif route != Route.SUSPECTED:
            usual = "binomial" if design.specification.suspected else design.family.name
            variable, family = response.column, getattr(option, "family", None) or usual
    if option is None or isinstance(option, str) or getattr(option, "formula", "") is None:
        option = GLM(option if isinstance(option, str) else fitted.formula)
    return Submodel.of(design, variable, role, family, option, key)
