"""The one compiled entry to the joint density, for the sampler's threads and for Python.

It is a C function whose data is a table of array addresses and shapes. So it never takes the GIL,
and neither a new model nor new data compiles anything.
"""

import ctypes
import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import carray, types

from bayescens.core.families.kernels.base import Pointer, callback, helper, summing_helper
from bayescens.core.families.kernels.pointers import DOUBLES
from bayescens.core.support.arrays import Floats
from bayescens.models.engine.density import Packed, log_density
from bayescens.models.engine.layout import Floats1, Floats2, Ints1, Ints2, filled, reader, table_of

_NOT_FINITE = 4  # nutpie takes a positive code as a divergence, and carries on


class Whitening(NamedTuple):
    """The map from the sampler's position to a point.

    The first coordinates are ``centre + factor @ position``, and the rest are shifted and scaled.
    If there is a ``pivot``, the square and cube of that coordinate's step add ``bend``, which
    straightens a curved ridge.
    Each random intercept is then multiplied by its conditional SD, given its ``information`` and
    the SD of its kind, so that neither large nor small groups make a funnel. Any such map leaves
    the posterior as it is; a poor one only makes the sampling slower.
    """

    centre: Floats1
    factor: Floats2
    scales: Floats1
    information: Floats1
    effects: Ints2
    pivot: Ints1 = np.empty(0, dtype=np.int64)
    bend: Floats2 = np.empty((2, 0))

    def points(self, positions: Floats) -> Floats:
        """Convert positions (..., coordinates), which may lack the latent values."""
        dense, size = len(self.factor), positions.shape[-1]
        points = positions * self.scales[:size]
        points[..., :dense] = positions[..., :dense] @ self.factor.T
        for step in np.moveaxis(points[..., self.pivot], -1, 0):
            points[..., :dense] += step[..., None] ** [2, 3] @ self.bend
        points += self.centre[:size]
        effect, log_sd = self.effects.T
        points[..., effect] /= np.sqrt(self.information + np.exp(-2 * points[..., log_sd]))
        return points


class Evaluation(NamedTuple):
    """The log density, its gradient, the subjects' log-likelihoods and the rows' probabilities."""

    value: float
    gradient: Floats
    subjects: Floats
    rows: Floats


class _Arguments(NamedTuple):
    model: Packed
    whitening: Whitening
    stopped: Ints1
    subjects: Floats1  # the two outputs come last, where each call from Python puts its own
    rows: Floats1


_read_arguments = reader(_Arguments)


class Density:
    """A packed model as a function of a point, or of a position if it has a ``whitening``."""

    def __init__(self, model: Packed, size: int, whitening: Whitening | None = None) -> None:
        self.model, self.size = model, size
        whitening = whitening or Whitening(
            np.zeros(size), np.empty((0, 0)), np.ones(size), np.empty(0), model.effects[:0]
        )
        self._arguments = filled(
            _Arguments, model=model, whitening=whitening, stopped=[0], subjects=[], rows=[]
        )
        self.table = table_of(self._arguments)

    def __reduce__(self) -> Any:
        raise TypeError("A compiled density holds addresses, and cannot leave its process.")

    def whitened(self, whitening: Whitening) -> "Density":
        """Return the density of the sampler's position."""
        return Density(self.model, self.size, whitening)

    def stop(self) -> None:
        """Fail every later call at once, so that the sampler's threads end their trajectories."""
        self._arguments.stopped[0] = 1

    def __call__(self, point: Floats) -> Evaluation:
        """Evaluate it. The value is not finite where the model is impossible or overflows."""
        point, table = np.ascontiguousarray(point, dtype=float), self.table.copy()
        if point.shape != (self.size,):
            raise ValueError(f"A point has {self.size} coordinates, not {point.shape}.")
        value, gradient = ctypes.c_double(math.nan), np.empty(self.size)
        subjects, rows = np.empty(len(self.model.repeats)), np.empty(len(self.model.subject))
        table[-2:, :2] = [(out.ctypes.data, len(out)) for out in (subjects, rows)]
        _callable()(
            self.size,
            point.ctypes.data,
            gradient.ctypes.data,
            ctypes.addressof(value),
            table.ctypes.data,
        )
        return Evaluation(value.value, gradient, subjects, rows)


@summing_helper
def _forwards(
    centre: Floats, factor: Floats, scales: Floats, position: Floats, point: Floats
) -> None:
    for i in range(len(point)):
        step = position[i] * scales[i]
        if i < len(factor):
            step = 0.0
            for j in range(len(factor)):
                step += factor[i, j] * position[j]
        point[i] = centre[i] + step


@summing_helper
def _backwards(factor: Floats, scales: Floats, gradient: Floats, pulled: Floats) -> float:
    """Return the sum of the pulled gradient, which is finite only if all of it is."""
    for j in range(len(pulled)):
        pulled[j] = 0.0 if j < len(factor) else gradient[j] * scales[j]
    for i in range(len(factor)):
        for j in range(len(factor)):
            pulled[j] += factor[i, j] * gradient[i]
    total = 0.0
    for j in range(len(pulled)):
        total += pulled[j]
    return total


@helper
def _conditional_sd(information: float, log_sd: float) -> tuple[float, float]:
    """Return it, and the derivative of its logarithm in ``log_sd``."""
    precision = math.exp(-2 * log_sd)
    return 1 / math.sqrt(information + precision), precision / (information + precision)


def _entry(size: int, position: Pointer, pulled: Pointer, value: Pointer, table: Pointer) -> int:
    model, whitening, stopped, subjects, rows = _read_arguments(table)
    centre, factor, scales, information, effects, pivot, bend = whitening
    if stopped[0]:
        return _NOT_FINITE
    if len(rows) == 0:  # the sampler's threads share one table, so each call needs its own
        subjects, rows = np.empty(len(model.repeats)), np.empty(len(model.subject))
    point, gradient = np.empty(len(centre)), np.empty(len(centre))
    for i in range(len(gradient)):
        gradient[i] = 0.0

    _forwards(centre, factor, scales, carray(position, len(centre)), point)
    step = point[pivot[0]] - centre[pivot[0]] if len(pivot) else 0.0
    for i in range(bend.shape[1]):
        point[i] += step * step * (bend[0, i] + step * bend[1, i])
    for e in range(len(information)):
        point[effects[e, 0]] *= _conditional_sd(information[e], point[effects[e, 1]])[0]
    total = log_density(model, point, gradient, subjects, rows)
    for e in range(len(information)):
        sd, slope = _conditional_sd(information[e], point[effects[e, 1]])
        total += math.log(sd)
        gradient[effects[e, 1]] += slope * (1 + gradient[effects[e, 0]] * point[effects[e, 0]])
        gradient[effects[e, 0]] *= sd
    for i in range(bend.shape[1]):  # the pivot's own bend is zero
        gradient[pivot[0]] += gradient[i] * step * (2 * bend[0, i] + 3 * step * bend[1, i])
    value[0] = total
    check = total + _backwards(factor, scales, gradient, carray(pulled, len(centre)))
    return 0 if math.isfinite(check) else _NOT_FINITE


def _copy(size: int, length: int, position: Pointer, out: Pointer, table: Pointer) -> int:
    for i in range(length):
        out[i] = position[i]
    return 0


@cache
def entry_points() -> tuple[Any, Any]:
    """Return nutpie's two functions: the density, and the copy of a position into the trace."""
    table = types.CPointer(types.int64)
    return (
        callback(types.int64(types.int64, DOUBLES, DOUBLES, DOUBLES, table), _entry),
        callback(types.int64(types.int64, types.int64, DOUBLES, DOUBLES, table), _copy),
    )


@cache
def _callable() -> Any:
    kind = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, *[ctypes.c_void_p] * 4)
    return kind(entry_points()[0].address)
