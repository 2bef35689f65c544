"""The analysis that the user described, validated, and what is missing from it."""

from collections.abc import Iterable, Mapping
from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from bayescens.core.design.sampling_design import (
    CLUSTER,
    FRACTION,
    STRATUM,
    WEIGHT,
    SamplingDesign,
    grouping,
    sampling_columns,
)
from bayescens.core.design.settling import settle
from bayescens.core.design.specification import Specification
from bayescens.core.design.transformed import TransformedOutcome
from bayescens.core.design.validation import (
    SHOWN_CENSORED,
    TYPED_UPPER,
    check_arguments,
    clean_response,
    known_counts,
    with_offsets,
)
from bayescens.core.families.records import get_family
from bayescens.core.formula.expression import quote
from bayescens.core.formula.parsing import formula_doubts, parse
from bayescens.core.formula.terms import Factor, Terms
from bayescens.core.numerics.regression import Regression
from bayescens.core.numerics.response import Response
from bayescens.core.support.arrays import Column, Floats, Mask
from bayescens.core.support.errors import DataError, DataWarning, counted, listing
from bayescens.core.tables.flags import read_flags
from bayescens.core.tables.table import Table, is_missing
from bayescens.core.tables.writeback import write_back

FLAGS, COVARIATES, OUTCOMES = "flags", "covariates", "outcomes"
# Columns that a design adds to its table.
SUSPECTED = "<suspected>"
# Only a place until the imputation model of the flags fills it, from a pilot fit.
TAIL_ODDS = "log(S/f)"
# These would take the place of a user's column of the same name.
_RESERVED = {SUSPECTED, SHOWN_CENSORED, TYPED_UPPER, WEIGHT, CLUSTER, STRATUM, FRACTION}
_RESERVED |= {"<validated>", "<validated events>", "<event>", "<censored>", "<group>"}


class Design:
    """A specification tied to its data.

    Attributes
    ----------
    table
        The cleaned data.
    regression
        The analysis model.
    transformed
        The outcome, if it is a function of columns. The table then holds it under its text.
    groups
        The levels of each column that has random intercepts.
    aggregated
        Whether a row holds a group's totals.
    frequencies
        Whether `weights` count identical subjects, and are not sampling weights.
    """

    aggregated = False
    frequencies = False

    def __init__(self, specification: Specification, frame: pd.DataFrame) -> None:
        raw = Table(frame)
        self._typed = (specification.formula, specification.inflation)
        self.specification = spec = settle(specification, raw)
        self.family = get_family(spec.family)
        formula = parse(spec.formula)
        response = check_arguments(self.family, spec, str(formula.response))
        response = with_offsets(self.family, spec, response, formula.offsets, raw)
        self.transformed = self._transform(response, raw) if formula.transformed else None
        computed = None if self.transformed is None else self.transformed.values
        self.response, cleaned = clean_response(self.family, response, raw, computed)
        self.table = raw.replace(cleaned)
        self.table = self.table.replace(sampling_columns(spec, self.table))
        self.table = self.table.replace(self._clean_suspected())
        if self.response.flag and TAIL_ODDS not in frame.columns:
            self.table = self.table.replace({TAIL_ODDS: np.zeros(len(self))})
        self.groups = {name: self._grouping(name).categories for name in formula.groups}

        terms = Terms(formula, self.table)
        inflation = None if spec.inflation is None else self.terms(spec.inflation, "inflation=")
        self._keep_categories([*terms.factors, *(inflation.factors if inflation else ())])
        self.covariates = tuple(
            dict.fromkeys(terms.variables + (inflation.variables if inflation else ()))
        )
        self.auxiliary = tuple(dict.fromkeys(spec.auxiliary))
        self.incomplete_covariates = tuple(
            name for name in self.covariates if is_missing(self.table[name]).any()
        )
        self._check_roles()
        terms = terms.avoiding(f"sd_{name}" for name in self.groups)
        self.regression = Regression(
            self.family, self.response, terms, self.table, self.complete, inflation
        )

    def _transform(self, response: Response, table: Table) -> TransformedOutcome:
        if response.censorable or self.specification.suspected:
            raise DataError(
                f"A censored or suspected count cannot be transformed, as in {response.column!r}. "
                "Store the count that is meant as a column."
            )
        return TransformedOutcome(response.column, table, self.family)

    def _keep_categories(self, factors: list[Factor]) -> None:
        """Hold as levels each column that is only taken as such, so that its imputations are."""
        whole = {name for factor in factors for name in factor.expression.categories}
        for factor in factors:
            whole -= set(factor.variables) - set(factor.expression.categories)
        self.table = self.table.categorised(sorted(whole))

    def _grouping(self, name: str) -> pd.Categorical:
        levels = grouping(self.table, name)
        if len(levels.categories) < 2:
            raise DataError(f"Column {name!r} groups the rows, but it has only one value.")
        return levels

    def _clean_suspected(self) -> dict[str, Column]:
        if (name := self.specification.suspected) is None:
            return {}
        suspected, outcome = known_counts(self.table, name), self.response.column
        self.table.refuse(
            outcome, self.table[outcome] > suspected, f"is above the suspected {name!r}"
        )
        return {SUSPECTED: suspected}

    def _check_roles(self) -> None:
        spec, response = self.specification, self.response
        outcome_side = {*self.outcome_columns, response.flag, response.upper, spec.suspected}
        if "" in spec.columns and "" in self.table.frame.columns:
            raise DataError("A column needs a name before an argument can take it. Rename it.")
        if taken := _RESERVED.intersection(self.variables, self.table.frame.columns):
            raise DataError(f"bayescens keeps the name {listing(taken)} for itself. Rename it.")
        if reused := outcome_side & {*self.covariates, *self.groups}:
            raise DataError(f"{listing(reused)} describes the outcome; it cannot be a covariate.")
        if sizes := {*self.outcome_columns} & {*response.variables[1:]}:
            raise DataError(f"{listing(sizes)} makes the outcome; it cannot also set its size.")
        for name in self.auxiliary:
            if name in outcome_side or name in self.covariates:
                raise DataError(f"The auxiliary column {name!r} is in the analysis model already.")
            self.table.refuse(
                name,
                is_missing(self.table[name]),
                "is auxiliary, so it must always be observed",
                "Fill it, or leave it out of auxiliary=.",
            )
        if response.flag and (self.lost_flags | self.missing_outcomes).all():
            raise DataError(
                f"Column {response.flag!r} has no known flag, so censored and exact counts "
                "cannot be told apart."
            )
        if self.groups and (
            spec.weights or self.sampling.is_survey or spec.cluster not in (None, *self.groups)
        ):
            raise DataError(
                "Random intercepts are for the Bayesian methods, and weights=, cluster=, strata= "
                "and fpc= for the others, so no method takes this model."
            )
        if spec.suspected:
            if response.censorable:
                raise DataError("A model with suspected= cannot also have censored counts.")
            for name in self.incomplete_covariates:
                self.require_observed(name, "a model with suspected=")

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
    def names(self) -> list[str]:
        """The parameters that a fit reports."""
        return [*self.regression.names, *(f"sd_{name}" for name in self.groups)]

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

    @property
    def doubts(self) -> list[DataWarning]:
        """What may be amiss with the formulas, and with the columns that they read."""
        return formula_doubts(self._typed) + self.table.doubts(self.variables)

    def missing_by_column(self) -> dict[str, Mask]:
        """Mark the gaps in each column of the analysis that has some."""
        gaps = {self.response.column: self.missing_outcomes}
        if self.response.flag:
            gaps[self.response.flag] = self.lost_flags
        gaps |= {name: is_missing(self.table[name]) for name in self.incomplete_covariates}
        return {name: rows for name, rows in gaps.items() if rows.any()}

    def describe(self) -> list[tuple[str, str]]:
        """Describe the model and its gaps, as labelled lines."""
        spec = self.specification
        lines = [("Model", f"{spec.formula}  ({self.family.name})")]
        if self.transformed:
            lines.append(("Outcome", self.transformed.describe()))
        for label in ("inflation", "trials", "exposure", "suspected", "cluster", "weights"):
            if (value := getattr(spec, label)) is not None:
                lines.append((label.capitalize(), str(value)))
        if self.auxiliary:
            lines.append(("Auxiliary", ", ".join(self.auxiliary)))
        return [*lines, *self.sampling.describe(), *self._describe_rows()]

    def _describe_rows(self) -> list[tuple[str, str]]:
        lines = [("Rows", f"{len(self):,}, of which {self.complete.sum():,} complete")]
        if self.response.censorable:
            censored = self.response.censored(self.table)[~self.missing_outcomes]
            known = counted(int((~np.isnan(censored)).sum()), "known flag")
            bound = "Y <= y" if self.response.side == "left" else "Y >= y"
            among = (
                f"of {known}, meaning {bound}" if self.response.flag else "known only as a range"
            )
            lines.append(("Censored", f"{int(np.nansum(censored)):,} {among}"))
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
        if formula.groups:
            raise DataError(f"Only the analysis model has random intercepts, and {role} cannot.")
        if formula.offsets:
            raise DataError(
                f"Only the analysis model has an offset, which the model of a missing outcome "
                f"shares. In {role}, write {formula.offsets[0]} as a term."
            )
        if formula.has_dot:
            raise DataError(f"{role} cannot hold a '.'. Name the columns that it is to use.")
        return Terms(formula, self.table)

    def factors_of(self, name: str) -> list[Factor]:
        """Return the factors of the analysis model that read a column."""
        return [f for terms in self.regression.terms for f in terms.factors if name in f.variables]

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

    def main_effects(self, names: Iterable[str], exposure: bool = True) -> list[str]:
        """Write columns as terms of a default working model, as the analysis model has them.

        A column keeps each transform that it has there, so a code in ``C()`` stays a category.
        """
        wanted = list(names)
        written = []
        for name in wanted:
            own = [f.written for f in self.factors_of(name) if set(f.variables) <= set(wanted)]
            written += own or [quote(name)]
        if self.response.exposure and exposure:
            written.append(f"log({quote(self.response.exposure)})")
        written += [offset.written for offset in self.response.offsets]
        return list(dict.fromkeys(written))

    def with_table(self, table: Table) -> "Design":
        """Return the design on other rows or values, with its coefficients meaning the same."""
        changed = copy(self)
        changed.table = table
        return changed

    def resample(self, rng: np.random.Generator) -> "Design":
        """Return a bootstrap sample of the rows, or of whole clusters."""
        return self.with_table(self.sampling.resample(rng))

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
        if response.upper:
            columns[response.upper] = np.where(
                lacking, columns[response.column], table[response.upper]
            )
        if response.flag:
            columns[response.flag] = response.recode(np.where(lacking, 0, response.censored(table)))
        return columns

    def completed_frame(self, values: Mapping[str, Column]) -> pd.DataFrame:
        """Return the user's frame with its gaps filled from these completed columns."""
        frame = self.table.frame.copy()
        filled: dict[str, Any] = dict(values)
        if (flag := self.response.flag) is not None:
            filled.setdefault(flag, self.table[flag])  # a fractional value settles its flag
        if (upper := self.response.upper) in filled:
            ends = filled.pop(upper)
            if upper in frame:
                frame[upper] = frame[upper].mask(
                    self.missing_outcomes, np.nan_to_num(ends, posinf=0)
                )
        if self.transformed and self.response.column in filled:
            self.transformed.fill(frame, filled.pop(self.response.column))
        for name, column in filled.items():
            is_outcome = name == self.response.column
            yes_no = name == flag or (is_outcome and self.family.support == "binary")
            gaps = (
                read_flags(self.table, name) != column
                if name == flag
                else is_missing(self.table[name])
            )
            frame[name] = write_back(frame[name], gaps & ~is_missing(column), column, yes_no)
        return frame
