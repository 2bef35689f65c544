"""Noticing a stored column that is a function of others, as a square, a product or BMI is.

A joint model imputes each column as if it could vary by itself, so it would break the relation.
"""

from collections.abc import Callable, Iterator

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.formula.expression import quote
from bayescens.core.support.arrays import Floats
from bayescens.core.support.errors import listing
from bayescens.core.support.remarks import remark
from bayescens.core.tables.table import is_categorical

_MOST_ROWS, _FEWEST_ROWS, _FEWEST_A_SIDE = 400, 15, 5
# A stored column is often rounded, or made from values that were rounded later.
_ROUNDING = 0.04
_ONE: dict[str, Callable[[Floats], Floats]] = {
    "I({}**2)": np.square,
    "I({}**3)": lambda x: x**3,
    "log({})": np.log,
    "log1p({})": np.log1p,
    "sqrt({})": np.sqrt,
    "exp({})": np.exp,
    "I(1 / {})": np.reciprocal,
}
_TWO = {"I({} * {})": 1, "I({} / {})": -1, "I({} / {}**2)": -2}


def name_stored_functions(design: Design) -> None:
    """Warn of each such relation in which a column is imputed."""
    names = sorted({*design.covariates, *design.auxiliary})
    rows = np.flatnonzero(~design.table.missing(names))
    if len(rows) < _FEWEST_ROWS or not design.incomplete_covariates:
        return
    table = design.table.take(rows[:: -(-len(rows) // _MOST_ROWS)])
    columns = {x: 1.0 * table[x].codes if is_categorical(table[x]) else table[x] for x in names}
    columns = {name: column for name, column in columns.items() if np.ptp(column) > 0}
    numbers = [name for name in columns if not is_categorical(table[name])]
    with np.errstate(all="ignore"):
        found = sorted([*_of_one(columns, numbers), *_of_two(columns)], key=lambda x: x[0])
    said: list[set[str]] = []
    for _, target, sources, term in found:
        involved = {target, *sources}
        if involved.isdisjoint(design.incomplete_covariates) or any(x <= involved for x in said):
            continue
        said.append(involved)
        remedy = f"Write {term or 'that function'} in the formula in place of {target!r}."
        if auxiliary := [name for name in (target, *sources) if name in design.auxiliary]:
            remedy = f"Fill in what follows from it, and leave {auxiliary[0]!r} out of auxiliary=."
        remark(
            f"{target!r} is a function of {listing(sources)}, but they are imputed as separate "
            f"variables, which can bias the estimates. {remedy}",
            serious=True,
        )


def _unexplained(target: Floats, by: Floats) -> float:
    """Return the share of the SD that a straight line leaves."""
    if not np.isfinite(by).all() or np.ptp(by) == 0:
        return 1.0
    return float(np.sqrt(max(1 - np.corrcoef(target, by)[0, 1] ** 2, 0)))


Relation = tuple[float, str, tuple[str, ...], str | None]


def _of_one(columns: dict[str, Floats], numbers: list[str]) -> Iterator[Relation]:
    """Find the columns that follow a number exactly, and turn at most twice along it."""
    names, matrix = list(columns), np.array(list(columns.values()))
    for source in numbers:
        order = np.argsort(x := columns[source], kind="stable")
        steps, is_tie = np.diff(matrix[:, order]), np.diff(x[order]) == 0
        for j in np.flatnonzero(~steps[:, is_tie].any(axis=1)):
            signs, target = np.sign(steps[j][steps[j] != 0]), matrix[j]
            counts = np.unique(target, return_counts=True)[1]
            is_telling = len(target) - counts.max() >= _FEWEST_A_SIDE and len(np.unique(x)) > 2
            if (
                names[j] == source
                or not is_telling
                or (signs[1:] != signs[:-1]).sum() > len(counts) // 10
            ):
                continue
            errors = {form: _unexplained(target, f(x)) for form, f in _ONE.items()}
            best = min(errors, key=errors.__getitem__)
            if errors[best] < min(_ROUNDING, _unexplained(target, x) / 3):
                # A square is named before the root that undoes it.
                rank = round(errors[best], 6) + 1e-7 * list(_ONE).index(best)
                yield rank, names[j], (source,), best.format(quote(source))
            else:
                yield _ROUNDING, names[j], (source,), None


def _of_two(columns: dict[str, Floats]) -> Iterator[Relation]:
    """Find the columns that are proportional to a product or a ratio of two others."""
    names, matrix = list(columns), np.array(list(columns.values()))
    matrix = matrix / np.abs(matrix).max(axis=1, keepdims=True)
    alone = np.sqrt(np.maximum(1 - np.atleast_2d(np.corrcoef(matrix)) ** 2, 0))
    for rank, (form, power) in enumerate(_TWO.items()):
        powers = matrix**power
        squares = matrix**2 @ (powers**2).T
        for j, target in enumerate(matrix):
            left = target @ target - ((matrix * target) @ powers.T) ** 2 / squares
            errors = np.sqrt(np.maximum(left, 0) / len(target)) / target.std()
            limits = np.minimum(_ROUNDING, np.minimum.outer(alone[j], alone[j]) / 3)
            for a, b in np.argwhere(errors < limits):
                if len({j, a, b}) == 3 and np.count_nonzero(target) >= _FEWEST_A_SIDE:
                    term = form.format(quote(names[a]), quote(names[b]))
                    yield (
                        _ROUNDING + 1e-3 + round(errors[a, b], 6) + 1e-7 * rank,
                        names[j],
                        (names[a], names[b]),
                        term,
                    )
