"""Fitting a joint model to all that the rows show, with their gaps integrated out."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayescens.core.families.kernels.base import Derivatives
from bayescens.core.numerics.enumeration import first_rows, shares_within
from bayescens.core.numerics.likelihood import Rows
from bayescens.core.numerics.newton import (
    Objective,
    Penalty,
    gentle_penalty,
    maximise,
    maximise_likelihood,
)
from bayescens.core.support.arrays import Floats, Ints, Mask
from bayescens.core.support.errors import FitError
from bayescens.frequentist.imputers.factors import Factors
from bayescens.frequentist.imputers.nodes import Cloud, clouds

# A node with less weight than this could not matter, however the coefficients move.
_NO_SHARE = 1e-30
_MOST_PLACEMENTS, _MOST_SWEEPS = 6, 100
# The nodes are placed again if the fit moved a typical row by more than this, in its SDs.
_FAR = 0.15
_CONVERGED = 1e-6

Totals = tuple[float, Floats, Floats]


class JointFit(NamedTuple):
    """The coefficients, their covariance under the model, and each row's influence on them."""

    point: Floats
    covariance: Floats
    influence: Floats


def factor_rows(factors: Factors, cloud: Cloud) -> Iterator[tuple[slice, Mask | slice, Rows]]:
    """For each factor that varies in a cloud, yield its coefficients, its nodes and their rows."""
    for j in np.flatnonzero(cloud.counted.any(axis=0)):
        where = slice(None) if cloud.counted[:, j].all() else cloud.counted[:, j]
        yield factors.slices[j], where, factors.models[j].rows(cloud.table.take(where), check=False)


class _Part:
    """Some rows' fixed nodes."""

    def __init__(self, factors: Factors, cloud: Cloud, subjects: Ints) -> None:
        self._entry, self._log_rule, self._first = (
            cloud.entry,
            cloud.log_rule,
            first_rows(cloud.entry),
        )
        self._rows, self.subjects = (
            list(factor_rows(factors, cloud)),
            subjects[cloud.entry[self._first]],
        )
        self._sizes = np.diff(self._first, append=len(cloud.entry))

    def _posterior(self, point: Floats) -> tuple[Floats, Floats, Floats, list[Derivatives]]:
        """Return the nodes' shares and scores (coefficients, nodes), and the rows' log totals."""
        logs, scores = self._log_rule.copy(), np.zeros((len(point), len(self._entry)))
        found = [rows.evaluate(point[own]) for own, _, rows in self._rows]
        for (_, where, _), at in zip(self._rows, found, strict=True):
            logs[where] += at.value
        shares, totals = shares_within(logs, self._entry)
        for (own, where, rows), at in zip(self._rows, found, strict=True):
            if (idle := shares[where] == 0).any():  # far out, such a node may have overflowed
                at.gradient[:, idle], at.hessian[:, :, idle] = 0.0, 0.0
            scores[own, where] = rows.scores(at).T
        return shares, scores, totals, found

    def scores(self, point: Floats) -> Floats:
        shares, scores = self._posterior(point)[:2]
        return np.add.reduceat(scores * shares, self._first, axis=1).T

    def totals(self, point: Floats, sampling: Floats) -> Totals:
        """The information is by Louis's identity."""
        shares, scores, totals, found = self._posterior(point)
        weights = shares * np.repeat(sampling, self._sizes)
        mean = np.add.reduceat(scores * shares, self._first, axis=1)
        scores *= np.sqrt(weights)
        information = (mean * sampling) @ mean.T - scores @ scores.T
        for (own, where, rows), at in zip(self._rows, found, strict=True):
            information[own, own] += rows.information(at, weights[where])
        return float(sampling @ totals), mean @ sampling, information


class _Likelihood:
    """The log-likelihood of what is not ``hidden``, on nodes that `place` fixes."""

    def __init__(self, factors: Factors, hidden: Mask) -> None:
        self._factors, self._hidden, self._weights = factors, hidden, factors.design.weights
        table, places = factors.design.table, factors.plain(hidden).T
        self.plain = [
            (own, where, model.rows(table.take(where)))
            for own, where, model in zip(factors.slices, places, factors.models, strict=True)
        ]

    def place(self, point: Floats) -> None:
        factors, subjects = self._factors, np.flatnonzero(self._hidden.any(axis=1))
        found = clouds(
            factors, point, subjects, self._hidden[subjects], factors.named(()), _NO_SHARE
        )
        self._parts = [_Part(factors, cloud, subjects) for cloud in found]

    def totals(self, point: Floats) -> Totals:
        value, gradient, information = 0.0, np.zeros(len(point)), np.zeros((len(point),) * 2)
        for own, where, rows in self.plain:
            if len(rows):
                found = rows.totals(point[own], self._weights[where])
                value, gradient[own], information[own, own] = value + found[0], *found[1:]
        for part in self._parts:
            found = part.totals(point, self._weights[part.subjects])
            value, gradient, information = (
                value + found[0],
                gradient + found[1],
                information + found[2],
            )
        return value, gradient, information

    def scores(self, point: Floats) -> Floats:
        scores = np.zeros((len(self._weights), len(point)))
        for own, where, rows in self.plain:
            scores[where, own] = rows.scores_at(point[own])
        for part in self._parts:
            scores[part.subjects] += part.scores(point)
        return scores


def fit_joint(factors: Factors) -> JointFit:
    """Maximise the likelihood, starting from each factor's fit to the rows that show all it reads.

    The flags' factor lacks the chance of reaching the recorded count uncensored, which the other
    coefficients do not need. So its own maximise the flags' likelihood given the rest of the row.
    """
    observed, weights = _Likelihood(factors, factors.gaps), factors.design.weights
    likelihoods, starts, points = [observed], [], []
    for _, where, rows in observed.plain:
        starts.append(start := rows.start(weights[where]))
        points.append(maximise_likelihood(rows, weights[where], start, gentle_penalty(start)).point)
    point, penalty = np.concatenate(points), gentle_penalty(np.concatenate(starts))
    is_flag = np.zeros(len(point), dtype=bool)
    if factors.flag is not None:
        is_flag[factors.slices[factors.flag]] = True
        likelihoods.append(
            _Likelihood(factors, factors.gaps | (factors.roles == factors.roles[factors.flag]))
        )
    with np.errstate(all="ignore"):
        for number in range(_MOST_PLACEMENTS):
            for likelihood in likelihoods:
                likelihood.place(point)
            before, (point, information) = point, _solve(likelihoods, penalty, point, is_flag)
            step = point - before
            if number and step @ information @ step < _FAR**2 * weights.sum():
                break
        scores = observed.scores(point)
        if factors.flag is not None:
            scores[:, is_flag] -= likelihoods[1].scores(point)[:, is_flag]
    covariance = np.linalg.inv(information)
    return JointFit(point, covariance, scores @ covariance.T)


def _solve(
    likelihoods: list[_Likelihood], penalty: Penalty, point: Floats, is_flag: Mask
) -> tuple[Floats, Floats]:
    """Return the root of the estimating equations, and minus their derivative."""

    def whole(point: Floats) -> Totals:
        value, gradient, information = likelihoods[0].totals(point)
        return (
            value - penalty.cost(point),
            gradient - penalty.pull(point),
            information + penalty.matrix,
        )

    def conditional(point: Floats) -> Totals:
        ours, rest = whole(point), likelihoods[1].totals(point)
        return ours[0] - rest[0], ours[1] - rest[1], ours[2] - rest[2]

    if not is_flag.any():
        found = maximise(whole, point, _CONVERGED)
        return found.point, found.information
    for _ in range(_MOST_SWEEPS):
        (_, gradient, information), rest = whole(point), likelihoods[1].totals(point)
        gradient[is_flag] -= rest[1][is_flag]
        information[is_flag] -= rest[2][is_flag]
        step = np.linalg.solve(information, gradient)
        if (length := np.linalg.norm(step)) < _CONVERGED:
            return point + step, information
        if length < 0.3:
            point = point + step
        else:  # far from the root, only a maximum is safe
            point = _best_in(whole, _best_in(conditional, point, is_flag), ~is_flag)
    raise FitError(
        "The models of the flags and of the other missing values could not be fitted together. "
        "Use 'mi' or 'bayes'."
    )


def _best_in(objective: Objective, start: Floats, free: Mask) -> Floats:
    """Maximise in the ``free`` coefficients alone."""
    point = start.copy()

    def restricted(values: Floats) -> Totals:
        point[free] = values
        value, gradient, information = objective(point)
        return value, gradient[free], information[np.ix_(free, free)]

    point[free] = maximise(restricted, start[free], 1e-3).point
    return point
