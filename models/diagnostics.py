"""R-hat, effective sample sizes and divergences, and the warning that they may call for."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayescens.core.arrays import Floats
from bayescens.core.errors import BayescensWarning, ConvergenceWarning, listing
from bayescens.models import stacks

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
        return stacks.arviz().rhat(_dataset(draws))["x"].to_numpy()


def mixing(draws: Floats) -> Mixing:
    """Measure how well draws (chains, draws, parameters) have mixed."""
    arviz, dataset = stacks.arviz(), _dataset(draws)
    with np.errstate(all="ignore"):
        bulk = arviz.ess(dataset, method="bulk")["x"].to_numpy()
        tail = arviz.ess(dataset, method="tail", prob=(0.05, 0.95))["x"].to_numpy()
    return Mixing(r_hat(draws), bulk, tail)


def check_convergence(
    names: list[str], figures: Mixing, nuisance: dict[str, float], divergences: int
) -> list[BayescensWarning]:
    """Warn of each sign that the draws are not from the posterior. NaN counts as bad."""
    problems = []
    unmixed = {n: r for n, r in zip(names, figures.r_hat, strict=True) if not r <= _R_HAT}
    unmixed |= {n: r for n, r in nuisance.items() if not r <= _NUISANCE_R_HAT}
    if unmixed:
        problems.append(
            f"R-hat is up to {max(unmixed.values()):.3f}, for {listing(unmixed, 5)}: the chains "
            "disagree. Raise tune= and draws=."
        )
    least = np.minimum(figures.ess_bulk, figures.ess_tail)
    if few := [n for n, ess in zip(names, least, strict=True) if not ess >= _LEAST_ESS]:
        problems.append(
            f"The effective sample size is below {_LEAST_ESS} (down to {least.min():.0f}) for "
            f"{listing(few, 5)}, so the intervals are imprecise. Raise draws=."
        )
    if divergences:
        problems.append(
            f"{divergences:,} of the draws diverged, so the posterior may be biased. Raise "
            "target_accept= (to 0.99, say), or use tighter priors."
        )
    return [ConvergenceWarning(problem) for problem in problems]
