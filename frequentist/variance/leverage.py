"""How far a fit is drawn towards each row or cluster, and so how small its residuals come out.

Each linear predictor is taken alone, as a weighted least-squares fit of Pearson residuals that are
independent and equally variable. With T the design matrix, scaled by the root of each row's
curvature and whitened so that R'T = I for R = weights * T, the estimate errs by R'e and the
residuals are (I - TR')e. Nothing here is larger than the design matrix.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.support.arrays import Floats, Ints, equal_groups, qr_triangle, row_products

# Below this share of its variance a residual is rounding error, and says nothing.
SATURATED = 1e-6
_SINGULAR = 1e-9


@dataclass(frozen=True)
class Modes:
    """Combinations of one predictor's residuals that are uncorrelated within their unit.

    Without clusters they are the rows themselves.

    Attributes
    ----------
    unit
        The row or cluster that each belongs to.
    fitted, pull
        The same combinations of the rows of T and of R.
    kept
        The share of its variance that the fit leaves in each; 0 if it is too little to use.
    shown
        The share of that which the working models leave, without clusters.
    residual, restored
        Their values, and those values scaled to their full variance.
    """

    unit: Ints
    fitted: Floats
    pull: Floats
    kept: Floats
    shown: Floats
    residual: Floats
    restored: Floats


@dataclass(frozen=True)
class Standing:
    """What the working models make of each row.

    Attributes
    ----------
    weights
        How many subjects it stands for; None if each stands for itself.
    shown
        The share of its residual's variance that fitting them leaves; None if they leave it all.
    floor
        A residual with less than this share of its variance left is not used.
    """

    weights: Floats | None = None
    shown: Floats | None = None
    floor: float = SATURATED

    def complete_weights(self, design: Design) -> Floats:
        """Return the complete rows' weights, the sampling weights included."""
        total = design.weights if self.weights is None else design.weights * self.weights
        return total[design.complete]


class Geometry:
    """One linear predictor of a fit, on its complete rows.

    Attributes
    ----------
    where
        Its coefficients' place among all.
    whitening, root
        A score times the first is whitened; the second undoes that.
    fitted, pull, spread
        T, R, and R'R, which is the variance of the whitened estimate if the model is right.
    """

    def __init__(
        self,
        matrix: Floats,
        curvature: Floats,
        weights: Floats,
        clusters: Ints | None,
        where: slice,
        shown: Floats,
        floor: float,
    ) -> None:
        self.where, self.curvature, self._clusters, self._floor = where, curvature, clusters, floor
        self.shown = shown
        scaled, is_even = matrix * np.sqrt(curvature)[:, None], (weights == 1).all()
        triangle = qr_triangle(scaled if is_even else scaled * np.sqrt(weights)[:, None])
        _, sizes, axes = np.linalg.svd(triangle, full_matrices=False)
        informed = sizes > _SINGULAR * sizes[0]
        self.whitening = axes[informed].T / sizes[informed]
        self.root = axes[informed] * sizes[informed, None]
        self.fitted = (self.whitening.T @ scaled.T).T
        self.pull = self.fitted if is_even else self.fitted * weights[:, None]
        self.spread = np.eye(informed.sum()) if is_even else self.pull.T @ self.pull

    @cached_property
    def leverage(self) -> Floats:
        """Each row's share in its own fitted value."""
        return row_products(self.fitted, self.pull)

    @cached_property
    def kept(self) -> Floats:
        """The share of its variance that the fit leaves in each row's residual."""
        if self.pull is self.fitted:
            return np.maximum(1 - self.leverage, 0)
        others = row_products(self.fitted @ self.spread, self.fitted)
        return np.maximum(1 - 2 * self.leverage + others, 0)

    def residuals(self, scores: Floats) -> Floats:
        """Return the multiple of each row's pull that comes nearest to its whitened score."""
        length = row_products(self.pull, self.pull)
        return row_products(scores, self.pull) / np.where(length > 1e-200, length, np.inf)

    def modes(self, residuals: Floats | None = None) -> Modes:
        """Split each unit's residuals into their modes."""
        values = np.zeros(len(self.pull)) if residuals is None else residuals
        if self._clusters is None:
            kept = self.kept * (self.kept * self.shown > self._floor)
            restored = values * inflation(kept * self.shown)
            return Modes(
                np.arange(len(kept)), self.fitted, self.pull, kept, self.shown, values, restored
            )
        columns = np.column_stack([self.fitted, self.pull, values, values / np.sqrt(self.shown)])
        units, modes, left = [], [], []
        for clusters, rows in equal_groups(self._clusters):
            shares, turned = self._turn(columns[rows])
            units.append(np.repeat(clusters, shares.shape[1]))
            modes.append(turned.reshape(shares.size, -1))
            left.append(np.where(shares > self._floor, shares, 0).ravel())
        joined, kept = np.vstack(modes), np.concatenate(left)
        fitted, pull = np.split(joined[:, :-2], 2, axis=1)
        residual, restored = joined[:, -2], joined[:, -1] * inflation(kept)
        return Modes(
            np.concatenate(units), fitted, pull, kept, np.ones(len(kept)), residual, restored
        )

    def _turn(self, blocks: Floats) -> tuple[Floats, Floats]:
        """Rotate equally large clusters' [T, R, e] to the axes of their residuals' covariance."""
        if blocks.shape[1] > blocks.shape[2]:  # what lies outside their span moves no estimate
            blocks = np.asarray(np.linalg.qr(blocks, mode="r"))
        fitted, pull = np.split(blocks[:, :, :-2], 2, axis=2)
        half = fitted @ (fitted @ self.spread / 2 - pull).mT
        shares, axes = np.linalg.eigh(np.eye(blocks.shape[1]) + half + half.mT)
        return shares, axes.mT @ blocks


def inflation(kept: Floats) -> Floats:
    """Return what restores each residual's variance; 0 where none of it is left."""
    return (kept > 0) / np.sqrt(np.maximum(kept, SATURATED))


def geometries(design: Design, point: Floats, standing: Standing) -> list[Geometry]:
    """Return each linear predictor's geometry."""
    complete = design.complete
    rows, clusters = design.regression.rows(design.table.take(complete)), design.sampling.clusters
    hessian = rows.evaluate(point).hessian
    total = standing.complete_weights(design)
    return [
        Geometry(
            matrix,
            np.maximum(-hessian[k, k], 0),
            total,
            None if clusters is None else clusters[complete],
            where,
            np.ones(len(total)) if standing.shown is None else standing.shown[complete],
            standing.floor,
        )
        for k, (matrix, where) in enumerate(zip(rows.matrices, rows.slices, strict=True))
    ]
