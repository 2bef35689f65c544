"""Recomputing formula terms from latent values.

A formula's expression is run once on `Node` objects, which record the arithmetic on a `Tape`.
The sampler then replays the tape forwards for values and backwards for derivatives.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from bayescens.core.families.kernels.base import helper
from bayescens.core.families.kernels.pointers import at
from bayescens.core.support.arrays import Floats, Ints

KNOWN, LATENT, AFFINE, ADD, MULTIPLY, POWER, LOG, EXP, ABS, SIN, COS, TANH, ASINH = range(13)
LOOKUP = 13
# A LOOKUP joins its table's values, which are at these points, by a quadratic B-spline.
GRID = np.linspace(-5.5, 5.5, 221)
_FIELDS = 5


class Step(NamedTuple):
    """One operation on earlier steps.

    A variable is numbered by ``first`` in LATENT, and by ``second`` in LOOKUP, which leaves the
    rows where it is observed as they are known.
    """

    operation: int
    first: int = 0
    second: int = 0
    slope: float = 0.0
    shift: float = 0.0


class Tape:
    """Operations on vectors that have one element for each row with a latent value.

    Attributes
    ----------
    known
        For each step, its values where they do not depend on the sampler.
    slots
        For each variable and row, the latent value's place among the coordinates, or -1.
    """

    def __init__(self, size: int) -> None:
        self.size = size
        self.steps: list[Step] = []
        self.known: list[Floats] = []
        self.slots: list[Ints] = []
        self.tables: dict[int, Floats] = {}

    def record(self, step: Step, known: Any = 0.0) -> "Node":
        """Append a step, unless the same one is there."""
        if step.operation != KNOWN and step in self.steps:
            return Node(self, self.steps.index(step))
        self.steps.append(step)
        self.known.append(np.broadcast_to(np.asarray(known, dtype=float), self.size))
        return Node(self, len(self.steps) - 1)

    def latent(self, slots: Ints, observed: Floats) -> "Node":
        """Add a variable that is ``observed`` in some rows and sampled in the others."""
        self.slots.append(slots)
        return self.record(Step(LATENT, len(self.slots) - 1), np.nan_to_num(observed))

    def lookup(self, variable: "Node", table: Floats, known: Floats) -> "Node":
        """Add a function of a variable, from its values on the `GRID` and in the observed rows."""
        own, known = self.steps[variable.index].first, np.nan_to_num(known)
        label = float(hash(table.tobytes() + known.tobytes()))  # so that equal ones are shared
        node = self.record(Step(LOOKUP, variable.index, own, label), known)
        self.tables[node.index] = table
        return node

    def encoded(self) -> Floats:
        """Return a row for each step: its fields, and then any table."""
        rows = np.zeros((len(self.steps), _FIELDS + len(GRID) * bool(self.tables)))
        rows[:, :_FIELDS] = np.reshape(self.steps, (-1, _FIELDS))
        for index, table in self.tables.items():
            rows[index, _FIELDS:] = table
        return rows

    def node(self, value: Any) -> "Node":
        """Return ``value`` as a node."""
        return value if isinstance(value, Node) else self.record(Step(KNOWN), value)


class Node(NDArrayOperatorsMixin):
    """A vector on a tape. An operation that has no derivative raises TypeError."""

    def __init__(self, tape: Tape, index: int) -> None:
        self.tape, self.index = tape, index

    def __array__(self, *_: Any, **__: Any) -> Any:
        raise TypeError("a latent value is not a known number")

    def _apply(self, operation: int, slope: float = 0.0, shift: float = 0.0) -> "Node":
        return self.tape.record(Step(operation, self.index, 0, float(slope), float(shift)))

    def _combine(self, operation: int, other: Any) -> "Node":
        if isinstance(other, float | int):
            if operation == ADD:
                return self if other == 0 else self._apply(AFFINE, 1, other)
            return self if other == 1 else self._apply(AFFINE, other, 0)
        return self.tape.record(Step(operation, self.index, self.tape.node(other).index))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            return NotImplemented
        if ufunc.nin == 1:
            return _UNARY[ufunc](self) if ufunc in _UNARY else NotImplemented
        left, right = inputs
        if ufunc in (np.add, np.multiply):
            other = right if left is self else left
            return self._combine(ADD if ufunc is np.add else MULTIPLY, other)
        if ufunc is np.power and isinstance(right, float | int):
            return self._apply(POWER, right)
        return _BINARY[ufunc](left, right) if ufunc in _BINARY else NotImplemented


_UNARY: dict[np.ufunc, Any] = {
    np.negative: lambda x: x * -1.0,
    np.log: lambda x: x._apply(LOG),
    np.log2: lambda x: np.log(x) / math.log(2),
    np.log10: lambda x: np.log(x) / math.log(10),
    np.log1p: lambda x: np.log(x + 1.0),
    np.exp: lambda x: x._apply(EXP),
    np.exp2: lambda x: np.exp(x * math.log(2)),
    np.expm1: lambda x: np.exp(x) - 1.0,
    np.sqrt: lambda x: x**0.5,
    np.square: lambda x: x * x,
    np.absolute: lambda x: x._apply(ABS),
    np.sin: lambda x: x._apply(SIN),
    np.cos: lambda x: x._apply(COS),
    np.tanh: lambda x: x._apply(TANH),
    np.arcsinh: lambda x: x._apply(ASINH),
}
_BINARY: dict[np.ufunc, Any] = {
    np.subtract: lambda a, b: a + -b,
    np.true_divide: lambda a, b: a * b**-1.0,
    np.power: lambda a, b: np.exp(b * np.log(a)),
    np.maximum: lambda a, b: (a + b + abs(a - b)) * 0.5,
    np.minimum: lambda a, b: (a + b - abs(a - b)) * 0.5,
}


@helper
def _unary(operation: int, x: float, power: float) -> tuple[float, float]:
    """Return an operation's value and derivative."""
    if operation == POWER:
        if power == 2:
            return x * x, 2 * x
        return x**power, power * x ** (power - 1)
    if operation == LOG:
        return math.log(x), 1 / x
    if operation == EXP:
        return math.exp(x), math.exp(x)
    if operation == ABS:
        return abs(x), math.copysign(1.0, x)
    if operation == SIN:
        return math.sin(x), math.cos(x)
    if operation == COS:
        return math.cos(x), -math.sin(x)
    if operation == ASINH:
        return math.asinh(x), 1 / math.hypot(1.0, x)
    return math.tanh(x), 1 - math.tanh(x) ** 2


@helper
def _looked_up(table: Any, x: float) -> tuple[float, float]:
    """Return the spline's value and derivative. It is level beyond its ends."""
    gap = GRID[1] - GRID[0]
    place = (x - GRID[0]) / gap
    inside = place if 1 < place < len(GRID) - 2 else (1.0 if place <= 1 else len(GRID) - 2.0)
    j = int(inside + 0.5)
    rest, rise = inside - j, (table[j + 1] - table[j - 1]) / 2
    bend = table[j + 1] - 2 * table[j] + table[j - 1]
    value = table[j] + rest * rise + (rest * rest + 0.25) * bend / 2
    return value, (rise + rest * bend) / gap if inside == place else 0.0


@helper
def run_forwards(steps: Floats, slots: Ints, point: Floats, values: Floats, slopes: Floats) -> None:
    """Fill ``values``, which holds the known ones, and the ``slopes`` of the curved steps."""
    rows = values.shape[1]
    for s in range(len(steps)):
        operation, a, b = int(steps[s, 0]), int(steps[s, 1]), int(steps[s, 2])
        own, first, second = at(values, s, 0), at(values, a, 0), at(values, b, 0)
        slope, shift = steps[s, 3], steps[s, 4]
        if operation == LATENT:
            for r in range(rows):
                if slots[a, r] >= 0:
                    own[r] = point[slots[a, r]]
        elif operation == LOOKUP:
            for r in range(rows):
                slopes[s, r] = 0.0
                if slots[b, r] >= 0:
                    own[r], slopes[s, r] = _looked_up(at(steps, s, _FIELDS), first[r])
        elif operation == AFFINE:
            for r in range(rows):
                own[r] = shift + slope * first[r]
        elif ADD <= operation <= MULTIPLY:
            for r in range(rows):
                own[r] = first[r] + second[r] if operation == ADD else first[r] * second[r]
        elif operation != KNOWN:
            for r in range(rows):
                own[r], slopes[s, r] = _unary(operation, first[r], slope)


@helper
def run_backwards(
    steps: Floats, slots: Ints, values: Floats, slopes: Floats, pulls: Floats, gradient: Floats
) -> None:
    """Carry ``pulls``, the derivatives in each step's value, back to the latent values."""
    for s in range(len(steps) - 1, -1, -1):
        operation, a, b = int(steps[s, 0]), int(steps[s, 1]), int(steps[s, 2])
        own, scale = at(pulls, s, 0), steps[s, 3] if operation == AFFINE else 1.0
        if operation == LATENT:
            for r in range(values.shape[1]):
                if slots[a, r] >= 0:
                    gradient[slots[a, r]] += own[r]
        elif operation != KNOWN:
            for _ in range(2 if ADD <= operation <= MULTIPLY else 1):
                target = at(pulls, a, 0)
                slope = at(values, b, 0) if operation == MULTIPLY else at(slopes, s, 0)
                for r in range(values.shape[1]):
                    target[r] += own[r] * (scale if operation <= ADD else slope[r])
                a, b = b, a
