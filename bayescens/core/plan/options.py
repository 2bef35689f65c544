"""The options of a fit, as one frozen record."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bayescens.core.plan.methods import METHODS
from bayescens.core.support.checks import one_of, probability, settle_seed, whole_number

VARIANCES = {
    "robust": "stacked sandwich, adjusted for leverage, with Satterthwaite degrees of freedom",
    "sandwich": "stacked sandwich",
    "hc3": "stacked sandwich, adjusted for leverage (HC3)",
    "paper": "as published",
    "short": "Qi and Sun's short formula",
    "rubin": "Rubin's rules, with Barnard-Rubin degrees of freedom",
    "model": "inverse information",
    "bootstrap": "bootstrap",
}
_LEAST = {"draws": 4, "tune": 10, "chains": 1, "cores": 1, "m": 2, "thin": 1, "resamples": 20}
_CHOICES = {
    "variance": tuple(VARIANCES),
    "assume": ("both", "imputation", "selection"),
    "latent": ("sum", "sample"),
    "sampler": ("nutpie", "pymc"),
}


@dataclass(frozen=True, kw_only=True)
class Options:
    """See `bayescens.Model.fit`. An option that the method does not take keeps its default."""

    seed: int = 0
    progressbar: bool = True
    # What shapes the model.
    imputation: Any = None
    selection: Any = None
    censoring: str | None = None
    tilt: Any = None
    priors: Mapping[str, Any] | None = None
    latent: str | None = None
    # Of the variance.
    variance: str = "robust"
    small_sample: bool = False
    resamples: int | None = None
    assume: str | None = None
    workers: Any = None
    # Of the imputations.
    m: int = 50
    thin: int | None = None
    # Of the sampler.
    draws: int = 1000
    tune: int = 500
    chains: int = 4
    cores: int | None = None
    target_accept: float | None = None
    sampler: str | None = None
    log_likelihood: bool | None = None

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "Options":
        """Take values that were checked before; None stands for the default."""
        return cls(**{name: value for name, value in values.items() if value is not None})

    @classmethod
    def checked(cls, method: str, given: Mapping[str, Any]) -> "Options":
        """Check each value by itself, and draw a seed if there is none."""
        values = {**METHODS[method].defaults} | {k: v for k, v in given.items() if v is not None}
        least = _LEAST | ({"m": 4} if METHODS[method].bayesian else {})
        for name, value in values.items():
            if name in least:
                values[name] = whole_number(name, value, least[name])
            elif name in _CHOICES:
                values[name] = one_of(name, value, _CHOICES[name])
            elif name == "target_accept":
                values[name] = probability(name, value)
            elif name in ("progressbar", "small_sample"):
                values[name] = bool(value)
        return cls.of(values | {"seed": settle_seed(given.get("seed"))})

    def shown(self, method: str) -> dict[str, Any]:
        """Return those that a fit keeps. Workers change no result, and a client cannot be saved."""
        return {name: getattr(self, name) for name in METHODS[method].options if name != "workers"}
