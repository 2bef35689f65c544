"""The methods, the options that each takes, and the data that each can handle."""

from collections.abc import Mapping, Sequence
from typing import Any

from bayescens.core.design.design import Design
from bayescens.core.design.sample import COVARIATES, FLAGS, OUTCOMES
from bayescens.core.support.checks import settle_seed
from bayescens.core.support.errors import UnsupportedError, listing, suggestion
from bayescens.frequentist.estimators import is_chained

_EVERYWHERE = ("seed", "progressbar")
_FREQUENTIST = (*_EVERYWHERE, "variance", "small_sample", "resamples", "workers")
_SAMPLING = (*_EVERYWHERE, "draws", "tune", "chains", "cores", "target_accept")
STRUCTURE_OPTIONS = ("imputation", "selection", "censoring", "tilt", "priors", "latent")

OPTIONS = {
    "bayes": (*_SAMPLING, *STRUCTURE_OPTIONS, "log_likelihood"),
    "cut": (*_SAMPLING, "imputation", "tilt", "priors", "m"),
    "naive": _FREQUENTIST,
    "cc": _FREQUENTIST,
    "rc": (*_FREQUENTIST, "imputation", "tilt"),
    "mi": (*_FREQUENTIST, "imputation", "selection", "tilt", "m", "thin"),
    "ipw": (*_FREQUENTIST, "selection", "tilt"),
    "aipw": (*_FREQUENTIST, "imputation", "selection", "tilt", "assume"),
}
BAYESIAN = ("bayes", "cut")
ALIASES = {"mean_score": "rc", "pseudoscore": "ipw"}
_MODEL_ARGUMENTS = (
    *("cluster", "weights", "strata", "fpc"),
    *("auxiliary", "family", "exposure", "censored"),
)


def canonical(name: str) -> str:
    """Return the method that ``name`` stands for."""
    if not isinstance(name, str) or name not in OPTIONS | ALIASES:
        raise ValueError(f"There is no method {name!r}. {suggestion(name, OPTIONS | ALIASES)}")
    return ALIASES.get(name, name)


def _obstacle(design: Design, method: str) -> str | None:
    """Say why a method cannot be fitted, if it cannot."""
    spec, gaps = design.specification, design.gaps
    if method not in BAYESIAN and design.groups:
        return "has no random intercepts; for it, leave them out and give cluster="
    if method in BAYESIAN and spec.weights:
        return "takes no sampling weights"
    if method in BAYESIAN and design.sampling.is_survey:
        return "takes no strata= and no fpc="
    if method in BAYESIAN and spec.cluster and spec.cluster not in design.groups:
        return f"allows for clusters through the formula, as in '+ (1 | {spec.cluster})'"
    if method in ("cc", "naive") and design.aggregated and gaps:
        return "needs the subjects' own rows, and these data are totals"
    if method == "naive" and design.response.upper:
        return "ignores flags, and these counts are ranges"
    outcomes = () if design.response.censorable else (OUTCOMES,)
    alone = {
        "cut": (FLAGS,),
        "naive": (FLAGS,),
        "rc": (FLAGS, *outcomes),
        "aipw": (FLAGS, COVARIATES, *outcomes),
    }
    if method in alone and gaps and (len(gaps) > 1 or gaps[0] not in alone[method]):
        handled = " or ".join(alone[method]) + ", one kind at a time" * (len(alone[method]) > 1)
        data = "censored data" if design.response.censorable else "data"
        return f"handles missing {handled}, and these {data} have missing {' and '.join(gaps)}"
    return None


def applicable(design: Design) -> tuple[str, ...]:
    """Return the methods worth fitting to this design."""
    idle = {"naive": not design.response.flag, "cut": not design.gaps}
    names = (name for name in OPTIONS if not _obstacle(design, name) and not idle.get(name))
    return tuple(
        "mean_score" if name == "rc" and design.gaps == (OUTCOMES,) else name for name in names
    )


def check_applies(design: Design, method: str) -> None:
    """Refuse a method that cannot handle these data."""
    if reason := _obstacle(design, method):
        names = [name for name in applicable(design) if name != "naive"]
        others = f" Use {listing(names)}." if names else ""
        raise UnsupportedError(f"{method!r} {reason}.{others}")


def check_known(option: str) -> list[str]:
    """Return the methods that take ``option``; a misspelt one is an error."""
    if option in _MODEL_ARGUMENTS:
        raise TypeError(f"{option}= describes the data, so give it to bc.Model.")
    takers = [name for name, options in OPTIONS.items() if option in options]
    if not takers:
        known = dict.fromkeys(name for options in OPTIONS.values() for name in options)
        raise TypeError(f"There is no option {option!r}. {suggestion(option, known)}")
    return takers


def _idle(design: Design, method: str, option: str, given: Mapping[str, Any]) -> str | None:
    """Say why a method would ignore an option here, if it would."""
    if method not in (takers := check_known(option)):
        return f"which is for {listing(takers)}"
    if not design.gaps or given[option] is None:
        return None
    is_joint = method == "bayes" or (method == "mi" and is_chained(design))
    if option == "selection" and method in ("bayes", "mi"):
        holds_value = is_joint and bool(
            design.incomplete_covariates
            or (method == "bayes" and (FLAGS in design.gaps or design.specification.suspected))
        )
        if given.get("tilt") is None or not holds_value:
            return "which it needs only for a tilt in a joint model"
    if (
        option == "imputation"
        and is_joint
        and design.response.censorable
        and COVARIATES not in design.gaps
    ):
        return "since its joint model does the imputing; see censoring=, or 'cut'"
    if option == "thin" and not is_joint:
        return "since these imputations are independent"
    return None


def complete_options(design: Design, method: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return every option of ``method``, with None where the user left the default."""
    for option in given:
        if reason := _idle(design, method, option, given):
            raise TypeError(f"{method!r} has no use for {option}= here, {reason}.")
    options = dict.fromkeys(OPTIONS[method]) | dict(given)
    options["seed"] = settle_seed(options["seed"])
    options["progressbar"] = options["progressbar"] is None or bool(options["progressbar"])
    return options


def share_out(
    design: Design, names: Sequence[str], options: Mapping[str, Any]
) -> dict[str, dict[str, Any]]:
    """Give each of several methods the options that it takes. One that none takes is an error."""
    shares = {}
    for name in names:
        method = canonical(name)
        check_applies(design, method)
        shares[name] = {k: v for k, v in options.items() if not _idle(design, method, k, options)}
        if method != "mi" and shares[name].get("variance") == "rubin":
            del shares[name]["variance"]
        if method == "cut" and "bayes" in names:  # there these would be for each imputation
            shares[name] = {
                k: v for k, v in shares[name].items() if k not in ("draws", "tune", "chains")
            }
    for option in options:
        if not any(option in share for share in shares.values()):
            raise TypeError(f"None of {listing(names)} has a use for {option}={options[option]!r}.")
    return shares
