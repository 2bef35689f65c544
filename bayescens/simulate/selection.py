"""Losing values at random, at a chosen rate."""

import numpy as np
from scipy.special import expit

from bayescens.core.arrays import Floats, Mask


def keep_at_rate(log_odds: Floats, missing: float, rng: np.random.Generator) -> Mask:
    """Keep each row with these log odds, plus the intercept that loses ``missing`` on average."""
    if not 0 <= missing < 1:
        raise ValueError(
            f"missing must be a share from 0 up to but not including 1, not {missing!r}."
        )
    uniform = rng.random(len(log_odds))
    if missing == 0:
        return np.ones(len(log_odds), dtype=bool)
    from scipy.optimize import brentq

    reach = 50 + np.abs(log_odds).max()
    intercept = brentq(lambda a: expit(-a - log_odds).mean() - missing, -reach, reach)
    return uniform < expit(intercept + log_odds)
