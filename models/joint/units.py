"""The independent units of a joint model, and how each one's likelihood moves with the parameters.

A unit is a subject, or with random intercepts a group. Its latent values are not integrated out.
Its log density at the sampled ones would not do instead: that holds their entropy, which depends
on the parameters as much as the likelihood does. But a ratio of two densities at the same latent
values is free of it.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bayescens.core.numerics.enumeration import first_rows
from bayescens.core.support.arrays import Floats, Ints
from bayescens.core.support.errors import UnsupportedError
from bayescens.models.engine.compiled import Density
from bayescens.models.joint.joint import Joint

_DIFFERENCE = 1e-5
_MOST_EFFECTS, _MOST_CHEAP_EFFECTS = 100, 8
_DRAWS_A_REGRESSOR = 5


def regressors(joint: Joint, points: Floats) -> Floats:
    """Return a constant, and as many of the parameters as so many draws can be regressed on."""
    own = points[:, : min(joint.first_effect, len(points) // _DRAWS_A_REGRESSOR)]
    return np.column_stack([np.ones(len(points)), (own - own.mean(axis=0)) / own.std(axis=0)])


def nesting(joint: Joint) -> Ints:
    """Return the unit of each random intercept. Those that share a row share a unit."""
    places = [at.start - joint.first_effect + x.codes for x, at in joint.effects.items()]
    size = joint.first_latent - joint.first_effect
    if not places:
        return np.empty(0, dtype=np.int64)
    edges = np.tile(places[0], len(places)), np.concatenate(places)
    links = sparse.coo_array((np.ones(len(edges[0])), edges), shape=(size, size))
    count, unit = connected_components(links, directed=False)
    if count < max(2, min(map(len, joint.effects)) / 2):
        raise UnsupportedError(
            "Robust errors need independent groups, and these random intercepts are crossed or "
            "have one level. Keep one grouping, or groupings that are nested."
        )
    if np.bincount(unit).max() > _MOST_EFFECTS:
        raise UnsupportedError(
            f"Robust errors take up to {_MOST_EFFECTS} random intercepts within one outer group. "
            "Leave them out and fit 'mi' with cluster=."
        )
    return unit


def is_cheap(joint: Joint) -> bool:
    """Whether its units cost little beside the sampling. Refusing them costs nothing."""
    try:
        return bool(np.bincount(nesting(joint)).max(initial=0) <= _MOST_CHEAP_EFFECTS)
    except UnsupportedError:
        return True


class _Conditional(NamedTuple):
    """A normal approximation to each unit's random intercepts over their SDs, given all else."""

    sds: Floats
    mean: Floats
    precisions: Floats
    axes: Floats

    def stretch(self, vectors: Floats, power: float) -> Floats:
        along = np.einsum("uab,ua->ub", self.axes, vectors) * self.precisions**power
        return np.einsum("uab,ub->ua", self.axes, along)


class Units:
    """The units of ``density``, which is the model's or its collapsed form, near ``points``.

    Attributes
    ----------
    repeats
        How many identical units each one stands for.
    """

    def __init__(self, joint: Joint, density: Density, points: Floats) -> None:
        self._joint, self._density, model = joint, density, density.model
        self._centre = points[:, : joint.first_effect].mean(axis=0)
        self.repeats = model.repeats
        if joint.effects:
            self._arrange_effects(points)
        self._central = self._conditional(self._with(self._centre, points[0]))
        self._central_value = density(self._with(self._centre, points[0])).subjects

    def _arrange_effects(self, points: Floats) -> None:
        joint, model = self._joint, self._density.model
        unit = nesting(joint)
        sizes = np.bincount(unit)
        self.repeats = np.ones(len(sizes))
        self._unit = unit[model.members[0, first_rows(model.subject)] - joint.first_effect]
        self._used = np.arange(sizes.max()) < sizes[:, None]
        self._slots = np.full(self._used.shape, joint.first_effect)
        self._slots[self._used] += np.argsort(unit, kind="stable")
        self._places = self._slots[self._used]
        self._log_sds = model.effects[self._slots - joint.first_effect, 1]
        count = regressors(joint, points).shape[1] - 1
        moves = np.column_stack([np.ones(len(points)), points[:, :count] - self._centre[:count]])
        self._trend = np.linalg.lstsq(moves, points[:, self._places])[0]

    def _with(self, parameters: Floats, point: Floats) -> Floats:
        return np.concatenate([parameters[: len(self._centre)], point[len(self._centre) :]])

    def _conditional(self, point: Floats) -> _Conditional | None:
        """Take one Newton step. Any map from it is valid; a poor one only adds noise."""
        if not self._joint.effects:
            return None
        point, slots, used = point.copy(), self._slots, self._used
        move = (point[: len(self._centre)] - self._centre)[: len(self._trend) - 1]
        point[self._places] = self._trend[0] + move @ self._trend[1:]
        sds = np.exp(point[self._log_sds])
        slope = self._density(point).gradient[slots] * sds * used
        curvature = np.zeros((len(slots), len(slots.T), len(slots.T)))
        for k, rows in enumerate(used.T):  # units are independent, so all can move at once
            moved = point.copy()
            moved[slots[rows, k]] += _DIFFERENCE * sds[rows, k]
            curvature[:, k] = slope - self._density(moved).gradient[slots] * sds * used
        precisions, axes = np.linalg.eigh(np.nan_to_num(curvature / _DIFFERENCE))
        found = _Conditional(sds, point[slots] / sds * used, np.maximum(precisions, 1.0), axes)
        return found._replace(mean=found.mean + found.stretch(slope, -1))

    def _standardised(self, point: Floats, given: _Conditional | None) -> Floats:
        """Rescale the random intercepts, so that their law hardly depends on the parameters."""
        if given is None:
            return point
        point, scaled = point.copy(), point[self._slots] / given.sds * self._used
        point[self._places] = given.stretch(scaled - given.mean, 0.5)[self._used]
        return point

    def _value(self, point: Floats, given: _Conditional | None) -> Floats:
        """Return each unit's log density, at a point with standardised random intercepts."""
        if given is None:
            return self._density(point).subjects
        point = point.copy()
        scaled = given.mean + given.stretch(point[self._slots] * self._used, -0.5)
        point[self._places] = (scaled * given.sds)[self._used]
        subjects = self._density(point).subjects * self._density.model.repeats
        own = -0.5 * (scaled**2 + np.log(given.precisions)).sum(axis=1)
        return own + np.bincount(self._unit, subjects, len(own))

    def log_ratios(self, one: Floats, other: Floats) -> list[Floats]:
        """Estimate each unit's log-likelihood at two draws, less that at the mean parameters.

        At a draw's own latent values the ratio is too high by a Kullback-Leibler divergence, and
        at another draw's too low by as much, to second order.
        """
        if self._joint.size == self._joint.first_effect:
            return [self._value(point, None) - self._central_value for point in (one, other)]
        own: list[Floats] = []
        lent: list[Floats] = []
        for point, partner in ((one, other), (other, one)):
            given = self._conditional(point)
            point = self._standardised(point, given)
            central, crossed = self._with(self._centre, point), self._with(partner, point)
            if self._joint.latents:
                base = self._value(central, self._conditional(central))
                lent.append(self._value(crossed, self._conditional(crossed)) - base)
            else:  # standardised random intercepts leave no divergence to speak of
                base = self._value(central, self._central)
            own.append(self._value(point, given) - base)
        return [(own[0] + lent[1]) / 2, (own[1] + lent[0]) / 2] if lent else own
