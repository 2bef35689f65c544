"""The two-stage posterior for lost flags, in which nothing flows back to the imputation model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit, logit

from bayescens.core.design.design import Design
from bayescens.core.families.records import binary
from bayescens.core.numerics.response import Response
from bayescens.core.plan.default_formulas import flag_formula
from bayescens.core.plan.tail_odds import fit_pilot
from bayescens.core.plan.working import GLM, Additive, as_working_model, simplest, with_formula
from bayescens.core.plan.working_fit import Problem
from bayescens.core.support.arrays import Floats, Imputations
from bayescens.core.support.checks import whole_number
from bayescens.core.support.errors import UnsupportedError
from bayescens.core.support.progress import track
from bayescens.models.components.priors import PriorChoices
from bayescens.models.engine.prior_density import draw_tilts
from bayescens.models.joint.assembly import analysis_component, working_joint
from bayescens.models.joint.joint import Joint, by_draw
from bayescens.models.posterior import reporting
from bayescens.models.posterior.base import Posterior, spaced
from bayescens.models.sampling import diagnostics
from bayescens.models.sampling.nuts import sample, sampler_options
from bayescens.models.sampling.preconditioning import whiten

_EVENT = "P(censored)"
_FIRST_STAGE = {"draws": 1000, "tune": 500, "chains": 2}


def _first_stage(design: Design, choices: PriorChoices, options: dict[str, Any]) -> Joint:
    model = as_working_model(options["imputation"], "imputation", (GLM, Additive), "'cut'")
    if getattr(model, "family", None) not in (None, "bernoulli"):
        raise UnsupportedError("A flag is a yes/no event, so its model takes no family=.")
    if pilot := fit_pilot(design, model):
        design = pilot.design
    censored = design.response.censored(design.table)
    known = ~np.isnan(censored) & ~design.shown_censored
    model = with_formula(model, lambda: flag_formula(design, known))
    options["imputation"], family = simplest(model), binary(getattr(model, "link", "logit"))
    table = design.table.replace({_EVENT: censored})
    problem = Problem(design, family, Response(_EVENT), table, known, design.weights, "imputation")
    return working_joint(problem, model, choices, options)


def _chances(
    design: Design, first: Joint, parameter_points: Floats, rng: np.random.Generator
) -> Any:
    """Yield the probability that each lost flag is censored, for each of these draws."""
    regression = first.design.regression
    matrix = regression.terms[0].matrix(first.design.table.take(design.lost_flags))
    tilts = draw_tilts(design, first.options, str(design.response.flag), len(parameter_points), rng)
    for coefficients, tilt in zip(first.reported(parameter_points), tilts, strict=True):
        chance = regression.family.mean((matrix @ coefficients)[None], np.ones(1))
        yield expit(logit(np.clip(chance, 1e-15, 1 - 1e-15)) + tilt)


def _draw_flags(
    design: Design, first: Joint, parameter_points: Floats, rng: np.random.Generator
) -> Imputations:
    response = design.response
    for chance in _chances(design, first, parameter_points, rng):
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
        first = _first_stage(self._design, PriorChoices(self.options["priors"]), dict(self.options))
        return first, spaced(first.from_dataset(self._groups["imputation_posterior"]), count)

    @property
    def flag_probabilities(self) -> pd.Series:
        """For each row whose flag was lost, the probability that it is censored."""
        design = self._design
        total = sum(_chances(design, *self._stage_one(1000), self._generator(None)))
        return pd.Series(total / 1000, index=design.table.index[design.lost_flags], name="censored")

    def _imputed_columns(self, m: int, rng: np.random.Generator) -> Imputations:
        return _draw_flags(self._design, *self._stage_one(m), rng)

    def _facts(self) -> list[tuple[str, str]]:
        options = self.options
        each = f"{options['chains']} x {options['draws']:,} for each of {options['m']} imputations"
        return [("Draws", f"{each}, {self.divergences:,} divergent, seed {options['seed']}")]


def fit_cut(design: Design, given: Mapping[str, Any]) -> CutPosterior:
    """Sample the imputation model, and then the analysis model once for each imputation."""
    choices, m = (
        PriorChoices(given["priors"]),
        whole_number("m", 100 if given["m"] is None else given["m"], 4),
    )
    options = {
        **given,
        **sampler_options(given, draws=40, tune=120, chains=2),
        "m": m,
        "priors": choices.given,
    }
    first, second = (
        _first_stage(design, choices, options),
        Joint(design, [analysis_component(design, choices)], options),
    )
    choices.check_all_used()
    stage = {
        **options,
        **_FIRST_STAGE,
        "draws": max(_FIRST_STAGE["draws"], m),
        "progressbar": False,
    }
    models, rng = sample(first, stage), np.random.default_rng([options["seed"], 1])

    completions = _draw_flags(
        design, first, spaced(models.parameter_points.reshape(-1, first.first_latent), m), rng
    )
    runs, whitening = [], None
    for flags in track(completions, m, "Imputations", options["progressbar"]):
        completed = second.with_table(design.table.replace(flags))
        whitening = whitening or whiten(completed)
        runs.append(
            sample(
                completed,
                {**options, "seed": int(rng.integers(2**31)), "progressbar": False},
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
    fields = reporting.common_fields(design, parameters, figures, nuisance, groups, pooled=True)
    fields["diagnostics"]["missing_information"] = missing_information
    fields["warnings"] += reporting.dispersion_doubts(design, completed.design.table, parameters)
    report, link = (
        reporting.working_models(first, models.parameter_points)["imputation"],
        first.design.family.link,
    )
    kind = "additive " * isinstance(options["imputation"], Additive) + (
        "logistic" if link == "logit" else link
    )
    return CutPosterior(
        **fields,
        method="cut",
        options=options,
        working_models={"imputation": replace(report, kind=kind)},
        priors=pd.concat([second.prior_table(), first.prior_table()]),
    )
