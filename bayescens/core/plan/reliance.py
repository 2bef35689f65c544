"""How much a working model leans on each row whose value is known."""

from typing import NamedTuple

import numpy as np

from bayescens.core.design.sampling_design import SamplingDesign
from bayescens.core.support.arrays import Floats, Ints, Mask, row_products, sum_by


class Reliance(NamedTuple):
    """For every row, and 0 where it is not known.

    Attributes
    ----------
    leverage
        Its share, or its cluster's, in its own fitted value.
    lent
        How many of the unknown rows it stands for.
    """

    leverage: Floats
    lent: Floats


def of_regression(
    matrix: Floats, penalty: Floats, sampling: SamplingDesign, known: Mask, lacking: Mask
) -> Reliance:
    """Take the regression as least squares, which is near enough to find the rows that decide."""
    weighted: Floats = matrix * (sampling.weights * known)[:, None]
    solved = matrix @ np.linalg.inv(weighted.T @ matrix + penalty)
    if (clusters := sampling.clusters) is not None:
        weighted = sum_by(clusters, weighted, int(clusters.max()) + 1)[clusters]
    leverage = np.clip(row_products(solved, weighted), 0, 1)
    lent = np.maximum(solved @ ((sampling.weights * lacking) @ matrix), 0)
    return Reliance(np.where(known, leverage, 0.0), np.where(known, lent, 0.0))


def of_cells(cell: Ints, sampling: SamplingDesign, known: Mask, lacking: Mask) -> Reliance:
    """Each cell's known rows stand for its others."""
    own: Floats = sampling.weights * known
    seen, unseen = (np.bincount(cell, w)[cell] for w in (own, sampling.weights * lacking))
    if sampling.clusters is not None:
        pair = np.unique(sampling.clusters * (cell.max() + 1) + cell, return_inverse=True)[1]
        own = sum_by(pair, own, len(pair))[pair]
    share = known / np.where(seen > 0, seen, 1)
    return Reliance(own * share, unseen * share)
