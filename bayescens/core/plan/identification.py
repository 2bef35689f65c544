"""Making a default working model estimable, with a word on whatever that costs."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescens.core.design.design import Design
from bayescens.core.formula.expression import quote
from bayescens.core.formula.parsing import joined
from bayescens.core.formula.terms import Terms, as_levels
from bayescens.core.support.arrays import Floats, Mask, qr_triangle
from bayescens.core.support.errors import counted, listing
from bayescens.core.support.remarks import remark

_ALIASED = 1e-9
# If more of the rows than this are taken to be like others, a note becomes a warning.
_MANY = 0.05


@dataclass(frozen=True)
class Support:
    """The rows that a working model has.

    Attributes
    ----------
    title
        The model, as a message names it.
    fitted, used
        The rows from which it is estimated, and those that it is applied to.
    standing
        The rows of which each level needs one, if it is not enough to be among the fitted.
    room
        The number of columns past which no spare term is added.
    """

    title: str
    fitted: Mask
    used: Mask
    standing: Mask | None = None
    room: int = 0


def identified_formula(
    design: Design,
    support: Support,
    terms: Sequence[str],
    spare: Sequence[str] = (),
    vital: Collection[str] = (),
) -> str:
    """Join terms into a formula that can be fitted.

    A level that cannot be estimated is merged with the commonest, and any other such term is left
    out. That is said wherever it changes a prediction, and is a warning if the term is ``vital``.
    The ``spare`` terms only refine the others, and are added while they can be estimated.
    """
    wanted, kept = list(dict.fromkeys(terms)), []
    if support.standing is not None:
        wanted = [t for term in wanted for t in _with_standing_levels(design, support, term)]
    if _width(design, wanted, support.fitted):
        kept = wanted
    else:
        for term in wanted:
            if _width(design, [*kept, term], support.fitted):
                kept.append(term)
            else:
                kept += _reduced(design, support, kept, term, term in vital)
    if spare and 0 < _width(design, [*kept, *spare], support.fitted) <= support.room:
        return joined([*kept, *spare])
    for term in spare:
        kept += [term] * (0 < _width(design, [*kept, term], support.fitted) <= support.room)
    return joined(kept)


def _built(design: Design, terms: Sequence[str]) -> Terms:
    return design.terms(joined(terms), "A default model")


def _triangle(matrix: Floats, rows: Mask) -> Floats:
    usable = rows & ~np.isnan(matrix).any(axis=1)
    if not usable.any():
        return np.zeros((1, matrix.shape[1]))
    return qr_triangle(matrix if usable.all() else matrix.T.compress(usable, axis=1).T)


def _width(design: Design, terms: Sequence[str], rows: Mask) -> int:
    """Return the number of columns that the terms have, or 0 if they are collinear."""
    triangle = _triangle(_built(design, terms).matrix(design.table), rows)
    if len(triangle) < triangle.shape[1]:
        return 0
    is_full = (np.abs(np.diag(triangle)) > _ALIASED * np.linalg.norm(triangle, axis=0)).all()
    return len(triangle) * bool(is_full)


def _aliased(matrix: Floats, support: Support) -> tuple[Mask, Mask]:
    """Mark the columns that others give in the fitted rows, and the rows where they do not."""
    triangle = _triangle(matrix, support.fitted)
    norms = np.maximum(np.linalg.norm(triangle, axis=0), 1e-300)
    triangle, aliased = triangle / norms, np.zeros(len(norms), dtype=bool)
    basis = np.empty((len(triangle), 0))
    for j, column in enumerate(triangle.T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)
        aliased[j] = np.linalg.norm(rest) <= _ALIASED
        if not aliased[j]:
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
    given = np.linalg.lstsq(triangle[:, ~aliased], triangle[:, aliased])[0]
    given = np.where(np.abs(given) < _ALIASED, 0, given) * norms[aliased] / norms[~aliased, None]
    own, others = matrix[:, aliased], np.nan_to_num(matrix[:, ~aliased])
    differs = np.abs(own - others @ given) > 1e-6 * np.nanmax(np.abs(own), axis=0)
    return aliased, support.used & differs.any(axis=1)


def _levels(design: Design, term: str) -> tuple[str, pd.Categorical] | None:
    """Return the column and its values, if the term is no more than a column's levels."""
    factor, *others = _built(design, [term]).factors
    expression = factor.expression
    if others or not (expression.is_column or expression.categories):
        return None
    name = factor.variables[0]
    if factor.levels is None:  # a yes/no column has levels too
        column = design.table[name]
        ends = (column == np.nanmin(column)) | (column == np.nanmax(column)) | np.isnan(column)
        return (name, as_levels(column)) if expression.is_column and ends.all() else None
    values = as_levels(design.table.categorised([name])[name]).remove_unused_categories()
    return (name, values) if len(values.categories) == len(factor.levels) else None


def _counts(values: pd.Categorical, rows: Mask) -> Floats:
    return np.bincount(values.codes[rows] + 1, minlength=len(values.categories) + 1)[1:] * 1.0


def _with_standing_levels(design: Design, support: Support, term: str) -> list[str]:
    if (found := _levels(design, term)) is None:
        return [term]
    assert support.standing is not None
    counts = _counts(found[1], support.standing)
    if counts.all():
        return [term]
    differing = support.used & np.r_[counts == 0, False][found[1].codes]
    return _merged(support, *found, counts == 0, int(counts.argmax()), differing, False)


def _reduced(
    design: Design, support: Support, kept: list[str], term: str, is_vital: bool
) -> list[str]:
    """Return what can be kept of a term that is collinear with those before it."""
    if (found := _levels(design, term)) is None:
        differing = _aliased(_built(design, [*kept, term]).matrix(design.table), support)[1]
        left = []
        if differing.any():
            _say(support, repr(term), "it is left out", differing, is_vital)
    else:
        (name, values), before = found, _built(design, kept).matrix(design.table)
        counts = _counts(values, support.fitted & ~np.isnan(before).any(axis=1))
        others = np.flatnonzero(np.arange(len(counts)) != counts.argmax())
        dummies = np.where(values.codes[:, None] < 0, np.nan, values.codes[:, None] == others)
        aliased, differing = _aliased(np.hstack([before, dummies]), support)
        merged = np.isin(np.arange(len(counts)), others[aliased[before.shape[1] :]])
        left = _merged(support, name, values, merged, int(counts.argmax()), differing, is_vital)
    if not left and not differing.any() and term in map(quote, design.auxiliary):
        remark(f"In {support.title}, {term!r} is left out: the other terms determine it.")
    return left


def _merged(
    support: Support,
    name: str,
    values: pd.Categorical,
    merged: Mask,
    commonest: int,
    differing: Mask,
    is_vital: bool,
) -> list[str]:
    """Write the term with some levels merged into one; nothing, if no other is left."""
    levels = [x if type(x) in (int, float) else str(x) for x in values.categories.tolist()]
    lumped, into = [x for x, gone in zip(levels, merged, strict=True) if gone], levels[commonest]
    if differing.any():
        what = f"{name!r} at {listing(lumped)}"
        _say(support, what, f"that is merged with {into!r}", differing, is_vital)
    return [f"lump({quote(name)}, {lumped!r}, {into!r})"] * (len(levels) - len(lumped) > 1)


def _say(support: Support, what: str, outcome: str, differing: Mask, is_vital: bool) -> None:
    serious = is_vital or differing.sum() > _MANY * len(differing)
    text = (
        f"The complete rows do not identify {what} in {support.title}, so {outcome}. "
        f"That treats {counted(int(differing.sum()), 'row')} like others."
    )
    caution = (
        " The estimates rest on that assumption, which the standard errors do not reflect. Merge "
        "the levels as you think right, or leave those rows out."
    )
    remark(text + caution * bool(serious), bool(serious))
