"""Fitting a working regression: as written, with penalised splines, or chosen by AIC."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayescens.core.design.design import Design
from bayescens.core.families.records import Family
from bayescens.core.formula.parsing import parse, written_terms
from bayescens.core.numerics.likelihood import Rows
from bayescens.core.numerics.newton import Maximum, Penalty, maximise_likelihood
from bayescens.core.numerics.parameter_draws import draw_point
from bayescens.core.numerics.regression import Regression
from bayescens.core.numerics.response import Response
from bayescens.core.plan.reliance import Reliance, of_regression
from bayescens.core.plan.working import Additive, Stepwise
from bayescens.core.plan.working_result import WorkingModel, describe_regression
from bayescens.core.support.arrays import Floats, Mask
from bayescens.core.support.errors import DataError, FitError
from bayescens.core.tables.table import Table

# Top codes separate the data, and then it is the probabilities 0 and 1 that are right. This
# penalty keeps such a fit finite, and moves any other by far less than its rounding in print.
RIDGE = 1e-7

_MOST_KNOTS = 10
_FEWEST_KNOTS = 4


@dataclass(frozen=True)
class Problem:
    """What a working regression is to model: ``response``, from the ``known`` rows of ``table``."""

    design: Design
    family: Family
    response: Response
    table: Table
    known: Mask
    weights: Floats
    role: str

    def regression(self, formula: str) -> Regression:
        """Return the regression on these terms."""
        terms = self.design.observed_terms(formula, f"{self.role}=")
        inflation = terms if "inflation" in self.family.others else None
        title = f"the {self.role} model"
        return Regression(
            self.family, self.response, terms, self.table, self.known, inflation, title
        )


@dataclass(frozen=True)
class WorkingFit:
    """A fitted working regression.

    Attributes
    ----------
    everyone, known, weights
        All rows; which of them are known; and the weights of those.
    precisions
        The penalty on each spline coefficient, by name.
    """

    regression: Regression
    everyone: Rows
    known: Mask
    weights: Floats
    penalty: Penalty
    found: Maximum
    kind: str
    precisions: dict[str, float] = field(default_factory=dict)

    @cached_property
    def rows(self) -> Rows:
        """The known rows. Most fits never ask for this copy."""
        return _known_rows(self.everyone, self.known)

    @cached_property
    def covariance(self) -> Floats:
        """The inverse of the penalised information."""
        return np.linalg.inv(self.found.information)

    @property
    def df(self) -> float:
        """The effective number of parameters."""
        shrunk = np.trace(self.covariance @ self.penalty.matrix) if self.precisions else 0
        return float(len(self.covariance) - shrunk)

    @property
    def llf(self) -> float:
        """The log-likelihood, without the penalty."""
        return self.found.value + self.penalty.cost(self.found.point)

    @property
    def aic(self) -> float:
        """Akaike's criterion."""
        return 2 * (self.df - self.llf)

    def draw(self, design: Design, rng: np.random.Generator) -> Floats:
        """Draw the coefficients from about their posterior."""
        multipliers, point = design.sampling.multipliers(rng)[self.known], self.found.point
        plain = design.frequencies or design.table.as_released
        return draw_point(
            self.rows, self.weights, multipliers, point, self.penalty, rng, bootstrap_only=plain
        )

    def reliance(self, design: Design, known: Mask, lacking: Mask) -> Reliance:
        """Return how much the first predictor of the ``lacking`` rows leans on the ``known``."""
        own, matrix = self.everyone.slices[0], self.everyone.matrices[0]
        penalty = self.penalty.matrix[own, own] * self.regression.unit**2
        return of_regression(matrix, penalty, design.sampling, known, lacking)

    def table(self) -> tuple[pd.Series, pd.Series]:
        """Return the estimates and their model-based standard errors."""
        return self.regression.estimates(self.found.point, self.covariance)

    def report(self) -> WorkingModel:
        """Describe it for the user."""
        plain = describe_regression(self.regression, *self.table(), len(self.weights))
        return replace(plain, kind=self.kind, llf=self.llf, df=self.df)


def fit_working(problem: Problem, model: Any) -> WorkingFit:
    """Fit a `GLM`, `Additive` or `Stepwise` whose formula is written out."""
    formula = model.formula
    if isinstance(model, Additive):
        return _additive(problem, formula)
    if isinstance(model, Stepwise):
        return _stepwise(problem, formula)
    return _plain(problem, formula)


def _known_rows(everyone: Rows, known: Mask) -> Rows:
    return everyone if known.all() else everyone.take(known)


def _plain(problem: Problem, formula: str, ridge: float = RIDGE) -> WorkingFit:
    regression, family = problem.regression(formula), problem.family
    everyone, weights = regression.rows(problem.table), problem.weights[problem.known]
    rows = _known_rows(everyone, problem.known)
    start = rows.start(weights)
    penalty = Penalty(ridge * np.eye(len(start)), start)
    kind = family.name
    if family.support == "binary":
        kind = "logistic" if family.link == "logit" else family.link
    found = maximise_likelihood(rows, weights, penalty=penalty)
    return WorkingFit(regression, everyone, problem.known, weights, penalty, found, kind)


def spline_knots(values: Floats) -> int:
    """Return how many knots these values can bear; 0 if they are too few for a spline."""
    knots = min(_MOST_KNOTS, len(np.unique(values)) // 2, len(values) // 10)
    return knots if knots >= _FEWEST_KNOTS else 0


def _additive(problem: Problem, formula: str) -> WorkingFit:
    known, splines = problem.table.take(problem.known), {}
    for factor in problem.design.observed_terms(formula, f"{problem.role}=").factors:
        if (
            factor.levels is None
            and len(factor.names(False)) == 1
            and factor.variables not in splines
        ):
            knots = spline_knots(factor.columns(known, False)[0])
            if knots:
                splines[factor.variables] = f"bends({factor.written}, {knots})"
    fit = _plain(problem, " + ".join([formula, *splines.values()]), ridge=1.0)
    regression = fit.regression
    smooth = [f for f in regression.terms[0].factors if f.written.startswith("bends(")]
    groups = [[regression.names.index(name) for name in f.names(False)] for f in smooth]
    maps = [regression.basis[group] / regression.unit for group in groups]
    penalty, found, strengths = smooth_fit(fit.rows, fit.weights, maps, fit.found.point)
    precisions = {
        regression.names[j]: strength / regression.unit**2
        for group, strength in zip(groups, strengths, strict=True)
        for j in group
    }
    kind = f"additive {fit.kind}"
    return replace(fit, penalty=penalty, found=found, kind=kind, precisions=precisions)


def smooth_fit(
    rows: Rows, weights: Floats, maps: list[Floats], point: Floats
) -> tuple[Penalty, Maximum, Floats]:
    """Penalise ``|map @ point|^2`` for each map, at strengths from Fellner and Schall's rule."""
    centre, strengths = rows.start(weights), np.ones(len(maps))
    for _ in range(50):
        matrix = RIDGE * np.eye(len(point))
        for strength, to_spline in zip(strengths, maps, strict=True):
            matrix = matrix + strength * to_spline.T @ to_spline
        penalty = Penalty(matrix, centre)
        found = maximise_likelihood(rows, weights, point, penalty)
        point, covariance = found.point, np.linalg.inv(found.information)
        spread = np.array([np.trace(m @ covariance @ m.T) for m in maps])
        freedom = np.array([len(m) for m in maps]) - strengths * spread
        size = np.array([np.sum((m @ point) ** 2) for m in maps])
        # At the upper limit a spline keeps about a fortieth of a degree of freedom.
        updated = np.clip(freedom / np.maximum(size, 1e-300), 1e-3, 10 * weights.sum())
        if (np.abs(np.log(updated / strengths)) * np.minimum(freedom, 1) < 0.02).all():
            break
        strengths = updated
    return penalty, found, strengths


def _stepwise(problem: Problem, formula: str) -> WorkingFit:
    terms = {text: set(factors) for text, factors in written_terms(parse(formula)).items()}
    kept, best = set(terms), _plain(problem, formula)
    while True:
        before = best
        for candidate in [kept ^ {term} for term in terms]:
            # An interaction stays only with the terms that it is made of.
            if any(
                terms[low] < terms[high] for high in candidate for low in set(terms) - candidate
            ):
                continue
            try:
                fit = _plain(
                    problem, "~ " + (" + ".join(t for t in terms if t in candidate) or "1")
                )
            except (DataError, FitError):
                continue
            if fit.aic < best.aic - 1e-9:
                kept, best = candidate, fit
        if best is before:
            return replace(best, kind=f"{best.kind}, chosen by AIC")
