"""Kernels of how an outcome came to be seen: the censoring hazard, and suspected events.

Those of suspected events read the confirmed events as the outcome, the validated ones as the
trials, whether a subject was validated as the flag, and the suspected events as the other end.
Their predictors are the log means of the true and of the false events, and under a tilt also the
log odds of being validated and the tilt. None gives a Hessian.
"""

import math

from bayescens.core.families.kernels.base import (
    CENSORED,
    OTHER_END,
    OUTCOME,
    TRIALS,
    Kernel,
    Pointer,
)
from bayescens.core.families.kernels.elementary import exp, expm1, log
from bayescens.core.families.kernels.special import log_factorial, logistic
from bayescens.core.families.kernels.vectorising import vectorised


@vectorised(3)
def censoring(data: Pointer, eta: Pointer, out: Pointer, k: int) -> None:
    """The predictors are x'theta, rate(y), and the sum of the rates below y. It has no Hessian."""
    risk = exp(eta[0])
    here, below = risk * eta[1], risk * eta[2]
    if data[CENSORED] == 0:
        out[0] = out[1] = -below - here
        out[2] = out[3] = -risk
    else:
        hazard = -expm1(-here)
        slope = (1 - hazard) / hazard
        out[0], out[1] = log(hazard) - below, here * slope - below
        out[2], out[3] = risk * slope, -risk


@Kernel
def validation(data: Pointer, eta: Pointer, out: Pointer, k: int) -> None:
    """The suspected events are Poisson, and the confirmed binomial among the validated."""
    confirmed, validated, suspected = data[OUTCOME], data[TRIALS], data[OTHER_END]
    true, false, unknown = math.exp(eta[0]), math.exp(eta[1]), suspected - validated
    excess, share, rest = logistic(eta[0] - eta[1])
    out[0] = confirmed * eta[0] + (suspected - confirmed) * eta[1] + unknown * excess - true - false
    out[0] += log_factorial(validated) - log_factorial(suspected)
    out[0] -= log_factorial(confirmed) + log_factorial(validated - confirmed)
    out[1], out[2] = (
        confirmed + unknown * share - true,
        validated - confirmed + unknown * rest - false,
    )


@Kernel
def tilted_events(data: Pointer, eta: Pointer, out: Pointer, k: int) -> None:
    """Each event is validated by itself, so confirmed, refuted and unknown ones are Poisson."""
    confirmed, refuted = data[OUTCOME], data[TRIALS] - data[OUTCOME]
    true, false, unknown = math.exp(eta[0]), math.exp(eta[1]), data[OTHER_END] - data[TRIALS]
    true_norm, true_seen, _ = logistic(eta[2] - eta[3])
    false_norm, false_seen, _ = logistic(eta[2])
    excess, share, rest = logistic(eta[0] - true_norm - eta[1] + false_norm)
    out[0] = confirmed * (eta[0] + eta[2] - eta[3] - true_norm) + refuted * (
        eta[1] + eta[2] - false_norm
    )
    out[0] += unknown * (eta[1] - false_norm + excess) - true - false
    out[0] -= log_factorial(confirmed) + log_factorial(refuted) + log_factorial(unknown)
    all_true, all_false = confirmed + unknown * share, refuted + unknown * rest
    out[1], out[2], out[4] = all_true - true, all_false - false, all_true * true_seen - confirmed
    out[3] = refuted - all_false * false_seen - out[4]


@Kernel
def tilted_subjects(data: Pointer, eta: Pointer, out: Pointer, k: int) -> None:
    """A subject is validated as a whole; if not, its number of true events is summed out."""
    seen, suspected = data[CENSORED], data[OTHER_END]
    y, last = (data[OUTCOME], data[OUTCOME]) if seen else (0.0, suspected)
    total, mean, by_level, by_tilt = -math.inf, 0.0, 0.0, 0.0
    while y <= last:
        norm, chance, _ = logistic(eta[2] - eta[3] * y)
        term = y * (eta[0] - eta[1]) - log_factorial(y) - log_factorial(suspected - y)
        term += seen * (eta[2] - eta[3] * y) - norm
        excess, old, new = logistic(total - term)
        total, mean = term + excess, old * mean + new * y
        by_level, by_tilt = (
            old * by_level + new * (seen - chance),
            old * by_tilt - new * (seen - chance) * y,
        )
        y += 1
    true, false = math.exp(eta[0]), math.exp(eta[1])
    out[0], out[1], out[2] = (
        total + suspected * eta[1] - true - false,
        mean - true,
        suspected - mean - false,
    )
    out[3], out[4] = by_level, by_tilt
