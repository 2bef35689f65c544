"""The functions that a formula may call.

Those that learn constants from the data keep them in ``state``: it is filled from the observed
values on the first call, and reused for predictions and imputations. Those that use arithmetic
alone also apply to a latent value.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS as FORMULAIC

from bayescens.core.formula.splines import bends, by_arithmetic, learn_bends, learn_natural, natural
from bayescens.core.support.arrays import Column
from bayescens.core.support.errors import listing
from bayescens.core.tables.levels import as_spelled
from bayescens.core.tables.table import is_categorical

State = dict[str, Any]

_MOST_COLUMNS = 50
_LONGEST_RANGE = 10_000


class ArgumentError(ValueError):
    """A function cannot take what it was given. The message is the reason, to follow a colon."""


class Levels(NamedTuple):
    """The result of ``C(...)``: values to be treated as categories."""

    values: Column
    contrasts: Any = None
    levels: list[Any] | None = None


def as_levels(column: Column) -> pd.Categorical:
    """Treat a column as categories. Whole numbers are labelled 1, not 1.0."""
    if is_categorical(column):
        return column
    levels = pd.Categorical(column)
    return levels.rename_categories(
        pd.Index([_plain(level) for level in levels.categories], dtype=object)
    )


def _plain(level: Any) -> Any:
    return int(level) if isinstance(level, float) and level.is_integer() else level


def _categories(values: Any, contrasts: Any = None, levels: list[Any] | None = None) -> Levels:
    inner = values if isinstance(values, Levels) else Levels(values)
    if not (isinstance(inner.values, np.ndarray | pd.Categorical) and inner.values.ndim == 1):
        raise TypeError("only a known column has levels")
    if contrasts and not hasattr(contrasts, "get_coding_matrix"):
        raise ArgumentError("the second argument must be a contrast, such as Treatment('b') or Sum")
    if not (isinstance(levels, list | None) and all(map(np.isscalar, levels or ()))):
        raise ArgumentError("levels= must be a list, such as ['b', 'a']")
    return Levels(inner.values, contrasts or inner.contrasts, levels or inner.levels)


def _levels_of(value: Levels) -> list[Any]:
    return value.levels or list(as_levels(value.values).remove_unused_categories().categories)


def _factor(state: State, x: Any, levels: Any = None, labels: Any = None) -> Levels:
    value = _categories(x, levels=levels)
    if not state:
        # As in R, a level is matched by its text, so that '1' names the code 1.
        seen = {str(level): level for level in _levels_of(Levels(value.values))}
        state["levels"] = [seen.get(str(_plain(level)), level) for level in _levels_of(value)]
    if labels is None:
        return value._replace(levels=state["levels"])
    if not isinstance(labels, list) or len(labels) != len(state["levels"]):
        raise ArgumentError(f"labels= must list one label for each of {listing(state['levels'])}")
    found, label_of = as_levels(value.values), dict(zip(state["levels"], labels, strict=True))
    if others := [level for level in found.unique() if level not in label_of]:
        raise ArgumentError(f"the level {listing(others)} has no label")
    named = np.array([label_of.get(level) for level in found.categories], dtype=object)
    return Levels(pd.Categorical(named[found.codes]), levels=list(dict.fromkeys(labels)))


def _relevel(state: State, x: Any, ref: Any) -> Levels:
    value = _categories(x)
    if not state:
        levels = _levels_of(value)
        named = [level for level in levels if str(level) == str(_plain(ref))]
        # R takes a number for a place among the levels.
        placed = [levels[ref - 1]] if type(ref) is int and 1 <= ref <= len(levels) else []
        if not (named or placed):
            raise ArgumentError(f"there is no level {ref!r} among {listing(levels)}")
        if named and placed and named != placed:
            raise ArgumentError(
                f"{ref} is a level, and also the place of the level {placed[0]!r}, as R would "
                f"read it. Write ref='{ref}' or ref='{placed[0]}'"
            )
        state["levels"] = list(dict.fromkeys([*named, *placed, *levels]))
    return value._replace(levels=state["levels"])


def _is_among(x: Any, values: Any) -> Any:
    wanted = [as_spelled(value, x) for value in (values if isinstance(values, list) else [values])]
    return 1.0 * pd.Series(np.asarray(x)).isin(wanted).values


def _lump(x: Any, levels: list[Any], into: Any) -> Levels:
    """Merge some ``levels`` into another. Levels that are not numbers are named as text."""
    x = _categories(x).values
    if isinstance(x, np.ndarray):
        return Levels(np.where(np.isin(x, levels), into, x))
    names = [str(level) for level in x.categories]
    if str(into) not in names:
        raise ArgumentError(f"there is no level {into!r}")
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
        raise ArgumentError(f"the degree must lie between 1 and {_MOST_COLUMNS}")
    if raw:
        return {power: x**power for power in range(1, degree + 1)}
    if not state and len(np.unique(x)) <= degree:
        raise ArgumentError("the degree must be below the number of distinct values")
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


def _basis(name: str, state: State, x: Any, **options: Any) -> dict[int, Any]:
    if not isinstance(x, np.ndarray):
        degree = options.get("degree", 3)
        if (
            options.get("cyclic")
            or not degree
            or options["extrapolation"] not in ("extend", "clip")
        ):
            raise TypeError("this spline needs known numbers")
        labels = list(_basis(name, state, np.array(state["knots"], float), **options))

        def spline(known: Any) -> Any:
            return np.column_stack(list(_basis(name, state, known, **options).values()))

        return dict(zip(labels, by_arithmetic(spline, state["knots"], degree, x), strict=True))
    if max(options["df"] or 0, options.get("degree", 0)) > _MOST_COLUMNS:
        raise ArgumentError(f"a spline can have at most {_MOST_COLUMNS} columns")
    try:
        return dict(FORMULAIC[name](x, **options, _state=state))
    except Exception:  # it raises many kinds, in its own terms
        raise ArgumentError(
            "a spline needs either df=, a whole number of at least its degree, or knots=, a list "
            "of distinct values; and its bounds must hold the knots"
            + ", and the values"
            * (options["extrapolation"] == "raise")
        ) from None


def _b_spline(
    state: State,
    x: Any,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    extrapolation: str = "extend",
) -> dict[int, Any]:
    shape = {"df": df, "knots": knots, "degree": degree, "include_intercept": include_intercept}
    ends = {"lower_bound": lower_bound, "upper_bound": upper_bound, "extrapolation": extrapolation}
    return _basis("bs", state, x, **shape, **ends)


def _cubic_spline(
    state: State,
    x: Any,
    df: int | None = None,
    knots: Any = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    constraints: Any = "center",  # uncentred, it would be collinear with the intercept
    cyclic: bool = False,
    extrapolation: str = "extend",
) -> dict[int, Any]:
    shape = {"df": df, "knots": knots, "constraints": constraints, "cyclic": cyclic}
    ends = {"lower_bound": lower_bound, "upper_bound": upper_bound, "extrapolation": extrapolation}
    return _basis("cr", state, x, **shape, **ends)


def _natural_spline(
    state: State,
    x: Any,
    df: int | None = None,
    knots: Any = None,
    intercept: bool = False,
    boundary_knots: Any = None,
) -> dict[int, Any]:
    if not state:
        if not np.isfinite(x).all():
            raise ArgumentError("its first argument is infinite or undefined in some rows")
        ends = np.sort([x.min(), x.max()] if boundary_knots is None else boundary_knots)
        if ends.shape != (2,):
            raise ArgumentError("Boundary.knots= must list two numbers")
        fewest = 1 + bool(intercept)
        if knots is None:
            if df is not None and df not in range(fewest, _MOST_COLUMNS + 1):
                raise ArgumentError(f"df must be a whole number from {fewest} to {_MOST_COLUMNS}")
            shares = np.linspace(0, 1, int(df or fewest) - fewest + 2)[1:-1]
            knots = np.quantile(x[(x >= ends[0]) & (x <= ends[1])], shares)
        places = np.r_[ends[0], np.sort(np.ravel(knots)), ends[1]].astype(float)
        if not (np.diff(places) > 0).all() or len(places) > _MOST_COLUMNS + 1:
            raise ArgumentError(
                f"its knots, {listing(places.round(6))}, must rise from one end to the other, and "
                f"number at most {_MOST_COLUMNS + 1}. Lower df, or give knots="
            )
        state.update(learn_natural(places, bool(intercept)))
    return dict(enumerate(natural(x, **state), start=1))


def _bends(state: State, x: Any, knots: int = 10) -> dict[int, Any]:
    if not isinstance(x, np.ndarray):
        return dict(enumerate(by_arithmetic(partial(bends, **state), state["places"], 3, x), 1))
    if not state:
        if not 3 <= knots <= min(_MOST_COLUMNS, len(np.unique(x))):
            raise ArgumentError("it needs from 3 to 50 knots, and no more than the distinct values")
        state.update(learn_bends(x, knots))
    return dict(enumerate(bends(x, **state).T, start=1))


LEARNING: dict[str, Callable[..., Any]] = {
    "center": lambda state, x: _scale(state, x, scale=False),
    "scale": _scale,
    "standardize": partial(_scale, ddof=0),
    "poly": _poly,
    "bends": _bends,
    "bs": _b_spline,
    "cr": _cubic_spline,
    "cc": partial(_cubic_spline, cyclic=True),
    "ns": _natural_spline,
    "factor": _factor,
    "as.factor": _factor,
    "relevel": _relevel,
}

_ELEMENTWISE = (
    *("log", "log2", "log10", "log1p", "exp", "exp2", "expm1", "sqrt", "square", "abs"),
    *("sin", "cos", "tanh", "floor", "ceil", "sign", "minimum", "maximum", "power"),
    "asinh",
    "arcsinh",
)


def _elementwise(ufunc: np.ufunc) -> Callable[..., Any]:
    def apply(*values: Any) -> Any:
        return ufunc(*(float(x) if isinstance(x, int) else x for x in values))

    # NumPy would take one argument more as the array to write into.
    return (lambda x: apply(x)) if ufunc.nin == 1 else (lambda x, y: apply(x, y))


def _combined(*values: Any) -> list[Any]:
    return [item for value in values for item in (value if isinstance(value, list) else [value])]


def _range(start: Any, to: Any, by: Any = None) -> list[Any]:
    """R's ``seq``, which ``start:to`` also calls."""
    if not all(isinstance(number, int | float) for number in (start, to, by or 0)):
        raise ArgumentError("inside a call, a:b is the range between two numbers, such as 0:3")
    by = (1 if to >= start else -1) if by is None else by
    if not (by and 0 <= (steps := (to - start) / by) < _LONGEST_RANGE):
        raise ArgumentError(f"a range must reach its end in under {_LONGEST_RANGE:,} steps")
    return [_plain(start + step * by) for step in range(int(steps + 1e-10) + 1)]


def _where(condition: Any, yes: Any, no: Any) -> Any:
    chosen = np.where(condition != 0, yes, no)
    return pd.Categorical(chosen) if isinstance(yes, str) and isinstance(no, str) else chosen


PLAIN: dict[str, Callable[..., Any]] = {
    prefix + name: _elementwise(getattr(np, name))
    for name in _ELEMENTWISE
    for prefix in ("", "np.")
}
PLAIN |= {
    "I": lambda x: x,
    "C": _categories,
    "c": _combined,
    "seq": _range,
    "ceiling": PLAIN["ceil"],
    "lump": _lump,
    "np.where": _where,
    "ifelse": _where,
    "pmin": PLAIN["minimum"],
    "pmax": PLAIN["maximum"],
    "np.isin": _is_among,
    "np.clip": lambda x, low, high: np.minimum(np.maximum(x, low), high),
}

# The functions whose first argument is taken as categories, and those that have steps.
CATEGORIES = ("C", "factor", "as.factor", "relevel", "lump")
STEPS = (
    *(prefix + name for name in ("floor", "ceil", "sign") for prefix in ("", "np.")),
    *("ceiling", "np.where", "ifelse", "np.isin"),
)

CONTRASTS: dict[str, Any] = {
    **{name: FORMULAIC[name] for name in ("Treatment", "Sum", "Helmert", "Diff", "Poly")},
    **{
        f"contr.{name}": getattr(FORMULAIC["contr"], name)
        for name in ("treatment", "sum", "helmert", "diff", "poly", "SAS")
    },
}
