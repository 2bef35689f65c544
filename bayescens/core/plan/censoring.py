"""The submodels of being censored."""

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.plan.default_formulas import flag_formula, support_of
from bayescens.core.plan.identification import identified_formula
from bayescens.core.plan.submodel import CENSORING, Submodel
from bayescens.core.plan.working import GLM
from bayescens.core.support.arrays import Mask


def known_flags(design: Design) -> Mask:
    """Mark the rows whose flag is known, and could have been otherwise."""
    return ~(design.lost_flags | design.missing_outcomes | design.shown_censored)


def flag_hazard(design: Design) -> Submodel:
    """Model the log odds of being censored, beyond log(S/f)."""
    model = GLM(flag_formula(design, known_flags(design)))
    return Submodel.of(design, str(design.response.flag), CENSORING, "bernoulli", model)


def censoring_hazard(design: Design, formula: str | None) -> Submodel:
    """Model the censoring value, by a hazard that is proportional in these terms."""
    if formula is None:
        support = support_of(design, "the censoring hazard", np.ones(len(design), dtype=bool))
        formula = identified_formula(design, support, design.main_effects(design.covariates))
    return Submodel.of(design, str(design.response.flag), CENSORING, "hazard", GLM(formula))
