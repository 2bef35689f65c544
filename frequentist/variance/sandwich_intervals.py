"""Which sandwich a fit reports, on how many degrees of freedom, and when it is to be doubted."""

from dataclasses import replace

import numpy as np

from bayescens.core.support.arrays import Floats, Mask
from bayescens.frequentist.variance.dispersions import centre_shifts, steadied
from bayescens.frequentist.variance.freedom import Freedom
from bayescens.frequentist.variance.plain import MOST_LEVERAGE, Variance
from bayescens.frequentist.variance.robust import Sandwich

# A survey keeps its usual variance unless an interval would cover less often than the first of
# these. A variance that the user chose is doubted below the second.
_ADEQUATE, _COLLAPSED = 0.925, 0.85


def sandwich_variance(
    sandwich: Sandwich, robust: bool, rows: Mask | slice, judged: Mask
) -> Variance:
    """Return the adjusted sandwich, or the plain one.

    ``rows`` count towards a survey's degrees of freedom, and the ``judged`` parameters' intervals
    decide whether its usual variance will do.
    """
    sampling = sandwich.design.sampling
    if not sampling.is_survey:
        if not robust:
            return Variance(sandwich.plain)
        return _adjusted(sandwich, Freedom(), judged)
    df, units = sampling.freedom(rows), max(sampling.count(rows), 2)
    stratified = df / (units - 1)
    shares = [modes.kept * modes.shown * units / (units - 1) for modes in sandwich.modes]
    coverage = sandwich.coverage(shares, df, stratified)
    if robust and (short := judged & (coverage < _ADEQUATE)).any():
        freedom = Freedom(df, stratified=stratified)
        result, names = (
            _adjusted(sandwich, freedom, judged),
            sandwich.design.regression.listed(short),
        )
        result.notes.append(
            f"So few sampling units decide {names} that the usual survey "
            f"interval would cover about {coverage[short].min():.0%}. These are adjusted for "
            "leverage; variance='sandwich' gives the usual ones."
        )
        return result
    result = Variance(sandwich.plain, Freedom(df))
    _doubt_collapse(result, sandwich, coverage, judged)
    return result


def matrix_like(result: Variance, sandwich: Sandwich) -> Floats:
    """Return another data set's sandwich, of the kind that ``result`` has."""
    if result.freedom is None or result.freedom.standing is None:
        return sandwich.plain
    return steadied(sandwich, sandwich.adjusted)


def _adjusted(sandwich: Sandwich, freedom: Freedom, judged: Mask) -> Variance:
    matrix = steadied(sandwich, sandwich.adjusted)
    freedom = replace(freedom, standing=sandwich.standing, doubt=sandwich.doubt)
    by_leverage = sandwich.freedom.each(sandwich.design.regression.basis.T)
    result = Variance(matrix, freedom, by_leverage, centre_shifts(sandwich, matrix))
    if not (alone := judged & sandwich.rests_on_one_unit()).any():
        return result
    names = sandwich.design.regression.listed(alone)
    if sandwich.is_small_table:
        result.notes.append(
            "The table has too few rows to show how much they vary, so the standard errors are "
            "the model's, widened if the residuals are larger than it allows."
        )
    elif sandwich.design.sampling.clusters is None:
        result.notes.append(
            f"A single row decides much of {names}, so no residual shows how "
            "much such rows vary. The model's own variance is used for it."
        )
    else:
        result.doubt(
            f"A single cluster decides {names}, so the data cannot tell its "
            "effect from that cluster's own. Its standard error assumes that this cluster varies "
            "as the others do; only more clusters can test that."
        )
    return result


def check_unadjusted(
    result: Variance, sandwich: Sandwich, judged: Mask, hc3: bool, factor: float, df: float | None
) -> None:
    """Warn where the plain sandwich times ``factor``, or HC3, gives intervals that collapse."""
    shares = [factor * modes.kept * modes.shown for modes in sandwich.modes]
    if hc3:
        pairs = zip(shares, sandwich.parts, strict=True)
        shares = [s / (1 - np.minimum(part.leverage, MOST_LEVERAGE)) ** 2 for s, part in pairs]
    _doubt_collapse(result, sandwich, sandwich.coverage(shares, df), judged)


def _doubt_collapse(result: Variance, sandwich: Sandwich, coverage: Floats, judged: Mask) -> None:
    if (collapsed := judged & (coverage < _COLLAPSED)).any():
        units = "rows" if sandwich.design.sampling.clusters is None else "clusters"
        names = sandwich.design.regression.listed(collapsed)
        result.doubt(
            f"So few {units} decide {names} that their residuals understate "
            f"the error: with this variance a 95% interval would cover about "
            f"{coverage[collapsed].min():.0%}. Use the default, variance='robust'."
        )
