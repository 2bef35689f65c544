"""Under a tilt: the model of being observed, which holds the missing value itself."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.design.validation import SHOWN_CENSORED
from bayescens.core.families.prior import Prior
from bayescens.core.plan.direction import direction
from bayescens.core.plan.observation import (
    selection_regression,
)
from bayescens.core.plan.submodel import (
    Submodel,
)
from bayescens.core.plan.tilt import Size, Tilt
from bayescens.core.support.arrays import Floats
from bayescens.models.components.blocks import Block, scalar_block, variable_name
from bayescens.models.components.expansion import Expansion
from bayescens.models.components.parts import Linear, Part, Predictor
from bayescens.models.components.priors import PriorChoices
from bayescens.models.components.regression import RegressionComponent
from bayescens.models.engine.tape import Node


class TiltTerm:
    """A tilt in a linear predictor: a known number, or a parameter with the user's prior."""

    def __init__(self, size: Size, key: str) -> None:
        self._size = size
        self.blocks: list[Block] = []
        if isinstance(size, Prior):
            centre = size.parameters.get("mu", size.parameters.get("alpha", 0.0))
            self.blocks = [
                replace(scalar_block(variable_name(key), key, size, centre), is_tilt=True)
            ]

    def added_to(
        self, predictor: Predictor, values: Floats, traced: Node | None = None
    ) -> Predictor:
        """Add the tilt times ``values``, which are ``traced`` in the rows with a latent value."""
        if self.blocks:
            piece = Linear(self.blocks[0], values[None], {} if traced is None else {0: traced})
            return replace(predictor, pieces=[*predictor.pieces, piece])
        size: Any = self._size
        return replace(
            predictor,
            offset=predictor.offset + size * values,
            traced_offset=None if traced is None else traced * size,
        )

    def value(self, values: dict[Any, Floats]) -> Any:
        """Return the tilt, from one value of each block."""
        return values[self.blocks[0]][0] if self.blocks else self._size


class SelectionComponent(RegressionComponent):
    """The log odds of being observed fall by the tilt times the value's `Direction`.

    Attributes
    ----------
    marks
        The 0/1 column that it reads, to be added to the table.
    """

    def __init__(
        self, design: Design, submodel: Submodel, tilt: Tilt, choices: PriorChoices
    ) -> None:
        name, self._towards = tilt.column, direction(design, tilt)
        regression, self.marks = selection_regression(design, submodel)
        role = submodel.key
        self._is_flag, self._outcome = name == design.response.flag, design.response.column
        super().__init__(
            regression, design.table.replace(self.marks), choices, role=role, owner=role
        )
        self._tilt = TiltTerm(tilt.size, role.replace("selection", "tilt"))
        self.blocks += self._tilt.blocks

    def part(self, rows: Expansion) -> Part:
        """See `Component.part`."""
        plain, name = super().part(rows), self._towards.column
        values, traced, active = -np.nan_to_num(self._towards(rows.table)), None, plain.active
        if name in rows.nodes:
            values[rows.open_rows], traced = 0.0, -self._towards.of(rows.nodes[name])
        if self._is_flag:  # a fractional count shows its own flag, and a missing one has none
            active = (rows.table[SHOWN_CENSORED] == 0) & ~rows.table.missing([self._outcome])
        return replace(
            plain,
            active=active,
            predictors=[self._tilt.added_to(plain.predictors[0], values, traced)],
        )
