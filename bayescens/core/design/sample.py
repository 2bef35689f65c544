"""The cleaned data, the role of each column, and what is missing."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescens.core.design.sampling_design import (
    WEIGHT,
    SamplingDesign,
)
from bayescens.core.design.specification import Specification
from bayescens.core.design.transformed import TransformedOutcome
from bayescens.core.design.validation import (
    SHOWN_CENSORED,
    TYPED_UPPER,
)
from bayescens.core.families.records import Family
from bayescens.core.formula.expression import quote
from bayescens.core.numerics.response import Response
from bayescens.core.support.arrays import Floats, Mask
from bayescens.core.tables.table import Table, is_missing

FLAGS, COVARIATES, OUTCOMES = "flags", "covariates", "outcomes"
# Columns that a design adds to its table.
SUSPECTED = "<suspected>"
# Only a place until the imputation model of the flags fills it, from a pilot fit.
TAIL_ODDS = "log(S/f)"


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample:
    """A specification tied to its data.

    Attributes
    ----------
    transformed
        The outcome, if it is a function of columns. The table then holds it under its text.
    groups
        The levels of each column that has random intercepts.
    filled
        For each auxiliary that has gaps, the columns that stand for it as a predictor.
    incomplete_covariates
        They stay so in a resample that happens to lack their gaps.
    aggregated
        Whether the data came as groups' totals.
    frequencies
        Whether `weights` count identical subjects, and are not sampling weights.
    """

    specification: Specification
    table: Table
    family: Family
    response: Response
    transformed: TransformedOutcome | None
    groups: Mapping[str, pd.Index]
    covariates: tuple[str, ...]
    auxiliary: tuple[str, ...]
    filled: Mapping[str, tuple[str, ...]]
    incomplete_covariates: tuple[str, ...]
    aggregated: bool = False
    frequencies: bool = False

    def __len__(self) -> int:
        return len(self.table)

    @property
    def weights(self) -> Floats:
        """Each row's sampling weight or frequency."""
        return self.table[WEIGHT]

    @property
    def sampling(self) -> SamplingDesign:
        """The clusters, strata and weights of these rows."""
        return SamplingDesign(self.table, self.specification, self.frequencies)

    @property
    def suspected(self) -> Floats:
        """Each row's number of suspected events."""
        return self.table[SUSPECTED]

    @property
    def validated(self) -> Floats:
        """Each row's number of validated events."""
        return self.suspected * ~self.missing_outcomes

    @property
    def outcome_columns(self) -> tuple[str, ...]:
        """The outcome and the columns that it is made from, but for known ones of another role."""
        read = self.transformed.variables if self.transformed else ()
        others = {*self.covariates, *self.groups, *self.auxiliary, *self.response.variables[1:]}
        own = [name for name in read if name not in others or self.table.missing([name]).any()]
        return (self.response.column, *(own or read))

    @property
    def missing_outcomes(self) -> Mask:
        """The rows without an outcome."""
        return is_missing(self.table[self.response.column])

    @property
    def lost_flags(self) -> Mask:
        """The rows with a count but no flag."""
        flags = [self.response.flag] if self.response.flag else []
        return self.table.missing(flags) & ~self.missing_outcomes

    @property
    def shown_censored(self) -> Mask:
        """The rows whose value shows that it is censored: a fraction, or a typed bound."""
        return (
            self.table[SHOWN_CENSORED] == 1
            if self.response.flag
            else np.zeros(len(self), dtype=bool)
        )

    @property
    def always_complete(self) -> Mask:
        """The rows that could not have been incomplete, and so stand for no others."""
        if self.specification.suspected:
            unsuspected = self.suspected == 0
            return unsuspected & self.complete[unsuspected].all()
        return self.shown_censored & (self.gaps == (FLAGS,))

    @property
    def missing_covariates(self) -> Mask:
        """The rows that lack a covariate."""
        return self.table.missing(self.incomplete_covariates)

    @property
    def complete(self) -> Mask:
        """The rows that lack nothing."""
        return ~(self.missing_outcomes | self.lost_flags | self.missing_covariates)

    @property
    def gaps(self) -> tuple[str, ...]:
        """The kinds of value that are missing."""
        kinds = {
            FLAGS: self.lost_flags,
            COVARIATES: self.missing_covariates,
            OUTCOMES: self.missing_outcomes,
        }
        return tuple(kind for kind, rows in kinds.items() if rows.any())

    @property
    def variables(self) -> tuple[str, ...]:
        """Every column that the specification names."""
        read = self.transformed.variables if self.transformed else (self.response.column,)
        named = (*read, *self.covariates, *self.groups, *self.specification.columns)
        sizes = [name for name in self.response.variables[1:] if name != TYPED_UPPER]
        return tuple(dict.fromkeys((*named, *sizes)))

    def missing_by_column(self) -> dict[str, Mask]:
        """Mark the gaps in each column of the analysis that has some."""
        gaps = {self.response.column: self.missing_outcomes}
        if self.response.flag:
            gaps[self.response.flag] = self.lost_flags
        gaps |= {name: is_missing(self.table[name]) for name in self.incomplete_covariates}
        return {name: rows for name, rows in gaps.items() if rows.any()}

    def stand_ins(self, name: str) -> tuple[str, ...]:
        """Return the columns through which a working model reads this one."""
        return self.filled.get(name, (name,))

    def require_observed(self, name: str, role: str) -> None:
        """Refuse a column that has gaps."""
        self.table.refuse(
            name,
            is_missing(self.table[name]),
            f"has gaps, so {role} cannot use it",
            f"Write {' + '.join(map(quote, self.filled[name]))} in its place."
            if name in self.filled
            else "Use columns that are always observed.",
        )
