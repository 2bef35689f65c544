"""Rubin's rules, and how much information the gaps have cost."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from math import ceil

import numpy as np

from bayescens.core.plan.options import Options
from bayescens.core.support.arrays import Floats, Mask
from bayescens.frequentist.multiple_imputation import Pooled
from bayescens.frequentist.variance import plain
from bayescens.frequentist.variance.freedom import Freedom, completed
from bayescens.frequentist.variance.plain import Variance, invert
from bayescens.frequentist.variance.robust import Sandwich
from bayescens.frequentist.variance.sandwich_intervals import (
    check_unadjusted,
    matrix_like,
    sandwich_variance,
)

# Monte Carlo error matters from a tenth of the standard error on (White, Royston and Wood 2011).
_NOISY = 0.1
# Rows, over all imputations, from which the variance of complete data is taken.
_ROWS_AVERAGED = 100_000


def _sandwiches(pooled: Pooled, robust: bool) -> Iterator[Sandwich]:
    each = zip(pooled.imputed_values(), pooled.fits, pooled.scores_by_imputation(), strict=True)
    for values, fit, scores in each:
        design = completed(pooled.design, values)
        yield Sandwich(design, fit.point, fit.information, scores, robust=robust)


def rubin_variance(pooled: Pooled, options: Options, judged: Mask) -> Variance:
    """Add the variance between the imputations to the mean of those within them."""
    design, kind, m = pooled.design, options.variance, len(pooled.fits)
    factor, complete_df = plain.small_sample(design)
    factor = factor if options.small_sample else 1.0
    between = (1 + 1 / m) * np.atleast_2d(np.cov([fit.point for fit in pooled.fits], rowvar=False))
    if design.aggregated or (kind == "rubin" and design.sampling.is_simple):
        within = factor * np.mean([invert(fit.information) for fit in pooled.fits], axis=0)
        result = Variance(within + between, Freedom(complete_df, empirical=False))
        if not design.aggregated:
            _check_model(result, next(_sandwiches(pooled, False)), judged)
    else:
        sandwiches = _sandwiches(pooled, kind == "robust")
        result = sandwich_variance(first := next(sandwiches), kind == "robust", slice(None), judged)
        total = sum((matrix_like(result, other) for other in sandwiches), result.matrix)
        result.matrix = factor * total / m + between
        if result.freedom is None:
            check_unadjusted(result, first, judged, False, factor, complete_df)
    freedom, basis = result.freedom or Freedom(complete_df), design.regression.basis
    imputed = None if freedom.standing is None else next(pooled.imputed_values())
    if design.specification.fpc:  # it shrinks the variance within, not what the data show of it
        freedom = replace(freedom, most_missing=1 - float(design.complete.mean()))
    result.freedom = replace(freedom, between=basis @ between @ basis.T, m=m, imputed=imputed)
    return result


def _check_model(result: Variance, sandwich: Sandwich, judged: Mask) -> None:
    """Warn if the residuals show clearly more variance than the model that is pooled allows."""
    basis = sandwich.design.regression.basis
    shown, modelled, total = (
        np.diag(basis @ matrix @ basis.T)
        for matrix in (sandwich.plain, invert(sandwich.information), result.matrix)
    )
    noise = np.sqrt(2 / sandwich.freedom.each(basis.T))
    ratio = np.sqrt(np.maximum(1 + (shown - modelled) / total, 0))
    if (short := judged & (ratio > 1.2) & (shown > modelled * (1 + 5 * noise))).any():
        names = sandwich.design.regression.listed(short)
        result.doubt(
            "variance='rubin' pools the model's own variances, and the residuals vary more: the "
            f"standard error of {names} should be up to {ratio[short].max():.1f} times as large. "
            "Use the default, variance='robust'."
        )


def missing_information(pooled: Pooled, result: Variance, stacked: Floats | None) -> Floats:
    """Return the share of each parameter's variance that is due to the gaps.

    Without Rubin's rules it compares the plain ``stacked`` sandwich with that of complete data.
    """
    design, basis = pooled.design, pooled.design.regression.basis
    if result.freedom is not None and result.freedom.between is not None:
        return result.freedom.missing_share(np.eye(len(basis)), basis @ result.matrix @ basis.T)
    pairs = zip(pooled.fits, pooled.scores_by_imputation(), strict=True)
    each = [
        invert(fit.information)
        if design.aggregated
        else plain.sandwich(design, fit.information, scores)
        for fit, scores in islice(pairs, min(ceil(_ROWS_AVERAGED / len(design)), 20))
    ]
    within, total = (
        np.diag(basis @ matrix @ basis.T)
        for matrix in (np.mean(each, axis=0), result.matrix if stacked is None else stacked)
    )
    return np.clip(1 - within / np.maximum(total, 1e-300), 0, 1)


def advice_on_m(pooled: Pooled, matrix: Floats, judged: Mask) -> list[str]:
    """Say how many imputations are needed, if another seed would give visibly other estimates."""
    basis, m = pooled.design.regression.basis, len(pooled.fits)
    spread = np.var([basis @ fit.point for fit in pooled.fits], axis=0, ddof=1)
    shares = judged * spread / np.maximum(np.diag(basis @ matrix @ basis.T), 1e-300)
    return more_imputations(pooled.design.regression.names, shares, m)


def more_imputations(names: list[str], shares: Floats, m: int) -> list[str]:
    """Give that advice, from each term's variance between imputations as a share of its total."""
    errors = np.sqrt(shares / m)
    if (worst := errors.max()) <= _NOISY:
        return []
    name = names[int(errors.argmax())]
    enough = 10 * ceil(m * (worst / _NOISY) ** 2 / 10 + 0.5)
    return [
        f"With m={m}, the Monte Carlo error of {name!r} is {worst:.0%} of its standard error. "
        f"About m={enough} would bring it below {_NOISY:.0%}."
    ]
