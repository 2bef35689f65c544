"""The rows of the joint model: each subject once for every value of what is summed out."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from bayescens.core.formula.terms import Factor, Terms
from bayescens.core.formula.transforms import Levels
from bayescens.core.numerics.enumeration import enumerate_rows
from bayescens.core.support.arrays import Floats, Ints, Mask
from bayescens.core.support.errors import DataError, listing
from bayescens.core.tables.table import Table
from bayescens.models.components.latent import Latent, smoothed
from bayescens.models.engine.tape import Node, Tape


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
        self._scored = {x.column: x for x in latents if x.scores is not None}
        self.nodes: dict[str, Node] = {}
        for latent, place in latents.items():
            slots = np.full(len(table), -1)
            slots[latent.rows] = np.arange(place.start, place.stop)
            coordinate = self.tape.latent(
                slots[subjects[self.subject[self.open_rows]]],
                latent.from_user(self._open[latent.column]),
            )
            self._coordinates[latent.column] = coordinate
            self.nodes[latent.column] = self._values(latent)

    def __len__(self) -> int:
        return len(self.subject)

    def outcome(self, latent: Latent) -> Node:
        """Return what the kernel of the column's own model reads, in the open rows."""
        return latent.to_outcome(self._coordinates[latent.column])

    def _values(self, latent: Latent) -> Node:
        if latent.scores is None:
            return self.outcome(latent)
        return self._looked_up(latent, lambda table: table[latent.column][None])[0]

    def _looked_up(self, latent: Latent, columns: Callable[[Table], Floats]) -> list[Node]:
        """Return columns that depend on an "empirical" column alone, as functions of its score."""
        values, variable = latent.along_scores(), self._coordinates[latent.column]
        rows = self.table.take(np.zeros(len(values), dtype=int)).replace({latent.column: values})
        pairs = zip(smoothed(columns(rows)), columns(self._open), strict=True)
        return [self.tape.lookup(variable, table, known) for table, known in pairs]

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
        if len(factor.variables) == 1 and latent[0] in self._scored:
            return self._looked_up(self._scored[latent[0]], lambda x: factor.columns(x, reduced))
        try:
            value = factor.expression.evaluate(
                lambda name: self.nodes[name] if name in latent else self._open[name]
            )
            if isinstance(value, Levels):
                raise TypeError("a latent value has no levels")
        except TypeError:
            raise DataError(
                f"'bayes' cannot recompute {factor.text!r} from the missing values of "
                f"{listing(latent)}: it has steps, or is periodic. A column with the family "
                "'empirical' can have any term that reads it alone; 'mi' takes any term."
            ) from None
        return list(value.values()) if isinstance(value, dict) else [value]
