"""The analysis that the user would run if nothing were missing."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescens.core.design.building import make_design
from bayescens.core.design.specification import Specification
from bayescens.core.design.totals import TotalsDesign
from bayescens.core.plan.methods import STRUCTURE_OPTIONS, canonical
from bayescens.core.plan.planning import make_plan
from bayescens.core.plan.routing import applicable, read_options
from bayescens.core.plan.submodel import Plan
from bayescens.core.results.fit import Fit
from bayescens.core.support.display import Displayed, Summary
from bayescens.core.support.errors import listing
from bayescens.core.support.interrupts import interruptible
from bayescens.core.tables.table import as_frame
from bayescens.frequentist.selection import likelihood_ratios
from bayescens.methods import fit_design


class Model(Displayed):
    """A regression on data in which some values may be missing.

    The model finds out what is missing. Print it to see that, and the methods that apply.

    Parameters
    ----------
    formula : str
        Such as ``"visits ~ age + C(region)"``, or as R would write it: ``"log(cost) ~ . - id"``.
        A transformed outcome is modelled and predicted on the transformed scale. For the Bayesian
        methods it may hold random intercepts, as in ``"+ (1 | clinic)"``.
    data : pandas.DataFrame, polars.DataFrame or path
        With NaN or NA for missing values. It is copied, and never modified. A path is read by
        `read_table`. Counts typed as ``"20+"``, ``"<=3"`` or ``"4-10"`` are read as censored.
    family : str
        For counts: ``"poisson"``, ``"negbin"``, ``"genpoisson"``, ``"zip"``, ``"zinb"``. For
        successes in trials: ``"binomial"``, ``"betabinomial"``, ``"zib"``, ``"zibb"``. Also
        ``"bernoulli"`` (or ``"binomial"`` without ``trials``), ``"normal"`` (or ``"gaussian"``),
        ``"lognormal"`` and ``"gamma"``.
    censored, uncensored : str, optional
        The column of censoring flags, in either coding. A count censored at y means Y >= y.
        (Bousselmi, Dupuy and Karoui's delta is ``uncensored``.)
    side : {"right", "left"}
        With ``"left"``, a count censored at y means Y <= y.
    upper : str, optional
        In place of flags, for banded counts: the column of the highest value that each can have.
        It repeats an exact count, and is ``inf`` for a band with no upper end.
    trials : str or int, optional
        The number of trials of a binomial family: a column, or one number for all rows.
    inflation : str, optional
        Formula for the log odds of a structural zero; by default a constant.
    exposure : str, optional
        A column that multiplies the rate.
    suspected : str, optional
        For a Poisson outcome: the count of suspected events, which contains the true ones (Qi and
        Sun's A).
    auxiliary : sequence of str, optional
        Columns outside the analysis model, for the default working models. They may have gaps.
    cluster : str, optional
        For the frequentist methods: the column of clusters, which the variance then allows for.
    weights : str, optional
        For the frequentist methods: the column of sampling weights.
    strata : str, optional
        For the frequentist methods: the column of a survey's strata. The labels of ``cluster``
        need only be distinct within a stratum.
    fpc : str or float, optional
        For the frequentist methods: the number of clusters (or else of rows) in the population, or
        in its stratum; or the fraction that was sampled, if it is at most 1. A column, or one
        number. Without ``weights``, it gives the weights too.
    missing : number, str, list or dict, optional
        Codes that mark a gap, such as -99, or a dict from column name to its codes. An empty list
        says that a column has none, and that a value such as 999 in it is real.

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
        side: str = "right",
        upper: str | None = None,
        trials: str | int | None = None,
        inflation: str | None = None,
        exposure: str | None = None,
        suspected: str | None = None,
        auxiliary: Sequence[str] | str | None = None,
        cluster: str | None = None,
        weights: str | None = None,
        strata: str | None = None,
        fpc: str | float | None = None,
        missing: Any = None,
    ) -> None:
        specification = Specification(
            formula,
            family,
            censored=censored,
            uncensored=uncensored,
            side=side,
            upper=upper,
            trials=trials.item() if isinstance(trials, np.generic) else trials,
            inflation=inflation,
            exposure=exposure,
            suspected=suspected,
            cluster=cluster,
            weights=weights,
            strata=strata,
            fpc=fpc.item() if isinstance(fpc, np.generic) else fpc,
            auxiliary=[auxiliary]
            if isinstance(auxiliary, str)
            else [*(() if auxiliary is None else auxiliary)],
        )
        self._design = make_design(specification, as_frame(data, missing))
        self._warn(self._design.doubts)

    def _warn(self, doubts: Sequence[Warning], stacklevel: int = 3) -> None:
        for doubt in self._design.table.unsaid(doubts):
            warnings.warn(doubt, stacklevel=stacklevel)

    @classmethod
    def from_totals(
        cls, formula: str, table: Any, *, suspected: str, validated: str, exposure: str
    ) -> "Model":
        """Build a Poisson model from published totals of events, one row a group.

        Parameters
        ----------
        formula : str
            Its response is the confirmed events among the validated ones.
        table : pandas.DataFrame, polars.DataFrame or path
        suspected, validated, exposure : str
            The columns of each group's suspected events, of how many of those were validated, and
            of its person-time.

        Returns
        -------
        Model

        Examples
        --------
        >>> import bayescens as bc
        >>> model = bc.Model.from_totals(
        ...     "positive ~ vaccine + age", bc.datasets.influenza(),
        ...     suspected="visits", validated="cultured", exposure="children",
        ... )
        >>> round(float(model.fit("aipw").params["vaccine"]), 4)
        -1.8072
        """
        return cls._aggregated(
            formula, table, suspected=suspected, validated=validated, exposure=exposure
        )

    @classmethod
    def from_strata(
        cls,
        formula: str,
        table: Any,
        *,
        suspected: str,
        subjects: str,
        validated: str,
        exposure: str,
        validated_exposure: str | None = None,
        squared_exposure: str | None = None,
    ) -> "Model":
        """Build a Poisson model from sums over strata, as in Qi and Sun's section 4.3.

        A row holds the subjects who share their covariates and their number of suspected events.

        Parameters
        ----------
        formula : str
            Its response is the confirmed events of the validated subjects.
        table : pandas.DataFrame, polars.DataFrame or path
        suspected : str
            The column of suspected events *for each subject* in the row.
        subjects, validated : str
            The columns of the number of subjects, and of how many of them were validated.
        exposure : str
            The column of the subjects' summed exposure.
        validated_exposure, squared_exposure : str, optional
            The columns of the validated subjects' summed exposure, and of all the subjects' summed
            squared exposure. Only ``"ipw"`` needs them.

        Returns
        -------
        Model
        """
        return cls._aggregated(
            formula,
            table,
            suspected=suspected,
            validated=validated,
            exposure=exposure,
            subjects=subjects,
            validated_exposure=validated_exposure,
            squared_exposure=squared_exposure,
        )

    @classmethod
    def _aggregated(cls, formula: str, table: Any, **columns: Any) -> "Model":
        if absent := [
            name for name in ("suspected", "validated", "exposure") if columns[name] is None
        ]:
            raise TypeError(f"Aggregated data need a column for {listing(absent)}.")
        model = cls.__new__(cls)
        model._design = make_design(Specification(formula, "poisson", **columns), as_frame(table))
        model._warn(model._design.doubts, stacklevel=4)
        return model

    @property
    def methods(self) -> tuple[str, ...]:
        """The methods that apply to what is missing here."""
        return applicable(self._design)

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

    def plan(self, method: str = "bayes", **options: Any) -> Plan:
        """Return the models that a method would fit, with every default written out.

        Parameters
        ----------
        method : str
        **options
            As for `fit`.

        Returns
        -------
        Plan
            It prints as a table, with a row for each modelled variable.

        Examples
        --------
        >>> import bayescens as bc
        >>> data = bc.simulate.censored_uniform(500, seed=1)
        >>> model = bc.Model("y ~ x2", data, family="poisson", censored="censored")
        >>> [(submodel.role, submodel.formula) for submodel in model.plan()]
        [('outcome', '~ x2'), ('censoring', '~ x2 + `log(S/f)`')]
        """
        method = canonical(method)
        return make_plan(self._design, method, read_options(self._design, method, options))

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
                The working models for what is missing, and for being completely observed: a
                formula, or one of `GLM`, `Additive`, `SingleIndex`, `Stepwise`, `Classifier`,
                `Strata` and `Known`. For covariates, ``imputation`` is a dict by column, of
                formulas or families such as ``"empirical"``. In ``"mi"`` and ``"aipw"``, an entry
                for the outcome sets the model under which they are imputed.
            tilt : float, Prior, or dict of these by column
                How the missing values differ from observed ones with the same observed variables,
                on the working model's link scale. 0 is missing at random.
            variance : str
                ``"robust"`` is the sandwich adjusted for leverage, with t intervals, and
                ``"sandwich"`` the plain one of other software. Or ``"hc3"``, ``"rubin"``,
                ``"model"``, ``"short"``; ``"bootstrap"``, with ``resamples`` and ``workers``; or
                ``"paper"``, with ``assume`` (``"both"``, ``"imputation"`` or ``"selection"``) for
                the published AIPW variance of lost flags.
            small_sample : bool
                Whether to use the plain sandwich with the HC1 or CR1 factor, and t intervals.
            m, thin : int
                The number of imputations (50, or 100 for ``"cut"``), and for covariates the sweeps
                of the Gibbs sampler between them.
            censoring : str
                Formula of the censoring hazard in the joint model. It is proportional, unless it
                reads the column log(S/f), as the default does.
            priors : dict of str to Prior
                Replacements for the defaults that `priors` shows.
            latent : {"sum", "sample"}
                Whether lost flags are summed out, or kept as explicit variables.
            draws, tune, chains, cores, target_accept
                Of the sampler; 1000, 500, 4, all, and 0.85, raised to 0.98 and then 0.998 while
                draws diverge. For ``"cut"`` the first three are for each imputation: 40, 120, 2.
            sampler : {"nutpie", "pymc"}
                By default nutpie, on a compiled density. ``"pymc"`` runs ``pm.sample`` on
                `to_pymc`, which is slower, and is also used if nutpie does not work as expected.
            log_likelihood : bool
                Whether ``idata`` holds the pointwise log-likelihood; by default, if it is small.
            seed : int
                If none is given, one is drawn and kept in ``fit.options``.
            progressbar : bool
                It is shown only in a terminal or a notebook.

        Returns
        -------
        Fit

        Raises
        ------
        FitError
            If no result could be computed.
        """
        fit = fit_design(self._design, method, options)
        self._warn(fit.warnings)
        return fit

    def compare_selection(self, formulas: Sequence[Any]) -> pd.DataFrame:
        """Compare nested selection models by likelihood ratio.

        Parameters
        ----------
        formulas : sequence of str or GLM
            From the smallest; each must contain the one before it.

        Returns
        -------
        pandas.DataFrame
            Each model's ``df``, ``llf`` and ``aic``, with ``chi2`` and ``p`` against the last.
        """
        design = self._design
        if isinstance(formulas, str) or len(formulas) < 2:
            raise ValueError("Give a list of at least two selection models.")
        return likelihood_ratios(
            design.events() if isinstance(design, TotalsDesign) else design, formulas
        )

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
        from bayescens.models.joint.predictive import prior_predictive

        return prior_predictive(self._joint(options), draws, seed)

    @interruptible()
    def to_pymc(self, **options: Any) -> Any:
        """Return the Bayesian model as a ``pymc.Model``.

        The outcome and each modelled column are observed variables, named after their columns.
        Each has its distribution given the recorded values of those before it, which is a mixture
        where flags or discrete covariates are summed out. ``x_missing`` holds the missing values
        of a continuous ``x``, and ``likelihood`` each row's log-likelihood, given those values.

        Parameters
        ----------
        **options
            As for `priors`.
        """
        from bayescens.models.graph.building import build_graph

        return build_graph(self._joint(options), options.get("latent") or "sum").model

    def _joint(self, given: Mapping[str, Any]) -> Any:
        from bayescens.models.joint.assembly import assemble

        if others := [name for name in given if name not in STRUCTURE_OPTIONS]:
            raise TypeError(
                f"{listing(others)} does not shape the model; the options that do are "
                f"{listing(STRUCTURE_OPTIONS)}."
            )
        options = read_options(self._design, "bayes", given)
        return assemble(self._design, make_plan(self._design, "bayes", options), options)
