"""The forecasts of all a fit's working models, rebuilt from what a saved fit holds."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import expit

from bayescens.core.design.design import Design
from bayescens.core.families.records import binary
from bayescens.core.plan.cells import cell_numbers, with_known_zeros
from bayescens.core.plan.censoring import known_flags
from bayescens.core.plan.outcome_model import outcome_problem
from bayescens.core.plan.planning import pilot_of
from bayescens.core.plan.routing import Route
from bayescens.core.plan.submodel import AUXILIARY, COVARIATE, IMPUTATION, SELECTION, TILT, Submodel
from bayescens.core.plan.working import Strata
from bayescens.core.results.checking.forecast import Forecast
from bayescens.core.results.checking.joint import Fitted, JointForecaster, forecast_of
from bayescens.core.support.arrays import Ints, Mask
from bayescens.core.tables.table import is_categorical

if TYPE_CHECKING:
    from bayescens.core.results.fit import Fit

# An event needs no candidates, and each of its rows says little.
_MORE_ROWS_OF_EVENTS = 5


@dataclass(frozen=True)
class Effort:
    """How many rows and candidates to use, and the least share of gaps that is worth a check."""

    rows: int
    candidates: int
    least_share: float = 0.0


class Forecaster:
    """Gives a fit's forecasts. Its random numbers are always the same."""

    def __init__(self, fit: "Fit", effort: Effort) -> None:
        self._fit, self._effort, self._rng = fit, effort, np.random.default_rng(0)

    def of_selection(self) -> Iterator[Forecast]:
        """Predict being observed."""
        for submodel in self._fit._plan._all(SELECTION):
            yield from self._of_event(submodel)

    def of_imputation(self) -> Iterator[Forecast]:
        """Predict the columns that are imputed, and those that help to."""
        fit, effort = self._fit, self._effort
        design, plan = fit._design, fit._plan
        if plan._all(COVARIATE) or plan.route in (Route.JOINT, Route.CHAIN):
            if design.gaps or fit.working_models:
                joint = JointForecaster(fit, self._some(np.ones(len(design), bool)), self._rng)
                yield from joint.forecasts(effort.candidates, effort.least_share)
            return
        for submodel in plan._all(IMPUTATION, TILT):
            if submodel.key not in fit.working_models:
                continue
            if fit.working_models[submodel.key].fitted is not None:
                yield from self._of_event(submodel)
            elif not design.aggregated and design.gaps:
                yield from self._of_rows(submodel, with_known_zeros(design, fit._options))

    def _some(self, rows: Mask, factor: int = 1) -> Ints:
        places, most = np.flatnonzero(rows), factor * self._effort.rows
        return places if len(places) <= most else np.sort(self._rng.choice(places, most, False))

    def _of_event(self, submodel: Submodel) -> Iterator[Forecast]:
        design, model = self._fit._design, self._fit.working_models.get(submodel.key)
        if model is None or model.fitted is None or model.observed is None:
            return
        chance, happened = model.fitted.to_numpy(), model.observed.to_numpy()
        weights = np.ones(len(chance)) if model.weights is None else model.weights.to_numpy()
        share, levels = 1 - design.complete.mean(), ("no", "yes")
        known, index = self._some(~np.isnan(happened), _MORE_ROWS_OF_EVENTS), design.table.index
        if design.aggregated:  # its weights count events
            counts = weights[known] * min(1, self._effort.rows / weights[known].sum())
            known, weights = np.repeat(known, counts.round().astype(int)), np.ones(len(chance))
            share, rows = 1 - design.validated.sum() / design.suspected.sum(), None
        elif len(chance) == len(design):
            rows = design.table.take(known)
        elif index.is_unique:
            rows = design.table.take(index.get_indexer(model.fitted.index[known]))
        else:
            rows = None
        if submodel.role == SELECTION:
            share, levels = 1 - happened[known].mean(), ("missing", "observed")
        elif submodel.variable == design.response.flag:
            levels = ("exact", "censored")
        figures = happened[known], chance[known], weights[known]
        yield Forecast.of_event(submodel, rows, *figures, float(share), levels)

    def _of_rows(self, submodel: Submodel, design: Design) -> Iterator[Forecast]:
        fit, count = self._fit, self._effort.candidates
        if isinstance(submodel.model, Strata):
            yield from self._of_donors(submodel, design)
        elif fit._plan.route == Route.TWO_STAGE:
            yield self._of_first_stage(submodel, design)
        elif fit._plan.route == Route.SUSPECTED:
            if not fit._plan._all(AUXILIARY):  # with one, the two rates alone do not impute
                yield self._of_true_events(submodel, design)
        else:
            problem = outcome_problem(design, submodel.model)
            own = Fitted.of(
                fit, submodel, problem.regression(fit.working_models[submodel.key].formula)
            )
            rows = problem.table.take(self._some(problem.known))
            yield forecast_of(own, [], design, rows, count, self._rng)

    def _of_first_stage(self, submodel: Submodel, design: Design) -> Forecast:
        if pilot := pilot_of(design, self._fit._plan):
            design = pilot.design
        model = self._fit.working_models[submodel.key]
        known = self._some(known_flags(design), _MORE_ROWS_OF_EVENTS)
        rows, family = design.table.take(known), binary(getattr(submodel.model, "link", "logit"))
        eta = design.terms(model.formula, "imputation=").matrix(rows) @ model.params.to_numpy()
        found = design.response.censored(rows), family.mean(eta[None], np.ones(1))
        share, levels = float(design.lost_flags.mean()), ("exact", "censored")
        return Forecast.of_event(submodel, rows, *found, design.weights[known], share, levels)

    def _of_true_events(self, submodel: Submodel, design: Design) -> Forecast:
        """Given the suspected events, two Poisson rates make the true ones binomial."""
        model, name = self._fit.working_models[submodel.key], design.response.column
        known = self._some(~design.missing_outcomes & (design.suspected > 0))
        rows, trials = design.table.take(known), design.suspected[known].astype(np.int64)
        false = design.terms(model.formula, "imputation=").matrix(rows) @ model.params.to_numpy()
        false += replace(design.response, offsets=()).offset(rows)
        chance = expit(self._fit._central_predictors(rows)[0] - false)
        drawn = self._rng.binomial(trials, chance, (self._effort.candidates - 1, len(known)))
        submodel = replace(submodel, variable=name, family="binomial")
        return _of_draws(submodel, design, known, rows[name], drawn)

    def _of_donors(self, submodel: Submodel, design: Design) -> Iterator[Forecast]:
        cell = cell_numbers(design, submodel.model, "imputation")[0]
        eligible = design.complete & ~design.always_complete
        known, donors = self._some(eligible), np.flatnonzero(eligible)
        donors = donors[np.argsort(cell[donors], kind="stable")]
        reach = np.r_[0, np.cumsum(design.weights[donors])]
        low, high = (
            reach[np.searchsorted(cell[donors], cell[known], x)] for x in ("left", "right")
        )
        places = self._rng.uniform(low, high, (self._effort.candidates - 1, len(known)))
        drawn = donors[np.minimum(np.searchsorted(reach, places, "right"), len(donors)) - 1]
        for name in design.missing_by_column():
            column, own = design.table[name], replace(submodel, variable=name)
            levels = tuple(column.categories) if is_categorical(column) else None
            values = 1.0 * (column.codes if levels else column)
            found = _of_draws(own, design, known, values[known], values[drawn])
            yield replace(found, levels=levels)


def _of_draws(
    submodel: Submodel, design: Design, known: Ints, values: np.ndarray, drawn: np.ndarray
) -> Forecast:
    candidates, share = np.vstack([values, drawn]), float(1 - design.complete.mean())
    chances, rows = np.full(candidates.shape, 1 / len(candidates)), design.table.take(known)
    return Forecast(submodel, rows, values, candidates, chances, design.weights[known], share)
