"""The submodels of being censored."""

from dataclasses import replace

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.design.sample import FLAGS, TAIL_ODDS
from bayescens.core.formula.expression import quote
from bayescens.core.plan.default_formulas import flag_formula, sampling_terms, support_of
from bayescens.core.plan.identification import identified_formula
from bayescens.core.plan.routing import Route
from bayescens.core.plan.submodel import CENSORING, Submodel
from bayescens.core.plan.tail_odds import with_tail_odds
from bayescens.core.plan.working import GLM
from bayescens.core.support.arrays import Mask

# In place of a family's name, this marks the model of the censoring value.
HAZARD = "hazard"
# Its key in a frequentist fit, where the plain role is that of the flags' model.
_VALUE = "censoring value"


def known_flags(design: Design) -> Mask:
    """Mark the rows whose flag is known, and could have been otherwise."""
    return ~(design.lost_flags | design.missing_outcomes | design.shown_censored)


def censoring_submodels(design: Design, route: Route, formula: str | None) -> list[Submodel]:
    """Return what a joint model needs of censoring. ``formula`` is the user's, for the hazard.

    If the flags and the covariates are all known, the hazard factors out.
    """
    if not design.response.flag:
        return []
    is_lost, has_gaps = FLAGS in design.gaps, bool(design.incomplete_covariates)
    if route == Route.JOINT:
        is_needed = is_lost or has_gaps or formula is not None
        return [censoring_hazard(design, formula)] if is_needed else []
    if route == Route.INTEGRATION:
        return [flag_hazard(design)] if is_lost else []
    return imputing_hazard(design) + ([_flags(design)] if is_lost else [])


def imputes_records(design: Design) -> bool:
    """Whether a missing count must be imputed with its flag, since auxiliaries describe both."""
    return bool(design.auxiliary and design.missing_outcomes.any())


def imputing_hazard(design: Design) -> list[Submodel]:
    """Return the hazard, if a frequentist fit needs it for missing covariates or records."""
    is_needed = design.incomplete_covariates or imputes_records(design)
    if not (is_needed and (design.response.censored(design.table) == 1).any()):
        return []
    return [replace(censoring_hazard(design, None), key=_VALUE)]


def flag_hazard(design: Design) -> Submodel:
    """Model the log odds of being censored beyond log(S/f), given what is always observed."""
    model = GLM(flag_formula(design, known_flags(design)))
    return Submodel.of(design, str(design.response.flag), CENSORING, "bernoulli", model)


def _flags(design: Design) -> Submodel:
    """Return the `flag_hazard` that also reads the completed covariates, and log(S/f) itself."""
    return flag_hazard(replace(with_tail_odds(design), incomplete_covariates=()))


def outside_columns(design: Design, formula: str | None) -> list[str]:
    """Return the columns outside the analysis that a user's hazard reads."""
    own = {*design.covariates, *design.response.variables, TAIL_ODDS}
    return [x for x in design.terms(formula or "~ 1", "censoring=").variables if x not in own]


def lost_flag_terms(design: Design) -> list[str]:
    """Write the flag as a term, for a model that sums or draws it where it is lost."""
    return [quote(str(design.response.flag))] if FLAGS in design.gaps else []


def censoring_hazard(design: Design, formula: str | None) -> Submodel:
    """Model the censoring value. Without log(S/f) the hazard is proportional in the terms."""
    if formula is None:
        support = support_of(design, "the censoring hazard", np.ones(len(design), dtype=bool))
        terms = design.main_effects(design.covariates)
        # Where all rows have one mean, log(S/f) is a function of the count, as the baseline is.
        varies = bool(terms) and TAIL_ODDS not in design.table.frame.columns
        formula = identified_formula(design, support, terms + sampling_terms(design, support))
        formula += f" + {quote(TAIL_ODDS)}" * varies
    return Submodel.of(design, str(design.response.flag), CENSORING, HAZARD, GLM(formula))
