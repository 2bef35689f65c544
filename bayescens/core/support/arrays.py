"""Names for the array types used throughout."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# NumPy's stubs lose the exact width in most operations, so these two do not promise one.
Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.signedinteger[Any]]
Mask: TypeAlias = NDArray[np.bool_]

# A cleaned column: floats with NaN for a gap, or a pandas.Categorical.
Column: TypeAlias = Any
# The completed columns of one data set after another.
Imputations: TypeAlias = Iterator[Mapping[str, Column]]


# Rows at a time, so that the temporaries stay in the processor's cache.
CHUNK = 8192
_BLOCK_CELLS = 200_000


def chunks(rows: int) -> list[slice]:
    """Cut this many rows into stretches of `CHUNK`."""
    return [slice(first, first + CHUNK) for first in range(0, rows, CHUNK)]


def column_blocks(rows: int, columns: int) -> list[slice]:
    """Cut a matrix into blocks of whole columns, narrow enough to bound the temporaries."""
    width = max(1, _BLOCK_CELLS // rows)
    return [slice(first, first + width) for first in range(0, columns, width)]


def qr_triangle(matrix: Floats) -> Floats:
    """Return the R of a QR decomposition, with no copy of a long matrix."""
    triangle = np.asarray(np.linalg.qr(matrix[:CHUNK], mode="r"))
    for rows in chunks(len(matrix))[1:]:
        triangle = np.asarray(np.linalg.qr(np.hstack([triangle.T, matrix[rows].T]).T, mode="r"))
    return triangle


def row_products(left: Floats, right: Floats) -> Floats:
    """Return the inner product of each pair of rows."""
    return np.einsum("ij,ij->i", left, right)


def sum_by(group: Ints, values: Floats, size: int) -> Floats:
    """Add up the rows of ``values`` that share a ``group`` number in ``range(size)``."""
    if values.ndim == 1:
        return np.bincount(group, values, size).astype(float, copy=False)
    totals = np.empty((values.shape[1], size))
    for total, column in zip(totals, values.T, strict=True):
        total[:] = np.bincount(group, column, size)
    return totals.T


def equal_groups(group: Ints) -> Iterator[tuple[Ints, Ints]]:
    """Yield the groups of each size, with their rows (groups, size), to be worked on as a stack."""
    sizes, order = np.bincount(group), np.argsort(group, kind="stable")
    first = np.cumsum(sizes) - sizes
    for size in np.unique(sizes[sizes > 0]):
        groups = np.flatnonzero(sizes == size)
        yield groups, order[first[groups, None] + np.arange(size)]


def draw_category(rng: np.random.Generator, probabilities: Floats) -> Ints:
    """Draw one column number for each row of ``probabilities``."""
    cumulative = probabilities.cumsum(axis=1)
    threshold = rng.random(len(cumulative)) * cumulative[:, -1]
    return (cumulative[:, :-1] <= threshold[:, None]).sum(axis=1)


def skewness(values: Floats) -> float:
    """Return the standardised third moment."""
    standard = (values - values.mean()) / values.std()
    return float(np.mean(standard * standard * standard))
