"""A quick mode and curvature, so that the sampler meets a nearly standard normal posterior."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize

from bayescens.core.arrays import Floats
from bayescens.core.errors import FitError
from bayescens.models import prior_density
from bayescens.models.density import evaluate
from bayescens.models.joint import Joint

_DIFFERENCE = 1e-4


@dataclass(frozen=True)
class Whitening:
    """The map from the sampler's position to a point.

    The parameters are ``centre + factor @ position``, and the latent values are only shifted.
    Any such map leaves the posterior as it is; a poor one only makes the sampling slower.
    """

    centre: Floats
    factor: Floats

    def points(self, positions: Floats) -> Floats:
        """Convert positions (..., coordinates)."""
        points = np.array(positions)
        size = len(self.factor)
        points[..., :size] = positions[..., :size] @ self.factor.T
        points += self.centre
        return points


def whiten(joint: Joint) -> Whitening:
    """Find the parameters' mode and curvature, with the latent values held at their starts."""
    start, size = joint.start(), joint.parameters
    first = _first_guess(joint)

    def at(position: Floats) -> Floats:
        return np.concatenate([start[:size] + first @ position, start[size:]])

    def cost(position: Floats) -> tuple[float, Floats]:
        value, gradient, _, _ = evaluate(joint.packed, at(position))
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return 1e100, np.zeros(size)
        return -value, -first.T @ gradient[:size]

    if cost(np.zeros(size))[0] == 1e100:
        raise FitError("The posterior density is not finite at the starting values.")
    found = minimize(cost, np.zeros(size), jac=True, method="L-BFGS-B", options={"maxiter": 500})
    slope = cost(found.x)[1]
    hessian = np.array([cost(found.x + step)[1] - slope for step in _DIFFERENCE * np.eye(size)])
    curvature, axes = np.linalg.eigh((hessian + hessian.T) / (2 * _DIFFERENCE))
    # The symmetric root keeps each position near its own parameter, which the sampler's diagonal
    # adaptation can then refine. The floor is far below the curvature of any default prior.
    root = axes / np.sqrt(np.maximum(np.abs(curvature), 1e-3 / len(joint.design))) @ axes.T
    return Whitening(at(found.x), first @ root)


def _first_guess(joint: Joint) -> Floats:
    """Return steps of about one posterior SD, from the design matrices and the priors' scales."""
    factors = []
    for block in joint.blocks:
        frame = block.frame / np.sqrt(len(joint.design))
        scales = np.array([prior_density.encode(prior)[3] for prior in block.priors])
        relative = frame / (1.0 if block.positive else scales[:, None])
        _, sizes, axes = np.linalg.svd(relative)
        factors.append(frame @ (axes.T / np.sqrt(1 + sizes**2) @ axes))
    return block_diag(*factors)
