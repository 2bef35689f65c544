"""What the data show about how one column's gaps depend on another incomplete column.

Weights that multiply one model for each column are valid if, in some order, each column's gaps
depend only on what is seen before it. This finds that order, and tests it. Every test is on the
product of two residuals (Shah and Peters 2020), so that it needs only one of two regressions right.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations, pairwise

import numpy as np
from scipy.special import chdtri, expit, ndtri

from bayescens.core.design.design import Design
from bayescens.core.families.kernels.base import kernel_data
from bayescens.core.families.records import binary
from bayescens.core.formula.parsing import joined
from bayescens.core.numerics.likelihood import Rows
from bayescens.core.numerics.newton import Penalty, maximise_likelihood
from bayescens.core.plan.patterns import blocks, hidden_by_column, leads
from bayescens.core.support.arrays import Floats, Mask, sum_by
from bayescens.core.tables.table import is_categorical, is_missing

# The chance that any test errs. Acting on slight evidence costs only some precision.
_SLIGHT, _PLAIN = 0.05, 0.001
# A column goes before another that has more gaps, if this share of its own are among those.
_NESTED = 0.9
_ROWS_A_COLUMN, _EVENTS_A_COLUMN = 15, 4


class Dependence:
    """The evidence on each block of columns, given the always-observed ``terms``."""

    def __init__(self, design: Design, terms: Sequence[str]) -> None:
        self._design, self._terms, self._blocks = design, terms, blocks(design)
        hidden = hidden_by_column(design)
        self._gaps = {name: hidden[name] for name in self._blocks}

    @cached_property
    def is_monotone(self) -> bool:
        """Whether a row that lacks a column lacks every column that has more gaps."""
        rising = sorted(self._gaps.values(), key=np.sum)
        return not any((fewer & ~more).any() for fewer, more in pairwise(rising))

    @cached_property
    def order(self) -> list[str]:
        """The blocks, those first whose gaps depend least on the others' values.

        Failing evidence the outcome is first, since it is dependence on that which biases a fit.
        """
        gaps, order = self._gaps, []
        sizes = {name: int(rows.sum()) for name, rows in gaps.items()}
        if self.is_monotone:
            return sorted(gaps, key=sizes.__getitem__)
        outcome, limit = self._design.response.column, self._limit(_SLIGHT)
        while left := [name for name in gaps if name not in order]:
            ranks = []
            for name in left:
                waits = any(
                    sizes[name] > sizes[x] and gaps[name][gaps[x]].mean() >= _NESTED for x in left
                )
                evidence = max(self._evidence[x][name] for x in left)
                ranks.append((waits, max(evidence, limit), name != outcome, sizes[name], name))
            order.append(min(ranks)[-1])
        return order

    def strongest(self, level: float = _PLAIN, first: int = 0) -> tuple[str, str] | None:
        """Return a block whose gaps depend on another's values, and that other; or None.

        That other is at this place in the `order`, or after it.
        """
        size, lost, seen = max(
            (size, lost, seen)
            for seen in self.order[first:]
            for lost, size in self._evidence[seen].items()
        )
        return (lost, seen) if size > self._limit(level) else None

    @property
    def is_exchangeable(self) -> bool:
        """Whether there is no sign that any order is needed, beyond an outcome that is first."""
        return self.strongest(_SLIGHT, leads(self._design, self.order)) is None

    @cached_property
    def against_order(self) -> tuple[str, str] | None:
        """A block whose gaps plainly depend on a later one's values, and that later one.

        Rows that lack the first, and show all else up to the second, are compared with those that
        show the first too. These are weighted to undo what the first did to their later gaps.
        """
        if self.is_monotone or self.is_exchangeable:
            return None
        shown = np.array([~self._gaps[name] for name in self.order])
        features, chances = [self._features[name] for name in self.order], np.ones(shown.shape)
        for k in range(1, len(shown)):
            rows, given = np.logical_and.reduce(shown[:k]), np.hstack([self._given, *features[:k]])
            chances[k, rows] = _chances(shown[k, rows], given[rows])
        found = []
        for k, j in combinations(range(len(shown)), 2):
            others = [i for i in range(j + 1) if i != k]
            rows = np.logical_and.reduce(shown[others])
            weights = np.where(shown[k], 1 / chances[k + 1 : j + 1].prod(axis=0), 1)
            given = np.hstack([self._given, *(features[i] for i in others[:-1])])
            (size,) = self._test(rows, shown[[k]].T, features[j], given, weights)
            found.append((size, self.order[k], self.order[j]))
        return max(found)[1:] if max(found)[0] > self._limit(_PLAIN) else None

    def _limit(self, level: float) -> float:
        tests = sum(x.shape[1] for x in self._features.values()) * (len(self._gaps) - 1)
        return float(chdtri(1, level / tests))

    @cached_property
    def _given(self) -> Floats:
        """The always-observed terms, curves in them, and each block's chance of a gap."""
        design = self._design
        matrix = design.terms(joined(self._terms), "selection=").matrix(design.table)
        scores = [_normal_scores(x) for x in matrix.T if ((x > x.min()) & (x < x.max())).any()]
        if (matrix.shape[1] + 3 * len(scores)) * _ROWS_A_COLUMN <= len(design):
            matrix = np.column_stack([matrix, *(x**power for x in scores for power in (1, 2, 3))])
        return np.column_stack([matrix, *(_chances(x, matrix) for x in self._gaps.values())])

    @cached_property
    def _features(self) -> dict[str, Floats]:
        """What each block adds to those terms; its square; and its product with the outcome."""
        table, features = self._design.table, {}
        outcome = table[self._design.response.column]
        factors: list[Floats | float] = [1.0]
        if not is_missing(outcome).any():
            factors.append(_normal_scores(outcome)[:, None])
        for name, names in self._blocks.items():
            rows, parts, has_shape = ~self._gaps[name], [], []
            for column in (table[x][rows] for x in names):
                if is_categorical(column):
                    parts += [1.0 * (column.codes == code) for code in np.unique(column.codes)]
                else:
                    has_shape += [len(parts)] * (len(np.unique(column)) > 2)
                    parts.append(_normal_scores(column))
            rest = np.zeros((len(table), len(parts)))
            rest[rows] = _residuals(np.column_stack(parts), _basis(self._given[rows]))
            features[name] = np.hstack([*(rest * x for x in factors), rest[:, has_shape] ** 2])
        return features

    @cached_property
    def _evidence(self) -> dict[str, dict[str, float]]:
        """For each block where it is seen, the chi-square of its effect on each block's gaps."""
        events, ones = np.column_stack(list(self._gaps.values())), np.ones(len(self._design))
        found = {
            name: self._test(~gaps, events, self._features[name], self._given, ones)
            for name, gaps in self._gaps.items()
        }
        return {name: dict(zip(self._gaps, own, strict=True)) for name, own in found.items()}

    def _test(
        self, rows: Mask, events: Mask, features: Floats, given: Floats, weights: Floats
    ) -> list[float]:
        """Return each event's largest chi-square with any one feature, in these rows."""
        roots, clusters = np.sqrt(weights[rows, None]), self._design.sampling.clusters
        basis, sizes = _basis(given[rows] * roots), []
        rest = _residuals(features[rows] * roots, basis)
        for event in _residuals(roots * events[rows], basis).T:
            products = event[:, None] * rest
            if clusters is not None:
                products = sum_by(clusters[rows], products, int(clusters.max()) + 1)
            squares = products.sum(axis=0) ** 2 / np.maximum((products**2).sum(axis=0), 1e-300)
            sizes.append(float(squares.max()) * (1 - basis.shape[1] / len(basis)))
        return sizes


def _normal_scores(values: Floats) -> Floats:
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    return ndtri((np.cumsum(counts) - counts / 2) / len(values))[places]


def _basis(matrix: Floats) -> Floats:
    """Return orthonormal columns that span the same."""
    scaled = matrix / np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
    sizes, axes = np.linalg.eigh(scaled.T @ scaled)
    kept = sizes > 1e-11 * sizes[-1]
    return scaled @ (axes[:, kept] / np.sqrt(sizes[kept]))


def _residuals(columns: Floats, basis: Floats) -> Floats:
    """What is no more than rounding error becomes zero."""
    rest = columns - basis @ (basis.T @ columns)
    return rest * (np.linalg.norm(rest, axis=0) > 1e-4 * np.linalg.norm(columns, axis=0))


def _chances(event: Mask, given: Floats) -> Floats:
    """Fit a logistic regression, with a ridge for the sake of rare events."""
    matrix, ones = np.asfortranarray(_basis(given) * np.sqrt(len(given))), np.ones(len(given))
    rows = Rows(binary("logit"), kernel_data(event), (matrix,), np.zeros(len(given)))
    start = rows.start(ones)
    point = maximise_likelihood(rows, ones, start, Penalty(np.eye(len(start)), start)).point
    return expit(matrix @ point)


def affordable_terms(design: Design, terms: Sequence[str], rows: Mask, event: Mask) -> list[str]:
    """Return all the terms if the ``event`` is common enough in these rows, and else the best.

    A rare event is separated by many terms, and then its model means nothing.
    """
    room = min(int(event[rows].sum()), int((~event[rows]).sum())) // _EVENTS_A_COLUMN
    if len(design.terms(joined(terms), "selection=").names) - 1 <= room:
        return list(terms)
    table = design.table.take(rows)
    left = {x: design.terms(f"~ {x}", "selection=").matrix(table)[:, 1:] for x in sorted(terms)}
    basis, chosen = _basis(np.ones((len(table), 1))), set()
    rest = _residuals(1.0 * event[rows, None], basis)
    while left := {x: own for x, own in left.items() if x not in chosen and own.shape[1] <= room}:
        added = {x: _basis(_residuals(own, basis)) for x, own in left.items()}
        gains = {x: np.sum((own.T @ rest) ** 2) / left[x].shape[1] for x, own in added.items()}
        best = max(gains, key=gains.__getitem__)
        if gains[best] <= 2 * np.mean(rest**2):  # as by AIC
            break
        basis, room = np.hstack([basis, added[best]]), room - left[best].shape[1]
        rest = _residuals(rest, basis)
        chosen.add(best)
    return [term for term in terms if term in chosen]
