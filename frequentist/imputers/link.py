"""The factors of the joint model that a Gibbs sampler draws from."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np
import pandas as pd

from bayescens.core.numerics.likelihood import Rows
from bayescens.core.numerics.newton import Penalty, gentle_penalty, maximise_likelihood
from bayescens.core.numerics.parameter_draws import draw_point
from bayescens.core.numerics.regression import Regression
from bayescens.core.plan.working_result import WorkingModel, describe_regression
from bayescens.core.support.arrays import Floats, Mask
from bayescens.core.tables.table import Table


class Factor(Protocol):
    """A model with current coefficients, which informs the columns that it ``reads``."""

    key: str
    reads: set[str]

    def refit(
        self, table: Table, weights: Floats, multipliers: Floats, rng: np.random.Generator
    ) -> None:
        """Draw the coefficients; but the first time, fit them."""

    def log_density(self, table: Table) -> Floats:
        """Return each completed row's log-likelihood."""

    def keep(self) -> None:
        """Remember the current coefficients."""

    def report(self, nobs: int) -> WorkingModel:
        """Give the mean and SD of the coefficients that were kept."""


class Link:
    """One regression of the joint model, and its current coefficients."""

    def __init__(
        self,
        regression: Regression,
        key: str,
        offset: Callable[[Table], Floats] | None = None,
        also_reads: tuple[str, ...] = (),
    ) -> None:
        self.regression, self.key, self._offset = regression, key, offset
        self.reads = {*regression.variables, *also_reads}
        self.point, self.kept = np.empty(0), []  # type: Floats, list[Floats]
        self._penalty: Penalty | None = None

    def rows(self, table: Table) -> Rows:
        """Prepare completed rows for the kernel."""
        rows = self.regression.rows(table, check=False)
        return rows if self._offset is None else replace(rows, offset=self._offset(table))

    def refit(
        self, table: Table, weights: Floats, multipliers: Floats, rng: np.random.Generator
    ) -> None:
        """See `Factor.refit`."""
        if not (seen := self._seen(table)).all():
            table, weights, multipliers = table.take(seen), weights[seen], multipliers[seen]
        rows = self.rows(table)
        if self._penalty is not None:
            self.point = draw_point(
                rows, weights, multipliers, self.point, self._penalty, rng, True, table.as_released
            )
            return
        start = rows.start(weights)
        self._penalty = gentle_penalty(start)
        self.point = maximise_likelihood(
            rows, weights * multipliers, start, self._penalty, rough=True
        ).point

    def log_density(self, table: Table) -> Floats:
        """See `Factor.log_density`."""
        logs = np.zeros(len(table))
        if (seen := self._seen(table)).any():
            logs[seen] = self.rows(table.take(seen)).evaluate(self.point, order=0).value
        return logs

    def _seen(self, table: Table) -> Mask:
        """An auxiliary's gaps stay open, since no other link reads them."""
        return ~table.missing([self.regression.response.column])

    def keep(self) -> None:
        """See `Factor.keep`."""
        self.kept.append(self.regression.to_natural(self.regression.basis @ self.point))

    def report(self, nobs: int) -> WorkingModel:
        """See `Factor.report`."""
        kept = pd.DataFrame(self.kept, columns=self.regression.names)
        return describe_regression(self.regression, kept.mean(), kept.std(), nobs)
