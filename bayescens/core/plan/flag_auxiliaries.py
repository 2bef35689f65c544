"""What the auxiliaries say of lost flags, as one column of classes for a joint model.

An auxiliary's own regression would have to get its whole distribution right. Where it did not, the
posterior would use the lost flags to mend the misfit, and be biased even under random loss. So a
logistic pilot measures how far the auxiliaries move each flag's log odds, and the rows are classed
by that. The class then has a model that is all but saturated: given the flag, and the pilot's
chance of censoring without the auxiliaries.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import expit

from bayescens.core.design.design import Design
from bayescens.core.families.kernels.base import CENSORED, kernel_data
from bayescens.core.families.records import binary, categorical
from bayescens.core.formula.expression import quote
from bayescens.core.formula.parsing import joined, terms_of
from bayescens.core.numerics.likelihood import Rows
from bayescens.core.numerics.newton import gentle_penalty, maximise_likelihood
from bayescens.core.numerics.regression import Regression
from bayescens.core.numerics.response import Response
from bayescens.core.plan.auxiliaries import chance_of_no_bearing
from bayescens.core.plan.censoring import known_flags
from bayescens.core.plan.default_formulas import flag_formula, support_of
from bayescens.core.plan.fit_checks import Examiner
from bayescens.core.plan.identification import identified_formula
from bayescens.core.plan.submodel import Submodel
from bayescens.core.plan.tail_odds import CERTAIN, pilot_point, with_tail_odds
from bayescens.core.plan.working import GLM
from bayescens.core.support.arrays import Column, Floats, Ints, Mask
from bayescens.core.support.errors import listing
from bayescens.core.support.remarks import remark

# The role and the key of its submodel.
AUXILIARIES = "auxiliaries"
_CLASS, _ODDS, _CHANCE = "<auxiliary class>", "<pilot odds>", "<pilot chance>"
_WITH, _WITHOUT = "pilot with them", "pilot without"
_FEWEST_FLAGS, _FLAGS_A_CLASS, _FEWEST_CLASSES, _MOST_CLASSES = 5, 15, 3, 8
_LARGEST_SHIFT, _PLAIN, _GROUP_PRECISION = 6.0, 0.001, 4.0
# Classes nearer than this many SDs would split a heap, by something other than the auxiliaries.
_NEAREST = 0.35


def fitted_log_odds(matrix: Floats, chance: Floats, fitted: Mask) -> Floats:
    """Return every row's log odds, from a logistic fit to some rows' events or chances."""
    scaled = matrix / np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
    basis, sizes, _ = np.linalg.svd(scaled, full_matrices=False)
    basis, count = basis[:, sizes > 1e-10] * len(matrix) ** 0.5, int(fitted.sum())
    data, both = kernel_data(np.repeat([1.0, 0.0], count)), np.vstack([basis[fitted]] * 2)
    rows = Rows(binary("logit"), data, (np.asfortranarray(both),), np.zeros(2 * count))
    weights, start = np.r_[chance[fitted], 1 - chance[fitted]], np.zeros(basis.shape[1])
    return basis @ maximise_likelihood(rows, weights, start, gentle_penalty(start), True).point


def classes_of(values: Floats, weights: Floats, most: int) -> Ints:
    """Group numbers by weighted k-means, which cuts between their heaps; the lowest class is 0."""
    mean = np.average(values, weights=weights)
    nearest = _NEAREST * np.sqrt(np.average((values - mean) ** 2, weights=weights))
    order, shares = np.argsort(values), (np.arange(most) + 0.5) / most
    centres = values[order][np.searchsorted(np.cumsum(weights[order]), shares * weights.sum())]
    for step in range(60):
        found = np.searchsorted((centres[1:] + centres[:-1]) / 2, values)
        mass = np.bincount(found, weights)
        centres = np.bincount(found, weights * values)[mass > 0] / mass[mass > 0]
        if step >= 20 and (gaps := np.diff(centres)).min(initial=np.inf) < nearest:
            centres = np.delete(centres, gaps.argmin())
    return np.unique(found, return_inverse=True)[1]


def _rarer_flags(design: Design) -> int:
    censored = design.response.censored(design.table)[known_flags(design)]
    return int(min(censored.sum(), (1 - censored).sum()))


def _group_columns(design: Design) -> list[Floats]:
    """Return rough random intercepts from each row's fellows, and log(S/f) with them added.

    The joint model knows a group's level, and must not hear of it again from the auxiliaries.
    """
    if not design.groups:
        return []
    known, point = design.complete, pilot_point(design)
    rows = design.regression.rows(design.table)
    rows.data[~known, CENSORED] = 0
    at, columns = rows.evaluate(point), []
    own = known * at.gradient[0], known * np.abs(at.hessian[0, 0])
    for name in design.groups:
        codes = design.table.labels(name).codes
        score, information = (np.bincount(codes, x)[codes] - x for x in own)
        columns.append(np.clip(score / (information + _GROUP_PRECISION), -2, 2))
    odds = replace(rows, offset=rows.offset + sum(columns)).log_tail_over_pmf(point)
    return [*columns, np.clip(np.nan_to_num(odds), 0, CERTAIN)]


def _columns(design: Design, pilots: dict[str, str]) -> dict[str, Column]:
    """Return the class, which a record that shows its censoring lacks; and the pilot's chance."""
    piloted, doubtful = with_tail_odds(design), ~design.shown_censored
    formulas, groups = (pilots[_WITH], pilots[_WITHOUT]), _group_columns(design)
    full, base = (
        np.column_stack([piloted.terms(x, "auxiliary=").matrix(piloted.table), *groups])
        for x in formulas
    )
    informed = fitted_log_odds(full, design.response.censored(design.table), known_flags(design))
    # Fitted to all rows, this is the mean over the auxiliaries however the flags were lost.
    odds = fitted_log_odds(base, expit(informed), doubtful)
    chance, classes = expit(odds), np.full(len(design), np.nan)
    shifts = np.clip(informed - odds, -_LARGEST_SHIFT, _LARGEST_SHIFT)
    most = int(np.clip(_rarer_flags(design) // _FLAGS_A_CLASS, _FEWEST_CLASSES, _MOST_CLASSES))
    classes[doubtful] = classes_of(shifts[doubtful], (chance * (1 - chance) + 0.01)[doubtful], most)
    return {_CLASS: classes, _CHANCE: chance, _ODDS: np.clip(odds, -_LARGEST_SHIFT, _LARGEST_SHIFT)}


def _reading(design: Design, formula: str, names: Iterable[str]) -> list[str]:
    """Return the formula's terms that read one of these auxiliaries."""
    own = {column for name in names for column in design.stand_ins(name)}
    return [x for x in terms_of(formula) if own & {*design.terms(f"~ {x}", "censoring=").variables}]


def independent_censoring(
    examiner: Examiner, formula: str | None, priors: Iterable[str]
) -> str | None:
    """Take out of ``censoring=`` each auxiliary that plainly bears on the count.

    Through it the censoring value would depend on the count, which the likelihood rules out.
    """
    design = examiner.design
    for name in design.auxiliary if design.gaps else ():
        if formula is None or not (own := _reading(design, formula, [name])):
            continue
        has_prior = any(key.startswith("censoring: ") and name in key for key in priors)
        if not has_prior and chance_of_no_bearing(examiner, own) < _PLAIN:
            formula = joined(x for x in terms_of(formula) if x not in own)
            remark(
                f"censoring= reads the auxiliary {name!r}, which bears on the count. That would "
                "bias the estimates, so it is modelled after the count and its flag instead."
            )
    return formula


def class_submodels(design: Design, given: Sequence[str]) -> list[Submodel]:
    """Model the class that the auxiliaries make, but for those that the hazard is ``given``."""
    if not (names := [name for name in design.auxiliary if name not in given]):
        return []
    if _rarer_flags(design) < _FEWEST_FLAGS:
        remark(
            f"Too few known flags are censored, or too few exact, to use the auxiliary "
            f"{listing(names)}. The estimates assume that the loss of flags does not depend on it.",
            serious=True,
        )
        return []
    known, piloted = known_flags(design), with_tail_odds(design)
    full = flag_formula(replace(piloted, auxiliary=(*given, *names)), known)
    if not (own := _reading(design, full, names)):  # the other columns determine them
        return []
    pilots = {_WITH: full, _WITHOUT: joined(x for x in terms_of(full) if x not in own)}
    classed = design.with_table(design.table.replace(_columns(design, pilots)))
    if (count := int(np.nanmax(classed.table[_CLASS])) + 1) < 2:
        return []
    flag, odds, chance = map(quote, (str(design.response.flag), _ODDS, _CHANCE))
    support = support_of(design, "the model of the auxiliaries", known, known)
    spare = [odds, f"{flag}:{odds}", f"I({chance}**2)"]
    support = replace(support, room=2 * support.room // (count - 1))
    model = GLM(identified_formula(classed, support, [flag, chance], spare))
    submodel = Submodel.of(design, _CLASS, AUXILIARIES, categorical(count).name, model)
    return [replace(submodel, predictors=submodel.predictors | pilots)]


def class_regression(design: Design, submodel: Submodel) -> tuple[Regression, dict[str, Column]]:
    """Return the regression of a class, and the columns that it adds to the table."""
    marks = _columns(design, submodel.predictors)
    classed = design.with_table(design.table.replace(marks))
    levels = tuple(np.arange(np.nanmax(marks[_CLASS]) + 1).tolist())
    regression = Regression(
        categorical(len(levels)),
        Response(_CLASS, levels=levels),
        classed.terms(submodel.formula, "auxiliary="),
        classed.table,
        known_flags(design),
        title="the model of the auxiliaries",
    )
    return regression, marks
