"""Choosing each parameter's prior: the user's, or a default that adapts to the data's scale."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayescens.core.families.prior import POSITIVE_PRIORS, REAL_PRIORS, Prior
from bayescens.core.support.arrays import Floats
from bayescens.core.support.errors import listing, suggestion

SLOPES = "slopes"
WIDTH = 2.5


class PriorChoices:
    """The ``priors=`` option. It notes the names that are asked for, to catch a misspelt one."""

    def __init__(self, given: Mapping[str, Any] | None) -> None:
        if not isinstance(given, Mapping | None):
            raise TypeError("priors= takes a dict, such as {'age': bc.Prior('Normal', sigma=1)}.")
        self.given = {key: _as_prior(key, value) for key, value in (given or {}).items()}
        self._asked: list[str] = []
        self.defaults: dict[str, Prior] = {}  # these take the place of the usual defaults

    def choose(self, key: str, default: Prior, fallback: str | None = None) -> Prior:
        """Return the prior given under ``key``, or else under ``fallback``, or else the default."""
        self._asked += [key] if fallback is None else [key, fallback]
        default = self.defaults.get(key, default)
        prior = self.given.get(key, self.given.get(fallback or key, default))
        allowed = POSITIVE_PRIORS if default.distribution in POSITIVE_PRIORS else REAL_PRIORS
        if prior.distribution not in allowed:
            raise ValueError(f"{key!r} cannot have the prior {prior}. Use {listing(allowed)}.")
        return prior

    def check_all_used(self) -> None:
        """Refuse a prior for a parameter that the model does not have."""
        for key in self.given:
            if key not in self._asked:
                hint = suggestion(key, dict.fromkeys(self._asked))
                raise ValueError(f"priors= names {key!r}, which has no prior in this model. {hint}")


def slope_scales(matrix: Floats) -> Floats:
    """Return, for each column, the coefficient that moves the predictor by about one.

    That is one over its SD, or over its range if it has two values. It is widened by the variance
    inflation: with ``year * group`` or ``year**2``, ordinary effects need huge coefficients.
    """
    two_valued = ((matrix == matrix.min(axis=0)) | (matrix == matrix.max(axis=0))).all(axis=0)
    spread = np.where(two_valued, np.ptp(matrix, axis=0), matrix.std(axis=0))
    norms = np.linalg.norm(matrix, axis=0)
    inverse = np.linalg.inv(np.linalg.qr(matrix / norms, mode="r"))
    unexplained = norms / np.linalg.norm(inverse, axis=1) / np.sqrt(len(matrix))
    with np.errstate(invalid="ignore"):
        scales = np.maximum(matrix.std(axis=0) / unexplained, 1) / np.where(spread > 0, spread, 1)
    return np.where(spread > 0, scales, 1 / np.abs(matrix).max(axis=0))


def _as_prior(key: str, value: Any) -> Prior:
    if isinstance(value, Prior):
        return value
    operation = getattr(getattr(value, "owner", None), "op", None)
    if not hasattr(operation, "dist_params"):
        raise TypeError(
            f"The prior of {key!r} must be a bc.Prior, or a PyMC distribution such as "
            f"pm.Normal.dist(0, 1), not {type(value).__name__}."
        )
    return _from_pymc(key, value)


def _from_pymc(key: str, variable: Any) -> Prior:
    from pymc.pytensorf import rvs_in_graph

    operation, known = variable.owner.op, REAL_PRIORS | POSITIVE_PRIORS
    kind = type(operation).__name__.removesuffix("RV").removeprefix("_")
    name = {"InvGamma": "InverseGamma", "T": "StudentT"}.get(kind, kind)
    inputs = operation.dist_params(variable.owner)
    if name not in known or variable.ndim or rvs_in_graph(list(inputs)):
        raise ValueError(
            f"The prior of {key!r} must be a scalar with fixed parameters, from "
            f"{listing(known, 20)}. For anything else, build on model.to_pymc()."
        )
    values = [float(parameter.eval(mode="FAST_COMPILE")) for parameter in inputs]
    if name in ("Exponential", "Gamma"):  # PyTensor keeps the scale, and PyMC names the rate
        values[-1] = 1 / values[-1]
    # Some half distributions carry their location, always 0, in front.
    return Prior(name, **dict(zip(known[name], values[-len(known[name]) :], strict=True)))
