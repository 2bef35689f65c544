"""The result of a frequentist method."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr, ndtri, stdtr, stdtrit

from bayescens.core.arrays import Floats
from bayescens.core.cells import with_known_zeros
from bayescens.core.prediction import Quantity
from bayescens.core.results import Completions, Fit
from bayescens.core.table import Table
from bayescens.frequentist.estimators import pools_by_rubin, sampler
from bayescens.frequentist.variance_choice import VARIANCES

_STEP = 1e-4
# Intervals are symmetric on the scale of a link, and so stay within the quantity's range.
_SCALES = {"identity": (np.positive, np.positive), "log": (np.log, np.exp), "logit": (logit, expit)}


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
    _weight_health: str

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
        margin = _quantile(alpha, self._df) * np.sqrt(np.diag(self._coefficient_covariance))
        return self._design.regression.to_natural(self._coefficients + np.array([-margin, margin]))

    def _contrast_limits(
        self, weights: Floats, errors: Floats, alpha: float
    ) -> tuple[Floats, float | None]:
        df = None if self._df is None else float(self._df[weights.any(axis=0)].min())
        margin = _quantile(alpha, df) * errors
        return weights @ self._estimates() + np.array([-margin, margin]), df

    @property
    def _draws_a_prediction(self) -> int:
        return 2 * len(self._coefficients)

    def _central_predictors(self, table: Table) -> Floats:
        return self._design.regression.eta(table, self._coefficients)

    def _summarise(self, quantity: Quantity, link: str, alpha: float, interval: bool) -> Floats:
        """Apply the delta method, with central differences along the rotated coefficients."""
        regression = self._design.regression
        estimate = quantity(lambda table: regression.eta(table, self._coefficients[None]))
        if not interval:
            return estimate
        steps = _STEP * np.vstack([regression.basis.T, -regression.basis.T])
        above, below = np.split(
            quantity(lambda t: regression.eta(t, self._coefficients + steps)), 2
        )
        slopes = np.linalg.inv(regression.basis).T @ (above - below) / (2 * _STEP)
        unknown = np.isnan(np.diag(self._coefficient_covariance))
        variance = (slopes * (np.nan_to_num(self._coefficient_covariance) @ slopes)).sum(axis=0)
        # A parameter without a standard error spoils only what depends on it.
        spoilt = (np.abs(slopes[unknown]) > 1e-6 * np.abs(estimate)).any(axis=0)
        errors = np.where(spoilt, np.nan, np.sqrt(np.abs(variance)))
        forwards, backwards = _SCALES[link]
        steepness = {"identity": 1.0, "log": estimate[0], "logit": estimate[0] * (1 - estimate[0])}[
            link
        ]
        margin = _quantile(alpha, None if self._df is None else self._df.min()) * errors
        with np.errstate(all="ignore"):
            margin = np.where(steepness == 0, 0, margin / steepness)
            limits = backwards(forwards(estimate) + np.array([-margin, margin]))
        return np.vstack([estimate, errors, limits])

    def _population(self) -> tuple[Table, Floats]:
        design = self._design
        if self.method == "mi" or not design.incomplete_covariates:
            return super()._population()
        weights = design.weights * (1.0 if self._weights is None else self._weights)
        return design.table.take(design.complete), weights[design.complete]

    def _completions(self, m: int, rng: np.random.Generator) -> Completions:
        if not self._design.gaps:
            return iter([{}] * m)
        options = self.options if self.method == "mi" else {"tilt": self.options.get("tilt")}
        return sampler(with_known_zeros(self._design, options), options, rng).draws(
            m, rng, proper=True
        )

    def _facts(self) -> list[tuple[str, str]]:
        options, facts = self.options, []
        if self._weight_health:
            facts.append(("Weighting", self._weight_health))
        variance = VARIANCES[options["variance"]]
        if self.method == "mi" and self._design.gaps:
            facts.append(("Imputations", f"{options['m']}, seed {options['seed']}"))
            if options["variance"] == "sandwich" and pools_by_rubin(self._design, options):
                variance = f"{VARIANCES['rubin']}, over a sandwich for each imputation"
        if options["variance"] == "bootstrap":
            variance += f", {options['resamples']} resamples, seed {options['seed']}"
        variance += ", by cluster" * bool(self._design.specification.cluster)
        return [
            *facts,
            ("Variance", variance + ", with a small-sample correction" * options["small_sample"]),
        ]

    def _extra_columns(self) -> dict[str, Floats]:
        columns = {"p": self.pvalues.to_numpy()}
        return columns if self._df is None else {"df": self._df, **columns}


def _quantile(alpha: float, df: Floats | float | None) -> Floats:
    return ndtri(1 - alpha / 2) if df is None else stdtrit(df, 1 - alpha / 2)
