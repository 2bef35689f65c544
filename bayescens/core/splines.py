"""The bends of a natural cubic spline, scaled so that its roughness is their sum of squares."""

from typing import Any

import numpy as np

from bayescens.core.arrays import Floats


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
