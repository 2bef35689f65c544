"""A quick mode and curvature, so that the sampler meets a nearly standard normal posterior."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize

from bayescens.core.support.arrays import Floats, Ints
from bayescens.core.support.errors import FitError
from bayescens.models.engine import prior_density
from bayescens.models.engine.compiled import Density, Whitening
from bayescens.models.joint.joint import Joint

_DIFFERENCE = 1e-4
_IMPOSSIBLE = 1e100
# Past this, as with huge counts, the steps were too coarse to find the mode or to measure it.
# Ordinary totals stay below it: they sample worse from a second search.
_TRUSTED_CURVATURE = 1e6
_MOST_ROUNDS = 6
# Beyond this many, the random intercepts cost more in the dense factor than they gain.
_MOST_DENSE_EFFECTS = 200


def whiten(joint: Joint) -> Whitening:
    """Find the parameters' mode and curvature, with the latent values held at typical draws."""
    information = np.concatenate([np.empty(0), *(effects.information for effects in joint.effects)])
    first = _first_guess(joint)
    if len(information) <= _MOST_DENSE_EFFECTS:
        first = block_diag(first, np.eye(len(information)))
    density = joint.collapsed
    whitening = Whitening(
        joint.start(), first, np.ones(joint.size), information, density.model.effects
    )
    if not np.isfinite(density.whitened(whitening)(np.zeros(joint.size)).value):
        raise FitError("The posterior density is not finite at the starting values.")
    parameters = slice(0, joint.first_latent)
    if joint.latents:
        # At the joint mode the latent values have no spread, which would mislead every SD.
        known = np.flatnonzero(~joint.design.table.missing(x.column for x in joint.latents))
        whitening = _place_latents(joint, _climb(joint.density_of(known), whitening, parameters))
    whitening = _climb(density, whitening, parameters)
    for _ in range(_MOST_ROUNDS):
        factor, sharpest = _curved_factor(density, whitening, len(joint.design))
        if sharpest < _TRUSTED_CURVATURE:
            break
        whitening = _climb(density, whitening._replace(factor=factor), parameters)
    return _bent(joint, whitening)._replace(factor=factor)


def _curved_factor(density: Density, whitening: Whitening, rows: int) -> tuple[Floats, float]:
    """Return the factor that evens out the curvature at the centre, and the largest curvature."""
    dense = len(whitening.factor)
    cost, origin = _cost(density, whitening, slice(0, dense)), np.zeros(dense)
    hessian = np.array([cost(step)[1] for step in _DIFFERENCE * np.eye(dense)]) - cost(origin)[1]
    curvature, axes = np.linalg.eigh((hessian + hessian.T) / (2 * _DIFFERENCE))
    # The symmetric root keeps each position near its own parameter, which the sampler's diagonal
    # adaptation can then refine. The floor is far below the curvature of any default prior.
    root = axes / np.sqrt(np.maximum(np.abs(curvature), 1e-3 / rows)) @ axes.T
    return whitening.factor @ root, np.abs(curvature).max()


def _bent(joint: Joint, whitening: Whitening) -> Whitening:
    """Follow the mode along a tilt that has a prior: the data pin all else tightly to it."""
    tilts = [(block, at.start) for block, at in joint.blocks.items() if block.is_tilt]
    if not tilts or joint.latents:
        return whitening
    (block, pivot), dense = tilts[0], len(whitening.factor)
    steps = prior_density.encode(block.priors[0])[3] * np.array([-2.0, -1, 1, 2])
    others, modes = np.delete(np.arange(joint.first_latent), pivot), []
    for step in steps:
        moved = whitening._replace(
            centre=whitening.centre + step * (np.arange(joint.size) == pivot)
        )
        modes.append((_climb(joint.collapsed, moved, others).centre - whitening.centre)[:dense])
    bend = np.linalg.lstsq(steps[:, None] ** [1, 2, 3], np.array(modes))[0][1:]
    bend[:, pivot] = 0.0
    return whitening._replace(pivot=np.array([pivot]), bend=bend)


def _cost(
    density: Density, whitening: Whitening, free: slice | Ints
) -> Callable[[Floats], tuple[float, Floats]]:
    function, position = density.whitened(whitening), np.zeros(density.size)

    def cost(values: Floats) -> tuple[float, Floats]:
        position[free] = values
        value, gradient, _, _ = function(position)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return _IMPOSSIBLE, np.zeros(len(values))
        return -value, -gradient[free]

    return cost


def _climb(density: Density, whitening: Whitening, free: slice | Ints) -> Whitening:
    """Move the centre to the mode over the ``free`` coordinates."""
    position = np.zeros(density.size)
    cost = _cost(density, whitening, free)
    position[free] = minimize(
        cost, position[free], jac=True, method="L-BFGS-B", options={"maxiter": 500}
    ).x
    linear = whitening._replace(information=np.empty(0), effects=whitening.effects[:0])
    return whitening._replace(centre=linear.points(position))


def _place_latents(joint: Joint, whitening: Whitening) -> Whitening:
    """Scale each latent value by its conditional SD, and put it about that far from its mode."""
    whitening = _climb(joint.collapsed, whitening, slice(joint.first_latent, None))
    scales, centre, rng = whitening.scales.copy(), whitening.centre.copy(), np.random.default_rng(0)
    for at in joint.latents.values():
        # Given the parameters, subjects are independent: one difference gives every curvature.
        cost, still = _cost(joint.collapsed, whitening, at), np.zeros(at.stop - at.start)
        curvature = (cost(still + _DIFFERENCE)[1] - cost(still)[1]) / _DIFFERENCE
        scales[at] = 1 / np.sqrt(np.maximum(curvature, 1.0))
        centre[at] += scales[at] * rng.standard_normal(len(still))
    return whitening._replace(centre=centre, scales=scales)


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
