"""``latent="sample"``: PyMC's NUTS for the parameters, and a Gibbs step for the lost flags."""

import logging
import multiprocessing
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep
from pymc.step_methods.hmc.quadpotential import QuadPotentialDiagAdapt, QuadPotentialFull
from scipy.special import expit

from bayescens.core.plan.options import Options
from bayescens.core.support.errors import FitError
from bayescens.core.support.interrupts import interruptible, stop_if_interrupted
from bayescens.core.support.progress import is_watched
from bayescens.models import compatibility
from bayescens.models.graph.building import Graph, build_graph
from bayescens.models.joint.joint import Joint
from bayescens.models.sampling.nuts import TARGETS, Chains, starting_position
from bayescens.models.sampling.preconditioning import Whitening, whiten

_STATISTICS = ["diverging", "energy", "lp", "tree_depth", "n_steps", "step_size", "acceptance_rate"]


class FlagGibbs(BlockedStep):
    """Draws all lost flags at once: given the parameters, they are independent."""

    name = "flag_gibbs"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {"censored": (int, [])}

    def __init__(self, vars: list[Any], *, graph: Graph, **_: Any) -> None:
        model = graph.model
        self.vars, self.rng = [model.rvs_to_values[graph.flags]], np.random.default_rng()
        (log_odds,) = model.replace_rvs_by_values([graph.flag_log_odds])
        self._log_odds = model.compile_fn(
            log_odds, inputs=model.value_vars, on_unused_input="ignore"
        )

    def step(self, point: dict[str, Any]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        """Return the point with new flags."""
        probability = expit(self._log_odds(point))
        flags = (self.rng.random(len(probability)) < probability).astype(self.vars[0].dtype)
        return {**point, self.vars[0].name: flags}, [{"censored": int(flags.sum())}]


def sample_explicit(joint: Joint, options: Options) -> Chains:
    """Sample the model in which each lost flag is a Bernoulli variable."""
    graph, whitening = build_graph(joint, "sample"), whiten(joint)
    rng = np.random.default_rng(options.seed)
    starts = [whitening.points(starting_position(joint, rng)) for _ in range(options.chains)]
    logger = logging.getLogger("pymc")
    level, others = logger.level, set(multiprocessing.active_children())
    logger.setLevel(logging.ERROR)  # the fit reports on itself
    try:
        # Left to itself, PyMC answers Ctrl-C by starting the next chain.
        with graph.model, interruptible():
            nuts = pm.NUTS(
                list(graph.places),
                potential=_mass_matrix(graph, whitening),
                target_accept=options.target_accept or TARGETS[0],
            )
            trace = pm.sample(
                options.draws,
                tune=options.tune,
                chains=options.chains,
                cores=options.cores or 1,
                step=[FlagGibbs([graph.flags], graph=graph), nuts],
                initvals=[graph.values(start) for start in starts],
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
    points = joint.from_dataset(posterior).reshape(options.chains, options.draws, -1)
    statistics = compatibility.group(trace, "sample_stats")[_STATISTICS].drop_attrs()
    extra = {graph.flags.name: posterior[graph.flags.name]}
    return Chains(
        points[..., : joint.first_latent], points[..., joint.first_latent :], 1, statistics, extra
    )


def _mass_matrix(graph: Graph, whitening: Whitening) -> Any:
    order = np.concatenate(list(graph.places.values()))
    covariance = whitening.factor @ whitening.factor.T
    if len(covariance) == len(order) and not len(whitening.information):
        return QuadPotentialFull(covariance[np.ix_(order, order)])
    variances = whitening.scales**2
    variances[: len(covariance)] = np.diag(covariance)
    return QuadPotentialDiagAdapt(len(order), whitening.centre[order], variances[order], 10)
