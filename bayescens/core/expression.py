"""One factor of a formula, such as ``log(x + 1)``.

It is interpreted, never passed to ``eval``, so a formula from a saved file cannot run code.
"""

import ast
import operator
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from bayescens.core.errors import DataError, suggestion
from bayescens.core.transforms import CONTRASTS, LEARNING, PLAIN, State

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.true_divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.BitAnd: np.logical_and,
    ast.BitOr: np.logical_or,
    ast.USub: operator.neg,
    ast.UAdd: lambda x: x,
    ast.Invert: np.logical_not,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_FUNCTIONS = PLAIN | LEARNING | CONTRASTS
_QUOTED = re.compile(r"""("[^"]*"|'[^']*')|`([^`]*)`|\blambda\b""")

Lookup = Callable[[str], Any]


def quote(name: str) -> str:
    """Write a column's name as a formula needs it."""
    return name if name.isidentifier() and name != "lambda" else f"`{name}`"


class Expression:
    """A column, or a function of columns.

    Attributes
    ----------
    variables
        The columns that it reads.
    """

    def __init__(self, text: str, is_column: bool = False) -> None:
        self.text, self.is_column = text, is_column
        self._states: dict[tuple[int, int | None], State] = {}
        source = f"Q({text!r})" if is_column else _QUOTED.sub(_as_lookup, text)
        try:
            self._tree = ast.parse(source.strip(), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise DataError(f"Cannot read {text!r} in the formula.") from None
        self.variables = tuple(dict.fromkeys(self._columns_in(self._tree)))
        if not self.variables:
            raise DataError(f"{text!r} in the formula names no column.")

    @property
    def is_wrapped_column(self) -> bool:
        """Whether it is a function of one bare column, as ``C(code)`` is."""
        arguments = getattr(self._tree, "args", None)
        return bool(arguments and _column_name(arguments[0]))

    @property
    def jumps(self) -> bool:
        """Whether it compares or rounds, and so has steps."""
        steps = ast.Compare | ast.FloorDiv | ast.Mod
        return any(
            isinstance(node, steps)
            or getattr(node, "id", getattr(node, "attr", "")) in ("floor", "ceil", "sign", "where")
            for node in ast.walk(self._tree)
        )

    def evaluate(self, lookup: Lookup) -> Any:
        """Compute it from the columns that ``lookup`` gives. The first call sets its constants."""
        with np.errstate(all="ignore"):
            return self._value(self._tree, lookup)

    def _columns_in(self, node: ast.expr) -> list[str]:
        """Collect the columns under ``node``, and refuse whatever is not understood."""
        if (name := _column_name(node)) is not None:
            return [name]
        if isinstance(node, ast.Constant) or ast.unparse(node) in CONTRASTS:
            return []
        children: list[ast.expr]
        if isinstance(node, ast.Call):
            self._check_function(ast.unparse(node.func))
            children = [*node.args, *(keyword.value for keyword in node.keywords)]
        elif isinstance(node, ast.List | ast.Tuple):
            children = node.elts
        elif operation := _operation(node):
            children = operation[1]
        elif isinstance(getattr(node, "op", None), ast.BitXor):
            raise DataError(f"In {self.text!r}, write a power with ** and not ^.")
        else:
            raise DataError(
                f"A formula cannot compute {ast.unparse(node)!r}. Store it as a column first."
            )
        return [name for child in children for name in self._columns_in(child)]

    def _check_function(self, name: str) -> None:
        if name == "offset":
            raise DataError("Give exposure= (not its logarithm) in place of offset().")
        if name not in _FUNCTIONS:
            choices = [known for known in PLAIN | LEARNING if "." not in known]
            raise DataError(
                f"A formula cannot call {name}(), as {self.text!r} does; store the result as a "
                f"column first. {suggestion(name, choices)}"
            )

    def _value(self, node: ast.expr, lookup: Lookup) -> Any:
        if (name := _column_name(node)) is not None:
            return lookup(name)
        if isinstance(node, ast.Constant):
            return node.value
        if isinstance(node, ast.List | ast.Tuple):
            return [self._value(item, lookup) for item in node.elts]
        if isinstance(node, ast.Call):
            name = ast.unparse(node.func)
            arguments = [self._value(argument, lookup) for argument in node.args]
            if name in LEARNING:
                arguments.insert(
                    0, self._states.setdefault((node.col_offset, node.end_col_offset), {})
                )
            keywords = {str(item.arg): self._value(item.value, lookup) for item in node.keywords}
            return _FUNCTIONS[name](*arguments, **keywords)
        if operation := _operation(node):
            operands = [self._value(operand, lookup) for operand in operation[1]]
            result = operation[0](*(float(x) if isinstance(x, int) else x for x in operands))
            return result.astype(float) if getattr(result, "dtype", None) == np.bool_ else result
        return CONTRASTS[ast.unparse(node)]()


def _as_lookup(match: re.Match[str]) -> str:
    return match[1] or f"Q({'lambda' if match[2] is None else match[2]!r})"


def _column_name(node: ast.expr) -> str | None:
    match node:
        case ast.Name(id=name) if name not in CONTRASTS:
            return name
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
            return name
    return None


def _operation(node: ast.expr) -> tuple[Callable[..., Any], list[ast.expr]] | None:
    match node:
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)], [left, right]
        case ast.Compare(left, [test], [right]) if type(test) in _OPERATORS:
            return _OPERATORS[type(test)], [left, right]
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)], [operand]
    return None
