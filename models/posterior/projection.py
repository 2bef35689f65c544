"""Impute and project: fit the analysis model to each draw's completed, reweighted population."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescens.core.design.design import Design
from bayescens.core.families.kernels.base import OUTCOME, TRIALS
from bayescens.core.families.records import draw_tilted
from bayescens.core.numerics.newton import gentle_penalty, maximise_likelihood
from bayescens.core.plan.cells import with_known_zeros
from bayescens.core.plan.donors import Donors
from bayescens.core.plan.options import Options
from bayescens.core.plan.submodel import (
    Plan,
)
from bayescens.core.support.arrays import Floats, Imputations
from bayescens.core.support.progress import track
from bayescens.models.engine.prior_density import draw_tilts
from bayescens.models.joint.joint import Joint
from bayescens.models.posterior import reporting, robust
from bayescens.models.posterior.base import Posterior
from bayescens.models.posterior.jackknife import Jackknife, check_draws
from bayescens.models.sampling import diagnostics


def _project(
    design: Design, options: Options, populations: Iterable[tuple[Floats, Floats]]
) -> Floats:
    """Return the parameters (chains, draws, p) that best fit each pair of outcomes and weights."""
    regression, shape = design.regression, (options.chains, options.draws)
    known = regression.rows(design.table.take(design.complete))
    rows, point = regression.rows(design.table), known.start(np.ones(len(known)))
    penalty, points = gentle_penalty(point), []
    for rows.data[:, OUTCOME], weights in track(
        populations, options.chains * options.draws, "Projecting", options.progressbar
    ):
        points.append(point := maximise_likelihood(rows, weights, point, penalty, rough=True).point)
    return regression.to_natural(np.array(points) @ regression.basis.T).reshape(*shape, -1)


def project_imputations(
    design: Design, plan: Plan, joint: Joint, parameter_points: Floats
) -> Floats:
    """Complete the outcome once for each draw of its imputation model, and project."""
    working, lacking = joint.design.regression, design.missing_outcomes
    rng, name = np.random.default_rng([joint.options.seed, 1]), design.response.column
    coefficients = working.from_natural(
        joint.reported(parameter_points.reshape(-1, joint.first_latent))
    )
    rows, y = working.rows(design.table.take(lacking)), design.table[name].copy()
    tilts = draw_tilts(plan._tilt(name), len(coefficients), rng)

    def populations() -> Iterable[tuple[Floats, Floats]]:
        for point, tilt in zip(
            np.linalg.solve(working.basis, coefficients.T).T, tilts, strict=True
        ):
            y[lacking] = draw_tilted(
                working.family, rng, rows.eta(point), rows.data[:, TRIALS], tilt
            )
            yield y, design.sampling.multipliers(rng)

    return _project(design, joint.options, populations())


def _donors(design: Design, options: Options, tilt: float) -> Donors:
    design = with_known_zeros(design, options)
    y = design.table[design.response.column]
    return Donors(design, options.imputation, tilt * (y - np.nanmean(y)) if tilt else None)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class StrataPosterior(Posterior):
    """The Bayesian bootstrap, with each stratum's weight passed to its complete rows."""

    _KIND = "strata"

    def _jackknife(self) -> Jackknife:
        """Its draws reweight the rows already, and trust no model."""
        check_draws(draws := robust.linked(self._design, self._flat))
        none = np.zeros(draws.shape[1])
        found = Jackknife(draws.var(axis=0, ddof=1), none, none, none, none, none)
        return robust.of_projection(self._design, draws.mean(axis=0), found)

    def _imputed_columns(self, m: int, rng: np.random.Generator) -> Imputations:
        design = self._design
        for tilt in draw_tilts(self._plan._tilt(design.response.column), m, rng):
            yield _donors(design, self._options, tilt).draw_outcomes(rng)


def fit_strata(design: Design, plan: Plan, options: Options) -> StrataPosterior:
    """Draw from the exact nonparametric posterior; it needs no sampler, and has no prior to set."""
    rng, name = np.random.default_rng(options.seed), design.response.column
    donors = _donors(design, options, 0.0)
    complete, y = donors.design.complete, donors.design.table[name]
    tilts = draw_tilts(plan._tilt(name), options.chains * options.draws, rng)
    filled, centred = np.where(complete, y, np.nanmin(y)), np.nan_to_num(y - np.nanmean(y))

    def populations() -> Iterable[tuple[Floats, Floats]]:
        for tilt in tilts:
            weights = design.sampling.multipliers(rng)
            donors.tilt(tilt * centred)
            yield filled, weights * complete + donors.shared_out(1.0 * ~complete, weights)

    parameters = _project(design, options, populations())
    groups = {"posterior": reporting.parameter_dataset(design, parameters)}
    fit = StrataPosterior(
        **reporting.common_fields(
            design, plan, options, parameters, diagnostics.mixing(parameters), {}, groups
        ),
        working_models={"imputation": donors.report()},
        notes=[
            "The draws are a Bayesian bootstrap within and across the strata.",
            *donors.cells.notes,
        ],
        priors=pd.Series(name="prior", dtype=object),
    )
    fit._keep_robust()
    return fit
