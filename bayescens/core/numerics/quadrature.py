"""Rules for integrating over a subject's missing values."""

from functools import cache
from itertools import product

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import logit, ndtri

from bayescens.core.support.arrays import Floats, Mask

_POINTS_AN_AXIS = {1: 15, 2: 9, 3: 5}
_SOBOL_POINTS = 256
# Primes, for up to this many dimensions.
_LATTICE_POINTS, _MOST_LATTICE_POINTS = {1: 31, 2: 61, 3: 61}, 127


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


@cache
def unit_lattice(dimensions: int) -> Floats:
    """Return a rank-1 lattice (points, dimensions) in the unit cube.

    Each axis in turn gets the step that makes the worst error least (Sloan and Reztsov 2002).
    """
    size = _LATTICE_POINTS.get(dimensions, _MOST_LATTICE_POINTS)
    candidates = np.outer(np.arange(1, size // 2 + 1), np.arange(size)) % size / size
    factors = 1 + 2 * (candidates**2 - candidates + 1 / 6)
    errors, axes = np.ones(size), []
    for _ in range(dimensions):
        best = int(np.argmin(np.round(factors @ errors / errors.sum(), 9)))
        axes.append(candidates[best])
        errors = errors * factors[best]
    return np.transpose(axes)


def adapted_lattice(mean: Floats, covariance: Floats, keys: Floats) -> tuple[Floats, Floats]:
    """Like `adapted_rule`, for an integrand with jumps, or in many dimensions.

    Each subject's whole number in ``keys`` shifts its lattice, so that the errors cancel between
    subjects. The nodes have logistic tails, which bound the weights.
    """
    dimensions = mean.shape[1]
    shifts = np.outer(keys + 1, 2 ** (np.arange(1, dimensions + 1) / (dimensions + 1))) % 1
    uniform = np.clip((unit_lattice(dimensions) + shifts[:, None]) % 1, 1e-12, 1 - 1e-12)
    factor = np.linalg.cholesky(covariance) * (0.6 + 0.2 / dimensions)
    log_volume = np.log(np.diagonal(factor, axis1=1, axis2=2)).sum(axis=1)
    log_density = np.log(uniform * (1 - uniform)).sum(axis=2) + np.log(uniform.shape[1])
    return mean[:, None] + logit(uniform) @ factor.mT, log_volume[:, None] - log_density
