"""The user's data, as cleaned columns that are read on demand and never written to."""

from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from bayescens.core.support.arrays import Column, Floats, Ints, Mask
from bayescens.core.support.errors import DataError, DataWarning, counted, listing, suggestion
from bayescens.core.tables import column_doubts, levels
from bayescens.core.tables.frames import as_frame, declare_missing
from bayescens.core.tables.provenance import Provenance

Doubt = TypeVar("Doubt", bound=Warning)
_MIXED = "Make the column numeric, with missing= for gaps, or write C() round it for a level each."


def is_categorical(column: Column) -> bool:
    """Whether a cleaned column holds levels and not numbers."""
    return isinstance(column, pd.Categorical)


def is_missing(column: Column) -> Mask:
    """Mark the gaps of a cleaned column."""
    return np.asarray(column.codes < 0 if is_categorical(column) else np.isnan(column))


class _Source:
    """What all the views of one frame share."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.provenance = Provenance.of(frame)
        # For new data: the table that the model was fitted to.
        self.fitted: Table | None = None
        self.cleaned: dict[str, Column] = {}
        self.categories: dict[str, pd.Categorical | None] = {}
        self.read_as_codes: set[str] = set()
        self.identifiers: set[str] = set()
        self.doubts: dict[str, list[str]] = {}
        self.said = set(self.provenance.said)


class Table:
    """Columns by name: floats with NaN for a gap, or ``pandas.Categorical``.

    `take` and `replace` give views, so completed and resampled tables are cheap.
    """

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame
        self.origin: Ints = np.arange(len(frame))
        self._parent: tuple[Table, Ints | slice] | None = None
        self._columns: dict[str, Column] = {}
        self._gaps: dict[str, Mask] = {}
        self._replaced: frozenset[str] = frozenset()
        self._source = _Source(frame)

    def __len__(self) -> int:
        return len(self.origin)

    def __getitem__(self, name: str) -> Column:
        if name not in self._columns:
            if self._parent is None:
                self._columns[name] = self._source.cleaned[name] = self._clean(name)
            else:
                parent, rows = self._parent
                self._columns[name] = parent[name][rows]
        return self._columns[name]

    @property
    def index(self) -> pd.Index:
        """The user's labels of these rows."""
        return self.frame.index[self.origin]

    @property
    def as_released(self) -> bool:
        """Whether the first release saved these data, so that its rules give their meaning."""
        return self._source.provenance.as_released

    def alike(self, data: Any) -> "Table":
        """Return new data, read with the levels, spellings and missing codes of this table."""
        own = self._source.provenance
        frame = as_frame(data)
        frame = declare_missing(frame, {k: v for k, v in own.missing.items() if k in frame.columns})
        new = Provenance.of(frame)
        labels = own.value_labels | new.value_labels
        table = Table(replace(new, value_labels=labels, as_released=own.as_released).attach(frame))
        table._source.fitted = self
        return table

    def take(self, rows: Ints | Mask | slice) -> "Table":
        """Return the given rows, which may repeat."""
        where: Any = rows if isinstance(rows, slice) or rows.dtype != bool else np.flatnonzero(rows)
        if where is not rows and len(where) == len(self):  # a mask that keeps every row
            where = slice(None)
        view = copy(self)
        view.origin = self.origin[where]
        view._parent, view._columns, view._gaps = (self, where), {}, {}
        return view

    def replace(self, columns: Mapping[str, Column]) -> "Table":
        """Return the table with some columns replaced or added."""
        view = self.take(slice(None))
        view._columns.update(columns)
        view._replaced = self._replaced.union(columns)
        return view

    def categorised(self, names: Iterable[str]) -> "Table":
        """Return the table with these columns as ``C()`` needs them: every value kept apart."""
        found = {
            name: column[self.origin]
            for name in names
            if name not in self._replaced and (column := self._categories(name)) is not None
        }
        return self.replace(found) if found else self

    def missing(self, names: Iterable[str]) -> Mask:
        """Mark the rows that have a gap in any of the named columns."""
        gaps = np.zeros(len(self), dtype=bool)
        for name in names:
            if name not in self._gaps:
                self._gaps[name] = is_missing(self[name])
            gaps |= self._gaps[name]
        return gaps

    def raw(self, name: str) -> pd.Series:
        """Return a column of the user's frame as it was given."""
        if name in (faults := self._source.provenance.faults) and not self._is_excused(name):
            raise DataError(faults[name])
        if name not in self.frame.columns:
            raise DataError(f"There is no column {name!r}. {suggestion(name, self.frame.columns)}")
        series = self.frame[name]
        if series.ndim > 1:
            raise DataError(f"Several columns are named {name!r}. Rename all but one.")
        return series

    def labels(self, name: str) -> pd.Categorical:
        """Return a column of identifiers, whatever their type, as text."""
        codes, seen = pd.factorize(self.raw(name))
        self._source.identifiers.add(name)
        texts = (
            f"{v:.0f}" if isinstance(v, float) and v.is_integer() else str(v).strip() for v in seen
        )
        return pd.Categorical([*(text or None for text in texts), None])[codes[self.origin]]

    def numbers(self, name: str) -> Floats:
        """Return a column that has to be numeric. One with value labels gives its codes."""
        if name not in self._replaced and (codes := self.codes(name)):
            return levels.as_codes(self.raw(name).array, codes)[self.origin]
        column = self[name]
        if not is_categorical(column):
            return column
        values = pd.to_numeric(pd.Series(np.asarray(column, dtype=object)), errors="coerce")
        self.refuse(name, values.isna().to_numpy() & ~is_missing(column), "must hold numbers")
        return values.to_numpy(dtype=float)

    def codes(self, name: str) -> dict[str, float]:
        """Return the number behind each value label of a column, which is then read as those."""
        if name not in self.frame.columns or not self.has_codes(name):
            return {}
        self._source.read_as_codes.add(name)
        return self._source.provenance.value_labels[name]

    def has_codes(self, name: str) -> bool:
        """Whether a column holds value labels that stand for numbers, and are not themselves so."""
        provenance = self._source.provenance
        return name in provenance.value_labels and bool(provenance.codes_of(self.raw(name)))

    def doubts(self, names: Iterable[str], whole: bool = True) -> list[DataWarning]:
        """Return the doubts about these columns and, with ``whole``, about the table's file."""
        texts = list(self._source.provenance.notes) if whole else []
        for name in dict.fromkeys(names):
            if name in self.frame.columns:
                texts += self._doubts_about(name)
        return [DataWarning(text) for text in texts]

    def unsaid(self, doubts: Iterable[Doubt]) -> list[Doubt]:
        """Leave out the doubts about the data that were raised before, and remember the others."""
        said, fresh = self._source.said, []
        for doubt in doubts:
            if isinstance(doubt, DataWarning):
                # A comparison puts its methods' names in front.
                if str(doubt).endswith(tuple(said)):
                    continue
                said.add(str(doubt))
            fresh.append(doubt)
        return fresh

    def refuse(self, name: str, bad: Mask, problem: str, remedy: str = "Correct them.") -> None:
        """Raise a `DataError` that shows the first ``bad`` rows, if there are any."""
        if not bad.any():
            return
        rows = pd.unique(self.origin[bad])
        shown = [f"row {label!r}" for label in self.frame.index[rows[:5]].tolist()]
        known = name in self.frame.columns
        if known:
            values = self.raw(name).iloc[rows[:5]].tolist()
            shown = [f"{row}: {value!r}" for row, value in zip(shown, values, strict=True)]
            remedy = column_doubts.code_remedy(name, self.raw(name), rows) or remedy
        raise DataError(
            f"{'Column' if known else 'The term'} {name!r} {problem}; "
            f"{counted(len(rows), 'row')} at fault "
            f"({', '.join(shown)}{', ...' if len(rows) > 5 else ''}). {remedy}"
        )

    def _is_excused(self, name: str) -> bool:
        """Whether a file's column of words and numbers is taken as levels, here or in the fit."""
        source = self._source
        return name in source.provenance.mixed and (
            name in source.categories or self._fitted_levels(name) is not None
        )

    def _doubts_about(self, name: str) -> list[str]:
        source, series = self._source, self.raw(name)
        if texts := source.provenance.notes_on(series):
            return texts
        if name in source.read_as_codes:
            return column_doubts.misleading_labels(name, source.provenance.codes_of(series))
        texts = []
        if name in source.identifiers or name in source.categories:
            texts += column_doubts.lost_digits(name, series)
        if (column := source.cleaned.get(name)) is None:
            return texts
        if is_categorical(column):
            meant = name in source.categories or isinstance(series.dtype, pd.CategoricalDtype)
            return texts + ([] if meant else column_doubts.dates_as_levels(name, series, column))
        if name not in source.doubts:
            has_none = source.provenance.missing.get(name) in ([], [""])
            source.doubts[name] = [] if has_none else column_doubts.missing_codes(name, column)
        return texts + source.doubts[name]

    def _fitted_levels(self, name: str) -> pd.Categorical | None:
        """For new data, return the fitted column if it held levels."""
        if (fitted := self._source.fitted) is None or name not in fitted.frame.columns:
            return None
        column: Column = fitted._source.categories.get(name)
        if column is None:
            column = fitted._source.cleaned.get(name)
        if not is_categorical(column):
            return None
        # A level that no row had still has its place in the order.
        declared = fitted.raw(name).array
        is_ordered = column.ordered and len(declared.unique().dropna()) == len(column.categories)
        return declared if is_ordered else column

    def _conformed(self, name: str, series: pd.Series, fitted: pd.Categorical) -> pd.Categorical:
        if series.dtype.kind in "iuf" and (codes := self._source.provenance.value_labels.get(name)):
            series = series.astype(object).replace({code: label for label, code in codes.items()})
        column = levels.conformed(series, fitted, synonyms=not self.as_released)
        unknown = column.codes >= len(fitted.categories)
        if fitted.ordered and unknown.any():
            if levels.extends_order(series, fitted):
                return series.array
            problem = f"has the level {listing(column[unknown].unique())}, unknown to the model"
            self.refuse(name, unknown, problem, f"Its order is {listing(fitted.categories)}.")
        return column

    def _categories(self, name: str) -> pd.Categorical | None:
        """Return the frame's column as levels, if the usual cleaning would spoil or refuse them."""
        known = self._source.categories
        if name not in known:
            known[name] = None  # from here on, words among its numbers are no fault
            if not self.as_released and self._source.fitted is None:
                known[name] = levels.exact_levels(self.raw(name))
        return known[name]

    def _clean(self, name: str) -> Column:
        series = self.raw(name)
        if (fitted := self._fitted_levels(name)) is not None:
            return self._conformed(name, series, fitted)
        if isinstance(series.dtype, pd.CategoricalDtype):
            blank = [level for level in series.cat.categories if levels.is_blank(level)]
            return self._merged(series.array.remove_categories(blank).remove_unused_categories())
        if series.dtype.kind in "mMc":
            remedy = column_doubts.as_number(name, series)
            raise DataError(f"Column {name!r} has type {series.dtype}. {remedy}")
        if series.dtype.kind not in "biuf":
            series = levels.without_blanks(series)
            if not all(map(levels.is_number, series.dropna())):
                return self._levels(name, series)
        values = series.to_numpy(dtype=float, na_value=np.nan)
        self.refuse(name, np.isinf(values), "is infinite", "Correct them, or set them to NaN.")
        return values

    def _merged(self, column: pd.Categorical) -> pd.Categorical:
        return column if self.as_released else levels.merge_yes_no(column)

    def _levels(self, name: str, series: pd.Series) -> pd.Categorical:
        column = self._merged(levels.from_text(series))
        numeric = levels.are_numerals(column.categories)
        if numeric.sum() <= (~numeric).sum() or (numeric.all() and len(numeric) <= 2):
            return column
        if levels.are_long_codes(column.categories):
            return column
        if numeric.all():
            shown = listing(column.categories, 4)
            raise DataError(f"Column {name!r} holds numbers as text ({shown}). {_MIXED}")
        remedy = _MIXED
        if (banded := levels.banded(column)) is not None:
            if len(banded.categories) <= levels.MOST_BANDS:
                return banded
            remedy = "Put a number in their place, or write C() round it for a level each."
        stray = np.r_[~numeric, False][column.codes]
        self.refuse(name, stray, "mixes text with numbers", remedy)
        return column
