"""The result of a frequentist method."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from bayescens.core.arrays import Column, Floats
from bayescens.core.results import Fit
from bayescens.frequentist.estimators import fit_imputer
from bayescens.frequentist.selection import describe_weights

_VARIANCE_NAMES = {
    "sandwich": "stacked sandwich",
    "paper": "as published",
    "rubin": "Rubin's rules, with Barnard-Rubin degrees of freedom",
    "model": "inverse information",
    "bootstrap": "bootstrap",
}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class FrequentistFit(Fit):
    """A frequentist fit. It has everything that `bayescens.Fit` has.

    Attributes
    ----------
    llf : float or None
        The maximised log-likelihood, for a method that maximises one.
    """

    _KIND = "frequentist"

    llf: float | None
    # Positive parameters are on the log scale in these two.
    _coefficients: Floats
    _coefficient_covariance: Floats
    _df: Floats | None
    _weights: Floats | None

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided Wald p-values for zero; NaN for a dispersion, where zero is a boundary."""
        statistic = -np.abs(self.params / self.bse).to_numpy()
        tail = ndtr(statistic) if self._df is None else stdtr(self._df, statistic)
        values = np.where(self._design.regression.positive, np.nan, 2 * tail)
        return pd.Series(values, index=self._names, name="p")

    @property
    def weights(self) -> pd.Series | None:
        """The inverse probability weights, 0 for an incomplete row; None if none were used."""
        if self._weights is None:
            return None
        return pd.Series(self._weights, index=self._design.table.index, name="weight", copy=True)

    def _estimates(self) -> Floats:
        return self._design.regression.to_natural(self._coefficients)

    def _covariance(self) -> Floats:
        slope = np.where(self._design.regression.positive, self._estimates(), 1.0)
        return self._coefficient_covariance * np.outer(slope, slope)

    def _limits(self, alpha: float) -> Floats:
        quantile = ndtri(1 - alpha / 2) if self._df is None else stdtrit(self._df, 1 - alpha / 2)
        margin = quantile * np.sqrt(np.diag(self._coefficient_covariance))
        return self._design.regression.to_natural(self._coefficients + np.array([-margin, margin]))

    def _coefficient_draws(self) -> Floats:
        return self._coefficients[None]

    def _completions(self, m: int, rng: np.random.Generator) -> Iterator[Mapping[str, Column]]:
        if self.method != "mi":
            raise ValueError(
                f"{self.method!r} imputes nothing. Fit 'mi' or 'bayes' for imputations."
            )
        if not self._design.gaps:
            return iter([{}] * m)
        return fit_imputer(self._design, self.options).draws(m, rng, proper=True)

    def _facts(self) -> list[tuple[str, str]]:
        options, facts = self.options, []
        if self._weights is not None:
            facts.append(("Weights", describe_weights(self._weights)))
        if self.method == "mi" and self._design.gaps:
            facts.append(("Imputations", f"{options['m']}, seed {options['seed']}"))
        variance = _VARIANCE_NAMES[options["variance"]]
        if options["variance"] == "bootstrap":
            variance += f", {options['resamples']} resamples, seed {options['seed']}"
        return [*facts, ("Variance", variance)]

    def _extra_columns(self) -> dict[str, Floats]:
        columns = {"p": self.pvalues.to_numpy()}
        return columns if self._df is None else {"df": self._df, **columns}
