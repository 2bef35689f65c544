"""Multiple imputation that is compatible with the analysis model, by a Gibbs sampler.

Each sweep draws the coefficients of every regression, given the completed data. It then redraws
each incomplete column from the product of all the regressions that hold it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from bayescens.core.design.completion import filled_at_random, with_outcomes
from bayescens.core.design.design import Design
from bayescens.core.families.kernels.base import TRIALS
from bayescens.core.families.records import binary
from bayescens.core.numerics.enumeration import fill_levels
from bayescens.core.numerics.likelihood import Rows
from bayescens.core.numerics.newton import Penalty, gentle_penalty, maximise_likelihood
from bayescens.core.numerics.parameter_draws import draw_point
from bayescens.core.numerics.regression import Regression
from bayescens.core.numerics.response import Response
from bayescens.core.plan.censoring import known_flags
from bayescens.core.plan.direction import direction
from bayescens.core.plan.observation import selection_regression
from bayescens.core.plan.outcome_model import regression_of
from bayescens.core.plan.submodel import (
    AUXILIARY,
    CENSORING,
    COVARIATE,
    OUTCOME,
    SELECTION,
    Plan,
    Submodel,
)
from bayescens.core.plan.unknowns import Values, possible_values
from bayescens.core.plan.working_result import WorkingModel, describe_regression
from bayescens.core.support.arrays import Column, Floats, Imputations, Ints, Mask, draw_category
from bayescens.core.support.errors import FitError, listing
from bayescens.core.tables.table import Table, is_missing
from bayescens.frequentist.imputers.base import Sampler

_CANDIDATES = 6
_FIRST_SWEEPS = 10


class _Link:
    """One regression of the joint model, and its current coefficients."""

    def __init__(
        self,
        regression: Regression,
        key: str,
        offset: Callable[[Table], Floats] | None = None,
        also_reads: tuple[str, ...] = (),
    ) -> None:
        self.regression, self.key, self._offset = regression, key, offset
        self.reads = {*regression.variables, *also_reads}
        self.point, self.kept = np.empty(0), []  # type: Floats, list[Floats]
        self._penalty: Penalty | None = None

    def rows(self, table: Table) -> Rows:
        rows = self.regression.rows(table, check=False)
        return rows if self._offset is None else replace(rows, offset=self._offset(table))

    def refit(
        self, table: Table, weights: Floats, multipliers: Floats, rng: np.random.Generator
    ) -> None:
        """Draw the coefficients; but the first time, fit them."""
        if (lacking := self._lacking(table)).any():
            table, weights, multipliers = (
                table.take(~lacking),
                weights[~lacking],
                multipliers[~lacking],
            )
        rows = self.rows(table)
        if self._penalty is not None:
            self.point = draw_point(
                rows, weights, multipliers, self.point, self._penalty, rng, True, table.as_released
            )
            return
        start = rows.start(weights)
        self._penalty = gentle_penalty(start)
        self.point = maximise_likelihood(
            rows, weights * multipliers, start, self._penalty, rough=True
        ).point

    def log_density(self, table: Table) -> Floats:
        logs = np.zeros(len(table))
        if (seen := ~self._lacking(table)).any():
            logs[seen] = self.rows(table.take(seen)).evaluate(self.point, order=0).value
        return logs

    def _lacking(self, table: Table) -> Mask:
        """An auxiliary's gaps stay open: no other link reads it, so they carry no information."""
        return table.missing([self.regression.response.column])


def _around(start: Floats, log_sd: Floats | float, rng: np.random.Generator) -> Floats:
    """Return ``start`` and candidates near it, of which any could have been the start."""
    size = len(start)
    reach = np.exp(log_sd - rng.uniform(0, 4, size))
    steps = rng.standard_normal(size) + rng.standard_normal((_CANDIDATES - 1, size))
    return np.r_[start, (start + reach * steps).ravel()]


class ChainedImputer(Sampler):
    """Imputes covariates, and with them any lost flags and missing outcomes."""

    def __init__(self, design: Design, plan: Plan, thin: int) -> None:
        self._design, self._thin, self._table = design, thin, design.table
        submodels, count = plan._all(COVARIATE, OUTCOME, AUXILIARY), len(plan._all(COVARIATE))
        self._links = [_Link(regression_of(design, x), x.key) for x in submodels]
        self._covariates, self._outcome = self._links[:count], self._links[count]
        self._first_filled = [] if plan._recovered else [x.variable for x in submodels[:count]]
        self._summed = {x: possible_values(x.regression, design.table) for x in self._covariates}
        self._links += [self._selection(plan, submodel) for submodel in plan._all(SELECTION)]
        self._flags = next(map(self._flag_model, plan._all(CENSORING)), None)
        self._flag_tilt = plan._fixed_tilt(design.response.flag)
        if design.response.flag and self._covariates:
            self.notes = [
                f"'mi' takes censoring not to depend on {listing(design.incomplete_covariates)}, "
                "given the complete covariates. 'bayes' models that dependence."
            ]

    def _selection(self, plan: Plan, submodel: Submodel) -> _Link:
        name = submodel.variable
        tilt = plan._fixed_tilt(name)
        towards = direction(self._design, next(x for x in plan.tilts if x.column == name))
        regression, marks = selection_regression(self._design, submodel)
        self._table = self._table.replace(marks)
        return _Link(regression, submodel.key, lambda table: -tilt * towards(table), (name,))

    def _flag_model(self, submodel: Submodel) -> _Link:
        """The log odds of being censored are log(S/f), plus those of the censoring hazard."""
        design, name = self._design, "<censored>"
        self._known_flags = known = known_flags(design)
        self._table = table = self._table.replace({name: design.response.censored(design.table)})
        terms, title = design.terms(submodel.formula, "imputation="), "the imputation model"
        regression = Regression(binary("logit"), Response(name), terms, table, known, title=title)

        def tail_over_pmf(table: Table) -> Floats:
            rows = self._outcome.rows(table)
            return np.clip(rows.log_tail_over_pmf(self._outcome.point), 0, 500)

        return _Link(regression, submodel.key, tail_over_pmf)

    def draws(self, m: int, rng: np.random.Generator, proper: bool) -> Imputations:
        """See `Sampler.draws`."""
        design, response = self._design, self._design.response
        columns = filled_at_random(design, rng, self._first_filled)
        if self._flags is not None:
            columns[str(response.flag)] = response.recode(
                np.nan_to_num(response.censored(design.table))
            )
        if (lacking := design.missing_outcomes).any():
            placeholder = np.nanmin(design.table[response.column])
            columns |= with_outcomes(
                design, design.table.replace(columns), np.full(lacking.sum(), placeholder)
            )
        # The first fits are to the complete rows, since the values above are only placeholders.
        multipliers: Floats = np.where(design.complete, 1, 1e-3)
        first = _FIRST_SWEEPS + 2 * self._thin
        for sweep in range(first + m * self._thin):
            with np.errstate(all="ignore"):
                self._sweep(columns, multipliers, rng)
            multipliers = design.sampling.multipliers(rng)
            if sweep >= first and (sweep - first + 1) % self._thin == 0:
                for link in filter(None, [*self._links, self._flags]):
                    link.kept.append(link.regression.to_natural(link.regression.basis @ link.point))
                yield dict(columns)

    def _sweep(
        self, columns: dict[str, Column], multipliers: Floats, rng: np.random.Generator
    ) -> None:
        design, response, table = self._design, self._design.response, self._table.replace(columns)
        for link in self._links:
            link.refit(table, design.weights, multipliers, rng)
        if (lacking := design.missing_outcomes).any():
            table = self._table.replace(columns)
            columns |= with_outcomes(
                design, table, self._redraw(self._outcome, table, lacking, rng)
            )
        for link in self._covariates:
            name, values = link.regression.response.column, self._summed[link]
            gaps, table = is_missing(design.table[name]), self._table.replace(columns)
            if values is None:
                columns[name] = table[name].copy()
                columns[name][gaps] = self._redraw(link, table, gaps, rng)
            else:
                codes = self._draw_level(link, values, table, gaps, rng)
                columns[name] = fill_levels(table[name], gaps, codes, values.levels)
        if self._flags is not None:
            table, lost, known = self._table.replace(columns), design.lost_flags, self._known_flags
            self._flags.refit(table.take(known), design.weights[known], multipliers[known], rng)
            log_odds = (
                self._flags.rows(table.take(lost)).eta(self._flags.point)[0] + self._flag_tilt
            )
            flags = columns[str(response.flag)] = table[str(response.flag)].copy()
            flags[lost] = response.recode(1.0 * (rng.random(len(log_odds)) < expit(log_odds)))

    def _choose(
        self, name: str, copies: Table, own: Floats | float, rng: np.random.Generator, each: int
    ) -> Ints:
        """Pick one of each row's candidates, in proportion to the links that read the column."""
        logs = own + sum(f.log_density(copies) for f in self._links if name in f.reads)
        logs = np.nan_to_num(logs, nan=-np.inf, neginf=-np.inf).reshape(each, -1).T
        top = logs.max(axis=1, keepdims=True)
        if not np.isfinite(top).all():
            raise FitError(f"No imputed value of {name!r} gives some row a finite likelihood.")
        return draw_category(rng, np.exp(logs - top))

    def _draw_level(
        self, link: _Link, values: Values, table: Table, gaps: Mask, rng: np.random.Generator
    ) -> Ints:
        name, levels = link.regression.response.column, values.levels
        copies = table.take(np.tile(np.flatnonzero(gaps), len(levels)))
        codes = np.repeat(np.arange(len(levels)), gaps.sum())
        copies = copies.replace({name: fill_levels(copies[name], codes >= 0, codes, levels)})
        own = link.log_density(copies) + values.log_weights(copies[name])
        return self._choose(name, copies, own, rng, len(levels))

    def _redraw(self, link: _Link, table: Table, gaps: Mask, rng: np.random.Generator) -> Floats:
        """Move each value by two steps, each of which chooses between it and a few candidates."""
        name, family = link.regression.response.column, link.regression.family
        rows, size = link.rows(table.take(gaps)), int(gaps.sum())
        eta, trials = rows.eta(link.point), rows.data[:, TRIALS]
        if not any(name in other.reads for other in self._links):
            return family.draw(rng, eta, trials)
        copies, each = table.take(np.tile(np.flatnonzero(gaps), _CANDIDATES)), np.arange(size)
        fresh = family.draw(rng, np.tile(eta, _CANDIDATES - 1), np.tile(trials, _CANDIDATES - 1))
        values = np.r_[table[name][gaps], fresh]
        current = values[
            self._choose(name, copies.replace({name: values}), 0.0, rng, _CANDIDATES) * size + each
        ]
        if link is self._outcome:
            return current
        # Where the outcome pins a value down, only near candidates are ever chosen.
        if (scores := link.regression.response.scores) is not None:
            below, share = scores.shares(current)
            near = _around(ndtri(below + share * rng.uniform(1e-9, 1 - 1e-9, size)), 0.0, rng)
            copies = copies.replace({name: (values := scores.value_at(near))})
            own = link.log_density(copies) - np.log(scores.shares(values)[1]) - near**2 / 2
            return values[self._choose(name, copies, own, rng, _CANDIDATES) * size + each]
        logged = family.support == "positive"
        start, seen = (np.log(x) if logged else x for x in (current, self._design.table[name]))
        log_sd = eta[1] if family.normal_on_link else np.log(np.nanstd(seen))
        near = _around(start, log_sd, rng)[size:]
        values = np.r_[current, np.exp(near) if logged else near]
        copies = copies.replace({name: values})
        own = link.log_density(copies) + (np.log(values) if logged else 0.0)
        return values[self._choose(name, copies, own, rng, _CANDIDATES) * size + each]

    def report(self) -> dict[str, WorkingModel]:
        """Give each regression's mean and SD over the imputations."""
        reports = {}
        for link in filter(None, [*self._links, self._flags]):
            if link.key:
                kept = pd.DataFrame(link.kept, columns=link.regression.names)
                model = describe_regression(
                    link.regression, kept.mean(), kept.std(), len(self._design)
                )
                if link is self._flags:
                    model = replace(model, target="censoring hazard", kind="logistic")
                reports[link.key] = model
        return reports
