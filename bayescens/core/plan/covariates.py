"""The sequence of regressions that models the incomplete covariates, and the auxiliaries."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.families.records import ALIASES, categorical, get_family
from bayescens.core.formula.expression import quote
from bayescens.core.formula.terms import Factor, Terms, as_levels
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
from bayescens.core.plan.working import GLM, as_working_model
from bayescens.core.support.arrays import skewness
from bayescens.core.support.errors import DataError, UnsupportedError, listing, suggestion
from bayescens.core.tables.table import is_categorical, is_missing

KINDS = ("normal", "lognormal", "categorical", "bernoulli")
_FEW_VALUES = 5


def is_category(design: Design, name: str) -> bool:
    """Whether a column holds levels, or the analysis model wraps it in ``C()``."""
    return is_categorical(design.table[name]) or any(
        factor.levels is not None and factor.expression.is_wrapped_column
        for factor in design.factors_of(name)
    )


def default_kind(design: Design, name: str) -> str:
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
    needs_positive = _undefined(design, name, design.factors_of(name), "normal") is not None
    is_skewed = skewness(values) > max(1, 2 * abs(skewness(np.log(values))))
    return "lognormal" if needs_positive or is_skewed else "normal"


def _undefined(design: Design, name: str, factors: list[Factor], kind: str) -> Factor | None:
    """Return a factor that cannot be computed from some value that the model could impute."""
    values = design.table[name][~is_missing(design.table[name])]
    values = np.log(values) if kind == "lognormal" else values
    probe = values.mean() + values.std() * np.linspace(-8, 8, 64)
    rows = design.table.take(np.resize(np.flatnonzero(design.complete), len(probe)))
    rows = rows.replace({name: np.exp(probe) if kind == "lognormal" else probe})
    return next(
        (f for f in factors if not np.isfinite(f.columns(rows, False, check=False)).all()), None
    )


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
        is_kind = isinstance(value, str) and ALIASES.get(value, value) in KINDS
        model = (
            GLM(family=value)
            if is_kind
            else as_working_model(value, "imputation", (GLM,), "a covariate")
        )
        if model.family not in (None, *KINDS) or model.link != "logit":
            raise UnsupportedError(
                f"The model of {name!r} can be {listing(KINDS)}, with their own links."
            )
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


def _column_model(design: Design, name: str, kind: str, terms: Terms) -> Regression:
    table, column = design.table, design.table[name]
    usable, title = ~table.missing([name, *terms.variables]), f"the model of {name!r}"
    if kind in ("categorical", "bernoulli"):
        levels = tuple(as_levels(column).categories)
        if len(levels) < 2 or len(levels) > (2 if kind == "bernoulli" else 50):
            raise DataError(f"{name!r} has {len(levels):,} values, so its model cannot be {kind}.")
        return Regression(
            categorical(len(levels)),
            Response(name, levels=levels),
            terms,
            table,
            usable,
            title=title,
        )
    if is_category(design, name):
        raise DataError(f"{name!r} is a category, so its model cannot be {kind}.")
    if kind == "lognormal":
        table.refuse(name, column <= 0, "must be positive for a lognormal model", "Use 'normal'.")
    return Regression(get_family(kind), Response(name), terms, table, usable, title=title)


def _as_term(model: Regression) -> str:
    name = quote(model.response.column)
    if model.response.levels is not None:
        return f"C({name})"
    return f"log({name})" if model.family.name == "lognormal" else name


def _default_formula(design: Design, name: str, terms: list[str], earlier: list[Regression]) -> str:
    support = support_of(design, f"the model of {name!r}", ~is_missing(design.table[name]))
    observed = observed_main_effects(design, auxiliary=False)
    terms = [*observed, *terms, *map(_as_term, earlier)]
    is_design = name in (design.specification.strata, design.specification.weights)
    return identified_formula(
        design, support, terms + ([] if is_design else sampling_terms(design, support))
    )


def covariate_models(design: Design, option: Any) -> list[Regression]:
    """Return a regression for each incomplete covariate, given the complete and earlier ones."""
    choices = _choices(design, option)
    models: list[Regression] = []
    for name in _in_order(design, choices):
        formula = choices[name].formula or _default_formula(
            design, name, trials_terms(design), models
        )
        kind = choices[name].family or default_kind(design, name)
        models.append(_column_model(design, name, kind, design.terms(formula, "imputation=")))
    factors = [f for r in (design.regression, *models) for terms in r.terms for f in terms.factors]
    for model in models:
        name, kind = model.response.column, model.family.name
        own = [factor for factor in factors if name in factor.variables]
        if not model.family.discrete and (factor := _undefined(design, name, own, kind)):
            raise DataError(
                f"{factor.text!r} is undefined for some values that the {kind} model of {name!r} "
                "can impute. Store the term as a column of its own, and use that."
            )
    return models


def auxiliary_models(
    design: Design, covariates: list[Regression], fitted: Mapping[str, str] | None = None
) -> list[Regression]:
    """Model each auxiliary column given the outcome and covariates, unless a formula reads it.

    Placed after the outcome, an auxiliary informs the imputations and leaves the analysis model
    as it is. ``fitted`` has the formulas of a fit that is being rebuilt, by role.
    """
    upstream = {name for model in covariates for name in model.variables}
    models: list[Regression] = []
    for name in (name for name in design.auxiliary if name not in upstream):
        formula = (fitted or {}).get(f"auxiliary {name}") or _default_formula(
            design, name, outcome_terms(design), covariates + models
        )
        kind = default_kind(design, name)
        models.append(_column_model(design, name, kind, design.terms(formula, "auxiliary=")))
    return models


def written_out(models: list[Regression]) -> dict[str, GLM]:
    """Return the ``imputation=`` option that gives these covariate models again."""
    return {m.response.column: GLM(m.terms[0].formula, m.family.name) for m in models}
