"""The Bayesian side: PyMC distributions, joint models, priors and sampling."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayescens.models.distributions import CensoredPoisson, ZeroInflatedBinomial

__all__ = ["CensoredPoisson", "ZeroInflatedBinomial"]


def __getattr__(name: str) -> Any:
    # Importing PyMC takes seconds, and the default sampler does not need it.
    if name in __all__:
        from bayescens.models import distributions

        return getattr(distributions, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
