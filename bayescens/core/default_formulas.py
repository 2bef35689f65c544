"""The terms of the default working models."""

from collections.abc import Sequence

import numpy as np
from scipy.special import xlogy

from bayescens.core.arrays import Floats, Mask
from bayescens.core.design import Design
from bayescens.core.expression import quote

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
    matrix = matrix[rows & ~np.isnan(matrix).any(axis=1)]
    if len(matrix) < matrix.shape[1]:
        return False
    norms = np.linalg.norm(matrix, axis=0)
    triangle = np.linalg.qr(matrix / np.where(norms > 0, norms, 1), mode="r")
    return bool(np.abs(np.diag(triangle)).min() > 1e-9)


def observed_main_effects(design: Design, auxiliary: bool = True) -> list[str]:
    """Write the covariates that have no gaps, and the auxiliaries, as terms."""
    complete = [name for name in design.covariates if name not in design.incomplete_covariates]
    return design.main_effects([*complete, *(design.auxiliary if auxiliary else ())])


def count_terms(design: Design, event: Floats, rows: Mask) -> list[str]:
    """Write terms for how the log odds of an ``event`` depend on the recorded count.

    They are smooth, but for an indicator of each value at which the event's share jumps, as
    censoring does at a top code.
    """
    name = quote(design.response.column)
    heaps = _heaps(design.table[design.response.column][rows], event[rows])
    return [name, f"log1p({name})", *(f"I({name} == {value:.0f})" for value in heaps)]


def _heaps(counts: Floats, event: Floats) -> list[float]:
    values, place = np.unique(counts, return_inverse=True)
    events, totals = np.bincount(place, event), np.bincount(place).astype(float)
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
