"""Checks that two routes gave the same answer, without which a ratio of times means nothing."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

# A sound result passes this many standard errors about once in 150,000 comparisons.
_CHANCE = 4.5
# The hand-made priors are nearly, but not exactly, the defaults of bayescens.
_PRIOR_SLACK = 0.05


class DisagreementError(Exception):
    """Two answers that should agree do not."""


def check_close(what: str, ours: ArrayLike, theirs: ArrayLike, allowed: ArrayLike) -> None:
    """Refuse differences beyond ``allowed``, and any NaN."""
    ours, theirs = np.asarray(ours, float), np.asarray(theirs, float)
    if ours.shape != theirs.shape or not (np.abs(ours - theirs) <= np.asarray(allowed)).all():
        raise DisagreementError(
            f"{what} disagree: {ours.round(5).tolist()} against {theirs.round(5).tolist()}"
        )


def check_same_fit(
    peer: str, fit: Any, estimates: ArrayLike, errors: ArrayLike, tolerance: float
) -> None:
    """Hold estimates and standard errors to a peer's, within ``tolerance`` standard errors."""
    check_close(f"Our estimates and {peer}'s", fit.params, estimates, tolerance * fit.bse)
    check_close(f"Our standard errors and {peer}'s", fit.bse, errors, tolerance * fit.bse)


def check_truth(what: str, fit: Any, truth: Mapping[str, float]) -> None:
    """Hold a fit that has no peer to the parameters that its data were simulated from."""
    names = list(truth)
    allowed = _CHANCE * fit.bse[names]
    check_close(f"{what} and the truth", fit.params[names], list(truth.values()), allowed)


def summarise(draws: np.ndarray) -> dict[str, list[float]]:
    """Return the mean, SD and bulk ESS of draws (chains, draws, coefficients)."""
    import arviz
    import xarray

    dataset = xarray.Dataset({"x": (("chain", "draw", "term"), draws)})
    return {
        "mean": draws.mean(axis=(0, 1)).tolist(),
        "sd": draws.std(axis=(0, 1)).tolist(),
        "ess": arviz.ess(dataset, method="bulk")["x"].to_numpy().tolist(),
    }


def check_same_posterior(peer: str, ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> None:
    """Hold two results of `summarise` to each other, within their Monte Carlo error."""
    error = np.sqrt(1 / np.array(ours["ess"]) + 1 / np.array(theirs["ess"]))
    allowed = np.array(ours["sd"]) * (_CHANCE * error + _PRIOR_SLACK)
    check_close(f"Our posterior means and {peer}'s", ours["mean"], theirs["mean"], allowed)
    check_close(f"Our posterior SDs and {peer}'s", ours["sd"], theirs["sd"], allowed)
