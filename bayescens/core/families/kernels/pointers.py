"""Raw memory for compiled code. Unlike slices, pointers cost nothing to make or to compile."""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model

# The rows in a block. A power of two would crowd its lines into a few sets of the CPU's cache.
BLOCK = 120


class _Row(types.CPointer):
    """One row of a block, whose elements lie a line apart."""

    def __init__(self) -> None:
        super().__init__(types.float64)
        self.name = f"row_of_{BLOCK}"


DOUBLES, ROW = types.CPointer(types.float64), _Row()
register_model(_Row)(models.PointerModel)


def element(builder: Any, row: Any, line: Any) -> Any:
    """Emit the address of a row's element."""
    line = ir.IntType(64)(line) if isinstance(line, int) else line
    return builder.gep(row, [builder.mul(line, line.type(BLOCK))], inbounds=True)


@lower_builtin(operator.getitem, _Row, types.Integer)
def _read(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(element(builder, *arguments))


@lower_builtin(operator.setitem, _Row, types.Integer, types.Any)
def _write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    builder.store(arguments[2], element(builder, *arguments[:2]))


@intrinsic
def at(context: Any, array: Any, line: Any, place: Any) -> Any:
    """Point at a place in a line of a C-ordered array. Its lines run along the last axis."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        found = context.make_array(array)(context, builder, arguments[0])
        start = builder.mul(arguments[1], builder.extract_value(found.shape, array.ndim - 1))
        return builder.gep(found.data, [builder.add(start, arguments[2])])

    return DOUBLES(array, types.int64, types.int64), generate


@intrinsic
def copy(context: Any, source: Any, target: Any, count: Any) -> Any:
    """Copy numbers from one pointer to another."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        cgutils.raw_memcpy(builder, arguments[1], arguments[0], arguments[2], 8)

    return types.void(DOUBLES, DOUBLES, types.int64), generate


@intrinsic
def call(context: Any, address: Any, values: Any) -> Any:
    """Call the C function at ``address`` with a tuple of values."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        given = cgutils.unpack_tuple(builder, arguments[1])
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in given])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), given)

    return types.void(types.int64, values), generate
