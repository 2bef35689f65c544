"""What to say of a working model that plainly misfits, and when that is worth a warning."""

from typing import TYPE_CHECKING

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.formula.expression import quote
from bayescens.core.formula.parsing import joined, terms_of
from bayescens.core.plan.censoring import HAZARD
from bayescens.core.plan.routing import Route
from bayescens.core.plan.submodel import AUXILIARY, COVARIATE, IMPUTATION, OUTCOME, SELECTION
from bayescens.core.plan.working import GLM, Strata
from bayescens.core.results.checking.measures import PREDICTION, Assessment, assess
from bayescens.core.results.checking.sources import Effort, Forecaster
from bayescens.core.support.errors import (
    AssumptionWarning,
    BayescensWarning,
    FitError,
    OverdispersionWarning,
    listing,
)
from bayescens.core.tables.table import is_categorical

if TYPE_CHECKING:
    from bayescens.core.results.fit import Fit

# A misfit that is only just plain matters if this share of the values is imputed by it.
_MATTERS = 0.15
_QUICK = Effort(rows=2000, candidates=24, least_share=0.05)
_VALUES_FOR_A_SPLINE = 10


def is_tilted(fit: "Fit") -> bool:
    """Whether the known values are taken to differ from the others."""
    return any(not isinstance(x.size, float) or x.size != 0 for x in fit._plan.tilts)


def misfit_doubts(fit: "Fit") -> list[BayescensWarning]:
    """Warn of the worst working model, if it plainly misfits and the estimates rest on it."""
    design, plan = fit._design, fit._plan
    if design.aggregated or 1 - design.complete.mean() < _QUICK.least_share or is_tilted(fit):
        return []
    if plan.route == Route.JOINT and not plan._all(COVARIATE):
        return []  # the analysis model and the hazard have checks of their own
    if plan.route == Route.JOINT and any(
        isinstance(x, OverdispersionWarning) for x in fit.warnings
    ):
        return []  # that makes a right model of a covariate look wrong
    forecaster = Forecaster(fit, _QUICK)
    sides = [forecaster.of_selection] * bool(plan._all(SELECTION))
    sides += [forecaster.of_imputation] * (len(plan._all(SELECTION)) + 1 < len(plan.submodels))
    found: list[Assessment] = []
    for side in sides:
        try:
            with np.errstate(all="ignore"):
                each = [assess(forecast, design) for forecast in side()]
        except FitError:  # a hazard that cannot be fitted again; the fit itself stands
            return []
        if not (misfits := [x for x in each if _harm(x) >= _MATTERS]):
            return []  # with both kinds of model, one that is right is enough
        found += sorted(misfits, key=_harm, reverse=True)
    if not found:
        return []
    worst, *others = found
    names = [x.forecast.submodel.key for x in others]
    also = f" These misfit too: {listing(names)}." * bool(names)
    text = f"{describe(worst)} That can bias the estimates. {remedy(worst, fit)}{also}"
    return [AssumptionWarning(f"{text} See fit.check_imputations().")]


def _harm(found: Assessment) -> float:
    submodel, share = found.forecast.submodel, found.forecast.share
    if share < _QUICK.least_share or not submodel.key or submodel.family in (HAZARD, "donors"):
        return 0.0
    if getattr(submodel.model, "merge", None):  # the user asked for that, and a note tells of it
        return 0.0
    # An outcome enters the estimating equations mostly by its mean.
    return share * max(found.error, found.shape * (submodel.role == COVARIATE))


def describe(found: Assessment) -> str:
    """Say what is amiss."""
    forecast, trend, faults = found.forecast, found.worst, []
    submodel = forecast.submodel
    if found.error:
        along = PREDICTION if trend.along == PREDICTION else repr(trend.along)
        faults.append(f"its errors follow {along}, by {trend.size:.2f} SD")
    if found.shape and found.spread:
        outside = f", and puts {found.spread.outside:.0%} beyond their range"
        faults.append(
            f"it misplaces {found.spread.distance:.0%} of them"
            + outside * (found.spread.outside >= 0.02)
        )
    if submodel.role == SELECTION:
        what = "are complete" if submodel.key == SELECTION else f"show {submodel.variable!r}"
        return f"The selection model does not fit which rows {what}: {'; '.join(faults)}."
    lost = f", which is missing in {forecast.share:.0%} of the rows," * (forecast.share > 0)
    return (
        f"The {submodel.family} model of {submodel.variable!r}{lost} does not fit the known "
        f"values: {'; '.join(faults)}."
    )


def remedy(found: Assessment, fit: "Fit") -> str:
    """Say what to try, as an option that can be copied where there is one."""
    design, submodel, along = fit._design, found.forecast.submodel, found.worst.along
    name, is_covariate = submodel.variable, submodel.role == COVARIATE
    # A covariate's formula cannot hold the outcome, nor a column that is modelled after it.
    order = [x.variable for x in fit._plan._all(COVARIATE, OUTCOME, AUXILIARY)]
    barred = order[order.index(name) :] if is_covariate else []
    formula = None
    if found.error and along not in {PREDICTION, *barred} and isinstance(submodel.model, GLM):
        formula = _with_curve(submodel.formula, along, design)
    if is_covariate:
        family = "empirical" if found.shape and submodel.family != "empirical" else None
        if formula or family:
            model = f"bc.GLM({formula!r}, family={family!r})" if formula and family else None
            return f"Try imputation={{{name!r}: {model or repr(formula or family)}}}."
    elif formula and submodel.key in (IMPUTATION, SELECTION):
        return f"Try {submodel.key}={formula!r}."
    if isinstance(submodel.model, Strata):
        return "Finer strata would predict better."
    if submodel.family == HAZARD:
        return "Try another censoring= or family, and compare 'aipw'."
    if submodel.role in (IMPUTATION, SELECTION):
        return f"Give {submodel.role}= a richer model, such as bc.Additive()."
    return (
        f"The analysis model, or another column's, may lack a curve or an interaction in {name!r}, "
        "or have the wrong family. Compare 'aipw'."
    )


def _with_curve(formula: str, name: str, design: Design) -> str | None:
    """Give a column a spline, or a level for each of a few values; None if it has that."""
    column, plain = design.table[name], quote(name)
    if is_categorical(column):
        term = plain
    elif len(values := np.unique(column[~np.isnan(column)])) < _VALUES_FOR_A_SPLINE:
        term = f"C({plain})"
    else:  # a heap would tie knots that stood at the column's own quantiles
        knots = np.quantile(column[column > values[0]], [0.25, 0.5, 0.75])
        is_heaped = np.mean(column == values[0]) > 0.2 or len(set(knots)) < 3
        term = f"poly({plain}, 3)" if is_heaped else f"ns({plain}, 4)"
    terms = terms_of(formula)
    if term in terms:
        return None
    others = [x for x in terms if design.terms(f"~ {x}", "imputation=").variables != (name,)]
    return joined([*others, term])
