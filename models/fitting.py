"""From the options of ``"bayes"`` to a finished posterior."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayescens.core.arrays import Floats
from bayescens.core.design import FLAGS, Design
from bayescens.core.dispersion import check_dispersion
from bayescens.core.errors import BayescensWarning, FitError
from bayescens.models import diagnostics, pointwise, predictive
from bayescens.models.assembly import assemble
from bayescens.models.joint import Joint
from bayescens.models.posterior import JointPosterior, Posterior
from bayescens.models.sampling import Draws, sample, sampler_options

# Rows evaluated, over all draws, up to which the pointwise log-likelihood is stored unasked.
_AFFORDABLE_LOG_LIKELIHOOD = 20_000_000


def fit_posterior(design: Design, given: Mapping[str, Any]) -> Posterior:
    """Sample the joint model. ``given`` holds every option, with None for a default."""
    joint = assemble(design, {**given, **sampler_options(given)})
    options = joint.options
    if options["latent"] == "sample" and FLAGS in design.gaps:
        from bayescens.models.explicit_flags import sample_explicit

        draws = sample_explicit(joint, options)
    else:
        draws = sample(joint, options)
    fit = JointPosterior(**posterior_fields(joint, draws))
    fit.__dict__["_joint"] = joint
    fit.warnings.extend(_check_dispersion(joint, draws.points, fit.params.to_numpy()))

    work = pointwise.work_per_draw(joint) * options["draws"] * options["chains"]
    if options["log_likelihood"] is None and work > _AFFORDABLE_LOG_LIKELIHOOD:
        fit.notes.append(
            "Call fit.log_likelihood() before az.loo: it is too large to store unasked."
        )
    elif options["log_likelihood"] is None or options["log_likelihood"]:
        fit.log_likelihood()
    return fit


def posterior_fields(joint: Joint, draws: Draws) -> dict[str, Any]:
    """Diagnose the draws, and return the fields of a `Posterior`."""
    design, points = joint.design, draws.points
    if not np.isfinite(points).all():
        raise FitError("The sampler returned values that are not finite.")
    names, parameters = design.regression.names, joint.analysis_parameters(points)
    figures = diagnostics.mixing(parameters)
    keys = [key for block in joint.blocks for key in block.keys][len(names) :]
    nuisance: dict[str, float] = {}
    if keys:
        r_hats = diagnostics.r_hat(points[..., len(names) : joint.parameters])
        nuisance = pd.Series(r_hats, index=keys).fillna(np.inf).groupby(level=0).max().to_dict()
    divergences = int(draws.statistics["diverging"].sum())
    values = joint.user_values(points.reshape(-1, joint.size))
    return {
        "_design": design,
        "method": "bayes",
        "options": joint.options,
        "nobs": len(design),
        "working_models": {k: m for c in joint.components for k, m in c.report(values).items()},
        "notes": list(joint.notes),
        "warnings": diagnostics.check_convergence(names, figures, nuisance, divergences),
        "priors": joint.prior_table(),
        "diagnostics": pd.DataFrame(vars(figures), index=names),
        "divergences": divergences,
        "_parameters": parameters,
        "_groups": {
            "posterior": joint.to_dataset(points).assign(draws.extra or {}),
            "sample_stats": draws.statistics,
            "observed_data": predictive.observed_data(design),
        },
    }


def _check_dispersion(joint: Joint, points: Floats, means: Floats) -> list[BayescensWarning]:
    """Test one completed data set at the posterior mean."""
    design, regression = joint.design, joint.design.regression
    if design.family.overdispersed is None:
        return []
    columns = joint.complete(points[-1, -1], np.random.default_rng(joint.options["seed"]))
    rows = regression.rows(design.table.replace(columns).take(~design.missing_outcomes))
    rotated = np.linalg.solve(regression.basis, regression.from_natural(means))
    return check_dispersion(rows, np.ones(len(rows)), np.arange(len(rows)), rotated)
