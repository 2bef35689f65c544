"""The model of the censoring value C, through the hazard that a `HazardForm` describes.

An exact count y contributes P(C > y), and a censored one P(C = y).
"""

from collections.abc import Mapping

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.design.validation import SHOWN_CENSORED
from bayescens.core.families.kernels import binomial
from bayescens.core.families.kernels.base import CENSORED, OUTCOME, TRIALS
from bayescens.core.families.kernels.observation import censoring
from bayescens.core.families.prior import Prior
from bayescens.core.numerics.response import Response
from bayescens.core.plan.hazard import SPIKE_SCALE, TREND_SCALE, WAVES, HazardForm
from bayescens.core.plan.working_result import WorkingModel
from bayescens.core.support.arrays import Floats
from bayescens.core.tables.table import Table
from bayescens.models.components.blocks import Block, coefficient_block, scalar_block
from bayescens.models.components.expansion import Expansion
from bayescens.models.components.parts import (
    Baseline,
    Component,
    Linear,
    Part,
    Predictor,
    neighbours,
    posterior_moments,
)
from bayescens.models.components.priors import WIDTH, PriorChoices

_NODES = 16


class HazardComponent(Component):
    """The censoring hazard: smooth in the count but for spikes, and log-linear in its terms."""

    def __init__(self, design: Design, formula: str, choices: PriorChoices) -> None:
        self.form = form = HazardForm(design, formula, _NODES)
        self.variables = form.variables
        # With the end nodes doubled, the hazard levels off smoothly beyond them.
        nodes = form.surfaces.shape[2]
        self._surfaces = form.surfaces[:, :, np.r_[0, :nodes, nodes - 1]]

        keys = ["censoring: level", *["censoring: trend"] * WAVES]
        defaults = [Prior("Normal", mu=form.level, sigma=WIDTH)]
        defaults += [Prior("Normal", sigma=TREND_SCALE)] * WAVES
        self._smooth = Block(
            "baseline",
            ["level", *(f"wave {j}" for j in range(1, WAVES + 1))],
            keys,
            list(map(choices.choose, keys, defaults)),
            form.level * np.eye(WAVES + 1)[0],
            np.eye(WAVES + 1),
        )
        # The logistic's tails are heavy enough for a top code, and it is log-concave, so the
        # posterior has no funnel and no second mode.
        spike = choices.choose("censoring: spikes", Prior("Logistic", s=SPIKE_SCALE))
        cells = len(form.edges)
        self._spikes = Block(
            "baseline_spike",
            [f"{edge:.0f}" for edge in form.edges],
            ["censoring: spikes"] * cells,
            [spike] * cells,
            np.zeros(cells),
            3 * np.eye(cells),
        )
        self._slopes, self._varying = self._slope_blocks(choices), self._varying_blocks(choices)
        self.blocks = [*self._slopes, *self._varying, self._smooth, self._spikes]

    def _slope_blocks(self, choices: PriorChoices) -> list[Block]:
        if not (names := self.form.terms.names[1:]):
            return []
        keys, columns = [f"censoring: {name}" for name in names], self.form.columns
        return [
            coefficient_block(
                "censoring", names, keys, columns, choices, start=0, prior_mean=0, unit=0.4
            )
        ]

    def _varying_blocks(self, choices: PriorChoices) -> list[Block]:
        if not (names := self.form.varying):
            return []
        keys = [f"censoring: {name}" for name in names]
        priors = [choices.choose(key, Prior("Normal", sigma=1)) for key in keys]
        frame = 0.3 * np.eye(len(names))
        return [Block("censoring_varying", names, keys, priors, np.zeros(len(names)), frame)]

    def part(self, rows: Expansion) -> Part:
        """See `Component.part`."""
        form = self.form
        columns, traced = rows.columns(form.terms)
        slopes = {j - 1: node for j, node in traced.items()}
        pieces = [
            Linear(block, columns[1:] - form.centre[:, None], slopes) for block in self._slopes
        ]
        baseline = Baseline(
            self._smooth,
            self._spikes,
            next(iter(self._varying), None),
            form.basis,
            self._surfaces,
            form.widths,
            *form.locate(rows.table),
            self._place(rows),
        )
        data = form.response.data(rows.table)
        return Part(censoring, data, ~np.isnan(data[:, OUTCOME]), [Predictor(pieces)], baseline)

    def _place(self, rows: Expansion) -> Predictor:
        """Return where each row lies among the nodes, which a latent covariate moves."""
        if (scale := self.form.scale) is None:
            return Predictor([], 1.0)
        columns, traced = rows.columns(scale.terms)
        known = scale.coefficients @ columns + np.nan_to_num(self.form.response.offset(rows.table))
        with np.errstate(over="ignore"):
            places = np.minimum(scale.place(known), _NODES) + 1
        if not traced:
            return Predictor([], places)
        moving = sum(node * float(scale.coefficients[j]) for j, node in traced.items())
        places[rows.open_rows] = 1.0
        return Predictor([], places, scale.place(moving + known[rows.open_rows]))

    def draw_limits(
        self, table: Table, values: Mapping[Block, Floats], rng: np.random.Generator
    ) -> Floats:
        """Draw each row's censoring value, for one value of the parameters."""
        form = self.form
        slopes, varying = (
            np.concatenate([np.empty(0), *(values[block] for block in blocks)])
            for blocks in (self._slopes, self._varying)
        )
        rate = np.logaddexp(0, form.basis @ values[self._smooth] + values[self._spikes])
        rates = rate[:, None] * np.exp(np.tensordot(varying, self._surfaces, 1))
        risk = np.exp((form.terms.matrix(table)[:, 1:] - form.centre) @ slopes)
        return self.limits(rates, form.places(table) + 1, risk, rng)

    def limits(
        self, rates: Floats, places: Floats, risk: Floats, rng: np.random.Generator
    ) -> Floats:
        """Draw censoring values, from the rates (cells, nodes) and each row's place and risk."""
        form = self.form
        if form.scale is None:
            return form.limits(rates, np.ones(len(risk), dtype=np.int64), risk, rng)
        # A hazard that is a sum belongs to the first of several independent values.
        each = [
            form.oriented(form.limits(rates, node, risk * weight, rng))
            for node, weight in neighbours(places, rates.shape[1])
        ]
        return form.oriented(np.fmin.reduce(each))

    def report(self, draws: Mapping[Block, Floats]) -> dict[str, WorkingModel]:
        """See `Component.report`."""
        moments = posterior_moments(self.form.names, [*self._slopes, *self._varying], draws)
        return {"censoring": self.form.describe(*moments)}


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
        is_recorded = ~rows.table.missing([self._response.column, SHOWN_CENSORED])
        active = (data[:, CENSORED] == 1) & is_recorded
        data[:, OUTCOME], data[:, TRIALS] = np.nan_to_num(rows.table[SHOWN_CENSORED]), 1
        constant = Linear(self.blocks[0], np.ones((1, len(rows))))
        return Part(binomial.binomial, data, active, [Predictor([constant])])
