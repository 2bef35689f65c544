"""Naming the parameters that have no finite estimate."""

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.numerics.newton import maximise_likelihood
from bayescens.core.support.arrays import Floats, Mask
from bayescens.core.support.errors import (
    BayescensWarning,
    BoundaryWarning,
    FitError,
    SeparationWarning,
    listing,
)


def of_complete_rows(design: Design) -> list[Floats]:
    """Return the direction in which the fit to the complete rows runs off, if there is one."""
    rows = design.regression.rows(design.table.take(design.complete))
    try:
        found = maximise_likelihood(rows, np.ones(len(rows)))
    except FitError:
        return []
    return [] if found.drift is None else [found.drift]


def moved(design: Design, drifts: list[Floats]) -> Mask:
    """Mark the parameters that change along any of these directions."""
    marks = np.zeros(len(design.regression.names), dtype=bool)
    for drift in drifts:
        marks |= design.regression.moved_by(drift)
    return marks


def separation(design: Design, infinite: Mask, consequence: str) -> list[BayescensWarning]:
    """Warn of the infinite coefficients of the model's own formula."""
    own = design.regression.labels[0]
    if not (names := [name for name, marked in zip(own, infinite, strict=False) if marked]):
        return []
    return [
        SeparationWarning(
            "The data are separated (for example, one group's outcomes are all 0, or all "
            f"censored), so {listing(names)} {consequence}"
        )
    ]


def boundaries(design: Design, infinite: Mask) -> list[BayescensWarning]:
    """Warn of an inflation or a dispersion at the edge of its range."""
    regression, family = design.regression, design.family
    names = [name for name, marked in zip(regression.names, infinite, strict=True) if marked]
    doubts: list[BayescensWarning] = []
    for other, labels in zip(family.others, regression.labels[1:], strict=True):
        if edge := [name for name in names if name in labels]:
            simpler = family.limit and other == family.others[-1]
            advice = f" If the data need none, use family={family.limit!r}." if simpler else ""
            doubts.append(
                BoundaryWarning(
                    f"The estimate of {other} is at its boundary, so {listing(edge)} has no "
                    f"standard error.{advice}"
                )
            )
    return doubts
