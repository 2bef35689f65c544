"""The outcome's submodels: the analysis model, and those for imputing."""

from dataclasses import replace
from typing import Any

from bayescens.core.design.design import Design
from bayescens.core.design.sample import SUSPECTED
from bayescens.core.families.empirical import EMPIRICAL
from bayescens.core.families.records import FAMILIES, binary, get_family
from bayescens.core.formula.parsing import joined, terms_of
from bayescens.core.numerics.regression import Regression
from bayescens.core.numerics.response import Response
from bayescens.core.plan.columns import checked_family, column_regression
from bayescens.core.plan.covariates import outside_terms
from bayescens.core.plan.default_formulas import outcome_formula, support_of
from bayescens.core.plan.fit_checks import Candidate, Examiner
from bayescens.core.plan.identification import identified_formula
from bayescens.core.plan.submodel import FOR_IMPUTING, IMPUTATION, OUTCOME, Submodel
from bayescens.core.plan.widening import takes_any_shape, widened
from bayescens.core.plan.working import GLM, with_formula
from bayescens.core.plan.working_fit import Problem
from bayescens.core.support.errors import UnsupportedError

_TITLE = "the outcome's model for imputing"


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


def imputing_submodel(
    examiner: Examiner, covariates: list[Submodel], choice: GLM | None
) -> Submodel:
    """Return the outcome's model for imputing covariates, which contains the analysis model.

    It also reads what the covariates' models read. Unless the user has made a ``choice``, it has
    the overdispersion, curves and unequal variances that the data call for.
    """
    design, analysis = examiner.design, analysis_submodel(examiner.design)
    plain = Candidate(design.family.name, joined(terms_of(design.regression.terms[0].formula)))
    found = replace(plain, formula=_containing(design, plain.formula, covariates, choice))
    if choice is not None:
        found = replace(found, family=_chosen_family(design, choice.family))
    elif covariates:
        found = widened(examiner, _for_imputing, found)
    if found == plain and not (covariates and _needs_intercept(design, plain.formula)):
        return analysis
    model = GLM(found.formula, found.family)
    submodel = Submodel.of(design, analysis.variable, OUTCOME, found.family, model, FOR_IMPUTING)
    return replace(submodel._with_dispersion(found.dispersion), sampled=found.family == EMPIRICAL)


def _needs_intercept(design: Design, with_one: str) -> bool:
    """Imputations would make up for the lack of one. It is added if the rows allow."""
    lacks_one = len(design.terms(with_one, "imputation=").names) > len(design.regression.labels[0])
    return lacks_one and design.complete.sum() > len(design.names) + 1


def _containing(design: Design, own: str, covariates: list[Submodel], choice: GLM | None) -> str:
    """Add the user's terms, and the covariates' predictors that the analysis model lacks."""
    spec, formulas, wider = design.specification, [x.formula for x in covariates], own
    read = {name for formula in formulas for name in design.terms(formula, "imputation=").variables}
    if read & {spec.strata, spec.weights} - set(design.covariates):
        wider = outcome_formula(design, design.complete, auxiliary=False)
    if choice is not None and choice.formula is not None:
        for name in set(design.terms(choice.formula, "imputation=").variables):
            if name not in design.covariates:
                design.require_observed(name, "imputation=")
    if added := [*terms_of(choice.formula if choice else None), *outside_terms(design, formulas)]:
        support = support_of(design, _TITLE, design.complete)
        wider = identified_formula(design, support, [*terms_of(wider), *added])
    size = len(design.names) + len(design.terms(wider, "imputation=").names)
    return wider if size - len(design.regression.labels[0]) < design.complete.sum() else own


def _chosen_family(design: Design, name: str | None) -> str:
    if name == EMPIRICAL and takes_any_shape(design):
        return checked_family(design, design.response.column, name)
    family = outcome_problem(design, GLM(family=name)).family
    if design.response.censorable and not family.censorable:
        raise UnsupportedError(f"A censored outcome cannot be imputed as {name!r}.")
    return family.name


def _for_imputing(design: Design, family: str, formula: str, dispersion: str | None) -> Regression:
    response, table = design.response, design.table
    if family not in FAMILIES or FAMILIES[family].support != design.family.support:
        return column_regression(design, response.column, family, formula, dispersion, True)
    record, terms = FAMILIES[family], design.terms(formula, "imputation=")
    has_zeros = "inflation" in record.others and "inflation" in design.family.others
    inflation = design.regression.terms[1] if has_zeros else terms
    spread = None if dispersion is None else design.terms(dispersion, "imputation=")
    return Regression(record, response, terms, table, design.complete, inflation, _TITLE, spread)


def regression_of(design: Design, submodel: Submodel) -> Regression:
    """Return the regression of a covariate, the outcome or an auxiliary in a joint model."""
    given = submodel.family, submodel.formula, submodel._dispersion
    if submodel.role != OUTCOME:
        return column_regression(
            design, submodel.variable, *given, submodel.sampled, submodel.open_tail
        )
    return _for_imputing(design, *given) if submodel.key else design.regression
