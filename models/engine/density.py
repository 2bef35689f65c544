"""The joint log density and its gradient, compiled once for all models and all data.

`packing` lays a model out as the arrays below. `graph` builds the same density in PyMC, and the
tests hold the two together.
"""

import math
from typing import NamedTuple

import numpy as np

from bayescens.core.families.kernels.base import (
    ACTIVE,
    BY_OUTCOME,
    ETA,
    OUTCOME,
    helper,
    inlined,
    run_block,
    summing_helper,
)
from bayescens.core.families.kernels.elementary import exp, log
from bayescens.core.families.kernels.pointers import BLOCK, at, copy
from bayescens.core.support.arrays import Floats, Ints
from bayescens.models.engine import baseline
from bayescens.models.engine.layout import Floats1, Floats2, Ints1, Ints2
from bayescens.models.engine.prior_density import log_prior
from bayescens.models.engine.tape import run_backwards, run_forwards


class Packed(NamedTuple):
    """A joint model on some subjects.

    All parts' linear predictors and traced outcomes are lines of one matrix, ``eta``. Its last line
    gathers each row's log-likelihood. In the end each line holds the density's derivative in it.
    """

    subject: Ints1  # (rows)
    repeats: Floats1  # how many identical subjects each one stands for
    offsets: Floats2  # (lines, rows)
    columns: Floats2  # (columns, rows)
    terms: Ints2  # (terms, 3): line, coordinate, column
    members: Ints2  # (groupings, rows + 2): each row's random intercept; line; loading or -1
    effects: Ints2  # (random intercepts, 2): coordinate, and that of the log SD
    parts: Ints2  # (parts, 5): kernel's two addresses, first line, predictors, outcome's line or -1
    data: Floats2  # each part's `Kernel.lines`
    varies: Ints1  # for each of those, whether it has to be read again for every block
    open_rows: Ints1
    steps: Floats2  # (steps, 5)
    slots: Ints2  # (latent variables, open rows)
    known: Floats2  # (steps, open rows)
    traced_terms: Ints2  # (terms, 3): line, coordinate or -1 for an offset, step
    hazard: baseline.Hazard
    priors: Floats2  # (parameters, 5)


@helper
def _add_effects(members: Ints, point: Floats, eta: Floats) -> None:
    for g in range(len(members)):
        line, j = members[g, eta.shape[1]], members[g, eta.shape[1] + 1]
        loading = point[j] if j >= 0 else 1.0
        for r in range(eta.shape[1]):
            eta[line, r] += loading * point[members[g, r]]


@helper
def _pull_effects(
    members: Ints, effects: Ints, point: Floats, slopes: Floats, gradient: Floats
) -> float:
    """Add the random intercepts' gradient, and return their log prior."""
    for g in range(len(members)):
        line, j = members[g, slopes.shape[1]], members[g, slopes.shape[1] + 1]
        loading = point[j] if j >= 0 else 1.0
        for r in range(slopes.shape[1]):
            gradient[members[g, r]] += loading * slopes[line, r]
        for r in range(slopes.shape[1] if j >= 0 else 0):
            gradient[j] += point[members[g, r]] * slopes[line, r]
    total = 0.0
    for e in range(len(effects)):
        effect, log_sd = point[effects[e, 0]], point[effects[e, 1]]
        pull = effect * math.exp(-2 * log_sd)
        total -= 0.5 * effect * pull + log_sd
        gradient[effects[e, 0]] -= pull
        gradient[effects[e, 1]] += effect * pull - 1
    return total


@summing_helper
def _add_terms(terms: Ints, columns: Floats, point: Floats, eta: Floats) -> None:
    for t in range(len(terms)):
        target, coefficient, column = eta[terms[t, 0]], point[terms[t, 1]], columns[terms[t, 2]]
        for r in range(len(target)):
            target[r] += coefficient * column[r]


@summing_helper
def _pull_terms(terms: Ints, columns: Floats, slopes: Floats, gradient: Floats) -> None:
    for t in range(len(terms)):
        slope, column, total = slopes[terms[t, 0]], columns[terms[t, 2]], 0.0
        for r in range(len(slope)):
            total += slope[r] * column[r]
        gradient[terms[t, 1]] += total


@helper
def _add_traced(terms: Ints, rows: Ints, values: Floats, point: Floats, eta: Floats) -> None:
    for t in range(len(terms)):
        coefficient = point[terms[t, 1]] if terms[t, 1] >= 0 else 1.0
        target, value = at(eta, terms[t, 0], 0), at(values, terms[t, 2], 0)
        for o in range(len(rows)):
            target[rows[o]] += coefficient * value[o]


@helper
def _pull_traced(
    terms: Ints,
    rows: Ints,
    values: Floats,
    point: Floats,
    slopes: Floats,
    pulls: Floats,
    gradient: Floats,
) -> None:
    for j in range(pulls.size):
        at(pulls, 0, j)[0] = 0.0
    for t in range(len(terms)):
        slope, j = at(slopes, terms[t, 0], 0), terms[t, 1]
        value, pull = at(values, terms[t, 2], 0), at(pulls, terms[t, 2], 0)
        coefficient, total = point[j] if j >= 0 else 1.0, 0.0
        for o in range(len(rows)):
            total += slope[rows[o]] * value[o]
            pull[o] += slope[rows[o]] * coefficient
        if j >= 0:
            gradient[j] += total


@helper
def _apply_part(part: Ints, data: Floats, varies: Ints, p: int, block: Floats, eta: Floats) -> None:
    """Add part ``p`` to the last line of ``eta``, and overwrite its own lines with derivatives."""
    first, k, outcome, n = part[2], part[3], part[4], eta.shape[1]
    out = ETA + k + 1
    for start in range(0, n, BLOCK):
        rows = BLOCK if start + BLOCK < n else n - start
        for j in range(ETA):
            if start == 0 or varies[p * ETA + j]:
                copy(at(data, p * ETA + j, start), at(block, j, 0), rows)
        for a in range(k):
            copy(at(eta, first + a, start), at(block, ETA + a, 0), rows)
        if outcome >= 0:
            copy(at(eta, outcome, start), at(block, OUTCOME, 0), rows)
        run_block(part[0], part[1], block, rows, k, 1)
        active = at(block, ACTIVE, 0)
        for j in range(BY_OUTCOME if outcome >= 0 else 0, k + 1):
            line = outcome if j == BY_OUTCOME else first + j - 1 if j else len(eta) - 1
            source, target = at(block, out + j, 0), at(eta, line, start)
            for r in range(rows):
                found, before = source[r], target[r]
                target[r] = (found if active[r] else 0.0) + (0.0 if j else before)


@summing_helper
def _weigh(repeats: Floats, subjects: Floats, eta: Floats) -> float:
    """Return the log-likelihood, and multiply the derivatives by the weights in the last line."""
    weights, total, weighted = at(eta, len(eta) - 1, 0), 0.0, len(subjects) < eta.shape[1]
    for i in range(len(subjects)):
        total += repeats[i] * subjects[i]
        weighted |= repeats[i] != 1
    for e in range(len(eta) - 1 if weighted else 0):
        slopes = at(eta, e, 0)
        for r in range(eta.shape[1]):
            slope = slopes[r] * weights[r]
            slopes[r] = slope if weights[r] != 0 else 0.0
    return total


@helper
def _sum_out(subject: Ints, repeats: Floats, eta: Floats, subjects: Floats, rows: Floats) -> None:
    """Add up each subject's rows. Their log-likelihoods in the last line give way to weights."""
    logs, top = at(eta, len(eta) - 1, 0), at(subjects, 0, 0)
    if len(rows) == len(subjects):
        for r in range(len(rows)):
            top[r], logs[r], rows[r] = logs[r], repeats[r], 1.0
        return
    # Subjects differ in their number of rows, so loops over all rows beat loops within subjects.
    for i in range(len(subjects)):
        top[i] = -math.inf
    for r in range(len(rows)):
        best = top[subject[r]]
        top[subject[r]] = logs[r] if logs[r] > best else best
    for r in range(len(rows)):
        rows[r] = 0.0 if logs[r] == top[subject[r]] else logs[r] - top[subject[r]]
    for r in range(len(rows)):
        rows[r], logs[r] = exp(rows[r]), 0.0
    totals = logs
    for r in range(len(rows)):
        totals[subject[r]] += rows[r]
    for i in range(len(subjects)):
        top[i], totals[i] = top[i] + log(totals[i]), 1 / totals[i]
    for r in range(len(rows) - 1, -1, -1):  # backwards, so no total is lost before it is read
        rows[r] *= totals[subject[r]]
        logs[r] = rows[r] * at(repeats, 0, subject[r])[0]


@inlined
def log_density(
    model: Packed, point: Floats, gradient: Floats, subjects: Floats, rows: Floats
) -> float:
    """Return the log density at a vector of coordinates, up to a constant.

    It adds to ``gradient``, and fills in each subject's log-likelihood and each row's probability
    among its subject's rows.
    """
    eta, values = np.empty(model.offsets.shape), np.empty(model.known.shape)
    tape_slopes, pulls = np.empty(model.known.shape), np.empty(model.known.shape)
    tables = np.empty((baseline.TABLES, model.hazard.surfaces.shape[1]))
    positions = np.empty(len(model.hazard.cell))
    copy(at(model.offsets, 0, 0), at(eta, 0, 0), eta.size)
    copy(at(model.known, 0, 0), at(values, 0, 0), values.size)
    _add_terms(model.terms, model.columns, point, eta)
    _add_effects(model.members, point, eta)
    run_forwards(model.steps, model.slots, point, values, tape_slopes)
    _add_traced(model.traced_terms, model.open_rows, values, point, eta)
    baseline.set_rates(model.hazard, point, tables, positions, eta)

    for p in range(len(model.parts)):
        k = model.parts[p, 3]
        block = np.empty((ETA + 2 + 2 * k + k * (k + 1) // 2, BLOCK))
        _apply_part(model.parts[p], model.data, model.varies, p, block, eta)
    _sum_out(model.subject, model.repeats, eta, subjects, rows)
    total, slopes = _weigh(model.repeats, subjects, eta), eta

    baseline.pull_rates(model.hazard, model.open_rows, tables, positions, slopes, gradient)
    _pull_terms(model.terms, model.columns, slopes, gradient)
    total += _pull_effects(model.members, model.effects, point, slopes, gradient)
    _pull_traced(model.traced_terms, model.open_rows, values, point, slopes, pulls, gradient)
    run_backwards(model.steps, model.slots, values, tape_slopes, pulls, gradient)
    return total + log_prior(model.priors, point, gradient)
