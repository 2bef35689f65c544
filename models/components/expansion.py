"""The rows of the joint model: each subject once for every value of what is summed out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescens.core.formula.terms import Factor, Terms
from bayescens.core.formula.transforms import Levels
from bayescens.core.numerics.enumeration import enumerate_rows
from bayescens.core.support.arrays import Floats, Ints, Mask
from bayescens.core.support.errors import DataError, listing
from bayescens.core.tables.table import Table
from bayescens.models.engine.tape import Node, Tape


@dataclass(frozen=True, eq=False)
class Latent:
    """The missing values of one continuous column. Their coordinates are standardised.

    Attributes
    ----------
    rows
        The subjects that lack it.
    logged
        Whether it is the logarithm that is standardised.
    start
        Plausible coordinates.
    """

    column: str
    rows: Ints
    logged: bool
    location: float
    scale: float
    start: Floats

    def __len__(self) -> int:
        return len(self.rows)

    def to_user(self, coordinates: Any) -> Any:
        """Convert coordinates to values of the column."""
        linear = coordinates * self.scale + self.location
        return np.exp(linear) if self.logged else linear

    def log_jacobian(self, coordinates: Any) -> Any:
        """Return the logarithm of the derivative of `to_user`."""
        constant = float(np.log(self.scale))
        return coordinates * self.scale + (self.location + constant) if self.logged else constant

    def from_user(self, values: Floats) -> Floats:
        """Undo `to_user`."""
        return ((np.log(values) if self.logged else values) - self.location) / self.scale


class Expansion:
    """Some subjects' rows, with their latent values on a tape.

    Attributes
    ----------
    subject
        The place in ``subjects`` of each row's subject.
    table
        The rows, with discrete gaps filled.
    open_rows
        The rows that hold a latent value.
    """

    def __init__(
        self,
        table: Table,
        subjects: Ints,
        discrete: Mapping[str, tuple[Mask, Sequence[Any]]],
        latents: Mapping[Latent, slice],
    ) -> None:
        self.subjects = subjects
        unknown = {name: (rows[subjects], levels) for name, (rows, levels) in discrete.items()}
        self.subject, self.table = enumerate_rows(table.take(subjects), unknown)
        self.open_rows = np.flatnonzero(self.table.missing(latent.column for latent in latents))
        self.tape = Tape(len(self.open_rows))
        self._open = self.table.take(self.open_rows)
        self._coordinates: dict[str, Node] = {}
        self.nodes: dict[str, Node] = {}
        for latent, place in latents.items():
            slots = np.full(len(table), -1)
            slots[latent.rows] = np.arange(place.start, place.stop)
            coordinate = self.tape.latent(
                slots[subjects[self.subject[self.open_rows]]],
                latent.from_user(self._open[latent.column]),
            )
            self._coordinates[latent.column] = coordinate
            self.nodes[latent.column] = latent.to_user(coordinate)

    def __len__(self) -> int:
        return len(self.subject)

    def jacobian(self, latent: Latent) -> Node:
        """Return `Latent.log_jacobian` in the open rows that lack the value, and 0 elsewhere."""
        lacking = self._open.missing([latent.column])
        return self.tape.node(latent.log_jacobian(self._coordinates[latent.column]) * lacking)

    def columns(self, terms: Terms) -> tuple[Floats, dict[int, Node]]:
        """Return a design matrix (columns, rows), and the columns that the tape must supply.

        Those columns are zero in the open rows of the matrix.
        """
        matrix, traced = terms.matrix(self.table).T, {}
        if self.nodes.keys() & set(terms.variables) and len(self.open_rows):
            for j, parts in enumerate(terms.expand(self._factor_columns)):
                if nodes := [part for part in parts if isinstance(part, Node)]:
                    known = [part for part in parts if not isinstance(part, Node)]
                    column: Any = nodes[0] * np.prod(known, axis=0) if known else nodes[0]
                    for node in nodes[1:]:
                        column = column * node
                    traced[j], matrix[j, self.open_rows] = column, 0.0
        # What is still NaN lies in rows that the likelihood skips.
        return np.nan_to_num(matrix), traced

    def _factor_columns(self, factor: Factor, reduced: bool) -> Any:
        latent = [name for name in factor.variables if name in self.nodes]
        if not latent:
            return np.nan_to_num(factor.columns(self._open, reduced))
        try:
            value = factor.expression.evaluate(
                lambda name: self.nodes[name] if name in latent else self._open[name]
            )
            if isinstance(value, Levels):
                raise TypeError("a latent value has no levels")
        except TypeError:
            raise DataError(
                f"'bayes' cannot recompute {factor.text!r} from the missing values of "
                f"{listing(latent)}: it supports arithmetic, poly(), ns(), center(), scale() and "
                "smooth functions such as log(), but not other splines, comparisons or rounding. "
                "Use 'mi', or store the term as a column of its own."
            ) from None
        return list(value.values()) if isinstance(value, dict) else [value]
