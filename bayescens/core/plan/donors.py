"""The complete rows of each stratum, as stand-ins for its incomplete ones."""

import numpy as np
import pandas as pd

from bayescens.core.design.completion import with_outcomes
from bayescens.core.design.design import Design
from bayescens.core.plan.cells import find_cells
from bayescens.core.plan.working import Strata
from bayescens.core.plan.working_result import WorkingModel
from bayescens.core.support.arrays import Column, Floats
from bayescens.core.support.errors import UnsupportedError, listing


class Donors:
    """Under a tilt, a donor counts in proportion to the exponential of its ``log_odds``."""

    def __init__(self, design: Design, strata: Strata, log_odds: Floats | None) -> None:
        self.design, self.eligible = design, design.complete & ~design.always_complete
        self.cells = find_cells(design, strata, "imputation", self.eligible, ~design.complete)
        self.tilt(np.zeros(len(design)) if log_odds is None else log_odds)

    def tilt(self, log_odds: Floats) -> None:
        """Set each donor's relative weight."""
        self.tilting = np.where(self.eligible, np.exp(np.clip(log_odds, -300, 300)), 0.0)

    def shared_out(self, share: Floats, weights: Floats) -> Floats:
        """Pass each row's ``share`` of its weight to the donors of its cell."""
        cells, own = self.cells, weights * self.tilting
        supply = cells.totals(own)
        return own * (cells.totals(share * weights) / np.where(supply > 0, supply, 1))[cells.number]

    def draw_outcomes(self, rng: np.random.Generator) -> dict[str, Column]:
        """Give each row that lacks its outcome that of a donor."""
        design, cells, spec = self.design, self.cells, self.design.specification
        sizes = [spec.suspected] if spec.suspected else design.response.variables[1:]
        if absent := [n for n in (*design.covariates, *sizes) if n not in cells.strata.columns]:
            raise UnsupportedError(
                f"To draw outcomes within strata, these must include {listing(absent)}, or the "
                "imputations would ignore it. 'mean_score' and 'aipw' have no such need."
            )
        weights = design.weights * design.sampling.multipliers(rng) * self.tilting
        order = np.flatnonzero(self.eligible)
        order = order[np.argsort(cells.number[order], kind="stable")]
        cell, wanted = cells.number[order], cells.number[design.missing_outcomes]
        # Each cell's chances add up to one, so cell c owns the stretch (c, c + 1).
        reach = np.cumsum(weights[order] / cells.totals(weights)[cell])
        rank = np.searchsorted(np.unique(cell), wanted)
        chosen = np.searchsorted(reach, rank + rng.random(len(wanted)))
        chosen = np.clip(
            chosen, np.searchsorted(cell, wanted), np.searchsorted(cell, wanted, "right") - 1
        )
        drawn = design.table[design.response.column][order[chosen]]
        if spec.suspected:
            drawn = np.minimum(drawn, design.suspected[design.missing_outcomes])  # after a merge
        return with_outcomes(design, design.table, drawn)

    def report(self) -> WorkingModel:
        """Give each cell's mean outcome among its complete rows."""
        design, cells = self.design, self.cells
        y, weights = (
            np.nan_to_num(design.table[design.response.column]),
            design.weights * design.complete,
        )
        means, sizes = cells.means(y, weights), cells.totals(1.0 * design.complete)
        variances = cells.means((y - means[cells.number]) ** 2, weights)
        errors = np.sqrt(variances / np.where(sizes > 1, sizes - 1, np.nan))
        params, bse = (pd.Series(values, index=cells.labels) for values in (means, errors))
        target = " and ".join(design.missing_by_column())
        return WorkingModel(
            target,
            "strata",
            cells.formula,
            params,
            bse,
            nobs=int(sizes.sum()),
            variables=list(cells.strata.columns),
        )
