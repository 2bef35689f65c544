"""From the options of a Bayesian method to a finished posterior."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.design.sample import FLAGS, OUTCOMES
from bayescens.core.plan.working import Strata
from bayescens.core.support.errors import AssumptionWarning, listing
from bayescens.core.support.remarks import gathering
from bayescens.models.joint import pointwise
from bayescens.models.joint.assembly import assemble, is_projected
from bayescens.models.joint.joint import Joint
from bayescens.models.posterior import reporting
from bayescens.models.posterior.base import Posterior
from bayescens.models.posterior.cut import fit_cut
from bayescens.models.posterior.hazard_check import check_hazard
from bayescens.models.posterior.joint import JointPosterior
from bayescens.models.posterior.projection import fit_strata, project_imputations
from bayescens.models.sampling import diagnostics
from bayescens.models.sampling.nuts import Chains, sample, sampler_options

# Rows evaluated, over all draws, up to which the pointwise log-likelihood is in idata unasked.
_AFFORDABLE_LOG_LIKELIHOOD = 40_000_000
_JOINT_ONLY = ("censoring", "latent", "selection", "log_likelihood")


def fit_posterior(design: Design, method: str, given: Mapping[str, Any]) -> Posterior:
    """Fit ``"bayes"`` or ``"cut"``. ``given`` holds every option, with None for a default."""
    with gathering() as remarks:
        fit = _fit(design, method, given)
    fit.notes.extend(remarks.notes)
    fit.warnings.extend(remarks.warnings)
    return fit


def _fit(design: Design, method: str, given: Mapping[str, Any]) -> Posterior:
    if method == "cut":
        if design.gaps:
            return fit_cut(design, given)
        return replace(
            _fit_joint(design, dict.fromkeys(_JOINT_ONLY) | dict(given, imputation=None)),
            method="cut",
        )
    by_strata = isinstance(given["imputation"], Strata) and not (
        design.aggregated or design.response.censorable
    )
    if by_strata and design.gaps == (OUTCOMES,):
        return fit_strata(design, {**given, **sampler_options(given)})
    return _fit_joint(design, given)


def _fit_joint(design: Design, given: Mapping[str, Any]) -> JointPosterior:
    joint = assemble(design, {**given, **sampler_options(given)})
    options, projected = joint.options, is_projected(design, given)
    if options["latent"] == "sample" and FLAGS in design.gaps:
        from bayescens.models.sampling.explicit_flags import sample_explicit

        draws = sample_explicit(joint, options)
    else:
        draws = sample(joint, options)
    groups = _groups(joint, draws)
    parameters = own = joint.reported(draws.parameter_points)
    if projected:
        parameters = project_imputations(design, joint, draws.parameter_points)
        groups["posterior"] = reporting.parameter_dataset(design, parameters).assign(
            groups["posterior"]
        )
    nuisance = reporting.nuisance_r_hats(
        joint, draws.parameter_points, 0 if projected else len(design.names)
    )
    fit = JointPosterior(
        **reporting.common_fields(
            design, parameters, diagnostics.mixing(parameters), nuisance, groups
        ),
        method="bayes",
        options=options,
        working_models=reporting.working_models(joint, draws.parameter_points),
        notes=_notes(design, projected),
        priors=joint.prior_table(),
    )
    fit.__dict__["_joint"] = joint
    rng = np.random.default_rng(options["seed"])
    completed = (
        next(fit._imputed_columns(1, rng))
        if design.specification.suspected
        else joint.complete(fit._points[-1], rng)
    )
    misfit = reporting.dispersion_doubts(joint.design, joint.design.table.replace(completed), own)
    if FLAGS in design.gaps and not misfit:  # overdispersion would fail this test too
        misfit = check_hazard(joint, fit._points.mean(axis=0))
    fit.warnings.extend(misfit)
    fit.warnings.extend(_unused_auxiliaries(design, projected))

    work = (
        max(pointwise.work_per_draw(joint), 2 * len(design)) * options["draws"] * options["chains"]
    )
    if options["log_likelihood"] is None:
        options["log_likelihood"] = work <= _AFFORDABLE_LOG_LIKELIHOOD
        if not options["log_likelihood"]:
            fit.notes.append(
                "Call fit.log_likelihood() before az.loo: it is too large to store unasked."
            )
    return fit


def _groups(joint: Joint, draws: Chains) -> dict[str, Any]:
    groups = {
        "posterior": joint.to_dataset(draws.parameter_points).assign(draws.extra or {}),
        "sample_stats": draws.statistics,
    }
    if joint.latents and draws.stride == 1:
        groups["posterior"] = groups["posterior"].assign(joint.latent_dataset(draws.latents))
    elif joint.latents:
        kept = np.arange(0, draws.parameter_points.shape[1], draws.stride)
        groups["latent_posterior"] = joint.latent_dataset(draws.latents).assign_coords(draw=kept)
    return groups


def _notes(design: Design, projected: bool) -> list[str]:
    if projected:
        return [
            "Each draw of the imputation model completes the outcomes, and the analysis model is "
            "fitted to them under Bayesian-bootstrap weights. The priors are those of the former."
        ]
    if OUTCOMES in design.gaps and not design.specification.suspected:
        return ["The rows without an outcome inform only the covariates' models, if there are any."]
    return []


def _unused_auxiliaries(design: Design, projected: bool) -> list[AssumptionWarning]:
    gaps = [gap for gap in design.gaps if gap in (FLAGS, OUTCOMES)]
    if projected or not (design.auxiliary and gaps):
        return []
    return [
        AssumptionWarning(
            f"This joint model does not use the auxiliary {listing(design.auxiliary)} for the "
            f"missing {' and '.join(gaps)}. If their loss depends on it, prefer another method."
        )
    ]
