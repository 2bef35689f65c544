"""The working regression of a missing outcome on all that is always observed."""

from dataclasses import replace
from typing import Any

from bayescens.core.design.design import Design
from bayescens.core.design.sample import SUSPECTED
from bayescens.core.families.records import FAMILIES, binary, get_family
from bayescens.core.numerics.regression import Regression
from bayescens.core.numerics.response import Response
from bayescens.core.plan.default_formulas import outcome_formula
from bayescens.core.plan.working import with_formula
from bayescens.core.plan.working_fit import Problem
from bayescens.core.support.errors import UnsupportedError

IMPUTING_ROLE = "outcome, for imputing"


def outcome_problem(design: Design, model: Any) -> tuple[Problem, Any]:
    """Pose the imputation model, and return it with ``model``, its formula written out.

    With ``suspected=``, the true events are binomial among the suspected ones.
    """
    family, response, known = design.family, design.response, ~design.missing_outcomes
    used = None
    if design.specification.suspected:
        family, response = get_family("binomial"), Response(response.column, trials=SUSPECTED)
        known = known & (used := design.suspected > 0)
    supports = {"real": ("real", "positive")}.get(family.support, (family.support,))
    if (name := getattr(model, "family", None)) is not None:
        if name not in FAMILIES or FAMILIES[name].support not in supports:
            suited = ", ".join(n for n, other in FAMILIES.items() if other.support in supports)
            raise UnsupportedError(
                f"This outcome cannot be imputed as {name!r}. Choose from {suited}."
            )
        family = FAMILIES[name]
    if family.support == "positive":
        outcome = design.table[response.column]
        design.table.refuse(
            response.column, outcome <= 0, f"must be positive for a {family.name} model"
        )
    if (link := getattr(model, "link", "logit")) != "logit":
        if family.support != "binary":
            raise UnsupportedError(
                f"link={link!r} is for a yes/no event, and this outcome is not one."
            )
        family = binary(link)
    if family.link != "log":
        response = replace(response, exposure=None)
    if family.link != design.family.link:
        response = replace(response, offsets=())
    problem = Problem(design, family, response, design.table, known, design.weights, "imputation")
    return problem, with_formula(model, lambda: outcome_formula(design, known, used))


def imputing_regression(design: Design, covariates: list[Regression]) -> Regression:
    """Return the outcome's model for imputing covariates.

    It is the analysis model, with a survey's strata and weights added if the covariates' models
    read them.
    """
    spec, analysis = design.specification, design.regression
    sampled = {spec.strata, spec.weights} - set(design.covariates)
    if not any(sampled.intersection(model.variables) for model in covariates):
        return analysis
    terms = design.terms(outcome_formula(design, design.complete, auxiliary=False), "imputation=")
    inflation = analysis.terms[1] if "inflation" in design.family.others else None
    if len(terms.names) + len(analysis.names) - len(analysis.labels[0]) >= design.complete.sum():
        return analysis
    title = "the outcome's model for imputing"
    return Regression(
        design.family, design.response, terms, design.table, design.complete, inflation, title
    )
