"""What the model of censoring does to `bayes` and `mi`, on one large sample of each design.

Each figure is a distance from the fit with nothing lost, which takes out most of the noise. For
`bayes` it is that of the posterior's mode.
"""

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import bayescens as bc
from bayescens.core.support.arrays import Floats
from bayescens.models.sampling.preconditioning import whiten
from benchmarks.reproduce.__main__ import RESULTS

ROWS, SMALL_SAMPLES = 40_000, 12
_FLAGS = {"family": "poisson", "censored": "censored"}
Recipe = Callable[[np.random.Generator, pd.DataFrame], Any]

LIMITS: dict[str, Recipe] = {
    "hazard 0.15 exp(-x)": lambda rng, d: rng.geometric(np.minimum(0.15 * np.exp(-d.x), 1)),
    "two top codes": lambda rng, d: rng.choice([4, 8], len(d)),
    "Poisson, with the count's mean": lambda rng, d: rng.poisson(1.2 * d.mu),
    "Poisson, with another mean": lambda rng, d: rng.poisson(np.exp(1.7 + 0.4 * d.z - 0.2 * d.x)),
    "log-normal around the mean": lambda rng, d: np.ceil(d.mu * rng.lognormal(0.2, 0.5, len(d))),
}
AUXILIARIES: dict[str, Recipe] = {
    "the flag, with noise": lambda rng, d: d.flag + rng.normal(0, 0.7, len(d)),
    "the flag, wrong in 15%": lambda rng, d: np.abs(d.flag - (rng.random(len(d)) < 0.15)),
    "the true count, with noise": lambda rng, d: d.true + rng.normal(size=len(d)),
    "the limit, with noise": lambda rng, d: d.limit + rng.normal(size=len(d)),
    "a curve in y, with noise": lambda rng, d: np.sqrt(d.y) + rng.normal(0, 0.3, len(d)),
}


def records(limits: Recipe, rng: np.random.Generator, n: int) -> pd.DataFrame:
    """Simulate Poisson counts, and censor them."""
    data = pd.DataFrame({"x": rng.normal(size=n), "z": rng.normal(size=n)})
    data["mu"] = np.exp(1.3 + 0.5 * data.x + 0.3 * data.z)
    data = data.assign(true=rng.poisson(data.mu), limit=limits(rng, data))
    return data.assign(y=np.minimum(data.true, data.limit), flag=1.0 * (data.true >= data.limit))


def mode(model: bc.Model, **options: Any) -> Floats:
    """Return the analysis model's parameters at the posterior's mode."""
    joint = model._joint(options)
    return joint.reported(whiten(joint).centre)


def _row(case: str, method: str, estimate: Any, whole: Any) -> tuple[Any, ...]:
    errors = np.asarray(estimate) - whole.params
    print(case, method, errors.round(4).tolist(), file=sys.stderr)
    return case, method, errors.iloc[0], errors.iloc[1:].abs().max(), whole.bse.iloc[0]


def hazards(n: int) -> Iterator[tuple[Any, ...]]:
    """Lose flags, and fit the default hazard and the proportional one."""
    rng = np.random.default_rng(1)
    cases = {
        name: (getattr(bc.simulate, f"censored_{name}")(n, seed=1), "x2 + x3 + x4 + x5")
        for name in ("logistic", "uniform")
    }
    for name, limits in LIMITS.items():
        data = records(limits, rng, n)
        lost = rng.random(n) < expit(0.1 * data.y - 0.5)
        cases[name] = data.assign(censored=data.flag.mask(lost), censored_full=data.flag), "x + z"
    for name, (data, terms) in cases.items():
        model = bc.Model(f"y ~ {terms}", data, **_FLAGS)
        whole = bc.Model(f"y ~ {terms}", data.assign(censored=data.censored_full), **_FLAGS)
        reference = whole.fit("cc")
        yield _row(name, "bayes", mode(model), reference)
        yield _row(name, "bayes, proportional", mode(model, censoring=f"~ {terms}"), reference)


def auxiliaries(n: int) -> Iterator[tuple[Any, ...]]:
    """Lose flags at random, or by an auxiliary."""
    rng = np.random.default_rng(2)
    data = records(lambda rng, d: rng.integers(1, 11, len(d)), rng, n)
    whole = bc.Model("y ~ x + z", data.assign(censored=data.flag), **_FLAGS).fit("cc")
    for name, recipe in AUXILIARIES.items():
        data["a"] = a = recipe(rng, data)
        for loss, odds in (("at random", 0.0), ("by it", 1.5 * (a - a.mean()) / a.std())):
            data["censored"] = data.flag.mask(rng.random(n) < expit(odds))
            without = [("bayes, without it", ())] * (loss == "by it")
            for method, given in [("bayes", "a"), *without]:
                model = bc.Model("y ~ x + z", data, auxiliary=given, **_FLAGS)
                yield _row(f"auxiliary: {name}; lost {loss}", method, mode(model), whole)


def covariates(n: int) -> Iterator[tuple[Any, ...]]:
    """Lose 40% of a covariate, and then of the flags too."""
    rng = np.random.default_rng(3)
    for name, limits in LIMITS.items():
        data = records(limits, rng, n)
        whole = bc.Model("y ~ x + z", data.assign(censored=data.flag), **_FLAGS).fit("cc")
        data["x"] = data.x.mask(rng.random(n) < 0.4)
        for gaps, share in (("x", 0.0), ("x and flags", 0.4)):
            data["censored"] = data.flag.mask(rng.random(n) < share)
            fit = bc.Model("y ~ x + z", data, **_FLAGS).fit("mi", m=5, thin=3, seed=1)
            yield _row(f"{name}; {gaps} lost", "mi", fit.params, whole)


def posteriors() -> pd.DataFrame:
    """Sample both hazards on the same small data sets, and average over those."""
    rows = []
    for name, seed in product(("logistic", "uniform"), range(SMALL_SAMPLES)):
        data = getattr(bc.simulate, f"censored_{name}")(500, seed=seed)
        model = bc.Model(data=data, **data.attrs["model"])
        whole = bc.Model(data=data.assign(censored=data.censored_full), **data.attrs["model"])
        for hazard, formula in (("default", None), ("proportional", "~ x2 + x3 + x4 + x5")):
            start = time.process_time()
            fit = model.fit(censoring=formula, seed=seed, chains=1, progressbar=False)
            figures = {
                "seconds": time.process_time() - start,
                "intercept": (fit.params - whole.fit("cc").params).iloc[0],
                "intercept_sd": fit.bse.iloc[0],
                "ess": fit.diagnostics["ess_bulk"].min(),
                "divergences": fit.divergences,
            }
            rows.append({"design": name, "hazard": hazard} | figures)
    groups = pd.DataFrame(rows).groupby(["design", "hazard"])
    seconds, errors = groups["seconds"].median(), groups["intercept"].sem()
    return groups.mean().assign(seconds=seconds, intercept_error=errors)


def main() -> None:
    """Write the distances, the intercept's and the largest of a slope; and the small samples."""
    warnings.simplefilter("ignore", bc.BayescensWarning)
    rows = [*hazards(ROWS), *auxiliaries(ROWS // 4), *covariates(ROWS // 4)]
    table = pd.DataFrame(rows, columns=["case", "method", "intercept", "slopes", "intercept_se"])
    table.to_csv(RESULTS / "censoring.csv", index=False, float_format="%.4f")
    posteriors().to_csv(RESULTS / "censoring_small.csv", float_format="%.4g")


if __name__ == "__main__":
    main()
