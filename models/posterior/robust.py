"""Standard errors and intervals for a posterior that do not trust its model.

All is on the scale of each parameter's link, which for a positive one is the logarithm.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from bayescens.core.design.design import Design
from bayescens.core.families.kernels.base import OUTCOME
from bayescens.core.support.arrays import Floats, Mask
from bayescens.models.posterior.jackknife import STRETCHES, Jackknife

# Past these, a few units or the prior decide a term, and the data cannot show that it is better
# known than the posterior says.
_MOST_UNSEEN, _MOST_SKEWNESS, _MOST_SPREAD = 0.1, 0.5, 0.06
# A 95% interval that is too narrow by this factor covers 87%.
_MUCH_WIDER, _CONVINCING_Z = 1.3, 3.0


def positive(design: Design) -> Mask:
    """Mark the reported parameters whose link is the logarithm."""
    return np.r_[design.regression.positive, np.ones(len(design.groups), dtype=bool)]


def linked(design: Design, parameters: Floats) -> Floats:
    """Put reported parameters (..., p) on the scale of their links."""
    return np.log(parameters, where=positive(design), out=np.array(parameters))


def figures(design: Design, draws: Floats, found: Jackknife) -> pd.DataFrame:
    """Return what a fit keeps, from all its draws.

    That is each robust ``variance`` and its ``df``; whether the posterior's own width is a
    ``floor``; and the ``z`` of the evidence that the posterior is too narrow.
    """
    own = np.maximum(draws.var(axis=0, ddof=1), 1e-300)
    unseen = found.leverage + found.prior
    # Where the model has to speak for a unit, it is taken to err as it does for the others.
    slopes = slice(len(design.regression.labels[0]))
    expected = np.maximum(1 - unseen / own, 0)[slopes]
    excess = expected @ (found.variance / own)[slopes] / max(expected @ expected, 1.0)
    scale = np.where(positive(design), 1.0, max(excess, 1.0))
    skewness = np.mean(((draws - draws.mean(axis=0)) / np.sqrt(own)) ** 3, axis=0)
    columns = {
        "variance": found.variance + scale * found.leverage + found.prior,
        "df": 1 / np.maximum(found.concentration, 1e-9),
        "floor": (unseen > _MOST_UNSEEN * own)
        | (np.abs(skewness) > _MOST_SKEWNESS)
        | (found.spread > _MOST_SPREAD),
        "z": found.evidence,
    }
    return pd.DataFrame(columns, index=design.names)


def errors(design: Design, parameters: Floats, kept: pd.DataFrame) -> Floats:
    """Return the robust standard errors, on the scale of the ``parameters`` (draws, p)."""
    own, variance = linked(design, parameters).var(axis=0, ddof=1), kept["variance"].to_numpy()
    slope = parameters.std(axis=0, ddof=1) / np.sqrt(np.maximum(own, 1e-300))
    return np.sqrt(np.maximum(variance, own * kept["floor"].to_numpy())) * np.where(
        positive(design), slope, 1.0
    )


def limits(design: Design, parameters: Floats, kept: pd.DataFrame, alpha: float) -> Floats:
    """Return the limits. They keep the posterior's shape, and what it lacks is added as normal."""
    draws, level = linked(design, parameters), 1 - alpha / 2
    low, centre, high = np.quantile(draws, [alpha / 2, 0.5, level], axis=0)
    own, variance = np.maximum(draws.var(axis=0, ddof=1), 1e-300), kept["variance"].to_numpy()
    reach, z = np.array([centre - low, high - centre]), ndtri(level)
    squared = reach**2 * np.minimum(variance, own) / own + z**2 * np.maximum(variance - own, 0)
    robust = np.sqrt(squared) * stdtrit(kept["df"].to_numpy(), level) / z
    ends = centre + np.array([[-1], [1]]) * np.maximum(robust, reach * kept["floor"].to_numpy())
    with np.errstate(over="ignore"):
        return np.where(positive(design), np.exp(ends), ends)


def too_narrow(design: Design, parameters: Floats, kept: pd.DataFrame) -> pd.Series:
    """Return the robust error over the posterior SD, for coefficients where it is plainly high."""
    ratio = errors(design, parameters, kept) / np.maximum(parameters.std(axis=0, ddof=1), 1e-300)
    is_plain = (ratio > _MUCH_WIDER) & (kept["z"].to_numpy() > _CONVINCING_Z) & ~positive(design)
    return pd.Series(ratio, kept.index)[is_plain].sort_values(ascending=False)


def direct_influences(design: Design, mean: Floats, outcomes: Sequence[Floats]) -> Iterator[Floats]:
    """Yield each row's pull on a projection by its own score, from a few completions at a time."""
    regression = design.regression
    rows, point = regression.rows(design.table), np.linalg.solve(regression.basis, mean)
    information = np.zeros((len(point), len(point)))
    for rows.data[:, OUTCOME] in outcomes:
        information += rows.totals(point, np.ones(len(rows)))[2] / len(outcomes)
    pull = regression.basis @ np.linalg.pinv(information, hermitian=True)
    for stretch in np.split(np.array(outcomes), STRETCHES):
        scores = np.zeros((len(rows), len(point)))
        for rows.data[:, OUTCOME] in stretch:
            scores += rows.scores_at(point) / len(stretch)
        yield pull @ scores.T


def of_projection(design: Design, mean: Floats, found: Jackknife) -> Jackknife:
    """Take the leverages from the analysis model on the complete rows.

    A Bayesian bootstrap, like a plain sandwich, sees no error in a row that is fitted exactly.
    """
    regression = design.regression
    rows = regression.rows(design.table.take(design.complete))
    at = rows.evaluate(np.linalg.solve(regression.basis, mean))
    covariance = np.linalg.pinv(rows.information(at, np.ones(len(rows))), hermitian=True)
    steps = covariance @ regression.basis.T
    moves = np.array([x @ steps[own] for x, own in zip(rows.matrices, rows.slices, strict=True)])
    parts = np.maximum(-np.einsum("abi,aij,bij->ij", at.hessian, moves, moves), 0)
    leverage = np.clip(rows.leverage(at, covariance), 0, 1)
    shares = parts / np.maximum(parts.sum(axis=0), 1e-300)
    return found._replace(leverage=leverage @ parts, concentration=(1 - leverage) @ shares**2)
