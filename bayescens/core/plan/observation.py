"""The submodels of being observed."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescens.core.design.design import Design
from bayescens.core.design.totals import GROUP
from bayescens.core.families.records import binary
from bayescens.core.formula.expression import quote
from bayescens.core.formula.parsing import joined, terms_of
from bayescens.core.numerics.regression import Regression
from bayescens.core.numerics.response import Response
from bayescens.core.plan.default_formulas import (
    always_observed_terms,
    sampling_terms,
    selection_formula,
    support_of,
)
from bayescens.core.plan.dependence import Dependence, affordable_terms
from bayescens.core.plan.identification import Support, identified_formula
from bayescens.core.plan.patterns import (
    Pattern,
    all_patterns,
    blocks,
    common_patterns,
    lacked_by,
    leads,
    partial_sequences,
)
from bayescens.core.plan.submodel import SELECTION, Submodel
from bayescens.core.plan.working import (
    GLM,
    Classifier,
    Known,
    Strata,
    as_event_model,
    as_working_model,
    with_formula,
)
from bayescens.core.plan.working_fit import Problem
from bayescens.core.support.arrays import Column, Ints, Mask
from bayescens.core.support.errors import UnsupportedError, listing
from bayescens.core.support.remarks import gathering, remark

WHOLE_ROW, _GROUP = "whole row", "<group>"
# How a key begins: for a column given those before it; for a pattern, among all rows; and, only
# for the augmentation, for a column in another sequence, or among the incomplete rows.
OF_COLUMN, OF_PATTERN = "selection of ", "chance of "
ASIDE, IF_INCOMPLETE = "side selection of ", "if incomplete, selection of "


class Stage(NamedTuple):
    """Some rows, and which of them show more than the others."""

    design: Design
    rows: Ints
    seen: Mask
    always_seen: Mask

    @classmethod
    def among(cls, design: Design, rows: Ints, seen: Mask, loses_flag: bool) -> "Stage":
        """Take these rows, in which a model may read any column that they all show."""
        table = design.table.take(rows)
        lacking = tuple(name for name in design.covariates if table.missing([name]).any())
        own = replace(design, table=table, incomplete_covariates=lacking)
        return cls(own, rows, seen, own.shown_censored & loses_flag)

    def formula(self) -> str:
        """Write the default model of being seen."""
        return selection_formula(self.design, ~self.always_seen, self.seen)

    def model(self, unread: Collection[str] = ()) -> GLM:
        """Return that model without some covariates, and with no more terms than it can bear."""
        lacking = {*self.design.incomplete_covariates, *unread} & {*self.design.covariates}
        design = replace(self.design, incomplete_covariates=tuple(sorted(lacking)))
        terms = _default_terms(self._replace(design=design))
        return GLM(joined(affordable_terms(self.design, terms, ~self.always_seen, self.seen)))


def _default_terms(stage: Stage) -> list[str]:
    """Where not every term can stay, the names decide, and not the order of the formula."""
    design = replace(stage.design, covariates=tuple(sorted(stage.design.covariates)))
    return terms_of(stage._replace(design=design).formula())


def stages(design: Design, variables: Iterable[str]) -> Iterator[tuple[str, Stage]]:
    """Yield a stage for each variable that has gaps in the rows that show those before it."""
    rows, gaps = np.arange(len(design)), design.missing_by_column()
    for name in variables:
        if name == WHOLE_ROW:
            yield name, Stage(design, rows, design.complete, design.always_complete)
        elif not (seen := ~gaps[name][rows]).all():
            yield name, Stage.among(design, rows, seen, name == design.response.flag)
            rows = rows[seen]


def pattern_stage(design: Design, pattern: Pattern) -> Stage:
    """Return a pattern's rows, together with the complete ones."""
    rows = np.flatnonzero(pattern.rows | design.complete)
    return Stage.among(design, rows, design.complete[rows], all(design.lost_flags[pattern.rows]))


def shown_after(design: Design, stage: Stage) -> Mask:
    """Mark the rows of the data that pass a stage."""
    shown = np.zeros(len(design), dtype=bool)
    shown[stage.rows[stage.seen]] = True
    return shown


def weighting_submodels(design: Design, option: Any, augmented: bool = False) -> list[Submodel]:
    """Model being complete; and, if ``augmented``, what lets the partly seen rows be used.

    A single model could use no column that has a gap, so that one missing outcome would hide a
    covariate's dependence on the outcome. So by default there are several, if the gaps differ.
    """
    if option is None and design.frequencies:
        option = Strata(GROUP)
    ((_, whole),) = stages(design, [WHOLE_ROW])
    has_patterns = len(blocks(design)) > 1
    if option is None and has_patterns:
        return _by_default(design, _always_observed(whole), augmented)
    model = as_event_model(option, "selection", "P(complete)", whole.formula)
    submodels = [_submodel(design, WHOLE_ROW, model, "")]
    if has_patterns and not isinstance(model, Known):
        submodels += _beside_own(design, model, _always_observed(whole), augmented)
    return submodels


def _submodel(design: Design, name: str, model: Any, start: str) -> Submodel:
    return Submodel.of(design, name, SELECTION, "bernoulli", model, start and start + name)


def _always_observed(whole: Stage) -> list[str]:
    with gathering():  # these terms make no model of their own
        return _default_terms(whole)


def _side_model(design: Design, terms: list[str], rows: Mask, event: Mask) -> GLM:
    """Model an event in some rows. No weight rests on it, so what it gives up goes unsaid."""
    with gathering():
        formula = identified_formula(design, Support("", rows, rows), terms)
    return GLM(joined(affordable_terms(design, terms_of(formula), rows, event)))


def _by_default(design: Design, terms: list[str], augmented: bool) -> list[Submodel]:
    dependence = Dependence(design, terms)
    if pair := dependence.against_order:
        remark(
            f"The gaps in {listing(sorted(pair))} depend on incomplete columns in a way that no "
            "sequence of selection models describes. So each pattern of gaps has a model of its "
            "own (Sun and Tchetgen Tchetgen 2018). The weights may not be valid, and 'aipw' is "
            "not doubly robust: they need all those models to be right, and no gap to depend on a "
            "value that is itself missing. Compare 'mi' or 'bayes'.",
            serious=True,
        )
        return [
            _submodel(design, x.label, pattern_stage(design, x).model(), OF_PATTERN)
            for x in all_patterns(design)
        ]
    found = list(stages(design, dependence.order))
    in_sequence = {lacked_by(design, stage.rows) for _, stage in found}
    is_scattered = any(x.lacking not in in_sequence for x in common_patterns(design))
    # Other sequences are valid too, if no gap depends on an incomplete covariate.
    if not (augmented and is_scattered and dependence.is_exchangeable):
        return [_submodel(design, name, stage.model(), OF_COLUMN) for name, stage in found]
    names = [name for name, _ in found]
    unread = set(design.covariates) - set(blocks(design)[names[0]] * leads(design, names))
    unread &= set(design.incomplete_covariates)
    submodels = [_submodel(design, name, stage.model(unread), OF_COLUMN) for name, stage in found]
    aside = {
        key.removeprefix(ASIDE): stage
        for sequence in partial_sequences(design, names)
        for key, _, stage in keyed_stages(design, sequence, names)
        if key.startswith(ASIDE)
    }
    with gathering():  # what they give up, the main sequence has said
        return submodels + [_submodel(design, x, aside[x].model(unread), ASIDE) for x in aside]


def keyed_stages(
    design: Design, sequence: Sequence[str], main: Sequence[str]
) -> Iterator[tuple[str, str, Stage]]:
    """Yield a sequence's stages with their keys, which are the ``main`` one's while they agree."""
    for name, stage in stages(design, sequence):
        place = sequence.index(name)
        if list(sequence[: place + 1]) == list(main[: place + 1]):
            yield OF_COLUMN + name, name, stage
        else:
            yield ASIDE + " after ".join(sequence[place::-1]), name, stage


def _beside_own(design: Design, model: Any, terms: list[str], augmented: bool) -> list[Submodel]:
    """Check the user's one model, and say how far each incomplete row gets."""
    if isinstance(model, Strata):
        own = [quote(name) for name in model.columns]
        for name in model.columns:
            design.require_observed(name, "selection=")
    else:
        own = terms_of(design.observed_terms(model.formula, "selection=").formula)
    terms = list(dict.fromkeys([*terms, *own]))
    dependence = Dependence(design, terms)
    # A classifier is chosen so that no regression need be right.
    augmented = augmented and not isinstance(model, Classifier)
    if pair := dependence.against_order if augmented else dependence.strongest():
        remark(
            f"Whether {pair[0]!r} is missing depends on {pair[1]!r}, which has gaps too, so that "
            "selection= cannot read it. The estimates may be biased. Leave selection= out, and "
            "the default models allow for it; or use 'mi' or 'bayes'.",
            serious=True,
        )
    submodels = []
    for name, stage in list(stages(design, dependence.order))[:-1] if augmented else ():
        side = _side_model(design, terms, ~design.complete, shown_after(design, stage))
        submodels.append(_submodel(design, name, side, IF_INCOMPLETE))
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
    key = "selection" if len(design.missing_by_column()) == 1 else OF_COLUMN + name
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
