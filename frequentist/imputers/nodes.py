"""Weighted completions of a row, which stand for its hidden values given all that it shows.

A few discrete values are summed over. Each other value is its own regression's quantile at a
standard normal coordinate, given the values before it, so that one rule serves every family. The
rule is then moved to where the rest of the row puts those coordinates, and the nodes are reweighted
as in fractional imputation (Kim 2011). Nothing is random.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayescens.core.families.kernels.base import TRIALS
from bayescens.core.numerics.enumeration import shares_within
from bayescens.core.numerics.quadrature import (
    adapted_lattice,
    adapted_rule,
    standard_normal_rule,
    unit_lattice,
)
from bayescens.core.numerics.quantiles import quantiles
from bayescens.core.support.arrays import Floats, Ints, Mask
from bayescens.core.support.errors import FitError
from bayescens.core.tables.table import Table
from bayescens.frequentist.imputers.factors import Factors

# Beyond this many coordinates a product rule is too large, and the nodes' moments are too noisy.
_FEW_COORDINATES = 3
# Values are summed over while a row has at most this many nodes: in an exact rule, or a lattice.
_MOST_EXACT, _MOST_ON_LATTICE = 256, 128
_NODES_AT_A_TIME = 30_000
_MOST_ADAPTATIONS = 10
# A lattice stays where it is once its effective size is this share of its points.
_WELL_PLACED = 0.5


class Cloud(NamedTuple):
    """The nodes of some of the rows that were asked for.

    Attributes
    ----------
    entry
        Each node's place among those rows, in rising order.
    counted
        The factors (nodes, factors) that vary between a row's nodes.
    log_rule
        A node's log weight, less its log-likelihood in those factors.
    shares
        Its share of its row's weight.
    """

    entry: Ints
    table: Table
    counted: Mask
    log_rule: Floats
    shares: Floats


@dataclass(frozen=True)
class _Rule:
    dimensions: int
    is_lattice: bool

    @property
    def points(self) -> int:
        if self.is_lattice:
            return len(unit_lattice(self.dimensions))
        return len(standard_normal_rule(self.dimensions)[1])

    def nodes(self, mean: Floats, covariance: Floats, keys: Floats) -> tuple[Floats, Floats]:
        """Return nodes, and their log weights for a mean over standard normal coordinates."""
        if self.is_lattice:
            nodes, logs = adapted_lattice(mean, covariance, keys)
        else:
            nodes, logs = adapted_rule(mean, covariance, np.ones(mean.shape, dtype=bool))
        return nodes, logs - 0.5 * ((nodes**2).sum(axis=2) + self.dimensions * np.log(2 * np.pi))


class _Cells(NamedTuple):
    """Rows, each repeated for every combination of its summed values. Those are in ``numbers``."""

    entry: Ints
    subject: Ints
    counted: Mask
    summed: Mask
    drawn: Mask
    numbers: Floats
    log_widths: Floats
    keys: Floats

    def take(self, rows: Ints) -> "_Cells":
        return _Cells._make(np.asarray(field)[rows] for field in self)


class _Weighed(NamedTuple):
    """Each node's values, and its log-likelihood in the factors that gave them and in the others.

    ``pulls`` (3, nodes, predictors) holds those others' predictors, slopes and curvatures.
    """

    numbers: Floats
    own: Floats
    others: Floats
    pulls: Floats


def clouds(
    factors: Factors, point: Floats, subjects: Ints, hidden: Mask, wanted: Mask, least: float
) -> Iterator[Cloud]:
    """Yield the nodes that have at least this share, for these rows with these values hidden."""
    counted = factors.integrated(subjects, hidden, wanted)
    unknown = hidden & counted
    packed = np.ascontiguousarray(np.packbits(unknown, axis=1))
    _, first, pattern = np.unique(
        packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True
    )
    schemes = [_scheme(factors, unknown[row]) for row in first]
    for rule in dict.fromkeys(rule for rule, _ in schemes):
        entries = np.flatnonzero(np.array([own == rule for own, _ in schemes])[pattern])
        sizes = np.array([sizes for _, sizes in schemes])[pattern[entries]]
        part = np.cumsum(sizes.prod(axis=1)) * rule.points // _NODES_AT_A_TIME
        for rows in np.split(np.arange(len(entries)), np.flatnonzero(np.diff(part)) + 1):
            own = entries[rows]
            cells = _cells(factors, own, subjects[own], hidden[own], counted[own], sizes[rows])
            with np.errstate(all="ignore"):
                cloud = _cloud(factors, point, cells, rule, least)
            yield cloud


def _scheme(factors: Factors, unknown: Mask) -> tuple[_Rule, Ints]:
    """Return a row's rule, and how many values of each factor are summed over; else 1."""
    sizes = np.where(unknown, [len(few.levels) if few else 1 for few in factors.few], 1)
    has_jumps = np.array([model.family.discrete for model in factors.models])
    while True:
        drawn = unknown & (sizes == 1)
        count = int(drawn.sum())
        rule = _Rule(count, count > _FEW_COORDINATES or bool((drawn & has_jumps).any()))
        most = _MOST_ON_LATTICE if rule.is_lattice else _MOST_EXACT
        if sizes.max() == 1 or sizes.prod(dtype=float) * rule.points <= most:
            return rule, sizes
        sizes[sizes.argmax()] = 1


def _cells(
    factors: Factors, entries: Ints, subjects: Ints, hidden: Mask, counted: Mask, sizes: Ints
) -> _Cells:
    counts = sizes.prod(axis=1)
    row = np.repeat(np.arange(len(entries)), counts)
    # A cell's rank within its row, read as a mixed-radix number, gives its combination.
    rank = np.arange(len(row)) - (np.cumsum(counts) - counts)[row]
    summed, log_widths = sizes[row] > 1, np.zeros(len(row))
    numbers = np.zeros(summed.shape)
    for j, few in enumerate(factors.few):
        if few and summed[:, j].any():
            rank, codes = np.divmod(rank, sizes[row, j])
            has_codes = factors.models[j].response.levels is not None
            numbers[:, j] = codes if has_codes else np.array(few.levels)[codes]
            log_widths += np.log(few.widths)[codes] * summed[:, j]
    drawn, keys = (hidden & counted)[row] & ~summed, factors.keys(subjects, hidden)[row]
    return _Cells(
        entries[row], subjects[row], counted[row], summed, drawn, numbers, log_widths, keys
    )


def _table(factors: Factors, subject: Ints, known: Mask, numbers: Floats) -> Table:
    table = factors.design.table.take(subject)
    for j in np.flatnonzero(known.any(axis=0)).tolist():
        table = factors.filled(table, j, known[:, j], numbers[known[:, j], j])
    return table


def _weigh(factors: Factors, point: Floats, cells: _Cells, nodes: Floats) -> _Weighed:
    """Turn coordinates (cells, points, dimensions) into values, one factor after another."""
    count, points, dimensions = nodes.shape
    each = cells.take(np.repeat(np.arange(count), points))
    subject, counted, drawn, numbers = each.subject, each.counted, each.drawn, each.numbers
    table, axes = _table(factors, subject, each.summed, numbers), cells.drawn.cumsum(axis=1) - 1
    own, others = np.zeros((2, count * points))
    is_linearised, pulls = dimensions > _FEW_COORDINATES, []
    for j in np.flatnonzero(cells.counted.any(axis=0)).tolist():
        model, where, is_drawn = factors.models[j], counted[:, j], drawn[counted[:, j], j]
        rows = model.rows(table.take(where), check=False)
        eta, data = rows.eta(point[factors.slices[j]]), rows.data
        if is_drawn.any():
            chosen = np.flatnonzero(cells.drawn[:, j])
            normal = nodes[chosen, :, axes[chosen, j]].ravel()
            values = quantiles(model.family, normal, eta[:, is_drawn], data[is_drawn, TRIALS])
            numbers[drawn[:, j], j] = values
            table = factors.filled(table, j, drawn[:, j], values)
            data = model.response.data(table.take(where))
        is_pulling = is_linearised and not is_drawn.all()
        at = model.family.kernel(data, eta, 2 * is_pulling)
        own[where] += np.where(is_drawn, at.value, 0)
        others[where] += np.where(is_drawn, 0, at.value)
        for k, matrix in enumerate(rows.matrices):
            if is_pulling and matrix.shape[1] > 1:
                pulls.append(pull := np.zeros((3, len(own))))
                pull[:, where] = np.where(is_drawn, 0, [eta[k], at.gradient[k], -at.hessian[k, k]])
    if factors.log_missing is not None:
        tilting = factors.log_missing(table, subject)
        own, others = own - tilting, others + tilting
    stacked = np.stack(pulls, axis=2) if pulls else np.zeros((3, len(own), 0))
    return _Weighed(numbers, own, others, stacked)


def _cloud(factors: Factors, point: Floats, cells: _Cells, rule: _Rule, least: float) -> Cloud:
    """Move each cell's rule until it settles."""
    count, points = len(cells.entry), rule.points
    numbers = np.empty((count, points, len(factors.models)))
    logs, log_likelihood = np.empty((2, count, points))
    moving = np.arange(count)
    mean: Floats = np.zeros((count, rule.dimensions))
    covariance: Floats = np.tile(np.eye(rule.dimensions), (count, 1, 1))
    for number in range(_MOST_ADAPTATIONS):
        own = cells.take(moving)
        # A new shift keeps the nodes apart from those that placed them.
        nodes, log_weights = rule.nodes(mean, covariance, own.keys + 7919 * number)
        found = _weigh(factors, point, own, nodes)
        numbers[moving] = found.numbers.reshape(len(moving), points, -1)
        log_likelihood[moving] = (found.own + found.others).reshape(-1, points)
        current = log_weights + found.others.reshape(-1, points) + own.log_widths[:, None]
        logs[moving] = current = np.where(np.isfinite(log_likelihood[moving]), current, -np.inf)
        if not rule.dimensions:
            break
        shares = np.exp(current - current.max(axis=1, keepdims=True))
        shares /= shares.sum(axis=1, keepdims=True)
        if rule.dimensions > _FEW_COORDINATES:
            centre, spread = _linearised(nodes, shares, found.pulls)
        else:
            centre, spread = _moments(nodes, shares, covariance)
        unsettled = _differ(mean, covariance, centre, spread)
        if rule.is_lattice:
            unsettled &= (shares**2).sum(axis=1) * points * _WELL_PLACED > 1
        moving, mean, covariance = moving[unsettled], centre[unsettled], spread[unsettled]
        if not len(moving):
            break
    cell = np.repeat(np.arange(count), points)
    shares = shares_within(logs.ravel(), cells.entry[cell])[0]
    if np.isnan(shares).any():
        raise FitError(
            "No values for some row's gaps give it a finite likelihood under the imputation "
            "model. Look for an outlier, give imputation= other models, or use 'ipw'."
        )
    kept = shares > least
    cell, values = cell[kept], numbers.reshape(len(kept), -1)[kept]
    table = _table(factors, cells.subject[cell], (cells.summed | cells.drawn)[cell], values)
    log_rule = (logs - log_likelihood).ravel()[kept]
    return Cloud(cells.entry[cell], table, cells.counted[cell], log_rule, shares[kept])


def _moments(nodes: Floats, shares: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Keeping a little of the old spread stops a coarse rule from collapsing on one node."""
    centre = (shares[:, None] @ nodes)[:, 0]
    offsets = nodes - centre[:, None]
    return centre, 0.9 * (offsets.mT * shares[:, None]) @ offsets + 0.1 * covariance


def _linearised(nodes: Floats, shares: Floats, pulls: Floats) -> tuple[Floats, Floats]:
    """Take a Gauss-Newton step, with each predictor fitted by a plane through the nodes."""
    pulls = pulls.reshape(3, *shares.shape, -1)
    pulls = np.where(np.isfinite(pulls).all(axis=0), pulls, 0)
    middle, level = nodes.mean(axis=1, keepdims=True), pulls[0].mean(axis=1, keepdims=True)
    offsets, heights = nodes - middle, pulls[0] - level
    planes = np.linalg.solve(offsets.mT @ offsets, offsets.mT @ heights)
    misfit = ((heights - offsets @ planes) ** 2).mean(axis=1, keepdims=True)
    eta, slope, curvature = shares[:, None] @ pulls
    curvature = np.maximum(curvature, 0)
    # Where a predictor is far from its plane, it says that much less about the coordinates.
    trusted = planes / (1 + curvature * misfit)
    precision = np.eye(nodes.shape[2]) + (trusted * curvature) @ planes.mT
    pull = trusted @ (slope + curvature * (eta - level + middle @ planes)).mT
    covariance = np.linalg.inv(
        np.nan_to_num(precision) + np.isnan(precision) * np.eye(len(pull[0]))
    )
    return (covariance @ pull)[:, :, 0], covariance


def _differ(mean: Floats, covariance: Floats, centre: Floats, spread: Floats) -> Mask:
    """Mark the cells whose new normal distribution is finite, and unlike the old one."""
    is_finite = np.isfinite(centre).all(axis=1) & np.isfinite(spread).all(axis=(1, 2))
    whitening = np.linalg.inv(np.linalg.cholesky(covariance))
    ratios = np.linalg.eigvalsh(whitening @ np.nan_to_num(spread) @ whitening.mT)
    distance = ((whitening @ (centre - mean)[:, :, None]) ** 2).sum(axis=(1, 2))
    is_usable = is_finite & (ratios[:, 0] > 1e-8)
    return is_usable & ((np.abs(np.log(ratios)) > 0.5).any(axis=1) | (distance > 0.5))
