"""Losing values at random, at a chosen rate."""

import numpy as np
from scipy.special import expit

from bayescens.core.support.arrays import Floats, Mask


def intercept_for(log_odds: Floats, missing: float) -> float:
    """Return what to add to these log odds of being kept, to lose ``missing`` on average."""
    if not 0 <= missing < 1:
        raise ValueError(
            f"missing must be a share from 0 up to but not including 1, not {missing!r}."
        )
    if missing == 0:
        return np.inf
    from scipy.optimize import brentq

    reach = 50 + np.abs(log_odds).max()
    return float(brentq(lambda a: expit(-a - log_odds).mean() - missing, -reach, reach))


def keep_at_rate(log_odds: Floats, missing: float, rng: np.random.Generator) -> Mask:
    """Keep each row with these log odds, plus the intercept that loses ``missing`` on average."""
    return rng.random(len(log_odds)) < expit(log_odds + intercept_for(log_odds, missing))
