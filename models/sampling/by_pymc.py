"""Sampling a joint model with ``pymc.sample``: NUTS, and a Gibbs step for explicit flags."""

import logging
import multiprocessing
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import xarray as xr
from pymc.step_methods.compound import BlockedStep
from pymc.step_methods.hmc.quadpotential import QuadPotentialDiagAdapt
from scipy import sparse
from scipy.special import expit

from bayescens.core.plan.options import Options
from bayescens.core.support.arrays import Floats, Ints
from bayescens.core.support.errors import FitError
from bayescens.core.support.interrupts import interruptible, stop_if_interrupted
from bayescens.core.support.progress import is_watched
from bayescens.models import compatibility
from bayescens.models.engine.compiled import Whitening
from bayescens.models.graph.building import Graph, build_graph
from bayescens.models.joint.joint import Joint


class FlagGibbs(BlockedStep):
    """Draws all lost flags at once: given the parameters, they are independent."""

    name = "flag_gibbs"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {"censored": (int, [])}

    def __init__(self, vars: list[Any], *, graph: Graph, **_: Any) -> None:
        model = graph.model
        self.vars, self.rng = [model.rvs_to_values[graph.flags]], np.random.default_rng()
        lost = np.array(model.coords[f"{graph.flags.name}_row"])
        (likelihood,) = model.replace_rvs_by_values([graph.likelihood[lost]])
        self._likelihood = model.compile_fn(
            likelihood, inputs=model.value_vars, on_unused_input="ignore"
        )

    def step(self, point: dict[str, Any]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        """Return the point with new flags."""
        name = self.vars[0].name
        exact, bound = (
            self._likelihood({**point, name: np.full_like(point[name], c)}) for c in (0, 1)
        )
        flags = (self.rng.random(len(exact)) < expit(bound - exact)).astype(self.vars[0].dtype)
        return {**point, name: flags}, [{"censored": int(flags.sum())}]


class _WhitenedMass(QuadPotentialDiagAdapt):
    """A mass matrix that is diagonal, and adapts, in a whitening's positions, as nutpie's does."""

    def __init__(self, whitening: Whitening, order: Ints) -> None:
        factor, scales = whitening.factor, whitening.scales[len(whitening.factor) :]
        self._to_point, self._from_point = (
            sparse.block_diag([dense, sparse.diags(rest)], format="csr")
            for dense, rest in ((factor, scales), (np.linalg.inv(factor), 1 / scales))
        )
        centre = self._from_point @ whitening.centre
        self._to_point, self._from_point = self._to_point[order], self._from_point[:, order]
        self._pull = self._to_point.T
        super().__init__(len(order), centre, np.ones(len(order)), 10)

    def velocity(self, x: Floats, out: Floats | None = None) -> Floats:
        return np.positive(self._to_point @ super().velocity(self._pull @ x), out=out)

    def energy(self, x: Floats, velocity: Floats | None = None) -> float:
        return super().energy(x, self.velocity(x) if velocity is None else velocity)

    def random(self) -> Floats:
        return super().random() @ self._from_point

    def update(self, sample: Floats, grad: Floats, tune: bool) -> None:
        super().update(self._from_point @ sample, self._pull @ grad, tune)


def run(
    joint: Joint, whitening: Whitening, options: Options, starts: Floats
) -> tuple[Floats, xr.Dataset, dict[str, xr.DataArray]]:
    """Return the points (chains, draws, coordinates), the statistics, and any explicit flags."""
    graph = build_graph(joint, options.latent or "sum", for_a_fit=True)
    logged = [j for x, at in joint.blocks.items() if x.positive for j in range(at.start, at.stop)]
    starts[:, logged] = np.exp(starts[:, logged])
    flags = [] if graph.flags is None else [graph.flags]
    logger = logging.getLogger("pymc")
    level, others = logger.level, set(multiprocessing.active_children())
    logger.setLevel(logging.ERROR)  # the fit reports on itself
    try:
        # Left to itself, PyMC answers Ctrl-C by starting the next chain.
        with graph.model, interruptible():
            nuts = pm.NUTS(
                list(graph.places),
                potential=_WhitenedMass(whitening, np.concatenate(list(graph.places.values()))),
                target_accept=options.target_accept,
            )
            trace = pm.sample(
                options.draws,
                tune=options.tune,
                chains=options.chains,
                cores=options.cores or 1,
                step=[FlagGibbs(flags, graph=graph), nuts] if flags else nuts,
                initvals=[
                    {rv.name: x[at if rv.ndim else at[0]] for rv, at in graph.places.items()}
                    for x in starts
                ],
                var_names=[variable.name for variable in graph.model.free_RVs],
                random_seed=options.seed,
                progressbar=options.progressbar and is_watched(),
                compute_convergence_checks=False,
                callback=stop_if_interrupted,
            )
    except BaseException:
        # PyMC only asks its processes to stop, and one that is still compiling does not hear.
        for process in set(multiprocessing.active_children()) - others:
            if process.name.startswith("worker_chain"):
                process.kill()
                process.join()
        raise
    finally:
        logger.setLevel(level)
    posterior = compatibility.group(trace, "posterior")
    if (posterior.sizes["chain"], posterior.sizes["draw"]) != (options.chains, options.draws):
        raise FitError("Sampling was interrupted before every chain had finished.")
    points = np.empty((options.chains, options.draws, joint.size))
    for variable, at in graph.places.items():
        points[..., at] = np.atleast_3d(posterior[variable.name])
    points[..., logged] = np.log(points[..., logged])
    statistics = compatibility.group(trace, "sample_stats").drop_attrs()
    return points, statistics, {flag.name: posterior[flag.name] for flag in flags}
