"""The degrees of freedom of a leverage-adjusted sandwich, from its first two moments.

For one contrast they are those of Bell and McCaffrey (2002), and for several those of the
approximate Hotelling test of Pustejovsky and Tipton (2018).
"""

from collections.abc import Iterable, Sequence
from functools import cached_property, reduce

import numpy as np

from bayescens.core.support.arrays import Floats, Ints, equal_groups, row_products, sum_by
from bayescens.frequentist.variance.leverage import Geometry, Modes, inflation

# The most products, and cells of memory, spent on the exact covariances between units.
_PRODUCTS, _MOST_CELLS, _MOST_UNITS = 2_000_000_000, 10_000_000, 20_000
_CELLS = 500_000
# Where they cost much, a lower bound does for degrees of freedom beyond these: those of a few
# contrasts, and of many. The quantile is then within 0.1% and 1.3% of the normal one.
_PLENTY, _PLENTY_OF_MANY, _COSTLY = 2000, 100, 1_000_000


def _total(arrays: Iterable[Floats]) -> Floats:
    return reduce(np.add, arrays)


class Satterthwaite:
    """Degrees of freedom for contrasts of the rotated coefficients.

    ``doubt`` is one over the degrees of freedom of the model's variance, which stands in for the
    residuals of leverage 1.
    """

    def __init__(self, parts: list[Geometry], modes: list[Modes], doubt: float) -> None:
        self._parts, self._doubt = list(zip(parts, modes, strict=True)), doubt
        self._units = 1 + max(int(own.unit.max()) for own in modes)
        self._width = 2 * sum(len(part.spread) for part in parts)
        self._are_rows = all(np.array_equal(own.unit, np.arange(self._units)) for own in modes)

    def _by_unit(self, modes: Modes, values: Floats) -> Floats:
        return values if self._are_rows else sum_by(modes.unit, values, self._units)

    def _whitened(self, contrasts: Floats) -> list[Floats]:
        return [part.whitening.T @ contrasts[part.where] for part, _ in self._parts]

    def _variances(self, contrasts: Floats) -> Floats:
        """Return the contrasts' variances if the model is right, floored so that they divide."""
        pairs = zip(self._parts, self._whitened(contrasts), strict=True)
        total = sum(row_products(own.T @ part.spread, own.T) for (part, _), own in pairs)
        return np.maximum(total, 1e-300)

    def _reaches(self, contrasts: Floats) -> list[Floats]:
        """Return how far each mode moves each contrast."""
        pairs = zip(self._parts, self._whitened(contrasts), strict=True)
        return [(own.T @ modes.pull.T).T for (_, modes), own in pairs]

    def shares(self, contrasts: Floats, factors: Sequence[Floats]) -> Floats:
        """Return the share of each contrast's variance that the modes give, at these factors."""
        found = [
            sum(f @ r**2 for f, r in zip(factors, self._reaches(block), strict=True))
            for block in self._blocks(contrasts, max(map(len, factors)))
        ]
        return np.concatenate(found) / self._variances(contrasts)

    @staticmethod
    def _blocks(contrasts: Floats, cells: int) -> list[Floats]:
        step = max(1, _CELLS // cells)
        return [contrasts[:, j : j + step] for j in range(0, contrasts.shape[1], step)]

    def each(self, contrasts: Floats) -> Floats:
        """Return the degrees of freedom of each column."""
        contrasts = contrasts / np.sqrt(self._variances(contrasts))
        scatter: Floats = np.ones(contrasts.shape[1])
        are_many = len(scatter) > len(contrasts)
        if self._units > _MOST_UNITS or (are_many and self._units * len(scatter) > _COSTLY):
            scatter = self._most_scatter(contrasts)
        if (exact := scatter > 1 / (_PLENTY_OF_MANY if are_many else _PLENTY)).any():
            in_full = self._is_affordable(int(exact.sum()), 1)
            blocks = self._blocks(
                contrasts[:, exact], self._units * (self._width if in_full else 1)
            )
            scatter[exact] = np.concatenate(
                [self._scatter(b[:, :, None], in_full) / 2 for b in blocks]
            )
        with np.errstate(divide="ignore"):
            return np.maximum(1 / scatter, 1)

    def joint(self, contrasts: Floats) -> float:
        """Return the degrees of freedom of the Wishart that matches their estimated covariance."""
        pairs = zip(self._parts, self._whitened(contrasts), strict=True)
        covariance = sum(own.T @ part.spread @ own for (part, _), own in pairs)
        scale = np.maximum(np.diag(covariance), 1e-300) ** -0.5
        sizes, axes = np.linalg.eigh(covariance * np.outer(scale, scale))
        standard, count = (contrasts * scale) @ axes / np.sqrt(np.maximum(sizes, 1e-12)), len(sizes)
        scatter = float(self._scatter(standard[:, None], self._is_affordable(1, count))[0])
        return count * (count + 1) / scatter if scatter > 0 else np.inf

    @cached_property
    def _bounds(self) -> list[Floats]:
        """Quadratic forms that bound the scatter: no unit moves a contrast more than its pull."""
        lengths = _total(self._by_unit(m, row_products(m.pull, m.pull)) for _, m in self._parts)
        return [(m.pull.T * lengths[m.unit]) @ m.pull for _, m in self._parts]

    def _most_scatter(self, contrasts: Floats) -> Floats:
        whitened = self._whitened(contrasts)
        pairs = zip(self._bounds, whitened, strict=True)
        length = _total(row_products(own.T, own.T) for own in whitened)
        return length * sum(row_products(own.T @ bound, own.T) for bound, own in pairs)

    def _scatter(self, sets: Floats, in_full: bool) -> Floats:
        """Sum the variances of the cells of each set's estimated covariance, whose mean is I.

        ``sets`` is (coefficients, sets, contrasts). Unless ``in_full``, the covariances between
        units are bounded from each one's leverage, which is exact for a one-way layout.
        """
        _, number, count = sets.shape
        reaches = self._reaches(sets.reshape(len(sets), -1))
        modelled, seen = np.zeros((number, count, count)), []
        for (_, modes), reach in zip(self._parts, reaches, strict=True):
            lost = modes.kept == 0
            stood_in = reach[lost].reshape(-1, number, count).transpose(1, 0, 2)
            modelled += stood_in.mT @ stood_in
            reach[lost] = 0.0
            seen.append(reach.reshape(-1, number, count))
        own, bounded = np.zeros((2, self._units, number))
        for (_, modes), reach in zip(self._parts, seen, strict=True):
            squares = np.einsum("jsc,jsc->js", reach, reach)
            left = np.clip(modes.shown * (1 if in_full else modes.kept), 0.5, 1)
            own += self._by_unit(modes, squares)
            bounded += self._by_unit(modes, squares * (1 / left - 1)[:, None])
        squared = row_products(own.T, own.T)
        diagonal = squared + (squared if count == 1 else self._squared_within(seen))
        between = diagonal * row_products(own.T, bounded.T) / np.maximum(squared, 1e-300)
        between += self._between(seen) if in_full else 0
        model = np.einsum("scc->s", modelled) ** 2 + (modelled**2).sum(axis=(1, 2))
        return diagonal + between + self._doubt * model

    def _squared_within(self, seen: list[Floats]) -> float:
        """Sum the squared cells of what each unit adds to one set's covariance."""
        unit = np.concatenate([modes.unit for _, modes in self._parts])
        reach, total = np.vstack([own[:, 0] for own in seen]), 0.0
        for _, members in equal_groups(unit):
            blocks = reach[members]
            products = (
                blocks @ blocks.mT if members.shape[1] < reach.shape[1] else blocks.mT @ blocks
            )
            total += float((products**2).sum())
        return total

    def _is_affordable(self, number: int, count: int) -> bool:
        """Whether `_between` is, for this number of sets of ``count`` contrasts."""
        cells, side = (
            number * self._units * self._width * count,
            min(self._units, self._width) * count,
        )
        return max(cells, side**2) <= _MOST_CELLS and cells * side <= _PRODUCTS

    def _between(self, seen: list[Floats]) -> Floats:
        """Return what the covariances of different units' adjusted residuals add to the scatter.

        For two contrasts, that of units g and h is left[g] . right[h].
        """
        units, (_, number, count) = self._units, seen[0].shape
        fitted: list[Floats] = []
        mixed: list[Floats] = []
        for (part, modes), reach in zip(self._parts, seen, strict=True):
            adjusted, own = reach * inflation(modes.kept)[:, None, None], modes.fitted
            for found, rows in ((fitted, own), (mixed, own @ part.spread / 2 - modes.pull)):
                found.append(self._gathered(adjusted, rows, modes.unit, units))
        left, right = (np.concatenate(x, axis=-1) for x in (fitted + mixed, mixed + fitted))
        same = left @ right.mT  # (sets, units, contrasts, contrasts)
        repeated = (np.einsum("sgcc->sg", same) ** 2).sum(axis=1)
        repeated += np.einsum("sgcd,sgdc->s", same, same)
        if units < self._width:
            left, right = (x.reshape(number, units * count, -1) for x in (left, right))
            pairs = (left @ right.mT).reshape(number, units, count, units, count)
            total = (np.einsum("sgchc->sgh", pairs) ** 2).sum(axis=(1, 2))
            total += np.einsum("sgchd,sgdhc->s", pairs, pairs)
        else:
            left, right = (x.reshape(number, units, -1) for x in (left, right))
            shape = (number, count, self._width, count, self._width)
            lefts, rights = ((x.mT @ x).reshape(shape) for x in (left, right))
            total = np.einsum("scadb,scadb->s", lefts, rights)
            total += np.einsum("scadb,sdacb->s", lefts, rights)
        return np.maximum(total - repeated, 0)

    def _gathered(self, adjusted: Floats, rows: Floats, unit: Ints, units: int) -> Floats:
        """Sum each mode's row times its weights, as (sets, units, contrasts, columns)."""
        if self._are_rows:
            return adjusted.transpose(1, 0, 2)[..., None] * rows[:, None]
        flat = adjusted.reshape(len(unit), -1)
        total = np.zeros((units, flat.shape[1], rows.shape[1]))
        for found, members in equal_groups(unit):
            total[found] = flat[members].mT @ rows[members]
        return total.reshape(units, *adjusted.shape[1:], -1).transpose(1, 0, 2, 3)
