"""What every fit offers, whichever school made it."""

import warnings
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from bayescens.core.design.building import make_design
from bayescens.core.design.completion import completed_frame
from bayescens.core.design.design import Design
from bayescens.core.design.validation import check_sizes
from bayescens.core.formula.terms import INTERCEPT
from bayescens.core.plan.direction import describe_tilts
from bayescens.core.plan.format_1 import recover_plan
from bayescens.core.plan.methods import METHODS
from bayescens.core.plan.options import Options
from bayescens.core.plan.submodel import Plan
from bayescens.core.plan.working import Stepwise
from bayescens.core.plan.working_result import WorkingModel
from bayescens.core.results import description, prediction, residuals
from bayescens.core.results.base import Saved
from bayescens.core.results.checking.result import ImputationCheck, check_imputations
from bayescens.core.results.contrasts import WaldTest, read_contrasts, whole_terms
from bayescens.core.results.marginal_effects import (
    Population,
    covariate_changes,
    free_of_gaps,
    imputed_population,
)
from bayescens.core.results.prediction import Predictors, Quantity, interval_frame
from bayescens.core.support.arrays import Floats, Imputations
from bayescens.core.support.checks import one_of, probability, settle_seed, whole_number
from bayescens.core.support.display import Summary
from bayescens.core.support.errors import (
    AssumptionWarning,
    BayescensWarning,
    UnsupportedError,
    counted,
    listing,
    suggestion,
)
from bayescens.core.support.version import library_versions
from bayescens.core.tables.table import Table

# Values computed at a time, over draws, rows and counts.
_BLOCK = 1_000_000
_IMPUTATIONS_AVERAGED = 10
_TRUSTING_VARIANCES = ("model", "rubin", "paper", "short")


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Fit(Saved):
    """The result of `Model.fit`, in the vocabulary of statsmodels.

    Attributes
    ----------
    method : str
    options : dict
        The options in force, defaults and the seed included.
    nobs : int
        The number of rows that the method used.
    working_models : dict of str to WorkingModel
        The fitted nuisance models.
    notes : list of str
        What a reader of the numbers should know, such as rows left out.
    warnings : list of Warning
        The doubts raised during the fit.
    versions : dict of str to str
        Of the software that made it.
    """

    _design: Design
    _plan: Plan
    method: str
    options: dict[str, Any]
    nobs: int
    working_models: dict[str, WorkingModel] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[BayescensWarning] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=library_versions)

    @property
    def params(self) -> pd.Series:
        """The estimates, or the posterior means."""
        return pd.Series(self._estimates(), index=self._names, name="estimate")

    @property
    def bse(self) -> pd.Series:
        """The standard errors, or the posterior standard deviations."""
        return pd.Series(np.sqrt(np.diag(self._covariance())), index=self._names, name="se")

    @property
    def robust_bse(self) -> pd.Series:
        """The sampling errors of `params`, which do not trust the model.

        A posterior's come from the infinitesimal jackknife. Those of a frequentist fit are `bse`.
        Where there are none, as under ``variance="model"``, `UnsupportedError` says why.
        """
        self._check_robust()
        return pd.Series(self._robust_errors(), index=self._names, name="robust_se")

    @property
    def missing_information(self) -> pd.Series | None:
        """Each term's share of variance that is due to the gaps; None but for "mi" and "cut"."""
        if (shares := self._fractions_missing()) is None:
            return None
        return pd.Series(shares, index=self._names, name="missing_information", copy=True)

    @property
    def table(self) -> pd.DataFrame:
        """A tidy frame: term, estimate, se, and the 95% limits lower and upper."""
        return self._intervals(0.05).rename_axis("term").reset_index()

    def plan(self) -> Plan:
        """Return the submodels that were fitted; see `bayescens.Model.plan`."""
        return self._plan

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of `params`."""
        return pd.DataFrame(self._covariance(), index=self._names, columns=self._names, copy=True)

    def conf_int(self, alpha: float = 0.05, *, robust: bool = False) -> pd.DataFrame:
        """Return confidence intervals, or equal-tailed credible intervals.

        Parameters
        ----------
        alpha : float
            One minus the coverage.
        robust : bool
            Whether to give confidence intervals from `robust_bse`.

        Returns
        -------
        pandas.DataFrame
            The lower limits in column 0 and the upper in column 1, as in statsmodels.
        """
        if not isinstance(robust, bool | np.bool_):
            raise TypeError(f"robust= takes True or False, not {robust!r}.")
        if robust:
            self._check_robust()
        limits = self._robust_limits if robust else self._limits
        return pd.DataFrame(limits(probability("alpha", alpha)).T, index=self._names)

    def _check_robust(self) -> None:
        if self._design.aggregated:
            raise UnsupportedError(
                "Robust errors need the subjects' own rows. Totals cannot show how those vary."
            )
        if (kind := self.options.get("variance")) in _TRUSTING_VARIANCES:
            raise UnsupportedError(
                f"variance={kind!r} is not a robust variance. Fit again without it, and then "
                "bse and conf_int() are robust."
            )

    def _robust_errors(self) -> Floats:
        return self.bse.to_numpy()

    def _robust_limits(self, alpha: float) -> Floats:
        return self._limits(alpha)

    def rate_ratios(
        self, terms: Sequence[str] | str | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Return the exponentials of coefficients on the log scale.

        Parameters
        ----------
        terms : str or sequence of str, optional
            By default all that it applies to, but for intercepts.
        alpha : float
            One minus the coverage.

        Returns
        -------
        pandas.DataFrame
            With ``estimate``, ``lower`` and ``upper``. A posterior's estimate is the exponential
            of the coefficient's mean.
        """
        return self._ratios("log", "rate ratio", terms, alpha)

    def odds_ratios(
        self, terms: Sequence[str] | str | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Return the exponentials of coefficients on the log-odds scale; see `rate_ratios`."""
        return self._ratios("logit", "odds ratio", terms, alpha)

    def efficacy(
        self, terms: Sequence[str] | str | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Return one minus the rate ratios; see `rate_ratios`."""
        complement = 1 - self.rate_ratios(terms, alpha)
        return complement[["estimate", "upper", "lower"]].set_axis(complement.columns, axis=1)

    def _ratios(self, link: str, noun: str, terms: Any, alpha: float) -> pd.DataFrame:
        family, labels = self._design.family, self._design.regression.labels
        links = [
            family.link,
            *("logit" if other == "inflation" else None for other in family.others),
        ]
        known = [
            name for own, names in zip(links, labels, strict=True) if own == link for name in names
        ]
        if not known:
            raise ValueError(
                f"The family {family.name!r} has the {family.link} link, and so no {noun}s."
            )
        wanted = [terms] if isinstance(terms, str) else terms
        if wanted is None:
            wanted = [name for name in known if name not in (INTERCEPT, f"inflate_{INTERCEPT}")]
        for name in wanted:
            if name not in known:
                raise ValueError(f"{name!r} has no {noun}. {suggestion(name, known)}")
        with np.errstate(over="ignore"):
            return np.exp(self._intervals(alpha).loc[list(wanted)].drop(columns="se"))

    def wald_test(self, hypotheses: Any, alpha: float = 0.05) -> WaldTest:
        """Estimate linear contrasts of the parameters, and test that they all hold.

        Parameters
        ----------
        hypotheses : str, dict, array, or a list of these
            Such as ``"x2 = x3"``, ``"x2 + 2 * x3 = 1, x4"``, ``{"x2": 1, "x3": -1}``, or rows of
            weights. Without ``=``, the right side is 0. A term's name in the formula, such as
            ``"region"`` or ``"arm:region"``, stands for all its coefficients.
        alpha : float
            One minus the coverage of each contrast's interval.

        Returns
        -------
        WaldTest
        """
        labels, weights, constants = read_contrasts(
            hypotheses, self._design.names, whole_terms(self._design.regression)
        )
        if np.linalg.matrix_rank(weights) < len(weights):
            raise ValueError("One of the hypotheses follows from the others. Leave it out.")
        used = weights.any(axis=0)
        estimates = weights[:, used] @ self._estimates()[used] + constants
        covariance = weights[:, used] @ self._covariance()[np.ix_(used, used)] @ weights[:, used].T
        if np.isnan(covariance).any():
            raise ValueError(
                "A parameter in the hypothesis has no standard error; see fit.warnings."
            )
        errors, count = np.sqrt(np.diag(covariance)), len(weights)
        if not errors.all():
            raise ValueError(
                "A contrast has no sampling error, as in a census, so there is no test."
            )
        if np.linalg.eigvalsh(covariance / np.outer(errors, errors))[0] < 1e-12:
            raise ValueError("The contrasts' covariance is singular: too few clusters for so many.")
        limits = self._contrast_limits(weights, errors, probability("alpha", alpha))
        statistic = float(estimates @ np.linalg.solve(covariance, estimates))
        f, df = self._f_test(weights, estimates, statistic) or (statistic / count, np.inf)
        pvalue = chdtrc(count, count * f) if df > 1e9 else fdtrc(count, df, f)
        table = interval_frame(np.vstack([estimates, errors, limits + constants]), labels)
        return WaldTest(statistic, count, float(pvalue), table, f, df)

    def predict(
        self,
        data: Any = None,
        *,
        kind: str = "mean",
        interval: bool = False,
        alpha: float = 0.05,
        counts: Sequence[int] | None = None,
    ) -> pd.Series | pd.DataFrame:
        """Predict the outcome, free of censoring.

        Parameters
        ----------
        data : DataFrame or path, optional
            The covariates, with the exposure or trials if the model has them. By default, the
            data that the model was fitted to. Where the group of a random intercept is NaN or
            its column is absent, the prediction is for a new group.
        kind : {"mean", "zero", "distribution"}
            The mean, the probability of a zero, or the probability of each count.
        interval : bool
            Whether to give the uncertainty of the prediction too.
        alpha : float
            One minus the coverage.
        counts : sequence of int, optional
            For ``"distribution"``; by default from 0 until less than 1e-6 is left.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            On the index of ``data``, and NaN where a covariate is missing. A distribution has a
            column for each count. With ``interval``, the columns are ``estimate``, ``se``,
            ``lower`` and ``upper``, and a distribution's counts become a level of the index.
        """
        design, alpha = self._design, probability("alpha", alpha)
        table = design.table if data is None else design.table.alike(data)
        check_sizes(design.response, table)
        values = self._counts_to_predict(
            table, one_of("kind", kind, ("mean", "zero", "distribution")), counts
        )
        width = 1 if values is None else len(values)
        size = max(1, _BLOCK // (self._draws_a_prediction * width))

        def block(rows: Table) -> Floats:
            trials = design.response.trial_counts(rows)
            if values is None:
                link = design.family.link
                share = self._summarise(
                    lambda f: prediction.means(design, rows, f) / trials, link, alpha, interval
                )
                return share * trials

            def masses(predictors: Predictors) -> Floats:
                found = prediction.probabilities(design, rows, predictors(rows), values)
                return found.reshape(len(found), -1)

            return self._summarise(masses, "logit", alpha, interval)

        result = np.hstack(
            [block(table.take(slice(i, i + size))) for i in range(0, len(table), size)]
        )
        if kind != "distribution":
            name = design.response.column if kind == "mean" else "zero"
            return (
                interval_frame(result, table.index)
                if interval
                else pd.Series(result[0], table.index, name=name)
            )
        columns = pd.Index(np.asarray(values).astype(int), name="count")
        wide = pd.DataFrame(result[0].reshape(len(table), -1), table.index, columns)
        if not interval:
            return wide
        levels = [table.index.get_level_values(j).repeat(width) for j in range(table.index.nlevels)]
        return interval_frame(
            result, pd.MultiIndex.from_arrays([*levels, columns[np.tile(range(width), len(table))]])
        )

    def _counts_to_predict(
        self, table: Table, kind: str, counts: Sequence[int] | None
    ) -> Floats | None:
        if counts is not None and kind != "distribution":
            raise ValueError("counts= applies only with kind='distribution'.")
        if kind == "mean":
            return None
        if not self._design.family.discrete:
            raise ValueError(
                f"The family {self._design.family.name!r} has no counts; use kind='mean'."
            )
        if kind == "zero":
            return np.zeros(1)
        if counts is None:
            return prediction.likely_counts(self._design, table, self._central_predictors(table))
        return np.array([whole_number("Each of counts", count, 0) for count in counts], dtype=float)

    def marginal_effects(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each covariate's effect on the outcome's mean, averaged over all rows.

        It is a slope for a number, and a difference from the first level for a category or a
        column with two values. Where it depends on missing covariates, they are averaged over by
        imputation, by weight, or in ``"aipw"`` by both; ``"cc"`` then has only its own rows, and
        warns. The standard error of such an effect includes the sampling error of the
        covariates, and that of any other takes them as fixed.

        Parameters
        ----------
        alpha : float
            One minus the coverage.

        Returns
        -------
        pandas.DataFrame
            With ``estimate``, ``se``, ``lower`` and ``upper``.
        """
        design, alpha = self._design, probability("alpha", alpha)

        def central(table: Table) -> Floats:
            return self._central_predictors(table)[:, None]

        everyone, changes = free_of_gaps(design)
        averaged = {label: (everyone, change) for label, change in changes.items() if change}
        if hidden := [label for label in changes if label not in averaged]:
            population = self._population()
            found = covariate_changes(design, population.table)
            averaged |= {label: (population, found[label]) for label in hidden}
            if self.method == "cc":
                message = (
                    f"The effect of {listing(hidden)} depends on covariates with gaps, so 'cc' "
                    f"averages it over its own {counted(self.nobs, 'complete row')}, which may "
                    "differ from the rest. 'mi', 'aipw' and 'bayes' average over all rows."
                )
                warnings.warn(AssumptionWarning(message), stacklevel=2)
        step, figures = max(1, _BLOCK // self._draws_a_prediction), np.empty((4, len(changes)))
        for column, label in zip(figures.T, changes, strict=True):
            population, change = averaged[label]
            effect = partial(change.average, design, population, step)
            column[:] = self._summarise(effect, "identity", alpha, True)[:, 0]
            if label in hidden:
                estimate, error = column[:2]
                column[1] = np.sqrt(error**2 + change.noise(design, population, central))
                column[2:] = estimate + (column[2:] - estimate) * column[1] / error
        return interval_frame(figures, list(changes))

    def _population(self) -> Population:
        """Return what stands for everyone, when some rows lack a covariate."""
        draws = self._imputed_columns(_IMPUTATIONS_AVERAGED, self._generator(None))
        return imputed_population(self._design, list(draws))

    def quantile_residuals(self, seed: int | None = None) -> pd.Series:
        """Return randomised quantile residuals, which are standard normal if the model is right.

        A censored count is placed at random within its range. Whatever is missing is first
        imputed once: by the fit itself, or else by the default model of ``"mi"``.

        Parameters
        ----------
        seed : int, optional
            By default the seed of the fit.

        Returns
        -------
        pandas.Series
        """
        rng = self._generator(seed)
        table = self._completed_table(rng)
        values = residuals.quantile_residuals(
            self._design, table, self._central_predictors(table), rng
        )
        return pd.Series(values, index=table.index, name="residual")

    def check_imputations(self) -> ImputationCheck:
        """Show how well each working model predicts the values that are known.

        Each known value is predicted as a missing one would be, from all the rest of its row. So a
        right model looks right even if values were lost because of the outcome.

        Returns
        -------
        ImputationCheck
            Its ``table`` has each model's calibration, coverage and shape, and ``plot()`` draws
            them.
        """
        return check_imputations(self)

    def _completed_table(self, rng: np.random.Generator) -> Table:
        if self._design.aggregated:
            raise ValueError("This check needs the subjects' own rows, and these data are totals.")
        return self._design.table.replace(next(self._imputed_columns(1, rng)))

    def _generator(self, seed: int | None) -> np.random.Generator:
        return np.random.default_rng(settle_seed(self._options.seed if seed is None else seed))

    def imputations(self, m: int = 20, seed: int | None = None) -> list[pd.DataFrame]:
        """Return completed copies of the data, fit to be pooled by Rubin's rules.

        Parameters
        ----------
        m : int
            How many.
        seed : int, optional
            By default the seed of the fit, so that a second call gives the same frames.

        Returns
        -------
        list of pandas.DataFrame
            With the index, the dtypes and the flag coding of the data.
        """
        if not METHODS[self.method].imputes:
            raise ValueError(
                f"{self.method!r} imputes nothing. Fit 'mi' or 'bayes' for imputations."
            )
        completions = self._imputed_columns(whole_number("m", m), self._generator(seed))
        return [completed_frame(self._design, values) for values in completions]

    def _figures(self, alpha: float) -> Floats:
        """Return the estimates, the standard errors and the two limits, one a row."""
        errors = np.sqrt(np.diag(self._covariance()))
        return np.vstack([self._estimates(), errors, self._limits(probability("alpha", alpha))])

    def _intervals(self, alpha: float) -> pd.DataFrame:
        return interval_frame(self._figures(alpha), self._names)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Describe the model, what was missing, the working models and the estimates.

        Parameters
        ----------
        alpha : float
            One minus the coverage of the intervals.
        """
        facts = self._design.describe()
        facts += [(role[0].upper() + role[1:], str(m)) for role, m in self.working_models.items()]
        facts += [
            *self._tilts(),
            *self._facts(),
            ("Intervals", f"{100 * (1 - alpha):g}%"),
        ]
        notes = [("Note", note) for note in self.notes]
        notes += [("Warning", str(warning)) for warning in self.warnings]
        title = f"{METHODS[self.method].title} ({self.method})"
        table = self._intervals(alpha).assign(**self._extra_columns())
        if self._design.gaps and (shares := self._fractions_missing()) is not None:
            table["missing_information"] = shares
        return Summary(title, facts, table, notes)

    def describe(self) -> str:
        """Draft a paragraph for the methods section of a paper.

        It gives the model, what was missing, the assumption, the method, the working models, the
        variance or the sampler, and the software. If the fit warned, it ends by saying so.

        Returns
        -------
        str
            The paragraph on one line; then an empty line, and a line for each work that it cites.
        """
        return description.describe(self)

    def _tilts(self) -> list[tuple[str, str]]:
        return describe_tilts(self._design, self._plan.tilts)

    def _record(self) -> dict[str, Any]:
        design = self._design
        used = {*design.variables, *(v for m in self.working_models.values() for v in m.variables)}
        for option in (self._options.imputation, self._options.selection):
            if isinstance(option, Stepwise) and design.gaps:  # the terms that it left out, too
                used |= set(design.terms(str(option.formula), "Stepwise").variables)
        frame = design.table.frame
        stored = {f.name.lstrip("_"): getattr(self, f.name) for f in fields(self)}
        stored["design"] = {
            "specification": design.specification,
            "frame": frame.loc[:, [name in used for name in frame.columns]],
        }
        return {"kind": self._KIND, **stored}

    @classmethod
    def _from_record(cls, record: Mapping[str, Any]) -> "Fit":
        stored = {**record, "design": make_design(**record["design"])}
        if "plan" not in stored:
            options, fitted = Options.of(record["options"]), record["working_models"]
            stored["plan"] = recover_plan(stored["design"], record["method"], options, fitted)
        names = {f.name: f.name.lstrip("_") for f in fields(cls)}
        return cls(**{name: stored[key] for name, key in names.items() if key in stored})

    @property
    def _options(self) -> Options:
        return Options.of(self.options)

    @property
    def _names(self) -> pd.Index:
        return pd.Index(self._design.names)

    @property
    @abstractmethod
    def _draws_a_prediction(self) -> int:
        """How many values of the coefficients `_summarise` evaluates at."""

    @abstractmethod
    def _estimates(self) -> Floats: ...

    @abstractmethod
    def _covariance(self) -> Floats: ...

    @abstractmethod
    def _limits(self, alpha: float) -> Floats: ...

    @abstractmethod
    def _contrast_limits(self, weights: Floats, errors: Floats, alpha: float) -> Floats: ...

    def _f_test(
        self, weights: Floats, estimates: Floats, wald: float
    ) -> tuple[float, float] | None:
        """Return an F statistic and its denominator's df, if the fit has degrees of freedom."""
        return None

    def _fractions_missing(self) -> Floats | None:
        return None

    @abstractmethod
    def _summarise(self, quantity: Quantity, link: str, alpha: float, interval: bool) -> Floats:
        """Return a quantity's estimate and, with ``interval``, its standard error and limits."""

    @abstractmethod
    def _central_predictors(self, table: Table) -> Floats:
        """Return the linear predictors (k, rows) at the estimate."""

    @abstractmethod
    def _imputed_columns(self, m: int, rng: np.random.Generator) -> Imputations: ...

    @abstractmethod
    def _facts(self) -> list[tuple[str, str]]: ...

    @abstractmethod
    def _extra_columns(self) -> dict[str, Floats]: ...
