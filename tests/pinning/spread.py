"""A wide spread of small models. It uses only what the first release had, so any can run it."""

import numpy as np
import pandas as pd
from helpers import DATA, influenza

import bayescens as bc

PRIOR = bc.Prior("Normal", mu=0.3, sigma=0.5)


def table(*lost):
    """Return the made-up table, with about a sixth of each named column lost."""
    data = pd.read_csv(DATA / "pinned" / "table.csv")
    for number, name in enumerate(lost):
        data[name] = data[name].mask(data[f"u{number + 1}"] < 0.16 + 0.05 * (data.z > 0))
    return data


def model(formula, family, *lost, **arguments):
    return lambda: bc.Model(formula, table(*lost), family=family, **arguments)


def fractional():
    data = table("flag")
    data["capped"] = data.capped - 0.5 * ((data.flag == 1) & (data.u2 < 0.3))
    return bc.Model("capped ~ x + z", data, family="poisson", censored="flag")


def per_stratum():
    data = table().assign(seen=lambda d: d.u1 < 0.6, suspected=lambda d: np.minimum(d.suspected, 3))
    data["true"] = np.minimum(data["count"], data.suspected) * data.seen
    data = data.assign(n=1, part=data.t * data.seen, square=data.t**2)
    sums = data.groupby(["b", "suspected"])[["true", "n", "seen", "t", "part", "square"]].sum()
    return bc.Model.from_strata(
        "true ~ b",
        sums[sums.seen > 0].reset_index(),
        suspected="suspected",
        subjects="n",
        validated="seen",
        exposure="t",
        validated_exposure="part",
        squared_exposure="square",
    )


OUTCOMES = {
    "poisson": ("count", {"exposure": "t"}),
    "negbin": ("count", {}),
    "genpoisson": ("count", {}),
    "zip": ("zeros", {"inflation": "~ z"}),
    "zinb": ("zeros", {"inflation": "~ x"}),
    "bernoulli": ("yes", {}),
    "binomial": ("wins", {"trials": "m"}),
    "betabinomial": ("wins", {"trials": "m"}),
    "zib": ("wins", {"trials": "m", "inflation": "~ z"}),
    "zibb": ("wins", {"trials": 8}),
    "normal": ("real", {}),
    "lognormal": ("cost", {}),
    "gamma": ("cost", {}),
}
FLAGS = {"censored": "flag"}
SURVEY = {"weights": "w", "cluster": "site"}

# Each is a model, and the options that shape it.
SPREAD = {
    **{
        f"{family}, x lost": (model(f"{y} ~ x + z", family, "x", **arguments), {})
        for family, (y, arguments) in OUTCOMES.items()
    },
    **{
        f"{family}, flags lost": (model("capped ~ x + z", family, "flag", **FLAGS), {})
        for family in ("poisson", "negbin", "genpoisson", "zip", "zinb")
    },
    **{
        f"{family}, outcome lost": (model(f"{y} ~ x", family, y, auxiliary="aux", **arguments), {})
        for family, (y, arguments) in OUTCOMES.items()
        if family in ("poisson", "negbin", "bernoulli", "zib", "normal", "gamma")
    },
    "complete": (model("count ~ x * g", "negbin"), {}),
    "known flags": (model("capped ~ x", "poisson", **FLAGS), {}),
    "bands": (model("low ~ x + z", "negbin", "x", upper="high"), {}),
    "left": (model("floored ~ x", "poisson", "below", censored="below", side="left"), {}),
    "fractional": (fractional, {}),
    "flags, tilted": (model("capped ~ x", "poisson", "flag", **FLAGS), {"tilt": 0.4}),
    "flags, a formula": (model("capped ~ x", "poisson", "flag", **FLAGS), {"imputation": "~ z"}),
    "a hazard's formula": (model("capped ~ x", "poisson", "flag", **FLAGS), {"censoring": "~ z"}),
    "skewed": (model("real ~ log(s) + z", "normal", "s"), {}),
    "skewed, tilted": (model("real ~ s + z", "normal", "s"), {"tilt": -0.3}),
    "a level": (model("yes ~ g + z", "bernoulli", "g"), {}),
    "a code": (model("count ~ code + z", "poisson", "code"), {}),
    "yes or no, tilted": (model("real ~ b + z", "normal", "b"), {"tilt": 0.5}),
    "a prior on the tilt": (model("real ~ x + z", "normal", "x"), {"tilt": PRIOR}),
    "curved": (model("real ~ x * b + I(x ** 2) + z", "normal", "x", "b"), {}),
    "several": (model("count ~ x + s + g + z", "negbin", "x", "s", "g"), {}),
    "in sequence": (
        model("real ~ x + s + z", "normal", "x", "s"),
        {"imputation": {"x": "~ s", "s": bc.GLM("~ z", "lognormal")}},
    ),
    "auxiliaries": (model("count ~ x + z", "poisson", "x", auxiliary=["aux", "kind"]), {}),
    "an auxiliary upstream": (
        model("real ~ x", "normal", "x", auxiliary=["aux", "z"]),
        {"imputation": "~ z"},
    ),
    "censored, x lost": (model("capped ~ x + z", "poisson", "x", **FLAGS), {}),
    "every gap": (model("capped ~ x + b", "negbin", "x", "b", "flag", "capped", **FLAGS), {}),
    "every gap, tilted": (
        model("capped ~ x + b", "poisson", "x", "b", "flag", **FLAGS),
        {"tilt": {"x": 0.3, "flag": -0.4}},
    ),
    "outcome and x": (model("real ~ x + z", "normal", "real", "x", auxiliary="aux"), {}),
    "outcome alone": (model("count ~ x", "poisson", "count"), {}),
    "outcome, censored": (model("capped ~ x", "poisson", "capped", **FLAGS), {}),
    "outcome, tilted": (model("count ~ x", "negbin", "count"), {"tilt": 0.3}),
    "outcome, additive": (model("real ~ x", "normal", "real"), {"imputation": bc.Additive("~ x")}),
    "outcome, probit": (
        model("yes ~ x", "bernoulli", "yes"),
        {"imputation": bc.GLM("~ x + aux", link="probit")},
    ),
    "outcome, strata": (model("real ~ b", "normal", "real"), {"imputation": bc.Strata("b", "g")}),
    "groups": (model("count ~ x + (1 | site)", "poisson"), {}),
    "groups, gaps": (model("real ~ x + g + (1 | site) + (1 | m)", "normal", "x", "g"), {}),
    "groups, flags": (model("capped ~ x + (1 | site)", "poisson", "flag", **FLAGS), {}),
    "weights, x lost": (model("real ~ x + z", "normal", "x", **SURVEY), {}),
    "weights, flags": (model("capped ~ x", "poisson", "flag", **FLAGS, **SURVEY), {}),
    "weights, outcome": (model("yes ~ x", "bernoulli", "yes", **SURVEY), {}),
    "suspected": (model("count ~ x", "poisson", "count", suspected="suspected", exposure="t"), {}),
    "suspected, tilted": (
        model("count ~ x", "poisson", "count", suspected="suspected"),
        {"tilt": 0.4},
    ),
    "totals": (influenza, {}),
    "totals, tilted": (influenza, {"tilt": 0.5}),
    "totals, a prior": (influenza, {"tilt": PRIOR}),
    "per stratum": (per_stratum, {}),
    "own priors": (
        model("count ~ x + z", "negbin", "x"),
        {
            "priors": {
                "Intercept": bc.Prior("StudentT", nu=4, sigma=2),
                "z": bc.Prior("Laplace", b=1),
                "alpha": bc.Prior("InverseGamma", alpha=3, beta=2),
            }
        },
    ),
    "any shape": (
        model("count ~ s + z", "poisson", "s", "aux", auxiliary="aux"),
        {"imputation": {"s": "empirical"}},
    ),
}
