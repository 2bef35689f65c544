"""Value labels of Stata, SPSS and R files."""

import re
from collections import Counter

import pandas as pd

from bayescens.core.support.errors import listing
from bayescens.core.tables.provenance import Provenance
from bayescens.core.tables.reading.bounds import parse_bound
from bayescens.core.tables.reading.numerals import is_numeral, tidy
from bayescens.core.tables.reading.options import Codes
from bayescens.core.tables.reading.words import YES

Labels = dict[float, str]

_NO_COUNT = re.compile(
    r"[+<>≤≥]|\b(or|and) (more|less|fewer|over|above|under)\b|\b(more|less|fewer) than\b"
    r"|\bat (least|most)\b|refus|missing|unknown|n.t know|\bno answer|\bnot (appl|ask|ans|stat)",
    re.IGNORECASE,
)
_NUMBER_WORDS = "zero one two three four five six seven eight nine ten"
_STATED = {word: value for value, word in enumerate(_NUMBER_WORDS.split())}
_STATED |= {"none": 0, "no": 0, "never": 0, "once": 1, "twice": 2}


def stated_by(label: str) -> set[float | None]:
    """Return the numbers that a label names, with None if it speaks of a range or of a gap."""
    words = re.findall(r"[0-9]+(?:\.[0-9]+)?|[a-z]+", label.lower())
    stated: set[float | None] = {float(word) for word in words if word[0].isdigit()}
    stated = stated or {_STATED[word] for word in words[:1] if word in _STATED}
    return stated | {None} if _NO_COUNT.search(label) else stated


def apply_labels(series: pd.Series, labels: Labels, codes: Codes, known: Provenance) -> pd.Series:
    """Return a fully labelled column as a factor, and any other as numbers.

    ``known`` is given the factor's codes, or a note of the labels that were passed over.
    """
    labels = {value: tidy(label) for value, label in labels.items()}
    if coded := [value for value, label in labels.items() if label in codes.texts]:
        series = series.mask(series.isin(coded))
    seen = sorted(series.dropna().unique().tolist())
    named = {v: labels[v] for v in seen if labels.get(v, "") not in ("", f"{v:g}")}
    # A flag stays 0/1, unless its labels say that it runs the other way.
    reversed_flag = named.get(0, "").lower() in YES or named.get(1, "").lower() in ("no", "false")
    if set(seen) <= {0, 1} and not reversed_flag:
        return series
    if len(named) < len(seen):
        # A label such as "none" for 0 adds nothing to its number.
        if named := {v: label for v, label in named.items() if stated_by(label) != {v}}:
            shown = listing([f"{value:g} = {label}" for value, label in named.items()], 4)
            note = (
                f"Only some values of {series.name!r} have labels ({shown}), so it was read as "
                "plain numbers. If one of them marks a gap, pass it as missing=."
            )
            known.column_notes[series.name] = note, list(named)
        return series
    uses = Counter(named.values())
    levels = {v: label if uses[label] == 1 else f"{label} ({v:g})" for v, label in named.items()}
    categories = list(dict.fromkeys(levels.values()))
    # Labels such as "10" and "4-10" are the numbers themselves.
    if not all(is_numeral(label) or parse_bound(label) for label in categories):
        known.value_labels[series.name] = {label: value for value, label in levels.items()}
    return pd.Series(pd.Categorical(series.map(levels), categories=categories, ordered=True))
