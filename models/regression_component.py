"""A regression as a factor of the joint model: the analysis model, or a model of one column."""

from collections.abc import Mapping

import numpy as np

from bayescens.core.arrays import Floats
from bayescens.core.kernels import continuous
from bayescens.core.kernels.base import OUTCOME
from bayescens.core.regression import Regression
from bayescens.core.results import WorkingModel
from bayescens.core.table import Table
from bayescens.models.blocks import Block, regression_blocks
from bayescens.models.expansion import Expansion, Latent
from bayescens.models.parts import Component, Linear, Part, Predictor, posterior_moments
from bayescens.models.priors import PriorChoices


class RegressionComponent(Component):
    """A regression on the rows that have the columns in ``needs``.

    ``role`` is its key in ``working_models``; the analysis model has none. ``latent`` holds the
    missing values of its own outcome, if that is a continuous covariate.
    """

    def __init__(
        self,
        regression: Regression,
        table: Table,
        choices: PriorChoices,
        needs: tuple[str, ...] = (),
        role: str | None = None,
        latent: Latent | None = None,
    ) -> None:
        self.regression, self._needs, self._role, self._latent = regression, needs, role, latent
        known = table.take(~table.missing([regression.response.column, *regression.variables]))
        self._nobs = int((~table.missing(needs)).sum())
        owner = None if role is None else regression.response.column
        self.blocks = regression_blocks(regression, known, choices, owner)

    def part(self, rows: Expansion) -> Part:
        """See `Component.part`."""
        regression, latent = self.regression, self._latent
        pairs = zip(self.blocks, regression.terms, strict=True)
        first, *others = (Linear.of(block, terms, rows) for block, terms in pairs)
        rest = [Predictor([linear]) for linear in others]
        data, active = regression.response.data(rows.table), ~rows.table.missing(self._needs)
        if latent is None:
            mean = Predictor([first], regression.response.offset(rows.table))
            return Part(regression.family.kernel, data, active, [mean, *rest])
        # A kernel's outcome is fixed, so the value moves into the predictor: 0 ~ N(mean - x, sigma).
        value = np.log(data[:, OUTCOME]) if latent.logged else data[:, OUTCOME].copy()
        # The density of a missing value is that of its coordinate; of an observed one, of itself.
        jacobian = np.where(np.isnan(value), np.log(latent.scale), -value * latent.logged)
        value[rows.open_rows], data[:, OUTCOME] = 0.0, 0.0
        traced = rows.standardised[latent.column] * -latent.scale - latent.location
        mean = Predictor([first], -value, traced)
        return Part(continuous.normal, data, active, [mean, *rest], constant=jacobian)

    def report(self, draws: Mapping[Block, Floats]) -> dict[str, WorkingModel]:
        """See `Component.report`."""
        if self._role is None:
            return {}
        regression = self.regression
        model = WorkingModel(
            regression.response.column,
            regression.family.name,
            regression.terms[0].formula,
            *posterior_moments(regression.names, self.blocks, draws),
            self._nobs,
            list(regression.variables),
        )
        return {self._role: model}
