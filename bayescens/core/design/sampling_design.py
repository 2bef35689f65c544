"""How the rows were drawn: clusters, strata and weights, and the variance that follows."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd

from bayescens.core.design.specification import Specification
from bayescens.core.support.arrays import Column, Floats, Ints, Mask, chunks, sum_by
from bayescens.core.support.errors import DataError, counted, listing
from bayescens.core.tables.table import Table

# The columns that carry the design through every subset and resample of a table.
WEIGHT, CLUSTER, STRATUM, FRACTION = "<weight>", "<cluster>", "<stratum>", "<fraction>"


def grouping(table: Table, name: str) -> pd.Categorical:
    """Return a column that groups the rows."""
    levels = table.labels(name)
    table.refuse(name, levels.codes < 0, "groups the rows, so it cannot have gaps")
    return levels


def sampling_columns(spec: Specification, table: Table) -> dict[str, Column]:
    """Validate the design's columns. A cluster's label is read within its stratum."""
    strata = np.zeros(len(table), dtype=np.int64)
    columns: dict[str, Column] = {WEIGHT: np.ones(len(table))}
    if spec.strata is not None:
        columns[STRATUM] = grouping(table, spec.strata)
        strata = columns[STRATUM].codes.astype(np.int64)
    if spec.cluster is not None:
        labels = grouping(table, spec.cluster)
        nested = np.unique(strata * len(labels.categories) + labels.codes, return_inverse=True)[1]
        if not nested.any():
            raise DataError(f"Column {spec.cluster!r} groups the rows, but it has only one value.")
        columns[CLUSTER] = nested.astype(float)
    if spec.fpc is not None:
        units = nested if spec.cluster is not None else np.arange(len(table))
        drawn = np.bincount(strata[np.unique(units, return_index=True)[1]])[strata]
        columns[FRACTION] = _fractions(spec, table, strata, drawn)
        columns[WEIGHT] = 1 / columns[FRACTION]
    if spec.weights is not None:
        columns[WEIGHT] = table.numbers(spec.weights)
        remedy = "Correct them, or leave those rows out."
        table.refuse(spec.weights, ~(columns[WEIGHT] > 0), "must be known and positive", remedy)
    columns[WEIGHT] = columns[WEIGHT] / columns[WEIGHT].mean()
    return columns


def _fractions(spec: Specification, table: Table, strata: Ints, drawn: Ints) -> Floats:
    """Return the share of its stratum's units that was drawn, for each row."""
    units, name = "clusters" if spec.cluster else "rows", spec.fpc
    if isinstance(name, str):
        sizes = table.numbers(name)
        table.refuse(name, ~(sizes > 0), "must be known and positive")
        first = np.unique(strata, return_index=True)[1]
        table.refuse(
            name,
            ~np.isclose(sizes, sizes[first][strata], rtol=1e-6, atol=0),
            "must be the same throughout " + ("a stratum" if spec.strata else "the sample"),
            f"Give the number of {units} in the population of each stratum, and strata=.",
        )
        if sizes.max() > 1:
            table.refuse(name, sizes < drawn, f"is below the number of {units} in the sample")
    else:
        if isinstance(name, bool) or not isinstance(name, Real) or not 0 < float(name) < np.inf:
            raise DataError(f"fpc= must be a column or a positive number, not {name!r}.")
        sizes = np.full(len(table), float(name))
        if sizes[0] > 1 and strata.any():
            raise DataError("With strata=, fpc= must be a column: each stratum's population size.")
        if 1 < sizes[0] < drawn[0]:
            raise DataError(f"fpc={name!r} is below the {drawn[0]:,} {units} in the sample.")
    return drawn / sizes if sizes.max() > 1 else sizes


@dataclass(frozen=True)
class SamplingDesign:
    """The independent units of a table: its clusters, or else its rows.

    Attributes
    ----------
    frequencies
        Whether the weights count identical subjects, and are not sampling weights.
    """

    table: Table
    specification: Specification
    frequencies: bool = False

    @property
    def weights(self) -> Floats:
        """Each row's weight."""
        return self.table[WEIGHT]

    @cached_property
    def clusters(self) -> Ints | None:
        """Each row's cluster, numbered from 0."""
        return self.table[CLUSTER].astype(np.int64) if self.specification.cluster else None

    @property
    def is_survey(self) -> bool:
        """Whether it has strata or a finite population."""
        return bool(self.specification.strata or self.specification.fpc)

    @property
    def is_weighted(self) -> bool:
        """Whether the user gave sampling weights, or a population from which they follow."""
        spec = self.specification
        return bool(spec.weights or (spec.fpc and spec.strata))

    @property
    def is_simple(self) -> bool:
        """Whether the rows are independent and equally weighted."""
        return self.clusters is None and not (self.is_weighted or self.is_survey)

    @cached_property
    def _units(self) -> Ints:
        return np.arange(len(self.table)) if self.clusters is None else self.clusters

    def _of_units(self, values: np.ndarray) -> np.ndarray:
        """Return each unit's value of something that its rows share."""
        found = np.zeros(self._units.max() + 1, dtype=values.dtype)
        found[self._units] = values
        return found

    @cached_property
    def _strata(self) -> Ints:
        """Each unit's stratum."""
        if not self.specification.strata:
            return np.zeros(self._units.max() + 1, dtype=np.int64)
        return self._of_units(self.table[STRATUM].codes.astype(np.int64))

    @property
    def fractions(self) -> Floats:
        """The share of its stratum that was drawn, for each row; 0 in an endless population."""
        return self.table[FRACTION] if self.specification.fpc else np.zeros(len(self.table))

    def count(self, rows: Mask | slice = slice(None)) -> int:
        """Return the number of units that have one of these rows."""
        return int(np.count_nonzero(np.bincount(self._units[rows])))

    def freedom(self, rows: Mask | slice = slice(None)) -> int:
        """Return the design's degrees of freedom: those units, less their strata."""
        units, strata = self.count(rows), len(np.unique(self._strata[self._units[rows]]))
        return units - strata if units > strata else max(units - 1, 1)

    def totals(self, functions: Floats) -> Floats:
        """Weight each row's estimating function, and add them up within the units."""
        if self.frequencies:
            functions = functions * np.sqrt(self.weights)[:, None]
        elif self.is_weighted or self.is_survey:
            functions = functions * self.weights[:, None]
        if self.clusters is None:
            return functions
        return sum_by(self.clusters, functions, int(self.clusters.max()) + 1)

    def meat(self, totals: Floats, bread: Floats, answered: float = 1.0) -> Floats:
        """Return the variance of the sum of ``totals @ bread``.

        A survey's units vary round their stratum's mean. One that is alone in its stratum has only
        the mean of all, which is zero, to vary round. Of the share of a finite population that
        was drawn, only the part that ``answered`` counts as known.
        """
        if self.is_survey:
            sizes = np.bincount(self._strata)[self._strata]
            sums = sum_by(self._strata, totals, int(self._strata.max()) + 1)[self._strata]
            scale = (
                (1 - answered * self._of_units(self.fractions)) * sizes / np.maximum(sizes - 1, 1)
            )
            totals = (totals - sums * ((sizes > 1) / sizes)[:, None]) * np.sqrt(scale)[:, None]
        total = np.zeros((bread.shape[1], bread.shape[1]))
        for rows in chunks(len(totals)):
            influence = totals[rows] @ bread
            total += influence.T @ influence
        return total

    def resample(self, rng: np.random.Generator) -> Table:
        """Return a bootstrap sample of the units; of a survey's, one fewer in each stratum."""
        count = len(self._strata)
        if self.is_survey:
            drawn, scale = self._within_strata(rng)
        else:
            drawn, scale = rng.integers(count, size=count), np.ones(count)
        sizes = np.bincount(self._units)
        first, lengths = (np.cumsum(sizes) - sizes)[drawn], sizes[drawn]
        number = np.repeat(np.arange(len(drawn)), lengths)
        place = first[number] + np.arange(len(number)) - (np.cumsum(lengths) - lengths)[number]
        table = self.table.take(np.argsort(self._units, kind="stable")[place])
        return table.replace({CLUSTER: 1.0 * number, WEIGHT: table[WEIGHT] * scale[drawn][number]})

    def _within_strata(self, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """Rao and Wu's bootstrap. A stratum's only unit is left out, or counts twice."""
        sizes, order = np.bincount(self._strata), np.argsort(self._strata, kind="stable")
        wanted = np.where(sizes == 1, rng.integers(2, size=len(sizes)), np.maximum(sizes - 1, 0))
        stratum = np.repeat(np.arange(len(sizes)), wanted)
        drawn = order[(np.cumsum(sizes) - sizes)[stratum] + rng.integers(sizes[stratum])]
        return drawn, np.where(sizes == 1, 2, sizes / np.maximum(sizes - 1, 1))[self._strata]

    def multipliers(self, rng: np.random.Generator) -> Floats:
        """Draw what the Bayesian bootstrap multiplies each row's weight by."""
        if self.frequencies:
            return rng.gamma(self.weights) / self.weights
        return rng.exponential(size=self._units.max() + 1)[self._units]

    def describe(self) -> list[tuple[str, str]]:
        """Describe a survey, as a labelled line."""
        spec = self.specification
        if not self.is_survey:
            return []
        strata = len(np.unique(self._strata))
        text = counted(self.count(), "cluster" if spec.cluster else "row")
        text += f" in {strata:,} strata of {spec.strata}" if spec.strata else ""
        text += f", finite population {spec.fpc}" if spec.fpc else ""
        text += ", which gives the weights" * (self.is_weighted and not spec.weights)
        return [("Survey", text)]

    def notes(self) -> list[str]:
        """Name the strata that have one unit, unless that is all there is of them."""
        if not self.specification.strata:
            return []
        alone = (np.bincount(self._strata)[self._strata] == 1) & (
            self._of_units(self.fractions) < 1
        )
        if not alone.any():
            return []
        names = self.table[STRATUM].categories[self._strata[alone]]
        unit = "cluster" if self.specification.cluster else "row"
        return [
            f"The stratum {listing(names)} has a single {unit}, which is compared with the mean of "
            "all strata. That errs towards wide intervals; merging it with a similar stratum "
            "would not."
        ]
