"""The censoring side of the Gibbs sampler.

The hazard is a factor like any regression, through which a record informs the covariates. Lost
flags have a logistic model of their own: it asks less of the hazard, and nothing of the
auxiliaries' distribution.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import expit

from bayescens.core.design.design import Design
from bayescens.core.design.sample import TAIL_ODDS
from bayescens.core.families.kernels.base import TRIALS
from bayescens.core.families.records import binary
from bayescens.core.numerics.regression import Regression
from bayescens.core.numerics.response import Response
from bayescens.core.plan.censoring import HAZARD, imputes_records, known_flags
from bayescens.core.plan.hazard_link import HazardLink
from bayescens.core.plan.submodel import CENSORING, Plan, Submodel
from bayescens.core.plan.tail_odds import CERTAIN, reads_tail_odds, with_tail_odds
from bayescens.core.plan.working_result import WorkingModel
from bayescens.core.support.arrays import Column, Floats
from bayescens.core.tables.table import Table
from bayescens.frequentist.imputers.link import Factor, Link

_CENSORED, _OFFSET = "<censored>", "<tail odds>"
_CANDIDATES = 10


class FlagLink(Link):
    """The log odds of being censored: log(S/f) under the ``outcome``'s model, and a formula."""

    def __init__(self, design: Design, submodel: Submodel, outcome: Link, tilt: float) -> None:
        self._design, self._outcome, self._tilt = design, outcome, tilt
        self._known = known_flags(design)
        terms = design.terms(submodel.formula, "imputation=")
        self._has_term = reads_tail_odds(design, terms)
        table = (with_tail_odds(design) if self._has_term else design).table
        table = table.replace({_CENSORED: design.response.censored(table)})
        usable, title = self._known & ~table.missing(terms.variables), "the imputation model"
        model = Regression(binary("logit"), Response(_CENSORED), terms, table, usable, title=title)
        super().__init__(model, submodel.key, lambda rows: rows[_OFFSET])

    def start(self) -> dict[str, Column]:
        """Return the flags, with the lost ones taken as exact."""
        response = self._design.response
        censored = np.nan_to_num(response.censored(self._design.table))
        return {str(response.flag): response.recode(censored)}

    def draw(
        self, table: Table, multipliers: Floats, rng: np.random.Generator
    ) -> dict[str, Column]:
        """Draw the coefficients from the known flags of the completed table, and then the lost."""
        design, response, known = self._design, self._design.response, self._known
        odds = np.clip(self._outcome.rows(table).log_tail_over_pmf(self._outcome.point), 0, 500)
        table = table.replace({_CENSORED: response.censored(table), _OFFSET: odds})
        if self._has_term:
            table = table.replace({TAIL_ODDS: np.minimum(odds, CERTAIN)})
        self.refit(table.take(known), design.weights[known], multipliers[known], rng)
        lost, flags = design.lost_flags, table[str(response.flag)].copy()
        chance = expit(self.rows(table.take(lost)).eta(self.point)[0] + self._tilt)
        flags[lost] = response.recode(1.0 * (rng.random(len(chance)) < chance))
        return {str(response.flag): flags}

    def report(self, nobs: int) -> WorkingModel:
        """See `Factor.report`."""
        return replace(super().report(nobs), target="censoring hazard", kind="logistic")


def redraw_records(
    design: Design, table: Table, outcome: Link, factors: Sequence[Factor], rng: np.random.Generator
) -> dict[str, Column] | None:
    """Move each missing count together with its flag; None if the counts are imputed as exact.

    The candidates are censored as the hazard would do it, and the auxiliaries choose among them.
    """
    hazard = next((x for x in factors if isinstance(x, HazardLink)), None)
    if hazard is None or not imputes_records(design):
        return None
    response, lacking = design.response, np.flatnonzero(design.missing_outcomes)
    names, copies = (response.column, str(response.flag)), table.take(np.tile(lacking, _CANDIDATES))
    rows, limits = outcome.rows(copies), hazard.draw_limits(copies, rng)
    counts = rows.family.draw(rng, rows.eta(outcome.point), rows.data[:, TRIALS])
    censored = counts <= limits if response.side == "left" else counts >= limits
    fresh = np.where(censored, limits, counts), response.recode(1.0 * censored)
    for name, values in zip(names, fresh, strict=True):
        values[: len(lacking)] = table[name][lacking]
        copies = copies.replace({name: values})
    logs = rng.gumbel(size=len(copies))
    logs += sum(x.log_density(copies) for x in factors if x.reads.intersection(names))
    best = np.nan_to_num(logs, nan=-np.inf).reshape(_CANDIDATES, -1).argmax(axis=0)
    columns = {name: table[name].copy() for name in names}
    for name, column in columns.items():
        column[lacking] = copies[name][best * len(lacking) + np.arange(len(lacking))]
    return columns


def hazard_links(design: Design, plan: Plan) -> list[HazardLink]:
    """Return the plan's hazard, if it has one."""
    hazards = (x for x in plan._all(CENSORING) if x.family == HAZARD)
    return [HazardLink(design, x, imputes_records(design)) for x in hazards]


def flag_links(design: Design, plan: Plan, outcome: Link) -> list[FlagLink]:
    """Return the plan's model of lost flags, if it has one."""
    tilt = plan._fixed_tilt(design.response.flag)
    return [FlagLink(design, x, outcome, tilt) for x in plan._all(CENSORING) if x.family != HAZARD]
