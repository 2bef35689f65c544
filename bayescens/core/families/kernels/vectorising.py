"""Turning a function of one row into a loop over a block, which takes several rows at a time.

The compiler can do so if the function has no loops, and calls only helpers and `elementary`. There
is one loop for each order of derivatives, from which it drops the arithmetic that is not wanted.
"""

import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bayescens.core.families.kernels.base import (
    BY_OUTCOME,
    CONSTANT,
    ETA,
    PREPARE,
    Kernel,
    Pointer,
    helper,
)
from bayescens.core.families.kernels.pointers import BLOCK, DOUBLES, ROW, element

# It divides BLOCK. Each step waits for the last, so a second vector at once is nearly free.
_AT_ONCE, _INTERLEAVED = 8, 2


def vectorised(k: int, constant: Any = None, careful: Any = None) -> Callable[[Any], Kernel]:
    """Make a kernel of a function of one row and ``k`` predictors.

    ``constant`` is a helper of ``data`` alone, whose result the function finds in
    ``data[CONSTANT]``; a sampler computes it once. ``careful`` is a plain function of one row, for
    the rows whose value comes out as NaN.
    """

    def decorate(function: Any) -> Kernel:
        sweep = _sweep(helper(function), k, constant)

        def block(lines: Pointer, rows: int, _: int, order: int) -> None:
            sweep(lines, rows, order)

        for name in ("__module__", "__name__", "__qualname__"):  # they name its machine code
            setattr(block, name, getattr(function, name))
        return Kernel(careful, block)

    return decorate


def _call(context: Any, builder: Any, function: Any, kinds: tuple[Any, ...], *values: Any) -> Any:
    kind = context.typing_context.resolve_value_type(function)
    signature = kind.get_call_type(context.typing_context, kinds, {})
    return context.get_function(kind, signature)(builder, values)


def _interleave(branch: Any) -> None:
    """Ask for interleaving of the loop that ``branch`` closes."""
    module = branch.module
    hint = module.add_metadata(["llvm.loop.interleave.count", ir.IntType(32)(_INTERLEAVED)])
    loop = ir.MDValue(module, [], name=str(len(module.metadata)))
    loop.operands = (loop, hint)
    branch.set_metadata("llvm.loop", loop)


def _sweep(function: Any, k: int, constant: Any) -> Any:
    ends = (1, 1 + k, 1 + k + k * (k + 1) // 2)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        (lines, rows, order), double = arguments, ir.DoubleType()
        wanted = builder.icmp_signed("==", order, order.type(PREPARE))
        if constant is not None:
            with builder.if_then(wanted), cgutils.for_range(builder, rows) as loop:
                data = builder.gep(lines, [loop.index])
                value = _call(context, builder, constant, (ROW,), data)
                builder.store(value, element(builder, data, CONSTANT))
        # The function writes here, and so what is not copied out is never computed.
        out = element(builder, cgutils.alloca_once(builder, double, (1 + ends[2]) * BLOCK), 1)
        padded = builder.and_(builder.add(rows, rows.type(_AT_ONCE - 1)), rows.type(-_AT_ONCE))
        for own, end in enumerate(ends):
            wanted = builder.icmp_signed("==", order, order.type(own))
            with builder.if_then(wanted), cgutils.for_range(builder, padded) as loop:
                data = builder.gep(lines, [loop.index], inbounds=True)
                places = range(BY_OUTCOME if own else 0, end)
                for j in places:
                    builder.store(double(math.nan), element(builder, out, j))
                given = data, element(builder, data, ETA), out, rows.type(k)
                _call(context, builder, function, (ROW, ROW, ROW, types.int64), *given)
                for j in places:
                    found = builder.load(element(builder, out, j))
                    builder.store(found, element(builder, data, ETA + k + 1 + j))
                last = builder.block
            _interleave(last.terminator)

    def sweep(context: Any, lines: Any, rows: Any, order: Any) -> Any:
        return types.void(DOUBLES, types.int64, types.int64), generate

    return intrinsic(sweep)
