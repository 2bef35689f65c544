"""What kind of column a covariate or an auxiliary is, and its regression under any family."""

from collections.abc import Sequence

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.design.validation import LARGEST_COUNT
from bayescens.core.families.empirical import EMPIRICAL, Scores, empirical
from bayescens.core.families.records import FAMILIES, categorical
from bayescens.core.formula.terms import Factor, as_levels
from bayescens.core.numerics.regression import Regression
from bayescens.core.numerics.response import Response
from bayescens.core.plan.unknowns import possible_values
from bayescens.core.support.arrays import Floats, skewness
from bayescens.core.support.errors import DataError
from bayescens.core.tables.table import is_categorical, is_missing

OF_LEVELS = ("categorical", "bernoulli")
_FEW_VALUES, _MOST_LEVELS = 5, 50


def is_category(design: Design, name: str) -> bool:
    """Whether a column holds levels, or the analysis model wraps it in ``C()``."""
    return is_categorical(design.table[name]) or any(
        factor.levels is not None and factor.expression.is_wrapped_column
        for factor in design.factors_of(name)
    )


def observed_values(design: Design, name: str) -> Floats:
    """Return a numeric column without its gaps."""
    return design.table[name][~is_missing(design.table[name])]


def is_code(design: Design, name: str) -> bool:
    """Whether a numeric column has two values, or a few whole ones that each recur."""
    values = observed_values(design, name)
    distinct = len(np.unique(values))
    return distinct <= 2 or (
        distinct <= min(_FEW_VALUES, len(values) / 5) and not (values % 1).any()
    )


def is_skewed(design: Design, name: str) -> bool:
    """Whether a column is best taken on the log scale, as its tilt then is."""
    if is_category(design, name) or is_code(design, name):
        return False
    values = observed_values(design, name)
    return bool(values.min() > 0) and (
        skewness(values) > max(1, 2 * abs(skewness(np.log(values))))
        or undefined_factor(design, name, "normal") is not None
    )


def undefined_factor(
    design: Design, name: str, family: str, others: Sequence[Factor] = ()
) -> Factor | None:
    """Return a factor that cannot be computed from some value that the family could impute."""
    factors = [*design.factors_of(name), *(f for f in others if name in f.variables)]
    if family not in FAMILIES or family in OF_LEVELS or not factors:
        return None
    if FAMILIES[family].discrete:
        found = possible_values(column_regression(design, name, family, "~ 1"), design.table)
        probe = np.array(found.levels if found else ())
    else:
        logged, values = FAMILIES[family].support == "positive", observed_values(design, name)
        values = np.log(values) if logged else values
        probe = values.mean() + values.std() * np.linspace(-8, 8, 64)
        probe = np.exp(probe) if logged else probe
    rows = design.table.take(np.resize(np.flatnonzero(design.complete), len(probe)))
    rows = rows.replace({name: probe})
    return next(
        (f for f in factors if not np.isfinite(f.columns(rows, False, check=False)).all()), None
    )


def checked_family(design: Design, name: str, family: str) -> str:
    """Refuse a family that the column's values cannot have, and give it its own name."""
    table, column = design.table, design.table[name]
    if family in (*OF_LEVELS, EMPIRICAL):
        count, has_levels = len(as_levels(column).categories), is_category(design, name)
        most = 2 if family == "bernoulli" else _MOST_LEVELS
        if count < 2 or (count > most and (has_levels or family != EMPIRICAL)):
            raise DataError(f"{name!r} has {count:,} values, so its model cannot be {family}.")
        is_unordered = is_categorical(column) and not column.ordered
        return (
            family
            if family == EMPIRICAL and count > 2 and not is_unordered
            else categorical(count).name
        )
    if is_category(design, name):
        raise DataError(f"{name!r} is a category, so its model cannot be {family}.")
    if FAMILIES[family].support == "positive":
        table.refuse(name, column <= 0, f"must be positive for a {family} model", "Use 'normal'.")
    elif FAMILIES[family].discrete:
        most = 1 if FAMILIES[family].support == "binary" else LARGEST_COUNT
        problem = f"must hold whole numbers from 0 to {most:,} for a {family} model"
        bad = (column < 0) | (column > most) | (column % 1 > 0)
        table.refuse(name, bad, problem, "Use 'empirical'.")
    return family


def column_regression(
    design: Design,
    name: str,
    family: str,
    formula: str,
    dispersion: str | None = None,
    sampled: bool = False,
    open_tail: bool = False,
) -> Regression:
    """Return the regression of a column, on the rows that have all that it reads."""
    table, terms = design.table, design.terms(formula, "imputation=")
    has_levels = family in OF_LEVELS or (family == EMPIRICAL and is_category(design, name))
    levels = tuple(as_levels(table[name]).categories) if has_levels else None
    if family in OF_LEVELS:
        record, response = categorical(len(levels or ())), Response(name, levels=levels)
    elif family == EMPIRICAL:
        values = Response(name, levels=levels).values(table)
        scores = Scores.of(values[~np.isnan(values)], sampled, open_tail)
        record, response = empirical(scores), Response(name, levels=levels, scores=scores)
    else:
        record = FAMILIES[family]
        trials = float(np.nanmax(table[name])) if record.support == "successes" else None
        response = Response(name, trials)
    spread = None if dispersion is None else design.terms(dispersion, "imputation=")
    usable = ~table.missing([name, *terms.variables, *(spread.variables if spread else ())])
    inflation = terms if "inflation" in record.others else None
    return Regression(
        record, response, terms, table, usable, inflation, f"the model of {name!r}", spread
    )
