"""Signs that a column does not mean what it is read as. Each check returns its messages."""

import re
import shlex
from collections.abc import Mapping
from datetime import date, time, timedelta

import numpy as np
import pandas as pd

from bayescens.core.support.arrays import Floats, Ints
from bayescens.core.support.errors import counted, listing
from bayescens.core.tables.reading.columns import EXACT
from bayescens.core.tables.reading.labels import stated_by

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY, _YEAR = r"[0-3]?[0-9]", r"(1[6-9]|2[01])[0-9]{2}"
_CLOCK = r"[0-2]?[0-9]:[0-5][0-9](:[0-9.]+)? ?([ap]m)? ?(z|utc|[-+][0-9:]{2,5})?"
_DATE = re.compile(
    rf"({_YEAR}([-/.]){_DAY}\3{_DAY}"
    rf"|{_DAY}(?P<mark>[-/.]) ?{_DAY}(?P=mark) ?({_YEAR}|[0-9]{{2}})"
    rf"|({_DAY}[-/. ]*)?{_MONTH}[-/, ]*({_YEAR}|[0-9]{{2}})"
    rf"|{_MONTH} {_DAY},? {_YEAR}"
    rf"|{_YEAR}-(0[1-9]|1[0-2]))([t ]{_CLOCK})?",
    re.IGNORECASE,
)
_TIMES = (date, time, timedelta, pd.Period, np.datetime64, np.timedelta64)

# Such as 99, 999.9, 9998, 888 and 77, with either sign.
_CODE = re.compile(r"-?(9+[6-9](\.9+)?|9\.99+|88+|77+)")
_SHORT_CODES = (-9.0, -8.0, -7.0, -1.0, 9.0)
_FEWEST_OTHERS = 10


def as_number(name: str, series: pd.Series) -> str:
    """Say how to make numbers of a column of dates, times or durations."""
    example, column = next(iter(series.dropna()), None), f"data[{name!r}]"
    if series.dtype.kind == "c":
        return "Convert it to numbers."
    if isinstance(example, timedelta | np.timedelta64):
        recipe = f"{column} = pd.to_timedelta({column}) / pd.Timedelta(days=1)"
    elif isinstance(example, time):
        recipe = f"{column} = pd.to_timedelta({column}.astype('string')) / pd.Timedelta(hours=1)"
    else:
        dates = f"pd.to_datetime({column})"
        if isinstance(example, pd.Period):
            dates = f"pd.PeriodIndex({column}).to_timestamp().to_series(data.index)"
        elif isinstance(example, str) and not re.match(r"\s*[0-9]{4}-", example):
            dates = f"pd.to_datetime({column}, format=...)"
        recipe = f"dates = {dates}; {column} = (dates - dates.min()).dt.days"
    return f"Convert it to numbers, as in {recipe}. For a level each, write C() round it."


def dates_as_levels(name: str, series: pd.Series, column: pd.Categorical) -> list[str]:
    """Doubt a factor whose levels are dates, since a trend is more often meant."""
    texts = column.categories
    if len(texts) <= 2:
        return []
    is_typed = isinstance(series.iloc[np.argmax(column.codes >= 0)], _TIMES)
    # A few words, such as "unknown", may stand among dates.
    if not is_typed and 4 * sum(bool(_DATE.fullmatch(text)) for text in texts) < 3 * len(texts):
        return []
    return [
        f"Column {name!r} holds dates or times, and is read as a factor with a level for each of "
        f"the {len(texts):,}. {as_number(name, series)}"
    ]


def lost_digits(name: str, series: pd.Series) -> list[str]:
    """Doubt identifiers that are stored as floats, and too long for them."""
    if series.dtype.kind != "f":
        return []
    limit = 2.0**24 if "32" in str(series.dtype) else EXACT
    if not (np.abs(series.to_numpy(float, na_value=np.nan)) > limit).any():
        return []
    return [
        f"Column {name!r} holds codes that are too long for its type, {series.dtype}, so different "
        "ones may have become equal. Read it again with read_table, or as text."
    ]


def misleading_labels(name: str, codes: Mapping[str, float]) -> list[str]:
    """Doubt codes that are used as numbers, where a label says that they are something else."""
    odd = [f"{code:g} = {label}" for label, code in codes.items() if stated_by(label) - {code}]
    if not odd:
        return []
    return [
        f"Column {name!r} is read as its codes, but some labels say otherwise ({listing(odd, 4)}). "
        "Recode it, give a gap's code as missing=, or type a bound as in '3+'."
    ]


def missing_codes(name: str, values: Floats) -> list[str]:
    """Doubt values such as -99 and 999 that lie far from the rest of their column."""
    if not len(codes := _likely_codes(values)):
        return []
    is_code = np.isin(values, codes)
    low, high = np.nanmin(values[~is_code]), np.nanmax(values[~is_code])
    return [
        f"Column {name!r} has {' and '.join(map(_written, codes))} in "
        f"{counted(is_code.sum(), 'row')}, while its other values run from {low:g} to {high:g}. "
        f"Such a value is fitted as data. {_declaration(name, codes)} If it is real, pass "
        f"missing={{{name!r}: []}} (--missing {shlex.quote(f'{name}=')})."
    ]


def code_remedy(name: str, series: pd.Series, refused: Ints) -> str | None:
    """Say how to declare the values in the ``refused`` rows, if they all look like codes."""
    if series.dtype.kind not in "iuf":
        return None
    values = series.to_numpy(float, na_value=np.nan)
    codes = _likely_codes(np.where(np.isfinite(values), values, np.nan))
    return _declaration(name, codes) if np.isin(values[refused], codes).all() else None


def _declaration(name: str, codes: Floats) -> str:
    texts = [_written(code) for code in codes]
    declared = texts[0] if len(texts) == 1 else f"[{', '.join(texts)}]"
    flags = " ".join(shlex.quote(f"{name}={text}") for text in texts)
    return (
        f"If it marks a gap, pass missing={{{name!r}: {declared}}} to Model or read_table "
        f"(on the command line, --missing {flags})."
    )


def _likely_codes(values: Floats) -> Floats:
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    low = _codes_at_end(distinct, counts)
    high = _codes_at_end(distinct[low:][::-1], counts[low:][::-1])
    # A code at one end widens the range by which the other end is judged.
    low = low or _codes_at_end(distinct[: len(distinct) - high], counts[: len(counts) - high])
    return np.r_[distinct[:low], distinct[len(distinct) - high :]]


def _written(value: float) -> str:
    # Seven digits, so that a 32-bit 99.9 is still 99.9.
    return f"{value:.0f}" if value % 1 == 0 else f"{value:.7g}"


def _codes_at_end(distinct: Floats, counts: Ints) -> int:
    """Count the codes with which the distinct values begin. These run inwards from one end."""
    found = 0
    for size, value in enumerate(distinct[:-1][:6], start=1):
        if not (_CODE.fullmatch(_written(value)) or value in _SHORT_CODES):
            break
        if counts[size:].sum() >= _FEWEST_OTHERS and _stand_apart(distinct, counts, size):
            found = size
    return found


def _stand_apart(distinct: Floats, counts: Ints, size: int) -> bool:
    code, others, rows = distinct[size - 1], distinct[size:], counts[:size].sum()
    is_below = code < others[0]
    if is_below != (code < 0):
        return False
    gap, span = abs(code - others[0]), abs(others[0] - others[-1])
    is_heaped = rows >= 3 and rows > counts[size : size + 3].max()
    only_negative = is_below and others[0] >= 0
    if code == -1:
        return bool(only_negative and rows >= 3 and len(others) > 10 and gap > max(span / 4, 5))
    if code == 9:
        is_scale = 2 <= len(others) <= 5 and set(others) <= {0, 1, 2, 3, 4, 5}
        return bool(is_scale and rows >= 3 and gap >= span and rows < counts[size:].sum())
    if code in _SHORT_CODES:
        return bool(only_negative and rows >= 2 and len(others) >= 2 and gap > min(span, 5))
    if only_negative and (rows >= 2 or "99" in _written(code)):
        return True
    if is_heaped and len(others) > 10 and "99" in _written(code):
        return bool(gap > span / 4)
    if gap < abs(code) / 5:  # the years 95, 97 and 99
        return False
    if is_heaped and abs(code) > 100:
        return bool(gap > span / 4)
    is_plain = "99" in _written(code) and (rows >= 2 or abs(code) > 100 or is_below)
    return bool(gap > span * (0.75 if is_heaped else 1 if is_plain else 4))
