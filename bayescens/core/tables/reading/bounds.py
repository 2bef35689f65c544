"""Counts that were typed as a bound or a range, such as "20+" or "4-10"."""

import re
from math import inf

# Fifteen digits are exact in a float. A leading zero marks a date or a code, as in "01-02".
_COUNT = r"(0|[1-9][0-9]{0,14})"
_ONE_SIDED = re.compile(rf"(>=|=>|≥|⩾|>|<=|=<|≤|⩽|<)\s*{_COUNT}")
_OR_MORE = re.compile(rf"{_COUNT}\s*\+")
_RANGE = re.compile(rf"{_COUNT}\s*[-‐‑–—−]\s*{_COUNT}")

_IN_WORDS = {
    r"(\d+) (?:or|and|&) (?:more|over|above|older|higher|greater|up)": r">=\1",
    r"(\d+) (?:or|and|&) (?:less|fewer|under|below|younger|lower)": r"<=\1",
    r"(?:more than|greater than|over|above) (\d+)": r">\1",
    r"(?:less than|fewer than|under|below) (\d+)": r"<\1",
    r"at least (\d+)": r">=\1",
    r"(?:at most|up to) (\d+)": r"<=\1",
    r"(\d+) to (\d+)": r"\1-\2",
}


def parse_band(text: str) -> tuple[float, float] | None:
    """Do as `parse_bound`, but also for a level in words, such as "3 or more"."""
    for wording, signs in _IN_WORDS.items():
        if match := re.fullmatch(wording, text.strip().lower()):
            return parse_bound(match.expand(signs))
    return parse_bound(text)


def parse_bound(text: str) -> tuple[float, float] | None:
    """Return the inclusive range of whole-number counts that a typed bound stands for.

    Parameters
    ----------
    text : str
        One cell, such as "20+", ">=20", ">19", "<4" or "4-10".

    Returns
    -------
    tuple of float or None
        ``(low, high)``, with ``inf`` for no upper limit. None for anything else, which includes
        plain numbers and ranges that hold no count, such as "<0" and "10-4".
    """
    text = text.strip()
    if match := _OR_MORE.fullmatch(text):
        return float(match[1]), inf
    if match := _RANGE.fullmatch(text):
        low, high = float(match[1]), float(match[2])
    elif match := _ONE_SIDED.fullmatch(text):
        sign, count = match[1], float(match[2])
        if sign in (">=", "=>", "≥", "⩾", ">"):
            return count + (sign == ">"), inf
        low, high = 0.0, count - (sign == "<")
    else:
        return None
    return (low, high) if low <= high else None
