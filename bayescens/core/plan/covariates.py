"""The sequence of regressions that models the incomplete covariates."""

from collections.abc import Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.families.empirical import EMPIRICAL
from bayescens.core.families.records import ALIASES, FAMILIES
from bayescens.core.formula.parsing import terms_of
from bayescens.core.formula.terms import as_levels
from bayescens.core.numerics.enumeration import MOST_COMBINATIONS, MOST_ROWS
from bayescens.core.plan.column_defaults import as_term, default_model, loses_its_tail
from bayescens.core.plan.columns import (
    OF_LEVELS,
    checked_family,
    is_category,
    is_code,
    observed_values,
    undefined_factor,
)
from bayescens.core.plan.default_formulas import (
    observed_main_effects,
    sampling_terms,
    support_of,
    trials_terms,
)
from bayescens.core.plan.fit_checks import Examiner
from bayescens.core.plan.identification import identified_formula
from bayescens.core.plan.submodel import COVARIATE, Submodel
from bayescens.core.plan.working import GLM, as_working_model
from bayescens.core.support.errors import DataError, UnsupportedError, listing, suggestion
from bayescens.core.support.remarks import remark
from bayescens.core.tables.table import is_missing

# An "empirical" column is summed over if it has few values, or some more while that stays cheap.
_FEW_VALUES, _SOME_VALUES, _ROWS_A_SUBJECT, _CHEAP_ROWS = 5, 12, 8, 3000
# What mice calls its methods.
_ELSEWHERE = {
    **dict.fromkeys(("pmm", "midastouch", "cart", "rf", "sample", "polr"), EMPIRICAL),
    **dict.fromkeys(("norm", "norm.nob", "norm.boot"), "normal"),
    **dict.fromkeys(("logreg", "polyreg"), "categorical"),
}


def _names_a_family(design: Design, option: Any) -> bool:
    """A column's name is a formula too. It comes first, but for the four plainest families."""
    if not isinstance(option, str):
        return False
    is_column = option in design.table.frame.columns
    if option in _ELSEWHERE and not is_column:
        raise DataError(
            f"There is no family {option!r}. The nearest to that method of mice is "
            f"{_ELSEWHERE[option]!r}."
        )
    word = ALIASES.get(option, option)
    is_family = word in (*FAMILIES, EMPIRICAL) and not is_column
    return is_family or word in (*OF_LEVELS, "normal", "lognormal")


def read_choices(design: Design, option: Any) -> dict[str, GLM]:
    """Return what ``imputation=`` asks for each incomplete covariate, and perhaps the outcome."""
    incomplete = design.incomplete_covariates
    if not isinstance(option, Mapping):
        if option is not None and len(incomplete) != 1:
            raise UnsupportedError(
                "Here imputation= takes a dict by incomplete covariate "
                f"({listing(incomplete) or 'none'})."
            )
        option = {} if option is None else {incomplete[0]: option}
    choices = dict.fromkeys(incomplete, GLM())
    for name, value in option.items():
        if name not in (*incomplete, design.response.column):
            raise ValueError(
                f"imputation= names {name!r}, which is not an incomplete covariate. "
                f"{suggestion(name, incomplete)}"
            )
        if _names_a_family(design, value):
            value = GLM(family=value)
        model = as_working_model(value, "imputation", (GLM,), "a covariate")
        if model.link != "logit":
            raise UnsupportedError(f"The model of {name!r} has its family's own link.")
        choices[name] = model
    return choices


def _in_order(design: Design, choices: dict[str, GLM]) -> list[str]:
    """Put the best observed columns first, unless a formula needs another before its own."""
    reads = {}
    for name, model in choices.items():
        variables = design.terms(model.formula, "imputation=").variables if model.formula else ()
        if outcome := set(variables) & {*design.outcome_columns, design.response.flag}:
            raise UnsupportedError(
                f"Leave {listing(outcome)} out of the model of {name!r}: the outcome informs the "
                "imputations through the analysis model already."
            )
        for other in set(variables) - set(choices):
            design.require_observed(other, "imputation=")
        reads[name] = set(variables) & set(choices)
    by_gaps = sorted(choices, key=lambda name: (is_missing(design.table[name]).sum(), name))
    try:
        TopologicalSorter(reads).prepare()
    except CycleError as error:
        raise DataError(
            f"The models of {listing(dict.fromkeys(error.args[1]))} read each other. They must "
            "form a sequence, in which each uses only those before it."
        ) from None
    order: list[str] = []
    while len(order) < len(by_gaps):
        order.append(next(n for n in by_gaps if n not in order and reads[n] <= set(order)))
    return order


def default_formula(design: Design, name: str, terms: list[str]) -> str:
    """Write a column's model on the complete covariates, these terms, and a survey's design."""
    support = support_of(design, f"the model of {name!r}", ~is_missing(design.table[name]))
    is_design = name in (design.specification.strata, design.specification.weights)
    sampling = [] if is_design else sampling_terms(design, support)
    terms = [*observed_main_effects(design, auxiliary=False), *terms, *sampling]
    return identified_formula(design, support, terms)


def covariate_submodels(
    examiner: Examiner, choices: dict[str, GLM], by_gradient: bool
) -> list[Submodel]:
    """Model each incomplete covariate, given the complete and the earlier ones.

    A sampler that moves ``by_gradient`` can follow a term with steps only in an "empirical" column.
    """
    design = examiner.design
    submodels: list[Submodel] = []
    for name in _in_order(design, choices):
        given, family = choices[name].formula, choices[name].family
        has_steps = by_gradient and any(f.expression.jumps for f in design.factors_of(name))
        if has_steps and not (family or is_category(design, name) or is_code(design, name)):
            family = EMPIRICAL
        family = family and checked_family(design, name, family)
        earlier = [*trials_terms(design), *(as_term(design, x) for x in submodels)]
        formula = given or default_formula(design, name, earlier)
        found = default_model(examiner, name, formula, family, curved=not given, imputed=True)
        family = found.family if family else checked_family(design, name, found.family)
        examiner.families[name] = family
        submodel = Submodel.of(design, name, COVARIATE, family, GLM(found.formula, family))
        submodels.append(submodel._with_dispersion(found.dispersion))
    factors = [f for x in submodels for f in design.terms(x.formula, "imputation=").factors]
    for submodel in submodels:
        if factor := undefined_factor(design, submodel.variable, submodel.family, factors):
            raise DataError(
                f"{factor.text!r} is undefined for some values that the {submodel.family} model of "
                f"{submodel.variable!r} can impute. Give it the family 'empirical'."
            )
    sampled = _too_many_to_sum(design, submodels)
    opened = [
        x
        for x in sorted(sampled)
        if not choices[x].family and _has_many_values(design, x) and loses_its_tail(examiner, x)
    ]
    if opened:
        remark(
            f"The largest values of {listing(opened)} seem to be lost most often, so imputations "
            "may lie above those seen. To prevent that, name the family 'empirical'."
        )
    return [
        replace(x, sampled=x.variable in sampled, open_tail=x.variable in opened) for x in submodels
    ]


def _has_many_values(design: Design, name: str) -> bool:
    return len(np.unique(observed_values(design, name))) > _SOME_VALUES


def _too_many_to_sum(design: Design, submodels: list[Submodel]) -> set[str]:
    """Return the "empirical" columns that are sampled. A row's combinations grow as a product."""
    table, families = design.table, {x.variable: x.family for x in submodels}
    listed = [name for name, family in families.items() if family in (*OF_LEVELS, EMPIRICAL)]
    counts = {name: len(as_levels(table[name]).categories) for name in listed}
    free = [x for x in listed if families[x] == EMPIRICAL and not is_category(design, x)]
    sampled: set[str] = set()
    for name in sorted(free, key=counts.__getitem__, reverse=True):
        rows = np.ones(len(design))
        for other in counts.keys() - sampled:
            rows[table.missing([other])] *= counts[other]
        most = MOST_ROWS if counts[name] <= _FEW_VALUES else _ROWS_A_SUBJECT * len(design)
        is_dear = rows.sum() > max(min(most, MOST_ROWS), _CHEAP_ROWS)
        if counts[name] > _SOME_VALUES or is_dear or rows.max() > MOST_COMBINATIONS / 2:
            sampled.add(name)
    return sampled


def outside_terms(design: Design, formulas: list[str]) -> dict[str, list[str]]:
    """Return the formulas' terms that read a column outside the analysis, with those columns."""
    spec, found = design.specification, {}
    known = {*design.covariates, *design.response.variables, spec.strata, spec.weights}
    for term in (term for formula in formulas for term in terms_of(formula)):
        variables = design.terms(f"~ {term}", "imputation=").variables
        if outside := [name for name in variables if name not in known]:
            found[term] = outside
    return found
