"""The sandwich, Rubin's rules and the bootstrap, for the rotated coefficients."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bayescens.core.arrays import Floats
from bayescens.core.design import Design
from bayescens.core.errors import DataError, FitError
from bayescens.core.runner import run
from bayescens.frequentist.equations import Solution, WeightedScores
from bayescens.frequentist.multiple_imputation import Pooled

_MOST_FAILED_RESAMPLES = 0.1
_RESAMPLES_A_TASK = 10
_MOST_LEVERAGE = 0.9


def invert(information: Floats) -> Floats:
    """Invert an information matrix; there is no pseudo-inverse to hide a singular one."""
    try:
        return np.linalg.inv(information)
    except np.linalg.LinAlgError:
        raise FitError("The information is singular: the data do not identify the model.") from None


def sandwich(design: Design, information: Floats, functions: Floats) -> Floats:
    """Return the empirical sandwich of subject-wise estimating functions, summed by cluster."""
    sampling = design.sampling
    return sampling.meat(sampling.totals(functions), invert(information))


def independent_units(design: Design) -> float:
    """Return the number of rows or clusters; totals are counts of events without end."""
    if design.aggregated:
        return np.inf
    return design.sampling.count()


def small_sample(design: Design) -> tuple[float, float]:
    """Return the factor on the variance (HC1, or CR1 for clusters) and the degrees of freedom."""
    n, p, units = len(design), len(design.regression.names), independent_units(design)
    if design.aggregated:
        return 1.0, 1e12
    if design.sampling.clusters is None:
        return n / max(n - p, 1), max(n - p, 1)
    return units / (units - 1) * (n - 1) / max(n - p, 1), units - 1


def stacked_sandwich(solution: Solution) -> Floats:
    """Return the sandwich that allows for the estimation of the working models.

    The stacked equations are block triangular, so eliminating the working models' rows gives
    exactly the coefficients' block of the whole sandwich.
    """
    return sandwich(solution.design, solution.information, solution.corrected_functions())


def leverage_adjusted(solution: WeightedScores) -> tuple[Floats, Floats]:
    """Return the stacked sandwich, and its HC3 form.

    A fit is drawn towards its heavy rows, whose scores are then too small by about one minus
    their leverage.
    """
    functions = solution.corrected_functions()
    leverage = np.clip(solution.leverage(invert(solution.information)), 0, _MOST_LEVERAGE)
    design, information = solution.design, solution.information
    return sandwich(design, information, functions), sandwich(
        design, information, functions / (1 - leverage)[:, None]
    )


def rubin(pooled: Pooled, robust: bool) -> tuple[Floats, Floats]:
    """Return the two parts of Rubin's variance: within the imputations, and between them.

    Within an imputation the variance is a sandwich if ``robust``, else the inverse information.
    """
    m = len(pooled.fits)
    if robust:
        pairs = zip(pooled.fits, pooled.scores_by_imputation(), strict=True)
        each = [sandwich(pooled.design, fit.information, scores) for fit, scores in pairs]
    else:
        each = [invert(fit.information) for fit in pooled.fits]
    within = np.mean(each, axis=0)
    between = (1 + 1 / m) * np.atleast_2d(np.cov([fit.point for fit in pooled.fits], rowvar=False))
    return within, between


def barnard_rubin(missing_share: Floats, m: int, complete_df: float) -> Floats:
    """Return the small-sample degrees of freedom of Barnard and Rubin (1999)."""
    observed = (complete_df + 1) / (complete_df + 3) * complete_df * (1 - missing_share)
    return 1 / (missing_share**2 / (m - 1) + 1 / observed)


def bootstrap(
    design: Design,
    solve: Callable[[Design, np.random.Generator], Solution],
    options: Mapping[str, Any],
    workers: Any,
) -> tuple[Floats, list[Floats], int]:
    """Refit everything on resampled rows or clusters.

    Returns
    -------
    The covariance, the directions in which some resample drifted, and the number that failed.
    """
    resamples, seed = options["resamples"], options["seed"]

    def refit(first: int) -> list[Any]:
        results: list[Any] = []
        for number in range(first, min(first + _RESAMPLES_A_TASK, resamples)):
            rng = np.random.default_rng([seed, 1, number])
            try:
                solution = solve(design.resample(rng), rng)
                results.append((solution.point, solution.drifts))
            except (DataError, FitError) as error:
                results.append(str(error))
        return results

    tasks = range(0, resamples, _RESAMPLES_A_TASK)
    done = dict(run(refit, tasks, workers, "Bootstrap", options["progressbar"]))
    results = [result for task in sorted(done) for result in done[task]]
    reason = next((result for result in results if isinstance(result, str)), "")
    fitted = [result for result in results if not isinstance(result, str)]
    points, drifts = [point for point, _ in fitted], [d for _, found in fitted for d in found]
    failed = resamples - len(points)
    if failed > _MOST_FAILED_RESAMPLES * resamples:
        raise FitError(f"{failed} of {resamples} bootstrap resamples failed. The first: {reason}")
    return np.atleast_2d(np.cov(points, rowvar=False)), drifts, failed
