"""The variances of Qi and Sun's section 4, for subjects and for both forms of aggregated data."""

from dataclasses import replace

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.design.totals import GROUP
from bayescens.core.families.kernels.base import kernel_data
from bayescens.core.numerics.newton import gentle_penalty, maximise_likelihood
from bayescens.core.plan.working import Strata
from bayescens.core.support.arrays import Floats
from bayescens.core.support.errors import DataError, UnsupportedError
from bayescens.frequentist.binary.models import StrataModel
from bayescens.frequentist.equations import WeightedScores
from bayescens.frequentist.variance.plain import invert


def _inverse_probabilities(design: Design, solution: WeightedScores) -> Floats:
    """Return the weight of a validated event in each row of ``design``."""
    assert solution.selection is not None
    if not design.aggregated:
        return 1 / solution.selection.probability
    events, weights = solution.design, np.ones(len(design))
    is_event = events.suspected > 0
    weights[events.table.origin[is_event]] = 1 / solution.selection.probability[is_event]
    return weights


def _weighted_square(design: Design, weights: Floats) -> Floats:
    matrix = design.regression.rows(design.table).matrices[0]
    return (matrix.T * weights) @ matrix


def _with_extra(design: Design, information: Floats, extra: Floats) -> Floats:
    bread = invert(_weighted_square(design, information))
    return bread + bread @ _weighted_square(design, extra) @ bread


def exposure_term(design: Design, solution: WeightedScores) -> Floats:
    """Return, by row, what weighting loses by using only the validated subjects' exposures."""
    spec, table = design.specification, design.table
    if (
        design.response.exposure is None
        or solution.imputer is not None
        or (design.aggregated and not spec.subjects)
    ):
        return np.zeros(len(design))
    exposure = table.numbers(design.response.exposure)
    rate = np.exp(design.regression.rows(table).eta(solution.point)[0]) / exposure
    if spec.subjects:
        if spec.squared_exposure is None:
            raise DataError("The variance of 'ipw' needs squared_exposure=; 'aipw' does without.")
        subjects, validated = table.numbers(spec.subjects), table.numbers(str(spec.validated))
        squares = np.maximum(table.numbers(spec.squared_exposure) - exposure**2 / subjects, 0)
        return (subjects / np.where(validated > 0, validated, subjects) - 1) * squares * rate**2
    assert solution.selection is not None
    model = solution.selection.model
    assert isinstance(model, StrataModel)
    centre = model.cells.means(exposure, np.ones(len(design)))[model.cells.number]
    return (1 / model.probability - 1) * ((exposure - centre) * rate) ** 2


def stratum_exposure_variance(design: Design, solution: WeightedScores) -> Floats:
    """Return what the sandwich of the events lacks for ``"ipw"`` on per-stratum sums."""
    bread = invert(solution.information)
    return bread @ _weighted_square(design, exposure_term(design, solution)) @ bread


def binomial_variance(design: Design, solution: WeightedScores) -> Floats:
    """Return (24), or its counterpart for AIPW, with the false events Poisson as well."""
    assert solution.selection is not None
    strata, suspected = solution.selection.model.specification, design.specification.suspected
    needed = {GROUP} if design.aggregated else {suspected, *design.covariates}
    if solution.imputer is None and not (
        isinstance(strata, Strata) and needed <= set(strata.columns)
    ):
        raise UnsupportedError(
            "The published variance of 'ipw' needs selection by strata of the covariates and the "
            "suspected events, which for aggregated data is the default."
        )
    design = design if design.aggregated else solution.design
    rows, weights = design.regression.rows(design.table), _inverse_probabilities(design, solution)
    false = np.nan_to_num(design.validated - design.table[design.response.column])
    counted: Floats
    if design.aggregated:
        counted, counts = np.ones(len(design)), false * weights
    else:
        counted, counts = weights * design.complete, false
    others = replace(rows, data=kernel_data(counts))
    start = others.start(counted)
    penalty = replace(weak := gentle_penalty(start), matrix=1e-6 * weak.matrix)
    true_mean = np.exp(rows.eta(solution.point)[0])
    false_mean = np.exp(rows.eta(maximise_likelihood(others, counted, start, penalty).point)[0])
    share = true_mean / (true_mean + false_mean)
    extra = (weights - 1) * design.suspected * share * (1 - share)
    return _with_extra(design, true_mean, extra + exposure_term(design, solution))


def short_variance(design: Design) -> Floats:
    """Return the matrix whose entry for a treatment, adjusted for groups, is formula (27).

    Every quantity is a group's own proportion, so a group with no confirmed event adds nothing.
    """
    suspected, validated = design.suspected, design.validated
    design.table.refuse(
        str(design.specification.validated),
        (suspected > 0) & (validated == 0),
        "is 0, so the short variance has no proportion to use",
        "Use the default variance.",
    )
    weights = suspected / np.maximum(validated, 1)
    share = design.table[design.response.column] / np.maximum(validated, 1)
    return _with_extra(design, suspected * share, (weights - 1) * suspected * share * (1 - share))
