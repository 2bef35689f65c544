"""A regression as a factor of the joint model: the analysis model, or a model of one column."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.numerics.regression import Regression
from bayescens.core.plan.working_result import WorkingModel, describe_regression
from bayescens.core.support.arrays import Floats
from bayescens.core.tables.table import Table
from bayescens.models.components.blocks import Block, regression_blocks
from bayescens.models.components.effects import random_intercepts
from bayescens.models.components.expansion import Expansion
from bayescens.models.components.latent import Latent
from bayescens.models.components.parts import Component, Linear, Part, Predictor, posterior_moments
from bayescens.models.components.priors import PriorChoices


class RegressionComponent(Component):
    """A regression on the rows that have the columns in ``needs``.

    ``role`` is its key in ``working_models``; the analysis model has none. ``latent`` holds the
    missing values of its own outcome, if that is a continuous covariate. ``owner`` begins the
    names of its priors; by default it is the outcome's name.
    """

    def __init__(
        self,
        regression: Regression,
        table: Table,
        choices: PriorChoices,
        needs: tuple[str, ...] = (),
        role: str | None = None,
        latent: Latent | None = None,
        owner: str | None = None,
    ) -> None:
        self.regression, self._needs, self._role, self._latent = regression, needs, role, latent
        known = table.take(~table.missing([regression.response.column, *regression.variables]))
        self._nobs = int((~table.missing(needs)).sum())
        self._owner = None if role is None else owner or regression.response.column
        self.coefficients = regression_blocks(regression, known, choices, self._owner)
        self.blocks, self.variables = list(self.coefficients), regression.variables

    def add_random_intercepts(self, design: Design, choices: PriorChoices) -> None:
        """Give the first predictor an intercept for each of the design's groups."""
        self.effects = [
            random_intercepts(design, name, choices, self._owner) for name in design.groups
        ]
        self.blocks += [effects.sd for effects in self.effects]

    def predictors(self, rows: Expansion) -> list[Predictor]:
        """Return its linear predictors on these rows."""
        pairs = zip(self.coefficients, self.regression.terms, strict=True)
        first, *others = (Linear.of(block, terms, rows) for block, terms in pairs)
        offset = self.regression.response.offset(rows.table)
        return [Predictor([first], offset, effects=self.effects), *(Predictor([x]) for x in others)]

    def eta(self, table: Table, values: Mapping[Any, Floats]) -> Floats:
        """Return the predictors (k, rows), from one value of each block and random intercept."""
        regression = self.regression
        natural = np.concatenate([values[block] for block in self.coefficients])
        eta = regression.eta(table, regression.from_natural(natural))
        eta[0] += sum(values[effects][effects.codes[table.origin]] for effects in self.effects)
        return eta

    def part(self, rows: Expansion) -> Part:
        """See `Component.part`."""
        regression, latent = self.regression, self._latent
        data, active = regression.response.data(rows.table), ~rows.table.missing(self._needs)
        part = Part(regression.family.kernel, data, active, self.predictors(rows))
        if latent is None:  # an auxiliary may have gaps
            return replace(part, active=active & ~rows.table.missing([regression.response.column]))
        return replace(part, outcome=rows.outcome(latent), jacobian=rows.jacobian(latent))

    def report(self, draws: Mapping[Block, Floats]) -> dict[str, WorkingModel]:
        """See `Component.report`."""
        if self._role is None:
            return {}
        moments = posterior_moments(self.regression.names, self.coefficients, draws)
        model = describe_regression(self.regression, *moments, self._nobs)
        # A saved fit keeps the columns that are named here.
        return {self._role: replace(model, variables=list(self.variables))}
