"""The result of a simulation study."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescens import plots
from bayescens.core.results.base import Tabulated
from bayescens.core.support.display import Summary

_VALUES = ["truth", "estimate", "se", "lower", "upper"]


@dataclass(frozen=True, repr=False, eq=False)
class Study(Tabulated):
    """The result of `study`.

    Attributes
    ----------
    estimates : pandas.DataFrame
        One row for each replicate, method and term: the truth, the estimate, its standard error,
        its 95% limits, and the names of the fit's warnings.
    failures : pandas.DataFrame
        One row for each fit that gave no result: the replicate, the method and the error.
    methods : list of str
    replicates, seed : int
    """

    estimates: pd.DataFrame
    failures: pd.DataFrame
    methods: list[str]
    replicates: int
    seed: int

    @classmethod
    def _from_results(cls, results: Mapping[int, Any], methods: list[str], seed: int) -> "Study":
        fits = [
            (number, label, found[label]) for number, found in results.items() for label in methods
        ]
        estimates = [
            (number, label, term, *values, ", ".join(fit["warnings"]))
            for number, label, fit in fits
            for term, values in fit.get("terms", {}).items()
        ]
        failures = [(number, label, fit["error"]) for number, label, fit in fits if "error" in fit]
        return cls(
            pd.DataFrame(estimates, columns=["replicate", "method", "term", *_VALUES, "warnings"]),
            pd.DataFrame(failures, columns=["replicate", "method", "error"]),
            methods,
            len(results),
            seed,
        )

    @property
    def table(self) -> pd.DataFrame:
        """A tidy frame, by method and term.

        It has the ``truth``; ``bias``, ``sd``, ``mean_se``, ``rmse`` and ``coverage``, each with
        its Monte Carlo error in ``..._mcse``; and the counts ``fitted``, ``failed`` and ``warned``.
        An estimate without a standard error counts as failed.
        """
        groups = dict(iter(self.estimates.groupby(["method", "term"], sort=False)))
        rows = []
        for method in self.methods:
            own = [(term, group) for (label, term), group in groups.items() if label == method]
            for term, group in own or [("", self.estimates[:0])]:
                rows.append(
                    {"method": method, "term": term, **self._figures(group.dropna(subset=_VALUES))}
                )
        return pd.DataFrame(rows)

    def _figures(self, fits: pd.DataFrame) -> dict[str, float]:
        n = len(fits)
        truth, estimate, se, lower, upper = (fits[name].astype(float) for name in _VALUES)
        error, root_n = estimate - truth, np.sqrt(n or np.nan)
        coverage, rmse = ((lower <= truth) & (truth <= upper)).mean(), np.sqrt((error**2).mean())
        with np.errstate(all="ignore"):
            return {
                "truth": truth.mean(),
                "bias": error.mean(),
                "bias_mcse": error.std() / root_n,
                "sd": error.std(),
                # From the fourth moment, since estimates in small samples are far from normal.
                "sd_mcse": ((error - error.mean()) ** 2).std()
                / root_n
                / np.float64(2 * error.std()),
                "mean_se": se.mean(),
                "mean_se_mcse": se.std() / root_n,
                "rmse": rmse,
                "rmse_mcse": (error**2).std() / root_n / (2 * rmse),
                "coverage": coverage,
                "coverage_mcse": np.sqrt(coverage * (1 - coverage)) / root_n,
                "fitted": n,
                "failed": self.replicates - n,
                "warned": int((fits["warnings"] != "").sum()),
            }

    def summary(self) -> Summary:
        """Show the main figures; `table` has their Monte Carlo errors."""
        shown = ["bias", "sd", "mean_se", "rmse", "coverage", "failed", "warned"]
        error = np.sqrt(0.95 * 0.05 / self.replicates)
        facts = [
            ("Replicates", f"{self.replicates:,}, seed {self.seed}"),
            ("Intervals", f"95%; a true coverage of 0.95 has a Monte Carlo error of {error:.3f}"),
        ]
        notes = [
            ("Failure", f"[{row.method}] {row.error}")
            for row in self.failures.drop_duplicates("method").itertuples()
        ]
        return Summary(
            "Simulation study", facts, self.table.set_index(["method", "term"])[shown], notes
        )

    def plot(self, terms: Sequence[str] | str | None = None) -> Any:
        """Draw each method's coverage, with its Monte Carlo interval.

        Parameters
        ----------
        terms : str or sequence of str, optional
            By default, all.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plots.estimates.coverage(self.table[lambda table: table["fitted"] > 0], terms)

    def plot_qq(self, terms: Sequence[str] | str | None = None) -> Any:
        """Draw normal Q-Q plots of (estimate - truth) / se; see `plot`."""
        return plots.estimates.standardised_errors(self.estimates.dropna(subset=_VALUES), terms)
