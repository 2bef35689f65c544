"""The log-likelihood of complete rows, with its scores and information."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise, product

import numpy as np

from bayescens.core.families.kernels.base import CENSORED, OUTCOME, TRIALS, Derivatives
from bayescens.core.families.records import Family
from bayescens.core.support.arrays import CHUNK, Floats, Ints, Mask, chunks, row_products


@dataclass(frozen=True)
class Rows:
    """Complete rows, ready for a kernel: one design matrix for each linear predictor.

    The matrices are stored column by column, which is how every product reads them.
    """

    family: Family
    data: Floats
    matrices: tuple[Floats, ...]
    offset: Floats

    def __len__(self) -> int:
        return len(self.data)

    @cached_property
    def slices(self) -> list[slice]:
        """Where each predictor's coefficients lie in the whole vector."""
        ends = accumulate((matrix.shape[1] for matrix in self.matrices), initial=0)
        return [slice(*pair) for pair in pairwise(ends)]

    def take(self, rows: Ints | Mask | slice) -> "Rows":
        """Return some of the rows."""
        if isinstance(rows, slice):
            matrices = tuple(matrix[rows] for matrix in self.matrices)
            return Rows(self.family, self.data[rows], matrices, self.offset[rows])
        places = np.flatnonzero(rows) if rows.dtype == np.bool_ else rows
        matrices = tuple(matrix.T.take(places, axis=1).T for matrix in self.matrices)
        return Rows(self.family, self.data.take(places, axis=0), matrices, self.offset[places])

    def twice(self) -> "Rows":
        """Return the rows, and then all of them again."""
        matrices = tuple(np.hstack([matrix.T] * 2).T for matrix in self.matrices)
        # Zeros that are never written take no memory.
        offset = np.hstack([self.offset] * 2) if self.offset.any() else np.zeros(2 * len(self))
        return Rows(self.family, np.vstack([self.data] * 2), matrices, offset)

    def eta(self, coefficients: Floats) -> Floats:
        """Return the linear predictors (k, rows)."""
        eta = np.empty((len(self.matrices), len(self)))
        for row, matrix, where in zip(eta, self.matrices, self.slices, strict=True):
            np.matmul(matrix, coefficients[where], out=row)
        eta[0] += self.offset
        return eta

    def evaluate(self, coefficients: Floats, order: int = 2) -> Derivatives:
        """Return each row's log-likelihood, with derivatives in the predictors up to ``order``."""
        return self.family.kernel(self.data, self.eta(coefficients), order)

    def log_tail_over_pmf(self, coefficients: Floats) -> Floats:
        """Return log(S/f): each count's log-likelihood if censored, less that if exact."""
        rows, values = replace(self, data=self.data.copy()), []
        for flag in (1, 0):
            rows.data[:, CENSORED] = flag
            values.append(rows.evaluate(coefficients, 0).value)
        return values[0] - values[1]

    def scores(self, at: Derivatives, block: slice = slice(None)) -> Floats:
        """Return each row's score (rows, coefficients), in all coefficients or in a ``block``."""
        pairs = zip(self.matrices, at.gradient, strict=True)
        factors = [(column, slope) for matrix, slope in pairs for column in matrix.T][block]
        scores = np.empty((len(factors), len(self)))
        for score, (column, slope) in zip(scores, factors, strict=True):
            np.multiply(column, slope, out=score)
        return scores.T

    def scores_at(self, coefficients: Floats) -> Floats:
        """Return `scores` at these coefficients."""
        return self.scores(self.evaluate(coefficients, order=1))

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

    def leverage(self, at: Derivatives, covariance: Floats) -> Floats:
        """Return each row's share of the information whose inverse is ``covariance``."""
        total = np.zeros(len(self))
        for (a, left), (b, right) in product(enumerate(self.matrices), repeat=2):
            spread = left @ covariance[self.slices[a], self.slices[b]]
            total -= at.hessian[a, b] * row_products(spread, right)
        return total

    def totals(self, coefficients: Floats, weights: Floats) -> tuple[float, Floats, Floats]:
        """Return the weighted log-likelihood, with its gradient and information."""
        if len(self) > CHUNK:
            return Stack([self.take(rows) for rows in chunks(len(self))]).totals(
                coefficients, weights
            )
        at = self.evaluate(coefficients)
        return float(weights @ at.value), self.gradient(at, weights), self.information(at, weights)

    def reach(self, step: Floats) -> float:
        """Return the most that a step of the coefficients moves any linear predictor."""
        pairs = zip(self.matrices, self.slices, strict=True)
        return max(float(np.abs(matrix @ step[where]).max(initial=0)) for matrix, where in pairs)

    def thinned(self, weights: Floats, step: int) -> tuple["Rows", Floats]:
        """Return one row in ``step``, with its weight."""
        return self.take(np.arange(0, len(self), step)), weights[::step]

    def start(self, weights: Floats) -> Floats:
        """Return coefficients that make each predictor a plausible constant."""
        y = self.data[:, OUTCOME]
        constants = self.family.start_beside(y, self.data[:, TRIALS], self.offset)
        if self.family.support == "count" and np.ptp(self.offset) > 0 and weights @ y > 0:
            exposure = np.exp(self.offset)
            # The mean of the rates is thrown far off by one tiny exposure.
            constants[0] += np.log(weights @ y / (weights @ exposure) / (y / exposure).mean())
        return np.concatenate(
            [
                np.linalg.lstsq(matrix.T @ matrix, matrix.sum(axis=0) * constant)[0]
                for matrix, constant in zip(self.matrices, constants, strict=True)
            ]
        )


class Stack:
    """Several sets of rows of one regression, treated as one without being copied."""

    def __init__(self, parts: list[Rows]) -> None:
        self.parts, self.family = parts, parts[0].family
        self._ends = list(accumulate(map(len, parts)))

    def __len__(self) -> int:
        return self._ends[-1]

    def split(self, values: np.ndarray) -> list[tuple[Rows, np.ndarray]]:
        """Pair each part that has rows with its stretch of ``values``."""
        pairs = zip(self.parts, self._ends, strict=True)
        return [(part, values[end - len(part) : end]) for part, end in pairs if len(part)]

    def evaluate(self, coefficients: Floats, order: int = 2) -> list[Derivatives]:
        """See `Rows.evaluate`; there is one result for each part."""
        return [part.evaluate(coefficients, order) for part in self.parts]

    def totals(self, coefficients: Floats, weights: Floats) -> tuple[float, Floats, Floats]:
        """See `Rows.totals`."""
        each = [part.totals(coefficients, own) for part, own in self.split(weights)]
        if len(each) == 1:
            return each[0]
        value, gradient, information = (
            sum(terms[1:], terms[0]) for terms in zip(*each, strict=True)
        )
        return value, gradient, information

    def reach(self, step: Floats) -> float:
        """See `Rows.reach`."""
        return max(part.reach(step) for part in self.parts)

    def thinned(self, weights: Floats, step: int) -> tuple["Stack", Floats]:
        """See `Rows.thinned`."""
        parts, kept = zip(
            *(part.thinned(own, step) for part, own in self.split(weights)), strict=True
        )
        return Stack(list(parts)), np.concatenate(kept)

    def start(self, weights: Floats) -> Floats:
        """See `Rows.start`; the first part decides."""
        part, own = self.split(weights)[0]
        return part.start(own)
