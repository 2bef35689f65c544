"""Named distributions over the rows of a joint model, and their mixtures over a subject's rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import normalize_rng_param
from pytensor.gradient import disconnected_grad
from pytensor.tensor.random.op import RandomVariable

from bayescens.core.families.kernels.base import CENSORED, OUTCOME, TRIALS, kernel_data
from bayescens.core.families.records import Family
from bayescens.core.numerics.enumeration import first_rows
from bayescens.core.numerics.regression import Regression
from bayescens.core.support.arrays import Floats, Ints
from bayescens.models import compatibility
from bayescens.models.components.latent import Latent
from bayescens.models.engine.tape import GRID
from bayescens.models.graph.ops import KernelOp

# The log weight of a row that does not count. Minus infinity would make gradients NaN.
IMPOSSIBLE = np.float64(-1e300)
_LARGEST_COUNT = 2.0**62


@dataclass(frozen=True, eq=False)
class Law:
    """A distribution for each of a joint model's rows.

    ``logp(values, rows, *parameters)`` works on tensors and ``draw(rng, rows, *parameters)`` on
    arrays. Both give one number for each of ``rows``; the parameters cover all rows.
    """

    name: str
    discrete: bool
    logp: Callable[..., Any]
    draw: Callable[..., Any]


# An event that is taken to have happened, given its log-probability.
LISTED = Law(
    "Event", True, lambda y, rows, logs: logs + pt.log(y), lambda _, rows, logs: np.ones(len(rows))
)


def add_up(logs: Any) -> Any:
    """Return a log-sum-exp over the first axis. PyTensor's own is stable only once rewritten."""
    top = pt.maximum(disconnected_grad(logs).max(axis=0), IMPOSSIBLE)
    return top + pt.log(pt.exp(logs - top).sum(axis=0))


def family_law(family: Family, data: Floats) -> Law:
    """Return a family, given its predictors. Draws are free of any censoring in ``data``."""

    def logp(values: Any, rows: Ints, eta: Any, censored: float | None = None) -> Any:
        own = data[rows]
        own[:, CENSORED] = own[:, CENSORED] if censored is None else censored
        if family.discrete:
            tops = {"count": np.inf, "level": len(family.others) + 1}
            possible = (values >= 0) & (values <= tops.get(family.support, own[:, TRIALS]))
        else:
            possible = values > (0 if family.support == "positive" else -np.inf)
        safe = pt.switch(possible, values, 0 if family.discrete else 1)
        filled = pt.set_subtensor(pt.as_tensor_variable(own)[:, OUTCOME], safe)
        return pt.switch(possible, KernelOp(family.kernel)(filled, eta[:, rows])[0], -np.inf)

    def draw(rng: np.random.Generator, rows: Ints, eta: Floats) -> Any:
        return family.draw(rng, eta[:, rows], data[rows, TRIALS])

    name = "Censored" * bool((data[:, CENSORED] == 1).any()) + family.name.title().replace("_", "")
    return Law(name, family.discrete, logp, draw)


def regression_law(regression: Regression, data: Floats) -> Law:
    """Return the distribution of a regression's outcome, in its own values."""
    family, scores = regression.family, regression.response.scores
    if scores is None:
        return family_law(family, data)
    ranges = kernel_data((ends := scores.ranges(scores.values))[0], 1, 1, ends[1])

    def logp(values: Any, rows: Ints, eta: Any) -> Any:
        places = pt.searchsorted(scores.values[:-1], values.astype("float64"))
        logs = KernelOp(family.kernel)(pt.as_tensor_variable(ranges)[places], eta[:, rows])[0]
        return pt.switch(pt.eq(pt.as_tensor_variable(scores.values)[places], values), logs, -np.inf)

    is_whole = not (scores.values % 1).any() and np.abs(scores.values).max() < _LARGEST_COUNT
    return replace(
        family_law(family, kernel_data(np.zeros(len(data)))), discrete=is_whole, logp=logp
    )


def latent_law(law: Law, latent: Latent, family: Family) -> Law:
    """Return the distribution of the coordinates whose column follows ``law``."""
    scores = latent.scores

    def logp(coordinates: Any, rows: Ints, eta: Any) -> Any:
        outcome, stretch = latent.to_outcome(coordinates), latent.log_jacobian(coordinates)
        if scores is None:
            return law.logp(outcome, rows, eta) + stretch
        data = pt.as_tensor_variable(kernel_data(np.zeros(len(rows))))
        exact = pt.set_subtensor(data[:, OUTCOME], outcome)
        return KernelOp(family.kernel)(exact, eta[:, rows])[0] + stretch

    def draw(rng: np.random.Generator, rows: Ints, eta: Floats) -> Any:
        if scores is None:
            return latent.from_user(law.draw(rng, rows, eta))
        drawn = scores.quantile(rng.standard_normal(len(rows)), eta[:, rows])
        return scores.origin + scores.spacing * drawn

    return Law(f"Standardised{law.name}", False, logp, draw)


def latent_values(latent: Latent, coordinates: Any) -> Any:
    """Return `Latent.to_user` of a tensor."""
    if (scores := latent.scores) is None:
        return latent.to_user(coordinates)
    return pt.as_tensor_variable(scores.values)[pt.searchsorted(scores.edges[1:-1], coordinates)]


def looked_up(table: Floats, x: Any) -> Any:
    """Return a tape's LOOKUP of a tensor."""
    place = pt.clip((x - GRID[0]) / (GRID[1] - GRID[0]), 1.0, len(GRID) - 2.0)
    j = pt.floor(disconnected_grad(place) + 0.5).astype("int64")
    before, here, after = (pt.as_tensor_variable(table)[j + step] for step in (-1, 0, 1))
    rest, bend = place - j, after - 2 * here + before
    return here + rest * (after - before) / 2 + (rest**2 + 0.25) * bend / 2


class Mixture:
    """A law for some subjects. Each takes one of its ``rows``, by log weights if it has several."""

    def __init__(self, law: Law, rows: Ints, subject: Ints) -> None:
        self.law, self.rows = law, rows
        self.subjects, self.owner = np.unique(subject[rows], return_inverse=True)
        self.is_mixed = len(rows) > len(self.subjects)
        rank = np.arange(len(rows)) - first_rows(self.owner)[self.owner]
        self._places = np.full((len(self.subjects), rank.max() + 1), len(rows))
        self._places[self.owner, rank] = np.arange(len(rows))

    def _add_up(self, logs: Any) -> Any:
        padded = pt.concatenate([logs, np.array([-np.inf])])[self._places.T.ravel()]
        return add_up(padded.reshape(self._places.T.shape))

    def average(self, logs: Any, weights: Any) -> Any:
        """Return the logarithm of each subject's weighted mean of ``exp(logs)``."""
        if not self.is_mixed:
            return logs
        return self._add_up(weights[self.rows] + logs) - self._add_up(weights[self.rows])

    def logp(self, values: Any, *given: Any, **options: Any) -> Any:
        """Return each subject's log-probability. If it `is_mixed`, the weights are given last."""
        parameters = given[: len(given) - self.is_mixed]
        logs = self.law.logp(values[self.owner], self.rows, *parameters, **options)
        return self.average(logs, given[-1])

    def draw(self, rng: np.random.Generator, *given: Floats) -> Floats:
        """Draw each subject's row, and then its value."""
        rows = self.rows
        if self.is_mixed:
            noisy = np.r_[given[-1][rows] + rng.gumbel(size=len(rows)), -np.inf]
            rows = rows[self._places[:, 0] + noisy[self._places].argmax(axis=1)]
        return self.law.draw(rng, rows, *given[: len(given) - self.is_mixed])

    def variable(self, *given: Any) -> Any:
        """Return it as a random variable, with the parameters of `logp`."""
        axes = (",".join(f"d{i}{j}" for j in range(x.ndim)) for i, x in enumerate(given))
        operation = MixtureRV(
            self,
            name=self.law.name + "Mixture" * self.is_mixed,
            signature=f"({'),('.join(axes)})->({len(self.subjects)})",
            dtype="int64" if self.law.discrete else "float64",
        )
        return compatibility.draw(operation, *given, rng=normalize_rng_param(None))[1]


class MixtureRV(RandomVariable):
    """A `Mixture` in PyTensor. It is one vector, as subjects differ in their number of rows."""

    __props__ = ("mixture", *RandomVariable.__props__)

    def __init__(self, mixture: Mixture, **properties: Any) -> None:
        super().__init__(**properties)
        self.mixture, self._print_name = mixture, (self.name, f"\\operatorname{{{self.name}}}")

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> Any:
        """Draw. The last argument is the size, which is always that of the subjects."""
        with np.errstate(all="ignore"):  # wide priors overflow
            values = self.mixture.draw(rng, *map(np.nan_to_num, arguments[:-1]))
        return np.fmin(values, _LARGEST_COUNT) if self.mixture.law.discrete else values


@_logprob.register(MixtureRV)
def _logp(op: MixtureRV, values: Any, rng: Any, size: Any, *given: Any, **_: Any) -> Any:
    return op.mixture.logp(pt.broadcast_to(values[0], op.mixture.subjects.shape), *given)


@_support_point.register(MixtureRV)
def _typical(op: MixtureRV, *_: Any) -> Any:
    return pt.zeros(op.mixture.subjects.shape)
