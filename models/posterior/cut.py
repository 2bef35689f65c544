"""The two-stage posterior for lost flags, in which nothing flows back to the imputation model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit, logit

from bayescens.core.design.design import Design
from bayescens.core.families.records import binary
from bayescens.core.numerics.response import Response
from bayescens.core.plan.censoring import known_flags
from bayescens.core.plan.options import Options
from bayescens.core.plan.planning import (
    missing_event,
    pilot_of,
)
from bayescens.core.plan.submodel import (
    IMPUTATION,
    Plan,
    written_out,
)
from bayescens.core.plan.working import Additive
from bayescens.core.plan.working_fit import Problem
from bayescens.core.support.arrays import Floats, Imputations
from bayescens.core.support.errors import UnsupportedError
from bayescens.core.support.progress import track
from bayescens.models.components.priors import PriorChoices
from bayescens.models.engine.prior_density import draw_tilts
from bayescens.models.joint.assembly import analysis_component, working_joint
from bayescens.models.joint.joint import Joint, by_draw
from bayescens.models.posterior import misfit, reporting
from bayescens.models.posterior.base import Posterior, spaced
from bayescens.models.posterior.jackknife import Jackknife
from bayescens.models.sampling import diagnostics
from bayescens.models.sampling.nuts import sample
from bayescens.models.sampling.preconditioning import whiten

_FIRST_DRAWS = 1000


def _first_stage(design: Design, plan: Plan, choices: PriorChoices, options: Options) -> Joint:
    if pilot := pilot_of(design, plan):
        design = pilot.design
    _, target, censored, _ = missing_event(design)
    model, table = plan._one(IMPUTATION).model, design.table.replace({target: censored})
    family, known = binary(getattr(model, "link", "logit")), known_flags(design)
    problem = Problem(design, family, Response(target), table, known, design.weights, IMPUTATION)
    return working_joint(problem, model, choices, options)


def _chances(
    design: Design, plan: Plan, first: Joint, parameter_points: Floats, rng: np.random.Generator
) -> Any:
    """Yield the probability that each lost flag is censored, for each of these draws."""
    regression = first.design.regression
    matrix = regression.terms[0].matrix(first.design.table.take(design.lost_flags))
    tilts = draw_tilts(plan._tilt(design.response.flag), len(parameter_points), rng)
    for coefficients, tilt in zip(first.reported(parameter_points), tilts, strict=True):
        chance = regression.family.mean((matrix @ coefficients)[None], np.ones(1))
        yield expit(logit(np.clip(chance, 1e-15, 1 - 1e-15)) + tilt)


def _draw_flags(
    design: Design, plan: Plan, first: Joint, parameter_points: Floats, rng: np.random.Generator
) -> Imputations:
    response = design.response
    for chance in _chances(design, plan, first, parameter_points, rng):
        flags = design.table[str(response.flag)].copy()
        flags[design.lost_flags] = response.recode(1.0 * (rng.random(len(chance)) < chance))
        yield {str(response.flag): flags}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class CutPosterior(Posterior):
    """The pooled posterior of ``"cut"``.

    In ``idata`` each chain runs through all the imputations in turn, so ArviZ's R-hat and effective
    sample size do not apply to it; `diagnostics` has ones that do.
    """

    _KIND = "cut"

    def _stage_one(self, count: int) -> tuple[Joint, Floats]:
        first = _first_stage(
            self._design, self._plan, PriorChoices(self._options.priors), self._options
        )
        return first, spaced(first.from_dataset(self._groups["imputation_posterior"]), count)

    @property
    def flag_probabilities(self) -> pd.Series:
        """For each row whose flag was lost, the probability that it is censored."""
        design = self._design
        total = sum(_chances(design, self._plan, *self._stage_one(1000), self._generator(None)))
        return pd.Series(total / 1000, index=design.table.index[design.lost_flags], name="censored")

    def _imputed_columns(self, m: int, rng: np.random.Generator) -> Imputations:
        return _draw_flags(self._design, self._plan, *self._stage_one(m), rng)

    def _jackknife(self) -> Jackknife:
        raise UnsupportedError(
            "A posterior of two stages has no robust errors. Fit 'bayes', which has them, or 'mi', "
            "whose own errors are robust."
        )

    def _facts(self) -> list[tuple[str, str]]:
        options = self._options
        each = f"{options.chains} x {options.draws:,} for each of {options.m} imputations"
        return [("Draws", f"{each}, {self.divergences:,} divergent, seed {options.seed}")]


def fit_cut(design: Design, plan: Plan, options: Options) -> CutPosterior:
    """Sample the imputation model, and then the analysis model once for each imputation."""
    choices, m = PriorChoices(options.priors), options.m
    options = replace(written_out(plan, options), priors=choices.given)
    first = _first_stage(design, plan, choices, options)
    second = Joint(design, [analysis_component(design, choices)], options)
    choices.check_all_used()
    stage = replace(options, draws=max(_FIRST_DRAWS, m), tune=500, chains=2, progressbar=False)
    models, rng = sample(first, stage), np.random.default_rng([options.seed, 1])

    completions = _draw_flags(
        design, plan, first, spaced(models.parameter_points.reshape(-1, first.first_latent), m), rng
    )
    runs, whitening = [], None
    for flags in track(completions, m, "Imputations", options.progressbar):
        completed = second.with_table(design.table.replace(flags))
        whitening = whitening or whiten(completed)
        runs.append(
            sample(
                completed,
                replace(options, seed=int(rng.integers(2**31)), progressbar=False),
                whitening,
            )
        )

    parameter_points = np.concatenate([run.parameter_points for run in runs], axis=1)
    figures, missing_information = diagnostics.pooled_mixing(
        second.reported(np.array([run.parameter_points for run in runs]))
    )
    statistics = {
        name: ((), np.hstack([run.statistics[name] for run in runs])) for name in models.statistics
    }
    groups: dict[str, xr.Dataset] = {
        "posterior": second.to_dataset(parameter_points),
        "sample_stats": by_draw(statistics),  # type: ignore[arg-type]
        "imputation_posterior": first.to_dataset(models.parameter_points),
        "imputation_sample_stats": models.statistics,
    }
    nuisance, parameters = (
        reporting.nuisance_r_hats(first, models.parameter_points, 0),
        second.reported(parameter_points),
    )
    fields = reporting.common_fields(
        design, plan, options, parameters, figures, nuisance, groups, pooled=True
    )
    fields["diagnostics"]["missing_information"] = missing_information
    fields["warnings"] += misfit.dispersion_doubts(design, completed.design.table, parameters)
    report, link = (
        reporting.working_models(first, models.parameter_points)["imputation"],
        first.design.family.link,
    )
    kind = "additive " * isinstance(options.imputation, Additive) + (
        "logistic" if link == "logit" else link
    )
    return CutPosterior(
        **fields,
        working_models={"imputation": replace(report, kind=kind)},
        priors=pd.concat([second.prior_table(), first.prior_table()]),
    )
