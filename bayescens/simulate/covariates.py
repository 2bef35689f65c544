"""Zero-inflated binomial counts with missing covariates (Diallo, Diop and Dupuy, 2019)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import expit

from bayescens.core.support.checks import one_of, whole_number
from bayescens.simulate.selection import keep_at_rate

_MEAN = {"Intercept": -0.3, "x2": 1.2, "x3": 0.5, "x4": -0.75, "x5": -1.0, "x6": 0.8}
_INFLATION = {1: (-0.55, -0.7, -1.0, 0.45), 2: (0.25, -0.4, 0.8, 0.45)}


def zib(
    n: int = 500,
    *,
    case: int = 1,
    missing: float = 0.4,
    incomplete: Sequence[str] | str = "x4",
    interaction: float = 0.0,
    seed: int | None = None,
) -> pd.DataFrame:
    """Simulate zero-inflated binomial counts, as in section 4.1 of Diallo, Diop and Dupuy.

    The paper does not say which covariate is missing. Here a row is complete with log odds
    ``0.25 z - 0.3 x2 + 0.3 w4`` plus an intercept.

    Parameters
    ----------
    n : int
        The number of rows.
    case : {1, 2}
        About 25% or 50% of structural zeros.
    missing : float
        The expected share of incomplete rows.
    incomplete : str or sequence of str
        What those rows lack: any of ``"x3"``, ``"x4"``, ``"x5"`` and ``"x6"`` (binary).
    interaction : float
        The coefficient of ``x2:x4``, which the paper does not have.
    seed : int, optional

    Returns
    -------
    pandas.DataFrame
        With ``z``, the trials ``m``, ``x2`` to ``x6``, ``w4``, and a ``_full`` copy of each
        incomplete column.
    """
    if case not in _INFLATION:
        raise ValueError(f"case must be 1 or 2, not {case!r}.")
    rng, n = np.random.default_rng(seed), whole_number("n", n)
    frame = pd.DataFrame(
        {
            "x2": rng.normal(0, 1, n),
            "x3": rng.uniform(2, 5, n),
            "x4": rng.normal(1, 1.5, n),
            "x5": rng.exponential(1, n),
            "x6": rng.binomial(1, 0.3, n),
            "w4": rng.normal(-1, 1, n),
            "m": np.resize([4, 8, 10, 15], n),
        }
    )
    (intercept, *slopes), (zero_intercept, *zero_slopes) = _MEAN.values(), _INFLATION[case]
    log_odds = intercept + frame.iloc[:, :5] @ slopes + interaction * frame["x2"] * frame["x4"]
    at_risk = rng.random(n) >= expit(zero_intercept + frame[["x2", "x6", "w4"]] @ zero_slopes)
    frame["z"] = rng.binomial(frame["m"], expit(log_odds)) * at_risk
    kept = keep_at_rate(frame[["z", "x2", "w4"]].to_numpy() @ [0.25, -0.3, 0.3], missing, rng)
    for name in [incomplete] if isinstance(incomplete, str) else incomplete:
        frame[f"{name}_full"] = frame[one_of("incomplete", name, ("x3", "x4", "x5", "x6"))]
        frame[name] = frame[name].where(kept)
    truth = _MEAN | ({"x2:x4": interaction} if interaction else {})
    inflation = (f"inflate_{name}" for name in ("Intercept", "x2", "x6", "w4"))
    frame.attrs = {
        "truth": truth | dict(zip(inflation, _INFLATION[case], strict=True)),
        "model": {
            "formula": "z ~ " + " + ".join(list(truth)[1:]),
            "family": "zib",
            "trials": "m",
            "inflation": "~ x2 + x6 + w4",
        },
    }
    return frame
