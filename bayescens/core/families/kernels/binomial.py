"""Kernels on the log-odds scale: binomial, beta-binomial, their inflated forms, categorical."""

import math

from bayescens.core.families.kernels.base import OUTCOME, TRIALS, Kernel, Pointer, helper
from bayescens.core.families.kernels.jets import Jet, write, write_inflated
from bayescens.core.families.kernels.special import log_factorial, log_rising, logistic


@helper
def _binomial(y: float, trials: float, log_odds: float) -> Jet:
    softplus, rare, usual = logistic(-abs(log_odds))
    # Counted from the rarer outcome nothing cancels. The choice is arithmetic, to avoid a branch.
    above = 1.0 * (log_odds > 0)
    unlikely = y + above * (trials - 2 * y)
    value = log_factorial(trials) - log_factorial(y) - log_factorial(trials - y) - trials * softplus
    value -= unlikely * (abs(log_odds) if unlikely > 0 else 0.0)
    slope = (1 - 2 * above) * (unlikely * usual - (trials - unlikely) * rare)
    return value, slope, 0.0, -trials * rare * usual, 0.0, 0.0


@helper
def _beta_binomial(y: float, trials: float, log_odds: float, log_alpha: float) -> Jet:
    """Return the binomial's jet, corrected by three rising factorials; alpha is 1/(a + b)."""
    plain, size = _binomial(y, trials, log_odds), math.exp(-log_alpha)
    _, p, q = logistic(log_odds)
    a, a1, a2 = log_rising(p * size, y)
    b, b1, b2 = log_rising(q * size, trials - y)
    both, both1, both2 = log_rising(size, trials)
    return (
        plain[0] + a + b - both,
        plain[1] + q * a1 - p * b1,
        both1 - a1 - b1,
        plain[3] + q * q * a2 + p * p * b2 - p * q * (a1 + b1),
        p * b2 - q * a2,
        a2 + b2 - both2,
    )


@Kernel
def binomial(data: Pointer, eta: Pointer, out: Pointer, k: int) -> None:
    """Binomial; the predictor is the log odds of a success."""
    write(_binomial(data[OUTCOME], data[TRIALS], eta[0]), out, k)


@Kernel
def zib(data: Pointer, eta: Pointer, out: Pointer, k: int) -> None:
    """Zero-inflated binomial; the predictors are the log odds of success and of a structural 0."""
    write_inflated(_binomial(data[OUTCOME], data[TRIALS], eta[0]), data, eta[1], out, k)


@Kernel
def betabinomial(data: Pointer, eta: Pointer, out: Pointer, k: int) -> None:
    """Beta-binomial; the predictors are the log odds of a success and log(alpha)."""
    write(_beta_binomial(data[OUTCOME], data[TRIALS], eta[0], eta[1]), out, k)


@Kernel
def zibb(data: Pointer, eta: Pointer, out: Pointer, k: int) -> None:
    """The same, with the log odds of a structural zero between the two predictors."""
    jet = _beta_binomial(data[OUTCOME], data[TRIALS], eta[0], eta[2])
    write_inflated(jet, data, eta[1], out, k)


@Kernel
def categorical(data: Pointer, eta: Pointer, out: Pointer, k: int) -> None:
    """Levels 0 to k; the predictors are the log odds of levels 1 to k against level 0."""
    level, top = int(data[OUTCOME]), 0.0
    for a in range(k):
        top = max(top, eta[a])
    total = math.exp(-top)
    for a in range(k):
        out[1 + a] = math.exp(eta[a] - top)
        total += out[1 + a]
    out[0] = (eta[level - 1] if level else 0.0) - top - math.log(total)
    place = 1 + k
    for a in range(k):
        p = out[1 + a] / total
        for b in range(a, k):
            out[place] = p * (out[1 + b] / total - (a == b))
            place += 1
        out[1 + a] = (level == a + 1) - p
