"""Expanding the right side of a formula, such as ``(a + b)**2 - a:b``, into its terms."""

import ast
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from bayescens.core.formula.expression import column_of, is_function, quote
from bayescens.core.formula.notation import (
    NotationError,
    Token,
    outside_brackets,
    read_arithmetic,
    reading_in_r,
)

COLUMN, CALL, ARITHMETIC, NUMBER, GROUP, OFFSET, DOT = range(7)
# Far more terms than can be fitted, so that some may yet be taken away.
_MOST_TERMS = 10_000
_MOST_PRODUCTS = 1_000_000
_END = Token("end", "", 0)


class Atom(NamedTuple):
    """A factor of a term, or something else that stands in a factor's place."""

    kind: int
    text: str

    @property
    def typed(self) -> str:
        """Text that is read as this atom."""
        text = quote(self.text) if self.kind in (COLUMN, GROUP) else self.text
        around = {ARITHMETIC: ("{", "}"), GROUP: ("(1 | ", ")"), OFFSET: ("offset(", ")")}
        return text.join(around.get(self.kind, ("", "")))


Term = tuple[Atom, ...]
# An ordered set, in which a:b and b:a are one term.
TermSet = dict[frozenset[Atom], Term]


def _term_set(terms: Iterable[Term]) -> TermSet:
    found: TermSet = {}
    for term in terms:
        found.setdefault(frozenset(term), term)
        if len(found) > _MOST_TERMS:
            raise NotationError(f"it crosses too many terms, more than {_MOST_TERMS:,}")
    return found


def _union(*sets: TermSet) -> TermSet:
    return _term_set(term for terms in sets for term in terms.values())


def typed(term: Term) -> str:
    """Return text that is read as this term."""
    return ":".join(atom.typed for atom in term) or "1"


class RightSide:
    """The terms of a right side, in the order in which they arise. ``.`` stands for ``others``.

    Attributes
    ----------
    absent
        The terms that were to be taken away, but were not there.
    doubts
        What may not mean what the writer meant.
    """

    def __init__(self, tokens: Sequence[Token], others: Sequence[str] | None = None) -> None:
        self._tokens, self._place, self._others, self._products = tokens, 0, others, 0
        self.has_dot = False
        self.absent: list[Term] = []
        self.doubts: list[str] = []
        intercept = _term_set([()])
        self.terms = list((self._sum(intercept) if tokens else intercept).values())
        self._expect("")

    def _peek(self, ahead: int = 0) -> Token:
        place = self._place + ahead
        return self._tokens[place] if place < len(self._tokens) else _END

    def _take(self, *symbols: str) -> str | None:
        if (text := self._peek().text) not in symbols:
            return None
        self._place += 1
        return text

    def _expect(self, closing: str) -> None:
        if self._take(closing) is not None:
            return
        token, before = self._peek(), self._peek(-1).text
        if token.text == "|":
            raise NotationError(
                "the one random effect supported is an intercept, written + (1 | group), and the "
                "terms of a zero inflation go in inflation="
            )
        if token.text in ("<", ">", "<=", ">=", "==", "!=", "&", "%%", "//"):
            raise NotationError(f"{token.text!r} belongs inside I(), as in I(x {token.text} 2)")
        if token.kind == "word" and not token.text.isascii() and not token.text[0].isalnum():
            raise NotationError(
                f"{token.text[0]!r} is no sign here. Type the keyboard's ~ + - or *"
            )
        if token.kind == "symbol" and token.text not in ("(", "[", "{"):
            raise NotationError(f"{token.text!r} cannot follow {before!r}. Join terms with +")
        raise NotationError(
            f"there is no + between {before!r} and {token.text!r}. A column's name with spaces or "
            "brackets goes in backticks: `Age (years)`"
        )

    def _sum(self, terms: TermSet) -> TermSet:
        while True:
            adds = True
            while sign := self._take("+", "-"):
                adds ^= sign == "-"
            if self._take("0"):
                adds, operand = not adds, _term_set([()])
            else:
                operand = self._crossing()
            for key, term in operand.items():
                if adds:
                    terms.setdefault(key, term)
                elif terms.pop(key, None) is None and term:
                    self.absent.append(term)
            self._spend(len(operand))
            if self._peek().text not in ("+", "-"):
                return terms

    def _crossing(self) -> TermSet:
        terms = self._interaction()
        while sign := self._take("*", "/", "%in%"):
            other = self._interaction()
            if sign == "*":
                self._doubt_square(terms, other, sign)
                terms = _union(terms, other, self._product(terms, other))
                continue
            outer, inner = (terms, other) if sign == "/" else (other, terms)
            if list(outer.values()) == [()] and len(inner) == 1:
                self._doubt_ignored("1/{0}", "I(1/{0})", inner)
            common = tuple(dict.fromkeys(atom for term in outer.values() for atom in term))
            terms = _union(outer, self._product(_term_set([common]), inner))
        return terms

    def _interaction(self) -> TermSet:
        terms = self._power()
        while self._take(":"):
            other = self._power()
            self._doubt_square(terms, other, ":")
            terms = self._product(terms, other)
        return terms

    def _power(self) -> TermSet:
        base = terms = self._operand()
        if not (sign := self._take("**", "^")):
            return base
        closing = self._take("(") and ")"
        exponent = (self._take("-") or "") + self._peek().text
        self._place += 1
        if not re.fullmatch("[1-9][0-9]{0,8}", exponent) or (closing and not self._take(")")):
            is_number = re.fullmatch(r"-?[0-9.]+", exponent) and not closing
            raise NotationError(
                f"{sign} crosses terms, and takes a whole number from 1. For a power of a column, "
                f"write I(x**{exponent if is_number else 0.5})"
            )
        if len(base) == 1 and exponent != "1":
            self._doubt_ignored(f"{{0}}{sign}{exponent}", f"I({{0}}**{exponent})", base)
        for _ in range(min(int(exponent), max(len(base), 4)) - 1):
            terms = self._product(terms, base)
        return terms

    def _product(self, left: TermSet, right: TermSet) -> TermSet:
        def products() -> Iterable[Term]:
            for first in left.values():
                for second in right.values():
                    self._spend(1 + (len(first) + len(second)) // 8)
                    yield tuple(dict.fromkeys(first + second))

        return _term_set(products())

    def _spend(self, products: int) -> None:
        self._products += products
        if self._products > _MOST_PRODUCTS:
            raise NotationError("it crosses too many terms")

    def _doubt_square(self, left: TermSet, right: TermSet, sign: str) -> None:
        if len(left) == 1 and left.keys() == right.keys():
            self._doubt_ignored(f"{{0}}{sign}{{0}}", "I({0}**2)", left)

    def _doubt_ignored(self, given: str, meant: str, terms: TermSet) -> None:
        (term,) = terms.values()
        if not term or any(atom.kind == DOT for atom in term):
            return
        is_one = len(term) == 1 and term[0].kind != ARITHMETIC
        number = " * ".join(f"({a.text})" if a.kind == ARITHMETIC else a.typed for a in term)
        self.doubts.append(
            f"{given.format(typed(term) if is_one else f'({typed(term)})')} is read as plain "
            f"{typed(term)}, since outside I() the signs cross terms and do no arithmetic. "
            f"Write {meant.format(number if len(term) == 1 else f'({number})')}."
        )

    def _operand(self) -> TermSet:
        token, start = self._peek(), self._place
        if token.text == "(" and self._peek(1).text == "1" and self._peek(2).text == "|":
            return _term_set([(self._group(self._bracketed(start)[3:-1]),)])
        if self._take("(", "["):
            terms = self._sum({})
            self._expect(")" if token.text == "(" else "]")
            return terms
        if token.text == "{":
            return _term_set([(self._expression(self._bracketed(start)[1:-1]),)])
        is_call = self._peek(1).start == token.end or is_function(token.text)
        if token.kind == "word" and self._peek(1).text == "(" and is_call:
            return _term_set([(self._expression([token, *self._bracketed(start + 1)]),)])
        if token.kind == "text":
            raise NotationError(
                f"a column's name goes in backticks, not quotes: `{token.text[1:-1]}`"
            )
        if token.kind in ("symbol", "end"):
            where = f"before {token.text!r}" if token.text else "at its end"
            raise NotationError(f"a term is missing {where}")
        self._place += 1
        if token.text == ".":
            self.has_dot = True
            if self._others is None:
                return _term_set([(Atom(DOT, "."),)])
            return _term_set((Atom(COLUMN, name),) for name in self._others)
        if re.fullmatch(r"[0-9.]+", token.text) and token.kind == "number":
            return _term_set([() if token.text == "1" else (Atom(NUMBER, token.text),)])
        return _term_set([(Atom(COLUMN, token.name),)])

    def _bracketed(self, start: int) -> Sequence[Token]:
        """Take the tokens from the bracket at ``start`` to its partner."""
        self._place = next(outside_brackets(self._tokens, start)) + 1
        return self._tokens[start : self._place]

    def _group(self, tokens: Sequence[Token]) -> Atom:
        if len(tokens) == 1 and tokens[0].kind in ("word", "quoted", "number"):
            return Atom(GROUP, tokens[0].name)
        match tree := read_arithmetic(tokens):
            case ast.Call(ast.Name("C" | "factor" | "as.factor"), [inner], []):
                tree = inner
        if (name := column_of(tree)) is None:
            raise NotationError("a random intercept has one column, as in (1 | group)")
        return Atom(GROUP, name)

    def _expression(self, tokens: Sequence[Token]) -> Atom:
        spelt = read_arithmetic(tokens, spelt=True)
        if in_r := reading_in_r(tokens):
            self.doubts.append(
                f"{ast.unparse(spelt)} is read as in Python, where & and | come before a "
                f"comparison. For R's meaning, write {in_r}."
            )
        match spelt:
            case ast.Call(ast.Name("offset"), [inner], []):
                return Atom(OFFSET, ast.unparse(inner))
            case ast.Name(name) if name.isidentifier():
                return Atom(COLUMN, name)
        return Atom(CALL if isinstance(spelt, ast.Call) else ARITHMETIC, ast.unparse(spelt))
