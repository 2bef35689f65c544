"""The default family and terms of a column: what its values allow, and what fits them."""

from functools import partial

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.families.empirical import EMPIRICAL, natural_bound, top_places
from bayescens.core.formula.expression import quote
from bayescens.core.plan.columns import (
    OF_LEVELS,
    column_regression,
    is_category,
    is_code,
    is_skewed,
    observed_values,
    undefined_factor,
)
from bayescens.core.plan.default_formulas import tamed
from bayescens.core.plan.fit_checks import Candidate, Examiner
from bayescens.core.plan.submodel import Submodel
from bayescens.core.support.arrays import skewness
from bayescens.core.tables.table import is_categorical

_LEVELS = "categorical"
# A density serves only if a natural bound is this many SDs away, and no value is this common.
_SAFE_DISTANCE, _HEAP = 4.5, 0.05
_CAPPED, _MORE_OFTEN = 0.25, 1.3


def has_heap(design: Design, name: str) -> bool:
    """Whether one value is too common for a density."""
    values = observed_values(design, name)
    return bool(np.unique(values, return_counts=True)[1].max() > max(3, _HEAP * len(values)))


def _smooth_families(design: Design, name: str, imputed: bool) -> list[str]:
    """List those that are worth trying. If it is ``imputed``, they must give possible values."""
    values = observed_values(design, name)
    if not imputed:
        return ["normal", "lognormal"][: 1 + bool(values.min() > 0)]
    if not (values % 1).any() or has_heap(design, name):
        return []
    top = natural_bound(values)
    if is_skewed(design, name):
        logs = np.log(values)
        return ["lognormal"] * bool(logs.mean() + _SAFE_DISTANCE * logs.std() < np.log(top))
    reach = _SAFE_DISTANCE * values.std()
    is_inside = values.min() < 0 or reach < values.mean() < top - reach
    return ["normal"] * bool(is_inside and not undefined_factor(design, name, "normal"))


def default_model(
    examiner: Examiner, name: str, formula: str, family: str | None, curved: bool, imputed: bool
) -> Candidate:
    """Return a column's family, and ``formula`` with any curves that it needs, if ``curved``.

    A normal or log-normal model is kept if its residuals look so, since it can also impute beyond
    the values that were seen. Its variance is constant if the column is ``imputed``.
    """
    design, column = examiner.design, examiner.design.table[name]
    build = partial(column_regression, name=name)

    def fitted(family: str) -> Candidate:
        unequal = family == EMPIRICAL or not imputed
        return examiner.enriched(build, Candidate(family, formula), curved, unequal)

    if family is not None:
        return fitted(family)
    if is_categorical(column) and column.ordered and len(column.categories) > 2:
        return fitted(EMPIRICAL)
    if is_category(design, name) or len(np.unique(observed_values(design, name))) <= 2:
        return fitted(_LEVELS)
    if is_code(design, name):  # its numbers may be mere labels
        ordered, free = fitted(EMPIRICAL), fitted(_LEVELS)
        return free if examiner.prefers(build, free, ordered) else ordered
    for smooth in map(fitted, _smooth_families(design, name, imputed)):
        if (trial := examiner.trial(build, smooth)) is None or trial.looks_normal():
            return smooth
    return fitted(EMPIRICAL)


def loses_its_tail(examiner: Examiner, name: str) -> bool:
    """Whether a column has a long upper tail, in which values are lost more often than elsewhere.

    The largest that was seen then falls well short of the largest that was lost.
    """
    values, weights = examiner.weighted_values(name)
    top = top_places(values)
    is_capped = (values[top] == values.max()).mean() > _CAPPED or values.max() == natural_bound(
        values
    )
    return bool(skewness(values) > 1 and weights[top].mean() > _MORE_OFTEN and not is_capped)


def as_term(design: Design, submodel: Submodel) -> str:
    """Write a modelled column as a predictor of a later one."""
    name = submodel.variable
    if submodel.family in OF_LEVELS or is_category(design, name):
        return f"C({quote(name)})"
    if submodel.family == EMPIRICAL:
        return tamed(design, name) or quote(name)
    return f"log({quote(name)})" if submodel.positive else quote(name)
