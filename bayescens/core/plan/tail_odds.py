"""log(S/f) from a pilot fit, as a term of the flags' model or of the censoring hazard.

Under independent censoring, the log odds that a record is censored are exactly the log ratio of
its count's tail to its probability, plus the log odds of the censoring hazard.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.design.sample import TAIL_ODDS
from bayescens.core.families.kernels.base import CENSORED
from bayescens.core.formula.terms import Terms
from bayescens.core.numerics.likelihood import Rows
from bayescens.core.numerics.newton import first_guess, gentle_penalty, maximise_likelihood
from bayescens.core.plan.working import Known, Strata
from bayescens.core.support.arrays import Floats
from bayescens.core.support.errors import FitError

# At these log odds the flag is certain, and a larger value would only be an outlier.
CERTAIN = 30.0
# The penalty keeps a separated pilot finite. It grows with the rows, so that copies change nothing.
_ROWS_A_PENALTY = 500


def _fit(known: Rows, weights: Floats) -> tuple[Floats, Floats]:
    """Return the estimate from complete rows, and its covariance."""
    point, gentle = first_guess(known, weights), gentle_penalty(known.start(weights))
    penalty = replace(gentle, matrix=gentle.matrix * weights.sum() / _ROWS_A_PENALTY)
    try:
        found = maximise_likelihood(known, weights, point, penalty)
    except FitError:  # any function of the record is a valid term
        return point, np.zeros_like(penalty.matrix)
    return found.point, np.linalg.pinv(found.information)


def _tail_odds(rows: Rows, point: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        odds = np.nan_to_num(rows.log_tail_over_pmf(point), posinf=0, neginf=0)
    return np.minimum(odds, CERTAIN)


def pilot_point(design: Design) -> Floats:
    """Return the analysis model's rotated coefficients, from the complete rows."""
    complete = design.complete
    return _fit(design.regression.rows(design.table.take(complete)), design.weights[complete])[0]


def with_tail_odds(design: Design) -> Design:
    """Fill the column log(S/f) in the rows that have a count and all covariates."""
    if TAIL_ODDS in design.table.frame.columns:
        return design
    seen, odds = ~(design.missing_covariates | design.missing_outcomes), np.zeros(len(design))
    odds[seen] = _tail_odds(design.regression.rows(design.table.take(seen)), pilot_point(design))
    return design.with_table(design.table.replace({TAIL_ODDS: odds}))


def reads_tail_odds(design: Design, terms: Terms) -> bool:
    """Whether they read log(S/f), and not a column of the user's that has its name."""
    return TAIL_ODDS in terms.variables and TAIL_ODDS not in design.table.frame.columns


class Pilot:
    """The fit to the rows whose flags are known.

    It may be biased, but its ratio gets a free coefficient among other terms, which mend that.

    Attributes
    ----------
    design
        With the column log(S/f) filled.
    """

    def __init__(self, design: Design) -> None:
        rows, complete = design.regression.rows(design.table), design.complete
        self._rows = rows
        self._point, self._covariance = _fit(rows.take(complete), design.weights[complete])
        odds = _tail_odds(rows, self._point)
        self.design = design.with_table(design.table.replace({TAIL_ODDS: odds}))

    @cached_property
    def _slopes(self) -> tuple[Floats, Floats]:
        """The derivatives in the linear predictors: of log(S/f), and of the known rows' terms."""
        rows, ends = self._rows, []
        censored = self.design.response.censored(self.design.table)
        for flag in (1, 0):
            rows.data[:, CENSORED] = flag
            ends.append(np.nan_to_num(rows.evaluate(self._point, order=1).gradient))
        slopes = (ends[0] - ends[1]) * (self.design.table[TAIL_ODDS] < CERTAIN)
        return slopes, (censored == 1) * ends[0] + (censored == 0) * ends[1]

    def correction(self, effect: Floats) -> Floats:
        """Return what the pilot adds to each row's estimating function.

        ``effect`` (rows, p) is the derivative of the whole equation in each row's log(S/f).
        """
        rows, (slopes, scores) = self._rows, self._slopes
        pulls = [
            m.T @ (slope[:, None] * effect) for m, slope in zip(rows.matrices, slopes, strict=True)
        ]
        moved, total = self._covariance @ np.vstack(pulls), np.zeros_like(effect)
        for matrix, score, where in zip(rows.matrices, scores, rows.slices, strict=True):
            total += score[:, None] * (matrix @ moved[where])
        return total


def fit_pilot(design: Design, option: Any) -> Pilot | None:
    """Fit the pilot, if the imputation model ``option`` may read log(S/f)."""
    formula = option if isinstance(option, str) else getattr(option, "formula", None)
    is_read = TAIL_ODDS in formula if formula else not isinstance(option, Known | Strata)
    return Pilot(design) if is_read and TAIL_ODDS not in design.table.frame.columns else None
