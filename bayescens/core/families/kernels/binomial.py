"""Kernels on the log-odds scale: binomial, beta-binomial, their inflated forms, categorical."""

import math
from functools import partial

from bayescens.core.families.kernels.base import (
    CENSORED,
    CONSTANT,
    ETA,
    OTHER_END,
    OUTCOME,
    PREPARE,
    TRIALS,
    Kernel,
    Pointer,
    helper,
)
from bayescens.core.families.kernels.elementary import exp, log
from bayescens.core.families.kernels.jets import Jet, write, write_inflated
from bayescens.core.families.kernels.pointers import BLOCK
from bayescens.core.families.kernels.special import log_factorial, log_rising, logistic
from bayescens.core.families.kernels.vectorising import vectorised


@helper
def _log_ways(data: Pointer) -> float:
    y, trials = data[OUTCOME], data[TRIALS]
    return log_factorial(trials) - log_factorial(y) - log_factorial(trials - y)


@helper
def _binomial(data: Pointer, log_ways: float, log_odds: float) -> Jet:
    y, trials = data[OUTCOME], data[TRIALS]
    softplus, rare, usual = logistic(-abs(log_odds))
    # Counted from the rarer outcome nothing cancels. The choice is arithmetic, to avoid a branch.
    above = 1.0 * (log_odds > 0)
    unlikely = y + above * (trials - 2 * y)
    value = log_ways - trials * softplus - unlikely * (abs(log_odds) if unlikely > 0 else 0.0)
    slope = (1 - 2 * above) * (unlikely * usual - (trials - unlikely) * rare)
    return value, slope, 0.0, -trials * rare * usual, 0.0, 0.0


@helper
def _beta_binomial(data: Pointer, log_odds: float, log_alpha: float) -> Jet:
    """Return the binomial's jet, corrected by three rising factorials; alpha is 1/(a + b)."""
    y, trials, size = data[OUTCOME], data[TRIALS], math.exp(-log_alpha)
    plain = _binomial(data, _log_ways(data), log_odds)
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


@vectorised(1, _log_ways)
def binomial(data: Pointer, eta: Pointer, out: Pointer, k: int) -> None:
    """Binomial; the predictor is the log odds of a success."""
    write(_binomial(data, data[CONSTANT], eta[0]), out, k)


@vectorised(2, _log_ways)
def zib(data: Pointer, eta: Pointer, out: Pointer, k: int) -> None:
    """Zero-inflated binomial; the predictors are the log odds of success and of a structural 0."""
    write_inflated(_binomial(data, data[CONSTANT], eta[0]), data, eta[1], out, k)


@Kernel
def betabinomial(data: Pointer, eta: Pointer, out: Pointer, k: int) -> None:
    """Beta-binomial; the predictors are the log odds of a success and log(alpha)."""
    write(_beta_binomial(data, eta[0], eta[1]), out, k)


@Kernel
def zibb(data: Pointer, eta: Pointer, out: Pointer, k: int) -> None:
    """The same, with the log odds of a structural zero between the two predictors."""
    jet = _beta_binomial(data, eta[0], eta[2])
    write_inflated(jet, data, eta[1], out, k)


@partial(Kernel, None)
def categorical(block: Pointer, rows: int, k: int, order: int) -> None:
    """Levels 0 to k; the predictors are the log odds of levels 1 to k against level 0.

    The number of levels varies, so it loops over a block by itself.
    """
    if order == PREPARE:
        return
    # Level 0 borrows the line before the predictors, and the one before their gradient.
    eta, out = (ETA - 1) * BLOCK, (ETA + k + 1) * BLOCK
    level, top, total, chosen = OUTCOME * BLOCK, TRIALS * BLOCK, CENSORED * BLOCK, OTHER_END * BLOCK
    for r in range(rows):
        block[eta + r] = block[top + r] = block[total + r] = block[chosen + r] = 0.0
    for a in range(1, k + 1):
        for r in range(rows):
            own = block[eta + a * BLOCK + r]
            block[top + r] = own if own > block[top + r] else block[top + r]
            block[chosen + r] += own if block[level + r] == a else 0.0
    for a in range(k + 1):
        for r in range(rows):
            block[out + a * BLOCK + r] = odds = exp(block[eta + a * BLOCK + r] - block[top + r])
            block[total + r] += odds
    for r in range(rows):
        block[out + r] = block[chosen + r] - block[top + r] - log(block[total + r])
    line = out + (k + 1) * BLOCK
    for a in range(1, k + 1 if order else 0):
        for b in range(a, k + 1 if order > 1 else 0):
            for r in range(rows):
                p, q = block[out + a * BLOCK + r], block[out + b * BLOCK + r]
                block[line + r] = p / block[total + r] * (q / block[total + r] - (a == b))
            line += BLOCK
        for r in range(rows):
            p = block[out + a * BLOCK + r] / block[total + r]
            block[out + a * BLOCK + r] = (block[level + r] == a) - p
