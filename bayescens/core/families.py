"""Outcome families. A family is one record; no estimator knows any of them by name."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import expit, logit, softmax

from bayescens.core.arrays import Floats, draw_category
from bayescens.core.errors import suggestion
from bayescens.core.kernels import binomial, continuous, negbin, poisson
from bayescens.core.kernels.base import Kernel

Support = Literal["count", "successes", "binary", "level", "real", "positive"]


@dataclass(frozen=True)
class Family:
    """A distribution for an outcome, given its linear predictors ``eta`` (k, rows).

    Attributes
    ----------
    link
        Link of the first predictor, which the model's formula describes.
    others
        The further predictors. ``"inflation"`` has a formula of its own, ``"level"`` repeats the
        first formula, and any other is one positive parameter, fitted on the log scale.
    mean, draw
        Functions of ``eta`` and the number of trials.
    start
        A rough constant for each predictor, from the outcome (per unit of exposure) and trials.
    limit
        The family that this one becomes when its last predictor goes to minus infinity.
    overdispersed
        The family to suggest when the counts vary more than this one allows.
    """

    name: str
    kernel: Kernel
    link: Literal["log", "logit", "identity"]
    support: Support
    mean: Callable[[Floats, Floats], Floats]
    draw: Callable[[np.random.Generator, Floats, Floats], np.ndarray]
    start: Callable[[Floats, Floats], list[float]]
    others: tuple[str, ...] = ()
    censorable: bool = False
    limit: str | None = None
    overdispersed: str | None = None

    def __reduce__(self) -> tuple[Callable[..., "Family"], tuple[object, ...]]:
        if self.support == "level":
            return categorical, (len(self.others) + 2,)
        return get_family, (self.name,)

    @property
    def discrete(self) -> bool:
        """Whether the outcome takes whole numbers only."""
        return self.support not in ("real", "positive")


def _draw_poisson(rng: np.random.Generator, mu: Floats) -> Floats:
    # NumPy refuses the huge means that a wide prior gives; there the relative spread is nil.
    huge = mu > 1e15
    return np.where(huge, np.round(mu), rng.poisson(np.where(huge, 0, mu)))


def _draw_gamma(rng: np.random.Generator, eta: Floats, trials: Floats) -> Floats:
    return rng.gamma(np.exp(-eta[1]), np.exp(eta[0] + eta[1]))


def _draw_binomial(rng: np.random.Generator, eta: Floats, trials: Floats) -> np.ndarray:
    return rng.binomial(trials.astype(np.int64), expit(eta[0]))


def _log_mean(y: Floats) -> float:
    return float(np.log(y.mean() if y.any() else 0.5 / len(y)))


def _log_odds(successes: Floats, trials: Floats) -> float:
    return float(logit((successes.sum() + 0.5) / (trials.sum() + 1)))


def _mean_and_log_sd(y: Floats) -> list[float]:
    return [float(y.mean()), float(np.log(y.std() or 1.0))]


def _start_zib(y: Floats, trials: Floats) -> list[float]:
    half_of_zeros = (y == 0) / 2
    return [_log_odds(y[y > 0], trials[y > 0]), _log_odds(half_of_zeros, np.ones_like(y))]


def _binomial_family(name: str, support: Support) -> Family:
    return Family(
        name,
        binomial.binomial,
        "logit",
        support,
        mean=lambda eta, trials: trials * expit(eta[0]),
        draw=_draw_binomial,
        start=lambda y, trials: [_log_odds(y, trials)],
    )


_RECORDS = (
    Family(
        "poisson",
        poisson.poisson,
        "log",
        "count",
        mean=lambda eta, trials: np.exp(eta[0]),
        draw=lambda rng, eta, trials: _draw_poisson(rng, np.exp(eta[0])),
        start=lambda y, trials: [_log_mean(y)],
        censorable=True,
        overdispersed="negbin",
    ),
    Family(
        "negbin",
        negbin.negbin,
        "log",
        "count",
        mean=lambda eta, trials: np.exp(eta[0]),
        draw=lambda rng, eta, trials: _draw_poisson(rng, _draw_gamma(rng, eta, trials)),
        start=lambda y, trials: [_log_mean(y), -0.7],
        others=("alpha",),
        censorable=True,
        limit="poisson",
    ),
    _binomial_family("bernoulli", "binary"),
    _binomial_family("binomial", "successes"),
    Family(
        "zib",
        binomial.zib,
        "logit",
        "successes",
        mean=lambda eta, trials: trials * expit(eta[0]) * expit(-eta[1]),
        draw=lambda rng, eta, trials: (
            _draw_binomial(rng, eta, trials) * (rng.random(eta[1].shape) >= expit(eta[1]))
        ),
        start=_start_zib,
        others=("inflation",),
        limit="binomial",
    ),
    Family(
        "normal",
        continuous.normal,
        "identity",
        "real",
        mean=lambda eta, trials: eta[0],
        draw=lambda rng, eta, trials: rng.normal(eta[0], np.exp(eta[1])),
        start=lambda y, trials: _mean_and_log_sd(y),
        others=("sigma",),
    ),
    Family(
        "lognormal",
        continuous.lognormal,
        "log",
        "positive",
        mean=lambda eta, trials: np.exp(eta[0] + 0.5 * np.exp(2 * eta[1])),
        draw=lambda rng, eta, trials: rng.lognormal(eta[0], np.exp(eta[1])),
        start=lambda y, trials: _mean_and_log_sd(np.log(y)),
        others=("sigma",),
    ),
    Family(
        "gamma",
        continuous.gamma,
        "log",
        "positive",
        mean=lambda eta, trials: np.exp(eta[0]),
        draw=_draw_gamma,
        start=lambda y, trials: [_log_mean(y), 2 * _mean_and_log_sd(y / y.mean())[1]],
        others=("alpha",),
    ),
)

FAMILIES = {family.name: family for family in _RECORDS}


def get_family(name: str) -> Family:
    """Look a family up by name."""
    if not isinstance(name, str) or name not in FAMILIES:
        raise ValueError(f"There is no family {name!r}. {suggestion(name, FAMILIES)}")
    return FAMILIES[name]


def level_probabilities(eta: Floats) -> Floats:
    """Turn log odds against the first level (k, rows) into probabilities (rows, k + 1)."""
    return softmax(np.column_stack([np.zeros(eta.shape[1]), eta.T]), axis=1)


def categorical(levels: int) -> Family:
    """Return the multinomial logistic family, which serves for covariates with few values."""
    return Family(
        "bernoulli" if levels == 2 else "categorical",
        binomial.categorical,
        "logit",
        "level",
        mean=lambda eta, trials: level_probabilities(eta) @ np.arange(levels),
        draw=lambda rng, eta, trials: draw_category(rng, level_probabilities(eta)),
        start=lambda y, trials: [0.0] * (levels - 1),
        others=("level",) * (levels - 2),
    )
