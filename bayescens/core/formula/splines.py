"""Natural cubic splines: R's basis, and bends whose sum of squares is the spline's roughness."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from bayescens.core.support.arrays import Floats


def learn_bends(x: Floats, knots: int) -> dict[str, Any]:
    """Place knots at quantiles of the distinct values of ``x``, and find the basis."""
    places = np.quantile(np.unique(x), np.linspace(0, 1, knots))
    gaps = np.diff(places) / np.ptp(places)
    inner = np.arange(knots - 2)
    # The integral of the squared second derivative is v' D' W^-1 D v, for values v at the knots.
    differences = np.zeros((knots - 2, knots))
    differences[inner, inner], differences[inner, inner + 2] = 1 / gaps[:-1], 1 / gaps[1:]
    differences[inner, inner + 1] = -1 / gaps[:-1] - 1 / gaps[1:]
    overlap = np.diag((gaps[:-1] + gaps[1:]) / 3)
    overlap += np.diag(gaps[1:-1] / 6, 1) + np.diag(gaps[1:-1] / 6, -1)
    roughness, shapes = np.linalg.eigh(differences.T @ np.linalg.solve(overlap, differences))
    values = shapes[:, 2:] / np.sqrt(roughness[2:]) * np.sign(shapes[0, 2:])
    return {"places": places, "values": values / np.sqrt((values**2).sum(axis=1).mean())}


def bends(x: Floats, places: Floats, values: Floats) -> Floats:
    """Return the basis (rows, knots - 2), which is linear beyond the end knots."""
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(places, values, bc_type="natural")
    inside = np.clip(x, places[0], places[-1])
    return spline(inside) + spline(inside, 1) * (x - inside)[:, None]


def learn_natural(places: Floats, intercept: bool) -> dict[str, Any]:
    """Find the basis of R's ``ns`` on these knots, as a cubic between each two."""
    from scipy.interpolate import BSpline

    knots = np.r_[[places[0]] * 3, places, [places[-1]] * 3]
    weights = np.eye(len(knots) - 4)[:, int(not intercept) :]
    curvature = BSpline(knots, weights, 3)(places[[0, -1]], 2).T
    # Two reflections leave the combinations with no curvature at either end. LAPACK's QR would
    # skip one whose column is reduced already, and so differ from R in sign.
    for j in range(2):
        normal = np.r_[np.zeros(j), curvature[j:, j]]
        normal[j] += np.copysign(np.linalg.norm(normal), normal[j] + 0.0)
        reflection = np.eye(len(normal)) - 2 * np.outer(normal, normal) / (normal @ normal)
        curvature, weights = reflection @ curvature, weights @ reflection
    spline = BSpline(knots, weights[:, 2:], 3)
    taylor = [spline(places, order) / factorial for order, factorial in enumerate((1, 1, 2, 6))]
    return {"places": places, "taylor": np.array(taylor)}


def natural(x: Any, places: Floats, taylor: Floats) -> list[Any]:
    """Return the columns of the basis, by arithmetic that also applies to a latent value."""
    ends, (values, slopes, squares, cubes) = places.tolist(), taylor.tolist()
    below, above = np.minimum(x - ends[0], 0.0), np.maximum(x - ends[-1], 0.0)
    columns = [
        below * first + above * last + value
        for value, first, last in zip(values[0], slopes[0], slopes[-1], strict=True)
    ]
    for j, (low, high) in enumerate(pairwise(ends)):
        step = np.minimum(np.maximum(x - low, 0.0), high - low)
        columns = [
            column + ((step * cube + square) * step + slope) * step
            for column, slope, square, cube in zip(
                columns, slopes[j], squares[j], cubes[j], strict=True
            )
        ]
    return columns


def by_arithmetic(
    spline: Callable[[Floats], Floats], knots: Floats, degree: int, x: Any
) -> list[Any]:
    """Return the columns of a continuous ``spline`` for a latent value, piece by piece."""
    knots = np.unique(knots)
    ends, span = knots.tolist(), float(np.ptp(knots))
    pieces = [(ends[0], -span, np.maximum(ends[0] - x, 0.0))]
    pieces += [(a, b - a, np.minimum(np.maximum(x - a, 0.0), b - a)) for a, b in pairwise(ends)]
    pieces += [(ends[-1], span, np.maximum(x - ends[-1], 0.0))]
    columns, shares = spline(knots[:1])[0].tolist(), np.linspace(0, 1, degree + 1)
    for start, width, distance in pieces:
        values = spline(start + width * shares)
        rises = np.linalg.solve(np.vander(shares, increasing=True), values)[1:]
        for power, row in enumerate(rises.tolist(), start=1):
            term = (distance / abs(width)) ** power
            pairs = zip(columns, row, strict=True)
            columns = [total + term * c if abs(c) > 1e-12 else total for total, c in pairs]
    return columns
