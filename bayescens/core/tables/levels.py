"""Which values of a column are one level, and in what order the levels stand."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from bayescens.core.support.arrays import Mask
from bayescens.core.tables.reading.bounds import parse_band
from bayescens.core.tables.reading.columns import EXACT
from bayescens.core.tables.reading.words import ANSWERS, answers, one_spelling

# With more values than this, "90+" is the top of a measurement and not one of a few bands.
MOST_BANDS = 12
_LONG_CODE = re.compile(r"[0-9]{16,}")


def is_blank(value: object) -> bool:
    """Whether a value is text with nothing in it."""
    return isinstance(value, str) and not value.strip()


def is_number(value: object) -> bool:
    """Whether a value is a number of any real type."""
    return isinstance(value, Real | np.bool_) or type(value).__name__ == "Decimal"


def without_blanks(series: pd.Series) -> pd.Series:
    """Return a column as Python objects, with NaN for every kind of gap."""
    series = series.astype(object)
    return series.mask(series.isna() | series.map(is_blank).astype(bool), np.nan)


def from_text(series: pd.Series) -> pd.Categorical:
    """Return the stripped text of a column's values, in alphabetical order."""
    texts = [np.nan if value is np.nan else str(value).strip() for value in series.tolist()]
    return pd.Categorical(pd.Series(texts, dtype=object).where(series.notna().to_numpy()))


def are_numerals(texts: Iterable[Any]) -> Mask:
    """Mark the texts that spell a finite number."""
    return np.isfinite(pd.to_numeric(pd.Index(texts), errors="coerce").to_numpy(float))


def are_long_codes(texts: Iterable[str]) -> bool:
    """Whether these are digits that were kept as text because a float could not hold them."""
    return all(text.isdigit() for text in texts) and any(map(_LONG_CODE.fullmatch, texts))


def _recoded(
    column: pd.Categorical, new: Mapping[Any, Any], order: list[Any], ordered: bool = False
) -> pd.Categorical:
    place = {level: code for code, level in enumerate(order)}
    codes = np.array([*(place[new.get(level, level)] for level in column.categories), -1])
    return pd.Categorical.from_codes(codes[column.codes], pd.Index(order, dtype=object), ordered)


def merge_yes_no(column: pd.Categorical) -> pd.Categorical:
    """Make one level of the spellings of no, and a second of those of yes."""
    meanings = answers(column.categories)
    if len(meanings) <= 2:
        return column
    counts = dict(zip(column.categories, np.bincount(column.codes + 1)[1:].tolist(), strict=False))
    pair = one_spelling({level: counts.get(level, 0) for level in meanings})
    new = {level: pair[meaning] for level, meaning in meanings.items()}
    order = list(dict.fromkeys(new.get(level, level) for level in column.categories))
    if not column.ordered:
        order = [*pair, *(level for level in order if level not in pair)]
    return _recoded(column, new, order, column.ordered)


def as_spelled(value: Any, column: Any) -> Any:
    """Write a yes or a no as a column does, so that it equals the level that it was merged into."""
    if not (isinstance(column, pd.Categorical) and isinstance(value, str | int)):
        return value
    meanings = answers(column.categories)
    if len(meanings) != 2 or value in column.categories:
        return value
    meaning = ANSWERS.get(str(value).strip().lower())
    return next((level for level in meanings if meanings[level] == meaning), value)


def as_codes(column: Any, codes: Mapping[str, float] | None) -> Any:
    """Return the numbers that a column's value labels stand for, if it has any."""
    if not (codes and isinstance(column, pd.Categorical)):
        return column
    return np.array([*(codes.get(label, np.nan) for label in column.categories), np.nan])[
        column.codes
    ]


def _band(text: str) -> tuple[float, float] | None:
    """Return the range of counts that a level such as "2" or "3+" covers."""
    if re.fullmatch(r"[0-9]{1,15}(\.0*)?", text):
        return float(text), float(text)
    return parse_band(text)


def banded(column: pd.Categorical) -> pd.Categorical | None:
    """Put levels such as 0, 1, 2 and "3+" in rising order. Return None for any other kind."""
    bands = {text: band for text in column.categories if (band := _band(text))}
    if len(bands) < len(column.categories):
        return None
    new = {text: text if parse_band(text) else f"{low:.0f}" for text, (low, _) in bands.items()}
    order = [new[text] for text in sorted(bands, key=bands.__getitem__)]
    return _recoded(column, new, list(dict.fromkeys(order)))


def _is_whole(value: object) -> bool:
    return isinstance(value, Integral) or (is_number(value) and value % 1 == 0)  # type: ignore[operator]


def exact_levels(series: pd.Series) -> pd.Categorical | None:
    """Return as levels the long codes, times and numerals that floats or text would spoil."""
    kind = series.dtype.kind
    if isinstance(series.dtype, pd.CategoricalDtype) or kind in "bfc":
        return None
    if kind in "mM":
        codes, seen = pd.factorize(series, sort=True)
        return pd.Categorical.from_codes(codes, [_time_text(value) for value in seen])
    if kind in "iu" and not (np.abs(series.to_numpy(float, na_value=np.nan)) >= EXACT).any():
        return None
    series = without_blanks(series)
    codes, seen = pd.factorize(series)
    if all(map(is_number, seen)):
        if not all(map(_is_whole, seen)) or all(abs(value) < EXACT for value in seen):
            return None
        whole = pd.Index([int(value) for value in seen], dtype=object)
        return _recoded(pd.Categorical.from_codes(codes, whole), {}, sorted(whole))
    column = merge_yes_no(from_text(series))
    numeric = are_numerals(column.categories)
    if len(numeric) <= 2 or numeric.sum() <= (~numeric).sum() or are_long_codes(column.categories):
        return None
    if not numeric.all() and (bands := banded(column)) is not None:
        return bands
    # "250.1" and "250.10" stay apart, as diagnoses need.
    order = [*sorted(column.categories[numeric], key=float), *column.categories[~numeric]]
    return _recoded(column, {}, order)


def _time_text(value: object) -> str:
    return str(value).removesuffix(" 00:00:00")


def _identities(value: Any, synonyms: bool) -> list[Any]:
    """List what a value may be known by, from the most exact."""
    text = str(value).strip()
    found: list[Any] = [("value", value), text, _time_text(text)]
    if re.fullmatch(r"-?[0-9]{1,400}\.0*", text):
        found.append(text.partition(".")[0])
    if synonyms and text.lower() in ANSWERS:
        found.append(("answer", ANSWERS[text.lower()]))
    return found


def conformed(series: pd.Series, fitted: pd.Categorical, synonyms: bool) -> pd.Categorical:
    """Give new values the levels of a fitted column, in its order. Unknown ones come last.

    With ``synonyms``, any spelling of yes or no matches the level that means it.
    """
    order = list(fitted.categories)
    synonyms = synonyms and len(answers(order)) == 2
    claims = [(key, level) for level in order for key in set(_identities(level, synonyms))]
    uses = Counter(key for key, _ in claims)
    known = {key: level for key, level in claims if uses[key] == 1}
    codes, seen = pd.factorize(without_blanks(series))
    matched = [
        next((known[key] for key in _identities(value, synonyms) if key in known), value)
        for value in seen
    ]
    order = list(dict.fromkeys([*order, *matched]))
    place = {level: code for code, level in enumerate(order)}
    recoded = np.array([*map(place.__getitem__, matched), -1])[codes]
    return pd.Categorical.from_codes(recoded, pd.Index(order, dtype=object), fitted.ordered)


def extends_order(series: pd.Series, fitted: pd.Categorical) -> bool:
    """Whether a column is ordered, and has all the fitted levels in their order."""
    if not (isinstance(series.dtype, pd.CategoricalDtype) and series.cat.ordered):
        return False
    order = list(fitted.categories)
    return [level for level in series.cat.categories if level in order] == order
