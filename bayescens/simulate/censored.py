"""Censored counts with lost flags, on the covariates of Bousselmi, Dupuy and Karoui (2021)."""

import numpy as np
import pandas as pd
from scipy.special import expit

from bayescens.core.families.kernels.base import kernel_data
from bayescens.core.families.records import get_family
from bayescens.core.support.arrays import Floats
from bayescens.core.support.checks import whole_number
from bayescens.simulate.selection import keep_at_rate

_TRUTH = {"Intercept": 0.2, "x2": -0.1, "x3": 0.4, "x4": 0.3, "x5": 0.5}


def censored_uniform(
    n: int = 500, *, upper: int = 24, missing: float = 0.4, seed: int | None = None
) -> pd.DataFrame:
    """Simulate Poisson counts censored at a value that is uniform on 1 to ``upper``.

    A logistic imputation model that is linear in the count and covariates is somewhat wrong here.

    Parameters
    ----------
    n : int
        The number of rows.
    upper : int
        24 censors about 40% of the counts, and 48 about 20%.
    missing : float
        The expected share of lost flags. A flag is kept with log odds linear in the covariates
        and the recorded count.
    seed : int, optional

    Returns
    -------
    pandas.DataFrame
        With ``x2`` to ``x5``, ``y``, ``censored`` and ``censored_full``.
    """
    rng = np.random.default_rng(seed)
    frame, log_mean = _covariates(n, rng)
    count = rng.poisson(np.exp(log_mean))
    limit = rng.integers(1, whole_number("upper", upper) + 1, n)
    return _record(frame, count, limit, missing, rng)


def censored_logistic(
    n: int = 500, *, intercept: float = 4.4, missing: float = 0.4, seed: int | None = None
) -> pd.DataFrame:
    """Simulate Poisson counts for which a logistic imputation model is exactly right.

    The log odds that a record is exact are ``intercept + 0.15 x2 - 0.6 x3 - 0.7 x4 - 1.4 x5 +
    0.14 y``, and the censoring value is independent of the count given the covariates.

    Parameters
    ----------
    n : int
        The number of rows.
    intercept : float
        4.4 censors about 42% of the counts, and 5.4 about 20%.
    missing : float
        The expected share of lost flags, as in `censored_uniform`.
    seed : int, optional

    Returns
    -------
    pandas.DataFrame
        With ``x2`` to ``x5``, ``y``, ``censored`` and ``censored_full``.
    """
    rng = np.random.default_rng(seed)
    frame, log_mean = _covariates(n, rng)
    count = rng.poisson(np.exp(log_mean))
    exact_log_odds = intercept + frame.to_numpy() @ [0.15, -0.6, -0.7, -1.4]
    limit, at_risk = count + 1, np.arange(n)
    for k in range(count.max() + 1):
        at_risk = at_risk[count[at_risk] >= k]
        # These odds of the hazard make P(exact | y, x) come out as stated.
        log_odds = _log_pmf_over_tail(k, log_mean[at_risk]) - exact_log_odds[at_risk] - 0.14 * k
        stopped = rng.random(len(at_risk)) < expit(log_odds)
        limit[at_risk[stopped]] = k
        at_risk = at_risk[~stopped]
    return _record(frame, count, limit, missing, rng)


def _log_pmf_over_tail(k: int, log_mean: Floats) -> Floats:
    kernel, counts = get_family("poisson").kernel, np.full(len(log_mean), k)
    exact, tail = (kernel(kernel_data(counts, 1, flag), log_mean[None], 0).value for flag in (0, 1))
    return exact - tail


def _covariates(n: int, rng: np.random.Generator) -> tuple[pd.DataFrame, Floats]:
    n = whole_number("n", n)
    frame = pd.DataFrame(
        {
            "x2": rng.normal(0, 1, n),
            "x3": rng.binomial(1, 0.3, n),
            "x4": rng.normal(0, 1.5, n),
            "x5": rng.uniform(2, 5, n),
        }
    )
    intercept, *slopes = _TRUTH.values()
    return frame, intercept + frame.to_numpy() @ slopes


def _record(
    frame: pd.DataFrame,
    count: np.ndarray,
    limit: np.ndarray,
    missing: float,
    rng: np.random.Generator,
) -> pd.DataFrame:
    y, censored = np.minimum(count, limit), (count >= limit).astype(int)
    kept = keep_at_rate(frame.to_numpy() @ [0.2, -0.3, -0.4, -0.4] + 0.14 * y, missing, rng)
    frame = frame.assign(y=y, censored=np.where(kept, censored, np.nan), censored_full=censored)
    frame.attrs = {
        "truth": dict(_TRUTH),
        "model": {"formula": "y ~ x2 + x3 + x4 + x5", "family": "poisson", "censored": "censored"},
    }
    return frame
