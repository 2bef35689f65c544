"""Several fits of one model, side by side."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bayescens import plots
from bayescens.core.plan.methods import METHODS, canonical
from bayescens.core.results.base import Saved
from bayescens.core.results.fit import Fit
from bayescens.core.support.checks import settle_seed
from bayescens.core.support.display import Summary, format_number
from bayescens.core.support.errors import (
    BayescensWarning,
    ComparisonWarning,
    DataError,
    FitError,
    UnsupportedError,
    listing,
)
from bayescens.methods import fit_design, share_out
from bayescens.model import Model

# The two estimates come from the same data, so they rarely differ by even one standard error.
_DISAGREEMENT = 1.5


def side_by_side(fits: Mapping[Any, Fit]) -> pd.DataFrame:
    """Return 'estimate (se)', one fit a row and one term a column."""
    return (
        pd.DataFrame(
            {
                label: fit.params.map(format_number) + " (" + fit.bse.map(format_number) + ")"
                for label, fit in fits.items()
            }
        )
        .fillna("")
        .T
    )


def grouped_doubts(fits: Mapping[Any, Fit]) -> list[BayescensWarning]:
    """Return the fits' warnings, labelled. Overdispersion, which all share, is given once."""
    labels: dict[tuple[type, str], tuple[BayescensWarning, list[str]]] = {}
    for label, fit in fits.items():
        for doubt in fit.warnings:
            shared = type(doubt).__name__ == "OverdispersionWarning"
            key = (type(doubt), "" if shared else str(doubt))
            labels.setdefault(key, (doubt, []))[1].append(str(label))
    return [type(doubt)(f"[{', '.join(names)}] {doubt}") for doubt, names in labels.values()]


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Saved):
    """The result of `compare`.

    Attributes
    ----------
    fits : dict of str to Fit
    failures : dict of str to str
        The methods that gave no result, and why.
    """

    _KIND = "comparison"

    fits: dict[str, Fit]
    failures: dict[str, str] = field(default_factory=dict)

    @property
    def table(self) -> pd.DataFrame:
        """A tidy frame: method, term, estimate, se, and the 95% limits lower and upper."""
        tables = {label: fit.table for label, fit in self.fits.items()}
        return pd.concat(tables, names=["method"]).reset_index("method").reset_index(drop=True)

    @property
    def warnings(self) -> list[BayescensWarning]:
        """The fits' own doubts, the failures, and any disagreement between the two schools."""
        failed = [
            ComparisonWarning(f"[{name}] failed: {why}") for name, why in self.failures.items()
        ]
        return [*grouped_doubts(self.fits), *failed, *self._disagreement()]

    def _record(self) -> dict[str, Any]:
        fits = {label: fit._record() for label, fit in self.fits.items()}
        return {"kind": self._KIND, "fits": fits, "failures": self.failures}

    def _disagreement(self) -> list[BayescensWarning]:
        if not {"bayes", "aipw"} <= set(self.fits):
            return []
        bayes, aipw = self.fits["bayes"], self.fits["aipw"]
        gap = (bayes.params - aipw.params).abs() / pd.concat([bayes.bse, aipw.bse], axis=1).max(
            axis=1, skipna=False
        )
        if not (gap > _DISAGREEMENT).any():
            return []
        return [
            ComparisonWarning(
                f"'bayes' and 'aipw' differ by up to {gap.max():.1f} standard errors, for "
                f"{listing(gap.index[gap > _DISAGREEMENT])}. The posterior leans harder on the "
                "family and on its own sub-models; check those, and the priors."
            )
        ]

    def summary(self) -> Summary:
        """Show each method's estimates and standard errors."""
        first = next(iter(self.fits.values()))
        users: dict[tuple[str, str], list[str]] = {}
        for label, fit in self.fits.items():
            for role, model in fit.working_models.items():
                users.setdefault((role, str(model)), []).append(label)
        facts = first._design.describe()
        facts += list(dict.fromkeys(line for fit in self.fits.values() for line in fit._tilts()))
        facts += [
            (role[0].upper() + role[1:], f"{model}, in {', '.join(labels)}")
            for (role, model), labels in users.items()
        ]
        notes = [
            ("Note", f"[{label}] {note}") for label, fit in self.fits.items() for note in fit.notes
        ]
        notes += [("Warning", str(doubt)) for doubt in self.warnings]
        return Summary(
            "Estimates (standard errors) by method", facts, side_by_side(self.fits), notes
        )

    def plot(self, terms: Sequence[str] | str | None = None) -> Any:
        """Draw a forest plot: one panel a term, with each method's 95% interval.

        Parameters
        ----------
        terms : sequence of str, optional
            By default, all.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plots.forest(self.table, "method", terms)


def compare(
    model: Model | Mapping[str, Fit], methods: Sequence[str] | None = None, **options: Any
) -> Comparison:
    """Fit several methods and set them side by side.

    Parameters
    ----------
    model : Model, or dict of str to Fit
        Given fits that are already made, it only collects them under their labels.
    methods : sequence of str, optional
        By default ``model.methods``. A method that cannot be fitted is reported in ``failures``.
    **options
        As for `Model.fit`. Each goes to the methods that take it.

    Returns
    -------
    Comparison
    """
    if isinstance(model, Model):
        names = (
            model.methods if methods is None else [methods] if isinstance(methods, str) else methods
        )
        comparison = _fit_all(model, list(dict.fromkeys(names)), options)
        doubts = model._design.table.unsaid(comparison.warnings)
    else:
        if methods is not None or options:
            raise TypeError("Fits that are already made take no methods or options.")
        if not (
            isinstance(model, Mapping) and model and all(isinstance(f, Fit) for f in model.values())
        ):
            raise TypeError("compare takes a Model, or a dict of labelled fits.")
        comparison = Comparison(dict(model))
        doubts = comparison._disagreement()
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    return comparison


def _fit_all(model: Model, names: list[str], options: dict[str, Any]) -> Comparison:
    if not names:
        raise ValueError("methods= is empty.")
    options = {**options, "seed": settle_seed(options.get("seed"))}
    shares = share_out(model._design, names, options)
    fits, failures = {}, {}
    # The quick methods go first, so that a slip in an option shows before any sampling.
    for name in sorted(names, key=lambda name: METHODS[canonical(name)].bayesian):
        try:
            fits[name] = fit_design(model._design, name, shares[name])
        except (FitError, DataError, UnsupportedError) as error:
            # A fault in a working model that the user wrote is the user's to mend.
            if isinstance(error, DataError) and {"imputation", "selection", "censoring"} & set(
                shares[name]
            ):
                raise
            failures[name] = str(error)
    if not fits:
        raise FitError(" ".join(f"[{name}] {why}" for name, why in failures.items()))
    return Comparison({name: fits[name] for name in names if name in fits}, failures)
