"""Which columns make up an outcome, and how a kernel reads them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescens.core.families.empirical import Scores
from bayescens.core.families.kernels.base import kernel_data
from bayescens.core.formula.terms import Factor
from bayescens.core.support.arrays import Floats
from bayescens.core.tables.table import Table, is_categorical


@dataclass(frozen=True)
class Response:
    """The outcome side of a regression.

    Attributes
    ----------
    flag, flag_when_censored
        The column of censoring flags, and its value (1 or 0) for a censored count.
    side
        ``"right"`` if a censored y means Y >= y, and ``"left"`` if it means Y <= y.
    upper
        In place of flags, the column of the highest value that each count can have.
    offsets
        What is added to the first linear predictor, beside the logarithm of ``exposure``.
    levels
        The values of a categorical outcome, in the order of their codes.
    scores
        For the family ``"empirical"``, whose kernel reads a value as a range of normal scores.
    """

    column: str
    trials: str | float | None = None
    exposure: str | None = None
    flag: str | None = None
    flag_when_censored: float = 1.0
    side: str = "right"
    upper: str | None = None
    levels: tuple[object, ...] | None = None
    offsets: tuple[Factor, ...] = ()
    scores: Scores | None = None

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns that it reads."""
        named = (self.column, self.trials, self.exposure, self.flag, self.upper)
        own = tuple(name for name in named if isinstance(name, str))
        read = dict.fromkeys(name for offset in self.offsets for name in offset.variables)
        return own + tuple(name for name in read if name not in own)

    @property
    def censorable(self) -> bool:
        """Whether a count may stand for a range."""
        return bool(self.flag or self.upper)

    def values(self, table: Table) -> Floats:
        """Return the outcome as numbers. A fractional bound is rounded into its range."""
        column = table[self.column]
        if self.levels is None:
            return (np.floor if self.side == "left" else np.ceil)(column) if self.flag else column
        codes = (
            column.codes if is_categorical(column) else pd.Index(self.levels).get_indexer(column)
        )
        return np.where(codes < 0, np.nan, codes)

    def censored(self, table: Table) -> Floats:
        """Return 1 for a censored count, 0 for an exact one and NaN for a lost flag."""
        if self.upper:
            return 1.0 * (table[self.upper] > table[self.column])
        return self.recode(table[self.flag]) if self.flag else np.zeros(len(table))

    def recode(self, flags: Floats) -> Floats:
        """Convert between the flag column's coding and 1 = censored, in either direction."""
        return flags if self.flag_when_censored else 1 - flags

    def trial_counts(self, table: Table) -> Floats:
        """Return each row's number of trials, which is 1 where the family has none."""
        if isinstance(self.trials, str):
            return table.numbers(self.trials)
        return np.full(len(table), float(self.trials or 1))

    def offset(self, table: Table) -> Floats:
        """Return what is added to the first linear predictor."""
        total = np.log(table.numbers(self.exposure)) if self.exposure else np.zeros(len(table))
        return sum((offset.columns(table, False)[0] for offset in self.offsets), total)

    def data(self, table: Table) -> Floats:
        """Return the matrix that a kernel reads."""
        if self.scores is not None:
            low, high = self.scores.ranges(values := self.values(table))
            return kernel_data(low, 1, ~np.isnan(values), high)
        other_end = table[self.upper] if self.upper else 0.0 if self.side == "left" else np.inf
        values, trials = self.values(table), self.trial_counts(table)
        return kernel_data(values, trials, self.censored(table), other_end)
