"""The sequence of regressions that models the incomplete covariates, and the auxiliaries."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.design.validation import LARGEST_COUNT
from bayescens.core.families.records import ALIASES, FAMILIES, categorical, get_family
from bayescens.core.formula.expression import quote
from bayescens.core.formula.terms import Factor, as_levels
from bayescens.core.numerics.regression import Regression
from bayescens.core.numerics.response import Response
from bayescens.core.plan.default_formulas import (
    observed_main_effects,
    outcome_terms,
    sampling_terms,
    support_of,
    trials_terms,
)
from bayescens.core.plan.identification import identified_formula
from bayescens.core.plan.submodel import AUXILIARY, COVARIATE, Submodel
from bayescens.core.plan.unknowns import possible_values
from bayescens.core.plan.working import GLM, as_working_model
from bayescens.core.support.arrays import Floats, skewness
from bayescens.core.support.errors import DataError, UnsupportedError, listing, suggestion
from bayescens.core.tables.table import is_categorical, is_missing

_OF_LEVELS = ("categorical", "bernoulli")
_FEW_VALUES = 5


def is_category(design: Design, name: str) -> bool:
    """Whether a column holds levels, or the analysis model wraps it in ``C()``."""
    return is_categorical(design.table[name]) or any(
        factor.levels is not None and factor.expression.is_wrapped_column
        for factor in design.factors_of(name)
    )


def default_family(design: Design, name: str) -> str:
    """Choose a column's family from its type and its observed values."""
    if is_category(design, name):
        return "categorical"
    values = design.table[name][~is_missing(design.table[name])]
    distinct = len(np.unique(values))
    is_code = distinct <= min(_FEW_VALUES, len(values) / 5) and not (values % 1).any()
    if distinct <= 2 or is_code:
        return "categorical"
    if values.min() <= 0:
        return "normal"
    needs_positive = (
        _undefined(design, name, design.factors_of(name), _far_values(design, name, False))
        is not None
    )
    has_long_tail = skewness(values) > max(1, 2 * abs(skewness(np.log(values))))
    return "lognormal" if needs_positive or has_long_tail else "normal"


def is_skewed(design: Design, name: str) -> bool:
    """Whether a column is a covariate that is best taken on the log scale."""
    return name in design.covariates and default_family(design, name) == "lognormal"


def _far_values(design: Design, name: str, logged: bool) -> Floats:
    """Return values across all that a continuous model might impute."""
    values = design.table[name][~is_missing(design.table[name])]
    values = np.log(values) if logged else values
    probe = values.mean() + values.std() * np.linspace(-8, 8, 64)
    return np.exp(probe) if logged else probe


def _undefined(design: Design, name: str, factors: list[Factor], probe: Floats) -> Factor | None:
    """Return a factor that cannot be computed from one of these values."""
    rows = design.table.take(np.resize(np.flatnonzero(design.complete), len(probe)))
    rows = rows.replace({name: probe})
    return next(
        (f for f in factors if not np.isfinite(f.columns(rows, False, check=False)).all()), None
    )


def _names_a_family(design: Design, option: Any) -> bool:
    """A column's name is a formula too. It comes first, but for the four plainest families."""
    if not isinstance(option, str):
        return False
    is_column = option in design.table.frame.columns
    word = ALIASES.get(option, option)
    return word in (*_OF_LEVELS, "normal", "lognormal") or (word in FAMILIES and not is_column)


def _choices(design: Design, option: Any) -> dict[str, GLM]:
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
        if name not in incomplete:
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
    by_gaps = sorted(choices, key=lambda name: is_missing(design.table[name]).sum())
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


def column_regression(design: Design, submodel: Submodel) -> Regression:
    """Return the regression of a covariate or an auxiliary."""
    name, table = submodel.variable, design.table
    terms = design.terms(submodel.formula, "imputation=")
    if submodel.family in _OF_LEVELS:
        levels = tuple(as_levels(table[name]).categories)
        family, response = categorical(len(levels)), Response(name, levels=levels)
    else:
        family = get_family(submodel.family)
        trials = float(np.nanmax(table[name])) if family.support == "successes" else None
        response = Response(name, trials)
    usable = ~table.missing([name, *terms.variables])
    inflation = terms if "inflation" in family.others else None
    return Regression(family, response, terms, table, usable, inflation, f"the model of {name!r}")


def _submodel(design: Design, name: str, role: str, family: str, formula: str) -> Submodel:
    """Refuse a family that the column's values cannot have."""
    table, column = design.table, design.table[name]
    if family in _OF_LEVELS:
        count = len(as_levels(column).categories)
        if count < 2 or count > (2 if family == "bernoulli" else 50):
            raise DataError(f"{name!r} has {count:,} values, so its model cannot be {family}.")
        family = categorical(count).name
    elif is_category(design, name):
        raise DataError(f"{name!r} is a category, so its model cannot be {family}.")
    elif FAMILIES[family].support == "positive":
        table.refuse(name, column <= 0, f"must be positive for a {family} model", "Use 'normal'.")
    elif FAMILIES[family].discrete:
        most = 1 if FAMILIES[family].support == "binary" else LARGEST_COUNT
        problem = f"must hold whole numbers from 0 to {most:,} for a {family} model"
        bad = (column < 0) | (column > most) | (column % 1 > 0)
        table.refuse(name, bad, problem, "Choose another family.")
    return Submodel.of(design, name, role, family, GLM(formula, family))


def _as_term(submodel: Submodel) -> str:
    name = quote(submodel.variable)
    if submodel.family in _OF_LEVELS:
        return f"C({name})"
    return f"log({name})" if submodel.positive else name


def _default_formula(design: Design, name: str, terms: list[str], earlier: list[Submodel]) -> str:
    support = support_of(design, f"the model of {name!r}", ~is_missing(design.table[name]))
    observed = observed_main_effects(design, auxiliary=False)
    terms = [*observed, *terms, *map(_as_term, earlier)]
    is_design = name in (design.specification.strata, design.specification.weights)
    return identified_formula(
        design, support, terms + ([] if is_design else sampling_terms(design, support))
    )


def covariate_submodels(design: Design, option: Any) -> list[Submodel]:
    """Model each incomplete covariate, given the complete and the earlier ones."""
    choices = _choices(design, option)
    submodels: list[Submodel] = []
    for name in _in_order(design, choices):
        formula = choices[name].formula or _default_formula(
            design, name, trials_terms(design), submodels
        )
        family = choices[name].family or default_family(design, name)
        submodels.append(_submodel(design, name, COVARIATE, family, formula))
    formulas = [
        *design.regression.terms,
        *(design.terms(x.formula, "imputation=") for x in submodels),
    ]
    for submodel in (x for x in submodels if x.family not in _OF_LEVELS):
        name = submodel.variable
        probe = _far_values(design, name, submodel.positive)
        if submodel.discrete and (
            values := possible_values(column_regression(design, submodel), design.table)
        ):
            probe = np.array(values.levels)
        own = [f for terms in formulas for f in terms.factors if name in f.variables]
        if factor := _undefined(design, name, own, probe):
            raise DataError(
                f"{factor.text!r} is undefined for some values that the {submodel.family} model of "
                f"{name!r} can impute. Store the term as a column of its own, and use that."
            )
    return submodels


def columns_read(submodels: list[Submodel], design: Design) -> set[str]:
    """Return the columns that their formulas read."""
    return {name for x in submodels for name in design.terms(x.formula, "imputation=").variables}


def auxiliary_submodels(design: Design, covariates: list[Submodel]) -> list[Submodel]:
    """Model each auxiliary column given the outcome and covariates, unless a formula reads it.

    Placed after the outcome, an auxiliary informs the imputations and leaves the analysis model
    as it is.
    """
    upstream = columns_read(covariates, design) if design.auxiliary else set()
    submodels: list[Submodel] = []
    for name in (name for name in design.auxiliary if name not in upstream):
        formula = _default_formula(design, name, outcome_terms(design), covariates + submodels)
        submodels.append(_submodel(design, name, AUXILIARY, default_family(design, name), formula))
    return submodels
