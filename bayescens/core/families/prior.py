"""A prior distribution, as plain data that can be shown and saved."""

import math
from dataclasses import dataclass
from numbers import Real

from bayescens.core.support.errors import listing, suggestion

# The names and parameters are PyMC's.
REAL_PRIORS = {
    "Normal": ("mu", "sigma"),
    "StudentT": ("nu", "mu", "sigma"),
    "Cauchy": ("alpha", "beta"),
    "Laplace": ("mu", "b"),
    "Logistic": ("mu", "s"),
}
POSITIVE_PRIORS = {
    "HalfNormal": ("sigma",),
    "HalfStudentT": ("nu", "sigma"),
    "HalfCauchy": ("beta",),
    "Exponential": ("lam",),
    "Gamma": ("alpha", "beta"),
    "InverseGamma": ("alpha", "beta"),
    "LogNormal": ("mu", "sigma"),
}


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A prior for one parameter, on the scale of the data.

    Parameters
    ----------
    distribution : str
        For a coefficient: ``"Normal"``, ``"StudentT"``, ``"Cauchy"``, ``"Laplace"`` or
        ``"Logistic"``. For a positive parameter: ``"HalfNormal"``, ``"HalfStudentT"``,
        ``"HalfCauchy"``, ``"Exponential"``, ``"Gamma"``, ``"InverseGamma"`` or ``"LogNormal"``.
    **parameters : float
        Named as in PyMC. ``mu`` is 0 unless given.

    Examples
    --------
    >>> Prior("Normal", sigma=0.5)
    Normal(mu=0, sigma=0.5)
    """

    distribution: str
    parameters: dict[str, float]

    def __init__(self, distribution: str, **parameters: float) -> None:
        known = REAL_PRIORS | POSITIVE_PRIORS
        if distribution not in known:
            raise ValueError(
                f"There is no prior {distribution!r}. {suggestion(distribution, known)}"
            )
        names = known[distribution]
        location = "alpha" if distribution == "Cauchy" else "mu"
        given = ({location: 0.0} if location in names else {}) | parameters
        if set(given) != set(names):
            raise ValueError(
                f"A {distribution} prior takes {listing(names)}, not {listing(parameters)}."
            )
        for name, value in given.items():
            if not (
                isinstance(value, Real) and math.isfinite(value) and (name == location or value > 0)
            ):
                kind = "finite" if name == location else "positive"
                raise ValueError(
                    f"{name} of a {distribution} prior must be a {kind} number, not {value!r}."
                )
        object.__setattr__(self, "distribution", distribution)
        object.__setattr__(self, "parameters", {name: float(given[name]) for name in names})

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.4g}" for name, value in self.parameters.items())
        return f"{self.distribution}({values})"
