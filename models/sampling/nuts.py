"""Sampling a joint model with nutpie."""

import math
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from bayescens.core.plan.options import Options
from bayescens.core.support.arrays import Floats
from bayescens.core.support.errors import FitError
from bayescens.core.support.interrupts import interruptible
from bayescens.core.support.progress import is_watched
from bayescens.models import compatibility
from bayescens.models.engine.compiled import Whitening, entry_points
from bayescens.models.joint.joint import Joint, by_draw
from bayescens.models.sampling.preconditioning import whiten

# Wider than the posterior, so that R-hat can notice chains that do not meet.
_START_SPREAD = 2.0
TARGETS = (0.85, 0.98, 0.998)
# Of latent values over all draws. Past it they are kept for fewer draws.
_MOST_LATENT_CELLS = 8_000_000
_FEWEST_LATENT_DRAWS = 200
# nutpie's names, and those that ArviZ reads.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


@dataclass(frozen=True)
class Chains:
    """Parameters (chains, draws, coordinates), and the latent values of one draw in ``stride``."""

    parameter_points: Floats
    latents: Floats
    stride: int
    statistics: xr.Dataset
    extra: Mapping[str, xr.DataArray] | None = None


def starting_position(joint: Joint, rng: np.random.Generator) -> Floats:
    """Draw where a chain begins."""
    spread = np.where(np.arange(joint.size) < joint.first_effect, _START_SPREAD, 0.2)
    return rng.uniform(-spread, spread)


def sample(joint: Joint, options: Options, whitening: Whitening | None = None) -> Chains:
    """Run NUTS on the model with its discrete values summed out.

    Unless ``target_accept`` is given, a run that diverges is made again with shorter steps.
    """
    whitening = whitening or whiten(joint)
    for accept in TARGETS if options.target_accept is None else [options.target_accept]:
        draws = _sample_once(joint, replace(options, target_accept=accept), whitening)
        if not draws.statistics["diverging"].any():
            break
    return draws


def _sample_once(joint: Joint, options: Options, whitening: Whitening) -> Chains:
    chains, total = options.chains, options.chains * options.draws
    stride = math.ceil(total * (joint.size - joint.first_latent) / _MOST_LATENT_CELLS)
    stride = max(1, min(stride, total // _FEWEST_LATENT_DRAWS))
    # nutpie holds every coordinate of every draw, so a large model runs two chains at a time.
    batch = chains if stride == 1 else 2
    parameter_points, latents, statistics = [], [], []
    for first in range(0, chains, batch):
        own = replace(options, chains=min(batch, chains - first), seed=options.seed + first * 2**32)
        for positions, figures in _run(joint, whitening, own):
            parameter_points.append(whitening.points(positions[:, : joint.first_latent]))
            latents.append(whitening.points(positions[::stride])[:, joint.first_latent :])
            statistics.append(figures)
    gathered = {
        name: ((), np.array([chain[name] for chain in statistics])) for name in statistics[0]
    }
    return Chains(np.array(parameter_points), np.array(latents), stride, by_draw(gathered))


def _run(
    joint: Joint, whitening: Whitening, options: Options
) -> list[tuple[Floats, dict[str, Any]]]:
    """Return each chain's positions and statistics, after tuning."""
    compatibility.arviz()  # nutpie imports it too, but noisily
    import nutpie

    density = joint.collapsed.whitened(whitening)
    model = compatibility.nutpie_model(
        *entry_points(),
        density.table,
        joint.size,
        lambda seed: starting_position(joint, np.random.default_rng(seed)),
    )
    sampler = None
    try:
        with interruptible(wait=True):  # until there is a sampler to cancel
            sampler = nutpie.sample(
                model,
                **{
                    name: getattr(options, name)
                    for name in ("draws", "tune", "chains", "target_accept")
                },
                seed=options.seed % 2**64,
                cores=min(options.cores or os.cpu_count() or 1, options.chains),
                progress_bar=options.progressbar and is_watched(),
                return_raw_trace=True,
                blocking=False,
            )
        traces, statistics = sampler.wait().get_arrow_trace()
    except BaseException as error:
        if sampler is None:
            raise
        # Left to itself, nutpie answers Ctrl-C with the draws so far, as if it had finished.
        density.stop()
        with suppress(RuntimeError):  # a chain that had not begun finds no point to begin at
            sampler.cancel()
        if isinstance(error, RuntimeError):
            raise FitError(f"The sampler failed: {error}") from error
        raise
    import pyarrow

    chains, tune = [], options.tune
    for trace, figures in zip(traces, statistics, strict=True):
        positions = (
            pyarrow.array(trace.column("position")).flatten().to_numpy().reshape(-1, joint.size)
        )
        if len(positions) != tune + options.draws:
            raise FitError("Sampling was interrupted before every chain had finished.")
        kept = {
            ours: pyarrow.array(figures.column(theirs)).to_numpy(False)[tune:]
            for theirs, ours in _STATISTICS.items()
        }
        chains.append((positions[tune:], kept))
    return chains
