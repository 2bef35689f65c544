"""The form of the censoring hazard h(y | x) = P(C = y | C >= y, x), for every method that fits it.

It is -log(1 - h(y | x)) = rate(y) exp(x'theta + v(y, u)), where u is the predictor of a pilot fit.
The surface v lets the hazard rise and fall around each row's own mean; a formula asks for it by
the term log(S/f). It is tabulated by cells of counts and by nodes along u, so that no row has to
sum over the counts below its own. For left censoring the counts are first mirrored.
"""

from typing import Any

import numpy as np
import pandas as pd

from bayescens.core.design.design import Design
from bayescens.core.design.sample import TAIL_ODDS
from bayescens.core.families.kernels.base import CENSORED, OUTCOME
from bayescens.core.families.records import get_family
from bayescens.core.formula.expression import quote
from bayescens.core.formula.parsing import joined, terms_of
from bayescens.core.formula.terms import INTERCEPT, Terms
from bayescens.core.numerics.regression import Regression
from bayescens.core.numerics.response import Response
from bayescens.core.plan.tail_odds import pilot_point, reads_tail_odds
from bayescens.core.plan.working_result import WorkingModel
from bayescens.core.support.arrays import Floats, Ints
from bayescens.core.support.errors import DataError, listing
from bayescens.core.tables.table import Table

WAVES = 6
# The scales of the priors, which a frequentist fit takes as penalties.
TREND_SCALE, SPIKE_SCALE = 1.5, 0.5
_SINGLE_CELLS = 40
_SHARED_CELLS = 20
# The nodes are evenly spaced in this power of the mean: between the square root, which suits
# Poisson counts, and the logarithm, which suits overdispersed ones.
_POWER = 1 / 3
_OUTLYING = 0.001
# Past this a record is censored whatever its hazard.
_LARGEST_TAIL_ODDS = 15.0
_FARTHEST = 4.0  # in SDs


def cell_edges(counts: Floats, censored: Floats) -> Floats:
    """Return the lowest count of each cell. The last cell has no upper end.

    Every count has a cell of its own while they are few. Otherwise the commonest counts and the
    commonest censoring values do, and the others share cells of about equal frequency.
    """
    if counts.max() <= _SINGLE_CELLS + _SHARED_CELLS:
        return np.arange(counts.max() + 1)
    own = []
    for candidates, least in ((counts, max(3, len(counts) / 200)), (counts[censored == 1], 2)):
        values, frequency = np.unique(candidates, return_counts=True)
        order = np.argsort(-frequency, kind="stable")[: _SINGLE_CELLS // 2]
        own.append(values[order[frequency[order] >= least]])
    singles, rest = np.concatenate(own), counts[~np.isin(counts, np.concatenate(own))]
    shares = np.linspace(0, 1, _SHARED_CELLS, endpoint=False)
    shared = np.quantile(rest, shares, method="lower") if len(rest) else rest
    edges = np.unique(np.concatenate([[0, counts.min()], singles, singles + 1, shared]))
    return edges[edges <= counts.max()]


class PilotScale:
    """Places each row among ``nodes`` values of the pilot's first predictor, from 0 upwards.

    Attributes
    ----------
    terms, coefficients
        With the outcome's offset, they give that predictor.
    """

    def __init__(self, design: Design, nodes: int) -> None:
        regression = self._regression = design.regression
        coefficients = regression.basis @ pilot_point(design)
        self.terms, self._nodes = regression.terms[0], nodes
        self.coefficients = coefficients[: len(self.terms.names)]
        self._known = design.table.take(~(design.missing_covariates | design.missing_outcomes))
        self._eta = regression.eta(self._known, coefficients)
        low, self._high = np.quantile(self._eta[0], [_OUTLYING, 1 - _OUTLYING])
        self._first = float(np.exp(_POWER * min(low - self._high, -1e-8)))
        self._step = (1 - self._first) / (nodes - 1)

    def place(self, predictor: Any) -> Any:
        """Convert the predictor, as an array or on a tape."""
        power = np.exp((predictor - float(self._high)) * _POWER)
        return (power - self._first) * (1 / self._step)

    def predictor(self, table: Table) -> Floats:
        """Return the predictor of rows whose covariates are filled in."""
        offset = self._regression.response.offset(table)
        return self.terms.matrix(table, check=False) @ self.coefficients + offset

    def surfaces(self, counts: Floats) -> dict[str, Floats]:
        """Return the terms of v, by count and node.

        Beside log(S/f) they complete a quadratic in u and the log count, which follows limits
        that grow with the mean.
        """
        nodes = self._high + np.log(self._first + self._step * np.arange(self._nodes)) / _POWER
        own = self._regression.response.values(self._known)
        u, y = _standardised(nodes, self._eta[0]), _standardised(np.log1p(counts), np.log1p(own))
        return {
            TAIL_ODDS: self._tail_odds(counts, nodes),
            "pilot by count": np.outer(y, u) / 2,
            "pilot squared": np.outer(np.ones(len(y)), u * u - 1) / 4,
        }

    def _tail_odds(self, counts: Floats, nodes: Floats) -> Floats:
        """Return log(S/f), less its mean in the data."""
        eta = np.tile(self._eta.mean(axis=1)[:, None], len(counts) * self._nodes)
        eta[0] = np.tile(nodes, len(counts))
        own = self._regression.response.data(self._known)
        data = np.tile(own[0], (eta.shape[1], 1))
        data[:, OUTCOME] = np.repeat(counts, self._nodes)
        table = self._ratio(data, eta).reshape(len(counts), self._nodes)
        return table - self._ratio(own, self._eta).mean()

    def _ratio(self, data: Floats, eta: Floats) -> Floats:
        logs = []
        for data[:, CENSORED] in (1, 0):
            logs.append(self._regression.family.kernel(data, eta, 0).value)
        with np.errstate(invalid="ignore"):
            return np.clip(np.nan_to_num(logs[0] - logs[1]), 0, _LARGEST_TAIL_ODDS)


def _standardised(values: Floats, sample: Floats) -> Floats:
    return np.clip((values - sample.mean()) / max(sample.std(), 1e-6), -_FARTHEST, _FARTHEST)


class HazardForm:
    """A hazard's formula, tied to the data. ``nodes`` is how finely its surface is tabulated.

    Attributes
    ----------
    terms, columns, centre
        The terms in which it is proportional; their columns but the intercept, in the rows that
        have them, less their means; and those means.
    edges, widths
        The lowest count of each cell, and how many counts it has.
    basis
        A constant and smooth waves, by cell.
    level
        The logarithm of the crude rate.
    scale
        Where a row lies among the nodes; None if the hazard is proportional.
    varying, surfaces
        The names of the surface's terms, and their values (terms, cells, nodes).
    variables
        The columns that it reads, but for the count and its flag.
    """

    def __init__(self, design: Design, formula: str, nodes: int) -> None:
        self.response = response = design.response
        whole = design.terms(formula, "censoring=")
        self.formula, self.terms = whole.formula, _proportional_terms(design, whole)
        counted = design.table.take(~design.missing_outcomes)
        self._top = response.values(counted).max()
        counts, censored = self.oriented(response.values(counted)), response.censored(counted)
        self.nobs, self.edges = len(counts), cell_edges(counts, censored)
        self.widths = np.diff(self.edges, append=self.edges[-1] + 1)
        self.basis = self._waves(counts)
        share = (np.nansum(censored) + 0.5) / ((~np.isnan(censored)).sum() + 1)
        self.level = float(np.log(share / (counts.mean() + 1)))

        known = ~counted.missing(self.terms.variables)
        # Built for its check that the columns are not collinear.
        outcome = Response(response.column)
        Regression(get_family("poisson"), outcome, self.terms, counted, known, title="censoring=")
        matrix = self.terms.matrix(counted.take(known))[:, 1:]
        self.centre = matrix.mean(axis=0)
        self.columns = matrix - self.centre

        self.scale = None if self.terms is whole else PilotScale(design, nodes)
        self.variables, self.varying = self.terms.variables, []
        self.surfaces: Floats = np.empty((0, len(self.edges), 1))
        if self.scale is not None:
            named = self.scale.surfaces(self.oriented(self.edges + (self.widths - 1) // 2))
            self.varying, self.surfaces = list(named), np.array(list(named.values()))
            self.variables = tuple(dict.fromkeys([*self.variables, *self.scale.terms.variables]))

    @property
    def names(self) -> list[str]:
        """The coefficients that are reported."""
        return [*self.terms.names[1:], *self.varying]

    def describe(self, params: pd.Series, bse: pd.Series) -> WorkingModel:
        """Return it with these estimates, for the user."""
        kind = "complementary log-log, flexible baseline"
        return WorkingModel("hazard", kind, self.formula, params, bse, self.nobs, [*self.variables])

    def _waves(self, counts: Floats) -> Floats:
        """Return the leading modes of a random walk over the cells."""
        frequency = np.bincount(self._cell(counts), minlength=len(self.edges))
        # Half by rank and half by mass, so that neither an outlier nor a heap takes up the axis.
        steps = frequency / frequency.sum() + 1 / len(frequency)
        position = (np.cumsum(steps) - steps / 2) / 2
        waves = np.arange(1, WAVES + 1)
        modes = np.sqrt(2) * np.cos(np.pi * np.outer(position, waves)) / waves
        return np.column_stack([np.ones(len(position)), modes])

    def oriented(self, counts: Any) -> Any:
        """Mirror the counts, or undo that, if they are censored from the left."""
        return self._top - counts if self.response.side == "left" else counts

    def _cell(self, counts: Floats) -> Ints:
        return np.maximum(np.searchsorted(self.edges, counts, side="right") - 1, 0)

    def locate(self, table: Table) -> tuple[Ints, Floats]:
        """Return the cell of each row's count, and how many counts of that cell lie below it."""
        counts = np.maximum(np.nan_to_num(self.oriented(self.response.values(table))), 0)
        cell = self._cell(counts)
        return cell, counts - self.edges[cell]

    def places(self, table: Table) -> Floats:
        """Return where rows whose covariates are filled in lie among the nodes."""
        if self.scale is None:
            return np.zeros(len(table))
        return self.scale.place(self.scale.predictor(table))

    def limits(self, rates: Floats, node: Ints, risk: Floats, rng: np.random.Generator) -> Floats:
        """Draw censoring values, from ``rates`` (cells, nodes) and each row's node and risk."""
        masses = rates * self.widths[:, None]
        below = np.cumsum(masses, axis=0) - masses
        cell = np.zeros(len(risk), dtype=np.int64)
        with np.errstate(all="ignore"):  # with no risk, there is no limit
            spent = rng.exponential(size=len(risk)) / risk
            for own in np.unique(node):
                rows = node == own
                cell[rows] = np.searchsorted(below[:, own], spent[rows], side="right") - 1
            within = np.floor((spent - below[cell, node]) / rates[cell, node])
        return self.oriented(self.edges[cell] + within)


def _proportional_terms(design: Design, whole: Terms) -> Terms:
    """Check a hazard's terms, and return them without log(S/f)."""
    response, terms = design.response, whole
    outcome_side = {response.column, response.flag} & set(whole.variables)
    if outcome_side or whole.names[0] != INTERCEPT:
        raise DataError(
            "censoring= takes covariates, with an intercept. The baseline hazard already "
            f"depends on the count, so leave out {listing(outcome_side) or 'the 0 or -1'}."
        )
    if reads_tail_odds(design, whole):
        others = [x for x in terms_of(whole.formula) if x != quote(TAIL_ODDS)]
        terms = design.terms(joined(others), "censoring=")
        if reads_tail_odds(design, terms):
            raise DataError(
                f"censoring= takes {quote(TAIL_ODDS)} only as a term of its own, and not in a "
                "function or an interaction."
            )
    for name in set(terms.variables) - set(design.covariates):
        design.require_observed(name, "censoring=")
    return terms
