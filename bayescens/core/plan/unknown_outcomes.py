"""Missing outcomes that an auxiliary reads, and that are therefore unknown values of a posterior.

What is unknown is the record: with censoring, a count and its flag together. So an auxiliary's
model says nothing of the analysis model in a row that lacks nothing.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.formula.expression import quote
from bayescens.core.formula.parsing import terms_of
from bayescens.core.numerics.enumeration import MOST_COMBINATIONS, MOST_ROWS
from bayescens.core.plan import censoring
from bayescens.core.plan.auxiliaries import auxiliary_submodels
from bayescens.core.plan.columns import column_regression
from bayescens.core.plan.default_formulas import support_of
from bayescens.core.plan.fit_checks import Candidate, Examiner
from bayescens.core.plan.identification import identified_formula
from bayescens.core.plan.outcome_model import regression_of
from bayescens.core.plan.submodel import (
    AUXILIARY,
    CENSORING,
    COVARIATE,
    OUTCOME,
    SELECTION,
    Submodel,
)
from bayescens.core.plan.unknowns import Values, possible_values
from bayescens.core.support.errors import DataError, listing
from bayescens.core.support.remarks import remark
from bayescens.core.tables.table import is_categorical, is_missing

_MOST_VALUES = 200


def outcome_values(design: Design) -> Values | None:
    """Return what to sum a missing outcome over; None if it is continuous."""
    response, table, lacking = design.response, design.table, design.missing_outcomes
    if not design.family.discrete:
        return None
    most = response.values(table)[~lacking].max()
    if design.specification.suspected:
        top = design.suspected[lacking].max()
    elif design.family.support != "count":
        top = response.trial_counts(table)[lacking].max()
    elif response.flag and response.side == "left":
        top = most  # where the hazard begins
    else:
        offset = response.offset(table)
        top = np.ceil(1.5 * most * np.exp(min(offset.max() - offset[~lacking].max(), 10))) + 3
    # Runs of counts would straddle a censoring value or a row's own limit, or be too coarse for it.
    has_own_scale = isinstance(response.trials, str) or np.ptp(response.offset(table)) > 0
    if not (has_own_scale or response.flag or design.specification.suspected):
        found = possible_values(design.regression, table)
        assert found is not None
        kept = int(np.searchsorted(found.levels, top)) + 1
        return Values(found.levels[:kept], found.widths[:kept])
    if top >= _MOST_VALUES:
        raise DataError(f"{response.column!r} has too many likely values to sum over.")
    return Values(tuple(np.arange(top + 1).tolist()), np.ones(int(top) + 1))


def with_outcomes_read(design: Design, submodels: list[Submodel]) -> list[Submodel]:
    """Return a joint model's submodels, with the auxiliaries used for its missing outcomes."""
    if not design.missing_outcomes.any() or design.aggregated:
        return submodels
    covariates = [x for x in submodels if x.role == COVARIATE]
    auxiliaries = [x for x in submodels if x.role == AUXILIARY]
    hazard = next((x.formula for x in submodels if x.role == CENSORING), None)
    names = {*design.auxiliary, *(x.variable for x in auxiliaries)}
    if not (names := names - {*censoring.outside_columns(design, hazard)}):
        return submodels
    if obstacle := _obstacle(design, submodels):
        _warn_unused(sorted(names), obstacle, "use 'mi'")
        return submodels
    if shared := [name for name in sorted(names) if _belongs_to_groups(design, name)]:
        _warn_unused(shared, "it has one value in each group", "make it a covariate")
    examiner = Examiner(replace(design, auxiliary=tuple(sorted(names - {*shared}))))
    if shared or not auxiliaries:
        auxiliaries = auxiliary_submodels(examiner, covariates)
    outcome = design.response.column
    if not any(outcome in regression_of(design, x).variables for x in auxiliaries):
        return submodels
    auxiliaries = [_with_interactions(examiner, x) for x in auxiliaries]
    first = [x for x in submodels if x.role in (COVARIATE, OUTCOME)]
    last = [x for x in submodels if x.role not in (COVARIATE, OUTCOME, AUXILIARY)]
    if design.response.flag and hazard is None:
        last.insert(0, censoring.censoring_hazard(design, None))
    return [*(replace(x, completed=x.role == OUTCOME) for x in first), *auxiliaries, *last]


def _with_interactions(examiner: Examiner, submodel: Submodel) -> Submodel:
    """Let the outcome's effect on an auxiliary vary with the covariates, where the data show it.

    A misfit here would be mended through the missing outcomes. A flag always changes the other
    effects, since they speak for how far a censored count lies beyond its record.
    """
    design, response = examiner.design, examiner.design.response
    formula, terms = submodel.formula, design.main_effects(design.covariates)
    outcome = quote(response.column)
    own = f"log({outcome})" if design.family.support == "positive" else outcome
    if response.flag and (flag := quote(response.flag)) in terms_of(formula):
        known = ~design.table.missing([submodel.variable, *response.variables])
        support = support_of(design, f"the model of {submodel.variable!r}", known, known)
        spare = [f"{flag}:{term}" for term in (own, *terms)]
        formula = identified_formula(design, support, terms_of(formula), spare)
    build = partial(column_regression, name=submodel.variable)
    candidate = Candidate(submodel.family, formula, submodel._dispersion)
    offers = {f"{own}:{term}": () for term in terms}
    formula = examiner.grown(build, candidate, "formula", 0, offers).formula
    predictors = submodel.predictors | {"mean": formula}
    return replace(submodel, model=replace(submodel.model, formula=formula), predictors=predictors)


def _warn_unused(names: list[str], reason: str, remedy: str) -> None:
    remark(
        f"This joint model does not use the auxiliary {listing(names)} for the missing outcomes, "
        f"since {reason}. If their loss depends on it, {remedy}.",
        serious=True,
    )


def _belongs_to_groups(design: Design, name: str) -> bool:
    """Whether a column is constant within the levels of some grouping."""
    column = design.table[name]
    seen, values = ~is_missing(column), column.codes if is_categorical(column) else column
    for grouping in design.groups:
        codes = design.table.labels(grouping).codes[seen]
        pairs = np.unique(np.column_stack([codes, values[seen]]), axis=0)
        if len(pairs) == len(np.unique(codes)) < len(codes):
            return True
    return False


def _obstacle(design: Design, submodels: list[Submodel]) -> str | None:
    if design.response.upper:
        return "it has no model of which counts are given as ranges"
    if design.specification.suspected and any(x.role == SELECTION for x in submodels):
        return "their validation has a tilt"
    too_many = "they have too many likely values to sum over"
    try:
        values = outcome_values(design)
    except DataError:
        return too_many
    if values is None:
        return None
    rows = np.where(design.lost_flags, 2.0, 1.0)
    rows[design.missing_outcomes] = len(values.levels) * (2 if design.response.flag else 1)
    for submodel in (x for x in submodels if x.role == COVARIATE):
        if own := possible_values(regression_of(design, submodel), design.table):
            rows[design.table.missing([submodel.variable])] *= len(own.levels)
    return too_many if rows.max() > MOST_COMBINATIONS or (rows - 1).sum() > MOST_ROWS else None
