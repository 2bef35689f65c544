"""The infinitesimal jackknife: the sampling variance of a posterior mean, from its draws.

A unit's influence is the posterior covariance of a parameter with the unit's log-likelihood
(Giordano and Broderick 2023). Every square is a product of estimates from different stretches of
the chains, so Monte Carlo noise adds no bias.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from bayescens.core.support.arrays import Floats
from bayescens.core.support.errors import UnsupportedError
from bayescens.models.engine.compiled import Density
from bayescens.models.joint.joint import Joint
from bayescens.models.joint.units import Units, regressors

STRETCHES = 8
_FEWEST_DRAWS, _MOST_DRAWS = 96, 1024
# Only the units whose likelihood varies most over the posterior can have much leverage.
_WATCHED_UNITS, _PILOT_PAIRS = 300, 16
_CELLS_AT_ONCE = 2_000_000
_DRAWS_A_PARAMETER = 20
_LARGEST_PART = 0.1


class Jackknife(NamedTuple):
    """One figure for each parameter, on the scale of its link.

    Attributes
    ----------
    variance
        The sum of the squared, centred influences.
    evidence
        By how many standard errors, over data sets and chains, it passes the posterior variance.
    leverage, prior
        The variance that the sum cannot see: a fit is drawn towards its own units, and what the
        prior supplies does not vary. If the model is right, the three add up to the posterior's.
    concentration
        One over the sum's degrees of freedom, by the units' information.
    spread
        The sum's variance over its square, by the influences themselves. Rare events raise it.
    """

    variance: Floats
    evidence: Floats
    leverage: Floats
    prior: Floats
    concentration: Floats
    spread: Floats


def check_draws(draws: Floats) -> None:
    """Refuse too few to estimate covariances from."""
    if len(draws) < _FEWEST_DRAWS:
        raise UnsupportedError(f"Robust errors need {_FEWEST_DRAWS} draws or more. Raise draws=.")


def jackknife(
    joint: Joint,
    density: Density,
    points: Floats,
    parameters: Floats,
    covariance: Floats,
    ess: Floats,
    direct: Iterable[Floats | float] = (0.0,) * STRETCHES,
) -> Jackknife:
    """Compute it from whole draws, and their reported ``parameters`` on the scale of the link.

    ``covariance`` and ``ess`` are those of all the posterior's draws. ``direct`` gives, for each
    stretch, a new estimate of any influence (parameters, units) that is not through the likelihood.
    """
    count = min(len(points), _MOST_DRAWS) // (2 * STRETCHES) * (2 * STRETCHES)
    # Each draw is followed by its partner, from the other half of its stretch.
    order = np.arange(count).reshape(STRETCHES, 2, -1).transpose(0, 2, 1).ravel()
    chosen = order * len(points) // count
    points, moves = points[chosen], parameters[chosen] - parameters[chosen].mean(axis=0)
    if not (points.std(axis=0).all() and moves.std(axis=0).all()):
        raise UnsupportedError("The chains did not move, so there are no robust errors.")
    units = Units(joint, density, points)
    pilot = np.vstack(list(_log_ratios(units, points[:: count // (2 * _PILOT_PAIRS)])))
    watched = np.argsort(-pilot.var(axis=0), kind="stable")[:_WATCHED_UNITS]

    weights, variances = _calibrated(moves, covariance) / count, np.diag(covariance)
    total, squares, kept = 0.0, 0.0, []
    for rows, extra in zip(np.split(np.arange(count), STRETCHES), direct, strict=True):
        influence, done = extra / STRETCHES, rows[0]
        for ratios in _log_ratios(units, points[rows]):
            influence = influence + weights[done : (done := done + len(ratios))].T @ ratios
            kept.append(ratios[:, watched])
        influence -= (influence @ units.repeats / units.repeats.sum())[:, None]
        total, squares = total + influence, squares + influence**2
    each = _cross(np.asarray(total), np.asarray(squares))
    if not np.isfinite(each).all():
        raise UnsupportedError(
            "The likelihood overflows between the draws, so there are no robust errors. Use "
            "tighter priors."
        )
    variance, plain = np.maximum(each @ units.repeats, 0), np.square(total) @ units.repeats
    of_chains = ((plain - variance) / np.maximum(variance, variances)) ** 2
    of_chains += 2 / np.fmin(ess, count)

    standard = moves / moves.std(axis=0)
    curved = _beyond_linear(np.vstack(kept), regressors(joint, points))
    leverage, concentration = _leverage(standard, curved, units.repeats[watched])
    prior = _prior_share(joint, points, standard)
    leverage = np.minimum(leverage, 1 - prior)
    evidence = _evidence(
        parts := each / variances[:, None], units.repeats, concentration, of_chains
    )
    spread = _spread(parts, units.repeats)
    return Jackknife(
        variance, evidence, leverage * variances, prior * variances, concentration, spread
    )


def _calibrated(moves: Floats, covariance: Floats) -> Floats:
    """Undo the chance by which these draws spread otherwise than all of them do."""
    sd = moves.std(axis=0)
    if moves.shape[1] * _DRAWS_A_PARAMETER > len(moves):
        return moves * np.diag(covariance) / sd**2
    return np.linalg.pinv(moves / sd).T @ (covariance / sd[:, None]) * len(moves)


def _evidence(parts: Floats, repeats: Floats, concentration: Floats, of_chains: Floats) -> Floats:
    """Test on the log scale that the units' ``parts`` of each variance add up to more than one.

    One huge part makes the sum uncertain, and must not mask what the others show.
    """
    found = []
    for own in (parts, np.minimum(parts, _LARGEST_PART)):
        noise = np.maximum(_spread(own, repeats), 2 * concentration) + of_chains
        found.append(np.log(np.maximum(own @ repeats, 1e-100)) / np.sqrt(noise))
    return np.max(found, axis=0)


def _spread(parts: Floats, repeats: Floats) -> Floats:
    shares = parts / np.maximum(parts @ repeats, 1e-100)[:, None]
    return (shares - 1 / repeats.sum()) ** 2 @ repeats


def _log_ratios(units: Units, points: Floats) -> Iterator[Floats]:
    """Yield `Units.log_ratios` (draws, units) for a few draws at a time."""
    pairs = list(zip(points[::2], points[1::2], strict=False))
    step = max(1, _CELLS_AT_ONCE // (2 * len(units.repeats)))
    for first in range(0, len(pairs), step):
        yield np.array([x for pair in pairs[first : first + step] for x in units.log_ratios(*pair)])


def _cross(total: Floats, squares: Floats) -> Floats:
    """Estimate a square, from the sum and the sum of squares of the stretches' shares in it."""
    return (total**2 - squares) * STRETCHES / (STRETCHES - 1)


def _squared(shares: Floats) -> Floats:
    return _cross(shares.sum(axis=0), np.square(shares).sum(axis=0))


def _by_stretch(left: Floats, right: Floats) -> Floats:
    """Return each stretch's share in the mean of the outer products of two matrices' rows."""
    first, second = (x.reshape(STRETCHES, -1, x.shape[1]) for x in (left, right))
    return first.transpose(0, 2, 1) @ second / len(left)


def _beyond_linear(ratios: Floats, matrix: Floats) -> Floats:
    basis = np.linalg.qr(matrix)[0]
    return (ratios - basis @ (basis.T @ ratios)) / (1 - basis.shape[1] / len(basis))


def _leverage(standard: Floats, curved: Floats, repeats: Floats) -> tuple[Floats, Floats]:
    """Return the share of each variance that leverage hides, and one over the degrees of freedom.

    Against products of whitened parameters, a unit's log-likelihood has the covariance minus its
    information.
    """
    whitened = np.linalg.qr(standard)[0] * np.sqrt(len(standard))
    hidden, concentration = np.empty((2, standard.shape[1]))
    for j, own in enumerate(standard.T):
        information = -_by_stretch(own[:, None] * whitened, curved)
        shares = (own @ whitened / len(own)) @ information
        hidden_by_unit = _squared(information).sum(axis=0)
        hidden[j] = hidden_by_unit @ repeats
        left = np.maximum(_squared(shares), 0) - shares.sum(axis=0) * hidden_by_unit
        concentration[j] = left @ repeats
    return np.clip(hidden, 0, 1), np.clip(concentration, 0, 0.25)


def _prior_share(joint: Joint, points: Floats, standard: Floats) -> Floats:
    """Return the share of each posterior variance that stands for the priors' information."""
    own = points[:, : joint.first_effect]
    mean, sd = own.mean(axis=0), own.std(axis=0)
    priors = joint.density_of(np.zeros(1, dtype=np.int64), repeats=np.zeros(1))
    rest = np.r_[np.zeros(joint.first_latent - len(mean)), points[0, joint.first_latent :]]
    low, high = (priors(np.r_[x, rest]).gradient[: len(mean)] for x in (mean - sd, mean + sd))
    precision = np.maximum(np.nan_to_num((low - high) / (2 * sd)), 0)
    return np.clip(_squared(_by_stretch(standard, own - mean)) @ precision, 0, 1)
