"""How much a working model leans on each row whose value is known."""

from typing import NamedTuple

import numpy as np

from bayescens.core.arrays import Floats, Ints, Mask


class Reliance(NamedTuple):
    """For every row, and 0 where it is not known.

    Attributes
    ----------
    leverage
        Its share in its own fitted value.
    lent
        How many of the unknown rows it stands for.
    """

    leverage: Floats
    lent: Floats


def of_regression(
    matrix: Floats, penalty: Floats, weights: Floats, known: Mask, lacking: Mask
) -> Reliance:
    """Take the regression as least squares, which is near enough to find the rows that decide."""
    own = weights * known
    solved = matrix @ np.linalg.inv((matrix.T * own) @ matrix + penalty)
    leverage = np.clip(own * np.einsum("ij,ij->i", solved, matrix), 0, 1)
    return Reliance(
        leverage, np.where(known, np.maximum(solved @ ((weights * lacking) @ matrix), 0), 0.0)
    )


def of_cells(cell: Ints, weights: Floats, known: Mask, lacking: Mask) -> Reliance:
    """Each cell's known rows stand for its others."""
    seen, unseen = (np.bincount(cell, weights * rows)[cell] for rows in (known, lacking))
    share = known / np.where(seen > 0, seen, 1)
    return Reliance(weights * share, unseen * share)
