"""Sampling a joint model with nutpie."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayescens.core.arrays import Floats
from bayescens.core.errors import FitError
from bayescens.core.kernels.base import jit_sums
from bayescens.core.options import probability, whole_number
from bayescens.core.progress import is_watched
from bayescens.models import stacks
from bayescens.models.density import Packed, evaluate
from bayescens.models.joint import Joint
from bayescens.models.preconditioning import Whitening, whiten

# Wider than the posterior, so that R-hat can notice chains that do not meet.
_START_SPREAD = 2.0


@dataclass(frozen=True)
class Draws:
    """Points (chains, draws, coordinates), the sampler's statistics, and any further variables."""

    points: Floats
    statistics: xr.Dataset
    extra: Mapping[str, xr.DataArray] | None = None


def sampler_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """Check the sampler's options and fill in their defaults."""
    defaults = {"draws": 1000, "tune": 1000, "chains": 4, "target_accept": 0.9}
    options = defaults | {name: given[name] for name in defaults if given[name] is not None}
    if given["cores"] is not None:
        whole_number("cores", given["cores"])
    return {
        "draws": whole_number("draws", options["draws"], 4),
        "tune": whole_number("tune", options["tune"], 10),
        "chains": whole_number("chains", options["chains"]),
        "target_accept": probability("target_accept", options["target_accept"]),
    }


@jit_sums
def whitened_density(
    model: Packed, centre: Floats, factor: Floats, position: Floats
) -> tuple[float, Floats]:
    """Return the log density and its gradient at a position of the sampler."""
    size, point = len(factor), np.empty(len(position))
    for i in range(len(position)):
        step = position[i]
        if i < size:
            step = 0.0
            for j in range(size):
                step += factor[i, j] * position[j]
        point[i] = centre[i] + step
    value, gradient, _, _ = evaluate(model, point)
    pulled = gradient.copy()
    for j in range(size):
        pulled[j] = 0.0
    for i in range(size):
        for j in range(size):
            pulled[j] += factor[i, j] * gradient[i]
    return value, pulled


def starting_position(joint: Joint, rng: np.random.Generator) -> Floats:
    """Draw where a chain begins."""
    spread = np.where(np.arange(joint.size) < joint.parameters, _START_SPREAD, 0.2)
    return rng.uniform(-spread, spread)


def sample(joint: Joint, options: Mapping[str, Any]) -> Draws:
    """Run NUTS on the model with its discrete values summed out."""
    stacks.arviz()  # nutpie imports it too, but noisily
    import nutpie

    whitening = whiten(joint)
    cores = options["cores"] or os.cpu_count() or 1
    sampler = nutpie.sample(
        _nutpie_model(joint, whitening),
        draws=options["draws"],
        tune=options["tune"],
        chains=options["chains"],
        cores=min(cores, options["chains"]),
        seed=options["seed"],
        target_accept=options["target_accept"],
        progress_bar=options["progressbar"] and is_watched(),
        save_warmup=False,
        blocking=False,
    )
    try:
        trace = sampler.wait()
    except BaseException as error:
        # Left to itself, nutpie answers Ctrl-C with the draws so far, as if it had finished.
        sampler.cancel()
        if isinstance(error, RuntimeError):
            raise FitError(f"The sampler failed: {error}") from error
        raise
    positions = stacks.group(trace, "posterior")["position"].to_numpy()
    return Draws(whitening.points(positions), _statistics(stacks.group(trace, "sample_stats")))


def _nutpie_model(joint: Joint, whitening: Whitening) -> Any:
    from nutpie.compiled_pyfunc import from_pyfunc

    model, centre, factor = joint.packed, whitening.centre, np.ascontiguousarray(whitening.factor)

    def density(position: Floats) -> tuple[float, Floats]:
        return whitened_density(model, centre, factor, position)

    density(np.zeros(joint.size))  # compile here, and not in a chain's thread
    return from_pyfunc(
        joint.size,
        lambda: density,
        lambda *seeds: lambda position: {"position": position},
        [np.dtype(float)],
        [(joint.size,)],
        ["position"],
        make_initial_point_fn=lambda seed: starting_position(joint, np.random.default_rng(seed)),
    )


def _statistics(raw: xr.Dataset) -> xr.Dataset:
    """Keep the statistics that ArviZ reads, under its names."""
    names = {
        "diverging": "diverging",
        "energy": "energy",
        "logp": "lp",
        "depth": "tree_depth",
        "n_steps": "n_steps",
        "step_size": "step_size",
        "mean_tree_accept": "acceptance_rate",
    }
    return raw[list(names)].rename(names).drop_attrs()
