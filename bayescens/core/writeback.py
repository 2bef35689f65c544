"""Putting imputed values into a user's column, in its own dtype and coding."""

import numpy as np
import pandas as pd

from bayescens.core.arrays import Column
from bayescens.core.flags import flag_labels, read_flags
from bayescens.core.table import Table, is_categorical, is_missing


def write_back(table: Table, name: str, completed: Column, yes_no: bool) -> pd.Series:
    """Return the column with its gaps filled from ``completed``; observed cells stay as they are.

    An integer dtype cannot hold continuous imputations, so such a column becomes ``Float64``.
    """
    series = table.raw(name).copy()
    # A known flag changes only where its count was imputed, and is therefore exact.
    gaps = read_flags(table, name) != completed if yes_no else is_missing(table[name])
    gaps &= ~is_missing(completed)
    if not gaps.any():
        return series
    values = np.asarray(completed[gaps])
    if yes_no or pd.api.types.infer_dtype(series, skipna=True) == "boolean":
        values = np.array(flag_labels(series), dtype=object)[values.astype(int)]
    elif series.dtype.kind in "iu" and not _fits_integers(values, series.dtype):
        series = series.astype("Float64")
    elif not is_categorical(completed) and pd.api.types.infer_dtype(series) == "string":
        values = np.array([f"{value:.17g}" for value in values], dtype=object)
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.cat.add_categories(
            [value for value in pd.unique(values) if value not in series.cat.categories]
        )
    series.iloc[np.flatnonzero(gaps)] = pd.array(values.tolist(), dtype=series.dtype)
    return series


def _fits_integers(values: np.ndarray, dtype: pd.api.extensions.ExtensionDtype) -> bool:
    limits = np.iinfo(dtype.numpy_dtype)
    return bool(((values % 1 == 0) & (values >= limits.min) & (values <= limits.max)).all())
