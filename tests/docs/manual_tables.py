"""The manual's tables that are made from the code. Each stands below ``<!-- its name -->``."""

import inspect
import re
import warnings

import numpy as np
from sklearn.linear_model import LogisticRegression

import bayescens as bc
from bayescens.core.families.records import FAMILIES
from bayescens.core.plan.methods import ALIASES, METHODS
from bayescens.frequentist.result import FrequentistFit
from bayescens.models.posterior.base import Posterior
from bayescens.models.posterior.cut import CutPosterior
from bayescens.models.posterior.joint import JointPosterior

OPTIONS = {name: method.options for name, method in METHODS.items()}
_QUICK = {"seed": 1, "m": 4, "draws": 4, "tune": 10, "chains": 1, "variance": "sandwich"}
_SUPPORTS = {
    "count": "A count",
    "binary": "Yes or no",
    "successes": "Successes in trials",
    "real": "A real number",
    "positive": "A positive number",
}


def _table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _code(names):
    return ", ".join(f"`{name}`" for name in names)


def _model(*lost, formula="y ~ x2", family="poisson", **arguments):
    data = bc.simulate.censored_logistic(200, seed=1)
    place = np.arange(len(data))
    data = data.assign(flag=data["censored_full"], site=place // 10, half=place // 100)
    data = data.assign(w=1 + place % 2, top=data["y"] + 1, p=0.8, yes=1 * (data["y"] > 2))
    for number, name in enumerate(lost):
        data[name] = data[name].mask(place % 7 == number)
    return bc.Model(formula, data, family=family, **arguments)


def _by_method(title, takers):
    rows = [[label, *("yes" * (m in names) for m in OPTIONS)] for label, names in takers.items()]
    return _table([title, *(f"`{method}`" for method in OPTIONS)], rows)


def _methods(model):
    return [ALIASES.get(name, name) for name in model.methods]


def gaps():
    models = {
        "Censoring flags": _model("flag", censored="flag"),
        "Covariates": _model("x2"),
        "Outcomes": _model("y"),
        "Outcomes, where counts are censored": _model("y", censored="flag"),
        "Covariates and outcomes": _model("x2", "y"),
        "Covariates and flags": _model("x2", "flag", censored="flag"),
    }
    return _by_method("Missing", {label: _methods(model) for label, model in models.items()})


def data():
    flags = {"censored": "flag"}
    models = {
        "Random intercepts": _model("flag", formula="y ~ x2 + (1 | site)", **flags),
        "`cluster=`": _model("flag", cluster="site", **flags),
        "`weights=`": _model("flag", weights="w", **flags),
        "`strata=` and `fpc=`": _model("flag", strata="half", fpc="p", **flags),
        "Bands (`upper=`), with a missing covariate": _model("x2", upper="top"),
        "`suspected=`": _model("y", suspected="top"),
        "Aggregated totals": bc.Model.from_totals(
            "positive ~ vaccine",
            bc.datasets.influenza(),
            suspected="visits",
            validated="cultured",
            exposure="children",
        ),
    }
    return _by_method("Data", {label: _methods(model) for label, model in models.items()})


def options():
    names = sorted({name for own in OPTIONS.values() for name in own})
    return _by_method(
        "Option", {f"`{name}`": [m for m in OPTIONS if name in OPTIONS[m]] for name in names}
    )


def _takes(model, method, option, kind):
    quick = {name: value for name, value in _QUICK.items() if name in OPTIONS[method]}
    try:
        model.fit(method, **quick, **{option: kind})
    except (bc.UnsupportedError, TypeError):
        return False
    return True


def working_models():
    kinds = {
        "A formula, or `GLM`": "~ x4",
        "`Strata`": bc.Strata("x3"),
        "`Known`": bc.Known("p"),
        "`Additive`": bc.Additive("~ x4"),
        "`Stepwise`": bc.Stepwise("~ x4"),
        "`SingleIndex`": bc.SingleIndex("~ x4"),
        "`Classifier`": bc.Classifier(LogisticRegression(), "~ x4"),
    }
    roles = {
        "Imputing flags": (_model("flag", formula="y ~ x3", censored="flag"), "imputation"),
        "Imputing covariates": (_model("x2", formula="y ~ x2 + x3 + x4"), "imputation"),
        "Imputing outcomes": (_model("y", formula="y ~ x3"), "imputation"),
        "Imputing yes/no outcomes": (
            _model("yes", formula="yes ~ x3", family="bernoulli"),
            "imputation",
        ),
        "Selection": (_model("y", formula="y ~ x3"), "selection"),
    }

    def cell(kind, model, option):
        takers = (method for method in _methods(model) if option in OPTIONS[method])
        return _code(method for method in takers if _takes(model, method, option, kind))

    rows = [
        [label, *(cell(kind, *role) for role in roles.values())] for label, kind in kinds.items()
    ]
    return _table(["Kind", *roles], rows)


def families():
    rows = [
        [
            f"`{name}`",
            _SUPPORTS[family.support],
            family.link,
            _code("inflate_*" if other == "inflation" else other for other in family.others),
            "yes" * family.censorable,
        ]
        for name, family in FAMILIES.items()
    ]
    return _table(["`family=`", "Outcome", "Link", "Further parameters", "Can be censored"], rows)


def _first_line(found):
    return inspect.getdoc(found).splitlines()[0].replace("``", "`")


def api():
    modules = {
        "Plots": "plots",
        "Data sets": "datasets",
        "Simulated data": "simulate",
        "PyMC distributions": "models",
    }
    titles = ("The model", "Functions", "Working models and priors", "Results", *modules)
    parts = {title: [] for title in (*titles, "Errors and warnings")}
    for name in bc.__all__:
        if not callable(found := getattr(bc, name)):
            continue
        if not inspect.isclass(found):
            title = "Functions"
        elif issubclass(found, BaseException):
            title = "Errors and warnings"
        elif found is bc.Model:
            title = "The model"
        else:
            is_result = hasattr(found, "summary") or found is bc.Submodel
            title = "Results" if is_result else "Working models and priors"
        parts[title].append([f"`{name}`", _first_line(found)])
    # A user meets these as results, but never imports them. The comment tells the site where.
    for kind in (FrequentistFit, Posterior, JointPosterior, CutPosterior):
        place = f"<!-- {kind.__module__}.{kind.__name__} -->"
        parts["Results"].append([f"`{kind.__name__}`", f"{_first_line(kind)} {place}"])
    for title, name in modules.items():
        module = getattr(bc, name)
        parts[title] = [[f"`{name}.{n}`", _first_line(getattr(module, n))] for n in module.__all__]
    return "\n\n".join(
        f"## {title}\n\n{_table(['Name', 'Summary'], rows)}" for title, rows in parts.items()
    )


MAKERS = {make.__name__: make for make in (gaps, data, options, working_models, families, api)}
MARKED = re.compile(rf"<!-- ({'|'.join(MAKERS)}) -->\n.*?<!-- end -->", re.DOTALL)


def with_fresh_tables(text):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the fits are only to see what is refused
        return MARKED.sub(lambda m: f"<!-- {m[1]} -->\n{MAKERS[m[1]]()}\n<!-- end -->", text)
