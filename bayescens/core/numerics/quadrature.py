"""Rules for integrating over a subject's missing continuous values."""

from functools import cache
from itertools import product

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtri

from bayescens.core.support.arrays import Floats, Mask

_POINTS_AN_AXIS = {1: 15, 2: 9, 3: 5}
_SOBOL_POINTS = 256


@cache
def standard_normal_rule(dimensions: int) -> tuple[Floats, Floats]:
    """Return nodes (points, dimensions), and weights that sum to one.

    Gauss-Hermite up to three dimensions, and a fixed Sobol' set beyond.
    """
    if dimensions == 0:
        return np.zeros((1, 0)), np.ones(1)
    if dimensions in _POINTS_AN_AXIS:
        nodes, weights = hermegauss(_POINTS_AN_AXIS[dimensions])
        grid = np.array(list(product(range(len(nodes)), repeat=dimensions)))
        return nodes[grid], (weights / weights.sum())[grid].prod(axis=1)
    from scipy.stats import qmc

    uniform = qmc.Sobol(dimensions, seed=0).random(_SOBOL_POINTS)
    return ndtri(uniform), np.full(_SOBOL_POINTS, 1 / _SOBOL_POINTS)


def adapted_rule(mean: Floats, covariance: Floats, missing: Mask) -> tuple[Floats, Floats]:
    """Centre and scale the rule on each subject's own distribution.

    Parameters
    ----------
    mean, missing : (subjects, d)
    covariance : (subjects, d, d)

    Returns
    -------
    nodes : (subjects, points, d)
        Equal to ``mean`` where the value is not missing.
    log_weights : (subjects, points)
        For an integral against Lebesgue measure over the missing values.
    """
    standard, weights = standard_normal_rule(mean.shape[1])
    both = missing[:, :, None] & missing[:, None, :]
    factor = np.linalg.cholesky(np.where(both, covariance, np.eye(mean.shape[1])))
    nodes = mean[:, None] + np.einsum("sab,qb->sqa", factor, standard) * missing[:, None]
    log_density = missing @ (-0.5 * standard**2 - 0.5 * np.log(2 * np.pi)).T
    log_volume = np.log(np.diagonal(factor, axis1=1, axis2=2)).sum(axis=1)
    return nodes, np.log(weights) - log_density + log_volume[:, None]
