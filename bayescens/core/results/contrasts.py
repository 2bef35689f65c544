"""Reading linear combinations of coefficients, such as ``"x2 - x3 = 0"``."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations, product
from typing import Any

import numpy as np
import pandas as pd

from bayescens.core.numerics.regression import Regression
from bayescens.core.support.arrays import Floats
from bayescens.core.support.display import Displayed, Summary
from bayescens.core.support.errors import listing, suggestion

_MOST_REORDERED = 3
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
    f, denominator_df : float
        The F statistic that gives ``pvalue``, and its second degrees of freedom, which may be
        infinite. It allows for the noise in the estimated covariance, so it can differ from
        ``statistic / df``.
    """

    statistic: float
    df: int
    pvalue: float
    table: pd.DataFrame
    f: float = np.nan
    denominator_df: float = np.inf

    def summary(self) -> Summary:
        """Show the test and its contrasts."""
        result = f"chi-squared {self.statistic:.3f} on {self.df} df, p = {self.pvalue:.3g}"
        if self.denominator_df <= 1e9:
            freedom = f"{self.df} and {self.denominator_df:.1f} df"
            result = f"F {self.f:.3f} on {freedom}, p = {self.pvalue:.3g}"
        return Summary("Wald test", [("Joint test", result)], self.table)


def whole_terms(regression: Regression) -> dict[str, list[str]]:
    """Return each term's coefficients, under every name by which a user may know the term.

    A factor goes by its text, such as ``C(region)``, and by the one column that it reads.
    """
    by_text: dict[str, list[str]] = {}
    by_column: dict[str, list[str]] = {}
    for k, (terms, labels) in enumerate(zip(regression.terms, regression.labels, strict=True)):
        prefix = "inflate_" * (k > 0)
        products = terms.expand(lambda factor, reduced: [factor] * len(factor.names(reduced)))
        for label, factors in zip(labels, products, strict=True):
            texts = [{factor.text, factor.written} for factor in factors]
            columns = [set(f.variables) if len(f.variables) == 1 else set() for f in factors]
            for found, spellings in ((by_text, texts), (by_column, columns)):
                orders = (
                    permutations(spellings) if len(spellings) <= _MOST_REORDERED else [spellings]
                )
                for name in {":".join(parts) for order in orders for parts in product(*order)}:
                    found.setdefault(prefix + name, []).extend([label] * bool(factors))
    return {name: labels for name, labels in (by_column | by_text).items() if labels}


def read_contrasts(
    hypotheses: Any, names: Sequence[str], terms: Mapping[str, list[str]]
) -> tuple[list[str], Floats, Floats]:
    """Return labels, weights (contrasts, parameters) and constants; each says w'b + c = 0."""
    if isinstance(hypotheses, np.ndarray):
        hypotheses = np.atleast_2d(hypotheses).tolist()
    listed = [hypotheses] if isinstance(hypotheses, str | Mapping) else list(hypotheses)
    if listed and np.isscalar(listed[0]) and not isinstance(listed[0], str):
        listed = [listed]
    rows = [row for hypothesis in listed for row in _read(hypothesis, list(names), terms)]
    if not rows or not all(row[:-1].any() for _, row in rows):
        raise ValueError("Each hypothesis must involve at least one coefficient.")
    matrix = np.array([row for _, row in rows])
    return [label for label, _ in rows], matrix[:, :-1], matrix[:, -1]


def _read(
    hypothesis: Any, names: list[str], terms: Mapping[str, list[str]]
) -> list[tuple[str, Floats]]:
    if isinstance(hypothesis, str):
        return _parse(hypothesis, names, {k: v for k, v in terms.items() if k not in names})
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


def _parse(text: str, names: list[str], terms: Mapping[str, list[str]]) -> list[tuple[str, Floats]]:
    """Names may hold any character, so they are matched whole, the longest first."""
    known = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    piece = re.compile(
        rf"\s*([-+])?\s*(?:(?:({_NUMBER})\s*\*\s*)?({known})|({_NUMBER}))\s*(?=[-+=,]|$)"
    )
    unspaced = {"".join(name.split()): labels for name, labels in terms.items()}
    loose = (r"\s*".join(map(re.escape, name)) for name in sorted(unspaced, key=len, reverse=True))
    spelt = "|".join(filter(None, loose)) or "(?!)"
    whole = re.compile(rf"\s*({spelt})\s*(?:=\s*0\s*)?(,|$)")
    rows: list[tuple[str, Floats]] = []
    row, side, begin, place = np.zeros(len(names) + 1), 1, 0, 0
    while True:
        if (
            place == begin
            and not ((own := piece.match(text, place)) and own[3])
            and (term := whole.match(text, place))
        ):
            labels = terms.get(term[1]) or unspaced["".join(term[1].split())]
            rows += [(name, 1.0 * (np.arange(len(row)) == names.index(name))) for name in labels]
            if not term[2]:
                return rows
            begin = place = term.end()
            continue
        found = piece.match(text, place)
        if found is None:
            rest = re.split(r"[=,]|\s[-+]\s", text[place:].lstrip(" +-"))[0].strip()
            remedy = suggestion(rest, [*names, *terms])
            if rest in terms:
                remedy = (
                    f"A whole term can only be tested against 0; it has {listing(terms[rest])}."
                )
            raise ValueError(f"Cannot read {rest!r} in the hypothesis {text!r}. {remedy}")
        sign, factor, name, constant = found.groups()
        if name == "0" and side == -1 and not factor:  # "x = 0" means zero, whatever the columns
            name, constant = None, name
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
