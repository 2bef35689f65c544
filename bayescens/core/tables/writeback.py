"""Putting imputed values into a user's column, in its own dtype and coding."""

import numpy as np
import pandas as pd

from bayescens.core.support.arrays import Column, Mask
from bayescens.core.tables.flags import flag_labels
from bayescens.core.tables.provenance import Provenance
from bayescens.core.tables.table import is_categorical


def write_back(series: pd.Series, gaps: Mask, completed: Column, yes_no: bool) -> pd.Series:
    """Return the column with its gaps filled from ``completed``; observed cells stay as they are.

    An integer dtype cannot hold continuous imputations, so such a column becomes ``Float64``.
    """
    series = series.sparse.to_dense() if isinstance(series.dtype, pd.SparseDtype) else series.copy()
    if not gaps.any():
        return series
    values = np.asarray(completed[gaps])
    if yes_no or pd.api.types.infer_dtype(series, skipna=True) == "boolean":
        values = np.array(flag_labels(series), dtype=object)[values.astype(int)]
    elif is_categorical(completed):
        values = _as_given(series, gaps, completed)
    elif not is_categorical(completed) and (codes := Provenance.of(series).codes_of(series)):
        labels = {code: label for label, code in codes.items()}
        if set(values) <= set(labels):
            values = np.array([labels[value] for value in values], dtype=object)
        else:
            series = series.astype(object).map(codes).astype(float)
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


def _as_given(series: pd.Series, gaps: Mask, completed: pd.Categorical) -> np.ndarray:
    """Write each imputed level as the user first wrote it."""
    known = np.flatnonzero(~gaps & (completed.codes >= 0))
    codes, first = np.unique(completed.codes[known], return_index=True)
    spellings = np.array(completed.categories, dtype=object)
    spellings[codes] = series.iloc[known[first]].astype(object).to_numpy()
    return spellings[completed.codes[gaps]]


def _fits_integers(values: np.ndarray, dtype: pd.api.extensions.ExtensionDtype) -> bool:
    limits = np.iinfo(dtype.numpy_dtype)
    return bool(((values % 1 == 0) & (values >= limits.min) & (values <= limits.max)).all())
