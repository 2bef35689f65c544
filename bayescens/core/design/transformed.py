"""An outcome that is a function of columns, such as ``log(y)``, and the way back to them."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd

from bayescens.core.families.records import Family
from bayescens.core.formula.expression import Expression
from bayescens.core.formula.terms import Factor
from bayescens.core.formula.transforms import as_levels
from bayescens.core.support.arrays import Floats, Mask
from bayescens.core.support.errors import DataError, listing
from bayescens.core.tables.table import Table, is_categorical, is_missing
from bayescens.core.tables.writeback import write_back

# Positive floats are ordered as their bits are, so 64 halvings of these find any of them.
_LARGEST = np.array(1e300).view(np.int64).item()


class TransformedOutcome:
    """The model is of these values, and so are its predictions and imputations.

    Attributes
    ----------
    variables
        The columns that it reads.
    values
        NaN where any of them has a gap.
    """

    def __init__(self, text: str, table: Table, family: Family) -> None:
        self.name, self._family = text, family
        self._expression = Expression(text, False, table)
        self._table = table.categorised(self._expression.categories)
        factor = Factor(self._expression, self._table)
        has_levels = factor.levels is not None
        if len(factor.names(has_levels)) > 1 or (has_levels and family.support != "binary"):
            raise DataError(
                f"The left side, {text!r}, must give one number a row; or two levels, for the "
                "family 'bernoulli'."
            )
        self.variables = factor.variables
        self.values = factor.columns(self._table, reduced=False)[-1]

    def describe(self) -> str:
        """Say on which scale the results are."""
        said = f"{self.name}, which is the scale of coefficients, tilts and predictions"
        if not self._gaps.any():
            return said
        places = [self._source] * self._is_reversible + [self.name] * (not self._is_onto)
        return f"{said}; imputations are written to {listing(places)}"

    def fill(self, frame: pd.DataFrame, completed: Floats) -> None:
        """Write imputations into the user's frame, on the scale of the column that has the gaps.

        Where that column cannot hold them all, a column of the outcome's own name is added.
        """
        gaps, exact = self._gaps & ~np.isnan(completed), self._is_onto
        if self._is_reversible and gaps.any():
            column = self._table[self._source].copy()
            column[gaps], solved = self._reverse(gaps, completed[gaps])
            frame[self._source] = write_back(frame[self._source], gaps, column, yes_no=False)
            exact = exact and bool(solved.all())
        if gaps.any() and not exact:
            frame[self.name] = completed

    @property
    def _gaps(self) -> Mask:
        return np.isnan(self.values)

    @cached_property
    def _incomplete(self) -> list[str]:
        return [name for name in self.variables if is_missing(self._table[name]).any()]

    @property
    def _source(self) -> str:
        return self._incomplete[0]

    @cached_property
    def _is_reversible(self) -> bool:
        """Whether one column has the gaps, and the outcome gives its observed values back."""
        if len(self._incomplete) != 1:
            return False
        known = ~self._gaps
        found, seen = self._reverse(known, self.values[known])[0], self._table[self._source][known]
        if is_categorical(seen):
            return bool((found == np.asarray(seen)).all())
        return bool(np.allclose(found, seen, rtol=1e-6, atol=1e-9 * np.abs(seen).max()))

    @cached_property
    def _is_onto(self) -> bool:
        """Whether some value of that column gives each outcome that is likely to be drawn."""
        if not self._is_reversible:
            return False
        seen, count = self.values[~self._gaps], int(self._gaps.sum())
        ends = seen.mean() + 6 * seen.std() * np.array([-1, 1])
        if self._family.support == "binary":
            ends = np.array([0, 1])
        elif self._family.support != "real":
            ends = np.array([0 if self._family.discrete else seen.min() / 10, np.ceil(ends[1])])
        return all(self._reverse(self._gaps, np.full(count, end))[1].all() for end in ends)

    def _reverse(self, rows: Mask, wanted: Floats) -> tuple[np.ndarray, Mask]:
        """Return the column's values that give these outcomes, and whether each truly does.

        An outcome that no value gives, such as a negative root, gets the nearest observed one.
        """
        known = ~self._gaps
        seen = self._table[self._source][known]
        if is_categorical(seen) or self._family.support == "binary":
            codes = as_levels(seen).codes
            first = np.unique(codes, return_index=True)[1]
            outcomes = self.values[known][first]
            nearest = np.abs(wanted[:, None] - outcomes).argmin(axis=1)
            return np.asarray(seen)[first][nearest], outcomes[nearest] == wanted
        table = self._table.take(rows)

        def forwards(values: Floats) -> Floats:
            return self._expression.on(table.replace({self._source: values}))

        with np.errstate(all="ignore"):
            return _solve(forwards, wanted, seen.min(), seen.max(), self.values[known].std())


def _solve(
    function: Callable[[Floats], Floats], wanted: Floats, low: float, high: float, spread: float
) -> tuple[Floats, Mask]:
    """Invert a function by element, on the branch that is monotone from ``low`` to ``high``."""
    at_low, at_high = (function(np.full(len(wanted), end)) for end in (low, high))
    direction = np.where(at_high >= at_low, 1, -1)
    found = np.where(np.abs(at_low - wanted) <= np.abs(at_high - wanted), low, high)
    solved = np.zeros(len(wanted), dtype=bool)
    # The observed side of zero goes first, since 1/y and y**2 have another branch beyond it.
    for ends in dict.fromkeys([(-1 * (low < 0), 1 * (high > 0)), (-1, 1)]):
        below, above = (np.full(len(wanted), end * _LARGEST) for end in ends)
        for _ in range(64):
            middle = (below & above) + ((below ^ above) >> 1)  # a plain sum would overflow
            values = function(point := _from_bits(middle))
            short = np.where(np.isnan(values), point < low, direction * (values - wanted) < 0)
            below, above = np.where(short, middle, below), np.where(short, above, middle)
        point = _from_bits(above)
        point = np.where(function(point.round()) == wanted, point.round() + 0.0, point)
        fits = ~solved & np.isclose(function(point), wanted, rtol=1e-9, atol=1e-7 * spread)
        found, solved = np.where(fits, point, found), solved | fits
        if solved.all():
            break
    return found, solved


def _from_bits(bits: np.ndarray) -> Floats:
    return np.copysign(np.abs(bits).view(np.float64), bits)
