"""Reading a formula's text into its response and its terms."""

import ast
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from bayescens.core.formula.expression import column_of, quote
from bayescens.core.formula.notation import (
    NotationError,
    Token,
    is_plain,
    outside_brackets,
    read_arithmetic,
    tokenise,
)
from bayescens.core.formula.term_algebra import (
    COLUMN,
    GROUP,
    NUMBER,
    OFFSET,
    RightSide,
    Term,
    typed,
)
from bayescens.core.support.errors import DataError, DataWarning, listing, suggestion

# A factor's text, and whether that text is simply a column's name.
FactorText = tuple[str, bool]

_LONGEST_FORMULA = 200_000
_LONGEST_SHOWN = 200


@dataclass(frozen=True)
class Formula:
    """A parsed formula. Each term is a product of factors; the intercept has none.

    Attributes
    ----------
    response
        A column's name or, if it is ``transformed``, the text of an expression.
    right_side
        The text of the terms alone.
    groups, offsets
        The columns in ``(1 | column)``, and the expressions in ``offset()``.
    has_dot
        Whether the terms are incomplete until `fill_dot` has named the data's other columns.
    doubts
        What may not mean what the writer meant.
    """

    response: str | None
    terms: tuple[tuple[FactorText, ...], ...]
    right_side: str
    groups: tuple[str, ...] = ()
    offsets: tuple[str, ...] = ()
    transformed: bool = False
    has_dot: bool = False
    doubts: tuple[str, ...] = ()


def parse(text: str) -> Formula:
    """Parse ``"y ~ x + g"`` or ``"~ x + g"``."""
    if not isinstance(text, str):
        raise TypeError(f"A formula must be text such as '~ x + z', not {type(text).__name__}.")
    return _parse(text)


def shown(text: str) -> str:
    """Quote a formula in a message, cut short if it is long."""
    return repr(text if len(text) <= _LONGEST_SHOWN else text[:_LONGEST_SHOWN] + " ...")


@contextmanager
def _reading(text: str) -> Iterator[None]:
    try:
        yield
    except (NotationError, RecursionError) as error:
        reason = error if isinstance(error, NotationError) else "it is nested too deeply"
        raise DataError(f"Cannot read the formula {shown(text)}: {reason}.") from None


@lru_cache(maxsize=256)
def _parse(text: str) -> Formula:
    with _reading(text):
        left, right = _sides(text)
        response, transformed = _response(left)
        side = RightSide(right)
        terms = _checked(side.terms)
    fixed = [term for term in terms if not (term and term[0].kind in (GROUP, OFFSET))]
    if not fixed:
        raise DataError(
            f"The formula {shown(text)} has no terms. Write '~ 1' for an intercept alone."
        )
    as_given = text[right[0].start : right[-1].end] if right else "1"
    return Formula(
        response,
        tuple(tuple((atom.text, atom.kind == COLUMN) for atom in term) for term in fixed),
        "~ " + (as_given if fixed == terms else _joined(fixed)),
        tuple(term[0].text for term in terms if term and term[0].kind == GROUP),
        tuple(term[0].text for term in terms if term and term[0].kind == OFFSET),
        transformed,
        side.has_dot,
        _doubts(text, side),
    )


def _sides(text: str) -> tuple[list[Token], list[Token]]:
    if len(text) > _LONGEST_FORMULA:
        raise NotationError(f"it has {len(text):,} characters; the limit is {_LONGEST_FORMULA:,}")
    tokens = tokenise(text)
    tildes = [place for place in outside_brackets(tokens) if tokens[place].text == "~"]
    if len(tildes) > 1:
        raise NotationError("it has more than one ~")
    return (tokens[: tildes[0]], tokens[tildes[0] + 1 :]) if tildes else ([], tokens)


def _response(tokens: Sequence[Token]) -> tuple[str | None, bool]:
    """Return the left side, which is arithmetic as in R, and whether it is more than a column."""
    if not tokens:
        return None, False
    if len(tokens) == 1 and tokens[0].kind in ("word", "quoted", "number"):
        return tokens[0].name, False
    if tokens[0].text == "{" and next(outside_brackets(tokens)) == len(tokens) - 1:
        tokens = tokens[1:-1]
    if (name := column_of(read_arithmetic(tokens))) is not None:
        return name, False
    return ast.unparse(read_arithmetic(tokens, spelt=True)), True


def _checked(terms: list[Term]) -> list[Term]:
    """Refuse what cannot be a factor, and put the terms of lower order first."""
    for term in terms:
        for atom in term:
            if atom.kind == NUMBER:
                raise NotationError(
                    f"{atom.text} is no term. Put arithmetic in I(), as in I(2 * x)"
                )
            if atom.kind in (GROUP, OFFSET) and len(term) > 1:
                raise NotationError(f"{atom.typed} cannot be crossed with a term. Add it with +")
    return sorted(terms, key=len)


def _joined(terms: list[Term]) -> str:
    return " + ".join(["0"] * (() not in terms) + [typed(term) for term in terms if term]) or "1"


def _doubts(text: str, side: RightSide) -> tuple[str, ...]:
    doubts = list(side.doubts)
    if side.absent and not side.has_dot:
        doubts.append(
            f"{listing(map(typed, side.absent))} is taken away, but is not among the terms before "
            "it. For a difference write I(a - b), and put a name with a hyphen in backticks."
        )
    return tuple(f"In {shown(text)}, {doubt}" for doubt in dict.fromkeys(doubts))


def formula_doubts(options: Iterable[Any]) -> list[DataWarning]:
    """Return the doubts about the formulas among these: texts, working models, or dicts of both."""
    doubts: list[DataWarning] = []
    for option in options:
        if isinstance(option, Mapping):
            doubts += formula_doubts(option.values())
        elif isinstance(text := getattr(option, "formula", option), str):
            doubts += map(DataWarning, parse(text).doubts)
    return doubts


def fill_dot(text: str, others: Sequence[str], columns: Sequence[str]) -> str:
    """Write a formula out, with ``others`` for its dot. ``columns`` are all that the data have."""
    with _reading(text):
        left, right = _sides(text)
        side = RightSide(right, others)
        terms = _checked(side.terms)
    for atom in (atom for term in side.absent for atom in term):
        if atom.kind == COLUMN and atom.text not in columns:
            raise DataError(f"There is no column {atom.text!r}. {suggestion(atom.text, columns)}")
    return (f"{text[: left[-1].end].strip()} ~ " if left else "~ ") + _joined(terms)


def backtick_hint(texts: Iterable[str], columns: Collection[object]) -> str:
    """Point to a column whose name stands in a formula without the backticks that it needs."""
    joined = "\n".join(texts)
    if any(not isinstance(name, str) and quote(str(name)) in joined for name in columns):
        return " A formula needs names that are text: give data.rename(columns=str)."
    bare = [
        name
        for name in columns
        if isinstance(name, str)
        and not is_plain(name)
        and any(map(str.isalpha, name))
        and name in joined
        and not any(mark + name + mark in joined for mark in "`'\"")
        and not re.fullmatch(r"[\w.]+", name)
    ]
    return (
        f" Write the column {max(bare, key=len)!r} as {quote(max(bare, key=len))}." if bare else ""
    )


def written_terms(formula: Formula) -> dict[str, tuple[FactorText, ...]]:
    """Return each term but the intercept, as a formula would write it, with its factors."""
    return {":".join(written(*factor) for factor in term): term for term in formula.terms if term}


def terms_of(formula: str | None) -> list[str]:
    """List a formula's terms, but for the intercept."""
    return list(written_terms(parse(formula or "~ 1")))


def joined(terms: Iterable[str]) -> str:
    """Return the formula that has an intercept and these terms."""
    return "~ " + (" + ".join(dict.fromkeys(terms)) or "1")


@lru_cache(maxsize=4096)
def written(text: str, is_column: bool) -> str:
    """Return a factor as a formula would write it."""
    if is_column:
        return quote(text)
    return text if isinstance(read_arithmetic(tokenise(text)), ast.Call) else f"I({text})"
