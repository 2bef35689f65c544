"""Computing the variance that the options name, and saying when it is to be doubted."""

from dataclasses import replace

import numpy as np

from bayescens.core.design import drift
from bayescens.core.design.design import Design
from bayescens.core.design.sample import FLAGS
from bayescens.core.plan.options import Options
from bayescens.core.plan.planning import (
    make_plan,
)
from bayescens.core.plan.routing import lacks_sandwich, pools_by_rubin
from bayescens.core.plan.submodel import (
    Plan,
)
from bayescens.core.plan.working import Classifier, Stepwise
from bayescens.core.support.arrays import Floats, Mask
from bayescens.frequentist.equations import Solution, WeightedScores
from bayescens.frequentist.estimators import solve
from bayescens.frequentist.multiple_imputation import Pooled
from bayescens.frequentist.variance import plain
from bayescens.frequentist.variance.freedom import Freedom
from bayescens.frequentist.variance.plain import Variance
from bayescens.frequentist.variance.published import published_variance
from bayescens.frequentist.variance.robust import Sandwich
from bayescens.frequentist.variance.rubin import advice_on_m, missing_information, rubin_variance
from bayescens.frequentist.variance.sandwich_intervals import check_unadjusted, sandwich_variance
from bayescens.frequentist.variance.suspected import short_variance, stratum_exposure_variance

_FEW_CLUSTERS = 40
# How much larger the HC3 standard errors may be before a weighted fit notes it, and then warns.
_NOTED_INFLATION, _WARNED_INFLATION = 1.05, 1.25
# With more rows than this no leverage is large unless a weight is, which has its own warning.
_MOST_ROWS_CHECKED = 20_000


def compute_variance(design: Design, plan: Plan, solution: Solution, options: Options) -> Variance:
    """Compute the variance that the options name."""
    method, kind, sampling, stacked = plan.method, options.variance, design.sampling, None
    rows = design.complete if method == "cc" else np.ones(len(design), dtype=bool)
    judged = ~(drift.moved(design, solution.drifts) | design.regression.positive)
    if isinstance(solution, Pooled) and uses_rubin(plan, options):
        result = rubin_variance(solution, options, judged)
    else:
        factor, df = 1.0, None
        if options.small_sample:
            factor, df = plain.small_sample(design.with_table(design.table.take(rows)))
        if kind == "bootstrap":
            result = _bootstrap(design, method, options, rows)
        elif (
            design.aggregated
            or kind in ("paper", "short", "model")
            or _is_plain_rubin(design, kind)
        ):
            result = _closed_form(design, method, solution, options)
        else:
            sandwich = Sandwich.of(solution, kind == "robust")
            result, stacked = (
                sandwich_variance(sandwich, kind == "robust", rows, judged),
                sandwich.plain,
            )
            if result.freedom is None:
                _unadjusted(result, solution, sandwich, kind, judged, factor, df)
        if df is not None:
            result.matrix, result.freedom = factor * result.matrix, Freedom(df, empirical=False)
    if isinstance(solution, Pooled):
        result.missing_information = missing_information(solution, result, stacked)
        result.notes += advice_on_m(solution, result.matrix, judged)
    result.notes += sampling.notes()
    _check_working_models(result, design, method, options)
    is_corrected = kind == "robust" or options.small_sample or sampling.is_survey
    if sampling.clusters is not None and not is_corrected and sampling.count(rows) < _FEW_CLUSTERS:
        result.doubt(
            f"With {sampling.count(rows)} clusters the standard errors tend to be too small. "
            "Use the default, variance='robust'."
        )
    return result


def uses_rubin(plan: Plan, options: Options) -> bool:
    """Whether multiple imputation gets its variance from Rubin's rules."""
    is_pooled = pools_by_rubin(plan.method, plan.route)
    return options.variance == "rubin" or (options.variance in ("robust", "sandwich") and is_pooled)


def _is_plain_rubin(design: Design, kind: str) -> bool:
    """With nothing to impute, Rubin's rules leave the model's variance, if that applies."""
    return kind == "rubin" and design.sampling.is_simple


def _check_working_models(result: Variance, design: Design, method: str, options: Options) -> None:
    kind = options.variance
    is_refitted = kind == "rubin" and not isinstance(options.imputation, Stepwise)
    if kind != "bootstrap" and not is_refitted and lacks_sandwich(design, method, options):
        result.doubt(
            f"variance={kind!r} ignores that a working model was adapted to the data. "
            "Use the bootstrap."
        )
    uses_classifier = any(
        isinstance(x, Classifier) for x in (options.imputation, options.selection)
    )
    if uses_classifier and method != "aipw" and design.gaps:
        result.doubt(
            f"A classifier's bias passes straight into {method!r}, and no variance shows it. "
            "'aipw' is the method that tolerates one."
        )


def _unadjusted(
    result: Variance,
    solution: Solution,
    sandwich: Sandwich,
    kind: str,
    judged: Mask,
    factor: float,
    df: float | None,
) -> None:
    """Finish the plain sandwich or HC3, and say where it falls short."""
    design = solution.design
    check_unadjusted(result, sandwich, judged, kind == "hc3", factor, df)
    if not isinstance(solution, WeightedScores) or design.specification.cluster:
        return
    if kind == "hc3":
        result.matrix = plain.hc3(solution)
    elif (
        solution.selection is not None and len(design) <= _MOST_ROWS_CHECKED and not solution.drifts
    ):
        _compare_with_hc3(result, plain.hc3(solution), design.regression.basis)


def _closed_form(design: Design, method: str, solution: Solution, options: Options) -> Variance:
    kind = options.variance
    if kind == "short":
        return Variance(short_variance(design))
    if kind in ("robust", "sandwich"):  # on totals, where no event has any leverage
        matrix = plain.stacked_sandwich(solution)
        if (
            design.specification.subjects
            and isinstance(solution, WeightedScores)
            and method == "ipw"
        ):
            matrix = matrix + stratum_exposure_variance(design, solution)
        return Variance(matrix)
    if kind == "paper":
        result = Variance(published_variance(design, solution, options.assume or "both"))
        too_small = method == "aipw" and design.gaps == (FLAGS,)
    else:
        result = Variance(plain.invert(solution.information))
        too_small = solution.imputer is not None or solution.selection is not None
    if too_small:
        result.doubt(
            f"With {method!r}, variance={kind!r} treats the missing values as costing no "
            "precision, so its intervals cover too seldom. The default variance does not."
        )
    return result


def _compare_with_hc3(result: Variance, adjusted: Floats, basis: Floats) -> None:
    """Say when a few heavily weighted rows make the plain sandwich too small."""
    with np.errstate(all="ignore"):
        inflation = np.sqrt(
            np.diag(basis @ adjusted @ basis.T) / np.diag(basis @ result.matrix @ basis.T)
        ).max()
    message = (
        "A few rows carry much of the information, so these intervals are likely to cover too "
        f"seldom. With variance='hc3' the standard errors are up to {inflation - 1:.0%} larger."
    )
    if inflation > _WARNED_INFLATION:
        result.doubt(message)
    elif inflation > _NOTED_INFLATION:
        result.notes.append(message)


def _bootstrap(design: Design, method: str, options: Options, rows: Mask) -> Variance:
    quiet = replace(options, progressbar=False, workers=None)  # a client cannot be sent

    def refit(sample: Design, rng: np.random.Generator) -> Solution:
        # A resample may lack a kind of gap, and so need fewer submodels.
        return solve(sample, make_plan(sample, method, quiet), quiet, rng)

    matrix, drifts, failed = plain.bootstrap(design, refit, options)
    result = Variance(matrix, drifts=drifts)
    if design.sampling.is_survey:
        result.freedom = Freedom(design.sampling.freedom(rows))
    if design.specification.fpc:
        result.notes.append("The bootstrap takes the population to be endless, whatever fpc= says.")
    if failed:
        result.doubt(
            f"{failed} of {options.resamples} bootstrap resamples could not be fitted and "
            "were left out, so the standard errors may be too small."
        )
    return result
