"""The censoring hazard's rates, compiled: tabulated by cell and node, and read off for each row.

It has three lines of ``eta``: a row's rate at its count, the sum of its rates below that count,
and its place among the nodes.
"""

from typing import NamedTuple

from bayescens.core.families.kernels.base import helper, summing_helper
from bayescens.core.families.kernels.elementary import exp
from bayescens.core.families.kernels.pointers import at
from bayescens.core.families.kernels.special import logistic
from bayescens.core.support.arrays import Floats, Ints
from bayescens.models.engine.layout import Floats1, Floats2, Ints1

_LINE, _SMOOTH, _SPIKES, _VARYING, _NODES = range(5)
# The working tables. The first has one number a cell: the derivative of its log rate in its level.
_SLOPE, _RATE, _BELOW, _BY_RATE, _BY_BELOW, TABLES = range(6)


class Hazard(NamedTuple):
    """A `Baseline`. All its arrays are empty if the model has none."""

    places: Ints1  # its first line; its blocks' first coordinates; the number of nodes
    basis: Floats2  # (cells, smooth coordinates)
    surfaces: Floats2  # (varying coordinates, cells * nodes)
    widths: Floats1
    cell: Ints1
    within: Floats1


@helper
def _around(position: float, nodes: int) -> tuple[int, float]:
    """Return the first of three nodes, and how far the position lies past the second."""
    middle = int(position + 0.5)
    middle = middle if middle < nodes - 1 else nodes - 2
    return middle - 1, position - middle


@helper
def _weights(past: float) -> tuple[float, float, float]:
    return 0.5 * (0.5 - past) * (0.5 - past), 0.75 - past * past, 0.5 * (0.5 + past) * (0.5 + past)


@helper
def _tabulate(hazard: Hazard, point: Floats, tables: Floats) -> None:
    places, basis, surfaces, widths, _, _ = hazard
    slope, rate, below = at(tables, _SLOPE, 0), at(tables, _RATE, 0), at(tables, _BELOW, 0)
    size, nodes = tables.shape[1], places[_NODES]
    for e in range(size):
        rate[e] = 0.0
    for f in range(len(surfaces)):
        coefficient, surface = point[places[_VARYING] + f], at(surfaces, f, 0)
        for e in range(size):
            rate[e] += coefficient * surface[e]
    for e in range(size):
        rate[e] = exp(rate[e])
    for c in range(len(widths)):
        level = point[places[_SPIKES] + c]
        for j in range(basis.shape[1]):
            level += basis[c, j] * point[places[_SMOOTH] + j]
        common, change, _ = logistic(level)
        slope[c] = change / common if common > 0 else 1.0
        for e in range(c * nodes, (c + 1) * nodes):
            rate[e] *= common
            below[e] = below[e - nodes] + widths[c - 1] * rate[e - nodes] if c else 0.0


@helper
def set_rates(
    hazard: Hazard, point: Floats, tables: Floats, positions: Floats, eta: Floats
) -> None:
    """Fill the first two lines. ``tables`` and ``positions`` keep what `pull_rates` needs."""
    if len(hazard.places) == 0:
        return
    _tabulate(hazard, point, tables)
    line, nodes = hazard.places[_LINE], hazard.places[_NODES]
    here, spent, place = at(eta, line, 0), at(eta, line + 1, 0), at(eta, line + 2, 0)
    for r in range(len(positions)):
        position = place[r] if place[r] > 0.5 else 0.5  # NaN too must not index the tables
        positions[r] = position if position < nodes - 1.5 else nodes - 1.5
        first, past = _around(positions[r], nodes)
        first += hazard.cell[r] * nodes
        (a, b, c), rate, below = _weights(past), at(tables, _RATE, first), at(tables, _BELOW, first)
        here[r] = a * rate[0] + b * rate[1] + c * rate[2]
        spent[r] = a * below[0] + b * below[1] + c * below[2] + hazard.within[r] * here[r]


@helper
def pull_rates(
    hazard: Hazard,
    open_rows: Ints,
    tables: Floats,
    positions: Floats,
    slopes: Floats,
    gradient: Floats,
) -> None:
    """Carry the first two lines' derivatives to the gradient, and in open rows to the third."""
    if len(hazard.places) == 0:
        return
    line, nodes = hazard.places[_LINE], hazard.places[_NODES]
    by_here, by_spent = at(slopes, line, 0), at(slopes, line + 1, 0)
    for e in range(2 * tables.shape[1]):
        at(tables, _BY_RATE, e)[0] = 0.0
    for r in range(len(positions)):
        first, past = _around(positions[r], nodes)
        first += hazard.cell[r] * nodes
        weights, later = _weights(past), by_spent[r]
        own = by_here[r] + hazard.within[r] * later
        for j in range(3):
            at(tables, _BY_RATE, first + j)[0] += weights[j] * own
            at(tables, _BY_BELOW, first + j)[0] += weights[j] * later
    for r in open_rows:
        first, past = _around(positions[r], nodes)
        first += hazard.cell[r] * nodes
        own = by_here[r] + hazard.within[r] * by_spent[r]
        rate, below = _slant(tables, _RATE, first, past), _slant(tables, _BELOW, first, past)
        at(slopes, line + 2, r)[0] = own * rate + by_spent[r] * below
    _pull_tables(hazard, tables, gradient)


@helper
def _slant(tables: Floats, table: int, first: int, past: float) -> float:
    """Return the derivative, in the position, of what a row reads from a table."""
    values = at(tables, table, first)
    return (0.5 - past) * (values[1] - values[0]) + (0.5 + past) * (values[2] - values[1])


@summing_helper
def _pull_tables(hazard: Hazard, tables: Floats, gradient: Floats) -> None:
    places, basis, surfaces, widths, _, _ = hazard
    by_rate, by_below = at(tables, _BY_RATE, 0), at(tables, _BY_BELOW, 0)
    rate, nodes = at(tables, _RATE, 0), places[_NODES]
    for c in range(len(widths) - 1, -1, -1):
        pull = 0.0
        for e in range(c * nodes, (c + 1) * nodes):
            above = by_below[e + nodes] if c + 1 < len(widths) else 0.0
            by_below[e] += above
            by_rate[e] = (by_rate[e] + widths[c] * above) * rate[e]  # now in the log rate
            pull += by_rate[e]
        pull *= tables[_SLOPE, c]
        gradient[places[_SPIKES] + c] += pull
        for j in range(basis.shape[1]):
            gradient[places[_SMOOTH] + j] += pull * basis[c, j]
    for f in range(len(surfaces)):
        pull, surface = 0.0, at(surfaces, f, 0)
        for e in range(tables.shape[1]):
            pull += by_rate[e] * surface[e]
        gradient[places[_VARYING] + f] += pull
