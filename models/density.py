"""The joint log density and its gradient, compiled once for all models and all data.

`packing` lays a model out as the arrays below. `graph` builds the same density in PyMC, and the
tests hold the two together.
"""

import math
from typing import NamedTuple

import numpy as np

from bayescens.core.arrays import Floats, Ints, Mask
from bayescens.core.kernels.base import call_kernel, jit, jit_sums
from bayescens.core.kernels.special import logistic
from bayescens.models.prior_density import log_prior
from bayescens.models.tape import run_backwards, run_forwards


class Packed(NamedTuple):
    """A joint model on some subjects. All parts' linear predictors are stacked in one matrix."""

    starts: Ints  # where each subject's rows begin, and the end of the last
    constant: Floats  # (rows)
    offsets: Floats  # (predictors, rows)
    columns: Floats  # (columns, rows)
    terms: Ints  # (terms, 3): predictor, coordinate, column
    parts: Ints  # (parts, 3): kernel's address, first predictor, number of predictors
    data: Floats  # (parts, rows, 3)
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


@jit_sums
def _add_terms(terms: Ints, columns: Floats, point: Floats, eta: Floats) -> None:
    for t in range(len(terms)):
        target, coefficient, column = eta[terms[t, 0]], point[terms[t, 1]], columns[terms[t, 2]]
        for r in range(len(target)):
            target[r] += coefficient * column[r]


@jit_sums
def _pull_terms(terms: Ints, columns: Floats, slopes: Floats, gradient: Floats) -> None:
    for t in range(len(terms)):
        slope, column, total = slopes[terms[t, 0]], columns[terms[t, 2]], 0.0
        for r in range(len(slope)):
            total += slope[r] * column[r]
        gradient[terms[t, 1]] += total


@jit
def _add_traced(terms: Ints, rows: Ints, values: Floats, point: Floats, eta: Floats) -> None:
    for t in range(len(terms)):
        coefficient = point[terms[t, 1]] if terms[t, 1] >= 0 else 1.0
        for o in range(len(rows)):
            eta[terms[t, 0], rows[o]] += coefficient * values[terms[t, 2], o]


@jit
def _pull_traced(
    terms: Ints, rows: Ints, values: Floats, point: Floats, slopes: Floats, gradient: Floats
) -> Floats:
    pulls = np.zeros(values.shape)
    for t in range(len(terms)):
        predictor, j, step = terms[t, 0], terms[t, 1], terms[t, 2]
        coefficient, total = point[j] if j >= 0 else 1.0, 0.0
        for o in range(len(rows)):
            total += slopes[predictor, rows[o]] * values[step, o]
            pulls[step, o] += slopes[predictor, rows[o]] * coefficient
        if j >= 0:
            gradient[j] += total
    return pulls


@jit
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


@jit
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
    by_rate, by_below = np.zeros(len(widths)), np.zeros(len(widths))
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


@jit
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


@jit
def _sum_out(starts: Ints, rows: Floats, subjects: Floats, slopes: Floats) -> None:
    """Add up each subject's rows, leave their probabilities in ``rows``, and weight ``slopes``."""
    for i in range(len(subjects)):
        low, high = starts[i], starts[i + 1]
        if high == low + 1:
            subjects[i], rows[low] = rows[low], 1.0
            continue
        top = rows[low]
        for r in range(low + 1, high):
            top = max(top, rows[r])
        total = 0.0
        for r in range(low, high):
            rows[r] = 1.0 if rows[r] == top else math.exp(rows[r] - top)
            total += rows[r]
        subjects[i] = top + math.log(total)
        for r in range(low, high):
            rows[r] /= total
            for e in range(len(slopes)):
                slopes[e, r] = slopes[e, r] * rows[r] if rows[r] != 0 else 0.0


@jit
def evaluate(model: Packed, point: Floats) -> tuple[float, Floats, Floats, Floats]:
    """Evaluate the model at a vector of coordinates.

    Returns
    -------
    The log density up to a constant, its gradient, each subject's log-likelihood, and each row's
    probability among its subject's rows.
    """
    eta, rows, values = model.offsets.copy(), model.constant.copy(), model.known.copy()
    tape_slopes, subjects = np.empty(values.shape), np.empty(len(model.starts) - 1)
    _add_terms(model.terms, model.columns, point, eta)
    run_forwards(model.steps, model.slots, point, values, tape_slopes)
    _add_traced(model.traced_terms, model.open_rows, values, point, eta)
    hazard = (model.baseline, model.basis, model.widths, model.cell, model.within)
    rate_slope = _set_baseline(*hazard, point, eta)

    _apply_parts(model.parts, model.data, model.active, eta, rows)
    slopes = eta
    _sum_out(model.starts, rows, subjects, slopes)

    gradient = np.zeros(len(point))
    _pull_terms(model.terms, model.columns, slopes, gradient)
    pulls = _pull_traced(model.traced_terms, model.open_rows, values, point, slopes, gradient)
    run_backwards(model.steps, model.slots, values, tape_slopes, pulls, gradient)
    _pull_baseline(*hazard, rate_slope, slopes, gradient)
    total = log_prior(model.priors, point, gradient)
    for i in range(len(subjects)):
        total += subjects[i]
    return total, gradient, subjects, rows
