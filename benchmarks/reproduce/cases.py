"""Every study: a design, its settings, and the methods that are fitted to it."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import bayescens as bc

RIGHT, WRONG = "~ x2 + x3 + x4 + x5 + y", "~ x2 + x3 + y"
# Short chains: their Monte Carlo error is small beside that of 300 replicates.
POSTERIOR = {"draws": 450, "tune": 150, "chains": 1, "cores": 1}
# Bousselmi's four experiments: rows, the intercept that censors 20% or 42%, and the flags lost.
EXPERIMENTS = {1: (250, 5.4, 0.2), 2: (500, 5.4, 0.2), 3: (500, 5.4, 0.4), 4: (500, 4.4, 0.2)}
# The largest censoring value with which the uniform design censors about as many.
_UPPER = {5.4: 48, 4.4: 24}


@dataclass(frozen=True)
class Case:
    """One call of `bayescens.study`. Its name begins with its group."""

    name: str
    design: str
    settings: dict[str, Any]
    methods: dict[str, dict[str, Any]]
    replicates: int = 1000


def _fit(method: str, **options: Any) -> dict[str, Any]:
    return {"method": method, **options}


def _published(method: str, **options: Any) -> dict[str, Any]:
    return _fit(method, variance="paper", **options)


FLAG_METHODS = {
    "full": _fit("cc", variance="model", model={"censored": "censored_full"}),
    "cc": _fit("cc", variance="model"),
    "rc": _published("rc", imputation=RIGHT),
    "rc, m wrong": _published("rc", imputation=WRONG),
    "mi": _published("mi", imputation=RIGHT),
    "mi, m wrong": _published("mi", imputation=WRONG),
    "aipw": _published("aipw", imputation=RIGHT, selection=RIGHT),
    "aipw, m wrong": _published("aipw", imputation=WRONG, selection=RIGHT, assume="selection"),
    "aipw, selection wrong": _published(
        "aipw", imputation=RIGHT, selection=WRONG, assume="imputation"
    ),
}


def _papers() -> Iterator[Case]:
    for number, (n, intercept, missing) in EXPERIMENTS.items():
        settings = {"n": n, "intercept": intercept, "missing": missing}
        yield Case(f"bousselmi/{number}", "censored_logistic", settings, FLAG_METHODS)
        settings = {"n": n, "upper": _UPPER[intercept], "missing": missing}
        methods = {name: FLAG_METHODS[name] for name in ("full", "rc", "rc, m wrong")}
        yield Case(f"uniform/{number}", "censored_uniform", settings, methods)
    for table, (case, n) in enumerate(product((1, 2), (500, 1000)), start=1):
        for missing in (0, 0.2, 0.4):
            label = "ipw" if missing else "full"
            methods = {label: _published("ipw", selection="~ z + x2 + w4")}
            yield Case(
                f"diallo/{table}/{missing}",
                "zib",
                {"n": n, "case": case, "missing": missing},
                methods,
            )
    strata = bc.Strata("a", "z1", "z2", merge="a")
    for scheme, n in product((1, 2, 3, 4), (50, 100, 300, 500, 800)):
        methods = {name: _published(name, selection=strata) for name in ("ipw", "aipw")}
        methods["cc"] = _fit("cc", variance="model")
        if scheme == 1:
            methods["full"] = _fit("cc", variance="model", model={"formula": "y_full ~ z1 + z2"})
        yield Case(f"qi/{scheme}/{n}", "validation_sample", {"n": n, "scheme": scheme}, methods)
    methods = {
        "full": _fit("cc", model={"formula": "y_full ~ 1"}),
        "cc": _fit("cc"),
        **{
            f"strata {k}": _fit("ipw", selection=bc.Strata("x", bins=k, merge="x")) for k in (5, 10)
        },
        "known": _fit("ipw", selection=bc.Known("p")),
        "linear": _fit("ipw", selection="~ log(x)"),
        "quadratic": _fit("ipw", selection="~ log(x) + I(log(x) ** 2)"),
        "cpse": _fit("mean_score", imputation="~ log(x)"),
        "cpse, wrong": _fit("mean_score", imputation="~ x"),
    }
    methods = {label: recipe | {"variance": "sandwich"} for label, recipe in methods.items()}
    for values in product((0, 0.2), (0.25, 0.75), (0.3, 1, 3), (0, 0.5, 1)):
        settings = dict(zip(("quadratic", "missing", "slope", "linear"), values, strict=True))
        yield Case("hu/" + "/".join(map(str, values)), "biased_sample", settings, methods)


_DESIGNS: dict[str, tuple[str, dict[str, Any]]] = {
    "logistic": ("censored_logistic", {}),
    "uniform": ("censored_uniform", {}),
    "zib": ("zib", {}),
    "validation": ("validation_sample", {}),
    "biased": ("biased_sample", {"n": 500}),
}


def _defaults() -> Iterator[Case]:
    """The default variance at n = 500, with right working models and with the default ones."""
    flags = {"full": _fit("cc", model={"censored": "censored_full"}), "cc": {}}
    right, log_x, usual = (
        {"imputation": RIGHT},
        {"imputation": "~ log(x)"},
        {"rc, default": _fit("rc")},
    )
    unweighted: dict[str, dict[str, Any]] = {
        "logistic": flags | {"rc": right, "mi": right} | usual,
        "uniform": flags | usual | {"mi, default": _fit("mi", m=20)},
        "zib": {"cc": {}, "mi": {"m": 10}},
        "validation": {"cc": {}, "mean_score": {}, "mi": {"m": 20}},
        "biased": {"cc": {}, "mean_score": log_x, "mi": log_x | {"m": 20}},
    }
    selections = {"zib": "~ z + x2 + w4", "validation": "~ a + z1", "biased": "~ log(x)"}
    for name, (design, settings) in _DESIGNS.items():
        yield Case(f"coverage/{name}", design, settings, unweighted[name])
        weighted = {"ipw": _fit("ipw", selection=selections.get(name, RIGHT)), "aipw": _fit("aipw")}
        weighted["ipw, sandwich"] = weighted["ipw"] | {"variance": "sandwich"}
        if name == "logistic":
            weighted["aipw, m wrong"] = _fit("aipw", imputation=WRONG, selection=RIGHT)
        yield Case(f"weighting/{name}", design, settings, weighted)
        yield Case(f"posterior/{name}", design, settings, {"bayes": POSTERIOR, "aipw": {}}, 300)
    cut = {"cut": right | {"m": 10, "draws": 40, "tune": 60, "chains": 1, "cores": 1}}
    yield Case("cut/logistic", "censored_logistic", {}, cut, 300)


CASES = [*_defaults(), *_papers()]
