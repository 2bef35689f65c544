"""The terms of the default working models."""

from dataclasses import replace

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.design.sample import FLAGS, OUTCOMES, TAIL_ODDS
from bayescens.core.design.validation import SHOWN_CENSORED
from bayescens.core.formula.expression import quote
from bayescens.core.formula.parsing import parse, written_terms
from bayescens.core.plan.heaps import find_heaps
from bayescens.core.plan.identification import Support, identified_formula
from bayescens.core.support.arrays import Floats, Mask, skewness
from bayescens.core.support.remarks import remark
from bayescens.core.tables.table import is_categorical

# Rows, or events, for each column of a model before it is given terms that it could do without.
_ROWS_A_COLUMN = 10
_MOST_WEIGHT_LEVELS, _MOST_STRATA = 10, 100
_SKEWED, _HEAVY_KURTOSIS, _FAR = 1.0, 6.0, 2.0


def support_of(design: Design, title: str, fitted: Mask, used: Mask | None = None) -> Support:
    """Describe a model that is fitted to some rows, and applied to all unless ``used`` says."""
    used = np.ones(len(design), dtype=bool) if used is None else used
    return Support(title, fitted, used, room=int(fitted.sum()) // _ROWS_A_COLUMN)


def observed_main_effects(design: Design, auxiliary: bool = True) -> list[str]:
    """Write the covariates that have no gaps, and the auxiliaries, as terms."""
    complete = [name for name in design.covariates if name not in design.incomplete_covariates]
    terms = design.main_effects(complete, exposure=not design.aggregated)
    return terms + _auxiliary_terms(design) * auxiliary


def _auxiliary_terms(design: Design) -> list[str]:
    return [term for name in design.auxiliary for term in auxiliary_terms(design, name)]


def auxiliary_terms(design: Design, name: str) -> list[str]:
    """Write an auxiliary as terms that every row has."""
    return [term for column in design.stand_ins(name) for term in _with_logarithm(design, column)]


def _with_logarithm(design: Design, name: str) -> list[str]:
    """Write a column as terms; a skewed one, such as an income, also gets its logarithm."""
    column = design.table[name]
    if (
        is_categorical(column)
        or column.min() < 0
        or not _varies(column)
        or skewness(column) <= _SKEWED
    ):
        return [quote(name)]
    return [quote(name), f"{'log' if column.min() > 0 else 'log1p'}({quote(name)})"]


def _varies(column: Floats) -> bool:
    """Whether it has more than two values, so that a transform can change its shape."""
    return bool(((column > column.min()) & (column < column.max())).any())


def tamed(design: Design, name: str) -> str | None:
    """Write a transform that draws in a column's long tail, if it has one."""
    column = design.table[name]
    if is_categorical(column) or not _varies(column := column[~np.isnan(column)]):
        return None
    skew, squares = skewness(column), np.square((column - column.mean()) / column.std())
    if abs(skew) <= _SKEWED and np.mean(squares * squares) <= _HEAVY_KURTOSIS:
        return None
    if skew > _SKEWED and column.min() == 0 and not (column % 1).any():
        return f"log1p({quote(name)})"
    if skew > _SKEWED and column.min() > 0 and abs(skewness(np.log(column))) < 0.6 * skew:
        return f"log({quote(name)})"
    centre = float(np.quantile(column, 0.5, method="lower"))
    scale = np.median(np.abs(column - centre)[column != centre])
    if np.abs(column - centre).max() <= _FAR * scale:  # as in a rare yes with a few values between
        return None
    shifted = f"({quote(name)} {'-+'[centre < 0]} {abs(centre):.12g})" if centre else quote(name)
    return f"asinh({shifted} / {scale:.3g})"


def sampling_terms(design: Design, support: Support) -> list[str]:
    """Write a survey's strata and weights as terms, the weights last.

    Who is sampled often has to do with the outcome, and with who then fails to answer.
    """
    spec, terms = design.specification, []
    if spec.strata and spec.strata not in design.covariates:
        count = len(np.unique(design.table.labels(spec.strata).codes))
        known = support.fitted if support.standing is None else support.standing
        if 1 < count <= min(known.sum() / _ROWS_A_COLUMN, _MOST_STRATA):
            terms.append(f"C({quote(spec.strata)})")
        elif count > 1:
            remark(
                f"The {count:,} strata are too many to be terms of {support.title}. To use coarser "
                "ones, name their column in auxiliary=."
            )
    if not spec.weights or design.frequencies or np.ptp(design.weights) == 0:
        return terms
    sizes = np.bincount(np.unique(design.weights, return_inverse=True)[1], support.fitted)
    if 2 < len(sizes) <= min(_MOST_WEIGHT_LEVELS, support.room) and sizes.min() >= _ROWS_A_COLUMN:
        return [*terms, f"C({quote(spec.weights)})"]
    return [*terms, tamed(design, spec.weights) or quote(spec.weights)]


def trials_terms(design: Design) -> list[str]:
    """Write the number of trials as a term, if it is a column."""
    return [quote(trials)] if isinstance(trials := design.response.trials, str) else []


def outcome_terms(design: Design) -> list[str]:
    """Write terms through which another variable may depend on the recorded outcome."""
    response, name = design.response, quote(design.response.column)
    terms = trials_terms(design)
    terms.append(f"log({name})" if design.family.support == "positive" else name)
    if "inflation" in design.family.others:
        terms.append(f"I({name} == 0)")
    if (suspected := design.specification.suspected) and not design.aggregated:
        terms.append(quote(suspected))
    if response.flag and FLAGS not in design.gaps:
        terms.append(quote(response.flag))
    elif design.shown_censored.any():
        terms.append(quote(SHOWN_CENSORED))
    return terms


def always_observed_terms(design: Design) -> list[str]:
    """Write everything on which being observed may depend, each column as it stands."""
    others = outcome_terms(design)
    if (suspected := design.specification.suspected) and not design.aggregated:
        others = [quote(suspected), f"I({quote(suspected)} == 0)"]
    elif OUTCOMES in design.gaps:
        others = trials_terms(design)
    return observed_main_effects(design) + others


def selection_formula(design: Design, rows: Mask, seen: Mask) -> str:
    """Write the default model of being ``seen``, among ``rows``, on everything that always is.

    A long-tailed column enters through a transform, since a straight line through most of its
    values would give the rare large ones enormous weights. It enters as it stands too if there
    are events enough, so that the straight line remains a special case.
    """
    events = min(int((rows & seen).sum()), int((rows & ~seen).sum()))
    support = Support("the selection model", rows, rows, rows & seen, events // _ROWS_A_COLUMN)
    spec, terms, spare = design.specification, [], []
    filled = (column for name in design.auxiliary for column in design.stand_ins(name))
    named = (design.response.column, *design.covariates, *spec.columns, *filled)
    columns = {quote(name): name for name in named}
    for term in always_observed_terms(design) + sampling_terms(design, support):
        drawn_in = tamed(design, columns[term]) if term in columns else None
        terms.append(drawn_in or term)
        spare += [term] * bool(drawn_in)
    # Where there is room for only some, the order of the formula must not decide.
    spare.sort(key=lambda term: (columns[term] != design.response.column, term))
    return identified_formula(design, support, terms, spare)


def analysis_terms(design: Design) -> list[str]:
    """Write the terms of the analysis model's formulas."""
    return [term for own in design.regression.terms for term in written_terms(parse(own.formula))]


def outcome_formula(
    design: Design, rows: Mask, used: Mask | None = None, auxiliary: bool = True
) -> str:
    """Write the default model of a missing outcome: the analysis model's terms, and auxiliaries.

    Its predictor must be at least as rich as the analysis model's, or the imputations would pull
    the coefficients that it lacks towards zero. In a survey each effect may vary with the weight.
    """
    support, own = support_of(design, "the imputation model", rows, used), analysis_terms(design)
    extra, sampling = [], sampling_terms(design, support)
    if auxiliary and design.auxiliary:
        # An auxiliary count grows with the exposure too, so the offset alone would not do.
        extra = [*design.main_effects([]), *trials_terms(design), *_auxiliary_terms(design)]
    elif auxiliary:
        extra = design.main_effects([], exposure=False)
    varying = [
        f"{by}:{term}"
        for by in sampling[-1:]
        for term in sorted(own)
        if design.sampling.is_weighted
    ]
    return identified_formula(design, support, [*own, *extra, *sampling], varying, vital=own)


def flag_formula(design: Design, rows: Mask, used: Mask | None = None) -> str:
    """Write the default model of being censored, given the record.

    It is smooth in the count, but for an indicator of each value at which the share of censored
    records jumps. It holds log(S/f) if the design has it from a pilot fit.
    """
    used = ~design.shown_censored & ~design.missing_outcomes if used is None else used
    support, response = support_of(design, "the model of the flags", rows, used), design.response
    name = quote(response.column)
    heaps = find_heaps(design.table[response.column][rows], response.censored(design.table)[rows])
    terms = [
        *observed_main_effects(design),
        *sampling_terms(design, support),
        name,
        f"log1p({name})",
    ]
    terms += [f"I({name} == {value:.15g})" for value in heaps]
    has_pilot = TAIL_ODDS not in design.table.frame.columns and np.ptp(design.table[TAIL_ODDS]) > 0
    support = replace(
        support, room=2 * support.room
    )  # its bias matters before there is room to spare
    return identified_formula(design, support, terms, [quote(TAIL_ODDS)] * bool(has_pilot))
