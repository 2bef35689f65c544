"""Simulation-based calibration (Talts and others, 2018) of the censored and ZIB joint models.

Parameters are drawn from the prior and data from the model. If the sampler is right, each true
value's rank among the posterior draws is uniform.
"""

import warnings

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

import bayescens as bc
from bayescens.core.plan.options import Options
from bayescens.core.support.runner import run
from bayescens.models.engine import prior_density
from bayescens.models.joint import predictive
from bayescens.models.joint.joint import Joint
from bayescens.models.sampling.nuts import sample
from benchmarks.reproduce.__main__ import RESULTS

REPLICATES, ROWS, BINS = 2000, 80, 10
# One draw in three is ranked: 99 nearly independent ones, and so 100 possible ranks.
_SAMPLER = {
    "draws": 297,
    "tune": 200,
    "chains": 1,
    "cores": 1,
    "target_accept": 0.9,
    "progressbar": False,
}
_THIN = 3


def _censored(seed: int) -> dict[str, float]:
    """The hazard's cells and the default priors adapt to the data, so a template fixes them."""
    rng = np.random.default_rng(seed)
    template = bc.simulate.censored_uniform(ROWS, upper=12, seed=0)
    model = bc.Model("y ~ x2 + x3", template, family="poisson", censored="censored")
    fixed = model._joint(
        {
            "censoring": "~ x2 + x3",
            "priors": {
                "Intercept": bc.Prior("Normal", mu=1.5, sigma=0.3),
                "slopes": bc.Prior("Normal", sigma=0.3),
                "censoring: level": bc.Prior("Normal", mu=-3, sigma=0.5),
                "censoring: trend": bc.Prior("Normal", sigma=0.5),
            },
        }
    )
    truth = np.concatenate(
        [prior_density.draw(p, rng, 1) for block in fixed.blocks for p in block.priors]
    )
    drawn = predictive.simulate(fixed, [(truth, {})], rng)
    y, flags = drawn["y"].to_numpy().ravel(), drawn["y_censored"].to_numpy().ravel()
    lost = rng.random(ROWS) < expit(0.3 - 0.15 * y)
    table = fixed.design.table.replace({"y": y, "censored": np.where(lost, np.nan, flags)})
    joint = Joint(
        fixed.design.with_table(table),
        fixed.components,
        fixed.options,
        {"censored": (lost, (0.0, 1.0))},
    )
    draws = sample(joint, Options.of(_SAMPLER | {"seed": seed}))
    keys = [key for block in joint.blocks for key in block.keys][:6]
    ranks = dict(zip(keys, (draws.parameter_points[0, ::_THIN] < truth).sum(axis=0), strict=False))
    return ranks | {"divergences": int(draws.statistics["diverging"].sum())}


def _zib(seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    names = ["Intercept", "w", "x", "inflate_Intercept", "inflate_x", "x: Intercept", "x: w"]
    truth, sigma = rng.normal(0, 0.5, len(names)), rng.lognormal(0, 0.3)
    w = rng.normal(size=ROWS)
    x = rng.normal(truth[5] + truth[6] * w, sigma)
    at_risk = rng.random(ROWS) >= expit(truth[3] + truth[4] * x)
    y = rng.binomial(8, expit(truth[0] + truth[1] * w + truth[2] * x)) * at_risk
    data = pd.DataFrame(
        {"y": y, "w": w, "x": np.where(rng.random(ROWS) < expit(0.3 + 0.25 * y), x, np.nan)}
    )
    priors = dict.fromkeys(names, bc.Prior("Normal", sigma=0.5)) | {
        "x: sigma": bc.Prior("LogNormal", sigma=0.3)
    }
    model = bc.Model("y ~ w + x", data, family="zib", trials=8, inflation="~ x")
    with warnings.catch_warnings(
        action="ignore", category=bc.BayescensWarning
    ):  # of the short chain
        fit = model.fit(
            imputation={"x": "normal"}, priors=priors, seed=seed, log_likelihood=False, **_SAMPLER
        )
    posterior = fit.idata["posterior"]
    draws = np.column_stack(
        [posterior[name][0, ::_THIN] for name in ("beta", "inflate", "x_beta", "x_sigma")]
    )
    ranks = dict(zip([*names, "x: sigma"], (draws < [*truth, sigma]).sum(axis=0), strict=True))
    return ranks | {"divergences": fit.divergences}


def main() -> None:
    """Write each parameter's test of uniform ranks."""
    rows = []
    for name, replicate in (("censored", _censored), ("zib", _zib)):
        ranks = pd.DataFrame(dict(run(replicate, range(REPLICATES), -1, name, True)).values())
        diverged = int((ranks.pop("divergences") > 0).sum())
        for parameter, values in ranks.items():
            counts = np.bincount(values // (100 // BINS), minlength=BINS)
            rows.append(
                (
                    name,
                    parameter,
                    stats.chisquare(counts).pvalue,
                    " ".join(map(str, counts)),
                    diverged,
                )
            )
    table = pd.DataFrame(rows, columns=["model", "parameter", "p", "counts", "diverged"])
    table.to_csv(RESULTS / "calibration.csv", index=False, float_format="%.3f")


if __name__ == "__main__":
    main()
