"""A test of the model that imputes the lost flags, against the known ones.

A lost flag enters the analysis model's score by its chance of being censored. The known flags show
how far those chances are off, and so by how much the lost ones have moved each estimate.
"""

import numpy as np
from scipy.special import expit

from bayescens.core.design.design import Design
from bayescens.core.families.kernels.base import CENSORED
from bayescens.core.formula.expression import quote
from bayescens.core.formula.parsing import joined
from bayescens.core.plan.default_formulas import observed_main_effects
from bayescens.core.plan.flag_auxiliaries import fitted_log_odds
from bayescens.core.support.arrays import Floats, Mask
from bayescens.core.support.errors import AssumptionWarning, BayescensWarning
from bayescens.models.joint.joint import Joint

_CONVINCING_Z = 3.3
# A smaller shift, in standard errors, costs an interval under three points of coverage.
_HARMFUL_SHIFT = 0.5
_LARGEST_WEIGHT = 10.0


def _log_odds_of_censored(joint: Joint, point: Floats, known: Mask) -> Floats:
    response, table = joint.design.response, joint.design.table
    name, each = str(response.flag), []
    for value in response.recode(np.array([1.0, 0.0])):
        flags = np.where(known, value, table[name])
        each.append(joint.with_table(table.replace({name: flags})).density(point).subjects[known])
    return each[0] - each[1]


def _odds_of_loss(design: Design, known: Mask) -> Floats:
    """Return how many lost flags each of these known ones stands for."""
    name, rows = quote(design.response.column), known | design.lost_flags
    formula = joined([*observed_main_effects(design), name, f"log1p({name})"])
    matrix = design.terms(formula, "auxiliary=").matrix(design.table.take(rows))
    odds = fitted_log_odds(matrix, 1.0 * design.lost_flags[rows], rows[rows])
    return np.exp(np.minimum(odds[known[rows]], np.log(_LARGEST_WEIGHT)))


def flag_shifts(joint: Joint, point: Floats) -> tuple[Floats, Floats]:
    """Return each parameter's shift, in its standard errors; and that shift's z.

    The z is conservative, since it takes the parameters at ``point`` as given.
    """
    design, regression = joint.design, joint.design.regression
    known = design.complete & ~design.shown_censored
    rows, weights = regression.rows(design.table.take(known)), _odds_of_loss(design, known)
    coefficients = regression.from_natural(joint.reported(point)[: len(regression.names)])
    coefficients, censored = np.linalg.solve(regression.basis, coefficients), rows.data[:, CENSORED]
    with np.errstate(invalid="ignore"):
        chance = expit(_log_odds_of_censored(joint, point, known))
    errors = np.nan_to_num(chance - censored)
    covariance = np.linalg.pinv(rows.totals(coefficients, 1 + weights)[2])
    scores = []
    for rows.data[:, CENSORED] in (1, 0):
        scores.append(np.nan_to_num(rows.scores_at(coefficients)))
    effects = (weights[:, None] * (scores[0] - scores[1])) @ covariance @ regression.basis.T
    shifts, squares = errors @ effects, effects**2
    noise = np.maximum(np.nan_to_num(chance * (1 - chance)) @ squares, errors**2 @ squares)
    variances = np.abs(np.diag(regression.basis @ covariance @ regression.basis.T))
    return shifts / np.sqrt(variances + 1e-300), shifts / np.sqrt(noise + 1e-300)


def check_hazard(joint: Joint, point: Floats) -> list[BayescensWarning]:
    """Warn if the model of the lost flags plainly misses the known ones, and that matters."""
    design = joint.design
    if not (design.complete & ~design.shown_censored).any():
        return []
    shifts, z = flag_shifts(joint, point)
    harm = np.abs(shifts) * (np.abs(z) > _CONVINCING_Z)
    if harm[worst := int(harm.argmax())] < _HARMFUL_SHIFT:
        return []
    suspects = "the censoring hazard" + ", an auxiliary's model" * bool(design.auxiliary)
    return [
        AssumptionWarning(
            f"The known flags do not follow the joint model (z = {abs(z[worst]):.1f}): {suspects} "
            f"or the family is wrong. That may have moved {design.regression.names[worst]!r} by "
            f"{harm[worst]:.1f} standard errors or more. Try another censoring= or family, and "
            "compare 'mi' or 'aipw'."
        )
    ]
