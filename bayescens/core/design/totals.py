"""Aggregated validation data: one row a group, with totals of suspected and validated events."""

from typing import Any

import numpy as np
import pandas as pd

from bayescens.core.design.design import Design
from bayescens.core.design.sample import OUTCOMES, SUSPECTED
from bayescens.core.design.sampling_design import WEIGHT
from bayescens.core.design.specification import Specification
from bayescens.core.design.validation import known_counts
from bayescens.core.support.arrays import Column, Floats, Mask
from bayescens.core.support.errors import DataError, counted
from bayescens.core.tables.table import Table

VALIDATED, GROUP = "<validated>", "row of the table"

# Cut into this many slots, a group's exposure holds at most one event in each, and the slots'
# empirical variance is that of a Poisson process.
_SLOTS = 1e12


def clean_totals(spec: Specification, table: Table, name: str) -> dict[str, Column]:
    """Validate the totals beside the outcome ``name``, and return them as counts of events."""
    suspected, validated = (known_counts(table, str(n)) for n in (spec.suspected, spec.validated))
    if spec.subjects is None:
        table.refuse(str(spec.validated), validated > suspected, "is above the suspected events")
    else:
        subjects = known_counts(table, spec.subjects)
        table.refuse(spec.subjects, subjects == 0, "must be at least 1", "Leave those rows out.")
        table.refuse(str(spec.validated), validated > subjects, "is above the number of subjects")
        _check_exposure_sums(spec, table, subjects, validated)
        suspected, validated = suspected * subjects, suspected * validated
    table.refuse(name, known_counts(table, name) > validated, "is above the validated events")
    if not validated.any():
        raise DataError(
            "No suspected event was validated, so true and false ones cannot be told apart."
        )
    return {SUSPECTED: suspected, VALIDATED: validated}


def _check_exposure_sums(
    spec: Specification, table: Table, subjects: Floats, validated: Floats
) -> None:
    total = table.numbers(str(spec.exposure))
    if (name := spec.validated_exposure) is not None:
        part = table.numbers(name)
        valid = (part >= 0) & ((part > 0) == (validated > 0)) & (part <= total * (1 + 1e-6))
        table.refuse(name, ~valid, "must be the validated subjects' part of the exposure")
    if (name := spec.squared_exposure) is not None:
        valid = table.numbers(name) * subjects >= total**2 * (1 - 1e-4)
        table.refuse(name, ~valid, "is too small to be the sum of the squared exposures")


class TotalsDesign(Design):
    """The outcome counts the confirmed events among the validated ones, not among all."""

    @property
    def validated(self) -> Floats:
        """Each row's number of validated events."""
        return self.table[VALIDATED]

    @property
    def gaps(self) -> tuple[str, ...]:
        """See `Design.gaps`."""
        return (OUTCOMES,) if self.missing_by_column() else ()

    def missing_by_column(self) -> dict[str, Mask]:
        """Mark the groups in which some event was not validated."""
        lacking = self.validated < self.suspected
        return {self.response.column: lacking} if lacking.any() else {}

    def _describe_rows(self) -> list[tuple[str, str]]:
        confirmed = self.table[self.response.column].sum()
        events = (
            f"{self.suspected.sum():,.0f} suspected, {self.validated.sum():,.0f} validated, "
            f"{confirmed:,.0f} confirmed"
        )
        return [("Rows", f"totals for {counted(len(self), 'group')}"), ("Events", events)]

    def streams(self) -> Floats:
        """Return the confirmed, refuted and unvalidated events of each group."""
        confirmed = self.table[self.response.column]
        return np.array([confirmed, self.validated - confirmed, self.suspected - self.validated])

    def events(self, exposure: Floats | None = None) -> Design:
        """Return the same data as subjects with frequencies: four kinds of slot for each group."""
        counts = np.vstack([self.streams(), np.full(len(self), _SLOTS)])
        kind, group = np.nonzero(counts)
        labels = [f"{place + 1}" for place in range(len(self))]
        name = str(self.response.exposure)
        table = self.table.take(group).replace(
            {
                self.response.column: np.array([1.0, 0.0, np.nan, 0.0])[kind],
                SUSPECTED: 1.0 * (kind < 3),
                WEIGHT: counts[kind, group],
                GROUP: pd.Categorical.from_codes(group, labels),
                name: (self.table.numbers(name) if exposure is None else exposure)[group] / _SLOTS,
            }
        )
        changes: dict[str, Any] = {"table": table, "frequencies": True}
        return Design(**vars(self) | changes)

    def weighted_exposure(self) -> Floats | None:
        """Return the exposure that weighting assigns to each stratum, from its validated part."""
        spec, table = self.specification, self.table
        if spec.subjects is None:
            return None
        if spec.validated_exposure is None:
            raise DataError("'ipw' needs validated_exposure=; 'aipw' does without.")
        validated = table.numbers(str(spec.validated))
        scaled = (
            table.numbers(spec.validated_exposure)
            * table.numbers(spec.subjects)
            / np.maximum(validated, 1)
        )
        return np.where(validated > 0, scaled, table.numbers(str(spec.exposure)))
