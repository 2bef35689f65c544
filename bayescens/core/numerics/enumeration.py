"""Repeating each row once for every combination of its missing discrete values."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescens.core.support.arrays import Column, Floats, Ints, Mask
from bayescens.core.support.errors import DataError, listing
from bayescens.core.tables.table import Table, is_categorical

MOST_ROWS = 2_000_000
MOST_COMBINATIONS = 4096


def fill_levels(column: Column, where: Mask, codes: Ints, levels: Sequence[Any]) -> Column:
    """Return a copy of ``column`` with ``levels[codes]`` in the rows ``where``."""
    if is_categorical(column):
        filled = column.codes.copy()
        filled[where] = codes
        return pd.Categorical.from_codes(filled, dtype=column.dtype)
    filled = column.copy()
    filled[where] = np.asarray(levels, dtype=float)[codes]
    return filled


def enumerate_rows(
    table: Table, unknown: Mapping[str, tuple[Mask, Sequence[Any]]], points: int = 1
) -> tuple[Ints, Table]:
    """Expand ``table`` over ``unknown``: for each column, the rows to fill and its levels.

    ``points`` is how many times the caller will repeat each row again, for the size check.

    Returns
    -------
    The row of ``table`` behind each new row, in rising order, and the new rows.
    """
    sizes = np.ones(len(table))
    for rows, levels in unknown.values():
        sizes[rows] *= len(levels)
    added = sizes.sum() * points - len(table)
    if sizes.max() > MOST_COMBINATIONS or added > MOST_ROWS:
        raise DataError(
            f"Summing over the missing values{' of ' * bool(unknown)}{listing(unknown)} needs "
            "up to "
            f"{sizes.max():,.0f} joint categories for one row and {added:,.0f} extra rows in all; "
            f"the limits are {MOST_COMBINATIONS:,} and {MOST_ROWS:,}. Merge levels, or use 'mi', "
            "which has no such limit."
        )
    counts = sizes.astype(np.int64)
    subject = np.repeat(np.arange(len(table)), counts)
    expanded = table.take(subject)
    # A row's rank within its subject, read as a mixed-radix number, gives its combination.
    rank = np.arange(len(subject)) - np.repeat(np.cumsum(counts) - counts, counts)
    filled = {}
    for name, (rows, levels) in unknown.items():
        where = rows[subject]
        rank[where], codes = np.divmod(rank[where], len(levels))
        filled[name] = fill_levels(expanded[name], where, codes, levels)
    return subject, expanded.replace(filled)


def first_rows(subject: Ints) -> Ints:
    """Return where each subject's rows begin, in a rising array."""
    return np.flatnonzero(np.diff(subject, prepend=-1))


def shares_within(logs: Floats, group: Ints) -> tuple[Floats, Floats]:
    """Return each row's share of its group, in a rising array, and each group's log total."""
    first = first_rows(group)
    rank = np.repeat(np.arange(len(first)), np.diff(first, append=len(group)))
    logs = np.where(np.isnan(logs), -np.inf, logs)
    top = np.maximum.reduceat(logs, first)
    shares = np.exp(logs - top[rank])
    totals = np.add.reduceat(shares, first)
    return shares / totals[rank], top + np.log(totals)
