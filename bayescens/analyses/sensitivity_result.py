"""The result of a sensitivity analysis, and where its conclusion tips."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from bayescens import plots
from bayescens.analyses.comparison import grouped_doubts, side_by_side
from bayescens.core.results.base import Saved
from bayescens.core.results.fit import Fit
from bayescens.core.support.display import Summary
from bayescens.core.support.errors import BayescensWarning, ComparisonWarning, FitError, suggestion
from bayescens.methods import fit_design


def _label(key: Any) -> str:
    parts = key if isinstance(key, tuple) else (key,)
    return ", ".join(f"tilt {part:g}" if isinstance(part, float) else part for part in parts)


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity(Saved):
    """The result of `sensitivity`.

    Attributes
    ----------
    axes : list of str
        What varies: some of ``"method"``, ``"scenario"`` and ``"tilt"``, in that order.
    methods : list of str
    tilted : str or None
        The column whose tilt varies.
    fits : dict
        By tilt or by label; by a tuple in the order of `axes` if several things vary.
    extreme_fits : dict of str to Fit
        For tilted flags: the fits with no lost flag censored, and with all.
    failures : dict
        The scenarios that gave no result, and why.
    """

    _KIND = "sensitivity"

    axes: list[str]
    methods: list[str]
    tilted: str | None
    fits: dict[Any, Fit]
    extreme_fits: dict[str, Fit]
    failures: dict[Any, str]

    def _place(self, key: Any) -> dict[str, Any]:
        parts = key if isinstance(key, tuple) else (key,)
        return {"method": self.methods[0], **dict(zip(self.axes, parts, strict=True))}

    @property
    def table(self) -> pd.DataFrame:
        """A tidy frame: method, tilt or scenario, term, estimate, se, lower and upper (95%)."""
        tables = [
            pd.DataFrame(self._place(key) | dict(fit.table)) for key, fit in self.fits.items()
        ]
        return pd.concat(tables, ignore_index=True)

    @property
    def extremes(self) -> pd.DataFrame | None:
        """For tilted flags, the like of `table` for the two extreme scenarios; otherwise None."""
        tables = [
            pd.DataFrame({"scenario": k} | dict(fit.table)) for k, fit in self.extreme_fits.items()
        ]
        return pd.concat(tables, ignore_index=True) if tables else None

    @property
    def warnings(self) -> list[BayescensWarning]:
        """The fits' own doubts, and the failures."""
        failed = [
            ComparisonWarning(f"[{_label(key)}] failed: {why}")
            for key, why in self.failures.items()
        ]
        return [*grouped_doubts(self._labelled()), *failed]

    def _labelled(self) -> dict[str, Fit]:
        return {_label(key): fit for key, fit in self.fits.items()} | self.extreme_fits

    def tipping_point(
        self,
        term: str,
        null: float = 0.0,
        *,
        alpha: float = 0.05,
        method: str | None = None,
        scenario: str | None = None,
    ) -> float:
        """Return the tilt nearest to 0 at which a term's interval reaches a null value.

        Between two points of the grid it is found by refitting for ``rc``, ``ipw`` and ``aipw``
        with a sandwich, and by linear interpolation otherwise.

        Parameters
        ----------
        term : str
        null : float
            On the scale of the coefficient.
        alpha : float
            One minus the coverage.
        method, scenario : str, optional
            Needed if they vary too.

        Returns
        -------
        float
            NaN if the interval does not reach it within the grid.
        """
        if "tilt" not in self.axes:
            raise ValueError("A tipping point needs a grid of tilts.")
        wanted = {
            name: value
            for name, value in (("method", method), ("scenario", scenario))
            if value is not None
        }
        if unsaid := [name for name in self.axes[:-1] if name not in wanted]:
            raise ValueError(f"Say which {unsaid[0]} it is for, with {unsaid[0]}=.")
        places = [(self._place(key), fit) for key, fit in self.fits.items()]
        curve = {place["tilt"]: fit for place, fit in places if wanted.items() <= place.items()}
        if not curve:
            raise ValueError(f"No fit has {wanted}.")
        if term not in (terms := next(iter(curve.values())).params.index):
            raise ValueError(f"There is no term {term!r}. {suggestion(term, terms)}")
        limits = {
            tilt: fit.conf_int(alpha).loc[term].to_numpy() - null for tilt, fit in curve.items()
        }
        if np.isnan(list(limits.values())).any():
            raise ValueError(f"{term!r} has no interval at some tilts; see the warnings.")
        origin = min(limits, key=abs)
        if limits[origin][0] <= 0 <= limits[origin][1]:
            return origin
        end, found = int(limits[origin][1] < 0), []
        for path in (
            sorted(t for t in limits if t >= origin),
            sorted((t for t in limits if t <= origin), reverse=True),
        ):
            for inner, outer in pairwise(path):
                before, after = limits[inner][end], limits[outer][end]
                if before * after <= 0:
                    guess = inner + (outer - inner) * before / (before - after)
                    found.append(
                        self._refined(
                            curve[inner],
                            (inner, outer),
                            guess,
                            lambda f: f.conf_int(alpha).loc[term, end] - null,
                        )
                    )
                    break
        return float(min(found, key=abs, default=np.nan))

    def _refined(
        self, fit: Fit, bracket: tuple[float, float], guess: float, distance: Any
    ) -> float:
        from scipy.optimize import brentq

        given = fit.options["tilt"]
        is_random = any(type(option).__name__ == "Classifier" for option in fit.options.values())
        if (
            fit.method not in ("rc", "ipw", "aipw")
            or fit.options["variance"] not in ("robust", "sandwich")
            or is_random
        ):
            return guess

        def at(tilt: float) -> float:
            option = {**given, self.tilted: tilt} if isinstance(given, dict) else tilt
            return float(
                distance(fit_design(fit._design, fit.method, {**fit.options, "tilt": option}))
            )

        try:
            return float(brentq(at, *bracket, xtol=1e-6))
        except FitError:
            return guess

    def summary(self) -> Summary:
        """Show each scenario's estimates and standard errors."""
        facts = [
            *next(iter(self.fits.values()))._design.describe(),
            ("Method", ", ".join(self.methods)),
        ]
        tilted = next((lines for fit in self.fits.values() if (lines := fit._tilts())), [])
        facts += [
            (label, text.rsplit(" by ", 1)[0] + " by the tilt" if self.tilted else text)
            for label, text in tilted
        ]
        notes = [("Warning", str(doubt)) for doubt in self.warnings]
        return Summary(
            "Sensitivity: estimates (standard errors)", facts, side_by_side(self._labelled()), notes
        )

    def plot(self, terms: Sequence[str] | str | None = None) -> Any:
        """Draw each term's 95% interval against the tilt, or by scenario.

        Parameters
        ----------
        terms : str or sequence of str, optional
            By default, all.

        Returns
        -------
        matplotlib.figure.Figure
        """
        table, others = self.table, [axis for axis in self.axes if axis != "tilt"] or ["method"]
        table["label"] = table[others].agg(", ".join, axis=1)
        if "tilt" in self.axes:
            return plots.estimates.tilt_curves(table, terms, self.extremes)
        return plots.forest(table, "label", terms)

    def _record(self) -> dict[str, Any]:
        held = {
            name: {k: fit._record() for k, fit in getattr(self, name).items()}
            for name in ("fits", "extreme_fits")
        }
        return {"kind": self._KIND, **vars(self), **held}
