"""What each method declares: its options, and the data that it can take."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from bayescens.core.design.sample import FLAGS, OUTCOMES
from bayescens.core.support.errors import suggestion

_EVERYWHERE = ("seed", "progressbar")
_FREQUENTIST = (*_EVERYWHERE, "variance", "small_sample", "resamples", "workers")
_SAMPLING = (*_EVERYWHERE, "draws", "tune", "chains", "cores", "target_accept", "sampler")
STRUCTURE_OPTIONS = ("imputation", "selection", "censoring", "tilt", "priors", "latent")
_MODEL_ARGUMENTS = (
    *("cluster", "weights", "strata", "fpc"),
    *("auxiliary", "family", "exposure", "censored"),
)


@dataclass(frozen=True)
class Method:
    """One way to fit a model.

    Attributes
    ----------
    bayesian
        Whether it samples a posterior. Those take random intercepts, and the others a survey.
    imputes, weights
        Whether it gives completed data sets; whether it weights the complete rows.
    alone
        The kinds of gap that it takes, one at a time. If empty, it takes any together.
    """

    title: str
    options: tuple[str, ...]
    bayesian: bool = False
    imputes: bool = False
    weights: bool = False
    alone: tuple[str, ...] = ()
    defaults: Mapping[str, int] = field(default_factory=dict)


METHODS = {
    "bayes": Method(
        "Posterior", (*_SAMPLING, *STRUCTURE_OPTIONS, "log_likelihood"), bayesian=True, imputes=True
    ),
    "cut": Method(
        "Two-stage posterior",
        (*_SAMPLING, "imputation", "tilt", "priors", "m"),
        bayesian=True,
        imputes=True,
        alone=(FLAGS,),
        defaults={"m": 100, "draws": 40, "tune": 120, "chains": 2},
    ),
    "naive": Method("Censoring ignored", _FREQUENTIST, alone=(FLAGS,)),
    "cc": Method("Complete cases", _FREQUENTIST),
    "rc": Method(
        "Regression calibration, or mean score",
        (*_FREQUENTIST, "imputation", "tilt"),
        alone=(FLAGS, OUTCOMES),
    ),
    "mi": Method(
        "Multiple imputation",
        (*_FREQUENTIST, "imputation", "selection", "tilt", "m", "thin"),
        imputes=True,
    ),
    "ipw": Method(
        "Inverse probability weighting", (*_FREQUENTIST, "selection", "tilt"), weights=True
    ),
    "aipw": Method(
        "Augmented inverse probability weighting",
        (*_FREQUENTIST, "imputation", "selection", "tilt", "assume"),
        weights=True,
    ),
}
ALIASES = {"mean_score": "rc", "pseudoscore": "ipw"}


def canonical(name: str) -> str:
    """Return the method that ``name`` stands for."""
    if not isinstance(name, str) or name not in METHODS | ALIASES:
        raise ValueError(f"There is no method {name!r}. {suggestion(name, METHODS | ALIASES)}")
    return ALIASES.get(name, name)


def check_known(option: str) -> list[str]:
    """Return the methods that take ``option``; a misspelt one is an error."""
    if option in _MODEL_ARGUMENTS:
        raise TypeError(f"{option}= describes the data, so give it to bc.Model.")
    takers = [name for name, method in METHODS.items() if option in method.options]
    if not takers:
        known = dict.fromkeys(name for method in METHODS.values() for name in method.options)
        raise TypeError(f"There is no option {option!r}. {suggestion(option, known)}")
    return takers
