"""Drawing a working regression's coefficients, so that imputations carry its uncertainty.

A Bayesian bootstrap follows unequal variances, weights and clusters. But it varies only as much
as the residuals do, and in a small sample they fall short by each row's leverage. Normal noise
makes up for that.
"""

import numpy as np

from bayescens.core.families.kernels.base import OUTCOME
from bayescens.core.numerics.likelihood import Rows
from bayescens.core.numerics.newton import Penalty, gentle_penalty, maximise_likelihood
from bayescens.core.support.arrays import Floats, row_products

# With hardly more rows than coefficients a residual SD has no upper limit, and a chain runs off.
_WIDEST = 3.0


def draw_point(
    rows: Rows,
    weights: Floats,
    multipliers: Floats,
    point: Floats,
    penalty: Penalty,
    rng: np.random.Generator,
    rough: bool = False,
    bootstrap_only: bool = False,
) -> Floats:
    """Draw from about the posterior. ``point`` lies near its centre.

    ``bootstrap_only`` suits frequencies, whose single events have no leverage; and a fit saved by
    release 0.1.0, whose seed then still gives the imputations behind its estimates.
    """
    if rows.family.normal_on_link and rows.matrices[1].shape[1] == 1 and not bootstrap_only:
        return _least_squares(rows, weights, multipliers, point, penalty, rng)
    found = maximise_likelihood(rows, weights * multipliers, point, penalty, rough)
    if bootstrap_only:
        return found.point
    return found.point + _shortfall(rows, weights, found.point, penalty, rng)


def _leverages(matrix: Floats, inverse: Floats, weights: Floats) -> Floats:
    return np.clip(weights * row_products(matrix @ inverse, matrix), 0, 1)


def _shortfall(
    rows: Rows, weights: Floats, point: Floats, penalty: Penalty, rng: np.random.Generator
) -> Floats:
    """Draw the part of the estimate's error that the residuals do not show."""
    hessian, step = rows.evaluate(point).hessian, np.zeros(len(point))
    # Separated data have almost no curvature, and their certain events must stay certain.
    prior = penalty.matrix + gentle_penalty(point).matrix
    for k, (matrix, where) in enumerate(zip(rows.matrices, rows.slices, strict=True)):
        curvature = np.maximum(np.nan_to_num(-hessian[k, k]), 0) * weights
        inverse = np.linalg.inv((matrix.T * curvature) @ matrix + prior[where, where])
        sizes = np.sqrt(weights * curvature * _leverages(matrix, inverse, curvature))
        step[where] = inverse @ (matrix.T @ (sizes * rng.standard_normal(len(rows))))
    return step


def _least_squares(
    rows: Rows,
    weights: Floats,
    multipliers: Floats,
    point: Floats,
    penalty: Penalty,
    rng: np.random.Generator,
) -> Floats:
    """Draw the residual SD from its exact posterior, and then the coefficients given it.

    Refitting would give the SD of maximum likelihood, which is too small and varies too little.
    """
    (matrix, constant), where = rows.matrices, rows.slices[0]
    y = rows.data[:, OUTCOME]
    y = (y if rows.family.link == "identity" else np.log(y)) - rows.offset
    sigma, widest = np.exp(constant[0, 0] * np.array([point[-1], penalty.centre[-1]]))
    prior, weighted = sigma**2 * penalty.matrix[where, where], matrix.T * weights
    inverse = np.linalg.inv(weighted @ matrix + prior)
    centre = inverse @ (weighted @ y + prior @ penalty.centre[where])
    residuals, leverages = y - matrix @ centre, _leverages(matrix, inverse, weights)
    df = max(len(y) - leverages.sum(), 1.0)
    shown = max(np.sqrt(weights @ residuals**2 / weights.mean() / df), 1e-8 * widest)
    sigma = min(shown * np.sqrt(df / rng.chisquare(df)), max(_WIDEST * widest, shown))
    errors = (multipliers - 1) * residuals / shown + np.sqrt(leverages) * rng.standard_normal(
        len(y)
    )
    return np.r_[centre + sigma * inverse @ (weighted @ errors), np.log(sigma) / constant[0, 0]]
