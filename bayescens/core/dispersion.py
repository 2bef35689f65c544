"""A score test for overdispersion that allows for censoring and for weights."""

import numpy as np

from bayescens.core.arrays import Floats, Ints, sum_by
from bayescens.core.errors import BayescensWarning, OverdispersionWarning
from bayescens.core.likelihood import Rows

_CONVINCING_Z = 3.0
_NOTABLE_RATIO = 1.1


def check_dispersion(
    rows: Rows, weights: Floats, subject: Ints, coefficients: Floats
) -> list[BayescensWarning]:
    """Warn if the rate seems to vary between subjects with the same covariates."""
    if rows.family.overdispersed is None:
        return []
    at = rows.evaluate(coefficients)
    first, second = at.gradient[0], at.hessian[0, 0]
    # The score for the variance of a multiplier of the rate; ((y - mu)^2 - y) / 2 if y is exact.
    size = int(subject.max()) + 1
    excess = sum_by(subject, weights * (second + first**2 - first) / 2, size)
    scores = sum_by(subject, rows.scores(at) * weights[:, None], size)
    # Under the null, estimating the coefficients leaves only the part orthogonal to their scores.
    # The spread is taken in the same way, but a few huge counts must not mask their own evidence.
    residual = excess - scores @ np.linalg.lstsq(scores, excess)[0]
    robust = np.sqrt(residual @ residual)
    nominal = 2 * np.sqrt(sum_by(subject, weights * second, size) ** 2 @ np.ones(size) / 2)
    z = residual.sum() / max(min(robust, nominal), 1e-300)
    ratio = (weights @ first**2) / max(-(weights @ second), 1e-300)
    if z < _CONVINCING_Z or ratio < _NOTABLE_RATIO:
        return []
    return [
        OverdispersionWarning(
            f"The counts vary about {ratio:.1f} times as much as the family "
            f"{rows.family.name!r} allows (score test z = {z:.1f}). That makes a posterior too "
            "narrow and, under censoring, biases every method. "
            f"Use family={rows.family.overdispersed!r}."
        )
    ]
