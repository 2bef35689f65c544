"""Value labels of Stata and SPSS files."""

from collections import Counter

import pandas as pd

from bayescens.core.reading.numerals import tidy
from bayescens.core.reading.options import Codes
from bayescens.core.reading.words import YES

Labels = dict[float, str]


def apply_labels(series: pd.Series, labels: Labels, codes: Codes) -> tuple[pd.Series, list[str]]:
    """Return a fully labelled column as a factor, and any other as numbers.

    The list holds the labels that were passed over, for the user to check.
    """
    labels = {value: tidy(label) for value, label in labels.items()}
    if coded := [value for value, label in labels.items() if label in codes.texts]:
        series = series.mask(series.isin(coded))
    seen = sorted(series.dropna().unique().tolist())
    named = {v: labels[v] for v in seen if labels.get(v, "") not in ("", f"{v:g}")}
    # A flag stays 0/1, unless its labels say that it runs the other way.
    reversed_flag = named.get(0, "").lower() in YES or named.get(1, "").lower() in ("no", "false")
    if set(seen) <= {0, 1} and not reversed_flag:
        return series, []
    if len(named) < len(seen):
        return series, [f"{value:g} = {label}" for value, label in named.items()]
    uses = Counter(named.values())
    levels = {v: label if uses[label] == 1 else f"{label} ({v:g})" for v, label in named.items()}
    categories = list(dict.fromkeys(levels.values()))
    return pd.Series(pd.Categorical(series.map(levels), categories=categories)), []
