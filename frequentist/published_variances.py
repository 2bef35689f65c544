"""The variance formulas of the papers, for ``variance="paper"``."""

import numpy as np

from bayescens.core.arrays import Floats
from bayescens.frequentist.binary_models import BinaryModel, LogisticModel
from bayescens.frequentist.equations import Solution, WeightedScores
from bayescens.frequentist.flag_imputer import FlagImputer
from bayescens.frequentist.multiple_imputation import PooledImputations
from bayescens.frequentist.variances import invert


def published_variance(solution: Solution, assume: str) -> Floats:
    """Return the published variance of this estimator."""
    bread = invert(solution.information)
    if isinstance(solution.imputer, FlagImputer):
        meat = _lost_flags(solution, solution.imputer, assume)
    elif solution.imputer is None and solution.selection is None:
        return bread
    elif solution.imputer is None and isinstance(solution, WeightedScores):
        # Diallo, Diop and Dupuy (3.13): J - B Sigma^-1 B'.
        functions = solution.functions()
        meat = functions.T @ functions - _selection_gain(solution)
    else:
        raise ValueError("The papers give no variance for this estimator; use the default.")
    return bread @ ((meat + meat.T) / 2) @ bread


def _parametric(model: BinaryModel | None) -> LogisticModel:
    if not isinstance(model, LogisticModel):
        raise ValueError("This published variance needs working models given by formulas.")
    return model


def _selection_gain(solution: WeightedScores) -> Floats:
    model = _parametric(solution.selection)
    cross = solution.selection_slope().T @ model.jacobian
    return cross @ np.linalg.solve(model.information, cross.T)


def _lost_flags(solution: Solution, imputer: FlagImputer, assume: str) -> Floats:
    """Return the middle matrix of Theorem 3.1, 4.1 or 5.2 of Bousselmi, Dupuy and Karoui."""
    design, meat = solution.design, solution.information
    share = design.lost_flags.astype(float)
    if isinstance(solution, PooledImputations):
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
    contrast = everyone.contrast(everyone.rows.scores(everyone.rows.evaluate(solution.point)))
    imputed = (contrast * share[:, None]).T @ model.jacobian  # their Sigma_2, or Sigma_5
    overall = contrast.T @ model.jacobian  # their Sigma_3
    return meat + (2 * overall - imputed) @ np.linalg.solve(model.information, imputed.T)
