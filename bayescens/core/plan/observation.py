"""The submodels of being observed."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescens.core.design.design import Design
from bayescens.core.design.totals import GROUP
from bayescens.core.families.records import binary
from bayescens.core.numerics.regression import Regression
from bayescens.core.numerics.response import Response
from bayescens.core.plan.default_formulas import (
    always_observed_terms,
    sampling_terms,
    selection_formula,
    support_of,
)
from bayescens.core.plan.identification import identified_formula
from bayescens.core.plan.submodel import SELECTION, Submodel
from bayescens.core.plan.working import GLM, Strata, as_event_model, as_working_model, with_formula
from bayescens.core.plan.working_fit import Problem
from bayescens.core.support.arrays import Column, Ints, Mask
from bayescens.core.support.errors import UnsupportedError

WHOLE_ROW, _GROUP = "whole row", "<group>"


class Stage(NamedTuple):
    """The rows that have been seen so far, and which of them show the next variable too."""

    design: Design
    rows: Ints
    seen: Mask
    always_seen: Mask

    def formula(self) -> str:
        """Write the default model of being seen."""
        return selection_formula(self.design, ~self.always_seen, self.seen)


def stages(design: Design, variables: Iterable[str]) -> Iterator[tuple[str, Stage]]:
    """Yield a stage for each variable that has gaps in the rows that show those before it."""
    rows, gaps = np.arange(len(design)), design.missing_by_column()
    for name in variables:
        if name == WHOLE_ROW:
            yield name, Stage(design, rows, design.complete, design.always_complete)
        elif not (seen := ~gaps[name][rows]).all():
            table = design.table.take(rows)
            lacking = tuple(n for n in design.covariates if table.missing([n]).any())
            stage = replace(design, table=table, incomplete_covariates=lacking)
            yield (
                name,
                Stage(stage, rows, seen, stage.shown_censored & (name == design.response.flag)),
            )
            rows = rows[seen]


def weighting_submodels(design: Design, option: Any) -> list[Submodel]:
    """Model being complete. By default each pattern of gaps has a model, the best observed first.

    A single model could use no column that has a gap, so that one missing outcome would hide a
    covariate's dependence on the outcome.
    """
    gaps, variables = design.missing_by_column(), [WHOLE_ROW]
    if option is None and design.frequencies:
        option = Strata(GROUP)
    if option is None and not all(np.array_equal(x, ~design.complete) for x in gaps.values()):
        variables = sorted(gaps, key=lambda name: gaps[name].sum())
    submodels = []
    for name, stage in stages(design, variables):
        model = as_event_model(option, "selection", "P(complete)", stage.formula)
        key = "selection" if name == WHOLE_ROW else f"selection of {name}"
        submodels.append(Submodel.of(design, name, SELECTION, "bernoulli", model, key))
    return submodels


def tilted_selection(design: Design, name: str, option: Any) -> Submodel:
    """Model a column's being observed, in a joint model that tilts it."""

    def default() -> str:  # it gives no weights, so no column needs taming
        if design.aggregated:
            return f"~ 0 + `{_GROUP}`" if len(design) > 1 else "~ 1"
        support = support_of(design, "the selection model", np.ones(len(design), dtype=bool))
        terms = always_observed_terms(design) + sampling_terms(design, support)
        return identified_formula(design, support, terms)

    model = as_working_model(option, "selection", (GLM,), "a tilt in a joint model")
    if model.link != "logit":
        raise UnsupportedError("A tilt in a joint model needs a logistic selection model.")
    key = "selection" if len(design.missing_by_column()) == 1 else f"selection of {name}"
    return Submodel.of(design, name, SELECTION, "bernoulli", with_formula(model, default), key)


def selection_regression(
    design: Design, submodel: Submodel
) -> tuple[Regression, dict[str, Column]]:
    """Return the regression of a `tilted_selection`, and the columns that it adds to the table."""
    mark, everyone = f"{submodel.variable} observed", np.ones(len(design), dtype=bool)
    marks: dict[str, Column] = {mark: 1.0 * ~design.missing_by_column()[submodel.variable]}
    if design.aggregated:
        labels = [str(place + 1) for place in range(len(design))]
        shares = design.validated / np.maximum(design.suspected, 1)
        marks = {mark: shares, _GROUP: pd.Categorical(labels, labels)}
    design = design.with_table(design.table.replace(marks))
    problem = Problem(
        design, binary("logit"), Response(mark), design.table, everyone, design.weights, "selection"
    )
    return problem.regression(submodel.formula), marks
