"""Completed frames, in the user's own types."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayescens.core.support.arrays import Floats, Ints
from bayescens.core.tables.writeback import write_back
from bayescens.imputing.variables import Variable


def _sources(variable: Variable, drawn: Floats) -> Ints | None:
    """Return for every row a known one that has its value; None if some value is new.

    Copying that row's cell keeps any type and spelling exactly.
    """
    known = np.flatnonzero(~variable.gaps)
    values, first = np.unique(variable.values[known], return_index=True)
    places = np.searchsorted(values[:-1], drawn)
    if (values[places] != drawn).any():
        return None
    rows = np.arange(len(variable.gaps))
    rows[variable.gaps] = known[first[places]]
    return rows


def _whole(variable: Variable, drawn: Floats) -> Floats:
    values = variable.values.copy()
    values[variable.gaps] = drawn
    return values


def completed_pandas(frame: pd.DataFrame, drawn: Mapping[Variable, Floats]) -> pd.DataFrame:
    """Return a copy of the frame with these values in its gaps."""
    completed = frame.copy()
    for variable, values in drawn.items():
        series = frame.iloc[:, variable.position]
        if (rows := _sources(variable, values)) is None:
            filled = write_back(series, variable.gaps, _whole(variable, values), False)
        else:
            filled = series.take(rows).set_axis(frame.index)
        completed.isetitem(variable.position, filled)
    return completed


def completed_polars(frame: Any, drawn: Mapping[Variable, Floats]) -> Any:
    """Do the same for a polars frame."""
    import polars as pl

    columns = frame.get_columns()
    for variable, values in drawn.items():
        column = columns[variable.position]
        if (rows := _sources(variable, values)) is None:
            is_kept = column.dtype.is_float() or not (values % 1).any()
            column = column.clone() if is_kept else column.cast(pl.Float64)
            new = pl.Series(values).cast(column.dtype)
            columns[variable.position] = column.scatter(np.flatnonzero(variable.gaps), new)
        else:
            columns[variable.position] = column.gather(rows)
    return pl.DataFrame(columns)
