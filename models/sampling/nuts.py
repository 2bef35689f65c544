"""Sampling a joint model: with nutpie on the compiled density, or else with PyMC."""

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
from bayescens.core.support.remarks import remark
from bayescens.models import compatibility
from bayescens.models.engine.compiled import Whitening, entry_points
from bayescens.models.joint.joint import Joint, by_draw
from bayescens.models.sampling.preconditioning import whiten

# Wider than the posterior, so that R-hat can notice chains that do not meet.
_START_SPREAD = 2.0
_TARGETS = (0.85, 0.98, 0.998)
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

# How it shows that nutpie's private class or its raw trace has changed.
_SURPRISES = (ImportError, AttributeError, LookupError, TypeError, ValueError)


@dataclass(frozen=True)
class Chains:
    """Parameters (chains, draws, coordinates), and the latent values of one draw in ``stride``."""

    parameter_points: Floats
    latents: Floats
    stride: int
    statistics: xr.Dataset
    extra: Mapping[str, xr.DataArray] | None = None


def _starting_position(joint: Joint, rng: np.random.Generator) -> Floats:
    spread = np.where(np.arange(joint.size) < joint.first_effect, _START_SPREAD, 0.2)
    return rng.uniform(-spread, spread)


def sample(joint: Joint, options: Options, whitening: Whitening | None = None) -> Chains:
    """Run NUTS. Unless ``target_accept`` is given, a run that diverges is made again, with care."""
    whitening = whitening or whiten(joint)
    total = options.chains * options.draws
    stride = math.ceil(total * (joint.size - joint.first_latent) / _MOST_LATENT_CELLS)
    stride = max(1, min(stride, total // _FEWEST_LATENT_DRAWS))
    explicit = options.latent == "sample" and joint.design.response.flag in joint.discrete
    run = _by_pymc if explicit or options.sampler == "pymc" else _by_nutpie
    for accept in _TARGETS if options.target_accept is None else [options.target_accept]:
        draws = run(joint, whitening, replace(options, target_accept=accept), stride)
        if not draws.statistics["diverging"].any():
            break
    return draws


def _by_pymc(joint: Joint, whitening: Whitening, options: Options, stride: int) -> Chains:
    from bayescens.models.sampling import by_pymc  # PyMC takes seconds to import

    rng = np.random.default_rng(options.seed)
    starts = np.array([_starting_position(joint, rng) for _ in range(options.chains)])
    points, statistics, flags = by_pymc.run(joint, whitening, options, whitening.points(starts))
    parameters, latents = np.split(points, [joint.first_latent], axis=-1)
    statistics = statistics[list(_STATISTICS.values())]
    return Chains(parameters.copy(), latents[:, ::stride].copy(), stride, statistics, flags)


def _by_nutpie(joint: Joint, whitening: Whitening, options: Options, stride: int) -> Chains:
    # nutpie holds every coordinate of every draw, so a large model runs two chains at a time.
    chains = options.chains
    batch = chains if stride == 1 else 2
    parameter_points, latents, statistics = [], [], []
    for first in range(0, chains, batch):
        own = replace(options, chains=min(batch, chains - first), seed=options.seed + first * 2**32)
        try:
            found = _run(joint, whitening, own)
        except _SURPRISES as error:
            remark(
                f"The installed nutpie does not work as expected ({type(error).__name__}: {error})"
                ", so PyMC's slower sampler was used. nutpie 0.16 is known to work."
            )
            return _by_pymc(joint, whitening, options, stride)
        while found:
            positions, figures = found.pop(0)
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
    import pyarrow

    density = joint.collapsed.whitened(whitening)
    model = compatibility.nutpie_model(
        *entry_points(),
        density.table,
        joint.size,
        lambda seed: _starting_position(joint, np.random.default_rng(seed)),
    )
    sampler = None
    try:
        with interruptible(wait=True):  # until there is a sampler to cancel
            sampler = nutpie.sample(
                model,
                draws=options.draws,
                tune=options.tune,
                chains=options.chains,
                target_accept=options.target_accept,
                seed=options.seed % 2**64,
                cores=min(options.cores or os.cpu_count() or 1, options.chains),
                progress_bar=options.progressbar and is_watched(),
                return_raw_trace=True,
                blocking=False,
            )
        traces, statistics = sampler.wait().get_arrow_trace()
    except BaseException as error:
        if sampler is None:
            if isinstance(error, RuntimeError):  # nutpie's Rust half has refused the model
                raise TypeError(str(error)) from error
            raise
        # Left to itself, nutpie answers Ctrl-C with the draws so far, as if it had finished.
        density.stop()
        with suppress(RuntimeError):  # a chain that had not begun finds no point to begin at
            sampler.cancel()
        if isinstance(error, RuntimeError):
            raise FitError(f"The sampler failed: {error}") from error
        raise

    chains, tune = [], options.tune
    for trace, figures in zip(traces, statistics, strict=True):
        positions = pyarrow.array(trace.column("position")).flatten().to_numpy()
        positions = positions.reshape(tune + options.draws, joint.size)
        kept = {
            ours: pyarrow.array(figures.column(theirs)).to_numpy(False)[tune:]
            for theirs, ours in _STATISTICS.items()
        }
        if not math.isclose(kept["lp"][-1], density(positions[-1]).value, abs_tol=1e-6):
            raise ValueError("its draws do not have the density that it reports")
        chains.append((positions[tune:], kept))
    return chains
