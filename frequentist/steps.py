"""How much the augmented equation takes from each further thing that a row shows.

A view of a row hides some columns, and g(view) is its expected score. A step adds
``weight * (g(view) - g(base))`` to a row's function, where the view shows more than its base.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.plan.observation import (
    BESIDE_COMPLETE,
    IF_INCOMPLETE,
    pattern_stage,
    shown_after,
    stages,
)
from bayescens.core.plan.patterns import Pattern, common_patterns, lacked_by
from bayescens.core.plan.submodel import Submodel
from bayescens.core.support.arrays import Floats, Mask
from bayescens.frequentist.binary.models import BinaryModel, Event, RegressionModel
from bayescens.frequentist.pattern_selection import PatternSelection
from bayescens.frequentist.selection import Selection, SequentialSelection

# A view that is the last for less than this share of the incomplete rows is not worth its nodes.
_FEW_ROWS = 0.01

Correction = Callable[[Floats], Floats]


class Step(NamedTuple):
    """``correction`` takes the difference of expected scores to what fitting the weight adds."""

    hidden: frozenset[str]
    weight: Floats
    correction: Correction


@dataclass
class Steps:
    """The steps of one equation.

    Attributes
    ----------
    nested
        Each is the base of the next. Its weight is one over the chance of getting that far, which
        makes the equation doubly robust (Robins, Rotnitzky and Zhao 1995).
    beside
        For the other patterns. Each has a weight of 1 in its own rows, and minus the pattern's odds
        in the complete rows.
    models
        Those that only the steps need.
    """

    nested: list[Step] = field(default_factory=list)
    beside: list[Step] = field(default_factory=list)
    models: dict[str, BinaryModel] = field(default_factory=dict)


def steps_of(selection: Selection, submodels: list[Submodel]) -> Steps:
    """Return the steps that a plan's selection submodels describe."""
    design, steps = selection.design, Steps()
    if isinstance(selection, PatternSelection):
        steps.beside = [_by_chance(selection, k) for k in range(len(common_patterns(design)))]
        return steps
    if isinstance(selection, SequentialSelection):
        nested = list(_in_sequence(selection))
    else:
        own = [submodel for submodel in submodels if submodel.key.startswith(IF_INCOMPLETE)]
        nested = list(_if_incomplete(selection, own, steps.models))
    patterns = {pattern.label: pattern for pattern in common_patterns(design)}
    for submodel in submodels:
        if submodel.key.startswith(BESIDE_COMPLETE):
            steps.beside.append(
                _by_odds(design, patterns[submodel.variable], submodel, steps.models)
            )
    counts = [*(np.count_nonzero(step.weight) for step in nested), design.complete.sum()]
    for step, ending in zip(nested, -np.diff(counts), strict=True):
        if steps.beside:  # the rows that leave the sequence there mostly have views of their own
            is_worthwhile = step.hidden in {pattern.lacking for pattern in patterns.values()}
        else:
            is_worthwhile = ending >= _FEW_ROWS * (~design.complete).sum()
        steps.nested += [step] * bool(is_worthwhile)
    return steps


def _inverse(design: Design, shown: Mask, chance: Floats, by_chance: Correction) -> Step:
    """``by_chance`` is the correction for a slope in the ``chance`` of being ``shown``."""
    weight = np.divide(1, chance, out=np.zeros(len(shown)), where=shown)
    return Step(
        lacked_by(design, shown), weight, lambda gain: by_chance(-gain * weight[:, None] ** 2)
    )


def _in_sequence(selection: SequentialSelection) -> Iterator[Step]:
    design, fitted = selection.design, list(selection.fitted.items())
    for count, (_, (stage, _)) in enumerate(fitted[:-1], 1):
        first = SequentialSelection(design, dict(fitted[:count]))
        yield _inverse(design, shown_after(design, stage), first.probability, first.correction)


def _if_incomplete(
    selection: Selection, submodels: list[Submodel], models: dict[str, BinaryModel]
) -> Iterator[Step]:
    """A row gets so far if it is complete, or else with a chance that has a model of its own."""
    design, complete = selection.design, selection.probability
    found = stages(design, (submodel.variable for submodel in submodels))
    for submodel, (name, stage) in zip(submodels, found, strict=True):
        shown, target = shown_after(design, stage), f"P({name} seen, if incomplete)"
        values = np.where(design.complete, np.nan, shown)
        event = Event(design, values, np.ones(len(design), dtype=bool), "selection", target)
        models[submodel.key] = model = RegressionModel(event, submodel.model)

        def correction(slope: Floats, model: BinaryModel = model) -> Floats:
            own = model.correction(slope * (1 - complete)[:, None])
            return own + selection.correction(slope * (1 - model.probability)[:, None])

        yield _inverse(design, shown, complete + (1 - complete) * model.probability, correction)


def _by_odds(
    design: Design, pattern: Pattern, submodel: Submodel, models: dict[str, BinaryModel]
) -> Step:
    stage, compared = pattern_stage(design, pattern), np.zeros(len(design), dtype=bool)
    compared[stage.rows] = ~stage.always_seen
    target = f"P(complete, not {pattern.label})"
    event = Event(design, 1.0 * design.complete, compared, "selection", target)
    models[submodel.key] = model = RegressionModel(event, submodel.model)
    own = _inverse(design, design.complete & compared, model.probability, model.correction)
    return Step(pattern.lacking, compared - own.weight, lambda gain: -own.correction(gain))


def _by_chance(selection: PatternSelection, number: int) -> Step:
    pattern, complete = selection.patterns[number], selection.design.complete
    inverse, odds = complete / selection.probability, np.zeros(len(complete))
    odds[complete] = selection.chances[number] * inverse[complete]

    def correction(gain: Floats) -> Floats:
        slope = gain * inverse[:, None]
        own = selection.pattern_correction(-slope, number)
        return own + selection.correction(slope * odds[:, None])

    return Step(pattern.lacking, pattern.rows - odds, correction)
