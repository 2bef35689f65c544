"""Random intercepts: one normal effect for each level of a column."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.families.prior import Prior
from bayescens.core.support.arrays import Floats, Ints
from bayescens.core.support.errors import DataError
from bayescens.models.components.blocks import Block, distinct, scalar_block, variable_name
from bayescens.models.components.priors import PriorChoices

MOST_GROUPS = 20_000


@dataclass(eq=False)
class Effects:
    """The intercepts of one grouping.

    Attributes
    ----------
    codes
        The group of each row of the user's frame.
    information
        Roughly what each group's rows know of its effect; it only scales the sampler's steps.
    """

    name: str
    labels: list[str]
    codes: Ints
    sd: Block
    information: Floats

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def dimension(self) -> str:
        """The name of its dimension in the posterior."""
        return f"{self.name}_level"

    @property
    def start(self) -> Floats:
        """Plausible coordinates."""
        return np.zeros(len(self))


def effects_names(columns: Collection[str]) -> dict[str, str]:
    """Return the posterior's name for the random intercepts of each column."""
    names = distinct(variable_name(f"{column}_effect") for column in columns)
    return dict(zip(columns, names, strict=True))


def random_intercepts(
    design: Design, column: str, choices: PriorChoices, owner: str | None
) -> Effects:
    """Return the effects of one of the design's groupings. ``owner`` names a working model."""
    groups, regression = design.table.labels(column), design.regression
    if len(groups.categories) > MOST_GROUPS:
        raise DataError(
            f"{column!r} has {len(groups.categories):,} groups; the limit is {MOST_GROUPS:,}."
        )
    lacking = design.table.missing([regression.response.column, *regression.variables])
    rows = regression.rows(design.table.take(design.complete & ~lacking))
    curvature = -rows.evaluate(rows.start(np.ones(len(rows)))).hessian[0, 0].mean()
    key, prefix = (f"sd_{column}", "") if owner is None else (f"{owner}: sd_{column}", f"{owner}_")
    prior = choices.choose(key, Prior("HalfStudentT", nu=3, sigma=regression.unit))
    return Effects(
        variable_name(f"{prefix}{column}_effect"),
        list(groups.categories),
        groups.codes.astype(np.int64),
        scalar_block(
            variable_name(f"{prefix}sd_{column}"), key, prior, np.log(regression.unit / 2)
        ),
        np.bincount(groups.codes) * max(curvature, 0.0),
    )
