"""The family "empirical": a cumulative probit regression whose categories are a column's values.

Its thresholds are the values' normal scores, bent by a smooth rising map with a few parameters
(Liu, Shepherd, Li and Harrell 2017 leave them all free). So it takes any shape, and gives only
values that occur, unless its upper tail is left open.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from bayescens.core.families.kernels.scores import KERNELS
from bayescens.core.families.prior import Prior
from bayescens.core.families.records import FAMILIES, Family
from bayescens.core.support.arrays import Floats, Ints

EMPIRICAL, STEEPNESS = "empirical", "steepness"
_ENDLESS, _OUTER_KNOT, _CLOSEST_KNOTS = 1e3, 1.8, 0.6
# An open tail is exponential. It is fitted to the top values, and laid out in steps of its mean.
_TOP_SHARE, _FEWEST_TOP, _TAIL_STEPS = 0.03, 10, np.arange(0, 10, 0.25)


def natural_bound(observed: Floats) -> float:
    """Return 1 for what may be a share, 100 for what may be a percentage, and else infinity."""
    return 1.0 if observed.max() <= 1 else 100.0 if 70 < observed.max() <= 100 else np.inf


def top_places(observed: Floats) -> Ints:
    """Return the places of the values that make up the upper tail, in rising order."""
    return np.argsort(observed, kind="stable")[-max(_FEWEST_TOP, int(_TOP_SHARE * len(observed))) :]


def _beyond(observed: Floats) -> tuple[Floats, Floats]:
    """Return values above the largest, which count as one row together, and their shares."""
    threshold, *top = observed[top_places(observed)]
    is_whole = not (observed % 1).any()
    values = top[-1] + (np.mean(top) - threshold + is_whole / 2) * (
        _TAIL_STEPS + _TAIL_STEPS[1] / 2
    )
    values = np.minimum(np.ceil(values) if is_whole else values, natural_bound(observed))
    return values, -np.diff(np.exp(-_TAIL_STEPS), append=0.0)


@dataclass(frozen=True, eq=False)
class Scores:
    """A column's distinct values, and the range of normal scores that each one has.

    The kernel reads a score on the scale on which the ``knots`` are 0, 1, ... A missing value
    is ``sampled`` as a score if the values are too many to sum over.
    """

    values: Floats
    edges: Floats
    knots: int
    origin: float
    spacing: float
    sampled: bool

    @classmethod
    def of(cls, observed: Floats, sampled: bool = False, open_tail: bool = False) -> "Scores":
        """Take values that have no gaps. Saved fits rely on this rule staying as it is."""
        further, shares = _beyond(observed) if open_tail else ((), ())
        values, places = np.unique(np.r_[observed, further], return_inverse=True)
        counts = np.bincount(places, np.r_[np.ones(len(observed)), shares])
        inner = ndtri(np.cumsum(counts)[:-1] / counts.sum())
        low, high = max(inner[0], -_OUTER_KNOT), min(inner[-1], _OUTER_KNOT)
        # Knots that are closer than the edges could not be told apart.
        closest = np.diff(np.clip(inner, low, high)).max(initial=_CLOSEST_KNOTS)
        room = min(len(inner) - 1, 1 + (high - low) / closest, len(KERNELS))
        knots = max(int(min(room, round(len(observed) ** (1 / 3) / 2))), 1)
        origin, spacing = (low, (high - low) / (knots - 1)) if knots > 1 else (0.0, 1.0)
        edges = np.r_[-_ENDLESS, inner, _ENDLESS]
        return cls(values, edges, knots, float(origin), float(spacing), sampled)

    def places(self, values: Floats) -> Ints:
        """Return the place of each value, or of the next one above it."""
        return np.searchsorted(self.values[:-1], values)

    def ranges(self, values: Floats) -> Floats:
        """Return the two ends of each value's range, on the kernel's scale."""
        places = self.places(values)
        return (self.edges[np.array([places, places + 1])] - self.origin) / self.spacing

    def value_at(self, scores: Floats) -> Floats:
        """Return the value that has each normal score."""
        return self.values[np.searchsorted(self.edges[1:-1], scores)]

    def shares(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the share of the column that lies below each value, and that has it."""
        below, places = ndtr(self.edges), self.places(values)
        return below[places], np.diff(below)[places]

    def quantile(self, normal: Floats, eta: Floats) -> Floats:
        """Return the kernel's score at a standard normal quantile."""
        heights, last = np.exp(np.concatenate([eta[1:2], eta[1] + eta[2:]])), self.knots - 1
        rises = np.cumsum((heights[1:] + heights[:-1]) / 2, axis=0)
        at_knots = np.concatenate([np.zeros_like(heights[:1]), rises])
        middle = at_knots[last // 2]
        if last % 2:
            middle = middle + (3 * heights[last // 2] + heights[last // 2 + 1]) / 8
        wanted = normal + eta[0] + middle
        knot = np.maximum((at_knots <= wanted).sum(axis=0) - 1, 0)[None]
        rest = wanted - np.take_along_axis(at_knots, knot, 0)[0]
        here, there = (
            np.take_along_axis(heights, x, 0)[0] for x in (knot, np.minimum(knot + 1, last))
        )
        root = np.sqrt(np.maximum(here**2 + 2 * (there - here) * np.maximum(rest, 0), 0))
        return knot[0] + 2 * rest / (here + root)


def empirical(scores: Scores) -> Family:
    """Return the family of one column."""
    centre = scores.origin + scores.spacing * (scores.knots - 1) / 2

    def quantile(normal: Floats, eta: Floats) -> Floats:
        return scores.value_at(scores.origin + scores.spacing * scores.quantile(normal, eta))

    def mean(eta: Floats, trials: Floats) -> Floats:
        return np.mean([quantile(z, eta) for z in ndtri((np.arange(200) + 0.5) / 200)], axis=0)

    return Family(
        EMPIRICAL,
        KERNELS[scores.knots - 1],
        "probit",
        "observed",
        mean=mean,
        draw=lambda rng, eta, trials: quantile(rng.standard_normal(eta[0].shape), eta),
        start=lambda y, trials: [-centre, np.log(scores.spacing), *[0.0] * (scores.knots - 1)],
        others=(STEEPNESS, *(f"shape{j}" for j in range(1, scores.knots))),
        quantile=quantile,
        prior=lambda start: Prior("LogNormal", mu=float(start), sigma=1),
        made_by=(empirical, (scores,)),
    )


def dispersion_of(family: str) -> str | None:
    """Return `Family.dispersion`, from the name of any family that a column can have."""
    if family in FAMILIES:
        return FAMILIES[family].dispersion
    return STEEPNESS if family == EMPIRICAL else None
