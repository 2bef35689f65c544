"""What a tilt adds to the log odds that a value is missing."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.families.prior import Prior
from bayescens.core.formula.terms import as_levels
from bayescens.core.plan.columns import is_category
from bayescens.core.plan.default_formulas import always_observed_terms
from bayescens.core.plan.tilt import Tilt
from bayescens.core.support.arrays import Floats
from bayescens.core.support.errors import DataError
from bayescens.core.tables.table import Table, is_categorical, is_missing


@dataclass(frozen=True)
class Direction:
    """What a tilt of 1 adds to the log odds that a flag or a covariate is missing.

    It is ``slope * (value - centre)``, where the value may be a logarithm, or a level's code.
    """

    column: str
    slope: float
    centre: float
    logged: bool
    meaning: str
    influence: Floats | None = None  # each row's on the logarithm of an estimated slope

    def __call__(self, table: Table) -> Floats:
        """Return it for each row."""
        column = table[self.column]
        if is_categorical(column):
            column = np.where(column.codes < 0, np.nan, column.codes)
        return self.of(column)

    def of(self, values: Any) -> Any:
        """Return it for numbers, which may be latent."""
        return ((np.log(values) if self.logged else values) - self.centre) * self.slope


@dataclass(frozen=True)
class LogOdds:
    """What each complete row's own value adds to its log odds of being missing.

    Where that rests on estimates, ``slopes`` holds its derivatives in them, and ``influence``
    each row's influence on them.
    """

    values: Floats
    slopes: Floats | None = None
    influence: Floats | None = None

    def correction(self, effect: Floats) -> Floats | float:
        """Return what those estimates add, given the equation's derivative in each row's value."""
        if self.slopes is None or self.influence is None:
            return 0.0
        return self.influence @ (self.slopes.T @ effect)


def direction(design: Design, tilt: Tilt) -> Direction:
    """Return the direction of a tilt on the flag or on a covariate."""
    name, logged = tilt.column, tilt.logged
    if name == design.response.flag:
        return Direction(
            name,
            2 * design.response.flag_when_censored - 1,
            0.5,
            False,
            "log odds of being censored",
        )
    column, observed = design.table[name], ~is_missing(design.table[name])
    levels = as_levels(column).categories
    if len(levels) == 2:
        low, high = (0.0, 1.0) if is_categorical(column) else map(float, levels)
        meaning = f"log odds of {name} = {levels[1]}"
        return Direction(name, 1 / (high - low), (low + high) / 2, False, meaning)
    if is_category(design, name):
        raise DataError(
            f"A tilt needs a direction, and the {len(levels)} levels of {name!r} have none. Code "
            "the column as numbers, or as two levels."
        )
    values = np.log(column[observed]) if logged else column[observed]
    # Tilting a normal density by exp(c x) moves its mean by c times its variance.
    terms = design.terms("~ " + " + ".join(["1", *always_observed_terms(design)]), "selection=")
    matrix = terms.matrix(design.table.take(observed))
    matrix = matrix / np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
    weights = design.weights[observed]
    residual = (
        values
        - matrix @ np.linalg.lstsq(matrix * weights[:, None] ** 0.5, values * weights**0.5)[0]
    )
    variance = np.average(residual**2, weights=weights)
    if not variance > 1e-12 * values.var():
        raise DataError(f"{name!r} is determined by the observed columns, so it cannot be tilted.")
    meaning = f"mean of {f'log({name})' if logged else name}"
    influence = np.zeros(len(design))
    influence[observed] = (1 - residual**2 / variance) / weights.sum()
    return Direction(name, 1 / variance, float(values.mean()), logged, meaning, influence)


def describe_tilts(design: Design, tilts: Iterable[Tilt]) -> list[tuple[str, str]]:
    """Say what each tilt assumes."""
    lines = []
    for tilt in tilts:
        name, size = tilt.column, tilt.size
        if name != design.response.column:
            meaning = direction(design, tilt).meaning
        elif design.specification.suspected:
            meaning = "log odds that a suspected event is true"
        elif design.family.support == "binary":
            meaning = f"log odds of {name} = 1"
        else:
            meaning = f"linear predictor of {name}'s imputation model"
        amount = f"an amount with the prior {size}" if isinstance(size, Prior) else f"{size:+g}"
        amount = "about " * tilt.rough + amount
        lines.append(("Tilt", f"where {name} is missing, the {meaning} moves by {amount}"))
    return lines
