"""The model of a discrete covariate, whose missing values are summed out."""

from dataclasses import replace

from bayescens.core.numerics.regression import Regression
from bayescens.core.plan.unknowns import Values
from bayescens.core.tables.table import Table
from bayescens.models.components.expansion import Expansion
from bayescens.models.components.parts import Part
from bayescens.models.components.priors import PriorChoices
from bayescens.models.components.regression import RegressionComponent


class SummedComponent(RegressionComponent):
    """Where a count stands for a run of counts, it is weighted by their number."""

    def __init__(
        self, regression: Regression, table: Table, choices: PriorChoices, key: str, values: Values
    ) -> None:
        super().__init__(regression, table, choices, (), key)
        self._values, self._gaps = values, table.missing([regression.response.column])

    def part(self, rows: Expansion) -> Part:
        """See `Component.part`."""
        weights = self._values.log_weights(rows.table[self.regression.response.column])
        return replace(super().part(rows), constant=weights * self._gaps[rows.table.origin])
