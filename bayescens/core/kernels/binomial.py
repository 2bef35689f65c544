"""Kernels on the log-odds scale: binomial, zero-inflated binomial and categorical."""

import math

from bayescens.core.kernels.base import OUTCOME, TRIALS, Kernel, Pointer, jit
from bayescens.core.kernels.special import log_factorial, logistic


@jit
def log_binomial(y: float, trials: float, log_odds: float) -> tuple[float, float, float]:
    """Return the binomial log probability and two derivatives in the log odds."""
    softplus, p, q = logistic(-abs(log_odds))
    if log_odds > 0:
        p, q = q, p
    unlikely = trials - y if log_odds > 0 else y
    value = log_factorial(trials) - log_factorial(y) - log_factorial(trials - y) - trials * softplus
    if unlikely > 0:
        value -= unlikely * abs(log_odds)
    return value, y * q - (trials - y) * p, -trials * p * q


@Kernel
def binomial(data: Pointer, eta: Pointer, out: Pointer, k: int) -> None:
    """Binomial; the predictor is the log odds of a success."""
    out[0], out[1], out[2] = log_binomial(data[OUTCOME], data[TRIALS], eta[0])


@Kernel
def zib(data: Pointer, eta: Pointer, out: Pointer, k: int) -> None:
    """Zero-inflated binomial; the predictors are the log odds of success and of a structural 0."""
    value, first, second = log_binomial(data[OUTCOME], data[TRIALS], eta[0])
    norm, inflated, at_risk = logistic(eta[1])
    structural, sampled = 0.0, 1.0
    if data[OUTCOME] == 0:
        excess, structural, sampled = logistic(eta[1] - value)
        value += excess
    mixing = structural * sampled
    out[0], out[1], out[2] = value - norm, sampled * first, structural - inflated
    out[3], out[4] = sampled * second + mixing * first * first, -mixing * first
    out[5] = mixing - inflated * at_risk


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
