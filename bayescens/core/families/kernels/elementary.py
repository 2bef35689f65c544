"""Exponentials and logarithms without branches or calls, so that a loop over them vectorises.

Each is a series about the nearest power of two, good to a few units in the last place. They
are written as instructions, which compile many times sooner than Python does.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.polynomial import Chebyshev, Polynomial

# The first part is short, so its product with an exponent is exact.
_LOG_TWO = (0.6931471803691238, 1.9082149292705877e-10)
# Adding this rounds a number to a whole one, and leaves it in the lowest bits.
_ROUNDER = 1.5 * 2**52
_ONE, _ROOT_HALF, _ROUNDER_BITS = np.array([1, 0.5**0.5, _ROUNDER]).view(np.int64).tolist()


def _economised(taylor: list[float], low: float, high: float, terms: int) -> list[Any]:
    """Shorten a Taylor series, by dropping the last of its Chebyshev terms on an interval."""
    whole = Polynomial(taylor)
    tail: Any = Polynomial([0] * terms + taylor[terms:]).convert([low, high], Chebyshev)
    return (whole.truncate(terms) + tail.truncate(terms).convert(kind=Polynomial)).coef.tolist()


_EXP_SERIES = _economised([1 / math.factorial(j) for j in range(2, 16)], -0.347, 0.347, 10)
_ATANH_SERIES = _economised([2 / j for j in range(3, 25, 2)], 0, 0.0295, 7)


def _compiled(emit: Callable[[Any, Any], Any]) -> Any:
    def typed(context: Any, x: Any) -> Any:
        return types.float64(types.float64), lambda _, code, __, given: emit(code, given[0])

    return intrinsic(typed)


def _numbers(*values: Any) -> list[Any]:
    return [x if isinstance(x, ir.Value) else ir.DoubleType()(float(x)) for x in values]


def _fused(code: Any, *values: Any) -> Any:
    """Emit a * b + c."""
    double = ir.DoubleType()
    kind = ir.FunctionType(double, [double] * 3)
    function = code.module.declare_intrinsic("llvm.fmuladd", [double], kind)
    return code.call(function, _numbers(*values))


def _where(code: Any, x: Any, relation: str, bound: float, then: Any, otherwise: Any) -> Any:
    return code.select(
        code.fcmp_ordered(relation, x, x.type(float(bound))), *_numbers(then, otherwise)
    )


def _polynomial(code: Any, x: Any, terms: Any) -> Any:
    """Emit Estrin's scheme, whose steps wait for each other less than Horner's."""
    while len(terms) > 1:
        pairs = [_fused(code, b, x, a) for a, b in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = [*pairs, *terms[2 * len(pairs) :]], code.fmul(x, x)
    return terms[0]


def _reduced(code: Any, x: Any) -> tuple[Any, Any]:
    """Emit n + _ROUNDER and the excess, for which exp(x) = 2^n (1 + excess)."""
    rounded = _fused(code, x, 1 / math.log(2), _ROUNDER)
    n = code.fsub(rounded, x.type(_ROUNDER))
    rest = _fused(code, n, -_LOG_TWO[1], _fused(code, n, -_LOG_TWO[0], x))
    return rounded, _fused(code, code.fmul(rest, rest), _polynomial(code, rest, _EXP_SERIES), rest)


def _scaled(code: Any, rounded: Any, excess: Any, rescale: Any) -> Any:
    """Emit 2^n (1 + excess) in two steps, since at either end 2^n is not a normal number."""
    integer = ir.IntType(64)
    bits = code.add(code.shl(code.bitcast(rounded, integer), integer(52)), integer(2 * _ONE))
    power = code.bitcast(code.sub(bits, code.bitcast(rescale, integer)), excess.type)
    return code.fmul(_fused(code, power, excess, power), rescale)


def _exponential(code: Any, x: Any) -> tuple[Any, Any]:
    rounded, excess = _reduced(
        code, _where(code, x, "<", -746, -746, _where(code, x, ">", 710, 710, x))
    )
    return _scaled(code, rounded, excess, _where(code, x, "<", 0, 2.0**-200, 2)), excess


def _logarithm(code: Any, n: Any, excess: Any) -> Any:
    """Emit log(2^n (1 + excess)), where 1 + excess is within a factor of root two of 1."""
    v = code.fdiv(excess, code.fadd(excess, n.type(2.0)))
    square = code.fmul(v, v)
    # This is 2 atanh(v), with the excess, which is exact, as its leading term.
    rest = _fused(code, square, _polynomial(code, square, _ATANH_SERIES), code.fneg(excess))
    return _fused(code, n, _LOG_TWO[0], _fused(code, v, rest, _fused(code, n, _LOG_TWO[1], excess)))


@_compiled
def exp(code: Any, x: Any) -> Any:
    """Return exp(x)."""
    return _exponential(code, x)[0]


@_compiled
def expm1(code: Any, x: Any) -> Any:
    """Return exp(x) - 1."""
    result, excess = _exponential(code, x)
    return _where(code, code.fmul(x, x), "<", 0.12, excess, code.fsub(result, x.type(1.0)))


@_compiled
def exp_of_negative(code: Any, x: Any) -> Any:
    """Return exp(x) for x up to 0."""
    return _scaled(code, *_reduced(code, _where(code, x, "<", -746, -746, x)), x.type(2.0**-200))


@_compiled
def log(code: Any, x: Any) -> Any:
    """Return log(x)."""
    integer, tiny = ir.IntType(64), 2.0**-1022
    normal = code.fmul(x, _where(code, x, "<", tiny, 2.0**54, 1))
    bits = code.add(code.bitcast(normal, integer), integer(_ONE - _ROOT_HALF))
    fraction = code.add(code.and_(bits, integer(2**52 - 1)), integer(_ROOT_HALF))
    biased = code.bitcast(code.add(code.lshr(bits, integer(52)), integer(_ROUNDER_BITS)), x.type)
    n = code.fsub(biased, _where(code, x, "<", tiny, _ROUNDER + 1023 + 54, _ROUNDER + 1023))
    result = _logarithm(code, n, code.fsub(code.bitcast(fraction, x.type), x.type(1.0)))
    undefined = _where(code, x, "==", 0.0, -math.inf, math.nan)
    return _where(code, x, ">", 0.0, _where(code, x, "<", math.inf, result, x), undefined)


@_compiled
def log1p_share(code: Any, x: Any) -> Any:
    """Return log(1 + x) for x from 0 to 1."""
    excess = _where(code, x, ">", 2**0.5 - 1, _fused(code, x, 0.5, -0.5), x)
    return _logarithm(code, _where(code, x, ">", 2**0.5 - 1, 1, 0), excess)
