"""Reading a formula's text into its response and its terms."""

import re
from dataclasses import dataclass
from functools import lru_cache

import formulaic
import pandas as pd

from bayescens.core.errors import DataError
from bayescens.core.expression import quote

# A factor's text, and whether that text is simply a column's name.
FactorText = tuple[str, bool]

_RANDOM_INTERCEPT = re.compile(
    r"(?:\+|(?<=~))\s*\(\s*1\s*\|\s*(?:`([^`]+)`|([\w.]+))\s*\)(?=\s*(?:\+|-|$))"
)
_LONGEST_FORMULA = 20_000
_MOST_CROSSINGS = 12


@dataclass(frozen=True)
class Formula:
    """A parsed formula. Each term is a product of factors; the intercept has none."""

    response: str | None
    terms: tuple[tuple[FactorText, ...], ...]
    right_side: str
    groups: tuple[str, ...] = ()  # the columns in (1 | column)


def parse(text: str) -> Formula:
    """Parse ``"y ~ x + g"`` or ``"~ x + g"``."""
    if not isinstance(text, str):
        raise TypeError(f"A formula must be text such as '~ x + z', not {type(text).__name__}.")
    return _parse(text)


@lru_cache(maxsize=256)
def _parse(given: str) -> Formula:
    groups = tuple(dict.fromkeys(a or b for a, b in _RANDOM_INTERCEPT.findall(given)))
    text = re.sub(r"~\s*(\+|$)", "~ 1 +", _RANDOM_INTERCEPT.sub("", given)) if groups else given
    text = text.removesuffix("+") if groups else text
    _check_size(text)
    try:
        parsed = formulaic.Formula(text)
    except Exception as error:  # formulaic lets several kinds through from Python's own parser
        reason = str(error).splitlines()[0] if str(error) else type(error).__name__
        if "|" in text:
            reason = "the one random effect supported is an intercept, written + (1 | group)."
        elif reason.startswith("Missing operator"):
            reason += " A column's name with spaces or brackets goes in backticks: `Age (years)`."
        raise DataError(f"Cannot read the formula {given!r}: {reason}") from None
    left, right = getattr(parsed, "lhs", None), getattr(parsed, "rhs", parsed)
    if not all(isinstance(side, formulaic.SimpleFormula | None) for side in (left, right)):
        raise DataError(f"The formula {text!r} has several parts; '|' is not supported.")
    terms = tuple(_factors(term, text) for term in right)
    if not terms:
        raise DataError(f"The formula {text!r} has no terms. Write '~ 1' for an intercept alone.")
    response = None
    if left is not None:
        factors = [factor for term in left for factor in _factors(term, text)]
        if len(factors) != 1 or not factors[0][1]:
            raise DataError(
                f"The left side of {text!r} must be one column. Store a transformed outcome as a "
                "column first, and put `backticks` round a name with spaces."
            )
        response = factors[0][0]
    return Formula(response, terms, "~ " + text.split("~", 1)[-1].strip(), groups)


def _check_size(text: str) -> None:
    """Refuse a formula that would take hours to expand: each * doubles the number of terms."""
    if len(text) > _LONGEST_FORMULA:
        raise DataError(
            f"The formula has {len(text):,} characters; the limit is {_LONGEST_FORMULA:,}."
        )
    outside_calls, before = re.sub(r"`[^`]*`|{[^}]*}", "x", text), ""
    while outside_calls != before:
        before = outside_calls
        outside_calls = re.sub(r"[\w.]+\((?:[^()]|\([^()]*\))*\)", "x", before)
    powers = [int(n) for n in re.findall(r"(?:\*\*|\^)\s*(\d{1,9})", outside_calls)]
    crossings = [part.count("*") for part in re.sub(r"\([^()]*\)", "x", outside_calls).split("+")]
    if max(powers, default=0) > 4 or max(crossings) > _MOST_CROSSINGS:
        raise DataError(
            "The formula crosses too many terms. For a power of a column, write I(x**5)."
        )


def written_terms(formula: Formula) -> dict[str, tuple[FactorText, ...]]:
    """Return each term but the intercept, as a formula would write it, with its factors."""
    return {":".join(written(*factor) for factor in term): term for term in formula.terms if term}


def written(text: str, is_column: bool) -> str:
    """Return a factor as a formula would write it."""
    if is_column:
        return quote(text)
    return text if re.fullmatch(r"[\w.]+\(.*\)", text) else f"I({text})"


def _factors(term: formulaic.parser.types.Term, text: str) -> tuple[FactorText, ...]:
    kinds = [(factor.expr, factor.eval_method.value) for factor in term.factors]
    if any(kind == "literal" and expr != "1" for expr, kind in kinds):
        raise DataError(f"In {text!r}, put arithmetic inside I(), as in I(2 * x).")
    return tuple((expr, kind == "lookup") for expr, kind in kinds if kind != "literal")


@lru_cache(maxsize=256)
def full_rank_products(
    terms: tuple[tuple[int, ...], ...], categorical: tuple[bool, ...]
) -> tuple[tuple[tuple[int, bool], ...], ...]:
    """Expand terms over numbered factors into products of (factor, drops its first level).

    Which factors drop a level depends only on their kinds, so formulaic decides it on a stand-in.
    """
    stand_in = pd.DataFrame(
        {
            f"f{i}": pd.Categorical(["a", "b"]) if kind else [0.0, 1.0]
            for i, kind in enumerate(categorical)
        },
        index=range(2),
    )
    written = [":".join(f"f{i}" for i in term) or "1" for term in terms]
    spec = formulaic.Formula(written, _ordering="none").get_model_matrix(stand_in).model_spec
    return tuple(
        tuple((int(scoped.factor.expr[1:]), scoped.reduced) for scoped in product.factors)
        for entry in spec.structure
        for product in entry.scoped_terms
    )
