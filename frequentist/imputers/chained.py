"""Multiple imputation that is compatible with the analysis model, by a Gibbs sampler.

Each sweep draws the coefficients of every regression, given the completed data. It then redraws
each incomplete column from the product of all the regressions that hold it.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from bayescens.core.design.completion import filled_at_random, with_outcomes
from bayescens.core.design.design import Design
from bayescens.core.design.sample import FLAGS
from bayescens.core.families.kernels.base import TRIALS
from bayescens.core.families.records import binary
from bayescens.core.numerics.enumeration import fill_levels
from bayescens.core.numerics.likelihood import Rows
from bayescens.core.numerics.newton import Penalty, gentle_penalty, maximise_likelihood
from bayescens.core.numerics.parameter_draws import draw_point
from bayescens.core.numerics.regression import Regression
from bayescens.core.numerics.response import Response
from bayescens.core.plan.covariates import auxiliary_models, covariate_models, written_out
from bayescens.core.plan.default_formulas import flag_formula
from bayescens.core.plan.outcome_model import IMPUTING_ROLE, imputing_regression
from bayescens.core.plan.tilt import direction, observation_model, selection_role
from bayescens.core.plan.working_fit import Problem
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
        role: str | None,
        offset: Callable[[Table], Floats] | None = None,
        also_reads: tuple[str, ...] = (),
    ) -> None:
        self.regression, self.role, self._offset = regression, role, offset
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
        return self.rows(table).evaluate(self.point).value


def default_thinning(design: Design) -> int:
    """Return the sweeps between imputations after which about a tenth of the last one remains."""
    share = np.clip(1 - design.complete.mean(), 0.1, 0.9)
    return max(2, math.ceil(math.log(0.1) / math.log(share)))


class ChainedImputer(Sampler):
    """Imputes covariates, and with them any lost flags and missing outcomes."""

    def __init__(
        self, design: Design, options: Mapping[str, Any], tilts: Mapping[str, Any]
    ) -> None:
        self._design, self._thin = design, options.get("thin") or default_thinning(design)
        covariates = covariate_models(design, options.get("imputation"))
        self.specification = written_out(covariates)
        self._covariates = [_Link(m, f"imputation of {m.response.column}") for m in covariates]
        outcome = imputing_regression(design, covariates)
        self._analysis = _Link(outcome, None if outcome is design.regression else IMPUTING_ROLE)
        self._table = design.table
        self._factors = [*self._covariates, self._analysis]
        self._factors += [
            _Link(m, f"auxiliary {m.response.column}") for m in auxiliary_models(design, covariates)
        ]
        for model in covariates:
            if (name := model.response.column) in tilts:
                self._add_selection(name, model.family.name, tilts[name], options.get("selection"))
        self._flags, self._flag_tilt = None, tilts.get(str(design.response.flag), 0.0)
        if FLAGS in design.gaps:
            self._flags = self._flag_model()
        if design.response.flag and covariates:
            self.notes = [
                f"'mi' takes censoring not to depend on {listing(design.incomplete_covariates)}, "
                "given the complete covariates. 'bayes' models that dependence."
            ]

    def _add_selection(self, name: str, kind: str, tilt: float, option: Any) -> None:
        towards = direction(self._design, name, kind)
        regression, marks = observation_model(self._design, name, option)
        self._table = self._table.replace(marks)
        role = selection_role(self._design, name)
        self._factors.append(_Link(regression, role, lambda table: -tilt * towards(table), (name,)))

    def _flag_model(self) -> _Link:
        """The log odds of being censored are log(S/f), plus those of the censoring hazard."""
        design, name = self._design, "<censored>"
        censored = design.response.censored(design.table)
        self._known_flags = ~np.isnan(censored) & ~design.shown_censored & ~design.missing_outcomes
        self._table = self._table.replace({name: censored})
        problem = Problem(
            design,
            binary("logit"),
            Response(name),
            self._table,
            self._known_flags,
            design.weights,
            "imputation",
        )

        def tail_over_pmf(table: Table) -> Floats:
            rows = self._analysis.rows(table)
            return np.clip(rows.log_tail_over_pmf(self._analysis.point), 0, 500)

        regression = problem.regression(flag_formula(design, self._known_flags))
        return _Link(regression, "censoring", tail_over_pmf)

    def draws(self, m: int, rng: np.random.Generator, proper: bool) -> Imputations:
        """See `Sampler.draws`."""
        design, response = self._design, self._design.response
        columns = filled_at_random(design, rng)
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
                for factor in filter(None, [*self._factors, self._flags]):
                    factor.kept.append(
                        factor.regression.to_natural(factor.regression.basis @ factor.point)
                    )
                yield dict(columns)

    def _sweep(
        self, columns: dict[str, Column], multipliers: Floats, rng: np.random.Generator
    ) -> None:
        design, response, table = self._design, self._design.response, self._table.replace(columns)
        for factor in self._factors:
            factor.refit(table, design.weights, multipliers, rng)
        if (lacking := design.missing_outcomes).any():
            table = self._table.replace(columns)
            columns |= with_outcomes(
                design, table, self._redraw(self._analysis, table, lacking, rng)
            )
        for factor in self._covariates:
            name, levels = factor.regression.response.column, factor.regression.response.levels
            gaps, table = is_missing(design.table[name]), self._table.replace(columns)
            if levels is None:
                columns[name] = table[name].copy()
                columns[name][gaps] = self._redraw(factor, table, gaps, rng)
            else:
                columns[name] = fill_levels(
                    table[name], gaps, self._draw_level(factor, table, gaps, rng), levels
                )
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
        """Pick one of each row's candidates, in proportion to the factors that read the column."""
        logs = own + sum(f.log_density(copies) for f in self._factors if name in f.reads)
        logs = np.nan_to_num(logs, nan=-np.inf, neginf=-np.inf).reshape(each, -1).T
        top = logs.max(axis=1, keepdims=True)
        if not np.isfinite(top).all():
            raise FitError(f"No imputed value of {name!r} gives some row a finite likelihood.")
        return draw_category(rng, np.exp(logs - top))

    def _draw_level(
        self, factor: _Link, table: Table, gaps: Mask, rng: np.random.Generator
    ) -> Ints:
        name, levels = factor.regression.response.column, factor.regression.response.levels or ()
        copies = table.take(np.tile(np.flatnonzero(gaps), len(levels)))
        codes = np.repeat(np.arange(len(levels)), gaps.sum())
        copies = copies.replace({name: fill_levels(copies[name], codes >= 0, codes, levels)})
        return self._choose(name, copies, factor.log_density(copies), rng, len(levels))

    def _redraw(self, factor: _Link, table: Table, gaps: Mask, rng: np.random.Generator) -> Floats:
        """Move each value by two steps, each of which chooses between it and a few candidates."""
        name, family = factor.regression.response.column, factor.regression.family
        rows, size = factor.rows(table.take(gaps)), int(gaps.sum())
        eta, trials = rows.eta(factor.point), rows.data[:, TRIALS]
        if not any(name in other.reads for other in self._factors):
            return family.draw(rng, eta, trials)
        copies, each = table.take(np.tile(np.flatnonzero(gaps), _CANDIDATES)), np.arange(size)
        fresh = family.draw(rng, np.tile(eta, _CANDIDATES - 1), np.tile(trials, _CANDIDATES - 1))
        values = np.r_[table[name][gaps], fresh]
        current = values[
            self._choose(name, copies.replace({name: values}), 0.0, rng, _CANDIDATES) * size + each
        ]
        if factor is self._analysis:
            return current
        # Where the outcome pins a value down, only near candidates are ever chosen.
        logged = family.support == "positive"
        start, reach = (
            np.log(current) if logged else current,
            np.exp(eta[1] - rng.uniform(0, 4, size)),
        )
        near = start + reach * (
            rng.standard_normal(size) + rng.standard_normal((_CANDIDATES - 1, size))
        )
        values = np.r_[current, np.exp(near.ravel()) if logged else near.ravel()]
        copies = copies.replace({name: values})
        own = factor.log_density(copies) + (np.log(values) if logged else 0.0)
        return values[self._choose(name, copies, own, rng, _CANDIDATES) * size + each]

    def report(self) -> dict[str, WorkingModel]:
        """Give each regression's mean and SD over the imputations."""
        reports = {}
        for factor in filter(None, [*self._factors, self._flags]):
            if factor.role is not None:
                kept = pd.DataFrame(factor.kept, columns=factor.regression.names)
                model = describe_regression(
                    factor.regression, kept.mean(), kept.std(), len(self._design)
                )
                if factor is self._flags:
                    model = replace(model, target="censoring hazard", kind="logistic")
                reports[factor.role] = model
        return reports
