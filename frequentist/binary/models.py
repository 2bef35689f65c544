"""Working models for a yes/no event: being observed, being censored, or a binary outcome."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayescens.core.design.design import Design
from bayescens.core.families.kernels.base import kernel_data
from bayescens.core.families.records import binary
from bayescens.core.numerics.response import Response
from bayescens.core.plan.cells import find_cells
from bayescens.core.plan.reliance import Reliance, of_cells
from bayescens.core.plan.working import Known, Strata
from bayescens.core.plan.working_fit import Problem, fit_working
from bayescens.core.plan.working_result import WorkingModel
from bayescens.core.support.arrays import Floats, Mask

_EVENT = "<event>"
_STEP = 1e-5


@dataclass(frozen=True)
class Event:
    """A yes/no event to be modelled.

    Attributes
    ----------
    values
        1, 0, or NaN where it is unknown.
    uncertain
        The rows that the model describes. In the others the event is certain to happen.
    role, target
        The option that names the model, and what its probability is called.
    tilting
        Multiplies each row's weight in the fit.
    """

    design: Design
    values: Floats
    uncertain: Mask
    role: str
    target: str
    tilting: Floats | float = 1.0

    @cached_property
    def known(self) -> Mask:
        """The rows that a model is fitted to."""
        return self.uncertain & ~np.isnan(self.values)

    @cached_property
    def weights(self) -> Floats:
        """Each row's weight in the fit; 0 if it is not known."""
        return self.design.weights * self.tilting * self.known

    def problem(self, link: str = "logit") -> Problem:
        """Pose it as a regression."""
        table = self.design.table.replace({_EVENT: self.values})
        return Problem(
            self.design, binary(link), Response(_EVENT), table, self.known, self.weights, self.role
        )


class BinaryModel(ABC):
    """A fitted model of an `Event`.

    Attributes
    ----------
    probability
        For every row.
    specification
        The option that gives this model again.
    """

    probability: Floats

    def __init__(self, event: Event, specification: Any) -> None:
        self.event, self.specification = event, specification
        self.notes: list[str] = []

    def correction(self, slope: Floats) -> Floats:
        """Return what estimating this model adds to each row's estimating function.

        ``slope`` (rows, p) is the derivative of that function in the row's own probability.
        """
        return np.zeros_like(slope)

    def reliance(self, seen: Mask) -> Reliance | None:
        """Return how much it leans on each ``seen`` row for the others, if that is known."""
        return None

    @abstractmethod
    def redraw(self, rng: np.random.Generator) -> Floats:
        """Return the probabilities under a draw from the model's own uncertainty."""

    @abstractmethod
    def report(self) -> WorkingModel:
        """Describe the model for the user."""

    def _where_uncertain(self, probability: Floats) -> Floats:
        return np.where(self.event.uncertain, probability, 1.0)

    def _report(
        self,
        kind: str,
        formula: str,
        variables: tuple[str, ...],
        df: float,
        table: tuple[pd.Series, pd.Series] | None = None,
    ) -> WorkingModel:
        event, index = self.event, self.event.design.table.index
        y, p, weights = (x[event.known] for x in (event.values, self.probability, event.weights))
        params, bse = table or [pd.Series(dtype=float)] * 2
        return WorkingModel(
            event.target,
            kind,
            formula,
            params,
            bse,
            nobs=round(
                event.design.weights[event.known].sum() if event.design.frequencies else len(y)
            ),
            variables=list(variables),
            llf=float(weights @ np.log(np.maximum(np.where(y == 1, p, 1 - p), 1e-300))),
            df=df,
            fitted=pd.Series(self.probability, index=index),
            observed=pd.Series(np.where(event.known, event.values, np.nan), index=index),
            weights=None if (weights == 1).all() else pd.Series(event.weights, index=index),
        )


class RegressionModel(BinaryModel):
    """A binary regression: parametric, additive, or chosen by AIC."""

    def __init__(self, event: Event, specification: Any) -> None:
        super().__init__(event, specification)
        problem = event.problem(getattr(specification, "link", "logit"))
        self.fit = fit_working(problem, specification)
        self._matrix = self.fit.everyone.matrices[0]
        self.probability = self._probability(self.fit.found.point)

    def _probability(self, coefficients: Floats) -> Floats:
        eta = (self._matrix @ coefficients)[None]
        return self._where_uncertain(self.fit.everyone.family.mean(eta, np.ones(1)))

    @cached_property
    def _steepness(self) -> Floats:
        """The derivative of each row's probability in its linear predictor."""
        family, p = self.fit.everyone.family, self.probability
        if family.linear_score:
            return p * (1 - p)
        at = family.kernel(
            kernel_data(np.ones(len(p))), self.fit.everyone.eta(self.fit.found.point), order=1
        )
        return p * at.gradient[0] * self.event.uncertain

    @cached_property
    def _residual(self) -> Floats:
        """Each row's tilted score in its linear predictor; 0 if it is not known."""
        event, fit = self.event, self.fit
        if fit.everyone.family.linear_score:
            return np.where(event.known, event.values - self.probability, 0.0) * event.tilting
        residual = np.zeros(len(self.probability))
        residual[event.known] = fit.rows.evaluate(fit.found.point, order=1).gradient[0]
        return residual * event.tilting

    @property
    def jacobian(self) -> Floats:
        """The derivative of each row's probability in the coefficients."""
        return self._matrix * self._steepness[:, None]

    def correction(self, slope: Floats) -> Floats:
        """See `BinaryModel.correction`."""
        effect = self._matrix.T @ (slope * (self._steepness * self.event.design.weights)[:, None])
        moved = (self.fit.covariance @ effect).T @ self._matrix.T
        moved *= self._residual
        return moved.T

    def reliance(self, seen: Mask) -> Reliance:
        """See `BinaryModel.reliance`."""
        rows = self.event.uncertain
        return self.fit.reliance(self.event.design, rows & seen, rows & ~seen)

    def effect_of(self, name: str) -> Callable[[Floats], Floats]:
        """Return what turns a `correction`'s slope into the equation's derivative in a column.

        A row's value acts on its own probability, and through this model's fit on all the others.
        """
        event, fit, table = self.event, self.fit, self.event.design.table
        terms, nudged = fit.regression.terms[0], table.replace({name: table[name] + _STEP})
        readers = terms.expand(lambda f, reduced: [name in f.variables] * len(f.names(reduced)))
        reads = np.array([any(parts) for parts in readers])
        change = (terms.matrix(nudged)[:, reads] - terms.matrix(table)[:, reads]) / _STEP
        basis, weights = fit.regression.basis[reads], event.design.weights
        rise = change @ (basis @ fit.found.point)
        curvature = np.zeros(len(rise))
        curvature[event.known] = -fit.weights * fit.rows.evaluate(fit.found.point).hessian[0, 0]

        def effect(slope: Floats) -> Floats:
            direct = slope * (self._steepness * weights)[:, None]
            moved = fit.covariance @ (self._matrix.T @ direct)
            total = rise[:, None] * (direct - curvature[:, None] * (self._matrix @ moved))
            return total + (self._residual * weights)[:, None] * (change @ (basis @ moved))

        return effect

    def redraw(self, rng: np.random.Generator) -> Floats:
        """Refit under Bayesian-bootstrap weights; a normal draw would fail under separation."""
        return self._probability(self.fit.draw(self.event.design, rng))

    def report(self) -> WorkingModel:
        """See `BinaryModel.report`."""
        fit, regression = self.fit, self.fit.regression
        return self._report(
            fit.kind, regression.terms[0].formula, regression.variables, fit.df, fit.table()
        )


class StrataModel(BinaryModel):
    """The observed share in each cell. Every cell needs one of the ``standing`` rows."""

    def __init__(self, event: Event, strata: Strata, standing: Mask) -> None:
        super().__init__(event, strata)
        self.cells = find_cells(event.design, strata, event.role, standing, event.uncertain)
        self.notes = self.cells.notes
        self.probability = self._probability(event.weights)

    def reliance(self, seen: Mask) -> Reliance:
        """See `BinaryModel.reliance`."""
        rows = self.event.uncertain
        return of_cells(self.cells.number, self.event.design.sampling, rows & seen, rows & ~seen)

    def _shares(self, weights: Floats) -> Floats:
        return self.cells.means(np.nan_to_num(self.event.values), weights)

    def _probability(self, weights: Floats) -> Floats:
        return self._where_uncertain(self._shares(weights)[self.cells.number])

    def correction(self, slope: Floats) -> Floats:
        """See `BinaryModel.correction`."""
        event, cells = self.event, self.cells
        effect = cells.totals(slope * (event.design.weights * event.uncertain)[:, None])
        size = np.where(event.known, cells.totals(event.weights)[cells.number], 1.0)
        residual = np.where(event.known, event.values - self.probability, 0.0)
        return effect[cells.number] * (residual * event.tilting / size)[:, None]

    def redraw(self, rng: np.random.Generator) -> Floats:
        """See `BinaryModel.redraw`."""
        return self._probability(self.event.weights * self.event.design.sampling.multipliers(rng))

    def report(self) -> WorkingModel:
        """See `BinaryModel.report`."""
        cells, sizes = self.cells, self.cells.totals(self.event.weights)
        labels, values = (
            pd.Index(cells.labels)[sizes > 0],
            self._shares(self.event.weights)[sizes > 0],
        )
        shares = pd.Series(values, labels)
        errors = pd.Series(np.sqrt(values * (1 - values) / sizes[sizes > 0]), labels)
        return self._report(
            "strata", cells.formula, cells.strata.columns, len(shares), (shares, errors)
        )


class KnownModel(BinaryModel):
    """Probabilities read from a column."""

    def __init__(self, event: Event, known: Known) -> None:
        super().__init__(event, known)
        table, name = event.design.table, known.column
        p = table.numbers(name)
        table.refuse(
            name, event.uncertain & ~((p >= 0) & (p <= 1)), "must hold known probabilities"
        )
        impossible = event.known & (np.abs(event.values - p) == 1)
        table.refuse(
            name, impossible, f"gives {event.target} as 0 or 1 where the opposite happened"
        )
        self.probability = self._where_uncertain(p)

    def redraw(self, rng: np.random.Generator) -> Floats:
        """See `BinaryModel.redraw`."""
        return self.probability

    def report(self) -> WorkingModel:
        """See `BinaryModel.report`."""
        name = self.specification.column
        return self._report("known", f"= {name}", (name,), 0)
