"""The posterior of a joint model, which can also predict and score its own data."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescens.core.design.completion import with_outcomes
from bayescens.core.plan.routing import Route
from bayescens.core.support.arrays import Floats, Imputations
from bayescens.core.support.checks import whole_number
from bayescens.models import compatibility
from bayescens.models.components.blocks import variable_name
from bayescens.models.components.suspected import SuspectedComponent
from bayescens.models.engine.prior_density import draw_tilts
from bayescens.models.joint import pointwise, predictive
from bayescens.models.joint.assembly import assemble
from bayescens.models.joint.joint import Joint, by_draw
from bayescens.models.posterior import robust
from bayescens.models.posterior.base import Posterior, spaced
from bayescens.models.posterior.jackknife import STRETCHES, Jackknife, check_draws, jackknife

_COMPLETIONS_A_STRETCH = 4


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class JointPosterior(Posterior):
    """The posterior of a joint model, or of an imputation model that was then projected."""

    _KIND = "joint"

    @cached_property
    def _joint(self) -> Joint:
        return assemble(self._design, self._plan, self._options)

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("_joint", "_points", "idata")}

    @cached_property
    def _points(self) -> Floats:
        """The draws that have their latent values."""
        posterior = self._groups["posterior"]
        if (thinned := self._groups.get("latent_posterior")) is not None:
            posterior = posterior.sel(draw=thinned["draw"]).assign(thinned)
        return self._joint.from_dataset(posterior)

    @cached_property
    def idata(self) -> Any:
        """The draws, in the container of the installed ArviZ, with the pointwise log-likelihood."""
        if self._options.log_likelihood:
            self.log_likelihood()
        return self._container()

    @property
    def flag_probabilities(self) -> pd.Series:
        """For each row whose flag was lost, the posterior probability that it is censored."""
        design, rows = self._design, self._joint.rows
        chosen = spaced(self._points, min(len(self._points), 1000))
        weights = sum(self._joint.density(point).rows for point in chosen) / len(chosen)
        censored = np.nan_to_num(design.response.censored(rows.table))
        probability = np.bincount(rows.subject, weights * censored)
        return pd.Series(probability, index=design.table.index, name="censored")[design.lost_flags]

    def log_likelihood(self) -> xr.DataArray:
        """Return the log-likelihood of each row, with what is missing summed or integrated out.

        It is also put into `idata`, if it was too large to be there by default.

        Returns
        -------
        xarray.DataArray
            By chain, draw and row number. A row that adds nothing to the likelihood, such as one
            that lacks only its outcome, is left out.
        """
        name = variable_name(self._design.response.column)
        if "log_likelihood" not in self._groups:
            parameter_points = self._joint.from_dataset(self._groups["posterior"], latents=False)
            values = pointwise.log_likelihood(self._joint, parameter_points, self._points)
            rows = np.flatnonzero(np.maximum(values.max(axis=0), -values.min(axis=0)) > 1e-14)
            values = values if len(rows) == values.shape[1] else values[:, rows]
            terms = ("row_number",), values.reshape(*self._parameters.shape[:2], -1)
            self._groups["log_likelihood"] = by_draw({name: terms}, row_number=rows)
            self.__dict__.pop("idata", None)
        return self._groups["log_likelihood"][name]

    def posterior_predictive(self, draws: int | None = None, seed: int | None = None) -> Any:
        """Simulate the outcome again, for the same covariates.

        If the model has a censoring hazard, the variable named after the outcome is the count as
        it would be recorded, beside ``<outcome>_censored`` and ``<outcome>_true``. Otherwise it
        is free of censoring. With ``suspected=``, it is the confirmed events among those that were
        validated, beside ``<outcome>_suspected``.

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
        rng = self._generator(seed)
        count = min(500, len(self._points)) if draws is None else whole_number("draws", draws)
        states = ((p, self._joint.complete(p, rng)) for p in spaced(self._points, count))
        simulated = predictive.simulate(self._joint, states, rng)
        observed = self._groups["observed_data"]
        return compatibility.container(
            {"posterior_predictive": simulated, "observed_data": observed}
        )

    def prior_predictive(self, draws: int = 500, seed: int | None = None) -> Any:
        """Simulate from this fit's priors; see `bayescens.Model.prior_predictive`."""
        return predictive.prior_predictive(
            self._joint, draws, self._options.seed if seed is None else seed
        )

    def _jackknife(self) -> Jackknife:
        design, joint, points = self._design, self._joint, self._points
        check_draws(points)
        draws = robust.linked(design, self._flat)
        covariance, mean = np.atleast_2d(np.cov(draws, rowvar=False)), draws.mean(axis=0)
        ess = self.diagnostics["ess_bulk"].to_numpy()
        if self._plan.route != Route.PROJECTION:
            own = robust.linked(design, joint.reported(points))
            return jackknife(joint, joint.collapsed, points, own, covariance, ess)
        # A row acts through the imputation model's posterior, and through its own score.
        completions = self._imputed_columns(
            STRETCHES * _COMPLETIONS_A_STRETCH, self._generator(None)
        )
        outcomes = [columns[design.response.column] for columns in completions]
        direct = robust.direct_influences(design, mean, outcomes)
        found = jackknife(joint, joint.density, points, draws, covariance, ess, direct)
        return robust.of_projection(design, mean, found)

    def _record(self) -> dict[str, Any]:
        groups = {name: group for name, group in self._groups.items() if name != "log_likelihood"}
        return super()._record() | {"groups": groups}  # that one is large, and can be recomputed

    def _imputed_columns(self, m: int, rng: np.random.Generator) -> Imputations:
        design, joint = self._design, self._joint
        name, lacking = design.response.column, design.missing_outcomes
        for point, shift in zip(
            spaced(self._points, m), draw_tilts(self._plan._tilt(name), m, rng), strict=True
        ):
            columns = joint.complete(point, rng)
            table = joint.design.table.replace(columns)
            is_drawn = name in columns  # since an auxiliary reads it
            if isinstance(joint.outcome, SuspectedComponent) and not is_drawn:
                columns[name] = joint.outcome.draw_true_events(table, joint.user_values(point), rng)
            elif lacking.any() and not is_drawn:
                drawn = predictive.draw_outcome(joint, point, table.take(lacking), rng, shift)
                columns |= with_outcomes(design, table, drawn)
            yield columns
