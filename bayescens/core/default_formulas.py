"""The terms of the default working models."""

from collections.abc import Sequence

import numpy as np
from scipy.special import xlogy

from bayescens.core.arrays import Floats, Mask, qr_triangle, skewness, sum_by
from bayescens.core.design import FLAGS, OUTCOMES, Design
from bayescens.core.expression import quote
from bayescens.core.formula import parse, written_terms
from bayescens.core.table import is_categorical
from bayescens.core.validation import EVIDENT

_MOST_HEAPS = 10
# Chi-squared on one degree of freedom at p = 0.0001, since every value is tested.
_HEAP_EVIDENCE = 15.1


def identified_formula(
    design: Design, required: Sequence[str], optional: Sequence[str] = (), rows: Mask | None = None
) -> str:
    """Join terms into a formula, leaving out those that add nothing.

    A required term goes only if it is redundant in the whole data, and an optional one also if it
    is redundant in the ``rows`` that the model will be fitted to.
    """
    everywhere = np.ones(len(design), dtype=bool)
    kept: list[str] = []
    for candidates, where in (
        (required, everywhere),
        (optional, everywhere if rows is None else rows),
    ):
        fresh = [term for term in dict.fromkeys(candidates) if term not in kept]
        if fresh and not _full_rank(design, kept + fresh, where):
            for term in fresh:
                kept += [term] * _full_rank(design, [*kept, term], where)
        else:
            kept += fresh
    return "~ " + (" + ".join(kept) or "1")


def _full_rank(design: Design, terms: list[str], rows: Mask) -> bool:
    matrix = design.terms("~ " + " + ".join(terms), "A default model").matrix(design.table)
    usable = rows & ~np.isnan(matrix).any(axis=1)
    if usable.sum() < matrix.shape[1]:
        return False
    triangle = qr_triangle(matrix if usable.all() else matrix.T.compress(usable, axis=1).T)
    return bool((np.abs(np.diag(triangle)) > 1e-9 * np.linalg.norm(triangle, axis=0)).all())


def observed_main_effects(design: Design, auxiliary: bool = True) -> list[str]:
    """Write the covariates that have no gaps, and the auxiliaries, as terms."""
    complete = [name for name in design.covariates if name not in design.incomplete_covariates]
    terms = design.main_effects(complete, exposure=not design.aggregated)
    return terms + _auxiliary_terms(design) * auxiliary


def _auxiliary_terms(design: Design) -> list[str]:
    """Write the auxiliaries as terms; a skewed one, such as an income, also gets its logarithm."""
    terms = []
    for name in design.auxiliary:
        terms.append(quote(name))
        column = design.table[name]
        if (
            not is_categorical(column)
            and column.min() >= 0
            and len(np.unique(column)) > 2
            and skewness(column) > 1
        ):
            terms.append(f"{'log' if column.min() > 0 else 'log1p'}({quote(name)})")
    return terms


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
    if response.flag:
        terms.append(quote(EVIDENT if FLAGS in design.gaps else response.flag))
    return terms


def selection_formula(design: Design, rows: Mask) -> str:
    """Write the default model of being observed, on everything that always is."""
    optional = outcome_terms(design)
    if (suspected := design.specification.suspected) and not design.aggregated:
        optional = [quote(suspected), f"I({quote(suspected)} == 0)"]
    elif OUTCOMES in design.gaps:
        optional = trials_terms(design)
    return identified_formula(design, observed_main_effects(design), optional, rows)


def analysis_terms(design: Design) -> list[str]:
    """Write the terms of the analysis model's formulas."""
    return [term for own in design.regression.terms for term in written_terms(parse(own.formula))]


def outcome_formula(design: Design, rows: Mask) -> str:
    """Write the default model of a missing outcome: the analysis model's terms, and auxiliaries.

    Its predictor must be at least as rich as the analysis model's, or the imputations would pull
    the coefficients that it lacks towards zero.
    """
    # An auxiliary count grows with the exposure too, so the offset alone would not do.
    exposure = design.main_effects([], exposure=bool(design.auxiliary))
    return identified_formula(
        design,
        [],
        [
            *analysis_terms(design),
            *exposure,
            *trials_terms(design) * bool(design.auxiliary),
            *_auxiliary_terms(design),
        ],
        rows,
    )


def flag_formula(design: Design, rows: Mask) -> str:
    """Write the default model of being censored, given the record."""
    optional = count_terms(design, design.response.censored(design.table), rows)
    return identified_formula(design, observed_main_effects(design), optional, rows)


def count_terms(design: Design, event: Floats, rows: Mask) -> list[str]:
    """Write terms for how the log odds of an ``event`` depend on the recorded count.

    They are smooth, but for an indicator of each value at which the event's share jumps, as
    censoring does at a top code.
    """
    name = quote(design.response.column)
    heaps = _heaps(design.table[design.response.column][rows], event[rows])
    return [name, f"log1p({name})", *(f"I({name} == {value:.15g})" for value in heaps)]


def _heaps(counts: Floats, event: Floats) -> list[float]:
    values, place = np.unique(counts, return_inverse=True)
    events, totals = (sum_by(place, x, len(values)) for x in (event, np.ones(len(event))))
    heaps: list[float] = []
    # One at a time, since a heap also makes its neighbours look unusual.
    while len(heaps) < _MOST_HEAPS and len(values) > 2:
        window = np.array([1, 1, 0, 1, 1])
        near_events, near_totals = (np.convolve(x, window)[2:-2] for x in (events, totals))
        evidence = 2 * (
            _log_likelihood(events, totals)
            + _log_likelihood(near_events, near_totals)
            - _log_likelihood(events + near_events, totals + near_totals)
        )
        # In large data a smooth trend is significant too; a heap must also be a real jump.
        jump = np.abs(_log_odds(events, totals) - _log_odds(near_events, near_totals))
        best = int(np.argmax(np.where(jump > 1, evidence, 0)))
        if jump[best] <= 1 or evidence[best] < _HEAP_EVIDENCE:
            break
        heaps.append(float(values[best]))
        values, events, totals = (np.delete(x, best) for x in (values, events, totals))
    return sorted(heaps)


def _log_likelihood(events: Floats, totals: Floats) -> Floats:
    return xlogy(events, events / totals) + xlogy(totals - events, 1 - events / totals)


def _log_odds(events: Floats, totals: Floats) -> Floats:
    return np.log((events + 0.5) / (totals - events + 0.5))
