"""The result of a frequentist method."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr, ndtri, stdtr, stdtrit

from bayescens.core.plan.cells import with_known_zeros
from bayescens.core.plan.options import VARIANCES
from bayescens.core.plan.planning import (
    as_analysed,
    make_plan,
)
from bayescens.core.plan.routing import read_options
from bayescens.core.results.fit import Fit
from bayescens.core.results.marginal_effects import Population
from bayescens.core.results.prediction import Quantity
from bayescens.core.support.arrays import Floats, Imputations
from bayescens.core.tables.table import Table
from bayescens.frequentist.estimators import averager, sampler
from bayescens.frequentist.variance.choice import uses_rubin
from bayescens.frequentist.variance.freedom import Freedom
from bayescens.frequentist.variance.satterthwaite import Satterthwaite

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
    _freedom: Freedom | None = None
    _shifts: Floats | None = None
    _missing_information: Floats | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_leverages"}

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

    def _fractions_missing(self) -> Floats | None:
        if self.method == "mi" and not self._design.gaps:
            return np.zeros(len(self._coefficients))
        if self._missing_information is None:
            return None
        return np.where(np.isnan(self.bse), np.nan, self._missing_information)

    def _estimates(self) -> Floats:
        return self._design.regression.to_natural(self._coefficients)

    def _covariance(self) -> Floats:
        return self._coefficient_covariance * np.outer(self._slopes, self._slopes)

    @property
    def _slopes(self) -> Floats:
        """Each parameter's derivative in its coefficient."""
        return np.where(self._design.regression.positive, self._estimates(), 1.0)

    def _limits(self, alpha: float) -> Floats:
        margin = _quantile(alpha, self._df) * np.sqrt(np.diag(self._coefficient_covariance))
        centre = self._coefficients + (0 if self._shifts is None else self._shifts)
        with np.errstate(over="ignore"):
            return self._design.regression.to_natural(centre + np.array([-margin, margin]))

    @cached_property
    def _leverages(self) -> Satterthwaite | None:
        if self._freedom is None or self._freedom.standing is None:
            return None
        design = as_analysed(self._design, self.method, self._options)
        point = np.linalg.solve(design.regression.basis, self._coefficients)
        return self._freedom.leverages(design, point)

    def _degrees_of_freedom(self, contrasts: Floats) -> Floats | None:
        """Return those of each column, which holds weights on the coefficients."""
        if self._freedom is None:  # a fit saved by release 0.1.0 has only its parameters' own
            if self._df is None:
                return None
            return np.where(contrasts != 0, self._df[:, None], self._df.max()).min(axis=0)
        by_leverage: Floats | float = np.inf
        if self._leverages is not None:
            by_leverage = self._leverages.each(self._design.regression.basis.T @ contrasts)
        return self._freedom.each(by_leverage, contrasts, self._coefficient_covariance)

    def _contrast_limits(self, weights: Floats, errors: Floats, alpha: float) -> Floats:
        margin = _quantile(alpha, self._degrees_of_freedom((weights * self._slopes).T)) * errors
        return weights @ self._estimates() + np.array([-margin, margin])

    def _f_test(
        self, weights: Floats, estimates: Floats, wald: float
    ) -> tuple[float, float] | None:
        contrasts, count = (weights * self._slopes).T, len(weights)
        if self._freedom is None:
            df = self._degrees_of_freedom(contrasts)
            return None if df is None else (wald / count, float(df.min()))
        by_leverage = np.inf
        if self._leverages is not None:
            by_leverage = self._leverages.joint(self._design.regression.basis.T @ contrasts)
        return self._freedom.test(by_leverage, contrasts, self._coefficient_covariance, estimates)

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
        margin = _quantile(alpha, self._degrees_of_freedom(np.nan_to_num(slopes))) * errors
        with np.errstate(all="ignore"):
            margin = np.where(steepness == 0, 0, margin / steepness)
            limits = backwards(forwards(estimate) + np.array([-margin, margin]))
        return np.vstack([estimate, errors, limits])

    def _population(self) -> Population:
        design, complete = self._design, self._design.complete
        if self.method == "mi":
            return super()._population()
        own = 1.0 * complete if self._weights is None else self._weights
        if self.method == "aipw":
            imputer = averager(design, self._plan, self._generator(None))
            return imputer.population(own)
        return Population(design.table.take(complete), (design.weights * own)[complete])

    def _imputed_columns(self, m: int, rng: np.random.Generator) -> Imputations:
        if not self._design.gaps:
            return iter([{}] * m)
        design, plan, options = self._design, self._plan, self._options
        if self.method != "mi":
            options = read_options(design, "mi", {"tilt": options.tilt, "seed": options.seed})
            plan = make_plan(design, "mi", options)
        return sampler(with_known_zeros(design, options), plan, options, rng).draws(m, rng, True)

    def _facts(self) -> list[tuple[str, str]]:
        options, facts = self._options, []
        if self._weight_health:
            facts.append(("Weighting", self._weight_health))
        variance = VARIANCES[options.variance]
        if options.variance == "robust" and (self._freedom or Freedom()).standing is None:
            variance = VARIANCES["sandwich"]
        if self._design.sampling.is_survey and variance == VARIANCES["sandwich"]:
            variance += ", with the survey's degrees of freedom"
        if self.method == "mi" and self._design.gaps:
            facts.append(("Imputations", f"{options.m}, seed {options.seed}"))
            if self._design.aggregated and uses_rubin(self._plan, options):
                variance = VARIANCES["rubin"]
            elif options.variance != "rubin" and uses_rubin(self._plan, options):
                variance = (
                    f"Rubin's rules over each imputation's {variance.removeprefix('stacked ')}"
                )
        if options.variance == "bootstrap":
            variance += f", {options.resamples} resamples, seed {options.seed}"
        variance += ", by cluster" * bool(self._design.specification.cluster)
        return [
            *facts,
            ("Variance", variance + ", with a small-sample correction" * options.small_sample),
        ]

    def _extra_columns(self) -> dict[str, Floats]:
        columns = {"p": self.pvalues.to_numpy()}
        return columns if self._df is None else {"df": self._df, **columns}


def _quantile(alpha: float, df: Floats | float | None) -> Floats:
    return ndtri(1 - alpha / 2) if df is None else stdtrit(df, 1 - alpha / 2)
