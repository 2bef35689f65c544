"""Simulated outcomes, from the prior or from the posterior."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayescens.core.design.completion import filled_at_random
from bayescens.core.design.design import Design
from bayescens.core.families.records import draw_tilted
from bayescens.core.support.arrays import Column, Floats
from bayescens.core.support.checks import settle_seed, whole_number
from bayescens.core.tables.table import Table
from bayescens.models import compatibility
from bayescens.models.components.blocks import variable_name
from bayescens.models.components.hazard import HazardComponent
from bayescens.models.components.suspected import SuspectedComponent
from bayescens.models.engine import prior_density
from bayescens.models.joint.joint import Joint, by_draw


def observed_data(design: Design) -> xr.Dataset:
    """Return the recorded outcome, by row number."""
    values = design.response.values(design.table)
    name = variable_name(design.response.column)
    return xr.Dataset({name: ("row_number", values)}, {"row_number": np.arange(len(design))})


def draw_outcome(
    joint: Joint, point: Floats, table: Table, rng: np.random.Generator, shift: float = 0.0
) -> Floats:
    """Draw the outcome, free of censoring, for rows whose covariates are complete."""
    design = joint.design
    eta = joint.outcome.eta(table, joint.user_values(point))  # type: ignore[attr-defined]
    with np.errstate(over="ignore"):
        return draw_tilted(design.family, rng, eta, design.response.trial_counts(table), shift)


def _draw_records(
    joint: Joint, point: Floats, table: Table, rng: np.random.Generator
) -> dict[str, Any]:
    """Return one simulated data set, by what follows the outcome's name."""
    if isinstance(joint.outcome, SuspectedComponent):
        return joint.outcome.draw_records(table, joint.user_values(point), rng)
    outcome = draw_outcome(joint, point, table, rng)
    hazard = next((c for c in joint.components if isinstance(c, HazardComponent)), None)
    if hazard is None:
        return {"": outcome}
    limit = hazard.draw_limits(table, joint.user_values(point), rng)
    censored = outcome <= limit if joint.design.response.side == "left" else outcome >= limit
    return {"": np.where(censored, limit, outcome), "_censored": censored, "_true": outcome}


def simulate(
    joint: Joint, states: Iterable[tuple[Floats, Mapping[str, Column]]], rng: np.random.Generator
) -> xr.Dataset:
    """Simulate the data for each pair of a point and completed covariates."""
    name = variable_name(joint.design.response.column)
    draws = [
        _draw_records(joint, point, joint.design.table.replace(columns), rng)
        for point, columns in states
    ]
    return by_draw(
        {name + end: (("row_number",), np.array([d[end] for d in draws])[None]) for end in draws[0]}
    )


def prior_predictive(joint: Joint, draws: int, seed: int | None) -> Any:
    """Simulate from the priors. A missing covariate takes one of that column's observed values."""
    rng, design = np.random.default_rng(settle_seed(seed)), joint.design
    draws = whole_number("draws", draws)
    priors = [prior for block in joint.blocks for prior in block.priors]
    points = np.column_stack([prior_density.draw(prior, rng, draws) for prior in priors])
    for effects in joint.effects:
        sd = np.exp(points[:, joint.blocks[effects.sd]])
        points = np.hstack([points, sd * rng.standard_normal((draws, len(effects)))])
    states = ((point, filled_at_random(design, rng)) for point in points)
    return compatibility.container(
        {
            "prior": joint.to_dataset(points[None]),
            "prior_predictive": simulate(joint, states, rng),
            "observed_data": observed_data(design),
        }
    )
