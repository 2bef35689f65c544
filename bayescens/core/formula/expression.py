"""One factor of a formula, such as ``log(x + 1)``.

It is interpreted, never passed to ``eval``, so a formula from a saved file cannot run code.
"""

import ast
import inspect
import math
import operator
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from bayescens.core.formula.notation import backticked, is_plain, read_arithmetic, tokenise
from bayescens.core.formula.transforms import (
    CATEGORIES,
    CONTRASTS,
    LEARNING,
    PLAIN,
    STEPS,
    ArgumentError,
    Levels,
    State,
)
from bayescens.core.support.errors import DataError, listing, suggestion
from bayescens.core.tables.levels import as_codes, as_spelled
from bayescens.core.tables.table import Table, is_categorical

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
_ELSEWHERE = {
    "offset": "offset() takes one argument, and is added with + as a term of its own.",
    "cbind": "Put the successes on the left side, and give the number of trials as trials=.",
    "Q": "Q() takes a column's name in quotes.",
}
# What to write for functions that are common in R's formulas.
_INSTEAD = {
    name: advice
    for names, advice in {
        ("mean", "np.mean", "sd", "np.std"): "Write center(x) or scale(x).",
        ("s", "rcs", "pspline"): "For a curve, write ns(x, 3).",
        ("cluster",): "Give the column to Model as cluster=.",
        ("ordered", "as.ordered"): "Write factor(x), or C(x, Poly) for polynomial contrasts.",
        ("interaction",): "Write C(a):C(b).",
    }.items()
    for name in names
}
# R's 2L and Python's 0x10, which could also name columns.
_INTEGER = re.compile(r"[0-9]{1,18}L|0[xX][0-9a-fA-F]+|0[oO][0-7]+|0[bB][01]+")
# A column of the same name comes first.
_NAMED_VALUES = {"TRUE": True, "FALSE": False, "pi": math.pi, "np.pi": math.pi}
_NAMED_OPTIONS = _NAMED_VALUES | {"T": True, "F": False}

Lookup = Callable[[str], Any]


def quote(name: str) -> str:
    """Write a column's name, whatever it is, so that any part of a formula can hold it."""
    return name if is_plain(name) else backticked(name)


def is_function(name: str) -> bool:
    """Whether a formula gives a meaning to ``name(...)``."""
    return name in _FUNCTIONS or name in _ELSEWHERE


def column_of(node: ast.expr) -> str | None:
    """Return the column that a node names, if that is all it does."""
    match node:
        case ast.Name(id=name) | ast.Call(ast.Name("Q"), [ast.Constant(str(name))], []):
            return name
    return None


class Expression:
    """A column, or a function of the columns of ``table``.

    Attributes
    ----------
    tree
        Its syntax, in which every name that is not called is a column's.
    variables
        The columns that it reads.
    categories
        Those among them that it takes whole as categories, as ``C(code)`` does.
    """

    def __init__(self, text: str, is_column: bool, table: Table) -> None:
        self.text, self.is_column = text, is_column
        self._states: dict[ast.expr, State] = {}
        self._columns: list[str] = []
        if is_column:
            self.tree = self._column(text)
        else:
            self.tree = self._resolved(read_arithmetic(tokenise(text)), table)
        self.variables = tuple(dict.fromkeys(self._columns))
        if not self.variables:
            raise DataError(f"{text!r} in the formula names no column.")
        wrapped = [column_of(node.args[0]) for node in self._calls(CATEGORIES) if node.args]
        self.categories = tuple(
            name for name in self.variables if wrapped.count(name) == self._columns.count(name)
        )
        # Value labels give way to their codes, unless it treats them as text.
        names = () if is_column or any(map(_reads_text, ast.walk(self.tree))) else self.variables
        self._codes = {name: table.codes(name) for name in names if name not in self.categories}

    @property
    def is_wrapped_column(self) -> bool:
        """Whether it is a function of one bare column, as ``C(code)`` is."""
        node = self.tree
        while isinstance(node, ast.Call) and node.args:
            node = node.args[0]
            if _called(node) not in CATEGORIES:
                return isinstance(node, ast.Name)
        return False

    @property
    def jumps(self) -> bool:
        """Whether it compares or rounds, and so has steps."""
        steps = ast.Compare | ast.FloorDiv | ast.Mod
        return bool(self._calls(STEPS)) or any(isinstance(n, steps) for n in ast.walk(self.tree))

    def evaluate(self, lookup: Lookup, part: ast.expr | None = None) -> Any:
        """Compute it, or a ``part`` of its tree. The first call sets its constants."""
        with np.errstate(all="ignore"):
            return self._value(part or self.tree, lookup)

    def on(self, table: Table) -> Any:
        """Compute it on rows without gaps, as numbers, `Levels` or a dict of several columns."""
        try:
            value = self.evaluate(table.__getitem__)
            if is_categorical(value):
                return Levels(value)
            if isinstance(value, Levels | dict):
                return value
            return np.asarray(value, dtype=float).reshape(len(table))
        except DataError:
            raise
        except ArgumentError as error:
            reason = f"{error}."
        except (TypeError, ValueError, ArithmeticError, LookupError, AttributeError):
            reason = self._likely_fault(table)
        raise DataError(f"Cannot compute {self.text!r}: {reason}")

    def _likely_fault(self, table: Table) -> str:
        for name in self.variables:
            if is_categorical(column := table[name]) and name not in self.categories:
                order = "" if column.ordered else ", and by < or > only if they are ordered"
                return (
                    f"{name!r} holds the levels {listing(column.categories)}. They are no numbers, "
                    f"and can be compared with one of them{order}."
                )
        return "an argument is of the wrong kind, or it does not give one number a row."

    def _calls(self, names: tuple[str, ...]) -> list[Any]:
        return [node for node in ast.walk(self.tree) if _called(node) in names]

    def _column(self, name: str) -> ast.expr:
        self._columns.append(name)
        return ast.Name(name)

    def _resolved(
        self, node: ast.expr, table: Table, values: dict[str, Any] = _NAMED_VALUES
    ) -> ast.expr:
        """Tell the columns under ``node`` from other names, and refuse what is not understood."""
        if isinstance(node, ast.Name):
            if node.id in values and node.id not in table.frame.columns:
                return ast.Constant(values[node.id])
            if _INTEGER.fullmatch(node.id) and node.id not in table.frame.columns:
                digits = node.id.removesuffix("L")
                return ast.Constant(int(digits, 10 if digits.isdigit() else 0))
            if node.id in CONTRASTS and table.as_released:  # it took these for contrasts anywhere
                return ast.Call(node, [], [])
        if (name := column_of(node)) is not None:
            return self._column(name)
        match node:
            case ast.Constant():
                return node
            case ast.Call(ast.Name(function)):
                return self._resolved_call(function, node, table)
            case ast.List(items) | ast.Tuple(items):
                return ast.List([self._resolved(item, table) for item in items])
            case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
                return ast.BinOp(self._resolved(left, table), sign, self._resolved(right, table))
            case ast.Compare(left, [test], [right]) if type(test) in _OPERATORS:
                left, right = self._resolved(left, table), self._resolved(right, table)
                return ast.Compare(left, [test], [right])
            case ast.Compare(_, [_, _, *_]):
                raise DataError(f"In {self.text!r}, join comparisons as in (0 < x) & (x < 1).")
            case ast.UnaryOp(sign, operand):
                return ast.UnaryOp(sign, self._resolved(operand, table))
        raise DataError(f"A formula cannot compute {self.text!r}. Store it as a column first.")

    def _resolved_call(self, function: str, node: ast.Call, table: Table) -> ast.expr:
        if function in _ELSEWHERE:
            raise DataError(f"A formula cannot compute {self.text!r}. {_ELSEWHERE[function]}")
        if function in _INSTEAD:
            raise DataError(f"A formula cannot call {function}(). {_INSTEAD[function]}")
        if function not in _FUNCTIONS:
            choices = [known for known in PLAIN | LEARNING if not known.startswith("np.")]
            raise DataError(
                f"A formula cannot call {function}(), as {self.text!r} does; store the result as "
                f"a column first. {suggestion(function, choices)}"
            )

        def argument(value: ast.expr, place: int | str) -> ast.expr:
            # Only here is Treatment or Sum a contrast; anywhere else it is a column.
            is_contrast = function == "C" and place in (1, "contrasts")
            if is_contrast and isinstance(value, ast.Name) and value.id in CONTRASTS:
                return ast.Call(value, [], [])
            named = _NAMED_OPTIONS if isinstance(place, str) else _NAMED_VALUES
            return self._resolved(value, table, named)

        # R's Boundary.knots is boundary_knots.
        options = {str(k.arg).lower().replace(".", "_"): k.value for k in node.keywords}
        self._check_arguments(function, len(node.args), list(options), len(node.keywords))
        return ast.Call(
            node.func,
            [argument(value, place) for place, value in enumerate(node.args)],
            [ast.keyword(name, argument(value, name)) for name, value in options.items()],
        )

    def _check_arguments(self, function: str, count: int, names: list[str], given: int) -> None:
        parameters = list(inspect.signature(_FUNCTIONS[function]).parameters.values())
        parameters = parameters[function in LEARNING :]
        try:
            inspect.Signature(parameters).bind(*range(count), **dict.fromkeys(names))
        except TypeError:
            pass
        else:
            if given == len(names):
                return
        usage = ", ".join(p.name + "=" * (p.default is not p.empty) for p in parameters)
        raise DataError(f"In {self.text!r}, the arguments do not match {function}({usage}).")

    def _value(self, node: ast.expr, lookup: Lookup) -> Any:
        match node:
            case ast.Name(name):
                return as_codes(lookup(name), self._codes.get(name))
            case ast.Constant(value):
                return value
            case ast.List(items):
                return [self._value(item, lookup) for item in items]
            case ast.Call(ast.Name(function), given, keywords):
                arguments = [self._value(argument, lookup) for argument in given]
                if function not in (*CATEGORIES, "I"):
                    arguments = list(map(_unwrapped, arguments))
                if function in LEARNING:
                    arguments.insert(0, self._states.setdefault(node, {}))
                options = {str(item.arg): self._value(item.value, lookup) for item in keywords}
                return _FUNCTIONS[function](*arguments, **options)
            case ast.BinOp(left, sign, right):
                return self._operate(sign, [left, right], lookup)
            case ast.Compare(left, [test], [right]):
                return self._operate(test, [left, right], lookup)
        assert isinstance(node, ast.UnaryOp)
        return self._operate(node.op, [node.operand], lookup)

    def _operate(self, sign: ast.AST, nodes: list[ast.expr], lookup: Lookup) -> Any:
        operands = [_unwrapped(self._value(node, lookup)) for node in nodes]
        if not any(map(is_categorical, operands)):  # a level may be too long for a float
            operands = [float(x) if isinstance(x, int) else x for x in operands]
        elif len(operands) == 2:
            operands = [as_spelled(*operands), as_spelled(*reversed(operands))]
        result = _OPERATORS[type(sign)](*operands)
        return result.astype(float) if getattr(result, "dtype", None) == np.bool_ else result


def _called(node: ast.AST) -> str | None:
    return getattr(node.func, "id", None) if isinstance(node, ast.Call) else None


def _reads_text(node: ast.AST) -> bool:
    match node:
        case ast.Constant(str()) | ast.Compare(ast.Name(), [ast.Eq() | ast.NotEq()], [ast.Name()]):
            return True
    return False


def _unwrapped(value: Any) -> Any:
    return value.values if isinstance(value, Levels) else value
