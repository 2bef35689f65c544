"""Checks of fit that allow for censoring, on a completed data set."""

import numpy as np
import pandas as pd
from scipy.special import expit, logsumexp, ndtri_exp

from bayescens.core.design.design import Design
from bayescens.core.families.kernels.base import CENSORED, OTHER_END, OUTCOME, TRIALS, kernel_data
from bayescens.core.families.records import Family
from bayescens.core.results.prediction import probabilities
from bayescens.core.support.arrays import Floats
from bayescens.core.tables.table import Table

_MOST_TERMS = 10_000


def _ranges(design: Design, table: Table) -> tuple[Floats, Floats, Floats]:
    """Return the lowest and highest value that each outcome can have, and the trials."""
    data = design.response.data(table)
    other = np.where(data[:, CENSORED] == 1, data[:, OTHER_END], data[:, OUTCOME])
    return np.minimum(data[:, OUTCOME], other), np.maximum(data[:, OUTCOME], other), data[:, TRIALS]


def _log_mass(design: Design, eta: Floats, trials: Floats, low: Floats, high: Floats) -> Floats:
    """Return log P(low <= Y <= high), which is minus infinity for an empty range."""
    family, result = design.family, np.full(len(low), -np.inf)
    if family.censorable:
        rows = (low <= high) & np.isfinite(low)
        result[rows] = family.kernel(
            kernel_data(low[rows], 1, 1, high[rows]), eta[:, rows], 0
        ).value
        return result
    if trials.max(initial=0) > _MOST_TERMS:
        high = np.minimum(high, trials)
        for i in np.flatnonzero(low <= high):
            result[i] = _interpolated_mass(family, eta[:, i], trials[i], low[i], high[i])
        return result
    for count in np.arange(trials.max(initial=0) + 1):
        rows = (low <= count) & (count <= np.minimum(high, trials))
        term = family.kernel(kernel_data(np.full(rows.sum(), count), trials[rows]), eta[:, rows], 0)
        result[rows] = np.logaddexp(result[rows], term.value)
    return result


def _interpolated_mass(
    family: Family, eta: Floats, trials: float, low: float, high: float
) -> float:
    """Sum to about four digits, over counts that thin out away from the ends and the mean."""
    steps = np.floor(np.geomspace(1, trials, 2000))
    anchors = np.array([[low], [np.round(trials * expit(eta[0]))], [high]])
    counts = np.unique(np.clip(anchors + np.r_[-steps, 0, steps], low, high))
    gaps = np.diff(counts, prepend=low - 1, append=high + 1)
    terms = family.kernel(kernel_data(counts, trials), np.tile(eta[:, None], len(counts)), 0)
    return float(logsumexp(terms.value, b=(gaps[1:] + gaps[:-1]) / 2))


def quantile_residuals(
    design: Design, table: Table, eta: Floats, rng: np.random.Generator
) -> Floats:
    """Place each outcome at random within its stretch of the distribution, on the normal scale."""
    low, high, trials = _ranges(design, table)
    if (quantile := design.family.quantile) is not None:
        lower, upper = np.full(len(low), -38.0), np.full(len(low), 38.0)
        for _ in range(50):
            middle = (lower + upper) / 2
            above = quantile(middle, eta) > low
            lower, upper = np.where(above, lower, middle), np.where(above, middle, upper)
        return lower
    inside, uniform = _log_mass(design, eta, trials, low, high), rng.random(len(low))
    below = np.logaddexp(_log_mass(design, eta, trials, 0 * low, low - 1), inside + np.log(uniform))
    beyond = _log_mass(design, eta, trials, high + 1, np.full(len(low), np.inf))
    beyond = np.logaddexp(beyond, inside + np.log1p(-uniform))
    # Whichever tail is smaller keeps its digits.
    return np.where(below < beyond, 1, -1) * ndtri_exp(np.minimum(below, beyond))


def count_frequencies(design: Design, table: Table, eta: Floats, counts: Floats) -> pd.DataFrame:
    """Return the exact, censored and expected frequency of each count.

    A censored row is shared out over its range as the model says that it should be.
    """
    low, high, trials = _ranges(design, table)
    weights, censored = design.weights, low < high
    log_range = np.zeros(len(low))
    log_range[censored] = _log_mass(
        design, eta[:, censored], *(x[censored] for x in (trials, low, high))
    )
    rows = []
    for count in counts:
        mass = probabilities(design, table, eta[:, None], count[None])[0, :, 0]
        within = censored & (low <= count) & (count <= high)
        shared = mass[within] / np.maximum(np.exp(log_range[within]), 1e-300)
        rows.append(
            (weights @ (~censored & (low == count)), weights[within] @ shared, weights @ mass)
        )
    return pd.DataFrame(
        rows, pd.Index(counts.astype(int), name="count"), ["exact", "censored", "expected"]
    )
