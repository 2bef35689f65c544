"""The functions that a formula may call.

Those that learn constants from the data keep them in ``state``: it is filled from the observed
values on the first call, and reused for predictions and imputations. All but the splines use
arithmetic alone, so they also apply to a latent value.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from formulaic.transforms import TRANSFORMS as FORMULAIC

from bayescens.core.arrays import Column
from bayescens.core.splines import bends, learn_bends

State = dict[str, Any]

_MOST_COLUMNS = 50


class Levels(NamedTuple):
    """The result of ``C(...)``: values to be treated as categories."""

    values: Column
    contrasts: Any = None
    levels: list[Any] | None = None


def _lump(x: Column, levels: list[Any], into: Any) -> Levels:
    """Merge some ``levels`` into another. Levels that are not numbers are named as text."""
    if isinstance(x, np.ndarray):
        return Levels(np.where(np.isin(x, levels), into, x))
    names = [str(level) for level in x.categories]
    if str(into) not in names:
        raise ValueError(f"there is no level {into!r}")
    merged, lumped = np.isin(names, [str(level) for level in levels])[x.codes], x.copy()
    lumped[merged] = x.categories[names.index(str(into))]
    return Levels(lumped)


def _scale(state: State, x: Any, center: bool = True, scale: bool = True, ddof: int = 1) -> Any:
    if not state:
        middle = float(np.mean(x)) if center is True else float(center)
        spread = float(scale or 1)
        if scale is True:
            spread = float(np.sqrt(np.sum((x - middle) ** 2) / (len(x) - ddof)))
        state.update(middle=middle, spread=spread)
    return (x - state["middle"]) / state["spread"]


def _poly(state: State, x: Any, degree: int = 1, raw: bool = False) -> dict[int, Any]:
    if not 1 <= degree <= _MOST_COLUMNS:
        raise ValueError(f"the degree must lie between 1 and {_MOST_COLUMNS}")
    if raw:
        return {power: x**power for power in range(1, degree + 1)}
    if not state and len(np.unique(x)) <= degree:
        raise ValueError("the degree must be below the number of distinct values")
    # Orthonormal polynomials by their three-term recurrence, as in R's poly().
    columns: dict[int, Any] = {}
    before, norm = 0.0, 0.0
    if not state:
        state["constant"] = len(x) ** -0.5
    current = state["constant"]
    for power in range(1, degree + 1):
        if f"shift{power}" not in state:
            state[f"shift{power}"] = float(np.sum(x * current**2))
        following = (x - state[f"shift{power}"]) * current - norm * before
        if f"norm{power}" not in state:
            state[f"norm{power}"] = float(np.sqrt(np.sum(following**2)))
        norm = state[f"norm{power}"]
        before, current = current, following / norm
        columns[power] = current
    return columns


def _spline(name: str, **defaults: Any) -> Callable[..., dict[int, Any]]:
    def basis(state: State, x: Any, df: int | None = None, **options: Any) -> dict[int, Any]:
        if not isinstance(x, np.ndarray):
            raise TypeError("a spline needs known numbers")
        if max(df or 0, options.get("degree", 0)) > _MOST_COLUMNS:
            raise ValueError(f"a spline can have at most {_MOST_COLUMNS} columns")
        return dict(FORMULAIC[name](x, df=df, **defaults | options, _state=state))

    return basis


def _bends(state: State, x: Any, knots: int = 10) -> dict[int, Any]:
    if not isinstance(x, np.ndarray):
        raise TypeError("a spline needs known numbers")
    if not state:
        if not 3 <= knots <= min(_MOST_COLUMNS, len(np.unique(x))):
            raise ValueError("it needs from 3 to 50 knots, and no more than the distinct values")
        state.update(learn_bends(x, knots))
    return dict(enumerate(bends(x, **state).T, start=1))


LEARNING: dict[str, Callable[..., Any]] = {
    "center": lambda state, x: _scale(state, x, scale=False),
    "scale": _scale,
    "standardize": partial(_scale, ddof=0),
    "poly": _poly,
    "bends": _bends,
    "bs": _spline("bs", extrapolation="extend"),
    # Uncentred, these two would be collinear with the intercept.
    "cr": _spline("cr", constraints="center"),
    "cc": _spline("cc", constraints="center"),
}

_ELEMENTWISE = (
    *("log", "log2", "log10", "log1p", "exp", "exp2", "expm1", "sqrt", "square", "abs"),
    *("sin", "cos", "tanh", "floor", "ceil", "sign", "minimum", "maximum", "power"),
    "asinh",
)


def _elementwise(ufunc: np.ufunc) -> Callable[..., Any]:
    def apply(*values: Any) -> Any:
        # NumPy would take one argument more as the array to write into.
        if len(values) != ufunc.nin:
            raise TypeError(f"{ufunc.__name__} takes {ufunc.nin} argument(s)")
        return ufunc(*(float(x) if isinstance(x, int) else x for x in values))

    return apply


PLAIN: dict[str, Callable[..., Any]] = {
    prefix + name: _elementwise(getattr(np, name))
    for name in _ELEMENTWISE
    for prefix in ("", "np.")
}
PLAIN |= {
    "I": lambda x: x,
    "C": Levels,
    "lump": _lump,
    "np.where": lambda condition, yes, no: np.where(condition != 0, yes, no),
    "np.clip": lambda x, low, high: np.minimum(np.maximum(x, low), high),
}

CONTRASTS: dict[str, Any] = {
    **{name: FORMULAIC[name] for name in ("Treatment", "Sum", "Helmert", "Diff", "Poly")},
    **{
        f"contr.{name}": getattr(FORMULAIC["contr"], name)
        for name in ("treatment", "sum", "helmert", "diff", "poly", "SAS")
    },
}
