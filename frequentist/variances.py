"""The sandwich, Rubin's rules and the bootstrap, for the rotated coefficients."""

from collections.abc import Callable

import numpy as np

from bayescens.core.arrays import Floats
from bayescens.core.design import Design
from bayescens.core.errors import DataError, FitError
from bayescens.core.progress import track
from bayescens.frequentist.equations import Solution
from bayescens.frequentist.multiple_imputation import PooledImputations

_MOST_FAILED_RESAMPLES = 0.1


def invert(information: Floats) -> Floats:
    """Invert an information matrix; there is no pseudo-inverse to hide a singular one."""
    try:
        return np.linalg.inv(information)
    except np.linalg.LinAlgError:
        raise FitError("The information is singular: the data do not identify the model.") from None


def sandwich(information: Floats, functions: Floats) -> Floats:
    """Return the empirical sandwich of subject-wise estimating functions."""
    influence = functions @ invert(information)
    return influence.T @ influence


def stacked_sandwich(solution: Solution) -> Floats:
    """Return the sandwich that allows for the estimation of the working models.

    The stacked equations are block triangular, so eliminating the working models' rows gives
    exactly the coefficients' block of the whole sandwich.
    """
    return sandwich(solution.information, solution.functions() + solution.corrections())


def rubin(pooled: PooledImputations) -> tuple[Floats, Floats]:
    """Return Rubin's total variance, and the part of it that is due to the missing values."""
    m = len(pooled.fits)
    within = np.mean([invert(fit.information) for fit in pooled.fits], axis=0)
    between = (1 + 1 / m) * np.atleast_2d(np.cov([fit.point for fit in pooled.fits], rowvar=False))
    return within + between, between


def barnard_rubin(missing_share: Floats, m: int, complete_df: float) -> Floats:
    """Return the small-sample degrees of freedom of Barnard and Rubin (1999)."""
    observed = (complete_df + 1) / (complete_df + 3) * complete_df * (1 - missing_share)
    return 1 / (missing_share**2 / (m - 1) + 1 / observed)


def bootstrap(
    design: Design,
    solve: Callable[[Design, np.random.Generator], Solution],
    resamples: int,
    rng: np.random.Generator,
    progressbar: bool,
) -> tuple[Floats, list[Floats], int]:
    """Refit everything on resampled rows.

    Returns
    -------
    The covariance, the directions in which some resample drifted, and the number that failed.
    """
    points, drifts, reason = [], [], ""
    for stream in track(rng.spawn(resamples), resamples, "Bootstrap", progressbar):
        try:
            solution = solve(
                design.resample(stream.integers(len(design), size=len(design))), stream
            )
        except (DataError, FitError) as error:
            reason = str(error)
        else:
            points.append(solution.point)
            drifts += solution.drifts
    failed = resamples - len(points)
    if failed > _MOST_FAILED_RESAMPLES * resamples:
        raise FitError(f"{failed} of {resamples} bootstrap resamples failed. The last: {reason}")
    return np.atleast_2d(np.cov(points, rowvar=False)), drifts, failed
