"""The calling convention of a kernel, and the loop that applies one to every row.

A kernel is a function ``(data, eta, out, k)`` of one row:

- ``data`` holds the outcome, the number of trials, the censoring flag, and the other end of the
  range in which a censored count lies: infinity, 0, or the top of a band;
- ``eta`` holds the ``k`` linear predictors;
- ``out`` receives the log-likelihood, its ``k`` first derivatives with respect to ``eta``, and
  the upper triangle of the second derivatives, row by row.

Kernels are called by address. So the loops that use them are compiled once and cached on disk,
whatever the family.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

from bayescens.core.families.kernels.cache import DiskCache
from bayescens.core.support.arrays import CHUNK, Floats
from bayescens.core.support.interrupts import interruptible

Pointer: TypeAlias = Any

OUTCOME, TRIALS, CENSORED, OTHER_END = 0, 1, 2, 3
DATA_WIDTH = 4

_DOUBLES = types.CPointer(types.float64)
_SIGNATURE = types.void(_DOUBLES, _DOUBLES, _DOUBLES, types.int64)
_UNWRAPPED = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def jit(function: Callable[..., Any]) -> Any:
    """Compile a function on first use, with a disk cache and without the GIL.

    It should fill arrays and return none: Ctrl-C while Numba wraps them is a SystemError.
    """
    options = {"error_model": "numpy", "nogil": True}
    compiled = numba.njit(**options)(function)
    if not numba.config.DISABLE_JIT:
        compiled._cache = DiskCache(function, options)
        compiled.compile = interruptible(wait=True)(compiled.compile)
    return compiled


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only compiled code calls; it needs no wrapper and no cache."""
    return numba.njit(error_model="numpy", forceinline=True, **_UNWRAPPED)(function)


def large_helper(function: Callable[..., Any]) -> Any:
    """Like `helper`, for a function that would take long to compile into each of its callers."""
    return numba.njit(error_model="numpy", **_UNWRAPPED)(function)


def summing_helper(function: Callable[..., Any]) -> Any:
    """Like `helper`, and let the compiler reorder sums so that they vectorise."""
    return numba.njit(error_model="numpy", fastmath={"reassoc", "contract"}, **_UNWRAPPED)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Paste a function into its callers, which stay cacheable though it takes functions."""
    return numba.njit(inline="always", error_model="numpy")(function)


def callback(signature: Any, function: Callable[..., Any]) -> Any:
    """Compile a function now, to be called by its ``address``."""
    options = {"error_model": "numpy"}
    compiled = CFunc(function, (signature.args, signature.return_type), {}, dict(options))
    compiled._cache = DiskCache(function, options)
    with interruptible(wait=True):
        compiled.compile()
    return compiled


def kernel_data(
    outcome: Any, trials: Any = 1, censored: Any = 0, other_end: Any = np.inf
) -> Floats:
    """Return the matrix that a kernel reads."""
    data = np.empty((len(outcome), DATA_WIDTH))
    for place, values in enumerate((outcome, trials, censored, other_end)):
        data[:, place] = values
    return data


class Derivatives(NamedTuple):
    """Row-wise log-likelihood (rows), gradient (k, rows) and Hessian (k, k, rows)."""

    value: Floats
    gradient: Floats
    hessian: Floats


class Kernel:
    """A row log-likelihood, compiled on first use."""

    def __init__(self, function: Callable[[Pointer, Pointer, Pointer, int], None]) -> None:
        self._function = function
        self.name, self.__module__ = function.__name__, function.__module__

    def __reduce__(self) -> str:
        # Pickled by name: an address is valid in one process only.
        return self.name

    @cached_property
    def _compiled(self) -> Any:
        return callback(_SIGNATURE, self._function)

    @cached_property
    def address(self) -> int:
        """Where the machine code lies in this process."""
        return int(self._compiled.address)

    def __call__(self, data: Floats, eta: Floats) -> Derivatives:
        """Evaluate on ``data`` (rows, 4) and ``eta`` (k, rows)."""
        if data.shape != (eta.shape[1], DATA_WIDTH):
            raise ValueError(f"Data of shape {data.shape} do not match predictors {eta.shape}.")
        (k, n), data, eta = eta.shape, _plain(data), _plain(eta)
        found = Derivatives(np.empty(n), np.empty((k, n)), np.empty((k, k, n)))
        for first in range(0, n, CHUNK):  # Python hears Ctrl-C only between the calls
            apply_kernel(self.address, data, eta, first, min(first + CHUNK, n), *found)
        return found


def _plain(array: Floats) -> Floats:
    """Return the one array type that `apply_kernel` is compiled for."""
    is_plain = array.flags.c_contiguous and array.flags.writeable and array.dtype == np.float64
    return array if is_plain else np.array(array, dtype=float, order="C")


@intrinsic
def call_kernel(context: Any, address: Any, data: Any, row: Any, eta: Any, out: Any) -> Any:
    """Call the kernel at ``address`` on one row of the C-ordered matrix ``data``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, eta, out = (
            context.make_array(signature.args[i])(context, builder, arguments[i]) for i in (1, 3, 4)
        )
        integer = ir.IntType(64)
        first = builder.gep(data.data, [builder.mul(arguments[2], integer(DATA_WIDTH))])
        kind = ir.FunctionType(ir.VoidType(), [first.type, first.type, first.type, integer])
        function = builder.inttoptr(arguments[0], kind.as_pointer())
        builder.call(function, [first, eta.data, out.data, eta.nitems])
        return context.get_dummy_value()

    return types.void(types.int64, data, types.int64, eta, out), generate


@jit
def apply_kernel(
    address: int,
    data: Floats,
    eta: Floats,
    first: int,
    end: int,
    value: Floats,
    gradient: Floats,
    hessian: Floats,
) -> None:
    """Evaluate the kernel at ``address`` on the rows from ``first`` up to ``end``."""
    k = len(eta)
    row_eta, out = np.empty(k), np.full(1 + k + k * (k + 1) // 2, np.nan)
    for row in range(first, end):
        for a in range(k):
            row_eta[a] = eta[a, row]
        call_kernel(address, data, row, row_eta, out)
        value[row] = out[0]
        place = 1 + k
        for a in range(k):
            gradient[a, row] = out[1 + a]
            for b in range(a, k):
                hessian[a, b, row] = hessian[b, a, row] = out[place]
                place += 1
