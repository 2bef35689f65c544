"""The joint log density and its gradient, compiled once for all models and all data.

`packing` lays a model out as the arrays below. `graph` builds the same density in PyMC, and the
tests hold the two together.
"""

import math
from typing import NamedTuple

import numpy as np

from bayescens.core.families.kernels.base import call_kernel, helper, inlined, summing_helper
from bayescens.core.families.kernels.special import logistic
from bayescens.core.support.arrays import Floats, Ints, Mask
from bayescens.models.engine.prior_density import log_prior
from bayescens.models.engine.tape import run_backwards, run_forwards


class Packed(NamedTuple):
    """A joint model on some subjects. All parts' linear predictors are stacked in one matrix."""

    starts: Ints  # where each subject's rows begin, and the end of the last
    repeats: Floats  # how many identical subjects each one stands for
    constant: Floats  # (rows)
    offsets: Floats  # (predictors, rows)
    columns: Floats  # (columns, rows)
    terms: Ints  # (terms, 3): predictor, coordinate, column
    members: Ints  # (groupings, rows + 1): each row's random intercept, and then the predictor
    effects: Ints  # (random intercepts, 2): coordinate, and that of the log SD
    parts: Ints  # (parts, 3): kernel's address, first predictor, number of predictors
    data: Floats  # (parts, rows, 4)
    active: Mask  # (parts, rows)
    open_rows: Ints
    steps: Floats  # (steps, 5)
    slots: Ints  # (latent variables, open rows)
    known: Floats  # (steps, open rows)
    traced_terms: Ints  # (terms, 3): predictor, coordinate or -1 for an offset, step
    baseline: Ints  # predictor of the rate, first smooth coordinate, first spike; empty if none
    basis: Floats  # (cells, smooth coordinates)
    widths: Floats
    cell: Ints
    within: Floats
    priors: Floats  # (parameters, 5)


@helper
def _copy(source: Floats, target: Floats) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@helper
def _add_effects(members: Ints, point: Floats, eta: Floats) -> None:
    for g in range(len(members)):
        for r in range(eta.shape[1]):
            eta[members[g, eta.shape[1]], r] += point[members[g, r]]


@helper
def _pull_effects(
    members: Ints, effects: Ints, point: Floats, slopes: Floats, gradient: Floats
) -> float:
    """Add the random intercepts' gradient, and return their log prior."""
    for g in range(len(members)):
        for r in range(slopes.shape[1]):
            gradient[members[g, r]] += slopes[members[g, slopes.shape[1]], r]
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
        for o in range(len(rows)):
            eta[terms[t, 0], rows[o]] += coefficient * values[terms[t, 2], o]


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
    for step in range(len(pulls)):
        for o in range(len(rows)):
            pulls[step, o] = 0.0
    for t in range(len(terms)):
        predictor, j, step = terms[t, 0], terms[t, 1], terms[t, 2]
        coefficient, total = point[j] if j >= 0 else 1.0, 0.0
        for o in range(len(rows)):
            total += slopes[predictor, rows[o]] * values[step, o]
            pulls[step, o] += slopes[predictor, rows[o]] * coefficient
        if j >= 0:
            gradient[j] += total


@helper
def _set_baseline(
    places: Ints,
    basis: Floats,
    widths: Floats,
    cell: Ints,
    within: Floats,
    point: Floats,
    eta: Floats,
) -> Floats:
    """Set each row's rate and the sum of the rates below it; return each rate's derivative."""
    cells = len(widths)
    rate, below, slope = np.empty(cells), np.empty(cells), np.empty(cells)
    total = 0.0
    for c in range(cells):
        level = point[places[2] + c]
        for j in range(basis.shape[1]):
            level += basis[c, j] * point[places[1] + j]
        rate[c], slope[c], _ = logistic(level)
        below[c] = total
        total += widths[c] * rate[c]
    for r in range(len(cell)):
        eta[places[0], r] = rate[cell[r]]
        eta[places[0] + 1, r] = below[cell[r]] + within[r] * rate[cell[r]]
    return slope


@helper
def _pull_baseline(
    places: Ints,
    basis: Floats,
    widths: Floats,
    cell: Ints,
    within: Floats,
    rate_slope: Floats,
    slopes: Floats,
    gradient: Floats,
) -> None:
    by_rate, by_below = np.empty(len(widths)), np.empty(len(widths))
    for c in range(len(widths)):
        by_rate[c] = by_below[c] = 0.0
    for r in range(len(cell)):
        by_rate[cell[r]] += slopes[places[0], r] + within[r] * slopes[places[0] + 1, r]
        by_below[cell[r]] += slopes[places[0] + 1, r]
    above = 0.0
    for c in range(len(widths) - 1, -1, -1):
        pull = (by_rate[c] + widths[c] * above) * rate_slope[c]
        above += by_below[c]
        gradient[places[2] + c] += pull
        for j in range(basis.shape[1]):
            gradient[places[1] + j] += pull * basis[c, j]


@helper
def _apply_parts(parts: Ints, data: Floats, active: Mask, eta: Floats, total: Floats) -> None:
    """Add each part's log-likelihood to ``total``, and overwrite ``eta`` with its derivatives."""
    for p in range(len(parts)):
        address, first, k = parts[p, 0], parts[p, 1], parts[p, 2]
        row_eta, out, part_data = np.empty(k), np.empty(1 + k + k * (k + 1) // 2), data[p]
        for r in range(len(total)):
            if active[p, r]:
                for a in range(k):
                    row_eta[a] = eta[first + a, r]
                call_kernel(address, part_data, r, row_eta, out)
                total[r] += out[0]
            for a in range(k):
                eta[first + a, r] = out[1 + a] if active[p, r] else 0.0


@helper
def _sum_out(
    starts: Ints, repeats: Floats, rows: Floats, subjects: Floats, slopes: Floats
) -> float:
    """Add up each subject's rows, leave their probabilities in ``rows``, and weight ``slopes``."""
    overall = 0.0
    for i in range(len(subjects)):
        low, high = starts[i], starts[i + 1]
        top, total = rows[low], 1.0
        if high == low + 1:
            subjects[i], rows[low] = top, 1.0
        else:
            for r in range(low + 1, high):
                top = max(top, rows[r])
            total = 0.0
            for r in range(low, high):
                rows[r] = 1.0 if rows[r] == top else math.exp(rows[r] - top)
                total += rows[r]
            subjects[i] = top + math.log(total)
        overall += repeats[i] * subjects[i]
        if high > low + 1 or repeats[i] != 1:
            for r in range(low, high):
                rows[r] /= total
                for e in range(len(slopes)):
                    slopes[e, r] = slopes[e, r] * (rows[r] * repeats[i]) if rows[r] != 0 else 0.0
    return overall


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
    _copy(model.constant, rows)
    for e in range(len(eta)):
        _copy(model.offsets[e], eta[e])
    for s in range(len(values)):
        _copy(model.known[s], values[s])
    _add_terms(model.terms, model.columns, point, eta)
    _add_effects(model.members, point, eta)
    run_forwards(model.steps, model.slots, point, values, tape_slopes)
    _add_traced(model.traced_terms, model.open_rows, values, point, eta)
    places, basis, widths, cell, within = (
        model.baseline,
        model.basis,
        model.widths,
        model.cell,
        model.within,
    )
    rate_slope = _set_baseline(places, basis, widths, cell, within, point, eta)

    _apply_parts(model.parts, model.data, model.active, eta, rows)
    slopes = eta
    total = _sum_out(model.starts, model.repeats, rows, subjects, slopes)

    _pull_terms(model.terms, model.columns, slopes, gradient)
    total += _pull_effects(model.members, model.effects, point, slopes, gradient)
    _pull_traced(model.traced_terms, model.open_rows, values, point, slopes, pulls, gradient)
    run_backwards(model.steps, model.slots, values, tape_slopes, pulls, gradient)
    _pull_baseline(places, basis, widths, cell, within, rate_slope, slopes, gradient)
    return total + log_prior(model.priors, point, gradient)
