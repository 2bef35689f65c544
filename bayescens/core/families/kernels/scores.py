"""The kernels of the family "empirical": a score t, of which h(t) - eta[0] is standard normal.

The slope of h is piecewise linear between knots at t = 0, 1, ..., and constant beyond. Its height
is exp(eta[1]) at 0, and exp(eta[1] + eta[2]), exp(eta[1] + eta[3]), ... at the others. h is zero
half-way. A censored score lies in a range.

The log-likelihood is a function of two sums over the knots: the range's two ends, ``low`` and
``high``; or for an exact score, its normal deviate and the slope there. Each number of knots has a
kernel of its own, written without loops so that it vectorises.
"""

import math
from typing import Any

from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from bayescens.core.families.kernels.base import (
    BY_OUTCOME,
    CENSORED,
    OTHER_END,
    OUTCOME,
    Kernel,
    Pointer,
    helper,
)
from bayescens.core.families.kernels.elementary import exp, log
from bayescens.core.families.kernels.special import HALF_LOG_TWO_PI
from bayescens.core.families.kernels.vectorising import vectorised

_PIVOT = 4.0


def _scaled_mills(y: Any) -> Any:
    x = _PIVOT * (1 + y) / (1 - y)
    return (x + _PIVOT) * math.sqrt(math.pi / 2) * erfcx(x / math.sqrt(2))


_SERIES = Chebyshev.interpolate(_scaled_mills, 23).convert(kind=Polynomial).coef
_FIRST, _SECOND, _THIRD, _FOURTH = map(tuple, _SERIES.reshape(4, 6).tolist())


@helper
def _quintic(c: Any, y: float) -> float:
    return c[0] + y * (c[1] + y * (c[2] + y * (c[3] + y * (c[4] + y * c[5]))))


@helper
def _mills(x: float) -> float:
    """Return the normal's upper tail over its density, for x >= 0, as one polynomial."""
    inverse = 1 / (x + _PIVOT)
    y = (x - _PIVOT) * inverse
    sixth = (y * y * y) * (y * y * y)
    upper = _quintic(_THIRD, y) + sixth * _quintic(_FOURTH, y)
    return inverse * (_quintic(_FIRST, y) + sixth * (_quintic(_SECOND, y) + sixth * upper))


@helper
def _clipped(x: float, low: float, high: float) -> float:
    x = x if x > low else low
    return x if x < high else high


@helper
def _under_hat(s: float) -> float:
    s = _clipped(s, -1.0, 1.0)
    return 0.5 + s * (1 - abs(s) / 2)


@helper
def _ramp(t: float, knot: int, last: int) -> float:
    """Return what a height of 1 at this knot adds to h(t)."""
    inside = _clipped(t, 0.0, 1.0 * last)
    is_end = ((t < 0) & (knot == 0)) | ((t >= 0) & (knot == last))
    return _under_hat(inside - knot) - _under_hat(last / 2 - knot) + (t - inside if is_end else 0.0)


@helper
def _parts(data: Any, eta: Any, knot: int, last: int) -> tuple[float, float, float]:
    """Return what a knot adds to ``low``, to ``high``, and to the derivative of the slope."""
    if knot > last:
        return 0.0, 0.0, 0.0
    t, height = data[OUTCOME], exp(eta[1] + (eta[1 + knot] if knot else 0.0))
    hat = 1 - _clipped(abs(_clipped(t, 0.0, 1.0 * last) - knot), 0.0, 1.0)
    end = _ramp(data[OTHER_END], knot, last)
    is_near = (t >= 0) & (t < last) & (t >= knot - 1) & (t < knot + 1)
    bend = (height if t < knot else -height) if is_near else 0.0
    return height * _ramp(t, knot, last), height * (end if data[CENSORED] == 1 else hat), bend


@helper
def _between(low: float, high: float) -> tuple[float, float, float]:
    """Return the end nearer to 0; and over its density, the range's chance and the other's."""
    near, far = (-low, -high) if low + high > 0 else (high, low)
    near = near if near < 30 else 30.0
    tail, ratio = _mills(abs(near)), exp((near - far) * (near + far) / 2)
    below = tail if near < 0 else exp(near * near / 2 + HALF_LOG_TWO_PI) - tail
    return near, below - _mills(-far) * ratio, ratio


@helper
def _entry(out: Any, i: int, j: int, k: int, pulls: Any, first: Any, second: Any) -> None:
    """Write a range's second derivative, from those of its ends in eta[i] and in eta[j]."""
    if i <= j < k:
        low, high, at_low, at_high = pulls
        slopes = at_high * first[1] - at_low * first[0], at_high * second[1] - at_low * second[0]
        own = low * at_low * first[0] * second[0] - high * at_high * first[1] * second[1]
        own += slopes[1] * ((i == 1 or 0 < i == j) - slopes[0])
        out[1 + k + i * k - i * (i + 1) // 2 + j] = own


@helper
def _derivatives(out: Any, i: int, k: int, pulls: Any, moves: Any, own: Any) -> None:
    if i < k:
        out[1 + i] = pulls[3] * own[1] - pulls[2] * own[0]
        _entry(out, i, 0, k, pulls, own, moves[0])
        _entry(out, i, 1, k, pulls, own, moves[1])
        _entry(out, i, 2, k, pulls, own, moves[2])
        _entry(out, i, 3, k, pulls, own, moves[3])
        _entry(out, i, 4, k, pulls, own, moves[4])
        _entry(out, i, 5, k, pulls, own, moves[5])


@helper
def _scored(data: Any, eta: Any, out: Any, k: int) -> None:
    """The Hessian holds only for a range. Only the sampler has exact scores, and it needs none."""
    a, b, c = _parts(data, eta, 0, k - 2), _parts(data, eta, 1, k - 2), _parts(data, eta, 2, k - 2)
    d, e, is_range = _parts(data, eta, 3, k - 2), _parts(data, eta, 4, k - 2), data[CENSORED] == 1
    total = a[0] + b[0] + c[0] + d[0] + e[0], a[1] + b[1] + c[1] + d[1] + e[1], 0.0
    shift = -1.0, -1.0 if is_range else 0.0, 0.0
    low, high = total[0] - eta[0], total[1] + shift[1] * eta[0]
    near, scaled, ratio = _between(low, high)
    scaled, near = (scaled, near) if is_range else (high, low)
    out[0], inverse = log(scaled) - near * near / 2 - HALF_LOG_TWO_PI, 1 / scaled
    at_low, at_high = (inverse, ratio * inverse) if low + high > 0 else (ratio * inverse, inverse)
    pulls = low, high, at_low if is_range else low, at_high if is_range else inverse
    bend = a[2] + b[2] + c[2] + d[2] + e[2]
    out[BY_OUTCOME] = 0.0 if is_range else bend * inverse - low * high
    moves = shift, total, b, c, d, e
    _derivatives(out, 0, k, pulls, moves, shift)
    _derivatives(out, 1, k, pulls, moves, total)
    _derivatives(out, 2, k, pulls, moves, b)
    _derivatives(out, 3, k, pulls, moves, c)
    _derivatives(out, 4, k, pulls, moves, d)
    _derivatives(out, 5, k, pulls, moves, e)


def _with_knots(knots: int) -> Kernel:
    def scored(data: Pointer, eta: Pointer, out: Pointer, k: int) -> None:
        _scored(data, eta, out, k)

    scored.__name__ = scored.__qualname__ = f"scored{knots}"  # a kernel is pickled by its name
    return vectorised(1 + knots)(scored)


KERNELS = scored1, scored2, scored3, scored4, scored5 = tuple(map(_with_knots, range(1, 6)))
