"""The words of a formula, and the arithmetic inside its calls, as R or Python would write it.

Python's parser never sees a column's name: each is replaced by a safe one, and put back in the
tree. So no name is reserved, and none is normalised.
"""

import ast
import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

# Anything but white space and ASCII's punctuation, since \w lacks the vowel signs of many scripts.
_LETTER = r"[^\s\x00-\-/:-@\[-^`{-\x7f]"
# The prefix of one of R's own packages, as in splines::ns(x, 3), counts as white space.
_TOKEN = re.compile(
    rf"""(?P<space>\s+|(?:base|stats|splines)::(?=[\w.]+\s*\())
    |(?P<quoted>`(?:[^`]|``)*+`)
    |(?P<text>'(?:\\.|[^'\\])*+'|"(?:\\.|[^"\\])*+")
    |(?P<number>(?:[0-9][0-9_]*+\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?(?!{_LETTER}))
    |(?P<word>{_LETTER}+)
    |(?P<symbol>\*\*|//|[=!<>]=|%(?:in|/|)%|.)""",
    re.VERBOSE | re.DOTALL,
)
_IN_PYTHON = {"^": "**", "%%": "%", "%/%": "//", "%in%": " in ", "!": " not "}
_LOGIC_OF_R = {"&": " and ", "|": " or "}
# In R these bind tighter than * and /, and the first tighter than the others.
_TIGHT = ((":",), ("%%", "%/%", "%in%"))
_DEEPEST = 150

CONSTANTS = ("True", "False", "None")


class NotationError(ValueError):
    """The text is not well formed. The message is the reason, to follow a colon."""


class Token(NamedTuple):
    """A ``word``, a ``quoted`` name, a ``number``, a ``text`` in quotes, or a ``symbol``."""

    kind: str
    text: str
    start: int

    @property
    def end(self) -> int:
        """The place after its last character."""
        return self.start + len(self.text)

    @property
    def name(self) -> str:
        """The column that it names."""
        return self.text[1:-1].replace("``", "`") if self.kind == "quoted" else self.text


def is_plain(name: str) -> bool:
    """Whether a column's name needs no backticks."""
    return name.isidentifier() and name not in CONSTANTS


def backticked(name: str) -> str:
    """Put a name in backticks, doubling any of its own."""
    return "`" + name.replace("`", "``") + "`"


def tokenise(text: str) -> list[Token]:
    """Split a formula into tokens, and check that its quotes and brackets are closed."""
    tokens = [
        Token(str(found.lastgroup), found[0], found.start())
        for found in _TOKEN.finditer(text)
        if found.lastgroup != "space"
    ]
    if any(a.text == b.text == ":" for a, b in pairwise(tokens)):
        raise NotationError("of R's packages, only base::, stats:: and splines:: are known")
    awaited: list[str] = []
    for symbol in (token.text for token in tokens if token.kind == "symbol"):
        if symbol in ("`", "'", '"'):
            raise NotationError(f"a {symbol} is never closed")
        if symbol in ("(", "[", "{"):
            awaited.append(")]}"["([{".index(symbol)])
            if len(awaited) > _DEEPEST:
                raise NotationError("its brackets are nested too deeply")
        elif symbol in (")", "]", "}") and (not awaited or awaited.pop() != symbol):
            raise NotationError(f"a {symbol!r} closes nothing")
    if awaited:
        raise NotationError(f"a {awaited[-1]!r} is missing")
    return tokens


def outside_brackets(tokens: Sequence[Token], start: int = 0) -> Iterator[int]:
    """Yield the places, from ``start``, after which every bracket opened since is closed."""
    depth = 0
    for place in range(start, len(tokens)):
        depth += _depth(tokens[place].text)
        if depth == 0:
            yield place


def read_arithmetic(tokens: Sequence[Token], spelt: bool = False) -> ast.expr:
    """Return the tree of an expression, with its names as they are or else as they are ``spelt``.

    ``&`` and ``|`` bind as in Python, unless only R's order makes sense, as in ``a > 0 & b > 0``.
    """
    tree = _tree(tokens, spelt, _IN_PYTHON)
    if tree is None or any(len(getattr(node, "ops", ())) > 1 for node in ast.walk(tree)):
        tree = _tree(tokens, spelt, _IN_PYTHON | _LOGIC_OF_R)
    if tree is None:
        raise NotationError(f"{_joined(tokens)!r} is not arithmetic that a formula can do")
    return tree


def reading_in_r(tokens: Sequence[Token]) -> str | None:
    """Write an expression as R would read it, if that is not how it is read here."""
    if not any(token.text in _LOGIC_OF_R for token in tokens):
        return None
    tree = _tree(tokens, True, _IN_PYTHON | _LOGIC_OF_R)
    ours = ast.unparse(read_arithmetic(tokens, spelt=True))
    return None if tree is None or ast.unparse(tree) == ours else ast.unparse(tree)


def _joined(tokens: Sequence[Token]) -> str:
    ends = [token.start for token in tokens[:1]] + [token.end for token in tokens]
    return "".join(" " * (t.start > end) + t.text for t, end in zip(tokens, ends, strict=False))


def _tree(tokens: Sequence[Token], spelt: bool, symbols: dict[str, str]) -> ast.expr | None:
    names = {"_range": "seq"}
    pieces = []
    # In a parameter's name, a column that is once in backticks is so throughout.
    spellings = {token.name: token.text for token in tokens if spelt and token.kind == "quoted"}
    for token in tokens:
        if token.kind in ("word", "quoted") and token.text not in CONSTANTS:
            names[safe := f"_{len(names)}"] = spellings.get(token.name, token.name)
            pieces.append(safe)
        elif token.text == "#":  # Python would drop the rest as a comment
            return None
        else:
            pieces.append(token.text)
    pieces = [symbols.get(piece, piece) for piece in _grouped_as_in_r(pieces)]
    try:
        tree = ast.parse(" ".join(pieces).strip(), mode="eval").body
    except (SyntaxError, ValueError):
        return None
    except (RecursionError, MemoryError):
        raise NotationError("a term is too long") from None
    level = [tree]
    for _ in range(_DEEPEST):
        level = [child for node in level for child in ast.iter_child_nodes(node)]  # type: ignore[misc]
    if level:
        raise NotationError("a term is too long")
    return _Restored(names).visit(tree)


def _grouped_as_in_r(pieces: list[str]) -> list[str]:
    """Put brackets round ``a %% b`` and its like, and make a call of ``a:b``."""
    if sum(piece in signs for piece in pieces for signs in _TIGHT) > _DEEPEST:
        raise NotationError("a term is too long")
    for signs in _TIGHT:
        place = 0
        while place < len(pieces):
            if (sign := pieces[place]) in signs:
                start, end = _operand_start(pieces, place), _operand_end(pieces, place + 1)
                left, right = pieces[start:place], pieces[place + 1 : end]
                if left and right:
                    opening, middle = (["_range", "("], ",") if sign == ":" else (["("], sign)
                    pieces[start:end] = [*opening, *left, middle, *right, ")"]
                    place += len(opening)
            place += 1
    return pieces


def _is_value(piece: str) -> bool:
    return piece[0].isalnum() or piece[0] in "_.'\""


def _depth(piece: str) -> int:
    return (piece in ("(", "[", "{")) - (piece in (")", "]", "}"))


def _operand_start(pieces: list[str], end: int) -> int:
    """Return where the operand before ``end`` starts, with its signs and powers."""

    def follows_value(place: int) -> bool:
        return place > 0 and (_is_value(pieces[place - 1]) or _depth(pieces[place - 1]) < 0)

    start, depth = end, 0
    while start:
        piece = pieces[start - 1]
        is_sign = piece in ("+", "-") and not follows_value(start - 1)
        if not (depth or is_sign or follows_value(start) or piece in ("^", "**")):
            break
        start, depth = start - 1, depth + _depth(piece)
    return start


def _operand_end(pieces: list[str], start: int) -> int:
    """Return where the operand from ``start`` ends, with its signs and powers."""
    end, depth, is_awaited = start, 0, True
    for piece in pieces[start:]:
        is_sign = is_awaited and piece in ("+", "-")
        is_awaited = is_sign or piece in ("^", "**")
        if not (depth or is_awaited or _is_value(piece) or _depth(piece) > 0):
            break
        end, depth = end + 1, depth + _depth(piece)
    return end


class _Restored(ast.NodeTransformer):
    """Puts the names back, and writes R's logic with operators that work by element."""

    def __init__(self, names: dict[str, str]) -> None:
        self._names = names

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return ast.Name(self._names[node.id])

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        raise NotationError("a '.' is out of place")

    def visit_keyword(self, node: ast.keyword) -> ast.keyword:
        return ast.keyword(node.arg and self._names[node.arg], self.visit(node.value))

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        if len(node.values) > _DEEPEST:
            raise NotationError("a term is too long")
        tree, *others = map(self.visit, node.values)
        for other in others:
            tree = ast.BinOp(tree, ast.BitAnd() if type(node.op) is ast.And else ast.BitOr(), other)
        return tree

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        sign = ast.Invert() if isinstance(node.op, ast.Not) else node.op
        return ast.UnaryOp(sign, self.visit(node.operand))

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        left, *rights = map(self.visit, [node.left, *node.comparators])
        if [type(test) for test in node.ops] == [ast.In]:
            return ast.Call(ast.Name("np.isin"), [left, *rights], [])
        return ast.Compare(left, node.ops, rights)
