"""Which equation each frequentist method solves, and with which working models."""

import numpy as np
from scipy.special import log_expit, logit

from bayescens.core.design.design import Design
from bayescens.core.design.totals import TotalsDesign
from bayescens.core.plan.cells import with_known_zeros
from bayescens.core.plan.direction import LogOdds, direction
from bayescens.core.plan.methods import METHODS
from bayescens.core.plan.observation import (
    OF_COLUMN,
    OF_PATTERN,
    WHOLE_ROW,
)
from bayescens.core.plan.options import Options
from bayescens.core.plan.planning import (
    as_analysed,
)
from bayescens.core.plan.routing import Route
from bayescens.core.plan.submodel import (
    IMPUTATION,
    SELECTION,
    TILT,
    Plan,
)
from bayescens.core.support.arrays import Floats, Ints
from bayescens.core.support.progress import track
from bayescens.core.tables.table import Table
from bayescens.frequentist.augmentation import Augmentation
from bayescens.frequentist.calibration import solve_augmented
from bayescens.frequentist.equations import Solution, WeightedScores
from bayescens.frequentist.imputers.base import Averager, Sampler
from bayescens.frequentist.imputers.chained import ChainedImputer
from bayescens.frequentist.imputers.donors import CellMeans, HotDeck
from bayescens.frequentist.imputers.events import EventImputer, TotalsImputer
from bayescens.frequentist.imputers.factors import LogMissing
from bayescens.frequentist.imputers.joint import JointImputer
from bayescens.frequentist.imputers.outcomes import OutcomeImputer
from bayescens.frequentist.multiple_imputation import PooledColumns, PooledEvents
from bayescens.frequentist.pattern_selection import PatternSelection
from bayescens.frequentist.selection import Selection, SequentialSelection
from bayescens.frequentist.steps import Steps, steps_of


def solve(design: Design, plan: Plan, options: Options, rng: np.random.Generator) -> Solution:
    """Fit the plan's working models, and then the analysis model."""
    if METHODS[plan.method].imputes and plan.route != Route.NONE:
        return _impute(with_known_zeros(design, options), plan, options, rng)
    design = as_analysed(design, plan.method, options)
    selection = _selection(design, plan, rng) if plan._all(SELECTION) else None
    imputer = None if plan.route == Route.NONE else averager(design, plan, rng, selection)
    # The published variances, and those of totals, are for the augmented equation alone.
    if selection and imputer and not (design.aggregated or options.variance == "paper"):
        return solve_augmented(design, selection, imputer)
    return WeightedScores(design, design.complete, selection, imputer)


def _impute(design: Design, plan: Plan, options: Options, rng: np.random.Generator) -> Solution:
    m, proper, shown = options.m, options.variance == "rubin", options.progressbar
    imputer = sampler(design, plan, options, rng)
    if isinstance(imputer, EventImputer):
        lacking = ~design.complete
        events = (imputer.events(lacking, rng, proper) for _ in range(m))
        return PooledEvents(design, imputer, track(events, m, "Imputing", shown))
    return PooledColumns(
        design, imputer, track(imputer.draws(m, rng, proper), m, "Imputing", shown)
    )


def sampler(design: Design, plan: Plan, options: Options, rng: np.random.Generator) -> Sampler:
    """Fit the model from which ``"mi"`` draws."""
    if plan.route == Route.CHAIN:
        return ChainedImputer(design, plan, options.thin or 1)
    if isinstance(design, TotalsDesign):
        return TotalsImputer(design, plan, rng)
    if plan.route == Route.DONORS:
        return HotDeck(design, plan._one(IMPUTATION).model, _log_odds_of_missing(design, plan))
    return _one_column(design, plan, rng)


def _one_column(
    design: Design, plan: Plan, rng: np.random.Generator
) -> EventImputer | OutcomeImputer:
    if plan.route == Route.EVENT:
        return EventImputer(design, plan, rng)
    submodel = plan._one(IMPUTATION)
    return OutcomeImputer(design, submodel.model, plan._fixed_tilt(submodel.variable))


def averager(
    design: Design, plan: Plan, rng: np.random.Generator, selection: Selection | None = None
) -> Averager:
    """Fit the model that gives expected scores, and the selection too if that needs it."""
    if plan.route == Route.DONORS:
        return CellMeans(design, plan._one(IMPUTATION).model, _log_odds_of_missing(design, plan))
    if plan.route not in (Route.INTEGRATION, Route.WHOLE_ROWS):
        return _one_column(design, plan, rng)
    steps, log_missing, submodels = None, None, plan._all(SELECTION)
    if plan.tilts:
        log_missing = _log_missing(design, plan, selection or _selection(design, plan, rng))
    elif len(submodels) > 1 and plan.route == Route.INTEGRATION:
        steps = steps_of(selection or _selection(design, plan, rng), submodels)
    return Augmentation(design, JointImputer(design, plan, log_missing), steps or Steps())


def _log_missing(design: Design, plan: Plan, selection: Selection) -> LogMissing:
    towards, baseline = direction(design, plan.tilts[0]), logit(selection.model.probability)
    tilt = plan._fixed_tilt(towards.column)

    def log_missing(rows: Table, subject: Ints) -> Floats:
        return log_expit(tilt * towards(rows) - np.minimum(baseline[subject], 700))

    return log_missing


def _selection(design: Design, plan: Plan, rng: np.random.Generator) -> Selection:
    first, *_ = submodels = plan._all(SELECTION)
    if first.variable == WHOLE_ROW:
        return Selection(design, first.model, _log_odds_of_missing(design, plan), rng)
    if first.key.startswith(OF_PATTERN):
        return PatternSelection(design, submodels)
    in_sequence = [submodel for submodel in submodels if submodel.key.startswith(OF_COLUMN)]
    return SequentialSelection.fit(design, in_sequence, rng)


def _log_odds_of_missing(design: Design, plan: Plan) -> LogOdds | None:
    if not plan.tilts:
        return None
    name = plan.tilts[0].column
    tilt = plan._fixed_tilt(name)
    if name != design.response.column:
        towards = direction(design, plan.tilts[0])
        values = np.nan_to_num(tilt * towards(design.table))
        influence = None if towards.influence is None else towards.influence[:, None]
        return LogOdds(values, values[:, None], influence)
    if plan._all(TILT):
        return OutcomeImputer(design, plan._one(TILT).model, tilt).log_odds_of_missing()
    return LogOdds(tilt * (design.table[name] - np.nanmean(design.table[name])))
