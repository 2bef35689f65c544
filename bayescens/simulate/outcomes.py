"""Missing outcomes: the designs of Qi and Sun (2014), and of Hu and others (2007)."""

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from bayescens.core.support.checks import whole_number
from bayescens.simulate.selection import intercept_for


def validation_sample(n: int = 500, *, scheme: int = 4, seed: int | None = None) -> pd.DataFrame:
    """Simulate true and false Poisson events, told apart only in a validation sample.

    Parameters
    ----------
    n : int
        The number of subjects.
    scheme : {1, 2, 3, 4}
        The paper's models of validation: with probability 0.4, or 0.6; or with log odds
        ``a - 0.5``, or ``a - z1 - 0.5``.
    seed : int, optional

    Returns
    -------
    pandas.DataFrame
        With ``z1``, ``z2``, the exposure ``t``, the suspected events ``a``, ``y`` and ``y_full``.
    """
    if scheme not in (1, 2, 3, 4):
        raise ValueError(f"scheme must be 1, 2, 3 or 4, not {scheme!r}.")
    rng, n = np.random.default_rng(seed), whole_number("n", n)
    z1, z2, t = rng.binomial(1, 0.4, n), rng.binomial(1, 0.5, n), 10 - rng.uniform(0, 10, n)
    y = rng.poisson(t * np.exp(-0.5 - 0.8 * z1 - 0.6 * z2))
    a = y + rng.poisson(t * np.exp(-1.3 - 1.1 * z1 - z2))
    chance = (0.4, 0.6, expit(a - 0.5), expit(a - z1 - 0.5))[scheme - 1]
    frame = pd.DataFrame(
        {
            "z1": z1,
            "z2": z2,
            "t": t,
            "a": a,
            "y": np.where(rng.random(n) < chance, y, np.nan),
            "y_full": y,
        }
    )
    frame.attrs = {
        "truth": {"Intercept": -0.5, "z1": -0.8, "z2": -0.6},
        "model": {"formula": "y ~ z1 + z2", "family": "poisson", "exposure": "t", "suspected": "a"},
    }
    return frame


def biased_sample(
    n: int = 100,
    *,
    slope: float = 1.0,
    linear: float = 1.0,
    quadratic: float = 0.0,
    missing: float = 0.5,
    seed: int | None = None,
) -> pd.DataFrame:
    """Simulate a normal outcome whose chance of being seen depends on a log-normal auxiliary.

    Parameters
    ----------
    n : int
        The number of subjects.
    slope : float
        Of the outcome on ``log(x)``; the paper's beta 1.
    linear, quadratic : float
        Of the log odds of being observed on ``log(x)`` and its square; its alpha 1 and alpha 2.
    missing : float
        The share of the population that is not observed.
    seed : int, optional

    Returns
    -------
    pandas.DataFrame
        With ``x``, ``y``, ``y_full``, and the true probability ``p`` of being observed.
    """
    rng, n = np.random.default_rng(seed), whole_number("n", n)
    log_x = rng.normal(1, 1, n)
    y = 1 + slope * log_x + rng.normal(0, 0.5, n)
    population = 1 + ndtri((np.arange(1000) + 0.5) / 1000)
    intercept = intercept_for(linear * population + quadratic * population**2, missing)
    p = expit(intercept + linear * log_x + quadratic * log_x**2)
    frame = pd.DataFrame(
        {"x": np.exp(log_x), "y": np.where(rng.random(n) < p, y, np.nan), "y_full": y, "p": p}
    )
    frame.attrs = {
        "truth": {"Intercept": 1 + slope, "sigma": float(np.hypot(slope, 0.5))},
        "model": {"formula": "y ~ 1", "family": "normal", "auxiliary": ["x"]},
    }
    return frame
