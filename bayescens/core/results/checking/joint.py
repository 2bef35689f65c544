"""Predicting the known values of a joint model, each from all the rest of its row.

A covariate's own regression does not hold the outcome, on which its being known may depend. So its
candidates come from that regression, and are weighted by every factor that reads it, as in the
imputation. With the known value among them, its rank is uniform under a right model, however few
they are.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import expit, softmax

from bayescens.core.design.completion import with_outcomes
from bayescens.core.design.design import Design
from bayescens.core.design.sample import TAIL_ODDS
from bayescens.core.families.kernels.base import TRIALS
from bayescens.core.numerics.likelihood import Rows
from bayescens.core.numerics.regression import Regression
from bayescens.core.plan.censoring import HAZARD, known_flags
from bayescens.core.plan.hazard_link import HazardLink
from bayescens.core.plan.outcome_model import regression_of
from bayescens.core.plan.submodel import AUXILIARY, CENSORING, COVARIATE, OUTCOME, Submodel
from bayescens.core.plan.tail_odds import CERTAIN, reads_tail_odds
from bayescens.core.results.checking.forecast import Forecast
from bayescens.core.support.arrays import Column, Floats, Ints, Mask, draw_category
from bayescens.core.tables.table import Table, is_categorical, is_missing

if TYPE_CHECKING:
    from bayescens.core.results.fit import Fit

_SWEEPS, _SWEEPS_WITH_HAZARD, _CANDIDATES_TO_FILL = 3, 8, 16
_COPIES_AT_A_TIME = 40_000


@dataclass(eq=False)
class Fitted:
    """A regression at its estimates. ``shifts`` are random intercepts, by the data's row."""

    submodel: Submodel
    regression: Regression
    point: Floats
    shifts: Floats | None = None

    @classmethod
    def of(cls, fit: "Fit", submodel: Submodel, regression: Regression) -> "Fitted":
        """Take the estimates that a fit reports."""
        params = fit.working_models[submodel.key].params if submodel.key else fit.params
        natural = params.to_numpy()[: len(regression.names)]
        natural = np.where(regression.positive, np.maximum(natural, 1e-100), natural)
        point = np.linalg.solve(regression.basis, regression.from_natural(natural))
        return cls(submodel, regression, point)

    @property
    def reads(self) -> set[str]:
        """The columns that predict."""
        return set(self.regression.variables)

    def rows(self, table: Table) -> Rows:
        """Prepare completed rows for the kernel."""
        rows = self.regression.rows(table, check=False)
        if self.shifts is None:
            return rows
        return replace(rows, offset=rows.offset + self.shifts[table.origin])

    def log_density(self, table: Table) -> Floats:
        """Return each row's log-likelihood. An auxiliary's gaps stay open, and add nothing."""
        seen, logs = ~table.missing([self.submodel.variable]), np.zeros(len(table))
        if seen.any():
            logs[seen] = self.rows(table.take(seen)).evaluate(self.point, order=0).value
        return logs

    def draw(self, table: Table, count: int, rng: np.random.Generator) -> Floats:
        """Return values (count, rows) of its column, or their codes."""
        rows = self.rows(table)
        eta, trials = np.tile(rows.eta(self.point), count), np.tile(rows.data[:, TRIALS], count)
        return self.regression.family.draw(rng, eta, trials).reshape(count, -1).astype(float)

    def as_column(self, table: Table, values: Floats) -> Column:
        """Return such values as the table holds them."""
        response = self.regression.response
        if response.levels is None:
            return values
        column, codes = table[response.column], values.astype(np.int64)
        if is_categorical(column):
            return type(column).from_codes(codes, dtype=column.dtype)
        return np.array(response.levels, dtype=float)[codes]


def candidates_of(
    own: Fitted,
    others: list[Fitted | HazardLink],
    table: Table,
    count: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Return candidates (k, rows) for the values that ``table`` has, and their chances."""
    response = own.regression.response
    readers = [other for other in others if response.column in other.reads]
    if response.levels is not None and len(response.levels) <= count:
        values = np.repeat(np.arange(len(response.levels))[:, None], len(table), axis=1) * 1.0
        readers.append(own)
    else:
        values = np.vstack([response.values(table), own.draw(table, count - 1, rng)])
    logs, step = np.zeros(values.shape), max(_COPIES_AT_A_TIME // len(table), 1)
    for first in range(0, len(values) if readers else 0, step):
        some = values[first : first + step]
        copies = table.take(np.tile(np.arange(len(table)), len(some)))
        copies = copies.replace({response.column: own.as_column(table, some.ravel())})
        logs[first : first + step] = np.reshape(
            sum(reader.log_density(copies) for reader in readers), some.shape
        )
    return values, softmax(np.nan_to_num(logs, nan=-1e300, neginf=-1e300), axis=0)


def forecast_of(
    own: Fitted,
    others: list[Fitted | HazardLink],
    design: Design,
    rows: Table,
    count: int,
    rng: np.random.Generator,
) -> Forecast:
    """Predict a regression's column in ``rows``, where it is known."""
    response, family = own.regression.response, own.regression.family
    levels = ("no", "yes") if family.support == "binary" else None
    return Forecast(
        own.submodel,
        rows,
        response.values(rows),
        *candidates_of(own, others, rows, count, rng),
        design.with_table(rows).weights,
        float(is_missing(design.table[response.column]).mean()),
        response.levels if family.support == "level" else levels,
    )


class JointForecaster:
    """Fills the gaps of some ``rows`` once, at a fit's estimates, and then predicts the rest."""

    def __init__(self, fit: "Fit", rows: Ints, rng: np.random.Generator) -> None:
        whole, plan = fit._design, fit._plan
        self._fit, self._rng = fit, rng
        self._design = design = whole.with_table(whole.table.take(rows))
        submodels = plan._all(COVARIATE, OUTCOME, AUXILIARY)
        self._regressions = [Fitted.of(fit, x, regression_of(whole, x)) for x in submodels]
        self._outcome = next(x for x in self._regressions if x.submodel.role == OUTCOME)
        censoring = plan._all(CENSORING)
        self._hazards = [HazardLink(whole, x) for x in censoring if x.family == HAZARD]
        # A logistic model of the flags, where there is one, draws them in the hazard's place.
        self._flags = next(iter(sorted(censoring, key=lambda x: x.family == HAZARD)), None)
        self._factors: list[Fitted | HazardLink] = [*self._regressions, *self._hazards]
        self._gaps = {x.variable: is_missing(design.table[x.variable]) for x in submodels}
        self._incomplete = [
            x
            for x in self._regressions
            if x.submodel.role != AUXILIARY and self._gaps[x.submodel.variable].any()
        ]
        self._table = self._placeholders()
        if whole.groups:
            eta = self._outcome.rows(self._table).eta(self._outcome.point)
            self._outcome.shifts = np.zeros(len(whole.table.frame))
            self._outcome.shifts[self._table.origin] = (
                fit._central_predictors(self._table)[0] - eta[0]
            )
        self._fill()

    def _placeholders(self) -> Table:
        """Put any known value in each gap, and take lost flags as exact."""
        design, columns = self._design, {}
        for name in (own.submodel.variable for own in self._incomplete):
            whole, gaps = self._fit._design.table[name], self._gaps[name]
            columns[name] = design.table[name].copy()
            columns[name][gaps] = whole[int(np.argmin(is_missing(whole)))]
        if flag := design.response.flag:
            censored = np.nan_to_num(design.response.censored(design.table))
            columns[flag] = design.response.recode(censored)
        return design.table.replace(columns)

    def _fill(self) -> None:
        incomplete = self._incomplete
        for own in incomplete:
            gaps = self._gaps[own.submodel.variable]
            self._put(own, gaps, own.draw(self._table.take(gaps), 1, self._rng)[0])
        # A lone column is checked only in rows that have no gap.
        is_alone = len(incomplete) == 1 and all(
            x.submodel.role != AUXILIARY for x in self._regressions
        )
        for _ in range(_SWEEPS_WITH_HAZARD if self._flags else _SWEEPS * (not is_alone)):
            for hazard in self._hazards:
                hazard.fit(self._table, self._design.weights)
            if self._flags and (lost := self._design.lost_flags).any():
                self._draw_flags(lost)
            for own in incomplete:
                gaps = self._gaps[own.submodel.variable]
                values, chances = candidates_of(
                    own, self._factors, self._table.take(gaps), _CANDIDATES_TO_FILL, self._rng
                )
                chosen = draw_category(self._rng, chances.T)
                self._put(own, gaps, values[chosen, np.arange(len(chosen))])

    def _put(self, own: Fitted, gaps: Mask, values: Floats) -> None:
        name, table = own.submodel.variable, self._table
        if own is self._outcome:
            columns = with_outcomes(self._design, table, values)
        else:
            columns = {name: table[name].copy()}
            columns[name][gaps] = own.as_column(table, values)
        self._table = table.replace(columns)

    def _draw_flags(self, lost: Mask) -> None:
        response, chance = self._design.response, self._chance_of_censored(self._table.take(lost))
        flags = self._table[str(response.flag)].copy()
        flags[lost] = response.recode(1.0 * (self._rng.random(len(chance)) < chance))
        self._table = self._table.replace({str(response.flag): flags})

    def _chance_of_censored(self, table: Table) -> Floats:
        assert self._flags is not None
        response, design = self._design.response, self._fit._design
        if self._flags.family == HAZARD:
            both = [
                table.replace({str(response.flag): response.recode(np.full(len(table), flag))})
                for flag in (1.0, 0.0)
            ]
            censored, exact = (
                self._outcome.log_density(rows) + self._hazards[0].log_density(rows)
                for rows in both
            )
            return expit(np.nan_to_num(censored - exact))
        odds = np.clip(self._outcome.rows(table).log_tail_over_pmf(self._outcome.point), 0, 500)
        terms = design.terms(self._flags.formula, "imputation=")
        if reads_tail_odds(design, terms):
            table = table.replace({TAIL_ODDS: np.minimum(odds, CERTAIN)})
        coefficients = self._fit.working_models[self._flags.key].params.to_numpy()
        return expit(np.nan_to_num(odds + terms.matrix(table, check=False) @ coefficients))

    def forecasts(self, count: int, least_share: float) -> Iterator[Forecast]:
        """Predict each modelled column; or only those of which at least this share is imputed."""
        whole, design = self._fit._design, self._design
        for own in self._regressions:
            name = own.submodel.variable
            share, known = float(is_missing(whole.table[name]).mean()), ~self._gaps[name]
            # A censored count is no known value, and the exact ones are the smaller.
            if own is self._outcome and (whole.response.censorable or not share):
                continue
            is_wanted = not least_share or (share >= least_share and own in self._incomplete)
            if is_wanted and known.any():
                rows = self._table.take(known)
                yield forecast_of(own, self._factors, whole, rows, count, self._rng)
        share, known = float(whole.lost_flags.mean()), known_flags(design)
        if self._flags and share >= least_share and known.any():
            rows, levels = self._table.take(known), ("exact", "censored")
            found = design.response.censored(rows), self._chance_of_censored(rows)
            yield Forecast.of_event(self._flags, rows, *found, design.weights[known], share, levels)
