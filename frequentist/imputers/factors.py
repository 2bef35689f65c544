"""The regressions of a joint model, and which of them a row with gaps needs."""

from collections.abc import Callable, Collection
from functools import cached_property

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.design.validation import SHOWN_CENSORED
from bayescens.core.families.records import binary
from bayescens.core.numerics.enumeration import fill_levels
from bayescens.core.numerics.regression import Regression
from bayescens.core.numerics.response import Response
from bayescens.core.plan.censoring import known_flags
from bayescens.core.plan.outcome_model import regression_of
from bayescens.core.plan.routing import Route
from bayescens.core.plan.submodel import AUXILIARY, CENSORING, COVARIATE, OUTCOME, Plan, Submodel
from bayescens.core.plan.unknowns import Values, possible_values
from bayescens.core.support.arrays import Floats, Ints, Mask
from bayescens.core.tables.table import Table, is_categorical

# A sum over more of a column's own values than this costs more than a lattice.
_FEW_VALUES = 32

# A completed row's log probability of being incomplete, from the rows and their subjects.
LogMissing = Callable[[Table, Ints], Floats]


class Factors:
    """The covariates, a flag that can be lost, the outcome and the auxiliaries, in that order.

    A flag's factor is the censoring hazard at the recorded count, and the outcome's factor then
    gives that count's probability or its tail. Masks have a column for each factor.

    Attributes
    ----------
    outcome, flag
        Their places. The second is None if no flag is lost.
    slices
        Where each factor's coefficients lie among all.
    few
        Each factor's values, if they are few enough to be summed over.
    gaps
        What each row of the data lacks. An auxiliary's factor is left out where it has a gap.
    """

    def __init__(self, design: Design, plan: Plan, log_missing: LogMissing | None) -> None:
        self.design, self.log_missing = design, log_missing
        roles = (COVARIATE, CENSORING, OUTCOME, AUXILIARY)
        self.submodels = [submodel for role in roles for submodel in plan._all(role)]
        self.models = [_regression(design, submodel) for submodel in self.submodels]
        self.roles = np.array([submodel.role for submodel in self.submodels])
        self.outcome = len(plan._all(COVARIATE, CENSORING))
        self.flag = self.outcome - 1 if plan._all(CENSORING) else None
        ends = np.cumsum([len(model.names) for model in self.models])
        self.slices = [slice(*pair) for pair in zip([0, *ends], ends, strict=False)]
        self.columns = [model.response.column for model in self.models]
        read = [{*model.variables, *model.response.variables} for model in self.models]
        self._reads = np.array([[name in own for name in self.columns] for own in read])
        self.few = [self._few(j) for j in range(len(self.models))]
        missing = np.column_stack([design.table.missing([name]) for name in self.columns])
        if plan.route == Route.WHOLE_ROWS:
            missing[:, : self.outcome] = design.missing_covariates[:, None]
        self.gaps = missing & (self.roles != AUXILIARY)
        self._applies = ~missing | self.gaps
        if self.flag is not None:
            self._applies[:, self.flag] = ~design.shown_censored

    def _few(self, j: int) -> Values | None:
        model, scores = self.models[j], self.models[j].response.scores
        if scores is not None and model.response.levels is None:
            values = tuple(scores.values.tolist())
            return Values(values, np.ones(len(values))) if len(values) <= _FEW_VALUES else None
        if self.roles[j] == COVARIATE:
            return possible_values(model, self.design.table)
        return Values((0.0, 1.0), np.ones(2)) if model.family.support == "binary" else None

    def named(self, names: Collection[str]) -> Mask:
        """Mark the factors of these columns."""
        return np.array([name in names for name in self.columns])

    def _applying(self, subjects: Ints, hidden: Mask) -> tuple[Mask, Mask]:
        """Mark the factors that read only what is shown, and those that read something hidden."""
        applies = self._applies[subjects]
        if self.flag is not None:  # a count that is filled in is exact
            applies[:, self.flag] &= ~hidden[:, self.outcome]
        touched = (hidden & applies) @ self._reads.T
        return applies & ~touched, applies & touched

    def plain(self, hidden: Mask) -> Mask:
        """Mark the factors that each row of the data gives as it stands."""
        return self._applying(np.arange(len(hidden)), hidden)[0]

    def integrated(self, subjects: Ints, hidden: Mask, wanted: Mask) -> Mask:
        """Mark the factors that vary with the hidden values.

        A hidden value that is not ``wanted``, and that no other factor reads, integrates to one.
        """
        counted = self._applying(subjects, hidden)[1]
        for j in np.flatnonzero(~wanted)[::-1]:
            counted[:, j] &= ~hidden[:, j] | counted[:, j + 1 :] @ self._reads[j + 1 :, j]
        return counted

    def filled(self, table: Table, j: int, where: Mask, numbers: Floats) -> Table:
        """Give one factor's column these values, or the levels that have these codes."""
        name, levels, response = (
            self.columns[j],
            self.models[j].response.levels,
            self.design.response,
        )
        if levels is not None:
            codes = numbers.astype(np.int64)
            return table.replace({name: fill_levels(table[name], where, codes, levels)})
        changes: dict[str, Floats | float] = {name: numbers}
        if j == self.outcome and response.upper:
            changes[response.upper] = numbers
        if j == self.outcome and response.flag:
            changes |= {response.flag: response.recode(np.zeros(1)), SHOWN_CENSORED: 0.0}
        columns = {name: table[name].copy() for name in changes}
        for name, column in columns.items():
            column[where] = changes[name]
        return table.replace(columns)

    @cached_property
    def _ranks(self) -> tuple[Floats, Floats]:
        design = self.design

        def ranks(name: str) -> Floats:
            column = design.table[name]
            values = column.codes if is_categorical(column) else column
            return 1.0 * np.unique(values, return_inverse=True)[1]

        others = (name for name in design.covariates if name not in self.columns)
        own = np.column_stack([ranks(name) for name in self.columns]) * (self.roles != CENSORING)
        return sum(map(ranks, others), np.zeros(len(design))), own

    def keys(self, subjects: Ints, hidden: Mask) -> Floats:
        """Return a whole number made from what each row shows, whatever its place or its units."""
        always, own = self._ranks
        return always[subjects] + (own[subjects] * ~hidden).sum(axis=1)


def _regression(design: Design, submodel: Submodel) -> Regression:
    if submodel.role != CENSORING:
        return regression_of(design, submodel)
    terms, response = design.terms(submodel.formula, "imputation="), Response(submodel.variable)
    known, title = known_flags(design), "the model of the flags"
    return Regression(binary("logit"), response, terms, design.table, known, title=title)
