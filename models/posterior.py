"""The result of a Bayesian method."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescens.core.arrays import Column, Floats, Ints
from bayescens.core.display import Summary
from bayescens.core.options import settle_seed, whole_number
from bayescens.core.results import Fit
from bayescens.models import pointwise, predictive, stacks
from bayescens.models.assembly import assemble
from bayescens.models.blocks import variable_name
from bayescens.models.joint import Joint

_PRIORS_SHOWN = 24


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

    @cached_property
    def idata(self) -> Any:
        """The draws, in the container of the installed ArviZ."""
        return stacks.container({name: group.copy() for name, group in self._groups.items()})

    @property
    def draws(self) -> pd.DataFrame:
        """The draws of `params`, one a row, with the chains joined."""
        return pd.DataFrame(self._flat, columns=self._names, copy=True)

    @property
    @abstractmethod
    def flag_probabilities(self) -> pd.Series:
        """For each row whose flag was lost, the posterior probability that it is censored."""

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

    def _spaced(self, count: int) -> Ints:
        """Return the numbers of ``count`` draws, as far apart as they can be."""
        total = len(self._flat)
        if count > total:
            raise ValueError(
                f"The posterior has only {total:,} draws, and {count:,} were asked for."
            )
        return ((np.arange(count) + 0.5) * total / count).astype(np.int64)

    def _estimates(self) -> Floats:
        return self._flat.mean(axis=0)

    def _covariance(self) -> Floats:
        return np.atleast_2d(np.cov(self._flat, rowvar=False))

    def _limits(self, alpha: float) -> Floats:
        return np.quantile(self._flat, [alpha / 2, 1 - alpha / 2], axis=0)

    def _coefficient_draws(self) -> Floats:
        return self._design.regression.from_natural(self._flat)

    def _facts(self) -> list[tuple[str, str]]:
        chains, draws, _ = self._parameters.shape
        line = f"{chains} x {draws:,}, {self.divergences:,} divergent, seed {self.options['seed']}"
        return [("Draws", line)]

    def _extra_columns(self) -> dict[str, Floats]:
        return {name: self.diagnostics[name].to_numpy() for name in ("ess_bulk", "r_hat")}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class JointPosterior(Posterior):
    """The posterior of a joint model."""

    _KIND = "joint"

    @cached_property
    def _joint(self) -> Joint:
        return assemble(self._design, self.options)

    @cached_property
    def _points(self) -> Floats:
        return self._joint.from_dataset(self._groups["posterior"])

    @property
    def flag_probabilities(self) -> pd.Series:
        """For each row whose flag was lost, the posterior probability that it is censored."""
        design, rows = self._design, self._joint.rows
        chosen = self._points[self._spaced(min(len(self._points), 1000))]
        weights = sum(map(self._joint.row_probabilities, chosen)) / len(chosen)
        censored = np.nan_to_num(design.response.censored(rows.table))
        probability = np.bincount(rows.subject, weights * censored)
        return pd.Series(probability, index=design.table.index, name="censored")[design.lost_flags]

    def log_likelihood(self) -> xr.DataArray:
        """Return the log-likelihood of each row, with what is missing summed or integrated out.

        It is also put into `idata`, if it was too large to be stored there by default.

        Returns
        -------
        xarray.DataArray
            By chain, draw and row number.
        """
        name = variable_name(self._design.response.column)
        if "log_likelihood" not in self._groups:
            values = pointwise.log_likelihood(self._joint, self._points)
            dims = ("chain", "draw", "row_number")
            dataset = xr.Dataset({name: (dims, values.reshape(*self._parameters.shape[:2], -1))})
            coords = {dim: np.arange(dataset.sizes[dim]) for dim in dims}
            self._groups["log_likelihood"] = dataset.assign_coords(coords)
            self.__dict__.pop("idata", None)
        return self._groups["log_likelihood"][name]

    def posterior_predictive(self, draws: int | None = None, seed: int | None = None) -> Any:
        """Simulate the outcome again, for the same covariates.

        If the model has a censoring hazard, the variable named after the outcome is the count as
        it would be recorded, beside ``<outcome>_censored`` and ``<outcome>_true``. Otherwise it
        is free of censoring.

        Parameters
        ----------
        draws : int, optional
            By default 500, or all if there are fewer.
        seed : int, optional
            By default the seed of the fit.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            With the groups ``posterior_predictive`` and ``observed_data``.
        """
        rng = np.random.default_rng(settle_seed(self.options["seed"] if seed is None else seed))
        count = min(500, len(self._flat)) if draws is None else whole_number("draws", draws)
        states = ((p, self._joint.complete(p, rng)) for p in self._points[self._spaced(count)])
        simulated = predictive.simulate(self._joint, states, rng)
        observed = self._groups["observed_data"]
        return stacks.container({"posterior_predictive": simulated, "observed_data": observed})

    def prior_predictive(self, draws: int = 500, seed: int | None = None) -> Any:
        """Simulate from this fit's priors; see `bayescens.Model.prior_predictive`."""
        return predictive.prior_predictive(
            self._joint, draws, self.options["seed"] if seed is None else seed
        )

    def _completions(self, m: int, rng: np.random.Generator) -> Iterator[Mapping[str, Column]]:
        design = self._design
        for point in self._points[self._spaced(m)]:
            columns = self._joint.complete(point, rng)
            if (lacking := design.missing_outcomes).any():
                table = design.table.replace(columns)
                drawn = predictive.draw_outcome(self._joint, point, table.take(lacking), rng)
                columns |= design.with_outcomes(table, drawn)
            yield columns
