"""The outcome's submodels: the analysis model, and those for imputing."""

from dataclasses import replace
from typing import Any

from bayescens.core.design.design import Design
from bayescens.core.design.sample import SUSPECTED
from bayescens.core.families.records import FAMILIES, binary, get_family
from bayescens.core.numerics.regression import Regression
from bayescens.core.numerics.response import Response
from bayescens.core.plan.covariates import column_regression, columns_read
from bayescens.core.plan.default_formulas import outcome_formula
from bayescens.core.plan.submodel import FOR_IMPUTING, IMPUTATION, OUTCOME, Submodel
from bayescens.core.plan.working import GLM, with_formula
from bayescens.core.plan.working_fit import Problem
from bayescens.core.support.errors import UnsupportedError


def analysis_submodel(design: Design) -> Submodel:
    """Return the model that the user asked for."""
    model = GLM("~ " + design.specification.formula.split("~", 1)[1].strip())
    return Submodel.of(design, design.response.column, OUTCOME, design.family.name, model)


def outcome_submodel(design: Design, model: Any) -> Submodel:
    """Model a missing outcome on all that is always observed."""
    problem = outcome_problem(design, model)
    used = design.suspected > 0 if design.specification.suspected else None
    model = with_formula(model, lambda: outcome_formula(design, problem.known, used))
    return Submodel.of(design, design.response.column, IMPUTATION, problem.family.name, model)


def outcome_problem(design: Design, model: Any) -> Problem:
    """Pose that regression. With ``suspected=``, the true events are binomial among those."""
    family, response, known = design.family, design.response, ~design.missing_outcomes
    if design.specification.suspected:
        family, response = get_family("binomial"), Response(response.column, trials=SUSPECTED)
        known = known & (design.suspected > 0)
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
    return Problem(design, family, response, design.table, known, design.weights, "imputation")


def imputing_submodel(design: Design, covariates: list[Submodel]) -> Submodel:
    """Return the outcome's model for imputing covariates.

    It is the analysis model, with a survey's strata and weights added if the covariates' models
    read them.
    """
    spec, analysis = design.specification, design.regression
    sampled = {spec.strata, spec.weights} - {None, *design.covariates}
    if sampled and sampled & columns_read(covariates, design):
        formula = outcome_formula(design, design.complete, auxiliary=False)
        added = len(design.terms(formula, "imputation=").names) - len(analysis.labels[0])
        if len(analysis.names) + added < design.complete.sum():
            name, family = design.response.column, design.family.name
            return Submodel.of(design, name, OUTCOME, family, GLM(formula), FOR_IMPUTING)
    return analysis_submodel(design)


def regression_of(design: Design, submodel: Submodel) -> Regression:
    """Return the regression of a covariate, the outcome or an auxiliary in a joint model."""
    if submodel.role != OUTCOME:
        return column_regression(design, submodel)
    if not submodel.key:
        return design.regression
    terms, title = design.terms(submodel.formula, "imputation="), "the outcome's model for imputing"
    inflation = design.regression.terms[1] if "inflation" in design.family.others else None
    return Regression(
        design.family, design.response, terms, design.table, design.complete, inflation, title
    )
