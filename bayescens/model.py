"""The analysis that the user would run if nothing were missing."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescens import methods as registry
from bayescens.core.design import Design, Specification
from bayescens.core.display import Displayed, Summary
from bayescens.core.errors import listing
from bayescens.core.results import Fit
from bayescens.core.table import as_frame
from bayescens.frequentist.fitting import fit_frequentist


class Model(Displayed):
    """A regression on data in which some values may be missing.

    The model finds out what is missing. Print it to see that, and the methods that apply.

    Parameters
    ----------
    formula : str
        Such as ``"visits ~ age + C(region)"``.
    data : pandas.DataFrame, polars.DataFrame or path
        With NaN or NA for missing values. It is copied, and never modified.
    family : str
        The distribution of the outcome, such as ``"poisson"`` or ``"negbin"``.
    censored, uncensored : str, optional
        The column of censoring flags, in either coding. A count censored at y means Y >= y.
        (Bousselmi, Dupuy and Karoui's delta is ``uncensored``.)
    trials : str or int, optional
        The number of trials of a binomial family: a column, or one number for all rows.
    inflation : str, optional
        Formula for the log odds of a structural zero; by default a constant.
    exposure : str, optional
        A column that multiplies the rate.
    auxiliary : sequence of str, optional
        Columns outside the analysis model, always observed, for the default working models.

    Raises
    ------
    DataError
        If the data cannot be analysed; it names the column and the first rows at fault.

    Examples
    --------
    >>> import bayescens as bc
    >>> data = bc.simulate.censored_uniform(500, seed=1)
    >>> model = bc.Model("y ~ x2 + x3 + x4 + x5", data, family="poisson", censored="censored")
    >>> model.fit("aipw").nobs
    500
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        family: str,
        censored: str | None = None,
        uncensored: str | None = None,
        trials: str | int | None = None,
        inflation: str | None = None,
        exposure: str | None = None,
        auxiliary: Sequence[str] | str | None = None,
    ) -> None:
        specification = Specification(
            formula,
            family,
            censored=censored,
            uncensored=uncensored,
            trials=trials.item() if isinstance(trials, np.generic) else trials,
            inflation=inflation,
            exposure=exposure,
            auxiliary=[auxiliary]
            if isinstance(auxiliary, str)
            else [*(() if auxiliary is None else auxiliary)],
        )
        self._design = Design(specification, as_frame(data))

    @property
    def methods(self) -> tuple[str, ...]:
        """The methods that apply to what is missing here."""
        return registry.applicable(self._design)

    @property
    def missing(self) -> pd.Series:
        """The number of missing values in each column of the analysis that has some."""
        gaps = self._design.missing_by_column()
        return pd.Series(
            {name: rows.sum() for name, rows in gaps.items()}, dtype=int, name="missing"
        )

    def summary(self) -> Summary:
        """Describe the model, what is missing and the methods that apply."""
        facts = [*self._design.describe(), ("Methods", ", ".join(self.methods))]
        return Summary("bayescens model", facts)

    def fit(self, method: str = "bayes", **options: Any) -> Fit:
        """Fit the model.

        Parameters
        ----------
        method : str
            One of `methods`. ``"mean_score"`` is another name for ``"rc"``, and ``"pseudoscore"``
            for ``"ipw"``.
        **options
            An option that the method does not use is an error.

            imputation, selection
                The working models for what is missing, and for being completely observed.
            variance : {"sandwich", "paper", "rubin", "model", "bootstrap"}
                With ``resamples`` (500) for the bootstrap, and ``assume`` (``"both"``,
                ``"imputation"`` or ``"selection"``) for the published AIPW variance of lost flags.
            m : int
                The number of imputations; 50.
            censoring : str
                Formula of the censoring hazard in the joint model.
            priors : dict of str to Prior
                Replacements for the defaults that `priors` shows.
            latent : {"sum", "sample"}
                Whether lost flags are summed out, or kept as explicit variables.
            draws, tune, chains, cores, target_accept
                Of the sampler; 1000, 1000, 4, all, and 0.9.
            log_likelihood : bool
                Whether ``idata`` holds the pointwise log-likelihood; by default, if it is small.
            seed : int
                If none is given, one is drawn and kept in ``fit.options``.
            progressbar : bool

        Returns
        -------
        Fit

        Raises
        ------
        FitError
            If no result could be computed.
        """
        fit = self._fit_quietly(method, options)
        for doubt in fit.warnings:
            warnings.warn(doubt, stacklevel=2)
        return fit

    def _fit_quietly(self, method: str, given: Mapping[str, Any]) -> Fit:
        method = registry.canonical(method)
        registry.check_applies(self._design, method)
        options = registry.complete_options(method, given)
        if method != "bayes":
            return fit_frequentist(self._design, method, options)
        from bayescens.models.fitting import fit_posterior

        return fit_posterior(self._design, options)

    def priors(self, **options: Any) -> pd.Series:
        """Return the prior of each parameter of the Bayesian model.

        Parameters
        ----------
        **options
            The options of `fit` that shape the model, such as ``priors`` and ``censoring``.

        Returns
        -------
        pandas.Series
            Indexed by the names that ``priors=`` takes.
        """
        return self._joint(options).prior_table()

    def prior_predictive(self, draws: int = 500, seed: int | None = None, **options: Any) -> Any:
        """Simulate outcomes from the priors of the Bayesian model.

        Parameters
        ----------
        draws : int
        seed : int, optional
        **options
            As for `priors`.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            With the groups ``prior``, ``prior_predictive`` and ``observed_data``.
        """
        from bayescens.models.predictive import prior_predictive

        return prior_predictive(self._joint(options), draws, seed)

    def to_pymc(self, **options: Any) -> Any:
        """Return the Bayesian model as a ``pymc.Model``.

        Parameters
        ----------
        **options
            As for `priors`.
        """
        from bayescens.models.graph import build_graph

        return build_graph(self._joint(options), options.get("latent") or "sum").model

    def _joint(self, given: Mapping[str, Any]) -> Any:
        from bayescens.models.assembly import assemble

        registry.check_applies(self._design, "bayes")
        if others := [name for name in given if name not in registry.STRUCTURE_OPTIONS]:
            raise TypeError(
                f"{listing(others)} does not shape the model; the options that do are "
                f"{listing(registry.STRUCTURE_OPTIONS)}."
            )
        return assemble(self._design, registry.complete_options("bayes", given))
