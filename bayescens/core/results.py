"""What every fit offers, whichever school made it."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from os import PathLike
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayescens.core.arrays import Column, Floats
from bayescens.core.design import Design
from bayescens.core.display import Displayed, Summary
from bayescens.core.errors import BayescensWarning
from bayescens.core.options import probability, settle_seed, whole_number
from bayescens.core.table import Table, as_frame
from bayescens.core.validation import check_sizes

METHOD_TITLES = {
    "bayes": "Posterior",
    "naive": "Censoring ignored",
    "cc": "Complete cases",
    "rc": "Regression calibration",
    "mi": "Multiple imputation",
    "ipw": "Inverse probability weighting",
    "aipw": "Augmented inverse probability weighting",
}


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
        Estimates and standard errors, or posterior means and SDs.
    nobs : int
        The number of rows that it was fitted to.
    variables : list of str
        The columns that it reads.
    fitted, observed : pandas.Series or None
        For a model of a yes/no event: each row's probability, and the event where it is known.
    """

    target: str
    kind: str
    formula: str
    params: pd.Series
    bse: pd.Series
    nobs: int
    variables: list[str]
    fitted: pd.Series | None = None
    observed: pd.Series | None = None

    def __str__(self) -> str:
        return f"{self.target} {self.formula}  ({self.kind})"

    def summary(self) -> Summary:
        """Describe the model and its coefficients."""
        table = pd.DataFrame({"estimate": self.params, "se": self.bse})
        facts = [("Model", str(self)), ("Rows", f"{self.nobs:,}")]
        return Summary("Working model", facts, table if len(table) else None)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Fit(Displayed):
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
    """

    _KIND: ClassVar[str]

    _design: Design
    method: str
    options: dict[str, Any]
    nobs: int
    working_models: dict[str, WorkingModel] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[BayescensWarning] = field(default_factory=list)

    @property
    def params(self) -> pd.Series:
        """The estimates, or the posterior means."""
        return pd.Series(self._estimates(), index=self._names, name="estimate")

    @property
    def bse(self) -> pd.Series:
        """The standard errors, or the posterior standard deviations."""
        return pd.Series(np.sqrt(np.diag(self._covariance())), index=self._names, name="se")

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of `params`."""
        return pd.DataFrame(self._covariance(), index=self._names, columns=self._names, copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals, or equal-tailed credible intervals.

        Parameters
        ----------
        alpha : float
            One minus the coverage.

        Returns
        -------
        pandas.DataFrame
            The lower limits in column 0 and the upper in column 1, as in statsmodels.
        """
        return pd.DataFrame(self._limits(probability("alpha", alpha)).T, index=self._names)

    def predict(self, data: Any = None) -> pd.Series:
        """Predict the mean of the outcome, free of censoring.

        Parameters
        ----------
        data : DataFrame or path, optional
            The covariates, with the exposure or trials if the model has them. By default, the
            data that the model was fitted to.

        Returns
        -------
        pandas.Series
            On the index of ``data``; NaN where a covariate is missing.
        """
        design = self._design
        table = design.table if data is None else Table(as_frame(data))
        check_sizes(design.response, table)
        coefficients = self._coefficient_draws()
        mean = np.empty(len(table))
        block = max(1, 2_000_000 // len(coefficients))
        for start in range(0, len(table), block):
            rows = table.take(slice(start, start + block))
            eta = design.regression.eta(rows, coefficients)
            means = design.family.mean(eta, design.response.trial_counts(rows))
            mean[start : start + block] = means.mean(axis=0)
        return pd.Series(mean, index=table.index, name=design.response.column)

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
        rng = np.random.default_rng(settle_seed(self.options.get("seed") if seed is None else seed))
        completions = self._completions(whole_number("m", m), rng)
        return [self._design.completed_frame(values) for values in completions]

    def summary(self, alpha: float = 0.05) -> Summary:
        """Describe the model, what was missing, the working models and the estimates.

        Parameters
        ----------
        alpha : float
            One minus the coverage of the intervals.
        """
        table = pd.concat([self.params, self.bse, self.conf_int(alpha)], axis=1)
        table.columns = ["estimate", "se", "lower", "upper"]
        facts = self._design.describe()
        facts += [(role[0].upper() + role[1:], str(m)) for role, m in self.working_models.items()]
        facts += [*self._facts(), ("Intervals", f"{100 * (1 - alpha):g}%")]
        notes = [("Note", note) for note in self.notes]
        notes += [("Warning", str(warning)) for warning in self.warnings]
        title = f"{METHOD_TITLES[self.method]} ({self.method})"
        return Summary(title, facts, table.assign(**self._extra_columns()), notes)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit to one netCDF file, which `bayescens.load` opens.

        The file holds every row of the columns that the fit used, and the index.

        Parameters
        ----------
        path : str or path
        """
        from bayescens.core.storage import write

        write(path, self._record())

    def _record(self) -> dict[str, Any]:
        design = self._design
        used = {*design.variables, *(v for m in self.working_models.values() for v in m.variables)}
        frame = design.table.frame
        stored = {f.name.lstrip("_"): getattr(self, f.name) for f in fields(self)}
        stored["design"] = {
            "specification": design.specification,
            "frame": frame.loc[:, [name in used for name in frame.columns]],
        }
        return {"kind": self._KIND, **stored}

    @classmethod
    def _from_record(cls, record: Mapping[str, Any]) -> "Fit":
        stored = {**record, "design": Design(**record["design"])}
        names = {f.name: f.name.lstrip("_") for f in fields(cls)}
        return cls(**{name: stored[key] for name, key in names.items() if key in stored})

    @property
    def _names(self) -> pd.Index:
        return pd.Index(self._design.regression.names)

    @abstractmethod
    def _estimates(self) -> Floats: ...

    @abstractmethod
    def _covariance(self) -> Floats: ...

    @abstractmethod
    def _limits(self, alpha: float) -> Floats: ...

    @abstractmethod
    def _coefficient_draws(self) -> Floats:
        """Return the coefficients (draws, p) that a prediction averages over."""

    @abstractmethod
    def _completions(self, m: int, rng: np.random.Generator) -> Iterator[Mapping[str, Column]]: ...

    @abstractmethod
    def _facts(self) -> list[tuple[str, str]]: ...

    @abstractmethod
    def _extra_columns(self) -> dict[str, Floats]: ...
