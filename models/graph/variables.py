"""A joint model's data and latent values as PyMC variables, each given those before it.

Where discrete values are summed out, a variable is a mixture over its subject's rows, weighted by
what the earlier variables say of each row. The product of them all is the marginal likelihood.
They read the earlier ones as data, so that a predictive draw leaves the latent values alone.
"""

from collections.abc import Sequence
from functools import cache
from graphlib import TopologicalSorter
from types import MethodType
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayescens.core.families.kernels.base import CENSORED, OTHER_END, OUTCOME, TRIALS, kernel_data
from bayescens.core.families.records import get_family
from bayescens.core.numerics.enumeration import first_rows
from bayescens.core.support.arrays import Floats, Mask
from bayescens.models.components.blocks import variable_name
from bayescens.models.components.hazard import FractionComponent, HazardComponent
from bayescens.models.components.parts import Part, Predictor
from bayescens.models.components.regression import RegressionComponent
from bayescens.models.components.suspected import SuspectedComponent
from bayescens.models.engine import tape
from bayescens.models.graph.laws import (
    IMPOSSIBLE,
    LISTED,
    Law,
    Mixture,
    family_law,
    latent_law,
    latent_values,
    looked_up,
    regression_law,
)
from bayescens.models.graph.ops import KernelOp
from bayescens.models.graph.recorded import baseline_rates, recorded_law
from bayescens.models.joint.joint import Joint

_FUNCTIONS = {
    tape.LOG: pt.log,
    tape.EXP: pt.exp,
    tape.ABS: pt.abs,
    tape.SIN: pt.sin,
    tape.COS: pt.cos,
    tape.TANH: pt.tanh,
    tape.ASINH: pt.arcsinh,
}


class Variables:
    """Adds them to the current model, which has the ``coordinates`` of the blocks and effects.

    Attributes
    ----------
    latents, flags
        The variable of each `Latent`; and that of the lost flags, if they are ``explicit``.
    likelihood
        Each subject's log-likelihood.
    """

    def __init__(self, joint: Joint, coordinates: dict[Any, Any], explicit: bool) -> None:
        self._joint, self._coordinates, self._explicit = joint, coordinates, explicit
        self._model, self._subject = pm.modelcontext(None), joint.rows.subject
        self._first, self._name = first_rows(self._subject), joint.design.response.column
        self._parts: dict[Any, Part] = dict(zip(joint.components, joint.parts, strict=True))
        self._weights: Any = None  # of the rows, from the first variable that is summed out
        self._node = cache(self._replay)
        self.latents: dict[Any, Any] = {}
        self.flags: Any = None
        self.likelihood = pt.zeros(len(self._first))

        hazard = next((c for c in joint.components if isinstance(c, HazardComponent)), None)
        for component in _in_order(joint):
            if isinstance(component, SuspectedComponent):
                self._suspected(self._parts[component])
            elif isinstance(component, FractionComponent):
                self._fractional(self._parts[component])
            elif component is joint.outcome and hazard is not None:
                self._recorded(component, hazard)
            elif component is not hazard:
                self._regression(component)

    def _replay(self, index: int) -> Any:
        """Return a step of the tape as a tensor."""
        recorded, node = self._joint.rows.tape, self._node
        operation, a, b, slope, shift = recorded.steps[index]
        known = pt.as_tensor_variable(np.array(recorded.known[index]))
        if operation == tape.LATENT:
            (latent, at), slots = list(self._joint.latents.items())[a], recorded.slots[a]
            rows = np.flatnonzero(slots >= 0)
            return pt.set_subtensor(known[rows], self.latents[latent][slots[rows] - at.start])
        if operation == tape.LOOKUP:
            rows = np.flatnonzero(recorded.slots[b] >= 0)
            return pt.set_subtensor(known[rows], looked_up(recorded.tables[index], node(a)[rows]))
        if operation == tape.AFFINE:
            return node(a) * np.float64(slope) + np.float64(shift)
        if operation == tape.POWER:
            return node(a) ** np.float64(slope)
        if operation in (tape.ADD, tape.MULTIPLY):
            return node(a) + node(b) if operation == tape.ADD else node(a) * node(b)
        return known if operation == tape.KNOWN else _FUNCTIONS[operation](node(a))

    def _predictor(self, predictor: Predictor) -> Any:
        rows, offset = self._joint.rows, predictor.traced_offset
        eta = pt.as_tensor_variable(np.zeros(len(rows)) + predictor.offset)
        traced = [] if offset is None else [self._node(offset.index)]
        for effects in predictor.effects:
            eta += self._coordinates[effects][effects.codes[rows.table.origin]]
        for effects, block in predictor.loadings.items():
            shared = self._coordinates[effects][effects.codes[rows.table.origin]]
            eta += self._coordinates[block][0] * shared
        for piece in predictor.pieces:
            vector = self._coordinates[piece.block]
            eta += pt.dot(np.ascontiguousarray(piece.columns.T), vector)
            traced += [vector[j] * self._node(node.index) for j, node in piece.traced.items()]
        return pt.inc_subtensor(eta[rows.open_rows], sum(traced)) if traced else eta

    def _eta(self, part: Part) -> Any:
        return pt.stack([self._predictor(predictor) for predictor in part.predictors])

    def _mixture(self, law: Law, subjects: Mask, parameters: Sequence[Any]) -> tuple[Mixture, Any]:
        """Return the distribution of some subjects' values given the earlier ones; its inputs."""
        rows = self._first[subjects] if self._weights is None else self._rows(subjects)
        mixture = Mixture(law, rows, self._subject)
        return mixture, [*parameters, *[self._weights] * mixture.is_mixed]

    def _rows(self, subjects: Mask) -> Any:
        return np.flatnonzero(subjects[self._subject])

    def _weigh(self, rows: Any, logs: Any) -> None:
        weights = pt.zeros(len(self._subject)) if self._weights is None else self._weights
        self._weights = pt.inc_subtensor(weights[rows], logs)

    def _count(self, subjects: Mask, logs: Any) -> None:
        self.likelihood = pt.inc_subtensor(self.likelihood[np.flatnonzero(subjects)], logs)

    def _dimension(self, name: str, subjects: Mask) -> str:
        dimension = "row_number" if subjects.all() else f"{name}_row"
        if dimension not in self._model.coords:
            self._model.add_coord(dimension, np.flatnonzero(subjects))
        return dimension

    def _register(self, name: str, variable: Any, dimension: str, observed: Any = None) -> Any:
        variable = self._model.register_rv(variable, name, observed=observed, dims=(dimension,))
        variable.str_repr = MethodType(pm.printing.str_for_dist, variable)
        return variable

    def _observed(self, column: str, variable: Any, subjects: Mask, values: Floats) -> Any:
        """Register data under their column's name, unless something else has that name."""
        model, name, joint = self._model, variable_name(column), self._joint
        later = [joint.flags_name, *joint.latent_names.values()]
        taken = {*model.named_vars, *model.coords, "likelihood", "row_number"}
        taken |= {x + end for x in later for end in ("", "_row", "_standardised")}
        while taken & {name, f"{name}_row"}:
            name += "_"
        return self._register(name, variable, self._dimension(name, subjects), values)

    def _add(self, column: str, law: Law, subjects: Mask, values: Floats, *parameters: Any) -> Any:
        """Add an observed variable. ``values`` are by row, and the same in a subject's rows."""
        mixture, given = self._mixture(law, subjects, parameters)
        values = values[self._first[subjects]].astype(np.int64 if law.discrete else float)
        self._condition(mixture, subjects, pt.as_tensor_variable(values), given)
        return self._observed(column, mixture.variable(*given), subjects, values)

    def _condition(self, mixture: Mixture, subjects: Mask, values: Any, given: list[Any]) -> None:
        self._count(subjects, mixture.logp(values, *given))
        if mixture.is_mixed:
            logs = mixture.law.logp(values[mixture.owner], mixture.rows, *given[:-1])
            self._weigh(mixture.rows, logs)

    def _regression(self, component: RegressionComponent) -> None:
        joint, part, regression = self._joint, self._parts[component], component.regression
        column, values = regression.response.column, regression.response.values(joint.rows.table)
        law, eta = regression_law(regression, part.data), self._eta(part)
        lost = joint.design.table.missing([column] if column in _unknown(joint) else [])
        self._add(column, law, part.active[self._first] & ~lost, values, eta)
        if column in joint.discrete:
            rows = self._rows(lost)
            logs = law.logp(pt.as_tensor_variable(values[rows]), rows, eta)
            logs += np.broadcast_to(part.constant, len(values))[rows]
            if regression.family.support in ("count", "successes"):
                self._listed(column, lost, logs)
            self._weigh(rows, logs)
        for latent in (x for x in joint.latents if x.column == column):
            mixture, given = self._mixture(latent_law(law, latent, regression.family), lost, [eta])
            dimension = self._dimension(name := joint.latent_names[latent], lost)
            variable = self._register(f"{name}_standardised", mixture.variable(*given), dimension)
            pm.Deterministic(name, latent_values(latent, variable), dims=dimension)
            self._condition(mixture, lost, variable, given)
            self.latents[latent] = variable

    def _listed(self, column: str, lost: Mask, logs: Any, flags: int = 1) -> None:
        """Add that a missing count is among the values summed over, which is all but certain."""
        weights = pt.zeros(len(self._subject)) if self._weights is None else self._weights
        mean = Mixture(LISTED, self._rows(lost), self._subject).average(logs, weights)
        self._count(lost, total := mean + np.log(flags * len(self._joint.discrete[column][1])))
        variable = _unmixed(LISTED, lost).variable(total)
        self._observed(f"{column}_listed", variable, lost, np.ones(lost.sum()))

    def _recorded(self, component: Any, hazard: HazardComponent) -> None:
        """Add the count as it is recorded, and then its flag: alone, neither factor adds to one."""
        joint, part, limit = self._joint, self._parts[component], self._parts[hazard]
        base, response, lost = limit.baseline, joint.design.response, joint.design.lost_flags
        assert base is not None
        log_risk, places = map(self._predictor, (limit.predictors[0], base.place))
        parameters = self._eta(part), log_risk, places, baseline_rates(base, self._coordinates)
        law = recorded_law(family_law(component.regression.family, part.data), hazard, limit)
        counted, flags = ~joint.design.missing_outcomes, part.data[:, CENSORED]
        mixture, given = self._mixture(law, counted, parameters)
        values = part.data[self._first[counted], OUTCOME].astype(np.int64)
        count = self._observed(self._name, mixture.variable(*given), counted, values)
        recorded = pt.as_tensor_variable(values)
        self._count(counted, mixture.logp(recorded, *given))

        def log_odds(counts: Any, subjects: Mask) -> Any:
            exact, bound = (mixture.logp(counts, *given, censored=c) for c in (0, 1))
            odds = (bound - exact)[np.flatnonzero(subjects[counted])]
            return pt.switch(pt.isnan(odds), 0.0, odds)  # a draw from wide priors may overflow

        known, sign = counted & ~lost, 2 * response.flag_when_censored - 1
        shown = flags[self._first[known]]
        yes_or_no = family_law(get_family("bernoulli"), kernel_data(shown))
        flag = _unmixed(yes_or_no, known).variable(sign * log_odds(count, known)[None])
        self._observed(str(response.flag), flag, known, response.recode(shown))
        self._count(known, -pt.softplus((1 - 2 * shown) * log_odds(recorded, known)))
        if joint.discrete:
            rows = self._rows(counted)
            owner = np.cumsum(counted)[self._subject[rows]] - 1
            by_flag = (law.logp(recorded[owner], rows, *parameters, censored=c) for c in (1, 0))
            self._weigh(rows, pt.switch(flags[rows], *by_flag))
        if self._name in joint.discrete:  # an auxiliary reads the missing records
            rows = self._rows(~counted)
            filled = pt.as_tensor_variable(part.data[rows, OUTCOME].astype(np.int64))
            by_flag = (law.logp(filled, rows, *parameters, censored=c) for c in (1, 0))
            self._listed(self._name, ~counted, logs := pt.switch(flags[rows], *by_flag), flags=2)
            self._weigh(rows, logs)
        if self._explicit and lost.any():
            odds, rows = log_odds(recorded, lost), self._rows(lost)
            dimension = self._dimension(joint.flags_name, lost)
            self.flags = pm.Bernoulli(joint.flags_name, logit_p=odds, dims=dimension)
            self._count(lost, -pt.softplus((1 - 2 * self.flags) * odds))
            chosen = self.flags[np.cumsum(lost)[self._subject[rows]] - 1]
            self._weigh(rows, pt.switch(pt.eq(chosen, flags[rows]), 0.0, IMPOSSIBLE))

    def _fractional(self, part: Part) -> None:
        # An exact count has no trial in which to show a fraction.
        shown, subjects = part.data[:, OUTCOME], np.bincount(self._subject, part.active) > 0
        law = family_law(get_family("bernoulli"), kernel_data(shown, part.active))
        self._add(f"{self._name}_fractional", law, subjects, shown, self._eta(part))

    def _suspected(self, part: Part) -> None:
        """Add the suspected events, the confirmed ones, and under a tilt which were validated."""
        confirmed, validated, seen, suspected = part.data.T[[OUTCOME, TRIALS, CENSORED, OTHER_END]]
        eta, known = self._eta(part), ~self._joint.design.missing_outcomes
        true, false, *selection = (eta[k] for k in range(len(part.predictors)))

        def add(end: str, family: str, values: Floats, trials: Any, predictor: Any) -> None:
            law = family_law(get_family(family), kernel_data(values, trials))
            self._add(self._name + end, law, known | bool(end), values, predictor[None])

        add("_suspected", "poisson", suspected, 1, _log_sum(true, false))
        if selection and self._joint.design.aggregated:
            level, tilt = selection
            unseen = _log_sum(true - pt.softplus(level - tilt), false - pt.softplus(level))
            true, false = true - pt.softplus(tilt - level), false - pt.softplus(-level)
            add("_validated", "binomial", validated, suspected, _log_sum(true, false) - unseen)
        of_suspected = self.likelihood
        add("", "binomial", confirmed, validated, true - false)
        if self._name in self._joint.discrete:  # an auxiliary reads the missing ones
            law, rows = (
                family_law(get_family("binomial"), kernel_data(confirmed, validated)),
                self._rows(~known),
            )
            logs = law.logp(pt.as_tensor_variable(confirmed[rows]), rows, (true - false)[None])
            self._weigh(rows, logs + np.asarray(part.constant)[rows])
        if selection and not self._joint.design.aggregated:
            unseen = KernelOp(part.kernel)(part.data, eta)[0] - of_suspected
            lacking, odds = np.flatnonzero(seen == 0), selection[0] - selection[1] * confirmed
            unseen = pt.minimum(unseen[lacking], np.float64(-1e-300))
            odds = pt.set_subtensor(odds[lacking], pt.log1mexp(unseen) - unseen)
            add("_observed", "bernoulli", seen, 1, odds)


def _unmixed(law: Law, subjects: Mask) -> Mixture:
    """Return a law whose parameters are by subject, and not by row."""
    return Mixture(law, *[np.arange(subjects.sum())] * 2)


def _log_sum(first: Any, second: Any) -> Any:
    return first + pt.softplus(second - first)


def _unknown(joint: Joint) -> set[str]:
    return {*joint.discrete, *(latent.column for latent in joint.latents)}


def _in_order(joint: Joint) -> list[Any]:
    """Return the components, first the incomplete covariates', each after those that it reads."""
    regressions = (c for c in joint.components if isinstance(c, RegressionComponent))
    lacking = joint.design.incomplete_covariates
    models = {x: c for c in regressions if (x := c.regression.response.column) in lacking}
    reads = {x: [y for y in models if y != x and y in c.variables] for x, c in models.items()}
    first = [models[x] for x in TopologicalSorter(reads).static_order()]
    return [*first, *(c for c in joint.components if c not in first)]
