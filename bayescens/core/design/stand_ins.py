"""Columns with no gaps that stand for an incomplete auxiliary, wherever it is a predictor.

They are functions of what is always recorded, so a working model can read them in every row.
"""

import numpy as np

from bayescens.core.support.arrays import Column
from bayescens.core.support.errors import DataError
from bayescens.core.tables.table import Table, is_categorical, is_missing

# With fewer gaps, or fewer values, a mark of the gaps could not be given a stable coefficient.
_FEWEST_MARKED = 10


def stand_ins(table: Table, name: str) -> dict[str, Column]:
    """Return the column with a typical value in its gaps, and a mark of those; or nothing."""
    column = table[name]
    if not (gaps := is_missing(column)).any():
        return {}
    if gaps.all():
        raise DataError(f"The auxiliary column {name!r} has no value. Leave it out of auxiliary=.")
    filled = column.copy()
    if is_categorical(column):
        filled[gaps] = column.categories[np.bincount(column.codes[~gaps]).argmax()]
    else:
        filled[gaps] = np.quantile(column[~gaps], 0.5, method="lower")
    is_marked = min(gaps.sum(), (~gaps).sum()) >= _FEWEST_MARKED
    return {f"{name} (filled)": filled} | ({f"{name} (missing)": 1.0 * gaps} if is_marked else {})
