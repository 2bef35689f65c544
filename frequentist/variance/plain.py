"""The plain sandwich, HC3 and the bootstrap, for the rotated coefficients."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.design.sample import SUSPECTED
from bayescens.core.design.totals import VALIDATED, TotalsDesign
from bayescens.core.plan.options import Options
from bayescens.core.support.arrays import Floats
from bayescens.core.support.errors import BayescensWarning, DataError, FitError, VarianceWarning
from bayescens.core.support.runner import run
from bayescens.frequentist.equations import Solution, WeightedScores
from bayescens.frequentist.variance.freedom import Freedom

_MOST_FAILED_RESAMPLES = 0.1
_RESAMPLES_A_TASK = 10
MOST_LEVERAGE = 0.9


@dataclass
class Variance:
    """A covariance of the rotated coefficients, and what came to light in computing it.

    Attributes
    ----------
    freedom
        None for intervals from the normal distribution.
    by_leverage
        The degrees of freedom that the leverages leave to each parameter.
    shifts
        How far each interval's centre lies from its rotated coefficient.
    missing_information
        Each parameter's share, after multiple imputation.
    """

    matrix: Floats
    freedom: Freedom | None = None
    by_leverage: Floats | float = np.inf
    shifts: Floats | None = None
    missing_information: Floats | None = None
    drifts: list[Floats] = field(default_factory=list)
    warnings: list[BayescensWarning] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def doubt(self, message: str) -> None:
        """Add a warning."""
        self.warnings.append(VarianceWarning(message))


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


def small_sample(design: Design) -> tuple[float, float]:
    """Return the factor on the variance (HC1, or CR1 for clusters) and the degrees of freedom."""
    if design.aggregated:  # totals are counts of events without end
        return 1.0, 1e12
    n, p, units = len(design), len(design.regression.names), design.sampling.count()
    if design.sampling.clusters is None:
        return n / max(n - p, 1), max(n - p, 1)
    return units / (units - 1) * (n - 1) / max(n - p, 1), units - 1


def stacked_sandwich(solution: Solution) -> Floats:
    """Return the sandwich that allows for the estimation of the working models.

    The stacked equations are block triangular, so eliminating the working models' rows gives
    exactly the coefficients' block of the whole sandwich.
    """
    return sandwich(solution.design, solution.information, solution.corrected_functions())


def hc3(solution: WeightedScores) -> Floats:
    """Return the HC3 form of the stacked sandwich.

    A fit is drawn towards its heavy rows, whose scores are then too small by about one minus
    their leverage.
    """
    leverage = np.clip(solution.leverage(invert(solution.information)), 0, MOST_LEVERAGE)
    functions = solution.corrected_functions() / (1 - leverage)[:, None]
    return sandwich(solution.design, solution.information, functions)


def _resample(design: Design, rng: np.random.Generator) -> Design:
    """Draw rows or whole clusters; of totals, draw each kind of event as a Poisson count."""
    if not isinstance(design, TotalsDesign):
        return design.with_table(design.sampling.resample(rng))
    counts = rng.poisson(design.streams()).cumsum(axis=0).astype(float)
    names = (design.response.column, VALIDATED, SUSPECTED)
    return design.with_table(design.table.replace(dict(zip(names, counts, strict=True))))


def bootstrap(
    design: Design,
    solve: Callable[[Design, np.random.Generator], Solution],
    options: Options,
) -> tuple[Floats, list[Floats], int]:
    """Refit everything on resampled rows or clusters.

    Returns
    -------
    The covariance, the directions in which some resample drifted, and the number that failed.
    """
    resamples, seed = options.resamples or 0, options.seed

    def refit(first: int) -> list[Any]:
        results: list[Any] = []
        for number in range(first, min(first + _RESAMPLES_A_TASK, resamples)):
            rng = np.random.default_rng([seed, 1, number])
            try:
                solution = solve(_resample(design, rng), rng)
                results.append((solution.point, solution.drifts))
            except (DataError, FitError) as error:
                results.append(str(error))
        return results

    tasks = range(0, resamples, _RESAMPLES_A_TASK)
    done = dict(run(refit, tasks, options.workers or 1, "Bootstrap", options.progressbar))
    results = [result for task in sorted(done) for result in done[task]]
    reason = next((result for result in results if isinstance(result, str)), "")
    fitted = [result for result in results if not isinstance(result, str)]
    points, drifts = [point for point, _ in fitted], [d for _, found in fitted for d in found]
    failed = resamples - len(points)
    if failed > _MOST_FAILED_RESAMPLES * resamples:
        raise FitError(f"{failed} of {resamples} bootstrap resamples failed. The first: {reason}")
    return np.atleast_2d(np.cov(points, rowvar=False)), drifts, failed
