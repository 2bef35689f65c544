"""A fitted working model, as the user sees it."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from bayescens.core.numerics.regression import Regression
from bayescens.core.support.checks import whole_number
from bayescens.core.support.display import Displayed, Summary

_OF_DISPERSION = re.compile(r"log\((\w+)\): (?!Intercept$)(.*)")


@dataclass(frozen=True, repr=False, eq=False)
class WorkingModel(Displayed):
    """A fitted nuisance model.

    Attributes
    ----------
    target : str
        What it models.
    kind : str
        Its form, such as ``"logistic"``.
    formula : str
    params, bse : pandas.Series
        Estimates and model-based standard errors, or posterior means and SDs.
    nobs : int
        The number of rows that it was fitted to.
    variables : list of str
        The columns that it reads.
    llf, df : float
        The log-likelihood and the effective number of parameters; NaN where there are none.
    fitted, observed, weights : pandas.Series or None
        For a model of a yes/no event: each row's probability, the event where it is known, and
        the rows' weights if they differ.
    """

    target: str
    kind: str
    formula: str
    params: pd.Series
    bse: pd.Series
    nobs: int
    variables: list[str]
    llf: float = np.nan
    df: float = np.nan
    fitted: pd.Series | None = None
    observed: pd.Series | None = None
    weights: pd.Series | None = None

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * (self.df - self.llf)

    def __str__(self) -> str:
        # A dispersion that has a formula shows in the names of its parameters.
        spread = [match for x in self.params.index if (match := _OF_DISPERSION.fullmatch(x))]
        terms = f"; {spread[0][1]} ~ {' + '.join(x[2] for x in spread)}" if spread else ""
        return f"{self.target} {self.formula}{terms}  ({self.kind})"

    def _known(self) -> pd.DataFrame:
        if self.fitted is None or self.observed is None:
            raise ValueError(
                f"The model of {self.target} gives no probabilities of a yes/no event."
            )
        rows = pd.DataFrame(
            {"fitted": self.fitted.to_numpy(), "observed": self.observed.to_numpy()}
        )
        return rows.assign(rows=1.0 if self.weights is None else self.weights.to_numpy()).dropna()

    def calibration(self, bins: int = 10) -> pd.DataFrame:
        """Compare the fitted probability of a yes/no event with how often it happened.

        Parameters
        ----------
        bins : int
            The rows are grouped at quantiles of their fitted probability.

        Returns
        -------
        pandas.DataFrame
            For each group: the mean ``fitted``, the ``observed`` share, and its ``rows``.
        """
        known = self._known()
        return binned_rates(known, known["fitted"], whole_number("bins", bins, 2))

    def fit_statistics(self) -> pd.Series:
        """Measure the fit.

        Returns
        -------
        pandas.Series
            ``llf``, ``df`` and ``aic``; and for a yes/no event the ``brier`` score, with the
            ``hosmer_lemeshow`` statistic on ten groups and its ``p``.
        """
        figures = {"llf": self.llf, "df": self.df, "aic": self.aic}
        if self.fitted is not None:
            known, groups = self._known(), self.calibration()
            variance = (groups["fitted"] * (1 - groups["fitted"])).clip(lower=1e-12)
            statistic = (
                groups["rows"] * (groups["observed"] - groups["fitted"]) ** 2 / variance
            ).sum()
            # Known or cross-fitted probabilities spend no degrees of freedom on these rows.
            freedom = len(groups) - 2 * (self.df > 0)
            figures |= {
                "brier": np.average(
                    (known["observed"] - known["fitted"]) ** 2, weights=known["rows"]
                ),
                "hosmer_lemeshow": statistic,
                "p": chdtrc(freedom, statistic) if freedom > 0 and self.weights is None else np.nan,
            }
        return pd.Series(figures, dtype=float)

    def summary(self) -> Summary:
        """Describe the model and its coefficients."""
        table = pd.DataFrame({"estimate": self.params, "se": self.bse})
        facts = [("Model", str(self)), ("Rows", f"{self.nobs:,}")]
        if len(figures := self.fit_statistics().dropna()):
            facts.append(
                ("Fit", ", ".join(f"{name} {value:.4g}" for name, value in figures.items()))
            )
        return Summary("Working model", facts, table if len(table) else None)


def describe_regression(
    regression: Regression, params: pd.Series, bse: pd.Series, nobs: int
) -> WorkingModel:
    """Return a regression with these estimates as a `WorkingModel`."""
    name, kind, formula = (
        regression.response.column,
        regression.family.name,
        regression.terms[0].formula,
    )
    return WorkingModel(name, kind, formula, params, bse, nobs, list(regression.variables))


def binned_rates(frame: pd.DataFrame, by: pd.Series, bins: int) -> pd.DataFrame:
    """Average ``frame``, weighted by its column ``rows``, within quantile groups of ``by``."""
    groups = by if by.nunique() <= bins else pd.qcut(by, bins, labels=False, duplicates="drop")
    totals = frame.drop(columns="rows").mul(frame["rows"], axis=0).groupby(groups).sum()
    sizes = frame["rows"].groupby(groups).sum()
    return totals.div(sizes, axis=0).assign(rows=sizes).reset_index(drop=True)
