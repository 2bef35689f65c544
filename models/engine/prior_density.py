"""The log density of each prior, for the sampler, and random draws from it."""

import math

import numpy as np

from bayescens.core.families.kernels.base import helper
from bayescens.core.families.prior import Prior
from bayescens.core.plan.tilt import Size
from bayescens.core.support.arrays import Floats

NORMAL, STUDENT, LAPLACE, LOGISTIC, GAMMA, INVERSE_GAMMA = range(6)


def encode(prior: Prior) -> tuple[int, bool, float, float, float]:
    """Return a prior as (form, is of the coordinate's exponential, location, scale, shape).

    A positive parameter's coordinate is its logarithm, so a log-normal is just a normal.
    """
    values = list(prior.parameters.values())
    match prior.distribution, values:
        case (("Normal" | "LogNormal"), [mu, sigma]):
            return NORMAL, False, mu, sigma, 0.0
        case "StudentT", [nu, mu, sigma]:
            return STUDENT, False, mu, sigma, nu
        case "Cauchy", [mu, sigma]:
            return STUDENT, False, mu, sigma, 1.0
        case "Laplace", [mu, b]:
            return LAPLACE, False, mu, b, 0.0
        case "Logistic", [mu, s]:
            return LOGISTIC, False, mu, s, 0.0
        case "HalfNormal", [sigma]:
            return NORMAL, True, 0.0, sigma, 0.0
        case "HalfStudentT", [nu, sigma]:
            return STUDENT, True, 0.0, sigma, nu
        case "HalfCauchy", [sigma]:
            return STUDENT, True, 0.0, sigma, 1.0
        case "Exponential", [rate]:
            return GAMMA, True, 0.0, 1 / rate, 1.0
        case "Gamma", [shape, rate]:
            return GAMMA, True, 0.0, 1 / rate, shape
    shape, scale = values
    return INVERSE_GAMMA, True, 0.0, scale, shape


@helper
def log_prior(table: Floats, point: Floats, gradient: Floats) -> float:
    """Return the log prior, up to a constant, and add its gradient. ``table`` is from `encode`."""
    total = 0.0
    for j in range(len(table)):
        form, logged, scale, shape = table[j, 0], table[j, 1], table[j, 3], table[j, 4]
        x = math.exp(point[j]) if logged else point[j]
        z = (x - table[j, 2]) / scale
        if form == NORMAL:
            value, slope = -0.5 * z * z, -z
        elif form == STUDENT:
            value = -0.5 * (shape + 1) * math.log1p(z * z / shape)
            slope = -(shape + 1) * z / (shape + z * z)
        elif form == LAPLACE:
            value, slope = -abs(z), -math.copysign(1.0, z)
        elif form == LOGISTIC:
            small = math.exp(-abs(z))
            value, slope = (
                -abs(z) - 2 * math.log1p(small),
                -math.copysign((1 - small) / (1 + small), z),
            )
        elif form == GAMMA:
            value, slope = (shape - 1) * math.log(z) - z, (shape - 1) / z - 1
        else:
            value, slope = -(shape + 1) * math.log(z) - 1 / z, (1 / z - shape - 1) / z
        total += value + point[j] if logged else value
        gradient[j] += slope * x / scale + 1 if logged else slope / scale
    return total


def draw(prior: Prior, rng: np.random.Generator, size: int) -> Floats:
    """Draw the coordinate: the parameter, or its logarithm if it is positive."""
    form, logged, location, scale, shape = encode(prior)
    standard = {
        NORMAL: lambda: rng.standard_normal(size),
        STUDENT: lambda: rng.standard_t(shape, size),
        LAPLACE: lambda: rng.laplace(size=size),
        LOGISTIC: lambda: rng.logistic(size=size),
        GAMMA: lambda: rng.standard_gamma(shape, size),
        INVERSE_GAMMA: lambda: 1 / rng.standard_gamma(shape, size),
    }[form]()
    return np.log(np.abs(standard) * scale) if logged else location + scale * standard


def draw_tilts(tilt: Size, size: int, rng: np.random.Generator) -> Floats:
    """Return ``size`` values of a tilt: draws from its prior, or its one value."""
    return draw(tilt, rng, size) if isinstance(tilt, Prior) else np.full(size, tilt)
