"""Aggregated validation data: one row a group, with totals of suspected and validated events."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayescens.core.design.design import OUTCOMES, SUSPECTED, Design
from bayescens.core.design.sampling_design import WEIGHT
from bayescens.core.design.specification import Specification
from bayescens.core.design.validation import known_counts
from bayescens.core.formula.parsing import backtick_hint
from bayescens.core.support.arrays import Column, Floats, Mask
from bayescens.core.support.errors import DataError, counted

VALIDATED, GROUP = "<validated>", "row of the table"

# Cut into this many slots, a group's exposure holds at most one event in each, and the slots'
# empirical variance is that of a Poisson process.
_SLOTS = 1e12


class TotalsDesign(Design):
    """The outcome counts the confirmed events among the validated ones, not among all."""

    aggregated = True

    def _clean_suspected(self) -> dict[str, Column]:
        spec, table = self.specification, self.table
        suspected, validated = (
            known_counts(table, str(n)) for n in (spec.suspected, spec.validated)
        )
        if spec.subjects is None:
            table.refuse(
                str(spec.validated), validated > suspected, "is above the suspected events"
            )
        else:
            subjects = known_counts(table, spec.subjects)
            table.refuse(
                spec.subjects, subjects == 0, "must be at least 1", "Leave those rows out."
            )
            table.refuse(
                str(spec.validated), validated > subjects, "is above the number of subjects"
            )
            self._check_exposure_sums(subjects, validated)
            suspected, validated = suspected * subjects, suspected * validated
        name = self.response.column
        table.refuse(name, known_counts(table, name) > validated, "is above the validated events")
        if not validated.any():
            raise DataError(
                "No suspected event was validated, so true and false ones cannot be told apart."
            )
        return {SUSPECTED: suspected, VALIDATED: validated}

    def _check_exposure_sums(self, subjects: Floats, validated: Floats) -> None:
        spec, table = self.specification, self.table
        total = table.numbers(str(spec.exposure))
        if (name := spec.validated_exposure) is not None:
            part = table.numbers(name)
            valid = (part >= 0) & ((part > 0) == (validated > 0)) & (part <= total * (1 + 1e-6))
            table.refuse(name, ~valid, "must be the validated subjects' part of the exposure")
        if (name := spec.squared_exposure) is not None:
            valid = table.numbers(name) * subjects >= total**2 * (1 - 1e-4)
            table.refuse(name, ~valid, "is too small to be the sum of the squared exposures")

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

    def _streams(self) -> Floats:
        """Return the confirmed, refuted and unvalidated events of each group."""
        confirmed = self.table[self.response.column]
        return np.array([confirmed, self.validated - confirmed, self.suspected - self.validated])

    def events(self, exposure: Floats | None = None) -> Design:
        """Return the same data as subjects with frequencies: four kinds of slot for each group."""
        counts = np.vstack([self._streams(), np.full(len(self), _SLOTS)])
        kind, group = np.nonzero(counts)
        labels = [f"{place + 1}" for place in range(len(self))]
        name = str(self.response.exposure)
        events = Design.__new__(Design)
        events.__dict__.update(self.__dict__, frequencies=True, aggregated=True)
        events.table = self.table.take(group).replace(
            {
                self.response.column: np.array([1.0, 0.0, np.nan, 0.0])[kind],
                SUSPECTED: 1.0 * (kind < 3),
                WEIGHT: counts[kind, group],
                GROUP: pd.Categorical.from_codes(group, labels),
                name: (self.table.numbers(name) if exposure is None else exposure)[group] / _SLOTS,
            }
        )
        return events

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

    def resample(self, rng: np.random.Generator) -> Design:
        """Redraw each kind of event as a Poisson count."""
        confirmed, validated, suspected = rng.poisson(self._streams()).cumsum(axis=0).astype(float)
        columns = {self.response.column: confirmed, VALIDATED: validated, SUSPECTED: suspected}
        return self.with_table(self.table.replace(columns))

    def completed_frame(self, values: Mapping[str, Column]) -> pd.DataFrame:
        """Return the table as it would be if every event had been validated."""
        spec, frame = self.specification, self.table.frame.copy()
        name = self.response.column
        frame[name] = pd.array(values.get(name, self.table[name]), dtype=frame[name].dtype)
        frame[spec.validated] = frame[spec.subjects or spec.suspected]
        if spec.validated_exposure:
            frame[spec.validated_exposure] = frame[spec.exposure]
        return frame


def make_design(specification: Specification, frame: pd.DataFrame) -> Design:
    """Tie a specification to its data."""
    try:
        return (Design if specification.validated is None else TotalsDesign)(specification, frame)
    except DataError as error:
        hint = backtick_hint([specification.formula, specification.inflation or ""], frame.columns)
        is_misread = str(error).startswith(("There is no column", "Cannot read", "A formula can"))
        if not (hint and is_misread):
            raise
        raise DataError(f"{error}{hint}") from None
