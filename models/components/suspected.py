"""True and false events as independent Poisson counts, of which only the sum is always seen."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import expit, gammaln, log_expit

from bayescens.core.design.design import Design
from bayescens.core.design.sample import SUSPECTED
from bayescens.core.families.kernels.base import (
    kernel_data,
)
from bayescens.core.families.kernels.observation import tilted_events, tilted_subjects, validation
from bayescens.core.numerics.regression import Regression
from bayescens.core.numerics.response import Response
from bayescens.core.plan.observation import (
    selection_regression,
)
from bayescens.core.plan.submodel import (
    IMPUTATION,
    SELECTION,
    Plan,
)
from bayescens.core.plan.working_result import WorkingModel
from bayescens.core.support.arrays import Floats, draw_category
from bayescens.core.tables.table import Table
from bayescens.models.components.blocks import Block
from bayescens.models.components.expansion import Expansion
from bayescens.models.components.parts import Component, Part, Predictor
from bayescens.models.components.priors import PriorChoices
from bayescens.models.components.regression import RegressionComponent
from bayescens.models.components.summed_outcome import within_trials
from bayescens.models.components.tilted_selection import TiltTerm

_FALSE, _VALIDATED = "false events", "<validated events>"


class SuspectedComponent(Component):
    """The analysis model for the true events, with a Poisson regression for the false ones.

    Attributes
    ----------
    marks
        The columns that it reads, to be added to the table.
    """

    def __init__(self, design: Design, plan: Plan, choices: PriorChoices) -> None:
        self._design, name = design, design.response.column
        # Crude counts for every row, which only centre the intercepts' priors.
        share = (np.nansum(design.table[name]) + 0.5) / (design.validated.sum() + 1)
        crude = design.table.replace(
            {name: design.suspected * share, _FALSE: design.suspected * (1 - share)}
        )
        false = Regression(
            design.family,
            Response(_FALSE, exposure=design.response.exposure),
            design.observed_terms(plan._one(IMPUTATION).formula, "imputation="),
            crude,
            np.ones(len(design), dtype=bool),
            title="the model of the false events",
        )
        self._members = [
            RegressionComponent(design.regression, crude, choices),
            RegressionComponent(false, crude, choices, role="imputation", owner="false"),
        ]
        for member in self._members:
            member.add_random_intercepts(design, choices)
        self.marks: dict[str, Any] = {_VALIDATED: design.validated}
        self._tilt = TiltTerm(plan._tilt(name), "tilt") if plan.tilts else None
        for submodel in plan._all(SELECTION):
            regression, marks = selection_regression(design, submodel)
            self.marks |= marks
            table = design.table.replace(marks)
            self._members.append(
                RegressionComponent(regression, table, choices, role=SELECTION, owner=SELECTION)
            )
        self.blocks = [block for member in self._members for block in member.blocks]
        self.blocks += [] if self._tilt is None else self._tilt.blocks
        self.effects = [effects for member in self._members for effects in member.effects]
        self.variables = [
            SUSPECTED,
            _VALIDATED,
            *(v for member in self._members for v in member.variables),
        ]

    def part(self, rows: Expansion) -> Part:
        """See `Component.part`."""
        table, kernel = rows.table, validation
        y, lacking = table[self._design.response.column], self._design.missing_outcomes
        is_filled = lacking[table.origin] & ~np.isnan(y)  # since an auxiliary reads it
        validated = np.where(is_filled, table[SUSPECTED], table[_VALIDATED])
        data = kernel_data(np.nan_to_num(y), validated, ~np.isnan(y), table[SUSPECTED])
        predictors = [member.predictors(rows)[0] for member in self._members]
        if self._tilt is not None:
            kernel = tilted_events if self._design.aggregated else tilted_subjects
            predictors.append(self._tilt.added_to(Predictor([]), np.ones(len(rows))))
        return within_trials(Part(kernel, data, np.ones(len(rows), dtype=bool), predictors))

    def eta(self, table: Table, values: Mapping[Any, Floats]) -> Floats:
        """Return the log mean of the true events."""
        return self._members[0].eta(table, values)

    def draw_true_events(
        self, table: Table, values: dict[Any, Floats], rng: np.random.Generator
    ) -> Floats:
        """Draw each row's true events, given what was suspected and what was confirmed."""
        design = self._design
        true, false, *level = (member.eta(table, values)[0] for member in self._members)
        confirmed = np.nan_to_num(table[design.response.column])
        unknown, log_odds = (design.suspected - design.validated).astype(np.int64), true - false
        if self._tilt is None:
            return confirmed + rng.binomial(unknown, expit(log_odds))
        tilt = self._tilt.value(values)
        if design.aggregated:
            return confirmed + rng.binomial(
                unknown, expit(log_odds + log_expit(tilt - level[0]) - log_expit(-level[0]))
            )
        for count in np.unique(unknown[unknown > 0]):
            rows, y = unknown == count, np.arange(count + 1)
            logs = np.outer(log_odds[rows], y) - gammaln(y + 1) - gammaln(count - y + 1)
            logs += log_expit(tilt * y - level[0][rows, None])
            confirmed[rows] = draw_category(rng, np.exp(logs - logs.max(axis=1, keepdims=True)))
        return confirmed

    def draw_records(
        self, table: Table, values: dict[Any, Floats], rng: np.random.Generator
    ) -> dict[str, Floats]:
        """Draw the suspected events anew, and the confirmed ones among those really validated."""
        design = self._design
        true, false = (member.eta(table, values)[0] for member in self._members[:2])
        share = expit(
            true - false - (0 if self._tilt is None else self._observed_shift(table, values))
        )
        confirmed = rng.binomial(design.validated.astype(np.int64), share).astype(float)
        confirmed[design.missing_outcomes] = np.nan
        suspected = design.family.draw(rng, np.logaddexp(true, false)[None], np.ones(len(table)))
        return {"": confirmed, "_suspected": suspected}

    def _observed_shift(self, table: Table, values: dict[Any, Floats]) -> Floats:
        """Return how much lower the log odds of being true are among the validated events."""
        assert self._tilt is not None
        level = self._members[2].eta(table, values)[0]
        return log_expit(level) - log_expit(level - self._tilt.value(values))

    def report(self, draws: Mapping[Block, Floats]) -> dict[str, WorkingModel]:
        """See `Component.report`."""
        return {
            role: model for member in self._members for role, model in member.report(draws).items()
        }
