"""The distribution of a count as it is recorded, when a random value may censor it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayescens.core.families.kernels.base import CENSORED
from bayescens.core.support.arrays import Floats, Ints
from bayescens.models.components.hazard import HazardComponent
from bayescens.models.components.parts import Baseline, Part, neighbours
from bayescens.models.graph.laws import Law, add_up
from bayescens.models.graph.ops import KernelOp


def baseline_rates(base: Baseline, coordinates: Mapping[Any, Any]) -> Any:
    """Return the hazard's rates (cells, nodes)."""
    rate = pt.softplus(pt.dot(base.basis, coordinates[base.smooth]) + coordinates[base.spikes])
    logs = pt.zeros(base.surfaces.shape[1:])
    for j, surface in enumerate(base.surfaces):
        logs += coordinates[base.varying][j] * pt.as_tensor_variable(np.array(surface))
    return rate[:, None] * pt.exp(logs)


def recorded_law(count: Law, hazard: HazardComponent, part: Part) -> Law:
    """Return the law of the recorded count.

    The parameters are the count's predictors, and the hazard's predictor, places and rates. Given
    ``censored``, the log-probability is that of the count together with this flag.
    """
    assert part.baseline is not None
    form, nodes = hazard.form, part.baseline.surfaces.shape[2]

    def logp(values: Any, rows: Ints, *given: Any, censored: float | None = None) -> Any:
        if censored is None:
            return add_up(pt.stack([logp(values, rows, *given, censored=c) for c in (0, 1)]))
        (eta, log_risk, places, rates), data = given, part.data[rows]
        data[:, CENSORED], counts = censored, form.oriented(values.astype("float64"))
        cell = pt.maximum(pt.searchsorted(form.edges, counts, side="right") - 1, 0)
        masses, around = rates * form.widths[:, None], neighbours(places[rows], nodes)
        here, below = (
            sum(table.ravel()[cell * nodes + node] * weight for node, weight in around)
            for table in (rates, pt.cumsum(masses, axis=0) - masses)
        )
        here *= counts >= 0  # nothing censors a count that lies before the first cell
        below += (counts - pt.as_tensor_variable(form.edges)[cell]) * here
        limit = KernelOp(part.kernel)(data, pt.stack([log_risk[rows], here, below]))[0]
        return count.logp(values, rows, eta, censored) + limit

    def draw(rng: np.random.Generator, rows: Ints, *given: Floats) -> Floats:
        eta, log_risk, places, rates = given
        value = count.draw(rng, rows, eta)
        limit = hazard.limits(rates, places[rows], np.exp(log_risk[rows]), rng)
        return form.oriented(np.fmin(form.oriented(value), form.oriented(limit)))

    return Law(f"RandomlyCensored{count.name.removeprefix('Censored')}", True, logp, draw)
