"""From the plan of a Bayesian method to a finished posterior."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.design.sample import FLAGS, OUTCOMES
from bayescens.core.plan.options import Options
from bayescens.core.plan.routing import Route
from bayescens.core.plan.submodel import (
    OUTCOME,
    Plan,
)
from bayescens.core.support.arrays import Floats
from bayescens.core.support.errors import BayescensWarning
from bayescens.core.support.remarks import gathering
from bayescens.models.joint import pointwise
from bayescens.models.joint.assembly import assemble
from bayescens.models.joint.joint import Joint
from bayescens.models.joint.units import is_cheap
from bayescens.models.posterior import misfit, reporting
from bayescens.models.posterior.base import Posterior
from bayescens.models.posterior.cut import fit_cut
from bayescens.models.posterior.hazard_check import check_hazard
from bayescens.models.posterior.joint import JointPosterior
from bayescens.models.posterior.projection import fit_strata, project_imputations
from bayescens.models.sampling import diagnostics
from bayescens.models.sampling.nuts import Chains, sample

# Rows evaluated, over all draws, up to which the pointwise log-likelihood is in idata unasked.
_AFFORDABLE_LOG_LIKELIHOOD = 40_000_000


def fit_posterior(design: Design, plan: Plan, options: Options) -> Posterior:
    """Sample the posterior that a plan describes."""
    fitters: dict[str, Any] = {Route.TWO_STAGE: fit_cut, Route.BOOTSTRAP: fit_strata}
    with gathering(plan.notes, plan.warnings) as remarks:
        fit = fitters.get(plan.route, _fit_joint)(design, plan, options)
    fit.notes.extend(remarks.notes)
    fit.warnings.extend(remarks.warnings)
    return fit


def _fit_joint(design: Design, plan: Plan, options: Options) -> JointPosterior:
    joint, projected = assemble(design, plan, options), plan.route == Route.PROJECTION
    options, notes = joint.options, _notes(design, plan)
    if options.log_likelihood is None:
        work = max(pointwise.work_per_draw(joint), 2 * len(design)) * options.draws * options.chains
        options = replace(options, log_likelihood=work <= _AFFORDABLE_LOG_LIKELIHOOD)
        if not options.log_likelihood:
            notes.append(
                "Call fit.log_likelihood() before az.loo: it is too large to store unasked."
            )
    draws = sample(joint, options)
    groups = _groups(joint, draws)
    parameters = own = joint.reported(draws.parameter_points)
    if projected:
        parameters = project_imputations(design, plan, joint, draws.parameter_points)
        groups["posterior"] = reporting.parameter_dataset(design, parameters).assign(
            groups["posterior"]
        )
    nuisance = reporting.nuisance_r_hats(
        joint, draws.parameter_points, 0 if projected else len(design.names)
    )
    fit = JointPosterior(
        **reporting.common_fields(
            design, plan, options, parameters, diagnostics.mixing(parameters), nuisance, groups
        ),
        working_models=reporting.working_models(joint, draws.parameter_points),
        notes=notes,
        priors=joint.prior_table(),
    )
    fit.__dict__["_joint"] = joint
    fit.warnings.extend(_doubts(fit, own))
    fit.warnings.extend(misfit.truncation_doubts(joint, fit._points))
    return fit


def _doubts(fit: JointPosterior, own: Floats) -> list[BayescensWarning]:
    """Check the sampled model, whose parameters are ``own``. One cause gets one warning."""
    design, joint, points = fit._design, fit._joint, fit._points
    rng = np.random.default_rng(fit._options.seed)
    completed = (
        next(fit._imputed_columns(1, rng))
        if design.specification.suspected
        else joint.complete(points[-1], rng)
    )
    doubts = misfit.dispersion_doubts(joint.design, joint.design.table.replace(completed), own)
    if fit._plan.route == Route.JOINT:
        doubts = misfit.imputation_doubts(joint, points, doubts, rng)
    if FLAGS in design.gaps and not doubts:  # overdispersion would fail this test too
        doubts = check_hazard(joint, points.mean(axis=0))
    if not is_cheap(joint):
        fit.notes.append("Robust errors are slow here; fit.robust_bse computes them when asked.")
        return doubts
    return misfit.with_narrowness(doubts, fit._keep_robust())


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


def _notes(design: Design, plan: Plan) -> list[str]:
    if plan.route == Route.PROJECTION:
        return [
            "Each draw of the imputation model completes the outcomes, and the analysis model is "
            "fitted to them under Bayesian-bootstrap weights. The priors are those of the former."
        ]
    if plan._one(OUTCOME).completed:
        return []
    if OUTCOMES in design.gaps and not design.specification.suspected:
        return ["The rows without an outcome inform only the covariates' models, if there are any."]
    return []
