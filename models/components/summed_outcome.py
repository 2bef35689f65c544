"""The analysis model, where an auxiliary reads a discrete outcome whose gaps are summed out."""

from dataclasses import replace

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.families.kernels.base import OUTCOME, TRIALS
from bayescens.core.plan.unknowns import Values
from bayescens.models.components.expansion import Expansion
from bayescens.models.components.parts import Part
from bayescens.models.components.priors import PriorChoices
from bayescens.models.components.regression import RegressionComponent

# Minus infinity would make gradients NaN.
_IMPOSSIBLE = -1e30


def within_trials(part: Part) -> Part:
    """Rule out the rows that were filled with more successes than they have trials."""
    data = part.data.copy()
    beyond = data[:, OUTCOME] > data[:, TRIALS]
    data[beyond, OUTCOME] = 0.0
    return replace(part, data=data, constant=np.where(beyond, _IMPOSSIBLE, part.constant))


class SummedOutcomeComponent(RegressionComponent):
    """Where a count stands for a run of counts, it is weighted by their number."""

    def __init__(self, design: Design, choices: PriorChoices, values: Values) -> None:
        super().__init__(design.regression, design.table, choices)
        self._values, self._gaps = values, design.missing_outcomes

    def part(self, rows: Expansion) -> Part:
        """See `Component.part`."""
        weights = self._values.log_weights(rows.table[self.regression.response.column])
        part = replace(super().part(rows), constant=weights * self._gaps[rows.table.origin])
        return part if self.regression.family.support == "count" else within_trials(part)
