"""Reading every column of a frame as numbers or as levels, and setting aside those that are not."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from datetime import date, time, timedelta
from functools import cached_property

import numpy as np
import pandas as pd

from bayescens.core.support.arrays import Column, Floats, Mask
from bayescens.core.support.errors import DataError, counted, listing
from bayescens.core.support.remarks import remark
from bayescens.core.tables import levels
from bayescens.core.tables.table import Table, is_categorical, is_missing

MOST_LEVELS = 200
_MOST_ORDERED, _FEWEST_TO_TELL = 50, 10


@dataclass(frozen=True, eq=False)
class Variable:
    """A column that takes part. With ``only_known``, it can be given only values that it has."""

    name: str
    position: int
    column: Column
    only_known: bool = False

    @cached_property
    def gaps(self) -> Mask:
        """The rows to be filled."""
        return is_missing(self.column)

    @cached_property
    def values(self) -> Floats:
        """Its numbers, or its levels' codes, with NaN for a gap."""
        return as_numbers(self.column)

    @cached_property
    def distinct(self) -> Floats:
        """The `values` that occur, in order."""
        return np.unique(self.values[~self.gaps])

    def as_column(self, values: Floats) -> Column:
        """Reverse `values`."""
        if not is_categorical(self.column):
            return values
        codes = np.nan_to_num(values, nan=-1).astype(np.int64)
        return pd.Categorical.from_codes(codes, dtype=self.column.dtype)


def as_numbers(column: Column) -> Floats:
    """Return a cleaned column's numbers or codes."""
    return np.where(column.codes < 0, np.nan, column.codes) if is_categorical(column) else column


def with_text_names(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the frame with a distinct text for each column's name, which a formula can hold."""
    texts = [str(name) for name in frame.columns]
    uses, names = Counter(texts), []
    for position, text in enumerate(texts):
        # Names in angle brackets are those of a design's own columns.
        name = text
        while not name or name[0] + name[-1] == "<>" or uses[name] > (name == text):
            name = f"{name} (column {position + 1})".lstrip()
        names.append(name)
    renamed = frame.set_axis(names, axis=1)
    renamed.attrs = dict(frame.attrs)
    return renamed


def read_variables(
    table: Table, excluded: Collection[str], chosen: Collection[str]
) -> list[Variable]:
    """Read the columns, with a word on each that is set aside. ``chosen`` ones have a model."""
    variables = []
    idle: dict[str, list[str]] = {}
    for position, name in enumerate(table.frame.columns):
        if name in excluded:
            continue
        try:
            variable = Variable(name, position, *_read(table, name))
        except DataError as error:
            remark(f"{error} It is neither imputed nor used.", serious=True)
            continue
        reason, gaps = _why_idle(variable, name in chosen), int(variable.gaps.sum())
        if reason is None:
            variables.append(variable)
        elif gaps and len(variable.distinct) == 1:
            variables.append(variable)
            remark(
                f"Every known value of {name!r} is the same, and so its {counted(gaps, 'gap')} got "
                "that value. If a blank means something else, such as 'no', fill that in first.",
                serious=True,
            )
        elif gaps or reason[1]:
            left = f", and keeps its {counted(gaps, 'gap')}" * bool(gaps)
            remark(
                f"Column {name!r} {reason[0]}, so it is not used{left}. Recode it, or name it in "
                "exclude=.",
                serious=True,
            )
        else:
            idle.setdefault(reason[0], []).append(name)
    for why, names in idle.items():
        remark(f"Not used to predict, since each {why}: {listing(names, 20)}.")
    return variables


def _why_idle(variable: Variable, is_chosen: bool) -> tuple[str, bool] | None:
    """Say why a column takes no part, and whether that may lose something that it knows."""
    count, known = len(variable.distinct), int((~variable.gaps).sum())
    if count < 2:
        return "has only one value" if count else "has no known value", False
    if is_categorical(variable.column):
        if count > MOST_LEVELS:
            return f"has more than {MOST_LEVELS} levels", count < 0.9 * known
        is_label = count > 0.7 * known and known >= _FEWEST_TO_TELL and not variable.column.ordered
        return (
            ("looks like an identifier or free text", False) if is_label and not is_chosen else None
        )
    is_serial = count == known >= 2 * _FEWEST_TO_TELL and np.ptp(variable.distinct) < len(
        variable.gaps
    )
    if is_serial and variable.gaps.any() and not is_chosen and not (variable.distinct % 1).any():
        return "numbers the rows", False
    return None


def _read(table: Table, name: str) -> tuple[Column, bool]:
    """Return a cleaned column, and whether its numbers only stand for its values."""
    series = table.raw(name)
    if (times := _as_days(series)) is not None:
        return times, True
    try:
        column = table[name]
    except DataError:
        if series.dtype.kind != "O" or not is_categorical(
            column := table.categorised([name])[name]
        ):
            raise
        if levels.are_numerals(column.categories).all():
            numbers = np.r_[pd.to_numeric(column.categories).to_numpy(float), np.nan][column.codes]
            if len(column.categories) > levels.MOST_BANDS:
                return numbers, True
        elif len(column.categories) > levels.MOST_BANDS:
            raise
    if is_categorical(column) and column.ordered and len(column.categories) > _MOST_ORDERED:
        return as_numbers(column), True
    return column, is_categorical(column) or series.dtype.kind not in "iuf"


def _as_days(series: pd.Series) -> Floats | None:
    """Return dates, times and durations as numbers; None for any other column."""
    if isinstance(series.dtype, pd.CategoricalDtype) or series.dtype.kind in "biufc":
        return None
    if series.dtype.kind not in "mM":
        series = levels.without_blanks(series)
    known = series.notna().to_numpy()
    seen = series[known]
    example = next(iter(seen), None)
    try:
        if isinstance(example, pd.Period):
            seen = pd.Series(pd.PeriodIndex(seen).to_timestamp())
        if isinstance(example, time):
            spans = pd.to_timedelta(seen.astype(str))
        elif isinstance(example, timedelta):
            spans = pd.to_timedelta(seen)
        elif isinstance(example, date | pd.Period) or _is_iso_date(example):
            dates = pd.to_datetime(seen, utc=True, format="ISO8601")
            spans = dates - dates.min()
        else:
            return None
    except (ValueError, TypeError, OverflowError):
        return None
    days = np.full(len(series), np.nan)
    days[known] = (spans / pd.Timedelta(days=1)).to_numpy(float)
    return days


def _is_iso_date(value: object) -> bool:
    return isinstance(value, str) and bool(re.match(r"\s*[0-9]{4}-[0-9]{2}-[0-9]{2}", value))
