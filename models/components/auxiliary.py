"""An auxiliary's regression, where it informs missing outcomes that have random intercepts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from bayescens.core.design.design import Design
from bayescens.core.families.prior import Prior
from bayescens.core.numerics.regression import Regression
from bayescens.core.support.arrays import Floats
from bayescens.core.tables.table import Table
from bayescens.models.components.blocks import scalar_block, variable_name
from bayescens.models.components.effects import Effects
from bayescens.models.components.expansion import Expansion
from bayescens.models.components.parts import Predictor
from bayescens.models.components.priors import WIDTH, PriorChoices
from bayescens.models.components.regression import RegressionComponent


class GroupedAuxiliaryComponent(RegressionComponent):
    """It has random intercepts of its own, and a multiple of each of the outcome's.

    Without them, it would have to follow the outcome between groups as it does within them, and
    where it did not it would bias the groups' SD even under random loss.
    """

    def __init__(
        self,
        design: Design,
        regression: Regression,
        choices: PriorChoices,
        key: str,
        shared: Sequence[Effects],
    ) -> None:
        super().__init__(regression, design.table, choices, (), key)
        self.add_random_intercepts(replace(design, regression=regression), choices)
        default = Prior("Normal", sigma=WIDTH * regression.unit / design.regression.unit)
        self._loadings = {}
        for effects in shared:
            name, own = (
                variable_name(f"{self._owner}_on_{effects.name}"),
                f"{self._owner}: {effects.name}",
            )
            self._loadings[effects] = scalar_block(name, own, choices.choose(own, default))
        self.blocks += self._loadings.values()

    def predictors(self, rows: Expansion) -> list[Predictor]:
        """See `RegressionComponent.predictors`."""
        first, *others = super().predictors(rows)
        return [replace(first, loadings=self._loadings), *others]

    def eta(self, table: Table, values: Mapping[Any, Floats]) -> Floats:
        """See `RegressionComponent.eta`."""
        eta = super().eta(table, values)
        for effects, block in self._loadings.items():
            eta[0] += values[block][0] * values[effects][effects.codes[table.origin]]
        return eta
