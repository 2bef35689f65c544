"""How much the augmented equation takes from each further thing that a row shows.

A view of a row hides some columns, and g(view) is its expected score. A step adds to a row's
function a weight times the view's gain: how far g(view) goes beyond the views that show less.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.plan.observation import (
    ASIDE,
    Stage,
    keyed_stages,
    shown_after,
    stages,
)
from bayescens.core.plan.patterns import common_patterns, lacked_by, partial_sequences
from bayescens.core.plan.submodel import Submodel
from bayescens.core.plan.working import GLM
from bayescens.core.support.arrays import Floats, Mask
from bayescens.frequentist.binary.models import BinaryModel, Event, RegressionModel
from bayescens.frequentist.pattern_selection import PatternSelection
from bayescens.frequentist.selection import Selection, SequentialSelection, being_seen

# A view that is the last for less than this share of the incomplete rows is not worth its nodes.
_FEW_ROWS = 0.01

Correction = Callable[[Floats], Floats]


class Step(NamedTuple):
    """``correction`` takes the gain to what fitting the weight adds to each function."""

    hidden: frozenset[str]
    weight: Floats
    correction: Correction


@dataclass
class Steps:
    """The steps of one equation.

    Attributes
    ----------
    weighted
        Each has a weight of one over the chance of showing its view, in the rows that do. In one
        sequence they make the equation doubly robust (Robins, Rotnitzky and Zhao 1995).
    by_pattern
        For gaps in no sequence. Each has a weight of 1 in its pattern's rows, and minus the
        pattern's odds in the complete rows. Its gain is over the first view alone.
    models
        Those that only the steps need.
    """

    weighted: list[Step] = field(default_factory=list)
    by_pattern: list[Step] = field(default_factory=list)
    models: dict[str, BinaryModel] = field(default_factory=dict)


def steps_of(selection: Selection, submodels: list[Submodel]) -> Steps:
    """Return the steps that a plan's selection submodels describe."""
    design, steps = selection.design, Steps()
    if isinstance(selection, PatternSelection):
        steps.by_pattern = [_by_chance(selection, k) for k in range(len(common_patterns(design)))]
    elif not isinstance(selection, SequentialSelection):
        steps.weighted = _worthwhile(design, _if_incomplete(selection, submodels[1:], steps.models))
    else:
        main = [submodel.variable for submodel in submodels if submodel.key in selection.models]
        aside = {x.key: x.model for x in submodels if x.key.startswith(ASIDE)}
        sequences = (
            partial_sequences(design, main) if aside else [main[:k] for k in range(1, len(main))]
        )
        found = [
            _in_sequence(selection, keyed_stages(design, x, main), aside, steps.models)
            for x in sequences
        ]
        steps.weighted = found if aside else _worthwhile(design, found)
    return steps


def _worthwhile(design: Design, nested: Iterable[Step]) -> list[Step]:
    steps = list(nested)
    counts = [*(np.count_nonzero(step.weight) for step in steps), design.complete.sum()]
    return list(compress(steps, -np.diff(counts) >= _FEW_ROWS * (~design.complete).sum()))


def _inverse(design: Design, shown: Mask, chance: Floats, by_chance: Correction) -> Step:
    """``by_chance`` is the correction for a slope in the ``chance`` of being ``shown``."""
    weight = np.divide(1, chance, out=np.zeros(len(shown)), where=shown)
    return Step(
        lacked_by(design, shown), weight, lambda gain: by_chance(-gain * weight[:, None] ** 2)
    )


def _in_sequence(
    selection: SequentialSelection,
    found: Iterable[tuple[str, str, Stage]],
    aside: dict[str, GLM],
    models: dict[str, BinaryModel],
) -> Step:
    design = selection.design
    fitted: dict[str, tuple[Stage, BinaryModel]] = {}
    for key, name, stage in found:
        if key in aside and key not in models:
            label = key.removeprefix(ASIDE).replace(name, f"{name} seen", 1)
            event = replace(
                being_seen(stage, name), target=f"P({label}{', in all rows' * (not fitted)})"
            )
            models[key] = RegressionModel(event, aside[key])
        fitted[key] = stage, (selection.models | models)[key]
    own = SequentialSelection(design, fitted)
    return _inverse(design, shown_after(design, stage), own.probability, own.correction)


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


def _by_chance(selection: PatternSelection, number: int) -> Step:
    pattern, complete = selection.patterns[number], selection.design.complete
    inverse, odds = complete / selection.probability, np.zeros(len(complete))
    odds[complete] = selection.chances[number] * inverse[complete]

    def correction(gain: Floats) -> Floats:
        slope = gain * inverse[:, None]
        own = selection.pattern_correction(-slope, number)
        return own + selection.correction(slope * odds[:, None])

    return Step(pattern.lacking, pattern.rows - odds, correction)
