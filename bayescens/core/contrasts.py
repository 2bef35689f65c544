"""Reading linear combinations of coefficients, such as ``"x2 - x3 = 0"``."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescens.core.arrays import Floats
from bayescens.core.display import Displayed, Summary
from bayescens.core.errors import suggestion

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


@dataclass(frozen=True, repr=False, eq=False)
class WaldTest(Displayed):
    """The result of `Fit.wald_test`.

    Attributes
    ----------
    statistic : float
        The chi-squared statistic of all the hypotheses together.
    df : int
    pvalue : float
        From an F distribution where the fit has degrees of freedom. For a posterior it is the
        tail area under a normal approximation.
    table : pandas.DataFrame
        Each left side less its right side: ``estimate``, ``se``, ``lower`` and ``upper``.
    """

    statistic: float
    df: int
    pvalue: float
    table: pd.DataFrame

    def summary(self) -> Summary:
        """Show the test and its contrasts."""
        result = f"chi-squared {self.statistic:.3f} on {self.df} df, p = {self.pvalue:.3g}"
        return Summary("Wald test", [("Joint test", result)], self.table)


def read_contrasts(hypotheses: Any, names: Sequence[str]) -> tuple[list[str], Floats, Floats]:
    """Return labels, weights (contrasts, parameters) and constants; each says w'b + c = 0."""
    if isinstance(hypotheses, np.ndarray):
        hypotheses = np.atleast_2d(hypotheses).tolist()
    listed = [hypotheses] if isinstance(hypotheses, str | Mapping) else list(hypotheses)
    if listed and np.isscalar(listed[0]) and not isinstance(listed[0], str):
        listed = [listed]
    rows = [row for hypothesis in listed for row in _read(hypothesis, list(names))]
    if not rows or not all(row[:-1].any() for _, row in rows):
        raise ValueError("Each hypothesis must involve at least one coefficient.")
    matrix = np.array([row for _, row in rows])
    return [label for label, _ in rows], matrix[:, :-1], matrix[:, -1]


def _read(hypothesis: Any, names: list[str]) -> list[tuple[str, Floats]]:
    if isinstance(hypothesis, str):
        return _parse(hypothesis, names)
    if not isinstance(hypothesis, Mapping):
        if len(hypothesis) != len(names):
            raise ValueError(
                f"A row of weights needs {len(names)} numbers, one for each parameter."
            )
        hypothesis = dict(zip(names, hypothesis, strict=True))
    for name in hypothesis:
        if name not in names:
            raise ValueError(f"There is no term {name!r}. {suggestion(name, names)}")
    label = " ".join(f"{weight:+g} {name}" for name, weight in hypothesis.items() if weight)
    return [(label, np.array([*(float(hypothesis.get(name, 0)) for name in names), 0.0]))]


def _parse(text: str, names: list[str]) -> list[tuple[str, Floats]]:
    """Names may hold any character, so they are matched whole, the longest first."""
    known = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    piece = re.compile(
        rf"\s*([-+])?\s*(?:(?:({_NUMBER})\s*\*\s*)?({known})|({_NUMBER}))\s*(?=[-+=,]|$)"
    )
    rows: list[tuple[str, Floats]] = []
    row, side, begin, place = np.zeros(len(names) + 1), 1, 0, 0
    while True:
        found = piece.match(text, place)
        if found is None:
            rest = re.split(r"[=,]|\s[-+]\s", text[place:].lstrip(" +-"))[0].strip()
            raise ValueError(
                f"Cannot read {rest!r} in the hypothesis {text!r}. {suggestion(rest, names)}"
            )
        sign, factor, name, constant = found.groups()
        row[names.index(name) if name else -1] += (
            side * (-1 if sign == "-" else 1) * float(factor or constant or 1)
        )
        place = found.end()
        if text[place : place + 1] == "=" and side == 1:
            side, place = -1, place + 1
        elif text[place : place + 1] in ("", ","):
            rows.append((text[begin:place].strip(), row))
            if place == len(text):
                return rows
            row, side, begin, place = np.zeros(len(names) + 1), 1, place + 1, place + 1
