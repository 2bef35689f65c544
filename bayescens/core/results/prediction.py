"""Quantities that follow from the analysis model: the mean and the probabilities of counts.

Each is a function of ``predictors``, which gives a table's linear predictors (k, draws, rows).
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayescens.core.design.design import Design
from bayescens.core.families.kernels.base import kernel_data
from bayescens.core.support.arrays import Floats
from bayescens.core.support.errors import DataError
from bayescens.core.tables.table import Table

Predictors = Callable[[Table], Floats]
Quantity = Callable[[Predictors], Floats]

MOST_COUNTS = 10_000


def means(design: Design, table: Table, predictors: Predictors) -> Floats:
    """Return the outcome's mean (draws, rows)."""
    return design.family.mean(predictors(table), design.response.trial_counts(table))


def probabilities(design: Design, table: Table, eta: Floats, counts: Floats) -> Floats:
    """Return P(Y = count) as (draws, rows, counts), from ``eta`` (k, draws, rows)."""
    shape = (*eta.shape[1:], len(counts))
    trials = np.broadcast_to(design.response.trial_counts(table)[:, None], shape).ravel()
    values = np.broadcast_to(counts, shape).ravel()
    possible = values <= (np.inf if design.family.support == "count" else trials)
    flat = np.repeat(eta.reshape(len(eta), -1), len(counts), axis=1)
    known = ~np.isnan(flat).any(axis=0)
    log_mass = design.family.kernel(
        kernel_data(values * possible, trials), np.nan_to_num(flat), order=0
    ).value
    return np.where(known, np.exp(log_mass) * possible, np.nan).reshape(shape)


def likely_counts(design: Design, table: Table, eta: Floats) -> Floats:
    """Return 0, 1, ... until no row at ``eta`` (k, rows) has more than 1e-6 left above."""
    if design.family.support != "count":
        top = design.response.trial_counts(table).max()
    else:
        eta, top = eta[:, ~np.isnan(eta).any(axis=0)], 4.0
        while top <= MOST_COUNTS:
            tails = design.family.kernel(
                kernel_data(np.full(eta.shape[1], top + 1), 1, 1), eta, order=0
            ).value
            if not (tails > np.log(1e-6)).any():
                break
            top = np.ceil(1.25 * top)
    if top > MOST_COUNTS:
        raise DataError(
            f"The distribution reaches past {MOST_COUNTS:,}. Name the values in counts=."
        )
    return np.arange(top + 1)


def interval_frame(values: Floats, index: Any) -> pd.DataFrame:
    """Label rows of estimates, standard errors and limits."""
    return pd.DataFrame(values.T, index=index, columns=["estimate", "se", "lower", "upper"])
