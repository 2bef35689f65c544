"""Yes/no outcomes under the probit and complementary log-log links, for working models."""

import math

from bayescens.core.families.kernels.base import OUTCOME, Kernel, Pointer
from bayescens.core.families.kernels.special import HALF_LOG_TWO_PI, mills_ratio


@Kernel
def probit(data: Pointer, eta: Pointer, out: Pointer, k: int) -> None:
    """The predictor is the normal quantile of the probability."""
    sign = 2 * data[OUTCOME] - 1
    z = sign * eta[0]
    log_density = -0.5 * z * z - HALF_LOG_TWO_PI
    if z > 0:
        out[0] = math.log1p(-0.5 * math.erfc(z / math.sqrt(2)))
    elif z > -35:
        out[0] = math.log(0.5 * math.erfc(-z / math.sqrt(2)))
    else:  # erfc underflows
        out[0] = log_density + math.log(mills_ratio(-z))
    ratio = math.exp(log_density - out[0])
    out[1], out[2] = sign * ratio, -ratio * (z + ratio)


@Kernel
def cloglog(data: Pointer, eta: Pointer, out: Pointer, k: int) -> None:
    """The predictor is log(-log(1 - probability))."""
    rate = math.exp(min(eta[0], 700.0))
    if data[OUTCOME] == 0:
        out[0] = out[1] = out[2] = -rate
    elif eta[0] < -30:
        out[0], out[1], out[2] = eta[0] - rate / 2, 1 - rate / 2, -rate / 2
    else:
        probability = -math.expm1(-rate)
        slope = rate * math.exp(-rate) / probability
        out[0], out[1], out[2] = math.log(probability), slope, slope * (1 - rate - slope)
