"""The degrees of freedom that a fit gives to any contrast, and to a test of several."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescens.core.design.design import Design
from bayescens.core.support.arrays import Floats
from bayescens.core.tables.table import is_categorical
from bayescens.frequentist.variance.leverage import Standing, geometries
from bayescens.frequentist.variance.satterthwaite import Satterthwaite

# With fewer imputations than this for each contrast, their covariance is too noisy to invert.
_IMPUTATIONS_A_CONTRAST = 3


@dataclass(frozen=True)
class Freedom:
    """What a fit keeps, so that it can work out degrees of freedom later.

    Attributes
    ----------
    most
        Those of complete data, or an upper limit on them if they come from the leverages.
    empirical
        Whether the complete-data variance is a sandwich, and not the model's.
    standing, doubt
        As in `robust.Sandwich`; no standing if the leverages do not matter.
    stratified
        The share of the degrees of freedom that a survey's strata leave.
    between, m
        The coefficients' variance between imputations, and their number.
    most_missing
        A limit on the share of the degrees of freedom that the gaps take.
    imputed
        One imputation of the incomplete rows.
    """

    most: float = np.inf
    empirical: bool = True
    standing: Standing | None = None
    doubt: float = 0.0
    stratified: float = 1.0
    between: Floats | None = None
    m: int = 0
    most_missing: float = 1.0
    imputed: pd.DataFrame | None = None

    def leverages(self, design: Design, point: Floats) -> Satterthwaite | None:
        """Build the leverages again; they are as large as the data, so a fit stores none."""
        if self.standing is None:
            return None
        if self.imputed is not None:
            design = completed(design, self.imputed)
        parts = geometries(design, point, self.standing)
        return Satterthwaite(parts, [part.modes() for part in parts], self.doubt)

    def _of_complete_data(self, by_leverage: Floats | float) -> Floats:
        return np.maximum(np.minimum(self.stratified * by_leverage, self.most), 1)

    def _observed(self, complete: Floats, missing: Floats | float) -> Floats:
        """Return Barnard and Rubin's (1999) degrees of freedom of the observed data."""
        missing = np.minimum(missing, self.most_missing)
        if self.standing is not None:  # so that as the gaps go, 'mi' becomes 'cc'
            return np.maximum(complete * (1 - missing), 1)
        return (1 - 2 / (complete + 3)) * complete * (1 - missing)

    def missing_share(self, contrasts: Floats, total: Floats) -> Floats:
        """Return the share of each column's variance that lies between the imputations."""
        assert self.between is not None
        between, whole = (
            ((matrix @ contrasts) * contrasts).sum(axis=0)
            for matrix in (self.between, np.nan_to_num(total))
        )
        return np.clip(between / np.maximum(whole, 1e-300), 0, 1 - 1e-12)

    def each(self, by_leverage: Floats | float, contrasts: Floats, total: Floats) -> Floats:
        """Return the degrees of freedom of each column, given the coefficients' covariance."""
        complete = self._of_complete_data(by_leverage) + np.zeros(contrasts.shape[1])
        if self.between is None:
            return complete
        missing = self.missing_share(contrasts, total)
        with np.errstate(divide="ignore"):
            return 1 / (missing**2 / (self.m - 1) + 1 / self._observed(complete, missing))

    def test(
        self, by_leverage: float, contrasts: Floats, total: Floats, estimates: Floats
    ) -> tuple[float, float]:
        """Return the F statistic that the contrasts are 0, and its denominator's df."""
        count, complete = len(estimates), self._of_complete_data(by_leverage)
        root = np.linalg.cholesky(contrasts.T @ np.nan_to_num(total) @ contrasts)
        standard, estimates = np.linalg.solve(root, contrasts.T), np.linalg.solve(root, estimates)
        # One over the degrees of freedom of a matrix that is estimated, and of a common scale.
        statistic, of_matrix, of_scale = float(estimates @ estimates), 0.0, 0.0
        if self.between is not None:
            between = standard @ self.between @ standard.T
            complete = self._observed(complete, np.trace(between) / count)
            if count == 1 or self.m > _IMPUTATIONS_A_CONTRAST * count:
                scatter = (between**2).sum() + np.trace(between) ** 2
                of_matrix = scatter / (count * (count + 1) * (self.m - 1))
            else:
                statistic, of_scale = self._with_equal_losses(between, estimates)
        if self.empirical:
            of_matrix += 1 / float(complete)
        else:
            of_scale += 1 / float(complete)
        if of_matrix > 0:  # Hotelling's distribution
            wishart = max(1 / of_matrix, count if count > 1 else 0)
            statistic *= (wishart - count + 1) / wishart
            of_scale += 1 / (wishart - count + 1)
        return statistic / count, 1 / of_scale if of_scale > 0 else np.inf

    def _with_equal_losses(self, between: Floats, estimates: Floats) -> tuple[float, float]:
        """Li, Raghunathan and Rubin's (1991) statistic, and one over its degrees of freedom."""
        count, within = len(estimates), np.eye(len(estimates)) - between
        if np.linalg.eigvalsh(within)[0] < 1e-10:
            raise ValueError("The contrasts' covariance is singular: too few clusters for so many.")
        increase = max(float(np.trace(np.linalg.solve(within, between))) / count, 1e-12)
        statistic = float(estimates @ np.linalg.solve(within, estimates)) / (1 + increase)
        spread = count * (self.m - 1)
        if spread > 4:
            return statistic, 1 / (4 + (spread - 4) * (1 + (1 - 2 / spread) / increase) ** 2)
        return statistic, 2 / (spread * (1 + 1 / count) * (1 + 1 / increase) ** 2)


def completed(design: Design, imputed: pd.DataFrame) -> Design:
    """Return the design with these values in its incomplete rows."""
    columns, rows = {}, np.flatnonzero(~design.complete)
    for name, values in imputed.items():
        column = design.table[name].copy()
        column[rows] = values.array if is_categorical(column) else values.to_numpy()
        columns[name] = column
    return design.with_table(design.table.replace(columns))
