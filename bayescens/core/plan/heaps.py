"""The recorded counts at which an event's share jumps, as censoring does at a top code."""

import numpy as np
from scipy.special import xlogy

from bayescens.core.support.arrays import Floats, sum_by

_MOST_HEAPS = 10
# Chi-squared on one degree of freedom at p = 0.0001, since every value is tested.
_HEAP_EVIDENCE = 15.1


def find_heaps(counts: Floats, event: Floats) -> list[float]:
    """Return the counts at which the event is far more or less common than at those near by."""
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
