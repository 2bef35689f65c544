"""Which equation each frequentist method solves, and with which working models."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import log_expit, logit

from bayescens.core.design.design import Design
from bayescens.core.design.sample import COVARIATES, FLAGS, OUTCOMES
from bayescens.core.design.totals import GROUP, TotalsDesign
from bayescens.core.plan.cells import with_known_zeros
from bayescens.core.plan.tilt import LogOdds, direction, read_tilts
from bayescens.core.plan.working import GLM, Additive, Stepwise, Strata
from bayescens.core.support.arrays import Floats, Ints
from bayescens.core.support.errors import UnsupportedError
from bayescens.core.support.progress import track
from bayescens.core.tables.table import Table
from bayescens.frequentist.calibration import solve_augmented
from bayescens.frequentist.equations import Solution, WeightedScores
from bayescens.frequentist.imputers.base import Averager, Sampler
from bayescens.frequentist.imputers.chained import ChainedImputer
from bayescens.frequentist.imputers.covariates import CovariateImputer
from bayescens.frequentist.imputers.donors import CellMeans, HotDeck
from bayescens.frequentist.imputers.events import EventImputer, TotalsImputer
from bayescens.frequentist.imputers.outcomes import OutcomeImputer
from bayescens.frequentist.multiple_imputation import PooledColumns, PooledEvents
from bayescens.frequentist.selection import Selection, fit_selection

Options = Mapping[str, Any]


def is_chained(design: Design) -> bool:
    """Whether multiple imputation needs the Gibbs sampler."""
    one_column = design.gaps == (FLAGS,) or (
        design.gaps == (OUTCOMES,) and not design.response.censorable
    )
    # The covariates count as incomplete even in a bootstrap sample that lacks their gaps.
    return bool(design.incomplete_covariates) or (bool(design.gaps) and not one_column)


def pools_by_rubin(design: Design, options: Options) -> bool:
    """Whether multiple imputation has no stacked sandwich, for want of a mean score."""
    by_donors = isinstance(options.get("imputation"), Strata) and design.gaps == (OUTCOMES,)
    return is_chained(design) or by_donors or (design.aggregated and bool(design.gaps))


def solve(design: Design, method: str, options: Options, rng: np.random.Generator) -> Solution:
    """Fit the working models that ``method`` needs, and then the analysis model."""
    if method == "mi" and design.gaps:
        return _impute(design, options, rng)
    if isinstance(design, TotalsDesign):
        if (
            method == "ipw"
            and design.specification.subjects
            and (
                options["selection"] not in (None, Strata(GROUP))
                or options["variance"] == "bootstrap"
                or options["tilt"]
            )
        ):
            raise UnsupportedError(
                "On per-stratum sums, 'ipw' weights by the rows of the table, with no bootstrap "
                "and no tilt. Use 'aipw'."
            )
        design = design.events(design.weighted_exposure() if method == "ipw" else None)
    design = as_analysed(design, method, options)
    if method in ("naive", "cc") or not design.gaps:
        return WeightedScores(design, design.complete)
    selection = None
    if method != "rc":
        selection = fit_selection(
            design, options["selection"], _log_odds_of_missing(design, options), rng
        )
    imputer = None if method == "ipw" else _averager(design, options, selection, rng)
    # The published variances, and those of totals, are for the augmented equation alone.
    if selection and imputer and not (design.aggregated or options["variance"] == "paper"):
        return solve_augmented(design, selection, imputer)
    return WeightedScores(design, design.complete, selection, imputer)


def as_analysed(design: Design, method: str, options: Options) -> Design:
    """Return the data with what the method takes for granted filled in."""
    if method == "naive" and (flag := design.response.flag):
        exact = design.response.recode(np.zeros(len(design)))
        return design.with_table(design.table.replace({flag: exact}))
    return design if method == "cc" or not design.gaps else with_known_zeros(design, options)


def _impute(design: Design, options: Options, rng: np.random.Generator) -> Solution:
    m, proper, shown = options["m"], options["variance"] == "rubin", options["progressbar"]
    design = with_known_zeros(design, options)
    imputer = sampler(design, options, rng)
    if isinstance(imputer, EventImputer):
        lacking = ~design.complete
        events = (imputer.events(lacking, rng, proper) for _ in range(m))
        return PooledEvents(design, imputer, track(events, m, "Imputing", shown))
    return PooledColumns(
        design, imputer, track(imputer.draws(m, rng, proper), m, "Imputing", shown)
    )


def sampler(design: Design, options: Options, rng: np.random.Generator) -> Sampler:
    """Fit the model from which ``"mi"`` draws."""
    option = options.get("imputation")
    if is_chained(design):
        return ChainedImputer(design, options, read_tilts(design, options.get("tilt")))
    if isinstance(design, TotalsDesign):
        return TotalsImputer(design, option, _tilt(design, options)[1], rng)
    if isinstance(option, Strata) and design.gaps == (OUTCOMES,):
        return HotDeck(design, option, _log_odds_of_missing(design, options))
    return _one_column(design, options, rng)


def _one_column(
    design: Design, options: Options, rng: np.random.Generator
) -> EventImputer | OutcomeImputer:
    option, tilt = options.get("imputation"), _tilt(design, options)[1]
    if design.gaps == (FLAGS,) or design.frequencies or design.family.support == "binary":
        return EventImputer(design, option, tilt, rng)
    return OutcomeImputer(design, option, tilt)


def averager(design: Design, options: Options, rng: np.random.Generator) -> Averager:
    """Fit the imputation model of ``"aipw"`` again. Only under a tilt does it need the other."""
    log_odds = _log_odds_of_missing(design, options)
    if log_odds is None:
        return _averager(design, options, None, rng)
    return _averager(
        design, options, fit_selection(design, options["selection"], log_odds, rng), rng
    )


def _averager(
    design: Design, options: Options, selection: Selection | None, rng: np.random.Generator
) -> Averager:
    option = options["imputation"]
    if isinstance(option, Strata) and design.gaps != (FLAGS,) and not design.frequencies:
        return CellMeans(design, option, _log_odds_of_missing(design, options))
    if design.gaps != (COVARIATES,):
        return _one_column(design, options, rng)
    name, tilt = _tilt(design, options)
    if not tilt or selection is None:
        return CovariateImputer(design, option, None)
    towards, baseline = (
        direction(design, name, _stated_kind(option, name)),
        logit(selection.model.probability),
    )

    def log_missing(rows: Table, subject: Ints) -> Floats:
        return log_expit(tilt * towards(rows) - np.minimum(baseline[subject], 700))

    return CovariateImputer(design, option, log_missing)


def _stated_kind(option: Any, name: str) -> str | None:
    model = option.get(name) if isinstance(option, Mapping) else option
    return model if model in ("normal", "lognormal") else getattr(model, "family", None)


def _tilt(design: Design, options: Options) -> tuple[str, float]:
    """Return the one incomplete column that is tilted, and by how much."""
    tilts = read_tilts(design, options.get("tilt"))
    if tilts and len(design.missing_by_column()) > 1:
        raise UnsupportedError(
            "Weighting has one model for all the incomplete columns, so it cannot tilt one of "
            "several. Use 'mi' or 'bayes'."
        )
    name, size = next(iter(tilts.items()), ("", 0.0))
    return name, float(size)  # type: ignore[arg-type]


def _log_odds_of_missing(design: Design, options: Options) -> LogOdds | None:
    name, tilt = _tilt(design, options)
    if not tilt:
        return None
    option = options.get("imputation")
    if name != design.response.column:
        towards = direction(design, name, _stated_kind(option, name))
        values = np.nan_to_num(tilt * towards(design.table))
        return LogOdds(
            values,
            values[:, None],
            None if towards.influence is None else towards.influence[:, None],
        )
    if design.family.linear_score and getattr(option, "family", None) is None:
        return LogOdds(tilt * (design.table[name] - np.nanmean(design.table[name])))
    usable = option if isinstance(option, str | GLM | Additive | Stepwise) else None
    return OutcomeImputer(design, usable, tilt).log_odds_of_missing()
