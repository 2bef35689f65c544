"""The factors of a joint likelihood, as data that the sampler and the PyMC graph both read."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayescens.core.families.kernels.base import Kernel
from bayescens.core.formula.terms import Terms
from bayescens.core.plan.working_result import WorkingModel
from bayescens.core.support.arrays import Floats, Ints, Mask
from bayescens.models.components.blocks import Block
from bayescens.models.components.effects import Effects
from bayescens.models.components.expansion import Expansion
from bayescens.models.engine.tape import Node


@dataclass(frozen=True, eq=False)
class Linear:
    """Coefficients times columns (columns, rows), and times nodes in the open rows."""

    block: Block
    columns: Floats
    traced: dict[int, Node] = field(default_factory=dict)

    @classmethod
    def of(cls, block: Block, terms: Terms, rows: Expansion) -> "Linear":
        """Return a formula's columns on ``rows``, centred as ``block`` expects."""
        columns, traced = rows.columns(terms)
        return cls(
            block, columns if block.centre is None else columns - block.centre[:, None], traced
        )


@dataclass(frozen=True, eq=False)
class Predictor:
    """Linear pieces, random intercepts, a known offset and, in the open rows, a traced one.

    ``loadings`` holds other predictors' random intercepts, each with the scalar that multiplies it.
    """

    pieces: list[Linear]
    offset: Floats | float = 0.0
    traced_offset: Node | None = None
    effects: Sequence[Effects] = ()
    loadings: Mapping[Effects, Block] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Baseline:
    """The baseline hazard, which supplies a part's last two predictors.

    In each cell of counts and at each node, the hazard's rate is softplus(basis @ smooth + spike)
    times exp(varying @ surfaces). A row averages the rates of its `neighbours`.

    Attributes
    ----------
    widths
        The number of counts in each cell.
    cell, within
        For each row, the cell of its count, and how many counts of that cell lie below it.
    place
        Where each row lies among the nodes.
    """

    smooth: Block
    spikes: Block
    varying: Block | None
    basis: Floats
    surfaces: Floats
    widths: Floats
    cell: Ints
    within: Floats
    place: Predictor


def neighbours(places: Any, nodes: int) -> list[tuple[Any, Any]]:
    """Return three nodes for each place, with a quadratic B-spline's weights; also for tensors."""
    places = places.clip(0.5, nodes - 1.5)
    middle = (places + 0.5).astype("int64").clip(1, nodes - 2)
    past = places - middle
    weights = (0.5 - past) ** 2 / 2, 0.75 - past**2, (0.5 + past) ** 2 / 2
    return [(middle + step, weight) for step, weight in zip((-1, 0, 1), weights, strict=True)]


@dataclass(frozen=True, eq=False)
class Part:
    """One kernel, applied to the ``active`` rows. ``constant`` is added to its log-likelihood.

    Attributes
    ----------
    outcome, jacobian
        For a latent outcome, in the open rows: its values, which replace those in ``data``; and
        what is added to the log-likelihood to make it the density of the coordinates.
    """

    kernel: Kernel
    data: Floats
    active: Mask
    predictors: list[Predictor]
    baseline: Baseline | None = None
    constant: Floats | float = 0.0
    outcome: Node | None = None
    jacobian: Node | None = None


class Component(ABC):
    """A sub-model: some parameters, and the factor of the likelihood that they govern.

    Attributes
    ----------
    variables
        The columns that it reads, beyond those of the design.
    """

    blocks: list[Block]
    effects: Sequence[Effects] = ()
    variables: Sequence[str] = ()

    @abstractmethod
    def part(self, rows: Expansion) -> Part:
        """Return its factor on these rows."""

    def report(self, draws: Mapping[Block, Floats]) -> dict[str, WorkingModel]:
        """Describe it for the user, from draws (draws, size) on the user's scale."""
        return {}


def posterior_moments(
    names: list[str], blocks: list[Block], draws: Mapping[Block, Floats]
) -> tuple[pd.Series, pd.Series]:
    """Return the posterior means and SDs of the blocks' elements."""
    values = np.hstack(
        [np.empty((len(next(iter(draws.values()))), 0)), *(draws[b] for b in blocks)]
    )
    return pd.Series(values.mean(axis=0), index=names), pd.Series(
        values.std(axis=0, ddof=1), index=names
    )
