"""The result of a Bayesian method."""

from abc import abstractmethod
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescens.core.families.prior import Prior
from bayescens.core.results.fit import Fit
from bayescens.core.results.prediction import Predictors, Quantity
from bayescens.core.support.arrays import Floats
from bayescens.core.support.display import Summary
from bayescens.core.support.errors import UnsupportedError, listing
from bayescens.core.tables.table import Table
from bayescens.models import compatibility
from bayescens.models.components.effects import effects_names
from bayescens.models.posterior import robust
from bayescens.models.posterior.jackknife import Jackknife

_PRIORS_SHOWN = 24
_DRAWS_A_PREDICTION = 2000


def spaced(draws: np.ndarray, count: int) -> np.ndarray:
    """Return ``count`` of the draws, as far apart as they can be."""
    if count > len(draws):
        raise ValueError(
            f"The posterior has only {len(draws):,} such draws, and {count:,} were asked for."
        )
    return draws[((np.arange(count) + 0.5) * len(draws) / count).astype(np.int64)]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Posterior(Fit):
    """A posterior. It has everything that `bayescens.Fit` has.

    Attributes
    ----------
    priors : pandas.Series
        Each parameter's prior, by its name in ``priors=``.
    diagnostics : pandas.DataFrame
        ``r_hat``, ``ess_bulk`` and ``ess_tail`` of each parameter of the analysis model.
    divergences : int
    """

    priors: pd.Series
    diagnostics: pd.DataFrame
    divergences: int
    _parameters: Floats  # (chains, draws, parameters of the analysis model)
    _groups: dict[str, xr.Dataset]
    _robust: pd.DataFrame | None = None  # `robust.figures`, if they were cheap enough to keep

    @cached_property
    def idata(self) -> Any:
        """The draws, in the container of the installed ArviZ."""
        return self._container()

    def _container(self) -> Any:
        return compatibility.container({name: group.copy() for name, group in self._groups.items()})

    @property
    def draws(self) -> pd.DataFrame:
        """The draws of ``params``, one a row, with the chains joined."""
        return pd.DataFrame(self._flat, columns=self._names, copy=True)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Describe the model, the priors and the posterior; see `bayescens.Fit.summary`."""
        plain = super().summary(alpha)
        lines = [f"{key} ~ {prior}" for key, prior in self.priors.items()]
        if len(lines) > _PRIORS_SHOWN:
            lines[_PRIORS_SHOWN:] = [f"and {len(lines) - _PRIORS_SHOWN} more in fit.priors"]
        priors = [("" if i else "Priors", line) for i, line in enumerate(lines)]
        return Summary(plain.title, plain.facts, plain.table, [*priors, *plain.notes])

    @property
    def _flat(self) -> Floats:
        return self._parameters.reshape(-1, self._parameters.shape[-1])

    def _estimates(self) -> Floats:
        return self._flat.mean(axis=0)

    def _covariance(self) -> Floats:
        return np.atleast_2d(np.cov(self._flat, rowvar=False))

    def _limits(self, alpha: float) -> Floats:
        return np.quantile(self._flat, [alpha / 2, 1 - alpha / 2], axis=0)

    def _check_robust(self) -> None:
        super()._check_robust()
        if any(isinstance(tilt.size, Prior) for tilt in self._plan.tilts):
            raise UnsupportedError(
                "With a prior on a tilt, the posterior's width is not a sampling error, so there "
                "are no robust errors. Give the tilt as a number."
            )

    @abstractmethod
    def _jackknife(self) -> Jackknife: ...

    @cached_property
    def _robust_figures(self) -> pd.DataFrame:
        if self._robust is not None:
            return self._robust
        design = self._design
        return robust.figures(design, robust.linked(design, self._flat), self._jackknife())

    def _keep_robust(self) -> pd.Series:
        """Keep the robust figures, if there are any, and return `robust.too_narrow`."""
        with suppress(UnsupportedError):
            self._check_robust()
            self.__dict__["_robust"] = self._robust_figures
            return robust.too_narrow(self._design, self._flat, self._robust_figures)
        return pd.Series(dtype=float)

    def _robust_errors(self) -> Floats:
        return robust.errors(self._design, self._flat, self._robust_figures)

    def _robust_limits(self, alpha: float) -> Floats:
        return robust.limits(self._design, self._flat, self._robust_figures, alpha)

    def _contrast_limits(self, weights: Floats, errors: Floats, alpha: float) -> Floats:
        return np.quantile(self._flat @ weights.T, [alpha / 2, 1 - alpha / 2], axis=0)

    def _fractions_missing(self) -> Floats | None:
        if "missing_information" in self.diagnostics:
            return self.diagnostics["missing_information"].to_numpy()
        return np.zeros(len(self._names)) if self.method == "cut" else None

    @property
    def _draws_a_prediction(self) -> int:
        return min(len(self._flat), _DRAWS_A_PREDICTION)

    def _predictors(self) -> Predictors:
        design, regression = self._design, self._design.regression
        chosen = spaced(np.arange(len(self._flat)), self._draws_a_prediction)
        parameters, sds = np.split(self._flat[chosen], [len(regression.names)], axis=1)
        coefficients, intercepts = regression.from_natural(parameters), {}
        for number, (name, sd) in enumerate(zip(design.groups, sds.T, strict=True)):
            known = (
                self._groups["posterior"][effects_names(self._design.groups)[name]]
                .to_numpy()
                .reshape(len(self._flat), -1)
            )
            new = sd * np.random.default_rng(number).standard_normal(len(sd))
            intercepts[name] = np.column_stack([known[chosen], new])

        def predictors(table: Table) -> Floats:
            eta = regression.eta(table, coefficients)
            for name, effects in intercepts.items():
                eta[0] += effects[:, self._group_codes(name, table)]
            return eta

        return predictors

    def _group_codes(self, name: str, table: Table) -> np.ndarray:
        """Return each row's group, and -1 for a new one."""
        if name not in table.frame.columns:
            return np.full(len(table), -1)
        labels = table.labels(name)
        codes = np.r_[self._design.groups[name].get_indexer(labels.categories), -1][labels.codes]
        unseen = (codes < 0) & (labels.codes >= 0)
        problem = f"has the level {listing(labels[unseen].unique())}, unknown to the model"
        table.refuse(name, unseen, problem, "Write NaN to predict for a new group.")
        return codes

    def _central_predictors(self, table: Table) -> Floats:
        regression = self._design.regression
        eta = regression.eta(
            table, regression.from_natural(self._flat[:, : len(regression.names)]).mean(axis=0)
        )
        for name, variable in effects_names(self._design.groups).items():
            means = self._groups["posterior"][variable].mean(("chain", "draw")).to_numpy()
            eta[0] += np.r_[means, 0.0][self._group_codes(name, table)]
        return eta

    def _summarise(self, quantity: Quantity, link: str, alpha: float, interval: bool) -> Floats:
        values = quantity(self._predictors())
        if not interval:
            return values.mean(axis=0, keepdims=True)
        limits = np.quantile(values, [alpha / 2, 1 - alpha / 2], axis=0)
        return np.vstack([values.mean(axis=0), values.std(axis=0, ddof=1), limits])

    def _facts(self) -> list[tuple[str, str]]:
        chains, draws, _ = self._parameters.shape
        line = f"{chains} x {draws:,}, {self.divergences:,} divergent, seed {self._options.seed}"
        return [("Draws", line)]

    def _extra_columns(self) -> dict[str, Floats]:
        own = {} if self._robust is None else {"robust_se": self._robust_errors()}
        return own | {name: self.diagnostics[name].to_numpy() for name in ("ess_bulk", "r_hat")}
