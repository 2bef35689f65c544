"""Turning draws into the fields of a posterior."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescens.core.design import drift
from bayescens.core.design.design import Design
from bayescens.core.plan.options import Options
from bayescens.core.plan.submodel import (
    Plan,
)
from bayescens.core.plan.working_result import WorkingModel
from bayescens.core.support.arrays import Floats
from bayescens.core.support.errors import BayescensWarning, FitError
from bayescens.models.components.blocks import block_names
from bayescens.models.joint import predictive
from bayescens.models.joint.joint import Joint, by_draw
from bayescens.models.sampling import diagnostics


def nuisance_r_hats(joint: Joint, parameter_points: Floats, first: int) -> dict[str, float]:
    """Return the worst R-hat under each prior's name, from the coordinate ``first`` on."""
    keys = [key for block in joint.blocks for key in block.keys][first:]
    if not keys:
        return {}
    r_hats = diagnostics.r_hat(parameter_points[..., first : joint.first_effect])
    return pd.Series(r_hats, index=keys).fillna(np.inf).groupby(level=0).max().to_dict()


def working_models(joint: Joint, parameter_points: Floats) -> dict[str, WorkingModel]:
    """Describe the components that are not the analysis model."""
    values = joint.user_values(parameter_points.reshape(-1, joint.first_latent))
    return {role: model for c in joint.components for role, model in c.report(values).items()}


def parameter_dataset(design: Design, parameters: Floats) -> xr.Dataset:
    """Name draws of the analysis model's parameters as a joint model would."""
    regression, variables, coords = design.regression, {}, {}
    ends = np.cumsum([len(labels) for labels in regression.labels])[:-1]
    pieces = np.split(parameters, ends, axis=-1)
    for name, terms, values in zip(
        block_names(regression.family), regression.terms, pieces, strict=True
    ):
        if name in ("beta", "inflate"):
            dimension = "term" if name == "beta" else f"{name}_term"
            variables[name], coords[dimension] = ((dimension,), values), terms.names
        else:
            variables[name] = ((), values[..., 0])  # type: ignore[assignment]
    return by_draw(variables, **coords)


def common_fields(
    design: Design,
    plan: Plan,
    options: Options,
    parameters: Floats,
    figures: diagnostics.Mixing,
    nuisance: dict[str, float],
    groups: dict[str, xr.Dataset],
    pooled: bool = False,
) -> dict[str, Any]:
    """Return the fields that every posterior fills in the same way."""
    if not np.isfinite(parameters).all():
        raise FitError("The sampler returned values that are not finite.")
    divergences = sum(int(g["diverging"].sum()) for g in groups.values() if "diverging" in g)
    doubts = diagnostics.check_convergence(design.names, figures, nuisance, divergences, pooled)
    return {
        "_design": design,
        "_plan": replace(plan, _pilot=None),
        "method": plan.method,
        "options": options.shown(plan.method),
        "nobs": len(design),
        "warnings": doubts + _check_separation(design),
        "diagnostics": pd.DataFrame(vars(figures), index=design.names),
        "divergences": divergences,
        "_parameters": parameters,
        "_groups": groups | {"observed_data": predictive.observed_data(design)},
    }


def _check_separation(design: Design) -> list[BayescensWarning]:
    infinite = drift.moved(design, drift.of_complete_rows(design))
    return drift.separation(
        design, infinite, "is bounded on one side only, and its posterior rests on the prior."
    )
