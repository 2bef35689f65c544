"""The augmentation under a joint model, which uses what each partly seen row shows.

With s the score, R / p the complete rows' weight and g the expected score, a row's function is

    g(first view)  +  its `steps`  +  (R / p) (s - h),

where h is g(first view) plus the gains of all the weighted steps: in one sequence, g of the last.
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
    """A complete row's expected score is its h, and any other row's is its whole function."""

    all_at_once = True

    def __init__(self, design: Design, imputer: JointImputer, steps: Steps) -> None:
        self._design, self._imputer, self._models = design, imputer, steps.models
        weighted = sorted(steps.weighted, key=lambda step: -len(step.hidden))
        first = lacked_by(design, slice(None))
        self._steps = [step for step in [*weighted, *steps.by_pattern] if step.hidden != first]
        self._views = [first, *(step.hidden for step in self._steps)]
        # Each view's gain, as a combination of the views' expected scores.
        gains, count = np.eye(len(self._views)), 1 + len(weighted)
        for k, hidden in enumerate(self._views):
            gains[k] -= gains[:count][[other > hidden for other in self._views[:count]]].sum(axis=0)
        self._gains, self._total = gains[1:], gains[:count].sum(axis=0)
        self._weights = np.reshape([step.weight for step in self._steps], (-1, len(design)))

    def _shares(self, own: Floats) -> Floats:
        """Return the weight (views, subjects) of each expected score, given that of the score."""
        shares = self._gains.T @ self._weights - np.outer(self._total, own)
        shares[0] += 1
        return shares

    @cached_property
    def _nodes(self) -> ViewNodes:
        needed = (self._gains.T != 0) @ (self._weights != 0)
        needed[0] = True
        return self._imputer.nodes(self._views, needed)

    def completions(self, needed: Mask) -> Completions:
        """See `Averager.completions`."""
        self.rows, self.subject = self._nodes.rows, self._nodes.subject
        return self

    def weights(self, share: Floats) -> Floats:
        """See `Completions.weights`."""
        nodes, shares = self._nodes, self._shares(1 - share) * self._design.weights
        return nodes.probability * shares[nodes.view, nodes.subject]

    def _parts(self, scores: Floats) -> tuple[Floats, Floats]:
        """Return each row's h, and its function less the last term."""
        expected, shares = self._nodes.expected(scores), self._shares(np.zeros(len(self._design)))
        return np.tensordot(self._total, expected, 1), np.einsum("vs,vsp->sp", shares, expected)

    def expected(self, scores: Floats) -> Floats:
        """See `Completions.expected`."""
        return np.where(self._design.complete[:, None], *self._parts(scores))

    def excess(self, scores: Floats) -> Floats | None:
        """See `Completions.excess`."""
        if not self._steps:
            return None
        total, function = self._parts(scores)
        return (function - total) * self._design.complete[:, None]

    def excess_correction(self, scores: Floats) -> Floats | float:
        """See `Completions.excess_correction`."""
        if not self._steps:
            return 0.0
        gains = np.tensordot(self._gains, self._nodes.expected(scores), 1)
        return sum(step.correction(gain) for step, gain in zip(self._steps, gains, strict=True))

    def correction(self, share: Floats, scores: Floats) -> Floats:
        """See `Completions.correction`."""
        return self._nodes.correction(self.weights(share), scores) + self.excess_correction(scores)

    def population(self, own: Floats) -> Population:
        """See `Averager.population`."""
        return self._imputer.population(self._views, self._shares(own), own)

    def report(self) -> dict[str, WorkingModel]:
        """See `Imputer.report`."""
        return self._imputer.report() | {key: x.report() for key, x in self._models.items()}
