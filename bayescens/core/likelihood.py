"""The log-likelihood of complete rows, with its scores and information."""

from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from bayescens.core.arrays import Floats, Ints, Mask
from bayescens.core.families import Family
from bayescens.core.kernels.base import OUTCOME, TRIALS, Derivatives


@dataclass(frozen=True)
class Rows:
    """Complete rows, ready for a kernel: one design matrix for each linear predictor."""

    family: Family
    data: Floats
    matrices: tuple[Floats, ...]
    offset: Floats

    def __len__(self) -> int:
        return len(self.data)

    @property
    def slices(self) -> list[slice]:
        """Where each predictor's coefficients lie in the whole vector."""
        ends = accumulate((matrix.shape[1] for matrix in self.matrices), initial=0)
        return [slice(*pair) for pair in pairwise(ends)]

    def take(self, rows: Ints | Mask) -> "Rows":
        """Return some of the rows."""
        matrices = tuple(matrix[rows] for matrix in self.matrices)
        return Rows(self.family, self.data[rows], matrices, self.offset[rows])

    def eta(self, coefficients: Floats) -> Floats:
        """Return the linear predictors (k, rows)."""
        pairs = zip(self.matrices, self.slices, strict=True)
        eta = np.array([matrix @ coefficients[where] for matrix, where in pairs])
        eta[0] += self.offset
        return eta

    def evaluate(self, coefficients: Floats) -> Derivatives:
        """Return each row's log-likelihood, with derivatives in the linear predictors."""
        return self.family.kernel(self.data, self.eta(coefficients))

    def scores(self, at: Derivatives) -> Floats:
        """Return each row's score (rows, coefficients)."""
        pairs = zip(self.matrices, at.gradient, strict=True)
        return np.hstack([matrix * slope[:, None] for matrix, slope in pairs])

    def gradient(self, at: Derivatives, weights: Floats) -> Floats:
        """Return the weighted sum of the scores."""
        pairs = zip(self.matrices, at.gradient, strict=True)
        return np.concatenate([(weights * slope) @ matrix for matrix, slope in pairs])

    def information(self, at: Derivatives, weights: Floats) -> Floats:
        """Return minus the weighted sum of the Hessians."""
        slices = self.slices
        total = np.empty((slices[-1].stop, slices[-1].stop))
        for a, left in enumerate(self.matrices):
            for b, right in enumerate(self.matrices[: a + 1]):
                block = -(left.T @ (right * (weights * at.hessian[a, b])[:, None]))
                total[slices[a], slices[b]], total[slices[b], slices[a]] = block, block.T
        return total

    def start(self) -> Floats:
        """Return coefficients that make each predictor a plausible constant."""
        rate = self.data[:, OUTCOME] / np.exp(self.offset)
        constants = self.family.start(rate, self.data[:, TRIALS])
        return np.concatenate(
            [
                np.linalg.lstsq(matrix.T @ matrix, matrix.sum(axis=0) * constant)[0]
                for matrix, constant in zip(self.matrices, constants, strict=True)
            ]
        )


def stack(parts: list[Rows]) -> Rows:
    """Join several sets of rows of one regression."""
    if len(parts) == 1:
        return parts[0]
    return Rows(
        parts[0].family,
        np.concatenate([part.data for part in parts]),
        tuple(map(np.concatenate, zip(*(part.matrices for part in parts), strict=True))),
        np.concatenate([part.offset for part in parts]),
    )
