"""log(S/f) from a pilot fit, as a term of the imputation model of lost flags.

Under independent censoring, the log odds that a record is censored are exactly the log ratio of
its count's tail to its probability, plus the log odds of the censoring hazard.
"""

from typing import Any

import numpy as np
from scipy.special import expit

from bayescens.core.default_formulas import flag_formula
from bayescens.core.design import TAIL_ODDS, Design
from bayescens.core.errors import FitError
from bayescens.core.families import binary
from bayescens.core.kernels.base import CENSORED
from bayescens.core.newton import gentle_penalty, maximise_likelihood
from bayescens.core.remarks import gathering
from bayescens.core.response import Response
from bayescens.core.working import Known, Strata
from bayescens.core.working_fit import Problem

_FLAG = "<censored>"
# Beyond this the flag is as good as certain, and a larger value would only be an outlier.
_MOST_LOG_ODDS = 30.0
_ROUNDS = 2
_ENOUGH_ROWS = 20_000


def with_tail_odds(design: Design, option: Any) -> Design:
    """Fill the design's column log(S/f), if the imputation model ``option`` may read it."""
    formula = option if isinstance(option, str) else getattr(option, "formula", None)
    is_read = TAIL_ODDS in formula if formula else not isinstance(option, Known | Strata)
    if not is_read or TAIL_ODDS in design.table.frame.columns:
        return design
    step = -(-len(design) // _ENOUGH_ROWS)
    sample = design.with_table(design.table.take(slice(None, None, step)))
    with np.errstate(all="ignore"), gathering():
        return _filled(design, _pilot(sample if sample.complete.any() else design))


def _filled(design: Design, point: np.ndarray) -> Design:
    odds = design.regression.rows(design.table).log_tail_over_pmf(point)
    column = np.clip(np.nan_to_num(odds), 0, _MOST_LOG_ODDS)
    return design.with_table(design.table.replace({TAIL_ODDS: column}))


def _pilot(design: Design) -> np.ndarray:
    """Fit the rows with a flag, which may be biased; then all rows, by regression calibration."""
    censored, weights = design.response.censored(design.table), design.weights
    both, known = design.regression.rows(design.table).twice(), design.complete & ~design.evident
    both.data[:, CENSORED] = np.arange(len(both)) >= len(design)
    seen, seen_weights = (
        both.take(np.r_[censored == 0, censored == 1]),
        np.r_[weights[censored == 0], weights[censored == 1]],
    )
    point = seen.start(seen_weights)
    penalty = gentle_penalty(point)
    try:
        point = maximise_likelihood(seen, seen_weights, point, penalty).point
        for _ in range(_ROUNDS * bool(known.any())):
            filled = _filled(design, point)
            table = filled.table.replace({_FLAG: censored})
            problem = Problem(filled, binary("logit"), Response(_FLAG), table, known, weights, "")
            rows = problem.regression(flag_formula(filled, known)).rows(table)
            start = np.zeros(rows.slices[-1].stop)
            flags = maximise_likelihood(
                rows.take(known), weights[known], start, gentle_penalty(start)
            )
            chance = np.where(design.complete, censored, expit(rows.eta(flags.point)[0]))
            shares = np.r_[1 - chance, chance] * np.tile(weights, 2)
            point = maximise_likelihood(
                both.take(shares > 0), shares[shares > 0], point, penalty
            ).point
    except FitError:  # any function of the record is a valid term, so the last point will do
        pass
    return point
