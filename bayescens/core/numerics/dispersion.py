"""A score test for overdispersion that allows for censoring and for weights."""

import numpy as np

from bayescens.core.families.kernels.base import Derivatives
from bayescens.core.numerics.likelihood import Stack
from bayescens.core.support.arrays import Floats, Ints, column_blocks, sum_by
from bayescens.core.support.errors import BayescensWarning, OverdispersionWarning

_CONVINCING_Z = 3.5
_NOTABLE_RATIO = 1.1


def check_dispersion(
    rows: Stack, weights: Floats, subject: Ints, found: list[Derivatives]
) -> list[BayescensWarning]:
    """Warn if the first predictor seems to vary between subjects with the same covariates.

    ``found`` is ``rows`` evaluated at the estimate.
    """
    family = rows.family
    if family.overdispersed is None:
        return []
    first = np.concatenate([at.gradient[0] for at in found])
    second = np.concatenate([at.hessian[0, 0] for at in found])
    ratio = (weights @ first**2) / max(-(weights @ second), 1e-300)
    if ratio < _NOTABLE_RATIO:
        return []
    # The score for the variance of a multiplier of the rate; ((y - mu)^2 - y) / 2 if y is exact.
    size = int(subject.max()) + 1
    excess = sum_by(subject, weights * (second + first**2 - first) / 2, size)
    scores = np.empty((rows.parts[0].slices[-1].stop, size))
    for block in column_blocks(size, len(scores)):
        each = [part.scores(at, block).T for part, at in zip(rows.parts, found, strict=True)]
        scores[block] = sum_by(subject, (np.hstack(each) * weights).T, size).T
    # Under the null, estimating the coefficients leaves only the part orthogonal to their scores.
    # The spread is taken in the same way, but a few huge counts must not mask their own evidence.
    residual = excess - np.linalg.lstsq(scores @ scores.T, scores @ excess)[0] @ scores
    nominal = np.sqrt(2 * np.sum(sum_by(subject, weights * second, size) ** 2))
    z = residual.sum() / max(min(float(np.linalg.norm(residual)), nominal), 1e-300)
    if z < _CONVINCING_Z:
        return []
    return [
        OverdispersionWarning(
            f"The counts vary about {ratio:.1f} times as much as the family {family.name!r} "
            f"allows (score test z = {z:.1f}). That makes a posterior too narrow and, with "
            "censoring, zero inflation or imputation, can bias any method. Use "
            f"family={family.overdispersed!r}. But if this fit imputes and 'ipw' gives no such "
            "warning, the excess comes from the imputation model."
        )
    ]
