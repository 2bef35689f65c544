"""The augmentation under a joint model, which uses what each partly seen row shows.

With s the score, R / p the complete rows' weight and g the expected score, a row's function is

    g(first view)  +  its `steps`  +  (R / p) (s - g(last nested view)).

The first view hides every column that has a gap. With no steps, this is the plain equation.
"""

from functools import cached_property

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.plan.patterns import lacked_by
from bayescens.core.plan.working_result import WorkingModel
from bayescens.core.results.marginal_effects import Population
from bayescens.core.support.arrays import Floats, Mask
from bayescens.frequentist.imputers.base import Averager, Completions
from bayescens.frequentist.imputers.joint import JointImputer, ViewNodes
from bayescens.frequentist.steps import Steps


class Augmentation(Averager, Completions):
    """A complete row's expected score is that of the last nested view.

    Any other row's is its whole function.
    """

    all_at_once = True

    def __init__(self, design: Design, imputer: JointImputer, steps: Steps) -> None:
        self._design, self._imputer, self._models = design, imputer, steps.models
        nested = [lacked_by(design, slice(None)), *(step.hidden for step in steps.nested)]
        self._views, self._last, self._steps = list(nested), len(nested) - 1, []
        for step in [*steps.nested, *steps.beside]:
            if bases := [k for k, hidden in enumerate(nested) if hidden > step.hidden]:
                self._views += [step.hidden] * (step.hidden not in self._views)
                self._steps.append((step, self._views.index(step.hidden), bases[-1]))

    def _shares(self, own: Floats) -> Floats:
        """Return the weight (views, subjects) of each expected score, given that of the score."""
        shares = np.zeros((len(self._views), len(own)))
        shares[0] = 1
        shares[self._last] -= own
        for step, view, base in self._steps:
            shares[view] += step.weight
            shares[base] -= step.weight
        return shares

    @cached_property
    def _nodes(self) -> ViewNodes:
        needed = np.zeros((len(self._views), len(self._design)), dtype=bool)
        needed[0] = True
        for step, view, base in self._steps:
            needed[[view, base]] |= step.weight != 0
        return self._imputer.nodes(self._views, needed)

    def completions(self, needed: Mask) -> Completions:
        """See `Averager.completions`."""
        self.rows, self.subject = self._nodes.rows, self._nodes.subject
        return self

    def weights(self, share: Floats) -> Floats:
        """See `Completions.weights`."""
        nodes, shares = self._nodes, self._shares(1 - share) * self._design.weights
        return nodes.probability * shares[nodes.view, nodes.subject]

    def _whole(self, expected: Floats) -> Floats:
        """Return each row's function, less its last term."""
        return np.einsum("vs,vsp->sp", self._shares(np.zeros(len(self._design))), expected)

    def expected(self, scores: Floats) -> Floats:
        """See `Completions.expected`."""
        expected = self._nodes.expected(scores)
        return np.where(self._design.complete[:, None], expected[self._last], self._whole(expected))

    def excess(self, scores: Floats) -> Floats | None:
        """See `Completions.excess`."""
        if not self._steps:
            return None
        expected = self._nodes.expected(scores)
        return (self._whole(expected) - expected[self._last]) * self._design.complete[:, None]

    def excess_correction(self, scores: Floats) -> Floats | float:
        """See `Completions.excess_correction`."""
        if not self._steps:
            return 0.0
        expected = self._nodes.expected(scores)
        return sum(step.correction(expected[k] - expected[base]) for step, k, base in self._steps)

    def correction(self, share: Floats, scores: Floats) -> Floats:
        """See `Completions.correction`."""
        return self._nodes.correction(self.weights(share), scores) + self.excess_correction(scores)

    def population(self, own: Floats) -> Population:
        """See `Averager.population`."""
        return self._imputer.population(self._views, self._shares(own), own)

    def report(self) -> dict[str, WorkingModel]:
        """See `Imputer.report`."""
        return self._imputer.report() | {key: x.report() for key, x in self._models.items()}
