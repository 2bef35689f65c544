"""A score test of the censoring hazard against the known flags.

Under the model, the log odds of being censored are log(S/f) plus those of the hazard. The lost
flags lean on that first term, so the test asks whether the known flags follow it.
"""

import numpy as np
from scipy.special import expit

from bayescens.core.families.kernels.base import CENSORED, OUTCOME
from bayescens.core.support.arrays import Floats, Mask
from bayescens.core.support.errors import AssumptionWarning, BayescensWarning
from bayescens.models.joint.joint import Joint

_CONVINCING_Z = 3.5
# Past this the flag is all but certain, and one odd row would decide the test.
_LARGEST_LOG_RATIO = 5.0


def _log_odds_of_censored(joint: Joint, point: Floats, known: Mask) -> Floats:
    response, table = joint.design.response, joint.design.table
    name, each = str(response.flag), []
    for value in response.recode(np.array([1.0, 0.0])):
        flags = np.where(known, value, table[name])
        each.append(joint.with_table(table.replace({name: flags})).density(point).subjects[known])
    return each[0] - each[1]


def hazard_statistic(joint: Joint, point: Floats) -> float:
    """Return z at ``point``. It is conservative, since it takes the parameters as given."""
    design, regression = joint.design, joint.design.regression
    known = design.complete & ~design.shown_censored
    rows = regression.rows(design.table.take(known))
    censored = rows.data[:, CENSORED]
    coefficients = regression.from_natural(joint.reported(point)[: len(regression.names)])
    with np.errstate(invalid="ignore"):
        ratio = rows.log_tail_over_pmf(np.linalg.solve(regression.basis, coefficients))
        ratio = np.nan_to_num(np.minimum(ratio, _LARGEST_LOG_RATIO))
        chance = expit(_log_odds_of_censored(joint, point, known))
    chance = np.where(np.isnan(chance), censored, chance)

    # The hazard can absorb the part that is linear in the covariates and the count.
    counts, spread = rows.data[:, OUTCOME], np.sqrt(chance * (1 - chance))
    linear = np.column_stack([np.ones(len(rows)), rows.matrices[0], np.log1p(counts), rows.offset])
    ratio -= linear @ np.linalg.lstsq(linear * spread[:, None], ratio * spread)[0]
    scores = ratio * (censored - chance)
    scale = max(float(np.linalg.norm(ratio * spread)), float(np.linalg.norm(scores)), 1e-300)
    return float(abs(scores.sum()) / scale)


def check_hazard(joint: Joint, point: Floats) -> list[BayescensWarning]:
    """Warn if the model that imputes the lost flags does not describe the known ones."""
    if (z := hazard_statistic(joint, point)) < _CONVINCING_Z:
        return []
    return [
        AssumptionWarning(
            f"The known flags do not follow the joint model (score test z = {z:.1f}): the "
            "censoring hazard is not proportional in its covariates, or the family is wrong. That "
            "can bias the posterior. Try another censoring= or family, and compare 'aipw'."
        )
    ]
