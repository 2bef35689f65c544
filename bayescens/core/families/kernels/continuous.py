"""Kernels for continuous outcomes: normal, log-normal and gamma."""

import math

from bayescens.core.families.kernels.base import BY_OUTCOME, OUTCOME, Kernel, Pointer, helper
from bayescens.core.families.kernels.elementary import exp, log
from bayescens.core.families.kernels.special import HALF_LOG_TWO_PI, gamma_constant
from bayescens.core.families.kernels.vectorising import vectorised


@helper
def _normal(y: float, eta: Pointer, out: Pointer) -> None:
    precision = exp(-2 * eta[1])
    pull = (y - eta[0]) * precision
    square = (y - eta[0]) * pull
    out[0], out[1], out[2] = -0.5 * square - eta[1] - HALF_LOG_TWO_PI, pull, square - 1
    out[3], out[4], out[5] = -precision, -2 * pull, -2 * square
    out[BY_OUTCOME] = -pull


@vectorised(2)
def normal(data: Pointer, eta: Pointer, out: Pointer, k: int) -> None:
    """Normal; the predictors are the mean and log(sigma)."""
    _normal(data[OUTCOME], eta, out)


@vectorised(2)
def lognormal(data: Pointer, eta: Pointer, out: Pointer, k: int) -> None:
    """Log-normal; the predictors are the mean of log(y) and log(sigma)."""
    log_y = log(data[OUTCOME])
    _normal(log_y, eta, out)
    out[0] -= log_y
    out[BY_OUTCOME] = (out[BY_OUTCOME] - 1) / data[OUTCOME]


@Kernel
def gamma(data: Pointer, eta: Pointer, out: Pointer, k: int) -> None:
    """Gamma with variance alpha mu^2; the predictors are log(mu) and log(alpha)."""
    log_y, shape = math.log(data[OUTCOME]), math.exp(-eta[1])
    excess = math.expm1(log_y - eta[0])
    deviance = log_y - eta[0] - excess
    constant, constant1, constant2 = gamma_constant(shape)
    by_shape = shape * (constant1 + deviance)
    out[0], out[1], out[2] = constant + shape * deviance - log_y, shape * excess, -by_shape
    out[3], out[4] = -shape * (1 + excess), -shape * excess
    out[5] = by_shape + shape * shape * constant2
    out[BY_OUTCOME] = -(shape * excess + 1) / data[OUTCOME]
