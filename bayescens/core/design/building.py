"""From a specification and a frame to a design, refusing what cannot be analysed."""

import numpy as np
import pandas as pd

from bayescens.core.design.design import Design, right_side
from bayescens.core.design.sample import SUSPECTED, TAIL_ODDS, Sample
from bayescens.core.design.sampling_design import (
    CLUSTER,
    FRACTION,
    STRATUM,
    WEIGHT,
    grouping,
    sampling_columns,
)
from bayescens.core.design.settling import settle
from bayescens.core.design.specification import Specification
from bayescens.core.design.stand_ins import stand_ins
from bayescens.core.design.totals import TotalsDesign, clean_totals
from bayescens.core.design.transformed import TransformedOutcome
from bayescens.core.design.validation import (
    SHOWN_CENSORED,
    TYPED_UPPER,
    check_arguments,
    clean_response,
    known_counts,
    with_offsets,
)
from bayescens.core.families.records import Family, get_family
from bayescens.core.formula.parsing import backtick_hint, parse
from bayescens.core.formula.terms import Factor, Terms
from bayescens.core.numerics.regression import Regression
from bayescens.core.numerics.response import Response
from bayescens.core.support.arrays import Column
from bayescens.core.support.errors import DataError, listing
from bayescens.core.tables.table import Table, is_missing

# These would take the place of a user's column of the same name.
_RESERVED = {SUSPECTED, SHOWN_CENSORED, TYPED_UPPER, WEIGHT, CLUSTER, STRATUM, FRACTION}
_RESERVED |= {"<validated>", "<validated events>", "<event>", "<censored>", "<group>"}


def make_design(specification: Specification, frame: pd.DataFrame) -> Design:
    """Tie a specification to its data."""
    try:
        return _build(specification, Table(frame))
    except DataError as error:
        hint = backtick_hint([specification.formula, specification.inflation or ""], frame.columns)
        is_misread = str(error).startswith(("There is no column", "Cannot read", "A formula can"))
        if not (hint and is_misread):
            raise
        raise DataError(f"{error}{hint}") from None


def _build(typed: Specification, raw: Table) -> Design:
    spec = settle(typed, raw)
    family, formula = get_family(spec.family), parse(spec.formula)
    response = check_arguments(family, spec, str(formula.response))
    response = with_offsets(family, spec, response, formula.offsets, raw)
    transformed = _transform(spec, family, response, raw) if formula.transformed else None
    computed = None if transformed is None else transformed.values
    response, cleaned = clean_response(family, response, raw, computed)
    table, aggregated = raw.replace(cleaned), spec.validated is not None
    table = table.replace(sampling_columns(spec, table))
    table = table.replace(
        (clean_totals if aggregated else _clean_suspected)(spec, table, response.column)
    )
    if response.flag and TAIL_ODDS not in raw.frame.columns:
        table = table.replace({TAIL_ODDS: np.zeros(len(table))})
    groups = {name: _levels(table, name) for name in formula.groups}

    terms = Terms(formula, table)
    inflation = None if spec.inflation is None else right_side(spec.inflation, "inflation=", table)
    factors = [*terms.factors, *(inflation.factors if inflation else ())]
    table = _keep_categories(table, factors)
    covariates = tuple(dict.fromkeys(name for factor in factors for name in factor.variables))
    filled = {name: columns for name in spec.auxiliary if (columns := stand_ins(table, name))}
    for columns in filled.values():
        if taken := set(columns).intersection(raw.frame.columns):
            raise DataError(f"bayescens needs the name {listing(taken)}. Rename that column.")
        table = table.replace(columns)
    sample = Sample(
        specification=spec,
        table=table,
        family=family,
        response=response,
        transformed=transformed,
        groups=groups,
        covariates=covariates,
        auxiliary=tuple(dict.fromkeys(spec.auxiliary)),
        filled={name: tuple(columns) for name, columns in filled.items()},
        incomplete_covariates=tuple(name for name in covariates if is_missing(table[name]).any()),
        aggregated=aggregated,
    )
    _check_roles(sample)
    terms = terms.avoiding(f"sd_{name}" for name in groups)
    return (TotalsDesign if aggregated else Design)(
        **vars(sample),
        regression=Regression(family, response, terms, table, sample.complete, inflation),
        typed=(typed.formula, typed.inflation),
    )


def _transform(
    spec: Specification, family: Family, response: Response, table: Table
) -> TransformedOutcome:
    if response.censorable or spec.suspected:
        raise DataError(
            f"A censored or suspected count cannot be transformed, as in {response.column!r}. "
            "Store the count that is meant as a column."
        )
    return TransformedOutcome(response.column, table, family)


def _keep_categories(table: Table, factors: list[Factor]) -> Table:
    """Hold as levels each column that is only taken as such, so that its imputations are."""
    whole = {name for factor in factors for name in factor.expression.categories}
    for factor in factors:
        whole -= set(factor.variables) - set(factor.expression.categories)
    return table.categorised(sorted(whole))


def _levels(table: Table, name: str) -> pd.Index:
    levels = grouping(table, name).categories
    if len(levels) < 2:
        raise DataError(f"Column {name!r} groups the rows, but it has only one value.")
    return levels


def _clean_suspected(spec: Specification, table: Table, outcome: str) -> dict[str, Column]:
    if spec.suspected is None:
        return {}
    suspected = known_counts(table, spec.suspected)
    table.refuse(outcome, table[outcome] > suspected, f"is above the suspected {spec.suspected!r}")
    return {SUSPECTED: suspected}


def _check_roles(sample: Sample) -> None:
    spec, response = sample.specification, sample.response
    outcome_side = {*sample.outcome_columns, response.flag, response.upper, spec.suspected}
    if "" in spec.columns and "" in sample.table.frame.columns:
        raise DataError("A column needs a name before an argument can take it. Rename it.")
    if taken := _RESERVED.intersection(sample.variables, sample.table.frame.columns):
        raise DataError(f"bayescens keeps the name {listing(taken)} for itself. Rename it.")
    if reused := outcome_side & {*sample.covariates, *sample.groups}:
        raise DataError(f"{listing(reused)} describes the outcome; it cannot be a covariate.")
    if sizes := {*sample.outcome_columns} & {*response.variables[1:]}:
        raise DataError(f"{listing(sizes)} makes the outcome; it cannot also set its size.")
    for name in sample.auxiliary:
        if name in outcome_side or name in sample.covariates:
            raise DataError(f"The auxiliary column {name!r} is in the analysis model already.")
    if response.flag and (sample.lost_flags | sample.missing_outcomes).all():
        raise DataError(
            f"Column {response.flag!r} has no known flag, so censored and exact counts "
            "cannot be told apart."
        )
    if sample.groups and (
        spec.weights or sample.sampling.is_survey or spec.cluster not in (None, *sample.groups)
    ):
        raise DataError(
            "Random intercepts are for the Bayesian methods, and weights=, cluster=, strata= "
            "and fpc= for the others, so no method takes this model."
        )
    if spec.suspected:
        if response.censorable:
            raise DataError("A model with suspected= cannot also have censored counts.")
        for name in sample.incomplete_covariates:
            sample.require_observed(name, "a model with suspected=")
