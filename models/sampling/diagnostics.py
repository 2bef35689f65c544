"""R-hat, effective sample sizes and divergences, and the warning that they may call for."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayescens.core.support.arrays import Floats
from bayescens.core.support.errors import BayescensWarning, ConvergenceWarning, listing
from bayescens.models import compatibility

_R_HAT = 1.01
# There can be a hundred nuisance parameters, and one of so many passes 1.01 by chance.
_NUISANCE_R_HAT = 1.05
_LEAST_ESS = 400


@dataclass(frozen=True)
class Mixing:
    """One figure for each parameter."""

    r_hat: Floats
    ess_bulk: Floats
    ess_tail: Floats


def _dataset(draws: Floats) -> xr.Dataset:
    return xr.Dataset({"x": (("chain", "draw", "parameter"), draws)})


def r_hat(draws: Floats) -> Floats:
    """Return the rank-normalised split R-hat of draws (chains, draws, parameters)."""
    if len(draws) == 1:  # ArviZ refuses one chain, but its halves can still disagree
        draws = draws[:, : draws.shape[1] // 2 * 2].reshape(2, -1, draws.shape[2])
    with np.errstate(all="ignore"):
        return compatibility.arviz().rhat(_dataset(draws))["x"].to_numpy()


def mixing(draws: Floats) -> Mixing:
    """Measure how well draws (chains, draws, parameters) have mixed."""
    arviz, dataset = compatibility.arviz(), _dataset(draws)
    with np.errstate(all="ignore"):
        bulk = arviz.ess(dataset, method="bulk")["x"].to_numpy()
        tail = arviz.ess(dataset, method="tail", prob=(0.05, 0.95))["x"].to_numpy()
    return Mixing(r_hat(draws), bulk, tail)


def check_convergence(
    names: list[str],
    figures: Mixing,
    nuisance: dict[str, float],
    divergences: int,
    pooled: bool = False,
) -> list[BayescensWarning]:
    """Warn of each sign that the draws are not from the posterior. NaN counts as bad."""
    problems = []
    # Short chains raise R-hat by their autocorrelation alone, and imputations are dear.
    highest, fewest = (_NUISANCE_R_HAT, _LEAST_ESS // 4) if pooled else (_R_HAT, _LEAST_ESS)
    unmixed = {n: r for n, r in zip(names, figures.r_hat, strict=True) if not r <= highest}
    unmixed |= {n: r for n, r in nuisance.items() if not r <= _NUISANCE_R_HAT}
    if unmixed:
        problems.append(
            f"R-hat is up to {max(unmixed.values()):.3f}, for {listing(unmixed, 5)}: the chains "
            "disagree. Raise tune= and draws=."
        )
    least = np.minimum(figures.ess_bulk, figures.ess_tail)
    if few := [n for n, ess in zip(names, least, strict=True) if not ess >= fewest]:
        problems.append(
            f"The effective sample size is below {fewest} (down to {least.min():.0f}) for "
            f"{listing(few, 5)}, so the intervals are imprecise. "
            f"Raise {'m' if pooled else 'draws'}=."
        )
    if divergences:
        problems.append(
            f"{divergences:,} of the draws diverged, so the posterior may be biased. Raise "
            "target_accept= (to 0.999, say), or use tighter priors."
        )
    return [ConvergenceWarning(problem) for problem in problems]


def pooled_mixing(draws: Floats) -> tuple[Mixing, Floats]:
    """Diagnose draws (imputations, chains, draws, parameters), and give the missing information.

    Chains of different imputations ought to differ, so R-hat compares half-chains within each.
    The imputations are independent, so the spread of their means gives the Monte Carlo error.
    """
    m, _, length, size = draws.shape
    half = length // 2
    halves = draws[:, :, : 2 * half].reshape(m, -1, half, size)
    within = halves.var(axis=2, ddof=1).mean(axis=(0, 1))
    between = halves.mean(axis=2).var(axis=1, ddof=1).mean(axis=0)
    flat = draws.reshape(m, -1, size)

    def effective(values: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return m * values.var(axis=(0, 1)) / values.mean(axis=1).var(axis=0, ddof=1)

    tails = [effective(1.0 * (flat <= np.quantile(flat, q, axis=(0, 1)))) for q in (0.05, 0.95)]
    figures = Mixing(
        np.sqrt((half - 1) / half + between / within), effective(flat), np.minimum(*tails)
    )
    return figures, np.clip(1 - flat.var(axis=1, ddof=1).mean(axis=0) / flat.var(axis=(0, 1)), 0, 1)
