"""``tilt=``: how the missing values differ from observed ones with the same observed variables."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.design.sample import OUTCOMES
from bayescens.core.families.prior import REAL_PRIORS, Prior
from bayescens.core.families.records import binary
from bayescens.core.formula.terms import as_levels
from bayescens.core.numerics.regression import Regression
from bayescens.core.numerics.response import Response
from bayescens.core.plan.covariates import default_kind, is_category
from bayescens.core.plan.default_formulas import always_observed_terms, sampling_terms, support_of
from bayescens.core.plan.identification import identified_formula
from bayescens.core.plan.working import GLM, as_working_model
from bayescens.core.plan.working_fit import Problem
from bayescens.core.support.arrays import Column, Floats
from bayescens.core.support.errors import DataError, UnsupportedError, listing, suggestion
from bayescens.core.tables.table import Table, is_categorical, is_missing

Size = float | Prior


def read_tilts(design: Design, option: Any, priors: bool = False) -> dict[str, Size]:
    """Return the tilts that are not 0, by column. ``priors`` says whether one may be a prior."""
    incomplete = list(design.missing_by_column())
    if not isinstance(option, Mapping):
        size = _size(0 if option is None else option, priors)
        if size != 0 and len(incomplete) > 1:
            raise UnsupportedError(
                f"Several columns have gaps ({listing(incomplete)}), so say which one the tilt "
                f"is for, as in tilt={{{incomplete[-1]!r}: 0.5}}."
            )
        option = dict.fromkeys(incomplete, size)
    for name in option:
        if name not in incomplete:
            raise ValueError(
                f"tilt= names {name!r}, which has no gaps. {suggestion(name, incomplete)}"
            )
    sizes = {name: size for name, value in option.items() if (size := _size(value, priors)) != 0}
    if design.response.column in sizes and (
        design.gaps != (OUTCOMES,) or design.response.censorable
    ):
        raise UnsupportedError(
            "A missing outcome can be tilted only if nothing else is missing or censored."
        )
    return sizes


def _size(value: Any, priors: bool) -> Size:
    if isinstance(value, Prior):
        if not priors:
            raise UnsupportedError(
                "Only 'bayes' and 'cut' take a prior on the tilt. Give a number."
            )
        if value.distribution not in REAL_PRIORS:
            raise ValueError(f"The prior of a tilt must be one of {listing(REAL_PRIORS)}.")
        return value
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(
            f"A tilt must be a finite number, not {value!r}. For a grid, use bc.sensitivity."
        )
    return float(value)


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


def direction(design: Design, name: str, kind: str | None = None) -> Direction:
    """Return the direction of a tilt on the flag or on a covariate whose model is ``kind``."""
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
    logged = (kind or default_kind(design, name)) == "lognormal"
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


def observation_model(
    design: Design, name: str, option: Any
) -> tuple[Regression, dict[str, Column]]:
    """Return the logistic model of a column being observed, and the 0/1 column that it reads."""
    model = as_working_model(option, "selection", (GLM,), "a tilt in a joint model")
    if model.link != "logit":
        raise UnsupportedError("A tilt in a joint model needs a logistic selection model.")
    mark, everyone = f"{name} observed", np.ones(len(design), dtype=bool)
    marks = {mark: 1.0 * ~design.missing_by_column()[name]}
    table = design.table.replace(marks)
    problem = Problem(
        design, binary("logit"), Response(mark), table, everyone, design.weights, "selection"
    )
    if (formula := model.formula) is None:  # it gives no weights, so no column needs taming
        support = support_of(design, "the selection model", everyone)
        terms = always_observed_terms(design) + sampling_terms(design, support)
        formula = identified_formula(design, support, terms)
    return problem.regression(formula), marks


def selection_role(design: Design, name: str) -> str:
    """Return the key of a column's `observation_model` in ``working_models``."""
    return "selection" if len(design.missing_by_column()) == 1 else f"selection of {name}"


def describe_tilts(design: Design, option: Any, kinds: Mapping[str, str]) -> list[tuple[str, str]]:
    """Say what each tilt assumes. ``kinds`` gives the family of each column's working model."""
    lines = []
    for name, size in read_tilts(design, option, priors=True).items():
        if name != design.response.column:
            meaning = direction(design, name, kinds.get(name)).meaning
        elif design.specification.suspected:
            meaning = "log odds that a suspected event is true"
        elif design.family.support == "binary":
            meaning = f"log odds of {name} = 1"
        else:
            meaning = f"linear predictor of {name}'s imputation model"
        amount = f"an amount with the prior {size}" if isinstance(size, Prior) else f"{size:+g}"
        lines.append(("Tilt", f"where {name} is missing, the {meaning} moves by {amount}"))
    return lines
