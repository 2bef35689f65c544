"""Widening the analysis model for imputing, where the data show that it is only roughly true."""

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from bayescens.core.design.completion import filled_at_random
from bayescens.core.design.design import Design
from bayescens.core.families.empirical import EMPIRICAL, dispersion_of
from bayescens.core.families.records import FAMILIES
from bayescens.core.formula.expression import quote
from bayescens.core.formula.parsing import joined, terms_of
from bayescens.core.plan.columns import checked_family, observed_values
from bayescens.core.plan.fit_checks import Builder, Candidate, Examiner, Trial
from bayescens.core.support.arrays import Floats

_FEW_GAPS, _MOST_PRODUCTS = 0.05, 200
_MOST_COMPARED, _RIVALS = 4000, 40
_DISPERSIONS = np.log([0.1, 0.4, 1.5])
_RULED_OUT = 10.0
# In standard errors: how much better a free shape must do than a family that looks right, and than
# one that does not. Ranks give a few extreme outcomes less say, so there they have the benefit.
_PLAINLY, _NO_WORSE = 3.0, -2.0


def takes_any_shape(design: Design) -> bool:
    """Whether the outcome is a bare column, which the family "empirical" could model."""
    response = design.response
    return not (response.censorable or response.offsets or response.exposure or response.trials)


def widened(examiner: Examiner, build: Builder, plain: Candidate) -> Candidate:
    """Add overdispersion, products, curves and unequal variances; or leave the shape free."""
    design, found = examiner.design, plain
    if (wider := design.family.overdispersed) is not None:
        overdispersed = replace(plain, family=wider)
        is_shown = examiner.prefers(build, overdispersed, plain, eager=True)
        if is_shown or _is_overdispersed_in_gaps(examiner, build, plain):
            found = overdispersed
    found = examiner.grown(build, found, "formula", 0, _products(examiner))
    crossed, found = found.formula, examiner.enriched(build, found, unequal=True)
    if (trial := examiner.trial(build, found)) is None:
        return found
    is_misshapen = found.family != plain.family
    is_misshapen |= design.family.normal_on_link and not trial.looks_normal()
    if is_misshapen:
        found = _spread_by_imputed(examiner, build, found)
    # A free shape could not impute an outcome beyond those seen, nor give zeros their own terms.
    is_rigid = design.family.support == "binary" or "inflation" in design.family.others
    if is_rigid or not takes_any_shape(design) or design.missing_outcomes.mean() > _FEW_GAPS:
        return found
    count = len(np.unique(observed_values(design, name := design.response.column)))
    is_misshapen |= count == 2
    if count < 2 or not (is_misshapen or design.family.support == "positive"):
        return found
    free = Candidate(checked_family(design, name, EMPIRICAL), crossed)
    free = _spread_by_imputed(examiner, build, examiner.enriched(build, free, unequal=True))
    trial, rival = examiner.trial(build, found), examiner.trial(build, free)
    if trial is None or rival is None:
        return found
    gains = _discernment(rival) - _discernment(trial)
    needed = (_NO_WORSE if is_misshapen else _PLAINLY) * gains.std() * len(gains) ** 0.5
    return free if gains.sum() > needed else found


def _main_effects(design: Design, names: list[str]) -> list[str]:
    return [term for name in sorted(names) for term in design.main_effects([name], False)]


def _products(examiner: Examiner) -> dict[str, tuple[()]]:
    """Offer each imputed column as it stands, and its product with each other covariate."""
    design, own = examiner.design, terms_of(examiner.design.regression.terms[0].formula)
    imputed, every = (
        [term for term in _main_effects(design, list(names)) if term in own]
        for names in (examiner.families, design.covariates)
    )
    bare = [quote(name) for name in examiner.families if quote(name) not in own]
    pairs = dict.fromkeys(":".join(sorted([a, b])) for a in imputed for b in every if a != b)
    return dict.fromkeys([*bare, *list(pairs)[:_MOST_PRODUCTS]], ())


def _is_overdispersed_in_gaps(examiner: Examiner, build: Builder, plain: Candidate) -> bool:
    """Whether the rows that lack a covariate have counts that no value of it would explain.

    Where large counts go with gaps, the complete rows do not show that.
    """
    design, sample, rng = examiner.design, examiner.sample, np.random.default_rng(0)
    rows = np.flatnonzero(sample.missing_covariates & ~sample.missing_outcomes & ~sample.lost_flags)
    if (trial := examiner.trial(build, plain)) is None or not len(rows):
        return False
    rows, regression = rows[: _MOST_COMPARED // 4], build(sample, **vars(plain))
    plain_logs, wide_logs, wide = [], [], FAMILIES[str(design.family.overdispersed)].kernel
    for _ in range(_RIVALS):
        filled = sample.table.replace(filled_at_random(sample, rng, sorted(examiner.families)))
        found = regression.rows(filled.take(rows), check=False)
        eta = found.eta(trial.point)
        plain_logs.append(found.family.kernel(found.data, eta, 0).value)
        etas = (np.vstack([eta, np.full(len(rows), size)]) for size in _DISPERSIONS)
        wide_logs.append([wide(found.data, own, 0).value for own in etas])
    with np.errstate(all="ignore"):
        gains = logsumexp(wide_logs, axis=0) - logsumexp(plain_logs, axis=0)
    # Among large counts, a few random values explain no row. The complete rows then rule it out.
    eta = trial.rows.eta(trial.point)
    etas = (np.vstack([eta, np.full(eta.shape[1], size)]) for size in _DISPERSIONS)
    losses = np.array([(trial.at.value - wide(trial.rows.data, x, 0).value).sum() for x in etas])
    is_gained = 2 * np.nansum(gains, axis=1) > trial.price(eager=True)
    return bool((is_gained & (losses < _RULED_OUT)).any())


def _spread_by_imputed(examiner: Examiner, build: Builder, candidate: Candidate) -> Candidate:
    """Let the dispersion follow the imputed columns, as far as there is room.

    Tests for that are weak, and without it an extreme outcome is put down to an extreme value.
    """
    if not dispersion_of(candidate.family) or (trial := examiner.trial(build, candidate)) is None:
        return candidate
    terms, room = terms_of(candidate.dispersion), trial.room
    for term in map(examiner.straightened, _main_effects(examiner.design, list(examiner.families))):
        columns = examiner.matrix(term)
        if term not in terms and columns is not None and columns.shape[1] <= room:
            terms, room = [*terms, term], room - columns.shape[1]
    wider = replace(candidate, dispersion=joined(terms) if terms else None)
    return wider if examiner.trial(build, wider) else candidate


def _discernment(trial: Trial) -> Floats:
    """Return how well some rows' outcomes pick their own predictors out from other rows'.

    That is what imputing asks of an outcome's model. Unlike a likelihood, it can be compared
    between a density and probabilities.
    """
    size = len(trial.subjects)
    rows = np.arange(0, size, -(-size // _MOST_COMPARED))
    shifts = np.unique(np.linspace(0, size, _RIVALS, endpoint=False).astype(int))
    rivals = (shifts[:, None] + rows) % size
    data, eta = np.tile(trial.rows.data[rows], (len(shifts), 1)), trial.rows.eta(trial.point)
    logs = trial.rows.family.kernel(data, eta[:, rivals.ravel()], 0).value.reshape(rivals.shape)
    logs = np.nan_to_num(logs, nan=-np.inf) + np.log(trial.weights[rivals])
    return (logs[0] - logsumexp(logs, axis=0)) * trial.weights[rows]
