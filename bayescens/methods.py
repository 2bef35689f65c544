"""The methods, the options that each takes, and the gaps that each can handle."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bayescens.core.design import FLAGS, Design
from bayescens.core.errors import listing, suggestion
from bayescens.core.options import settle_seed

_EVERYWHERE = ("seed", "progressbar")
_FREQUENTIST = (*_EVERYWHERE, "variance", "resamples")
STRUCTURE_OPTIONS = ("censoring", "priors", "latent")
_SAMPLING = (*_EVERYWHERE, "draws", "tune", "chains", "cores", "target_accept", "log_likelihood")


@dataclass(frozen=True)
class Method:
    """A method's options, and the combinations of gaps that it handles (None for all)."""

    options: tuple[str, ...]
    gaps: tuple[tuple[str, ...], ...] | None = None


METHODS = {
    "bayes": Method((*_SAMPLING, *STRUCTURE_OPTIONS), ((FLAGS,),)),
    "naive": Method(_FREQUENTIST, ((FLAGS,),)),
    "cc": Method(_FREQUENTIST),
    "rc": Method((*_FREQUENTIST, "imputation"), ((FLAGS,),)),
    "mi": Method((*_FREQUENTIST, "imputation", "m"), ((FLAGS,),)),
    "ipw": Method((*_FREQUENTIST, "selection")),
    "aipw": Method((*_FREQUENTIST, "imputation", "selection", "assume"), ((FLAGS,),)),
}
_ALIASES = {"mean_score": "rc", "pseudoscore": "ipw"}


def canonical(name: str) -> str:
    """Return the method that ``name`` stands for."""
    if not isinstance(name, str) or name not in METHODS | _ALIASES:
        raise ValueError(f"There is no method {name!r}. {suggestion(name, METHODS | _ALIASES)}")
    return _ALIASES.get(name, name)


def _handles(design: Design, method: str) -> bool:
    gaps = METHODS[method].gaps
    return gaps is None or design.gaps in ((), *gaps)


def applicable(design: Design) -> tuple[str, ...]:
    """Return the methods worth fitting to this design."""
    return tuple(
        name
        for name in METHODS
        if _handles(design, name) and (name != "naive" or design.response.flag)
    )


def check_applies(design: Design, method: str) -> None:
    """Refuse a method that cannot handle what is missing."""
    if not _handles(design, method):
        handled = ", or ".join(" with ".join(gaps) for gaps in METHODS[method].gaps or ())
        raise ValueError(
            f"{method!r} handles only missing {handled}, and these data have missing "
            f"{' and '.join(design.gaps)}. Use {listing(applicable(design))}."
        )


def check_known(option: str) -> list[str]:
    """Return the methods that take ``option``; a misspelt one is an error."""
    takers = [name for name, method in METHODS.items() if option in method.options]
    if not takers:
        known = dict.fromkeys(name for method in METHODS.values() for name in method.options)
        raise TypeError(f"There is no option {option!r}. {suggestion(option, known)}")
    return takers


def complete_options(method: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return every option of ``method``, with None where the user left the default."""
    for option in given:
        if method not in (takers := check_known(option)):
            raise TypeError(f"{method!r} has no use for {option}=, which is for {listing(takers)}.")
    options = dict.fromkeys(METHODS[method].options) | dict(given)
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
        shares[name] = {k: v for k, v in options.items() if method in check_known(k)}
        if method != "mi" and shares[name].get("variance") == "rubin":
            del shares[name]["variance"]
    for option in options:
        if not any(option in share for share in shares.values()):
            raise TypeError(f"None of {listing(names)} has a use for {option}={options[option]!r}.")
    return shares
