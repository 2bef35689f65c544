"""Chained regressions: each incomplete column is drawn in turn, given all the others."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.formula.terms import Terms
from bayescens.core.plan.columns import OF_LEVELS, column_regression
from bayescens.core.support.arrays import Floats, Mask
from bayescens.core.tables.table import Table
from bayescens.imputing.relations import Bands, Relation
from bayescens.imputing.ridge import ALONE, Predictors, Ridge
from bayescens.imputing.splits import Drawer, Split, of_levels
from bayescens.imputing.variables import Variable

# A factor with this many levels is shrunk towards its mean, like a random intercept.
MANY_LEVELS = 12
_TRIES = 40


class Completion:
    """The current values of all variables, and the columns of the terms that read them.

    Attributes
    ----------
    design
        Holds the variables with their gaps.
    """

    def __init__(self, design: Design, variables: list[Variable], rng: np.random.Generator) -> None:
        self.design, self.variables = design, {x.name: x for x in variables}
        self.values = {x.name: x.values.copy() for x in variables}
        for x in variables:
            self.values[x.name][x.gaps] = rng.choice(x.values[~x.gaps], x.gaps.sum())
        self._columns = {x.name: x.as_column(self.values[x.name]) for x in variables}
        self._terms: dict[str, Terms] = {}
        self._blocks: dict[str, Floats] = {}

    @property
    def table(self) -> Table:
        """The completed columns."""
        return self.design.table.replace(self._columns)

    def terms(self, term: str) -> Terms:
        """Build one term, with a column for every level."""
        if term not in self._terms:
            self._terms[term] = self.design.terms(f"~ 0 + {term}", "imputation=")
            self._terms[term].matrix(self.design.table)  # the known values must allow it
        return self._terms[term]

    def block(self, term: str) -> Floats:
        """Return a term's current columns; their least, where an imputed value is undefined."""
        if term not in self._blocks:
            block = self.terms(term).matrix(self.table, check=False)
            if not (is_finite := np.isfinite(block)).all():
                block = np.where(is_finite, block, block.min(0, where=is_finite, initial=np.inf))
            self._blocks[term] = block
        return self._blocks[term]

    def matrix(self, terms: list[str]) -> Floats:
        """Return these terms' columns side by side."""
        return np.hstack([np.empty((len(self.design), 0)), *map(self.block, terms)])

    def put(self, variable: Variable, rows: Mask, drawn: Floats) -> None:
        """Replace some of a variable's values."""
        name = variable.name
        self.values[name] = values = self.values[name].copy()
        values[rows] = drawn
        self._columns[name] = variable.as_column(values)
        self._blocks = {
            k: v for k, v in self._blocks.items() if name not in self._terms[k].variables
        }


@dataclass
class Step:
    """How some of one variable's gaps are drawn.

    Attributes
    ----------
    terms, spread
        Those of its mean, and of its dispersion.
    leading
        The variables that plainly predict it.
    turn
        A value on either side of which it has a model of its own.
    rule
        An exact relation, which takes the regression's place wherever it applies.
    bands
        The columns that cut it into bands, to which a draw must keep.
    """

    variable: Variable
    rows: Mask
    family: str
    terms: list[str]
    spread: list[str]
    leading: list[str]
    turn: float | None = None
    rule: Relation | Bands | None = None
    bands: dict[str, Bands] = field(default_factory=dict)
    _drawer: Drawer | None = None

    def run(self, state: Completion, rng: np.random.Generator) -> None:
        """Draw its rows anew."""
        drawn, rows = np.full(self.rows.sum(), np.nan), self.rows.copy()
        if self.rule is not None:
            drawn = self.rule.apply(state.values, self.rows)
        if (unsettled := np.isnan(drawn)).any():
            rows[rows] = unsettled
            drawn[unsettled] = self._draw(state, rows, rng)
        state.put(self.variable, self.rows, drawn)

    def _draw(self, state: Completion, rows: Mask, rng: np.random.Generator) -> Floats:
        matrix, known = state.matrix(self.terms + self.spread), ~self.variable.gaps
        self._drawer = self._drawer or self._model(state, matrix[known])
        tries = self._drawer.draw(matrix[known], matrix[rows], _TRIES if self.bands else 1, rng)
        fits = np.zeros(tries.shape)
        for name, bands in self.bands.items():
            fits += bands.of(tries) == state.values[name][rows]
        return tries[fits.argmax(axis=0), np.arange(tries.shape[1])]

    def _model(self, state: Completion, matrix: Floats) -> Drawer:
        terms = self.terms + self.spread
        widths = np.array([state.block(term).shape[1] for term in terms], dtype=np.int64)
        place = np.arange(len(terms))
        groups, spreading = np.where(widths >= MANY_LEVELS, place, ALONE), place >= len(self.terms)
        leading = np.array([{*state.terms(x).variables} <= {*self.leading} for x in terms], bool)
        known = Predictors(
            matrix, groups.repeat(widths), leading.repeat(widths), spreading.repeat(widths)
        )
        name, places = self.variable.name, np.flatnonzero(~self.variable.gaps)
        values = self.variable.values[places]
        if self.family in OF_LEVELS:
            return of_levels(values, known)

        def within(side: Mask) -> Ridge:
            design = state.design.with_table(state.design.table.take(places[side]))
            regression = column_regression(design, name, self.family, "~ 1")
            data = regression.response.data(design.table)
            return Ridge(regression.family, data, known.take(side))

        if self.turn is None:
            return within(np.ones(len(places), bool))
        above = values > self.turn
        return Split(above, known, [within(~above), within(above)])


def sweeps(
    state: Completion, steps: list[Step], count: int, rng: np.random.Generator
) -> Iterator[dict[str, Floats]]:
    """Run all the steps ``count`` times, and yield the imputed values after each."""
    for _ in range(count):
        with np.errstate(all="ignore"):
            for step in steps:
                step.run(state, rng)
        yield {x.variable.name: state.values[x.variable.name][x.variable.gaps] for x in steps}
