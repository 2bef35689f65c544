"""The variance formulas of the papers, for ``variance="paper"``."""

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.design.sample import FLAGS, OUTCOMES
from bayescens.core.support.arrays import Floats
from bayescens.core.support.errors import UnsupportedError
from bayescens.frequentist.binary.models import BinaryModel, RegressionModel
from bayescens.frequentist.equations import Solution, WeightedScores
from bayescens.frequentist.imputers.events import EventImputer
from bayescens.frequentist.multiple_imputation import Pooled
from bayescens.frequentist.variance.plain import invert, sandwich, stacked_sandwich
from bayescens.frequentist.variance.suspected import binomial_variance


def published_variance(design: Design, solution: Solution, assume: str) -> Floats:
    """Return the published variance of this estimator."""
    bread, imputer, selection = invert(solution.information), solution.imputer, solution.selection
    if imputer is None and selection is None:
        return bread
    if isinstance(imputer, EventImputer) and design.gaps == (FLAGS,):
        return _between(bread, _lost_flags(solution, imputer, assume))
    assert selection is not None and isinstance(solution, WeightedScores)
    if design.specification.suspected:
        return binomial_variance(design, solution)
    if imputer is not None:
        return sandwich(design, solution.information, solution.functions())  # Qi and Sun, Theorem 1
    if design.gaps == (OUTCOMES,) or not isinstance(
        selection.models.get("selection"), RegressionModel
    ):
        return stacked_sandwich(solution)  # the same theorem; Hu and others, (6) and (10)
    functions = solution.functions()  # Diallo, Diop and Dupuy (3.13)
    return _between(bread, functions.T @ functions - _selection_gain(solution))


def _between(bread: Floats, meat: Floats) -> Floats:
    return bread @ ((meat + meat.T) / 2) @ bread


def _parametric(model: BinaryModel) -> RegressionModel:
    if not isinstance(model, RegressionModel):
        raise UnsupportedError("This published variance needs working models given by formulas.")
    return model


def _selection_gain(solution: WeightedScores) -> Floats:
    assert solution.selection is not None
    model = _parametric(solution.selection.model)
    cross = solution.selection_slope().T @ model.jacobian
    return cross @ model.fit.covariance @ cross.T


def _lost_flags(solution: Solution, imputer: EventImputer, assume: str) -> Floats:
    """Return the middle matrix of Theorem 3.1, 4.1 or 5.2 of Bousselmi, Dupuy and Karoui."""
    design, meat = solution.design, solution.information
    share = design.lost_flags.astype(float)
    if isinstance(solution, Pooled):
        centred = solution.functions() - solution.functions().mean(axis=0)
        meat = centred.T @ centred
    elif isinstance(solution, WeightedScores) and solution.selection is not None:
        if assume == "both":
            return meat
        if assume == "selection":
            return meat - _selection_gain(solution)
        share = solution.share
    model = _parametric(imputer.model)
    everyone = imputer.completions(np.ones(len(design), dtype=bool))
    contrast = everyone.contrast(everyone.rows.scores_at(solution.point))
    imputed = (contrast * share[:, None]).T @ model.jacobian  # their Sigma_2, or Sigma_5
    overall = contrast.T @ model.jacobian  # their Sigma_3
    return meat + (2 * overall - imputed) @ model.fit.covariance @ imputed.T
