"""Passing named arrays to a C function, as a table of their addresses and shapes.

A record is a ``NamedTuple`` whose fields are annotated with the kinds below, or are records. That
one declaration says how Python converts the arrays, and how compiled code reads them back.
"""

import itertools
from collections.abc import Iterator
from typing import Annotated, Any, TypeVar

import numpy as np
from numba import types
from numba.extending import intrinsic

from bayescens.core.support.arrays import Floats, Ints

Floats1 = Annotated[Floats, types.float64[::1]]
Floats2 = Annotated[Floats, types.float64[:, ::1]]
Ints1 = Annotated[Ints, types.int64[::1]]
Ints2 = Annotated[Ints, types.int64[:, ::1]]
Record = TypeVar("Record")

_WIDTH = 3


def _kind(declared: Any) -> Any:
    if hasattr(declared, "__metadata__"):
        return declared.__metadata__[0]
    return types.NamedTuple([_kind(x) for x in declared.__annotations__.values()], declared)


def _converted(kind: Any, value: Any) -> Any:
    if isinstance(kind, types.NamedTuple):
        return kind.instance_class(*map(_converted, kind, value))
    array = np.ascontiguousarray(value, dtype=kind.dtype.name)
    return array if array.ndim == kind.ndim else array.reshape((0,) * kind.ndim)


def filled(record: type[Record], **values: Any) -> Record:
    """Return a record, with each value as the array that it declares."""
    return _converted(_kind(record), record(**values))


def _arrays(record: Any) -> Iterator[np.ndarray]:
    for value in record:
        yield from _arrays(value) if isinstance(value, tuple) else [value]


def table_of(record: Any) -> Ints:
    """Return the table of a `filled` record, which must outlive it."""
    return np.array([[x.ctypes.data, *x.shape, 0][:_WIDTH] for x in _arrays(record)], np.int64)


def _read(context: Any, builder: Any, kind: Any, cells: Iterator[Any]) -> Any:
    if isinstance(kind, types.NamedTuple):
        return context.make_tuple(builder, kind, [_read(context, builder, x, cells) for x in kind])
    address, *shape = [next(cells) for _ in range(_WIDTH)][: 1 + kind.ndim]
    array, size = context.make_array(kind)(context, builder), address.type(8)
    data = builder.inttoptr(address, array.data.type)
    strides = [*(builder.mul(size, length) for length in shape[1:]), size]
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None
    )
    return array._getvalue()


def reader(record: type) -> Any:
    """Return a compiled function from a pointer to a table, to the record."""
    kind = _kind(record)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        places = (context.get_constant(types.int64, j) for j in itertools.count())
        cells = (builder.load(builder.gep(arguments[0], [j])) for j in places)
        return _read(context, builder, kind, cells)

    def read(context: Any, table: Any) -> Any:
        return kind(table), generate

    return intrinsic(read)
