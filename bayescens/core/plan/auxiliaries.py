"""Columns outside the analysis model, and how they join a joint model without biasing it.

After the outcome, an auxiliary informs the imputations and leaves the analysis model as it is.
Before it, as a predictor of a covariate, it must be in the outcome's model too, or have no bearing
on the outcome.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from bayescens.core.design.design import Design
from bayescens.core.formula.expression import quote
from bayescens.core.formula.parsing import joined, terms_of
from bayescens.core.formula.terms import as_levels
from bayescens.core.plan.censoring import lost_flag_terms
from bayescens.core.plan.column_defaults import as_term, default_model
from bayescens.core.plan.columns import checked_family
from bayescens.core.plan.covariates import default_formula, outside_terms
from bayescens.core.plan.default_formulas import outcome_terms
from bayescens.core.plan.fit_checks import Candidate, Examiner
from bayescens.core.plan.submodel import AUXILIARY, Submodel
from bayescens.core.plan.working import GLM
from bayescens.core.support.errors import listing
from bayescens.core.support.remarks import remark

# Moving a column that has no bearing on the outcome does no harm, so slight evidence will do.
_SUSPICIOUS, _PLAIN = 0.2, 0.01
_SPARE_ROWS = 5


def moved_after_outcome(
    examiner: Examiner, choices: dict[str, GLM], priors: Iterable[str]
) -> tuple[dict[str, GLM], list[str]]:
    """For a posterior, take out of the covariates' formulas the columns that bear on the outcome.

    Returns the new choices, and those columns.
    """
    design = examiner.design
    outside = outside_terms(design, [x.formula for x in choices.values() if x.formula])
    if not outside or (chance := chance_of_no_bearing(examiner, outside)) > _SUSPICIOUS:
        return choices, []
    columns = list(dict.fromkeys(name for names in outside.values() for name in names))
    cause = (
        f"imputation= predicts a covariate from {listing(columns)}, which the analysis model "
        "lacks although it seems to bear on the outcome. That would bias the estimates"
    )
    if any(f"{name}: {term}" in key for key in priors for name in choices for term in outside):
        if chance < _PLAIN:
            remark(f"{cause}. Name it in auxiliary=, and in no formula and no prior.", True)
        return choices, []
    remark(f"{cause}, so it is modelled after the outcome instead, as an auxiliary.")
    kept = {
        name: replace(x, formula=joined(t for t in terms_of(x.formula) if t not in outside))
        for name, x in choices.items()
        if outside.keys() & terms_of(x.formula)
    }
    return choices | kept, columns


def chance_of_no_bearing(examiner: Examiner, terms: Iterable[str]) -> float:
    """Return the p-value of adding these terms to the analysis model."""
    analysis = examiner.design.regression
    trial = examiner.trial(lambda *_, **__: analysis, Candidate(analysis.family.name, ""))
    blocks = [block for block in map(examiner.matrix, terms) if block is not None]
    if trial is None or not blocks:
        return 1.0
    columns = np.nan_to_num(np.hstack(blocks)[trial.subjects])
    statistic, added = trial.score_test(columns)
    return float(chdtrc(added, statistic))


def auxiliary_submodels(
    examiner: Examiner,
    covariates: list[Submodel],
    moved: Iterable[str] = (),
    in_hazard: Iterable[str] = (),
) -> list[Submodel]:
    """Model each auxiliary that no covariate's formula and no hazard reads, where it is seen.

    Its predictors are the covariates, the outcome, its flag and the auxiliaries before it.
    """
    design = examiner.design
    outside = outside_terms(design, [x.formula for x in covariates])
    upstream = {name for names in (*outside.values(), in_hazard) for name in names}
    names = [x for x in {*design.auxiliary, *moved} if not upstream & {x, *design.stand_ins(x)}]
    given = [*outcome_terms(design), *lost_flag_terms(design)]
    given += [*(as_term(design, x) for x in covariates), *outside]
    submodels = []
    for name in sorted(names, key=lambda name: (design.table.missing([name]).sum(), name)):
        seen = design.table[name][~design.table.missing([name])]
        is_scarce = (
            len(seen) < len(design) and len(seen) < len(design.names) + len(given) + _SPARE_ROWS
        )
        if is_scarce or len(as_levels(seen).unique()) < 2:
            remark(f"The auxiliary {name!r} has too few values to be modelled, so it is not.")
            continue
        formula = default_formula(design, name, given)
        found = default_model(examiner, name, formula, None, curved=True, imputed=False)
        family = checked_family(design, name, found.family)
        submodel = Submodel.of(design, name, AUXILIARY, family, GLM(found.formula, family))
        submodels.append(submodel._with_dispersion(found.dispersion))
        given += _as_predictor(design, submodel, given)
    return submodels


def _as_predictor(design: Design, submodel: Submodel, given: list[str]) -> list[str]:
    """Where an auxiliary is missing, the columns that it spoke for have other coefficients."""
    filled, *marks = design.stand_ins(submodel.variable)
    own = as_term(design, replace(submodel, variable=filled))
    read = {design.response.column, *design.missing_by_column()}
    imputed = [t for t in given if read & {*design.terms(f"~ {t}", "imputation=").variables}]
    return [
        own,
        *(quote(mark) + end for mark in marks for end in ("", *(f":{t}" for t in imputed))),
    ]
