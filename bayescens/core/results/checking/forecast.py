"""A working model's prediction of each known value, in one form for every kind of model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescens.core.plan.submodel import Submodel
from bayescens.core.support.arrays import Floats
from bayescens.core.tables.table import Table


@dataclass(frozen=True)
class Forecast:
    """Known values, each with a distribution over some candidates.

    Attributes
    ----------
    rows
        The data's rows that hold the ``known`` values; None if they cannot be told.
    candidates, chances
        (candidates, rows). A row's known value is among its candidates.
    share
        The share of the values for which the model stands in.
    levels
        The labels of the codes 0, 1, ..., if these have no order or are only two.
    """

    submodel: Submodel
    rows: Table | None
    known: Floats
    candidates: Floats
    chances: Floats
    weights: Floats
    share: float
    levels: tuple[Any, ...] | None = None

    @classmethod
    def of_event(
        cls,
        submodel: Submodel,
        rows: Table | None,
        happened: Floats,
        chance: Floats,
        weights: Floats,
        share: float,
        levels: tuple[str, str] = ("no", "yes"),
    ) -> "Forecast":
        """Take the probabilities of a yes/no event."""
        both = np.broadcast_to([[0.0], [1.0]], (2, len(chance)))
        chances = np.array([1 - chance, chance])
        return cls(submodel, rows, happened, both, chances, weights, share, levels)
