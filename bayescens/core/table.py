"""The user's data, as cleaned columns that are read on demand and never written to."""

from collections.abc import Iterable, Mapping
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from bayescens.core.arrays import Column, Floats, Ints, Mask
from bayescens.core.errors import DataError, counted, listing, suggestion

_FAULTS = "bayescens_faults"


def as_frame(data: Any, **reading: Any) -> pd.DataFrame:
    """Return a private pandas copy of a pandas frame, a polars frame or a file."""
    if isinstance(data, pd.DataFrame):
        frame = data.copy()
    elif isinstance(data, str | PathLike):
        from bayescens.core.reading import read_file

        # A fault in a column matters only if the column is used.
        frame, faults = read_file(data, **reading)
        frame.attrs = {_FAULTS: faults} if faults else {}
    elif type(data).__module__.startswith("polars") and hasattr(data, "get_columns"):
        frame = pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    else:
        raise TypeError(
            f"data must be a pandas or polars DataFrame or a file path, not {type(data).__name__}."
        )
    if len(frame) == 0:
        raise DataError("The data have no rows.")
    return frame


def _from_polars(column: Any) -> Any:
    # polars' own to_pandas would turn an integer column with gaps into floats.
    if column.dtype.is_float() or (column.dtype.is_integer() and not column.null_count()):
        return column.to_numpy().copy()
    if type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), categories=column.dtype.categories.to_list())
    return pd.array(column.to_list())


def is_categorical(column: Column) -> bool:
    """Whether a cleaned column holds levels and not numbers."""
    return isinstance(column, pd.Categorical)


def is_missing(column: Column) -> Mask:
    """Mark the gaps of a cleaned column."""
    return np.asarray(column.codes < 0 if is_categorical(column) else np.isnan(column))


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

    def __len__(self) -> int:
        return len(self.origin)

    def __getitem__(self, name: str) -> Column:
        if name not in self._columns:
            if self._parent is None:
                self._columns[name] = self._clean(name)
            else:
                parent, rows = self._parent
                self._columns[name] = parent[name][rows]
        return self._columns[name]

    @property
    def index(self) -> pd.Index:
        """The user's labels of these rows."""
        return self.frame.index[self.origin]

    def take(self, rows: Ints | Mask | slice) -> "Table":
        """Return the given rows, which may repeat."""
        where: Any = rows if isinstance(rows, slice) or rows.dtype != bool else np.flatnonzero(rows)
        if where is not rows and len(where) == len(self):  # a mask that keeps every row
            where = slice(None)
        view = Table.__new__(Table)
        view.frame, view.origin = self.frame, self.origin[where]
        view._parent, view._columns, view._gaps = (self, where), {}, {}
        return view

    def replace(self, columns: Mapping[str, Column]) -> "Table":
        """Return the table with some columns replaced or added."""
        view = self.take(slice(None))
        view._columns.update(columns)
        return view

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
        if name in self.frame.attrs.get(_FAULTS, ()):
            raise DataError(self.frame.attrs[_FAULTS][name])
        if name not in self.frame.columns:
            raise DataError(f"There is no column {name!r}. {suggestion(name, self.frame.columns)}")
        series = self.frame[name]
        if series.ndim > 1:
            raise DataError(f"Several columns are named {name!r}. Rename all but one.")
        return series

    def labels(self, name: str) -> pd.Categorical:
        """Return a column of identifiers, whatever their type, as text."""
        codes, seen = pd.factorize(self.raw(name))
        texts = (
            f"{v:.0f}" if isinstance(v, float) and v.is_integer() else str(v).strip() for v in seen
        )
        return pd.Categorical([*(text or None for text in texts), None])[codes[self.origin]]

    def numbers(self, name: str) -> Floats:
        """Return a column that has to be numeric."""
        column = self[name]
        if not is_categorical(column):
            return column
        values = pd.to_numeric(pd.Series(np.asarray(column, dtype=object)), errors="coerce")
        self.refuse(name, values.isna().to_numpy() & ~is_missing(column), "must hold numbers")
        return values.to_numpy(dtype=float)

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
        raise DataError(
            f"{'Column' if known else 'The term'} {name!r} {problem}; "
            f"{counted(len(rows), 'row')} at fault "
            f"({', '.join(shown)}{', ...' if len(rows) > 5 else ''}). {remedy}"
        )

    def _clean(self, name: str) -> Column:
        series = self.raw(name)
        if isinstance(series.dtype, pd.CategoricalDtype):
            blank = [level for level in series.cat.categories if _is_blank(level)]
            return series.array.remove_categories(blank).remove_unused_categories()
        if series.dtype.kind in "mMc":
            raise DataError(f"Column {name!r} has type {series.dtype}. Convert it to numbers.")
        if series.dtype.kind not in "biuf":
            series = series.astype(object)
            series = series.mask(series.isna() | series.map(_is_blank).astype(bool), np.nan)
            if not all(_is_number(value) for value in series.dropna()):
                return self._levels(name, series)
        values = series.to_numpy(dtype=float, na_value=np.nan)
        self.refuse(name, np.isinf(values), "is infinite", "Correct them, or set them to NaN.")
        return values

    def _levels(self, name: str, series: pd.Series) -> pd.Categorical:
        text = series.map(lambda value: str(value).strip(), na_action="ignore")
        levels = pd.Categorical(text)
        numeric = np.isfinite(pd.to_numeric(levels.categories, errors="coerce").to_numpy(float))
        remedy = "Make the column numeric, with NaN for gaps, or give it the dtype 'category'."
        if len(numeric) > 2 and numeric.all():
            raise DataError(
                f"Column {name!r} holds numbers as text ({listing(levels.categories, 4)}). {remedy}"
            )
        stray = text.isin(levels.categories[~numeric]).to_numpy()
        if numeric.sum() > (~numeric).sum():
            self.refuse(name, stray, "mixes text with numbers", remedy)
        return levels


def _is_blank(value: object) -> bool:
    return isinstance(value, str) and not value.strip()


def _is_number(value: object) -> bool:
    return isinstance(value, Real | np.bool_) or type(value).__name__ == "Decimal"
