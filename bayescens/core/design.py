"""The analysis that the user described, validated, and what is missing from it."""

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayescens.core.arrays import Column, Floats, Ints, Mask
from bayescens.core.errors import DataError, counted, listing
from bayescens.core.expression import quote
from bayescens.core.families import get_family
from bayescens.core.formula import parse
from bayescens.core.regression import Regression
from bayescens.core.response import Response
from bayescens.core.table import Table, is_missing
from bayescens.core.terms import Terms
from bayescens.core.validation import check_arguments, clean_response
from bayescens.core.writeback import write_back

FLAGS, COVARIATES, OUTCOMES = "flags", "covariates", "outcomes"


@dataclass(frozen=True)
class Specification:
    """The arguments of `bayescens.Model`, without the data."""

    formula: str
    family: str
    censored: str | None = None
    uncensored: str | None = None
    trials: str | float | None = None
    inflation: str | None = None
    exposure: str | None = None
    auxiliary: Sequence[str] = field(default_factory=list)


class Design:
    """A specification tied to its data.

    Attributes
    ----------
    table
        The cleaned data.
    regression
        The analysis model.
    """

    def __init__(self, specification: Specification, frame: pd.DataFrame) -> None:
        self.specification = spec = specification
        self.family = get_family(spec.family)
        formula = parse(spec.formula)
        if formula.response is None:
            raise DataError(f"The formula {spec.formula!r} needs an outcome, as in 'y ~ x'.")
        if spec.censored is not None and spec.uncensored is not None:
            raise ValueError("Give censored= or uncensored=, not both.")
        self.response = Response(
            formula.response,
            spec.trials,
            spec.exposure,
            flag=spec.uncensored if spec.censored is None else spec.censored,
            flag_when_censored=float(spec.uncensored is None),
        )
        check_arguments(self.family, self.response, spec.inflation)
        raw = Table(frame)
        self.table = raw.replace(clean_response(self.family, self.response, raw))

        terms = Terms(formula, self.table)
        inflation = None if spec.inflation is None else self.terms(spec.inflation, "inflation=")
        self.covariates = tuple(
            dict.fromkeys(terms.variables + (inflation.variables if inflation else ()))
        )
        self.auxiliary = tuple(dict.fromkeys(spec.auxiliary))
        self._check_roles()
        self.incomplete_covariates = tuple(
            name for name in self.covariates if is_missing(self.table[name]).any()
        )
        if self.response.flag and (self.lost_flags | self.missing_outcomes).all():
            raise DataError(
                f"Column {self.response.flag!r} has no known flag, so censored and exact counts "
                "cannot be told apart."
            )
        self.regression = Regression(
            self.family, self.response, terms, self.table, self.complete, inflation
        )

    def _check_roles(self) -> None:
        outcome_side = {self.response.column, self.response.flag}
        if reused := outcome_side & set(self.covariates):
            raise DataError(f"{listing(reused)} describes the outcome; it cannot be a covariate.")
        for name in self.auxiliary:
            if name in outcome_side or name in self.covariates:
                raise DataError(f"The auxiliary column {name!r} is in the analysis model already.")
            self.table.refuse(
                name,
                is_missing(self.table[name]),
                "is auxiliary, so it must always be observed",
                "Fill it, or leave it out of auxiliary=.",
            )

    def __len__(self) -> int:
        return len(self.table)

    @property
    def missing_outcomes(self) -> Mask:
        """The rows without an outcome."""
        return is_missing(self.table[self.response.column])

    @property
    def lost_flags(self) -> Mask:
        """The rows with a count but no flag."""
        return np.isnan(self.response.censored(self.table)) & ~self.missing_outcomes

    @property
    def fractional(self) -> Mask:
        """The rows whose value shows by itself that it is censored."""
        return (self.table[self.response.column] % 1 > 0) & bool(self.response.flag)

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
        return tuple(dict.fromkeys(self.response.variables + self.covariates + self.auxiliary))

    def missing_by_column(self) -> dict[str, Mask]:
        """Mark the gaps in each column of the analysis that has some."""
        gaps = {self.response.column: self.missing_outcomes}
        if self.response.flag:
            gaps[self.response.flag] = self.lost_flags
        gaps |= {name: is_missing(self.table[name]) for name in self.incomplete_covariates}
        return {name: rows for name, rows in gaps.items() if rows.any()}

    def describe(self) -> list[tuple[str, str]]:
        """Describe the model and its gaps, as labelled lines."""
        spec, n = self.specification, len(self)
        lines = [("Model", f"{spec.formula}  ({self.family.name})")]
        for label in ("inflation", "trials", "exposure"):
            if (value := getattr(spec, label)) is not None:
                lines.append((label.capitalize(), str(value)))
        if self.auxiliary:
            lines.append(("Auxiliary", ", ".join(self.auxiliary)))
        lines.append(("Rows", f"{n:,}, of which {self.complete.sum():,} complete"))
        if self.response.flag:
            censored = self.response.censored(self.table)[~self.missing_outcomes]
            known = counted(int((~np.isnan(censored)).sum()), "known flag")
            lines.append(("Censored", f"{int(np.nansum(censored)):,} of {known}"))
        roles = {self.response.column: "outcome", self.response.flag: "flag"}
        missing = [
            f"{roles.get(name, 'covariate')} {name} in {counted(rows.sum(), 'row')} "
            f"({rows.mean():.1%})"
            for name, rows in self.missing_by_column().items()
        ]
        return [*lines, ("Missing", "; ".join(missing) or "nothing")]

    def terms(self, text: str, role: str) -> Terms:
        """Build a formula that has no outcome. ``role`` names the argument that it came from."""
        formula = parse(text)
        if formula.response is not None:
            raise DataError(f"{role} takes a formula with no left side: {formula.right_side!r}.")
        return Terms(formula, self.table)

    def observed_terms(self, text: str, role: str) -> Terms:
        """Build a formula whose variables must be known in every row."""
        terms = self.terms(text, role)
        for name in terms.variables:
            self.require_observed(name, role)
        return terms

    def require_observed(self, name: str, role: str) -> None:
        """Refuse a column that has gaps."""
        self.table.refuse(
            name,
            is_missing(self.table[name]),
            f"has gaps, so {role} cannot use it",
            "Use columns that are always observed.",
        )

    def main_effects(self, names: Iterable[str]) -> list[str]:
        """Write columns as terms of a default working model, as the analysis model has them.

        A column keeps each transform that it has there, so a code in ``C()`` stays a category.
        """
        wanted = list(names)
        factors = [factor for terms in self.regression.terms for factor in terms.factors]
        written = []
        for name in wanted:
            own = [f for f in factors if name in f.variables and set(f.variables) <= set(wanted)]
            written += [quote(name) if f.text == name else f.text for f in own] or [quote(name)]
        if self.response.exposure:
            written.append(f"log({quote(self.response.exposure)})")
        return list(dict.fromkeys(written))

    def resample(self, rows: Ints) -> "Design":
        """Return the design on a bootstrap sample, with its coefficients meaning the same."""
        sample = copy(self)
        sample.table = self.table.take(rows)
        return sample

    def filled_at_random(self, rng: np.random.Generator) -> dict[str, Column]:
        """Return the incomplete covariates, each gap taking an observed value of its column."""
        filled = {}
        for name in self.incomplete_covariates:
            gaps, source = is_missing(self.table[name]), np.arange(len(self))
            source[gaps] = rng.choice(np.flatnonzero(~gaps), gaps.sum())
            filled[name] = self.table[name][source]
        return filled

    def with_outcomes(self, table: Table, drawn: Floats) -> dict[str, Column]:
        """Return the outcome with its gaps set to ``drawn``, and those rows' flags to exact."""
        response, lacking = self.response, self.missing_outcomes
        columns = {response.column: table[response.column].copy()}
        columns[response.column][lacking] = drawn
        if response.flag:
            columns[response.flag] = response.recode(np.where(lacking, 0, response.censored(table)))
        return columns

    def completed_frame(self, values: Mapping[str, Column]) -> pd.DataFrame:
        """Return the user's frame with its gaps filled from these completed columns."""
        frame = self.table.frame.copy()
        filled: dict[str, Any] = dict(values)
        if (flag := self.response.flag) is not None:
            filled.setdefault(flag, self.table[flag])  # a fractional value settles its flag
        for name, column in filled.items():
            is_outcome = name == self.response.column
            yes_no = name == flag or (is_outcome and self.family.support == "binary")
            frame[name] = write_back(Table(frame), name, column, yes_no)
        return frame
