"""From whatever the user gives as data to a private pandas frame."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from bayescens.core.support.errors import DataError, DataWarning
from bayescens.core.tables.levels import is_number
from bayescens.core.tables.provenance import Provenance
from bayescens.core.tables.reading.files import read_frame
from bayescens.core.tables.reading.options import Codes, Options, codes_by_column, declared_codes


def as_frame(data: Any, missing: Any = None, **reading: Any) -> pd.DataFrame:
    """Return a private pandas copy of a frame or a file, with gaps for the ``missing`` codes."""
    if isinstance(missing, str) and missing in ("drop", "raise"):  # as statsmodels takes
        raise DataError(
            "missing= lists the codes that mark a gap, such as -99. To drop the incomplete rows, "
            f"fit the method 'cc'. If {missing!r} is such a code, write missing=[{missing!r}]."
        )
    if isinstance(data, str | PathLike):
        frame = read_frame(data, Options(missing, **reading))
        # A doubt about one column matters only if the column is used.
        known = Provenance.of(frame)
        for note in known.notes:
            warnings.warn(note, DataWarning, stacklevel=3)
        return replace(known, said=known.notes).attach(frame)
    if isinstance(data, pd.DataFrame):
        # The imputations of an old fit are new data to a new model.
        frame = replace(Provenance.of(data), as_released=False).attach(data.copy())
        _restore_ordered(frame)
    elif type(data).__module__.startswith("polars") and hasattr(data, "get_columns"):
        frame = pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    else:
        raise TypeError(
            f"data must be a pandas or polars DataFrame or a file path, not {type(data).__name__}."
        )
    if len(frame) == 0:
        raise DataError("The data have no rows.")
    return declare_missing(frame, missing)


def _restore_ordered(frame: pd.DataFrame) -> None:
    """Make an ordered categorical of each of Arrow's ordered dictionaries."""
    for position, dtype in enumerate(frame.dtypes):
        if getattr(getattr(dtype, "pyarrow_dtype", None), "ordered", False):
            frame.isetitem(
                position, frame.iloc[:, position].array.__arrow_array__().to_pandas().array
            )


def _from_polars(column: Any) -> Any:
    # polars' own to_pandas would turn an integer column with gaps into floats.
    kind = type(column.dtype).__name__
    if column.dtype.is_float():
        return column.to_numpy().copy()
    if kind == "Enum":
        order = column.dtype.categories.to_list()
        return pd.Categorical(column.to_list(), categories=order, ordered=True)
    if kind in ("Int128", "UInt128"):
        return pd.array(column.to_list(), dtype=object)
    if column.dtype.is_integer() and not column.null_count():
        return column.to_numpy().copy()
    return pd.array(column.to_list(), dtype=kind if kind == "UInt64" else None)


def declare_missing(frame: pd.DataFrame, missing: Any) -> pd.DataFrame:
    """Turn the declared codes of a private frame into gaps, as the reader does for a file."""
    if missing is None or (isinstance(missing, Mapping) and not missing):
        return frame
    known, names = Provenance.of(frame), list(frame.columns)
    by_column = codes_by_column(missing, names)
    for position, (name, codes) in enumerate(zip(names, by_column, strict=True)):
        if codes.texts:
            labels = known.value_labels.get(name, {})
            frame.isetitem(position, _without(frame.iloc[:, position], codes, labels))
    declared = dict(known.missing)
    for name, texts in declared_codes(missing, names, by_column).items():
        declared[name] = sorted({*declared.get(name, ()), *texts})
    return replace(known, missing=declared).attach(frame)


def _without(series: pd.Series, codes: Codes, labels: Mapping[str, float]) -> pd.Series:
    def is_code(value: object) -> bool:
        if isinstance(value, str):
            return codes.matches(value) or labels.get(value) in codes.numbers
        return is_number(value) and not isinstance(value, bool) and value in codes.numbers

    if isinstance(series.dtype, pd.CategoricalDtype):
        return series.cat.remove_categories([v for v in series.cat.categories if is_code(v)])
    if series.dtype.kind == "f":
        # A code such as 99.9 only matches a 32-bit value when it is rounded in the same way.
        width = np.float32 if "32" in str(series.dtype) else np.float64
        with np.errstate(over="ignore"):
            coded = np.isin(series.to_numpy(width, na_value=np.nan), np.array(codes.numbers, width))
        return series.mask(coded)
    if series.dtype.kind in "iu":
        coded = np.isin(series.to_numpy(float, na_value=np.nan), codes.numbers)
        # Through floats, long codes would lose their last digits.
        return series.convert_dtypes().mask(coded) if coded.any() else series
    if series.dtype.kind in "bmMc":
        return series
    coded = series.astype(object).map(is_code).to_numpy(bool)
    if not coded.any():
        return series
    series = series.mask(coded)
    # A word such as "refused" may be all that kept the column from being numbers.
    numbers = pd.to_numeric(series.astype(object), errors="coerce")
    is_numeric = (numbers.isna() == series.isna()).all() and not (numbers.abs() >= 2**53).any()
    return numbers if is_numeric else series
