"""Rubin's rules over the analyses of several completed data sets."""

import re
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc, stdtr, stdtrit

from bayescens.analyses.estimates import Estimates, read_estimates
from bayescens.core.results.base import Tabulated
from bayescens.core.results.contrasts import WaldTest, read_contrasts
from bayescens.core.results.prediction import interval_frame
from bayescens.core.support.arrays import Floats, Mask
from bayescens.core.support.checks import probability
from bayescens.core.support.display import Summary
from bayescens.core.support.errors import BayescensWarning, VarianceWarning, listing
from bayescens.frequentist.variance.freedom import Freedom
from bayescens.frequentist.variance.rubin import more_imputations

_LEARNT_BASIS = re.compile(r"\b(bs|ns|cr|cc|cs|poly|bends)\(")


@dataclass(frozen=True, repr=False, eq=False)
class Pooled(Tabulated):
    """The result of `pool`.

    Attributes
    ----------
    m : int
        The number of results.
    notes : list of str
    warnings : list of Warning
        Its own, and those of the results.
    """

    m: int
    notes: list[str]
    warnings: list[BayescensWarning]
    # The mean of the results, whose covariance is thus the one within imputations.
    _mean: Estimates
    _between: Floats

    @property
    def params(self) -> pd.Series:
        """The mean of the estimates; for a positive parameter, the geometric mean."""
        return self._series(self._natural(self._mean.values), "estimate")

    @property
    def bse(self) -> pd.Series:
        """The standard errors, from the variance within and between the imputations."""
        return self._series(np.sqrt(np.diag(self._total)) * self._slopes, "se")

    @property
    def df(self) -> pd.Series:
        """Barnard and Rubin's degrees of freedom."""
        each = self._freedom.each(self._mean.df, np.eye(len(self._between)), self._total)
        return self._series(np.where(np.isnan(self.bse), np.nan, each), "df")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for zero; NaN for a dispersion, where zero is a boundary."""
        tail = stdtr(self.df, -(self.params / self.bse).abs())
        return self._series(np.where(self._mean.positive, np.nan, 2 * tail), "p")

    @property
    def missing_information(self) -> pd.Series:
        """Each term's share of variance that is due to the gaps, as in `Fit`."""
        return self.variances["lambda"].rename("missing_information")

    @property
    def variances(self) -> pd.DataFrame:
        """The parts of each term's variance; on the log scale for a positive parameter.

        ``within``, ``between`` and ``total``; the relative increase ``riv``; the share ``lambda``
        that is due to the gaps; and ``fmi``, which is that share adjusted for the degrees of
        freedom.
        """
        parts = {"within": self._mean.covariance, "between": self._between, "total": self._total}
        table = pd.DataFrame({k: np.diag(matrix) for k, matrix in parts.items()}, self._mean.names)
        added = (1 + 1 / self.m) * table["between"]
        table["riv"], table["lambda"] = added / table["within"], added / table["total"]
        return table.assign(fmi=table["lambda"] + (1 - table["lambda"]) * 2 / (self.df + 3))

    @property
    def table(self) -> pd.DataFrame:
        """A tidy frame: term, estimate, se, 95% limits, df, p and missing_information."""
        return self._intervals(0.05).rename_axis("term").reset_index()

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of `params`."""
        names = self._mean.names
        return pd.DataFrame(self._total * np.outer(self._slopes, self._slopes), names, names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals.

        Parameters
        ----------
        alpha : float
            One minus the coverage.

        Returns
        -------
        pandas.DataFrame
            The lower limits in column 0 and the upper in column 1, as in statsmodels.
        """
        quantile = stdtrit(self.df.to_numpy(), 1 - probability("alpha", alpha) / 2)
        margin, centre = quantile * np.sqrt(np.diag(self._total)), self._mean.values
        limits = self._natural(centre + self._mean.shifts + np.array([-margin, margin]))
        return pd.DataFrame(limits.T, index=self._mean.names)

    def wald_test(self, hypotheses: Any, alpha: float = 0.05) -> WaldTest:
        """Estimate linear contrasts, and test that they all hold; see `Fit.wald_test`.

        Parameters
        ----------
        hypotheses : str, dict, array, or a list of these
            Such as ``"x2 = x3"``, or ``"region"`` for all of that term's coefficients.
        alpha : float
            One minus the coverage of each contrast's interval.

        Returns
        -------
        WaldTest
        """
        names = self._mean.names
        labels, weights, constants = read_contrasts(hypotheses, names, _whole_terms(names))
        if np.linalg.matrix_rank(weights) < len(weights):
            raise ValueError("One of the hypotheses follows from the others. Leave it out.")
        used, count = weights.any(axis=0), len(weights)
        estimates = weights[:, used] @ self.params.to_numpy()[used] + constants
        contrasts, total = (weights * self._slopes)[:, used].T, self._total[np.ix_(used, used)]
        if np.isnan(covariance := contrasts.T @ total @ contrasts).any():
            raise ValueError("The results do not give the covariance of these parameters.")
        between = (1 + 1 / self.m) * self._between[np.ix_(used, used)]
        freedom, complete = replace(self._freedom, between=between), self._mean.df[used].min()
        f, df = freedom.test(complete, contrasts, total, estimates)
        errors, level = np.sqrt(np.diag(covariance)), 1 - probability("alpha", alpha) / 2
        margin = stdtrit(freedom.each(complete, contrasts, total), level) * errors
        figures = np.array([estimates, errors, estimates - margin, estimates + margin])
        statistic = float(estimates @ np.linalg.solve(covariance, estimates))
        pvalue = chdtrc(count, count * f) if df > 1e9 else fdtrc(count, df, f)
        return WaldTest(statistic, count, float(pvalue), interval_frame(figures, labels), f, df)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Describe the pooled estimates.

        Parameters
        ----------
        alpha : float
            One minus the coverage of the intervals.
        """
        table = self._intervals(alpha)
        facts = [("Model", self._mean.model), ("Imputations", str(self.m))]
        facts += [("Intervals", f"{100 * (1 - alpha):g}%, with Barnard and Rubin's df")]
        notes = [("Note", x) for x in self.notes] + [("Warning", str(x)) for x in self.warnings]
        return Summary("Pooled by Rubin's rules", facts, table, notes)

    def _intervals(self, alpha: float) -> pd.DataFrame:
        limits = self.conf_int(alpha).set_axis(["lower", "upper"], axis=1)
        parts = [self.params, self.bse, limits, self.df, self.pvalues, self.missing_information]
        return pd.concat(parts, axis=1)

    @property
    def _total(self) -> Floats:
        return self._mean.covariance + (1 + 1 / self.m) * self._between

    @property
    def _freedom(self) -> Freedom:
        between = np.nan_to_num((1 + 1 / self.m) * self._between)
        return Freedom(empirical=False, between=between, m=self.m)

    @property
    def _slopes(self) -> Floats:
        return np.where(self._mean.positive, self._natural(self._mean.values), 1.0)

    def _natural(self, values: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.where(self._mean.positive, np.exp(values), values)

    def _series(self, values: Floats, name: str) -> pd.Series:
        return pd.Series(values, index=self._mean.names, name=name)


def pool(results: Iterable[Any], *, df: float | None = None) -> Pooled:
    """Combine the analyses of several completed data sets by Rubin's rules.

    Parameters
    ----------
    results : iterable
        The same analysis of each frame from `impute` or `Fit.imputations`. Each is a `Fit`; a
        result of statsmodels, or anything else with ``params`` and ``cov_params()`` or ``bse``; or
        a table with the columns ``estimate`` and ``se``, such as `Fit.marginal_effects` gives.
    df : float, optional
        The degrees of freedom that the analysis would have with nothing missing. By default the
        results' own: the residual ones, or for a clustered variance one less than the clusters.

    Returns
    -------
    Pooled

    Raises
    ------
    ValueError
        If there are fewer than two results, or they are not of one model with the same terms.

    Examples
    --------
    >>> import bayescens as bc
    >>> data = bc.simulate.censored_uniform(500, seed=1)
    >>> spec = data.attrs["model"]
    >>> frames = bc.Model(data=data, **spec).fit("mi", seed=1).imputations(5)
    >>> bc.pool(bc.Model(data=frame, **spec).fit("cc") for frame in frames).m
    5
    """
    if isinstance(results, pd.DataFrame | str) or not isinstance(results, Iterable):
        raise TypeError("pool takes a list of results, one for each completed data set.")
    if df is not None and (isinstance(df, bool) or not df >= 1):
        raise ValueError(f"df must be at least 1, not {df!r}.")
    each = _alike(results.values() if isinstance(results, Mapping) else results)
    first, values = each[0], np.array([x.values for x in each])
    means = {
        name: np.mean([getattr(x, name) for x in each], axis=0)
        for name in ("values", "covariance", "df", "shifts")
    }
    unknown = np.array([~np.isfinite(np.diag(x.covariance) + x.values) for x in each])
    # A dispersion at its boundary of zero would carry a geometric mean with it.
    bounded = first.positive & unknown.any(axis=0)
    means["values"][bounded] = np.log(np.exp(values[:, bounded]).mean(axis=0))
    if df is not None:
        means["df"][:] = df
    between = np.atleast_2d(np.cov(values - values[0], rowvar=False))
    own, inherited = _without_errors(first.names, unknown), _inherited(each)
    mean = replace(first, matrix=None, warnings=[], **means)
    pooled = Pooled(len(each), _notes(each), own + inherited, mean, between)
    shares = pooled.variances.eval("between / total").fillna(0).to_numpy()
    pooled.notes.extend(more_imputations(first.names, shares, len(each)))
    for doubt in own:
        warnings.warn(doubt, stacklevel=2)
    return pooled


def _alike(results: Iterable[Any]) -> list[Estimates]:
    """Read the results, and refuse those that do not estimate the same parameters."""
    each: list[Estimates] = []
    for number, found in enumerate(map(read_estimates, results), start=1):
        first = each[0] if each else found
        if found.model != first.model:
            raise ValueError(
                f"Result 1 is of {first.model}, and result {number} of {found.model}. Only the "
                "same analysis of each completed data set can be pooled."
            )
        if odd := sorted(set(found.names) ^ set(first.names)):
            raise ValueError(
                f"Results 1 and {number} differ in the terms {listing(odd)}, so those that they "
                "share may not mean the same either. Fit one formula to every frame. If a level "
                "is absent from some frames, merge it with another."
            )
        found = found.in_order_of(first.names)
        each.append(found if number <= 2 else replace(found, matrix=None))
    if len(each) < 2:
        raise ValueError(
            f"Rubin's rules need at least two results, not {len(each)}: one completed data set "
            "cannot show the uncertainty of its imputations."
        )
    return each


def _whole_terms(names: list[str]) -> dict[str, list[str]]:
    """Group coefficients such as ``C(region)[T.west]``, under ``C(region)`` and ``region``."""
    terms: dict[str, list[str]] = {}
    for name in names:
        text = re.sub(r"\[.*?\](?=:|$)", "", name)
        column = re.sub(r"\b\w+\((\w+)(,[^:]*)?\)", r"\1", text)
        for key in {text, column} if text != name else ():
            terms.setdefault(key, []).append(name)
    return terms


def _without_errors(names: list[str], unknown: Mask) -> list[BayescensWarning]:
    if not unknown.any():
        return []
    lacking = listing(name for name, rows in zip(names, unknown.T, strict=True) if rows.any())
    return [
        VarianceWarning(
            f"In {unknown.any(axis=1).sum()} of {len(unknown)} results, {lacking} is not "
            "identified or has no standard error, and so has none when pooled. Merge rare levels, "
            "or simplify the model."
        )
    ]


def _inherited(each: list[Estimates]) -> list[BayescensWarning]:
    """Keep the first of each kind of warning; the others differ from it mostly in their figures."""
    kinds = [
        {(type(w), re.sub(r"[\d.,]+", "", str(w))): w for w in result.warnings} for result in each
    ]
    counts = Counter(kind for own in kinds for kind in own)
    firsts = {kind: doubt for own in reversed(kinds) for kind, doubt in own.items()}
    return [
        kind[0](f"In {count} of {len(each)} results: {firsts[kind]}")
        for kind, count in counts.items()
    ]


def _notes(each: list[Estimates]) -> list[str]:
    first, notes = each[0], list(dict.fromkeys(note for x in each for note in x.notes))
    if all(np.array_equal(x.values, first.values, equal_nan=True) for x in each):
        notes.append(
            "The results are identical: they read no imputed value, or are all of the same frame."
        )
    if len(sizes := {x.nobs for x in each if x.nobs is not None}) > 1:
        notes.append(f"The results rest on different rows: from {min(sizes):,} to {max(sizes):,}.")
    one, other = first.matrix, each[1].matrix
    if one is not None and other is not None and one.shape == other.shape:
        # A row with nothing imputed keeps its value, unless the basis itself has moved.
        kept = ((one == other) & (one != 0)).any(axis=0)
        pairs = zip(first.names, kept, strict=False)
        if moved := [name for name, same in pairs if _LEARNT_BASIS.search(name) and not same]:
            notes.append(
                f"The basis of {listing(moved, 3)} is learnt from each frame, so its coefficients "
                "do not mean quite the same in all. Give the knots, or pool predictions."
            )
    return notes
