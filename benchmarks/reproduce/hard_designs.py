"""Small and awkward data sets with a known truth, on which the default intervals are tried."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

Rng = np.random.Generator


@dataclass(frozen=True)
class HardDesign:
    """A way to draw ``n`` rows, the model that is fitted to them, and its true parameters."""

    draw: Callable[[int, Rng], pd.DataFrame]
    model: dict[str, Any]
    truth: dict[str, float]
    methods: tuple[str, ...] = ("cc",)
    sizes: tuple[int, ...] = (15, 50, 500)
    tested: str | None = None  # a term with no effect, for a joint test


def _covariates(n: int, rng: Rng) -> pd.DataFrame:
    return pd.DataFrame({"x": rng.normal(size=n), "z": rng.normal(size=n), "t": np.arange(n) % 2})


def _normal(n: int, rng: Rng) -> pd.DataFrame:
    data = _covariates(n, rng)
    return data.assign(y=1 + 0.5 * data.x + 0.5 * data.z + rng.normal(size=n))


def _unequal(n: int, rng: Rng) -> pd.DataFrame:
    data = _covariates(n, rng).assign(t=1 * (np.arange(n) % 5 == 0))
    return data.assign(y=1 + 0.5 * data.x + (1 + 2 * data.t) * rng.normal(size=n))


def _skewed(n: int, rng: Rng) -> pd.DataFrame:
    x = rng.lognormal(size=n)
    return pd.DataFrame({"x": x, "y": 1 + 0.5 * x + np.sqrt(1 + x) * rng.normal(size=n)})


def _cells(n: int, rng: Rng) -> pd.DataFrame:
    return _normal(n, rng).assign(g=["one", "two", "two", *["many"] * (n - 3)])


def _counts(n: int, rng: Rng, alpha: float = 0.0) -> pd.DataFrame:
    data = _cells(n, rng)
    frailty = rng.gamma(1 / alpha, alpha, n) if alpha else 1.0
    return data.assign(y=rng.poisson(frailty * np.exp(1.5 + 0.3 * data.x)))


def _events(n: int, rng: Rng) -> pd.DataFrame:
    data = _covariates(n, rng)
    return data.assign(y=1 * (rng.random(n) < expit(0.5 * data.x)))


def _clusters(n: int, rng: Rng, counts: bool = False) -> pd.DataFrame:
    """Five clusters of 15 rows, else ten; they differ in size, and two in five are treated."""
    number = 5 if n < 50 else 10
    shares = np.arange(2, number + 2)
    g = np.searchsorted(np.cumsum(shares) / shares.sum(), (np.arange(n) + 0.5) / n)
    data = _covariates(n, rng).assign(g=g, t=1 * (g % 5 % 2 == 1))
    shared = rng.normal(size=number)[g]
    if counts:
        return data.assign(y=rng.poisson(np.exp(1.5 + 0.3 * data.x + 0.3 * shared - 0.045)))
    return data.assign(y=1 + 0.5 * data.x + 0.5 * shared + rng.normal(size=n))


def _survey(n: int, rng: Rng) -> pd.DataFrame:
    """Five strata of three clusters, with unequal weights."""
    unit, data = np.arange(n) % 15, _normal(n, rng)
    data["y"] += 0.5 * rng.normal(size=15)[unit]
    return data.assign(stratum=unit // 3, psu=unit % 3, w=1.0 + unit // 3)


def _losing(
    draw: Callable[[int, Rng], pd.DataFrame], column: str, by: str
) -> Callable[[int, Rng], pd.DataFrame]:
    """Lose three values in ten, more often where the column ``by`` is high."""

    def lossy(n: int, rng: Rng) -> pd.DataFrame:
        data = draw(n, rng)
        driver = np.log1p(data[by]) if data[by].dtype.kind == "i" else data[by]
        chance = expit(-0.9 + 0.6 * (driver - driver.mean()) / driver.std())
        return data.assign(**{column: data[column].mask(rng.random(n) < chance)})

    return lossy


def _two_gaps(n: int, rng: Rng) -> pd.DataFrame:
    """Five coefficients; of 25 rows, 9 lack x and 10 lack y."""
    data = _normal(n, rng).assign(v=rng.normal(size=n))
    data.loc[rng.choice(n, 9 * n // 25, replace=False), "x"] = np.nan
    data.loc[rng.choice(n, 10 * n // 25, replace=False), "y"] = np.nan
    return data


def _factor(n: int, rng: Rng) -> pd.DataFrame:
    return _normal(n, rng).assign(g=rng.choice(list("abcdefgh"), n))


def _overdispersed(n: int, rng: Rng) -> pd.DataFrame:
    return _counts(n, rng, alpha=0.5)


def _model(terms: str, family: str = "normal", **design: Any) -> dict[str, Any]:
    return {"formula": f"y ~ {terms}", "family": family, **design}


_LINE = {"Intercept": 1.0, "x": 0.5}
_PLANE = _LINE | {"z": 0.5}
_RATE = {"Intercept": 1.5, "x": 0.3}
_RARE = {"g[T.one]": 0.0, "g[T.two]": 0.0}
_FOR_X, _FOR_Y = ("mi", "ipw", "aipw"), ("mean_score", "mi", "ipw", "aipw")

DESIGNS = {
    "normal": HardDesign(_normal, _model("x + z + t"), _PLANE | {"t": 0, "sigma": 1}),
    "unequal variances": HardDesign(_unequal, _model("x + t"), _LINE | {"t": 0}),
    "skewed covariate, unequal variances": HardDesign(_skewed, _model("x"), _LINE),
    "levels of one and two rows": HardDesign(_cells, _model("x + z + g"), _PLANE | _RARE),
    "Poisson, levels of one and two rows": HardDesign(
        _counts, _model("x + g", "poisson"), _RATE | _RARE
    ),
    "Poisson fit to overdispersed counts": HardDesign(
        _overdispersed, _model("x + t", "poisson"), _RATE | {"t": 0}
    ),
    "negative binomial": HardDesign(
        _overdispersed, _model("x + t", "negbin"), _RATE | {"t": 0, "alpha": 0.5}
    ),
    "logistic": HardDesign(
        _events, _model("x + t", "bernoulli"), {"Intercept": 0, "x": 0.5, "t": 0}
    ),
    "few clusters": HardDesign(_clusters, _model("x + t", cluster="g"), _LINE | {"t": 0}),
    "few clusters, counts": HardDesign(
        lambda n, rng: _clusters(n, rng, counts=True),
        _model("x + t", "poisson", cluster="g"),
        _RATE | {"t": 0},
    ),
    "survey": HardDesign(
        _survey, _model("x + z", cluster="psu", strata="stratum", weights="w"), _PLANE
    ),
    "x lost": HardDesign(
        _losing(_normal, "x", "y"), _model("x + z"), _PLANE | {"sigma": 1}, _FOR_X
    ),
    "y lost": HardDesign(
        _losing(_normal, "y", "z"), _model("x", auxiliary="z"), _LINE | {"sigma": 1.25**0.5}, _FOR_Y
    ),
    "x lost, counts": HardDesign(
        _losing(_counts, "x", "y"), _model("x + t", "poisson"), _RATE | {"t": 0}, _FOR_X
    ),
    "y lost, unequal variances": HardDesign(
        _losing(_unequal, "y", "x"), _model("x + t"), _LINE | {"t": 0}, _FOR_Y
    ),
    "y lost, few clusters": HardDesign(
        _losing(_clusters, "y", "x"), _model("x + t", cluster="g"), _LINE | {"t": 0}, _FOR_Y
    ),
    "x and y lost": HardDesign(
        _two_gaps,
        _model("x + z + t + v"),
        _PLANE | {"t": 0, "v": 0},
        ("cc", "mi", "ipw"),
        (25, 50, 500),
    ),
    "8 levels, y lost": HardDesign(
        _losing(_factor, "y", "x"), _model("x + z + g"), _PLANE, ("cc", "mi"), (100, 500), "g"
    ),
    "8 levels, some lost": HardDesign(
        _losing(_factor, "g", "x"), _model("x + z + g"), _PLANE, ("mi",), (100,), "g"
    ),
}
