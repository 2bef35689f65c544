"""Groups of parameters, and the map between the sampler's coordinates and the user's scale."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bayescens.core.families.prior import POSITIVE_PRIORS, Prior
from bayescens.core.families.records import Family
from bayescens.core.formula.terms import INTERCEPT
from bayescens.core.numerics.regression import Regression
from bayescens.core.support.arrays import Floats
from bayescens.core.tables.table import Table
from bayescens.models.components.priors import (
    SLOPES,
    WIDTH,
    PriorChoices,
    slope_scales,
)


def variable_name(text: str) -> str:
    """Return a name that netCDF and PyMC both accept."""
    name = re.sub(r"\W", "_", text)
    return name + "_" * (name in ("", "chain", "draw", "row_number"))


def distinct(names: Iterable[str]) -> list[str]:
    """Add underscores to a name that came before, as that of ``a.b`` does after ``a b``."""
    found: list[str] = []
    for name in names:
        while name in found:
            name += "_"
        found.append(name)
    return found


@dataclass(eq=False)
class Block:
    """One variable of the posterior.

    Its coordinates are the quantities that have the priors: logarithms of positive parameters,
    and in place of the intercept, the linear predictor at ``centre``.

    Attributes
    ----------
    labels
        One for each element; None for a scalar.
    keys
        Each element's name in ``priors=``.
    start, frame
        A plausible point, and a matrix whose columns are independent steps of plausible size.
    centre
        The columns' means, with 0 for the intercept, which comes first; None if not centred.
    """

    name: str
    labels: list[str] | None
    keys: list[str]
    priors: list[Prior]
    start: Floats
    frame: Floats
    centre: Floats | None = None
    is_tilt: bool = False

    def __len__(self) -> int:
        return len(self.priors)

    @property
    def positive(self) -> bool:
        """Whether the coordinates are logarithms."""
        return self.priors[0].distribution in POSITIVE_PRIORS

    @property
    def dimension(self) -> str:
        """The name of its dimension in the posterior."""
        return "term" if self.name == "beta" else f"{self.name}_term"

    def to_user(self, coordinates: Floats) -> Floats:
        """Convert coordinates (..., size) to the parameters that are reported."""
        return np.exp(coordinates) if self.positive else self._shift(coordinates, -1)

    def from_user(self, values: Floats) -> Floats:
        """Undo `to_user`."""
        return np.log(values) if self.positive else self._shift(values, 1)

    def _shift(self, values: Floats, sign: int) -> Floats:
        shifted = np.array(values)
        if self.centre is not None:
            shifted[..., 0] += sign * (values @ self.centre)
        return shifted


def scalar_block(name: str, key: str, prior: Prior, start: float = 0.0) -> Block:
    """Return a block of one parameter."""
    return Block(name, None, [key], [prior], np.array([start]), np.ones((1, 1)))


def coefficient_block(
    name: str,
    labels: list[str],
    keys: list[str],
    matrix: Floats,
    choices: PriorChoices,
    *,
    start: float,
    prior_mean: float,
    unit: float = 1.0,
    fallback: str | None = None,
) -> Block:
    """Return the coefficients of one linear predictor, whose typical value is ``prior_mean``."""
    has_intercept = labels[0] == INTERCEPT and (matrix[:, 0] == 1).all()
    centre = None
    widths = WIDTH * unit * slope_scales(matrix)
    # A prior that the user gives is for the intercept as it is reported.
    if has_intercept and keys[0] not in choices.given:
        centre = np.r_[0.0, matrix[:, 1:].mean(axis=0)]
        matrix = matrix - centre
    norms = np.linalg.norm(matrix, axis=0)
    orthonormal, triangle = np.linalg.qr(matrix / norms)
    frame = np.linalg.inv(triangle) / norms[:, None]
    constant = np.eye(len(labels))[0] if has_intercept else frame @ orthonormal.sum(axis=0)
    priors = [
        choices.choose(
            key,
            Prior("Normal", mu=prior_mean * share + 0.0, sigma=width),
            None if label == INTERCEPT else fallback,
        )
        for label, key, share, width in zip(labels, keys, constant, widths, strict=True)
    ]
    return Block(
        name, labels, keys, priors, start * constant, frame * unit * len(matrix) ** 0.5, centre
    )


def block_names(family: Family) -> list[str]:
    """Return the posterior's name for the parameters of each predictor."""
    roles = enumerate(("beta", *family.others), start=1)
    return [{"inflation": "inflate", "level": f"beta{k}"}.get(role, role) for k, role in roles]


def regression_blocks(
    regression: Regression, known: Table, choices: PriorChoices, owner: str | None
) -> list[Block]:
    """Return a block for each predictor. ``owner`` names a working model; None is the analysis."""
    family, response = regression.family, regression.response
    values, trials = response.values(known), response.trial_counts(known)
    starts = family.start_beside(values, trials, response.offset(known))
    roles = ("beta", *family.others)
    blocks = []
    for k, (terms, labels, role) in enumerate(
        zip(regression.terms, regression.labels, roles, strict=True)
    ):
        keys = labels if owner is None else [f"{owner}: {label}" for label in labels]
        name = block_names(family)[k]
        name = name if owner is None else variable_name(f"{owner}_{name}")
        if role in ("beta", "inflation", "level") or len(labels) > 1:
            is_log_odds = role != family.dispersion and (k > 0 or family.link == "logit")
            blocks.append(
                coefficient_block(
                    name,
                    terms.names,
                    keys,
                    terms.matrix(known),
                    choices,
                    start=starts[k],
                    prior_mean=0.0 if is_log_odds else starts[k],
                    unit=1.0 if k else regression.unit,
                    fallback=SLOPES if owner is None else None,
                )
            )
        else:
            prior = choices.choose(keys[0], family.prior(starts[k]))
            blocks.append(scalar_block(name, keys[0], prior, starts[k]))
    return blocks
