"""Infinite estimates that look finite.

A separated imputation model is kept finite by its ridge, and so then is the root of the equation
that it enters. Newton's method converges there, and the sandwich is small.
"""

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.design.drift import of_complete_rows
from bayescens.core.support.arrays import Floats

# In the rotated coefficients, one typical row gives an information of about 1.
_NEGLIGIBLE = 1e-3


def hidden_drifts(design: Design, information: Floats) -> list[Floats]:
    """Return the directions in which only the ridge holds the estimate."""
    curvature, axes = np.linalg.eigh(information)
    drifts = list(axes.T[np.abs(curvature) < _NEGLIGIBLE])
    if design.response.censorable:
        drifts += _all_censored(design, information)
    return drifts


def _all_censored(design: Design, information: Floats) -> list[Floats]:
    """A tail falls so steeply that it keeps some curvature, so ask the complete rows as well."""
    own = len(design.regression.labels[0])
    block = information[:own, :own]
    curvature = np.linalg.eigvalsh(block)
    if curvature[0] >= _NEGLIGIBLE * curvature[-1]:
        return []
    return [
        drift
        for drift in of_complete_rows(design)
        if np.linalg.norm(step := drift[:own]) >= _NEGLIGIBLE * np.linalg.norm(drift)
        and step @ block @ step < _NEGLIGIBLE * curvature[-1] * (step @ step)
    ]
