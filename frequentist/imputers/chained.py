"""Multiple imputation that is compatible with the analysis model, by a Gibbs sampler.

Each sweep draws the coefficients of every regression, given the completed data. It then redraws
each incomplete column from the product of all the regressions that hold it.
"""

import numpy as np
from scipy.special import ndtri

from bayescens.core.design.completion import filled_at_random, with_outcomes
from bayescens.core.design.design import Design
from bayescens.core.families.kernels.base import TRIALS
from bayescens.core.numerics.enumeration import fill_levels
from bayescens.core.plan.direction import direction
from bayescens.core.plan.observation import selection_regression
from bayescens.core.plan.outcome_model import regression_of
from bayescens.core.plan.submodel import (
    AUXILIARY,
    COVARIATE,
    OUTCOME,
    SELECTION,
    Plan,
    Submodel,
)
from bayescens.core.plan.unknowns import Values, possible_values
from bayescens.core.plan.working_result import WorkingModel
from bayescens.core.support.arrays import Column, Floats, Imputations, Ints, Mask, draw_category
from bayescens.core.support.errors import FitError
from bayescens.core.tables.table import Table, is_missing
from bayescens.frequentist.imputers.base import Sampler
from bayescens.frequentist.imputers.censoring import flag_links, hazard_links, redraw_records
from bayescens.frequentist.imputers.link import Factor, Link

_CANDIDATES = 6
_FIRST_SWEEPS = 10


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
        links = [Link(regression_of(design, x), x.key) for x in submodels]
        self._covariates, self._outcome = links[:count], links[count]
        self._first_filled = [] if plan._recovered else [x.variable for x in submodels[:count]]
        self._summed = {x: possible_values(x.regression, design.table) for x in self._covariates}
        links += [self._selection(plan, submodel) for submodel in plan._all(SELECTION)]
        self._links: list[Factor] = [*links, *hazard_links(design, plan)]
        self._flags = flag_links(design, plan, self._outcome)

    def _selection(self, plan: Plan, submodel: Submodel) -> Link:
        name = submodel.variable
        tilt = plan._fixed_tilt(name)
        towards = direction(self._design, next(x for x in plan.tilts if x.column == name))
        regression, marks = selection_regression(self._design, submodel)
        self._table = self._table.replace(marks)
        return Link(regression, submodel.key, lambda table: -tilt * towards(table), (name,))

    def draws(self, m: int, rng: np.random.Generator, proper: bool) -> Imputations:
        """See `Sampler.draws`."""
        design, response = self._design, self._design.response
        columns = filled_at_random(design, rng, self._first_filled)
        for flags in self._flags:
            columns |= flags.start()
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
                for link in [*self._links, *self._flags]:
                    link.keep()
                yield dict(columns)

    def _sweep(
        self, columns: dict[str, Column], multipliers: Floats, rng: np.random.Generator
    ) -> None:
        design, table = self._design, self._table.replace(columns)
        for factor in self._links:
            factor.refit(table, design.weights, multipliers, rng)
        if (lacking := design.missing_outcomes).any():
            table = self._table.replace(columns)
            records = redraw_records(design, table, self._outcome, self._links, rng)
            columns |= records or with_outcomes(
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
        for flags in self._flags:
            columns |= flags.draw(self._table.replace(columns), multipliers, rng)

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
        self, link: Link, values: Values, table: Table, gaps: Mask, rng: np.random.Generator
    ) -> Ints:
        name, levels = link.regression.response.column, values.levels
        copies = table.take(np.tile(np.flatnonzero(gaps), len(levels)))
        codes = np.repeat(np.arange(len(levels)), gaps.sum())
        copies = copies.replace({name: fill_levels(copies[name], codes >= 0, codes, levels)})
        own = link.log_density(copies) + values.log_weights(copies[name])
        return self._choose(name, copies, own, rng, len(levels))

    def _redraw(self, link: Link, table: Table, gaps: Mask, rng: np.random.Generator) -> Floats:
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
            places = np.minimum(below + share * rng.uniform(1e-9, 1, size), 1 - 1e-15)
            near = _around(ndtri(places), 0.0, rng)
            copies = copies.replace({name: (values := scores.value_at(near))})
            own: Floats = link.log_density(copies) - np.log(scores.shares(values)[1]) - near**2 / 2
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
        links = [*self._links, *self._flags]
        return {link.key: link.report(len(self._design)) for link in links if link.key}
