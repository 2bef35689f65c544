"""Outcome families. A family is one record; no estimator knows any of them by name."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy.special import expit, gammaincinv, logit, ndtr, softmax

from bayescens.core.families.kernels import binomial, continuous, genpoisson, links, negbin, poisson
from bayescens.core.families.kernels.base import Kernel
from bayescens.core.families.prior import Prior
from bayescens.core.support.arrays import Floats, draw_category
from bayescens.core.support.errors import suggestion

Support = Literal["count", "successes", "binary", "level", "real", "positive", "observed"]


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
    linear_score
        Whether the score is the outcome less its mean, so that only the mean needs imputing.
    quantile
        Its value at a standard normal quantile, given ``eta``; unless it is a count or a level.
    normal_on_link
        Whether it is normal on the scale of its link, with the log SD as the second predictor.
    prior
        The default prior of a positive parameter, from the logarithm of its rough value.
    limit
        The family that this one becomes when its last predictor goes to minus infinity.
    overdispersed
        The family to suggest when the counts vary more than this one allows.
    made_by
        A function and its arguments that give it again, if it is made for one column.
    """

    name: str
    kernel: Kernel
    link: Literal["log", "logit", "identity", "probit", "cloglog"]
    support: Support
    mean: Callable[[Floats, Floats], Floats]
    draw: Callable[[np.random.Generator, Floats, Floats], np.ndarray]
    start: Callable[[Floats, Floats], list[float]]
    others: tuple[str, ...] = ()
    censorable: bool = False
    linear_score: bool = False
    quantile: Callable[[Floats, Floats], Floats] | None = None
    normal_on_link: bool = False
    prior: Callable[[float], Prior] = lambda start: Prior("Exponential", lam=0.5)
    limit: str | None = None
    overdispersed: str | None = None
    made_by: tuple[Callable[..., "Family"], tuple[object, ...]] | None = None

    def __reduce__(self) -> tuple[Callable[..., "Family"], tuple[object, ...]]:
        if self.support == "binary":
            return binary, (self.link,)
        return self.made_by or (get_family, (self.name,))

    @property
    def dispersion(self) -> str | None:
        """The predictor that sets its spread, if it has one."""
        return next((x for x in self.others if x not in ("inflation", "level")), None)

    @property
    def discrete(self) -> bool:
        """Whether its kernel gives probabilities, and not a density."""
        return self.support not in ("real", "positive")

    def start_beside(self, y: Floats, trials: Floats, offset: Floats) -> list[float]:
        """Return a rough constant for each predictor, when ``offset`` is added to the first."""
        if self.link == "identity":
            return self.start(y - offset, trials)
        if self.link == "log":
            return self.start(y / np.exp(offset), trials)
        first, *others = self.start(y, trials)
        return [first - float(offset.mean()), *others]


def _draw_poisson(rng: np.random.Generator, mu: Floats) -> Floats:
    # NumPy refuses the huge means that a wide prior gives; there the relative spread is nil.
    huge = mu > 1e15
    return np.where(huge, np.round(mu), rng.poisson(np.where(huge, 0, mu)))


def _draw_gamma(rng: np.random.Generator, eta: Floats, trials: Floats) -> Floats:
    return np.maximum(rng.gamma(np.exp(-eta[1]), np.exp(eta[0] + eta[1])), 1e-300)


def _draw_binomial(rng: np.random.Generator, eta: Floats, trials: Floats) -> np.ndarray:
    return rng.binomial(trials.astype(np.int64), expit(eta[0]))


def _log_mean(y: Floats) -> float:
    return float(np.log(y.mean() if y.any() else 0.5 / len(y)))


def _log_odds(successes: Floats, trials: Floats) -> float:
    return float(logit((successes.sum() + 0.5) / (trials.sum() + 1)))


def _mean_and_log_sd(y: Floats) -> list[float]:
    return [float(y.mean()), float(np.log(y.std() or 1.0))]


def _prior_of_sd(start: float) -> Prior:
    return Prior("HalfStudentT", nu=3, sigma=2.5 * float(np.exp(start)))


def _draw_beta_binomial(rng: np.random.Generator, eta: Floats, trials: Floats) -> np.ndarray:
    shapes = np.maximum([expit(eta[0]), expit(-eta[0])] * np.exp(-eta[1]), 1e-300)
    return rng.binomial(trials.astype(np.int64), rng.beta(*shapes))


def _by_element(function: Callable[..., Floats], *arrays: Floats) -> Floats:
    return function(*(np.array(x, dtype=float).ravel() for x in arrays)).reshape(arrays[0].shape)


def _draw_genpoisson(rng: np.random.Generator, eta: Floats, trials: Floats) -> Floats:
    normal = rng.standard_normal(eta[0].shape)
    return _by_element(genpoisson.quantiles, ndtr(normal), normal, *eta)


def _inflated(name: str, base: Family, kernel: Kernel, **changes: Any) -> Family:
    """Return ``base`` with structural zeros, whose log odds are the second predictor."""

    def start(y: Floats, trials: Floats) -> list[float]:
        counted = y > 0 if y.any() else y == 0
        first, *rest = base.start(y[counted], trials[counted])
        return [first, _log_odds((y == 0) / 2, np.ones_like(y)), *rest]

    return replace(
        base,
        name=name,
        kernel=kernel,
        mean=lambda eta, trials: base.mean(np.delete(eta, 1, 0), trials) * expit(-eta[1]),
        draw=lambda rng, eta, trials: np.where(
            rng.random(eta[1].shape) < expit(eta[1]),
            0,
            base.draw(rng, np.delete(eta, 1, 0), trials),
        ),
        start=start,
        others=("inflation", *base.others),
        linear_score=False,
        **changes,
    )


_POISSON = Family(
    "poisson",
    poisson.poisson,
    "log",
    "count",
    mean=lambda eta, trials: np.exp(eta[0]),
    draw=lambda rng, eta, trials: _draw_poisson(rng, np.exp(eta[0])),
    start=lambda y, trials: [_log_mean(y)],
    censorable=True,
    linear_score=True,
    overdispersed="negbin",
)
_NEGBIN = Family(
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
)
_BINOMIAL = Family(
    "binomial",
    binomial.binomial,
    "logit",
    "successes",
    mean=lambda eta, trials: trials * expit(eta[0]),
    draw=_draw_binomial,
    start=lambda y, trials: [_log_odds(y, trials)],
    linear_score=True,
    overdispersed="betabinomial",
)
_BETA_BINOMIAL = Family(
    "betabinomial",
    binomial.betabinomial,
    "logit",
    "successes",
    mean=lambda eta, trials: trials * expit(eta[0]),
    draw=_draw_beta_binomial,
    start=lambda y, trials: [_log_odds(y, trials), -2.0],
    others=("alpha",),
    limit="binomial",
)

_RECORDS = (
    _POISSON,
    _NEGBIN,
    Family(
        "genpoisson",
        genpoisson.genpoisson,
        "log",
        "count",
        mean=lambda eta, trials: _by_element(genpoisson.exact_means, *eta),
        draw=_draw_genpoisson,
        start=lambda y, trials: [_log_mean(y), 0.3],
        others=("phi",),
        prior=lambda start: Prior("LogNormal", sigma=1.5),
        censorable=True,
    ),
    _inflated("zip", _POISSON, poisson.inflated_poisson, limit="poisson", overdispersed="zinb"),
    _inflated("zinb", _NEGBIN, negbin.inflated_negbin, limit="zip"),
    replace(_BINOMIAL, name="bernoulli", support="binary", overdispersed=None),
    _BINOMIAL,
    _BETA_BINOMIAL,
    _inflated("zib", _BINOMIAL, binomial.zib, limit="binomial", overdispersed="zibb"),
    _inflated("zibb", _BETA_BINOMIAL, binomial.zibb, limit="zib"),
    Family(
        "normal",
        continuous.normal,
        "identity",
        "real",
        mean=lambda eta, trials: eta[0],
        draw=lambda rng, eta, trials: rng.normal(eta[0], np.exp(eta[1])),
        start=lambda y, trials: _mean_and_log_sd(y),
        others=("sigma",),
        quantile=lambda z, eta: eta[0] + z * np.exp(eta[1]),
        normal_on_link=True,
        prior=_prior_of_sd,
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
        quantile=lambda z, eta: np.exp(eta[0] + z * np.exp(eta[1])),
        normal_on_link=True,
        prior=_prior_of_sd,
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
        quantile=lambda z, eta: np.maximum(
            gammaincinv(np.exp(-eta[1]), ndtr(z)) * np.exp(eta[0] + eta[1]), 1e-300
        ),
    ),
)

FAMILIES = {family.name: family for family in _RECORDS}
ALIASES = {"gaussian": "normal"}


def get_family(name: str) -> Family:
    """Look a family up by name."""
    if not isinstance(name, str) or name not in FAMILIES:
        raise ValueError(f"There is no family {name!r}. {suggestion(name, FAMILIES)}")
    return FAMILIES[name]


def _linked(kernel: Kernel, link: Any, inverse: Callable[[Floats], Floats]) -> Family:
    return Family(
        "bernoulli",
        kernel,
        link,
        "binary",
        mean=lambda eta, trials: inverse(eta[0]),
        draw=lambda rng, eta, trials: 1.0 * (rng.random(eta[0].shape) < inverse(eta[0])),
        start=lambda y, trials: [0.0],
    )


LINKS = {
    "logit": FAMILIES["bernoulli"],
    "probit": _linked(links.probit, "probit", ndtr),
    "cloglog": _linked(links.cloglog, "cloglog", lambda x: -np.expm1(-np.exp(np.minimum(x, 700)))),
}


def binary(link: str) -> Family:
    """Return the yes/no family with this link."""
    return LINKS[link]


def draw_tilted(
    family: Family, rng: np.random.Generator, eta: Floats, trials: Floats, tilt: float
) -> Floats:
    """Draw with the first predictor shifted; for a yes/no outcome, the log odds under any link."""
    if family.support == "binary" and family.link != "logit":
        family, eta = LINKS["logit"], logit(family.mean(eta, trials))[None]
    return family.draw(rng, np.vstack([eta[0] + tilt, eta[1:]]), trials).astype(float)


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
        made_by=(categorical, (levels,)),
    )
