"""Simulated outcomes, from the prior or from the posterior."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayescens.core.arrays import Column, Floats
from bayescens.core.design import Design
from bayescens.core.options import settle_seed, whole_number
from bayescens.core.table import Table
from bayescens.models import prior_density, stacks
from bayescens.models.blocks import variable_name
from bayescens.models.hazard import HazardComponent
from bayescens.models.joint import Joint


def observed_data(design: Design) -> xr.Dataset:
    """Return the recorded outcome, by row number."""
    values = design.response.values(design.table)
    name = variable_name(design.response.column)
    return xr.Dataset({name: ("row_number", values)}, {"row_number": np.arange(len(design))})


def draw_outcome(joint: Joint, point: Floats, table: Table, rng: np.random.Generator) -> Floats:
    """Draw the outcome, free of censoring, for rows whose covariates are complete."""
    regression = joint.design.regression
    eta = regression.eta(table, regression.from_natural(joint.analysis_parameters(point)))
    with np.errstate(over="ignore"):
        drawn = regression.family.draw(rng, eta, regression.response.trial_counts(table))
    return drawn.astype(float)


def simulate(
    joint: Joint, states: Iterable[tuple[Floats, Mapping[str, Column]]], rng: np.random.Generator
) -> xr.Dataset:
    """Simulate the data for each pair of a point and completed covariates."""
    name = variable_name(joint.design.response.column)
    hazard = next((c for c in joint.components if isinstance(c, HazardComponent)), None)
    draws: dict[str, list[Any]] = {}
    for point, columns in states:
        table = joint.design.table.replace(columns)
        outcome = draw_outcome(joint, point, table, rng)
        values: dict[str, Any] = {name: outcome}
        if hazard is not None:
            limit = hazard.draw_limits(table, joint.user_values(point), rng)
            values = {
                name: np.minimum(outcome, limit),
                f"{name}_censored": outcome >= limit,
                f"{name}_true": outcome,
            }
        for key, value in values.items():
            draws.setdefault(key, []).append(value)
    dims = ("chain", "draw", "row_number")
    dataset = xr.Dataset({key: (dims, np.array(rows)[None]) for key, rows in draws.items()})
    return dataset.assign_coords({dim: np.arange(dataset.sizes[dim]) for dim in dims})


def prior_predictive(joint: Joint, draws: int, seed: int | None) -> Any:
    """Simulate from the priors. A missing covariate takes one of that column's observed values."""
    rng, design = np.random.default_rng(settle_seed(seed)), joint.design
    draws = whole_number("draws", draws)
    priors = [prior for block in joint.blocks for prior in block.priors]
    points = np.column_stack([prior_density.draw(prior, rng, draws) for prior in priors])
    states = ((point, design.filled_at_random(rng)) for point in points)
    return stacks.container(
        {
            "prior": joint.to_dataset(points[None]),
            "prior_predictive": simulate(joint, states, rng),
            "observed_data": observed_data(design),
        }
    )
