"""Names for the array types used throughout."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# NumPy's stubs lose the exact width in most operations, so these two do not promise one.
Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.signedinteger[Any]]
Mask: TypeAlias = NDArray[np.bool_]

# A cleaned column: floats with NaN for a gap, or a pandas.Categorical.
Column: TypeAlias = Any


def sum_by(group: Ints, values: Floats, size: int) -> Floats:
    """Add up the rows of ``values`` that share a ``group`` number in ``range(size)``."""
    if values.ndim == 1:
        return np.bincount(group, values, size).astype(float, copy=False)
    return np.array([sum_by(group, column, size) for column in values.T]).T


def draw_category(rng: np.random.Generator, probabilities: Floats) -> Ints:
    """Draw one column number for each row of ``probabilities``."""
    cumulative = probabilities.cumsum(axis=1)
    threshold = rng.random(len(cumulative)) * cumulative[:, -1]
    return (cumulative[:, :-1] <= threshold[:, None]).sum(axis=1)


def skewness(values: Floats) -> float:
    """Return the standardised third moment."""
    standard = (values - values.mean()) / values.std()
    return float(np.mean(standard * standard * standard))
