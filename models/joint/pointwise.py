"""The log-likelihood of each subject, with whatever is missing summed or integrated out."""

import numpy as np

from bayescens.core.numerics.quadrature import adapted_rule, standard_normal_rule
from bayescens.core.support.arrays import Floats, Ints
from bayescens.models.joint.joint import Joint

# A rule somewhat wider than the posterior also serves the draws that are far from its centre.
_WIDENING = 1.3


def work_per_draw(joint: Joint) -> int:
    """Return how many rows one draw's pointwise log-likelihood has to evaluate."""
    points = len(standard_normal_rule(len(joint.latents))[1])
    return len(joint.rows) + len(joint.rows.open_rows) * points


def log_likelihood(joint: Joint, parameter_points: Floats, points: Floats) -> Floats:
    """Return the matrix (draws, subjects), for draws that lack the latent values.

    ``points`` are some whole draws, which show where the latent values lie.
    """
    result, point = np.empty((len(parameter_points), len(joint.design))), points[0].copy()
    for row, point[: joint.first_latent] in zip(result, parameter_points, strict=True):
        row[:] = joint.density(point).subjects
    if joint.latents:
        subjects = np.unique(joint.rows.subject[joint.rows.open_rows])
        result[:, subjects] = _integrated(joint, parameter_points, points, subjects)
    return result


def _integrated(joint: Joint, parameter_points: Floats, points: Floats, subjects: Ints) -> Floats:
    """Integrate by a rule that is centred on each subject's own posterior."""
    slots = np.full((len(joint.design), len(joint.latents)), -1)
    for column, (latent, at) in zip(slots.T, joint.latents.items(), strict=True):
        column[latent.rows] = np.arange(at.start, at.stop)
    slots = slots[subjects]
    missing = slots >= 0
    drawn = points[:: max(1, len(points) // 1000), slots]
    mean = drawn.mean(axis=0)
    covariance = np.einsum("dsa,dsb->sab", drawn - mean, drawn - mean) / len(drawn)
    covariance = _WIDENING * covariance + 1e-10 * np.eye(slots.shape[1])
    nodes, log_weights = adapted_rule(mean, covariance, missing)
    places, settings = slots[missing], nodes.transpose(1, 0, 2)[:, missing]

    density, point = joint.density_of(subjects), points[0].copy()
    result, terms = np.empty((len(parameter_points), len(subjects))), np.empty(log_weights.T.shape)
    for row, point[: joint.first_latent] in zip(result, parameter_points, strict=True):
        for term, setting in zip(terms, settings, strict=True):
            point[places] = setting
            term[:] = density(point).subjects
        # NaN arises only at a node so far out that the likelihood overflows.
        logs = np.where(np.isnan(terms), -np.inf, terms) + log_weights.T
        top = logs.max(axis=0)
        row[:] = top + np.log(np.exp(logs - top).sum(axis=0))
    return result
