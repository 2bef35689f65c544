"""The calling convention of a kernel, and the loop that applies one to every row.

A kernel is written as a function ``(data, eta, out, k)`` of one row:

- ``data`` holds the outcome, the number of trials, the censoring flag, and the other end of the
  range in which a censored count lies: infinity, 0, or the top of a band;
- ``eta`` holds the ``k`` linear predictors;
- ``out`` receives the log-likelihood, its ``k`` first derivatives with respect to ``eta``, and
  the upper triangle of the second derivatives, row by row. For a continuous outcome,
  ``out[BY_OUTCOME]`` receives the derivative in the outcome.

It is applied to blocks of rows, in which each of those numbers has a line. Kernels are called by
address. So the loops that use them are compiled once and cached on disk, whatever the family.
"""

import gc
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numba
import numpy as np
from numba import types
from numba.core.ccallback import CFunc

from bayescens.core.families.kernels.cache import DiskCache
from bayescens.core.families.kernels.pointers import BLOCK, DOUBLES, ROW, at, call, copy
from bayescens.core.support.arrays import CHUNK, Floats, Mask
from bayescens.core.support.interrupts import interruptible

Pointer: TypeAlias = Any

# The lines of a block. After the k predictors comes ``out``, from BY_OUTCOME on.
OUTCOME, TRIALS, CENSORED, OTHER_END, ACTIVE, CONSTANT, ETA = range(7)
DATA_WIDTH, BY_OUTCOME = 4, -1
# In place of an order of derivatives, this asks for the line of constants.
PREPARE = -1

_OF_ROW = types.void(ROW, ROW, ROW, types.int64)
_OF_BLOCK = types.void(DOUBLES, types.int64, types.int64, types.int64)
_UNWRAPPED = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}


@contextmanager
def _compiling() -> Iterator[None]:
    """Hold Ctrl-C back; and the garbage collector, which a compiler sets off again and again."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        with interruptible(wait=True):
            yield
    finally:
        if collecting:
            gc.enable()


def jit(function: Callable[..., Any]) -> Any:
    """Compile a function on first use, with a disk cache and without the GIL.

    It should fill arrays and return none: Ctrl-C while Numba wraps them is a SystemError.
    """
    options = {"error_model": "numpy", "nogil": True}
    compiled = numba.njit(**options)(function)
    if not numba.config.DISABLE_JIT:
        compiled._cache = DiskCache(function, options)
        compiled.compile = _compiling()(compiled.compile)
    return compiled


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only compiled code calls; it cannot allocate arrays."""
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
    compiled: Any = CFunc(function, (signature.args, signature.return_type), {}, dict(options))
    compiled._cache = DiskCache(function, options)
    with _compiling():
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
    """Each row's log-likelihood and its derivatives. Those that were not asked for are empty."""

    value: Floats  # (rows)
    gradient: Floats  # (k, rows)
    hessian: Floats  # (k, k, rows)
    by_outcome: Floats  # (rows)


class Kernel:
    """A log-likelihood, compiled on first use.

    It has a function of one ``row``, or one of a ``block`` (lines, rows, k, order), or both. Then
    the first takes the rows to which the second gave a value of NaN.
    """

    def __init__(self, row: Any, block: Any = None) -> None:
        self._functions = ((_OF_BLOCK, block), (_OF_ROW, row))
        self.name, self.__module__ = (block or row).__name__, (block or row).__module__

    def __reduce__(self) -> str:
        # Pickled by name: an address is valid in one process only.
        return self.name

    @cached_property
    def addresses(self) -> tuple[int, ...]:
        """Where the machine code for a block and for a row lies in this process, or 0."""
        self._compiled = [code and callback(kind, code) for kind, code in self._functions]
        return tuple(int(code.address) if code else 0 for code in self._compiled)

    def __call__(
        self, data: Floats, eta: Floats, order: int = 2, by_outcome: bool = False
    ) -> Derivatives:
        """Evaluate on ``data`` (rows, 4) and ``eta`` (k, rows), to derivatives of ``order``."""
        if data.shape != (eta.shape[1], DATA_WIDTH):
            raise ValueError(f"Data of shape {data.shape} do not match predictors {eta.shape}.")
        (k, n), data, eta = eta.shape, _plain(data), _plain(eta)
        gradient, hessian = np.empty((k * (order > 0), n)), np.empty((k * (order > 1), k, n))
        found = Derivatives(
            np.empty(n), gradient, hessian, np.empty(n * (by_outcome and order > 0))
        )
        for first in range(0, n, CHUNK):  # Python hears Ctrl-C only between the calls
            apply_kernel(*self.addresses, order, data, eta, first, min(first + CHUNK, n), *found)
        return found

    def lines(self, data: Floats, active: Mask, k: int) -> Floats:
        """Return the lines before ``ETA``, for rows that will be evaluated many times."""
        return np.vstack([data.T, active, self(data, np.zeros((k, len(data))), PREPARE).value])


def _plain(array: Floats) -> Floats:
    """Return the one array type that `apply_kernel` is compiled for."""
    is_plain = array.flags.carray and array.dtype == np.float64
    return array if is_plain else np.array(array, dtype=float, order="C")


@helper
def run_block(of_block: int, of_row: int, block: Floats, rows: int, k: int, order: int) -> None:
    """Apply the kernel at these addresses. What it leaves in an inactive row means nothing."""
    if of_block:
        call(of_block, (at(block, 0, 0), rows, k, order))
    if of_row:
        for r in range(rows):
            data, out = at(block, 0, r), at(block, ETA + k + 1, r)
            if data[ACTIVE * BLOCK] and (not of_block or math.isnan(out[0])):
                call(of_row, (data, at(block, ETA, r), out, k))


@jit
def apply_kernel(
    of_block: int,
    of_row: int,
    order: int,
    data: Floats,
    eta: Floats,
    first: int,
    end: int,
    value: Floats,
    gradient: Floats,
    hessian: Floats,
    by_outcome: Floats,
) -> None:
    """Evaluate the kernel at these addresses on the rows from ``first`` up to ``end``."""
    k = len(eta)
    out = ETA + k + 1
    block = np.empty((out + 1 + k + k * (k + 1) // 2, BLOCK))
    cells = at(block, 0, 0)
    for j in range(block.size):  # what a kernel does not give is NaN
        cells[j] = math.nan
    for start in range(first, end, BLOCK):
        rows = BLOCK if start + BLOCK < end else end - start
        for r in range(rows):
            for j in range(DATA_WIDTH):
                cells[j * BLOCK + r] = at(data, start + r, j)[0]
            cells[ACTIVE * BLOCK + r] = 1.0
        run_block(of_block, 0, block, rows, k, PREPARE)
        if order == PREPARE:
            copy(at(block, CONSTANT, 0), at(value, 0, start), rows)
            continue
        for a in range(k):
            copy(at(eta, a, start), at(block, ETA + a, 0), rows)
        run_block(of_block, of_row, block, rows, k, order)
        copy(at(block, out, 0), at(value, 0, start), rows)
        if len(by_outcome):
            copy(at(block, out + BY_OUTCOME, 0), at(by_outcome, 0, start), rows)
        line = out + 1 + k
        for a in range(len(gradient)):
            copy(at(block, out + 1 + a, 0), at(gradient, a, start), rows)
            for b in range(a, len(hessian)):
                copy(at(block, line, 0), at(hessian, a * k + b, start), rows)
                copy(at(block, line, 0), at(hessian, b * k + a, start), rows)
                line += 1
