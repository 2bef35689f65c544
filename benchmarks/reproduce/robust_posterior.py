"""Coverage of a posterior's own and robust intervals, and how often its fits warn of a misfit.

The argument, if any, is the number of replicates.
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import bayescens as bc
from bayescens.methods import fit_design
from benchmarks.reproduce.__main__ import RESULTS

_OPTIONS = {"chains": 2, "draws": 500, "tune": 200, "cores": 1, "log_likelihood": False}
_SLOPE = 0.5


def _normal(x: Any, sd: Any, rng: np.random.Generator, lost: float = 0.0) -> bc.Model:
    y = _SLOPE * x + sd * rng.normal(size=len(x))
    data = pd.DataFrame({"x": np.where(rng.random(len(x)) < lost, np.nan, x), "y": y})
    return bc.Model("y ~ x", data, family="normal")


def _few_rows(rng: np.random.Generator) -> bc.Model:
    data = pd.DataFrame(rng.normal(size=(13, 5)), columns=list("xabcy"))
    return bc.Model("y ~ x + a + b + c", data.assign(y=data.y + _SLOPE * data.x), family="normal")


def _small_level(rows: int, sd: float, rng: np.random.Generator) -> bc.Model:
    x = 1.0 * (np.arange(100) < rows)
    return _normal(x, np.where(x, sd, 1), rng)


def _unequal(rng: np.random.Generator) -> bc.Model:
    x = rng.normal(size=300)
    return _normal(x, 0.3 + np.abs(x), rng)


def _overdispersed(rng: np.random.Generator) -> bc.Model:
    x = rng.normal(size=100)
    y = rng.poisson(np.exp(1.5 + _SLOPE * x) * rng.gamma(2, 0.5, 100))
    return bc.Model("y ~ x", pd.DataFrame({"x": x, "y": y}), family="poisson")


def _rare(rng: np.random.Generator) -> bc.Model:
    x = rng.normal(size=300)
    y = 1 * (rng.random(300) < expit(-3.5 + _SLOPE * x))
    return bc.Model("y ~ x", pd.DataFrame({"x": x, "y": y}), family="bernoulli")


def _random_slopes(rng: np.random.Generator) -> bc.Model:
    g, x = np.arange(300) // 10, rng.normal(size=300)
    y = rng.normal(size=30)[g] + rng.normal(_SLOPE, 0.5, 30)[g] * x + rng.normal(size=300)
    return bc.Model("y ~ x + (1 | g)", pd.DataFrame({"x": x, "g": g, "y": y}), family="normal")


DESIGNS: dict[str, Callable[[np.random.Generator], bc.Model]] = {
    "normal, 13 rows, 5 coefficients": _few_rows,
    "a level with one row": partial(_small_level, 1, 1),
    "a level with three rows": partial(_small_level, 3, 1),
    "logistic, 300 rows, about 10 events": _rare,
    "normal, 80 rows, 60% of x lost": lambda rng: _normal(rng.normal(size=80), 1, rng, 0.6),
    "a level with six rows and three times the SD": partial(_small_level, 6, 3),
    "unequal variances, 300 rows": _unequal,
    "Poisson fit to overdispersed counts, 100 rows": _overdispersed,
    "random slopes left out, 30 groups of 10": _random_slopes,
}


def run(name: str, replicates: int) -> pd.Series:
    """Return the means over the replicates, for the slope of x."""
    rows = []
    for seed in range(replicates):
        model = DESIGNS[name](np.random.default_rng(seed))
        fit = fit_design(model._design, "bayes", _OPTIONS | {"seed": seed, "progressbar": False})
        own, robust = (fit.conf_int(robust=kind).loc["x"] for kind in (False, True))
        said = " ".join(map(str, fit.warnings))
        rows.append(
            {
                "coverage": own[0] < _SLOPE < own[1],
                "robust_coverage": robust[0] < _SLOPE < robust[1],
                "width_ratio": (robust[1] - robust[0]) / (own[1] - own[0]),
                "warned": "too narrow" in said or "drives the imputations" in said,
                "replicates": replicates,
            }
        )
    return pd.DataFrame(rows).mean()


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 150
    table = pd.DataFrame({name: run(name, count) for name in DESIGNS}).T.rename_axis("design")
    table.to_csv(RESULTS / "robust_posterior.csv", float_format="%.3g")
