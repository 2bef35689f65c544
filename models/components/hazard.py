"""The model of the censoring value C, through its hazard h(y | x) = P(C = y | C >= y, x).

It is -log(1 - h(y | x)) = rate(y) exp(x'theta). An exact count y contributes P(C > y), and a
censored one P(C = y). For left censoring the counts are first mirrored, from the largest down.
"""

from collections.abc import Mapping

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.design.validation import SHOWN_CENSORED
from bayescens.core.families.kernels import binomial
from bayescens.core.families.kernels.base import CENSORED, OUTCOME, TRIALS
from bayescens.core.families.kernels.observation import censoring
from bayescens.core.families.prior import Prior
from bayescens.core.families.records import get_family
from bayescens.core.formula.terms import INTERCEPT
from bayescens.core.numerics.regression import Regression
from bayescens.core.numerics.response import Response
from bayescens.core.plan.working_result import WorkingModel
from bayescens.core.support.arrays import Floats, Ints
from bayescens.core.support.errors import DataError, listing
from bayescens.core.tables.table import Table
from bayescens.models.components.blocks import Block, coefficient_block, scalar_block
from bayescens.models.components.expansion import Expansion
from bayescens.models.components.parts import (
    Baseline,
    Component,
    Linear,
    Part,
    Predictor,
    posterior_moments,
)
from bayescens.models.components.priors import WIDTH, PriorChoices

_SINGLE_CELLS = 40
_SHARED_CELLS = 20
_WAVES = 6


def cell_edges(counts: Floats, censored: Floats) -> Floats:
    """Return the lowest count of each cell. The last cell has no upper end.

    Every count has a cell of its own while they are few. Otherwise the commonest counts and the
    commonest censoring values do, and the others share cells of about equal frequency.
    """
    if counts.max() <= _SINGLE_CELLS + _SHARED_CELLS:
        return np.arange(counts.max() + 1)
    own = []
    for candidates, least in ((counts, max(3, len(counts) / 200)), (counts[censored == 1], 2)):
        values, frequency = np.unique(candidates, return_counts=True)
        order = np.argsort(-frequency, kind="stable")[: _SINGLE_CELLS // 2]
        own.append(values[order[frequency[order] >= least]])
    singles, rest = np.concatenate(own), counts[~np.isin(counts, np.concatenate(own))]
    shares = np.linspace(0, 1, _SHARED_CELLS, endpoint=False)
    shared = np.quantile(rest, shares, method="lower") if len(rest) else rest
    edges = np.unique(np.concatenate([[0, counts.min()], singles, singles + 1, shared]))
    return edges[edges <= counts.max()]


class HazardComponent(Component):
    """The censoring hazard: proportional in the covariates, smooth in y but for spikes."""

    def __init__(self, design: Design, formula: str, choices: PriorChoices) -> None:
        self._response = response = design.response
        self._terms = design.terms(formula, "censoring=")
        self._check_variables(design)
        counted = design.table.take(~design.missing_outcomes)
        self._top, self.variables = response.values(counted).max(), self._terms.variables
        counts, censored = self.oriented(response.values(counted)), response.censored(counted)
        self._nobs, self.edges = len(counts), cell_edges(counts, censored)
        self.widths = np.diff(self.edges, append=self.edges[-1] + 1)
        self._basis = self._waves(counts)

        share = (np.nansum(censored) + 0.5) / ((~np.isnan(censored)).sum() + 1)
        level = float(np.log(share / (counts.mean() + 1)))
        keys = ["censoring: level", *["censoring: trend"] * _WAVES]
        defaults = [Prior("Normal", mu=level, sigma=WIDTH), *[Prior("Normal", sigma=1.5)] * _WAVES]
        self._smooth = Block(
            "baseline",
            ["level", *(f"wave {j}" for j in range(1, _WAVES + 1))],
            keys,
            list(map(choices.choose, keys, defaults)),
            level * np.eye(_WAVES + 1)[0],
            np.eye(_WAVES + 1),
        )
        # The logistic's tails are heavy enough for a top code, and it is log-concave, so the
        # posterior has no funnel and no second mode.
        spike = choices.choose("censoring: spikes", Prior("Logistic", s=0.5))
        cells = len(self.edges)
        self._spikes = Block(
            "baseline_spike",
            [f"{edge:.0f}" for edge in self.edges],
            ["censoring: spikes"] * cells,
            [spike] * cells,
            np.zeros(cells),
            3 * np.eye(cells),
        )
        self._slopes = self._slope_blocks(counted, choices)
        self.blocks = [*self._slopes, self._smooth, self._spikes]

    def _check_variables(self, design: Design) -> None:
        outcome_side = {self._response.column, self._response.flag} & set(self._terms.variables)
        if outcome_side or self._terms.names[0] != INTERCEPT:
            raise DataError(
                "censoring= takes covariates, with an intercept. The baseline hazard already "
                f"depends on the count, so leave out {listing(outcome_side) or 'the 0 or -1'}."
            )
        for name in set(self._terms.variables) - set(design.covariates):
            design.require_observed(name, "censoring=")

    def _waves(self, counts: Floats) -> Floats:
        """Return the leading modes of a random walk over the cells."""
        frequency = np.bincount(self._cell(counts), minlength=len(self.edges))
        # Half by rank and half by mass, so that neither an outlier nor a heap takes up the axis.
        steps = frequency / frequency.sum() + 1 / len(frequency)
        position = (np.cumsum(steps) - steps / 2) / 2
        waves = np.arange(1, _WAVES + 1)
        modes = np.sqrt(2) * np.cos(np.pi * np.outer(position, waves)) / waves
        return np.column_stack([np.ones(len(position)), modes])

    def _slope_blocks(self, counted: Table, choices: PriorChoices) -> list[Block]:
        names, known = self._terms.names, ~counted.missing(self._terms.variables)
        # Built for its check that the columns are not collinear.
        outcome = Response(self._response.column)
        Regression(get_family("poisson"), outcome, self._terms, counted, known, title="censoring=")
        matrix = self._terms.matrix(counted.take(known))[:, 1:]
        self._centre = matrix.mean(axis=0)
        if len(names) == 1:
            return []
        keys = [f"censoring: {name}" for name in names[1:]]
        centred = matrix - self._centre
        return [
            coefficient_block(
                "censoring", names[1:], keys, centred, choices, start=0, prior_mean=0, unit=0.4
            )
        ]

    def oriented(self, counts: Floats) -> Floats:
        """Mirror the counts, or undo that, if they are censored from the left."""
        return self._top - counts if self._response.side == "left" else counts

    def _cell(self, counts: Floats) -> Ints:
        return np.searchsorted(self.edges, counts, side="right") - 1

    def part(self, rows: Expansion) -> Part:
        """See `Component.part`."""
        columns, traced = rows.columns(self._terms)
        slopes = {j - 1: node for j, node in traced.items()}
        pieces = [
            Linear(block, columns[1:] - self._centre[:, None], slopes) for block in self._slopes
        ]
        data = self._response.data(rows.table)
        counts = np.nan_to_num(self.oriented(data[:, OUTCOME]))
        cell = self._cell(counts)
        baseline = Baseline(
            self._smooth, self._spikes, self._basis, self.widths, cell, counts - self.edges[cell]
        )
        return Part(censoring, data, ~np.isnan(data[:, OUTCOME]), [Predictor(pieces)], baseline)

    def draw_limits(
        self, table: Table, values: Mapping[Block, Floats], rng: np.random.Generator
    ) -> Floats:
        """Draw each row's censoring value, for one value of the parameters."""
        rate = np.logaddexp(0, self._basis @ values[self._smooth] + values[self._spikes])
        columns = self._terms.matrix(table)[:, 1:] - self._centre
        risk = np.exp(columns @ values[self._slopes[0]]) if self._slopes else np.ones(len(table))
        return self.limits(rate, risk, rng)

    def limits(self, rate: Floats, risk: Floats, rng: np.random.Generator) -> Floats:
        """Draw censoring values, from the rate in each cell and the relative risk of each row."""
        below = np.cumsum(rate * self.widths) - rate * self.widths
        spent = rng.exponential(size=len(risk)) / risk
        cell = np.searchsorted(below, spent, side="right") - 1
        return self.oriented(self.edges[cell] + np.floor((spent - below[cell]) / rate[cell]))

    def report(self, draws: Mapping[Block, Floats]) -> dict[str, WorkingModel]:
        """See `Component.report`."""
        model = WorkingModel(
            "hazard",
            "complementary log-log, flexible baseline",
            self._terms.formula,
            *posterior_moments(self._terms.names[1:], self._slopes, draws),
            self._nobs,
            list(self._terms.variables),
        )
        return {"censoring": model}


class FractionComponent(Component):
    """The chance that a censoring value shows itself, as a fraction or as a typed bound.

    Where most do, a plain whole number with a lost flag is thereby likely to be an exact count.
    """

    variables = (SHOWN_CENSORED,)

    def __init__(self, response: Response, choices: PriorChoices) -> None:
        self._response = response
        key = "censoring: fractional"
        self.blocks = [scalar_block("fractional", key, choices.choose(key, Prior("Logistic", s=1)))]

    def part(self, rows: Expansion) -> Part:
        """See `Component.part`."""
        data = self._response.data(rows.table)
        active = (data[:, CENSORED] == 1) & ~np.isnan(data[:, OUTCOME])
        data[:, OUTCOME], data[:, TRIALS] = rows.table[SHOWN_CENSORED], 1
        constant = Linear(self.blocks[0], np.ones((1, len(rows))))
        return Part(binomial.binomial, data, active, [Predictor([constant])])
