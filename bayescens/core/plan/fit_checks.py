"""Asking the known rows whether a working regression needs more: a curve, or another shape.

Each question is put to rows that are weighted by their chance of being known. Otherwise a loss
that depends on the outcome would make a right model look bent.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.families.empirical import dispersion_of
from bayescens.core.families.kernels.base import OUTCOME, Derivatives, kernel_data
from bayescens.core.families.records import binary
from bayescens.core.formula.expression import quote
from bayescens.core.formula.parsing import joined, terms_of
from bayescens.core.numerics.likelihood import Rows
from bayescens.core.numerics.newton import gentle_penalty, maximise_likelihood
from bayescens.core.numerics.regression import Regression
from bayescens.core.plan.columns import undefined_factor
from bayescens.core.plan.default_formulas import always_observed_terms, tamed
from bayescens.core.support.arrays import Floats, Ints, Mask
from bayescens.core.support.errors import DataError, FitError
from bayescens.core.tables.table import is_categorical

_MOST_ROWS, _LARGEST_WEIGHT, _ROWS_A_COLUMN, _MOST_ADDED = 20_000, 10.0, 10, 4
# However many rows there are, a term that explains less than this share is not worth having.
_LEAST_SHARE, _EAGER_PRICE = 0.003, 3.0


@dataclass(frozen=True)
class Candidate:
    """A family, with the formulas of its first predictor and of its dispersion."""

    family: str
    formula: str
    dispersion: str | None = None


# Makes a regression from a design and, by keyword, the fields of a candidate.
Builder = Callable[..., Regression]


@dataclass(frozen=True)
class Trial:
    """A regression, fitted to some weighted rows of the design."""

    subjects: Ints
    weights: Floats
    rows: Rows
    point: Floats

    @cached_property
    def at(self) -> Derivatives:
        """The rows' log-likelihoods and derivatives."""
        return self.rows.evaluate(self.point)

    @property
    def size(self) -> float:
        """Kish's effective number of rows."""
        return float(self.weights.sum() ** 2 / (self.weights @ self.weights))

    @cached_property
    def room(self) -> float:
        """How many more parameters it can bear. Rows with the commonest outcome say little."""
        rows = len(self.subjects)
        counts = np.unique(self.rows.data[:, OUTCOME], return_counts=True)[1]
        return float(min(rows, 2 * (rows - counts.max())) / _ROWS_A_COLUMN - len(self.point))

    def score_test(self, columns: Floats, predictor: int = 0) -> tuple[float, int]:
        """Return the robust statistic for adding columns to a predictor, and how many are new."""
        own, slope = self.rows.matrices[predictor], self.at.gradient[predictor] * self.weights
        root = np.sqrt(np.abs(self.at.hessian[predictor, predictor]) * self.weights)[:, None]
        rest = columns - own @ np.linalg.lstsq(own * root, columns * root)[0]
        # The basis drops what the model has already, so that it is not paid for.
        basis, sizes, _ = np.linalg.svd(rest / np.linalg.norm(columns, axis=0), full_matrices=False)
        scores = basis[:, sizes > 1e-7] * slope[:, None]
        explained = scores @ np.linalg.lstsq(scores, np.ones(len(scores)))[0]
        return float(explained.sum()), max(scores.shape[1], 1)

    def evidence(self, columns: Floats, predictor: int) -> float:
        """Return that statistic, less the price of the columns."""
        statistic, added = self.score_test(columns, predictor)
        return statistic - added * self.price()

    def gain_over(self, smaller: "Trial", eager: bool) -> float:
        """Return the likelihood ratio statistic against a smaller model, less the price."""
        gain = np.average(self.at.value - smaller.at.value, weights=self.weights)
        return 2 * self.size * float(gain) - (len(self.point) - len(smaller.point)) * self.price(
            eager
        )

    def price(self, eager: bool = False) -> float:
        """What a parameter must gain: a little more than BIC asks, or if ``eager``, than AIC."""
        rows = len(self.subjects)
        return max(_EAGER_PRICE if eager else np.log(rows) + 2, _LEAST_SHARE * rows)

    def looks_normal(self) -> bool:
        """Whether the residuals of a family that is normal on its link have that shape."""
        y, eta = self.rows.data[:, OUTCOME], self.rows.eta(self.point)
        errors = (y if self.rows.family.link == "identity" else np.log(y)) - eta[0]
        errors = errors / np.exp(eta[1])
        variance, third, fourth = (np.average(errors**k, weights=self.weights) for k in (2, 3, 4))
        noise = 3 * np.sqrt(6 / self.size)
        skew, kurtosis = third / variance**1.5, fourth / variance**2 - 3
        return bool(abs(skew) < max(0.2, noise) and abs(kurtosis) < max(0.5, 2 * noise))


class Examiner:
    """Fits and compares working regressions on one design, or on a sample of a large one.

    Attributes
    ----------
    sample
        The design on the rows that it reads.
    families
        Those of the columns that will be imputed, as far as they have been chosen.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        self.families: dict[str, str] = {}
        step = -(-len(design) // _MOST_ROWS)
        self.sample = design.with_table(design.table.take(slice(None, None, step)))
        self._columns: dict[str, Floats | None] = {}
        self._weights: dict[bytes, Floats] = {}
        self._trials: dict[tuple[Builder, Candidate], Trial | None] = {}

    def matrix(self, term: str) -> Floats | None:
        """Return a term's columns; None if these data cannot have it, as when knots are tied."""
        if term not in self._columns:
            try:
                terms = self.design.terms(f"~ {term}", "A default model")
                self._columns[term] = terms.matrix(self.sample.table)[:, 1:]
            except DataError:
                self._columns[term] = None
        return self._columns[term]

    @cached_property
    def _always_seen(self) -> Floats:
        design, name = self.design, self.design.response.column
        terms = [*always_observed_terms(design), tamed(design, name) or quote(name)]
        columns = [x for x in map(self.matrix, terms) if x is not None]
        matrix = np.column_stack([np.ones(len(self.sample)), *columns])
        matrix = np.where(np.isnan(matrix), np.nanmean(matrix, axis=0), matrix)
        norms = np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
        basis, sizes, _ = np.linalg.svd(matrix / norms, full_matrices=False)
        return np.asfortranarray(basis[:, sizes > 1e-8] * len(matrix) ** 0.5)

    def weights_of(self, known: Mask) -> Floats:
        """Return weights, with a mean of 1, by which the ``known`` rows stand for all."""
        if (key := known.tobytes()) not in self._weights:
            weights = self.sample.weights
            if not known.all():
                family, matrix = binary("logit"), self._always_seen
                rows = Rows(family, kernel_data(known), (matrix,), np.zeros(len(known)))
                start = rows.start(weights)
                point = maximise_likelihood(rows, weights, start, gentle_penalty(start), True).point
                inverse = (1 + np.exp(-matrix @ point)) * known.mean()
                weights = weights * np.minimum(inverse, _LARGEST_WEIGHT)
            self._weights[key] = weights[known] / weights[known].mean()
        return self._weights[key]

    def weighted_values(self, name: str) -> tuple[Floats, Floats]:
        """Return a numeric column's known values, and how many each stands for, beside others."""
        known = ~self.sample.table.missing([name])
        weights = self.weights_of(known) / self.sample.weights[known]
        return self.sample.table[name][known], weights / weights.mean()

    def trial(self, build: Builder, candidate: Candidate) -> Trial | None:
        """Fit a regression to the rows that have all that it reads; None if that fails."""
        if (build, candidate) not in self._trials:
            try:
                self._trials[build, candidate] = self._fit(build(self.sample, **vars(candidate)))
            except (DataError, FitError):
                self._trials[build, candidate] = None
        return self._trials[build, candidate]

    def _fit(self, regression: Regression) -> Trial:
        table = self.sample.table
        known = ~table.missing([*regression.response.variables, *regression.variables])
        rows, weights = regression.rows(table.take(known)), self.weights_of(known)
        start = rows.start(weights)
        point = maximise_likelihood(rows, weights, start, gentle_penalty(start), True).point
        return Trial(np.flatnonzero(known), weights, rows, point)

    def prefers(
        self, build: Builder, larger: Candidate, smaller: Candidate, eager: bool = False
    ) -> bool:
        """Whether the larger model fits so much better that it is worth its parameters."""
        wide, narrow = self.trial(build, larger), self.trial(build, smaller)
        return wide is not None and (narrow is None or wide.gain_over(narrow, eager) > 0)

    def enriched(
        self,
        build: Builder,
        candidate: Candidate,
        curved: bool = True,
        unequal: bool = False,
    ) -> Candidate:
        """Add the curves, and if ``unequal`` the terms of a dispersion, that the data call for."""
        if curved:
            offers = dict(self._curves(terms_of(candidate.formula)))
            candidate = self.grown(build, candidate, "formula", 0, offers)
        if unequal and (name := dispersion_of(candidate.family)):
            trial = self.trial(build, candidate)
            place = 1 + trial.rows.family.others.index(name) if trial else 0
            offers = dict.fromkeys(map(self.straightened, terms_of(candidate.formula)), ())
            candidate = self.grown(build, candidate, "dispersion", place, offers)
        return candidate

    def grown(
        self,
        build: Builder,
        candidate: Candidate,
        field: str,
        place: int,
        offers: dict[str, Any],
    ) -> Candidate:
        """Add the best of the offered terms, in place of those that it spans, and look again."""
        for _ in range(_MOST_ADDED * bool(offers)):
            if (trial := self.trial(build, candidate)) is None:
                break
            evidence = {
                term: trial.evidence(columns[trial.subjects], place)
                for term in sorted(offers)
                if (columns := self.matrix(term)) is not None
                and columns.shape[1] <= trial.room
                and np.ptp(columns[trial.subjects], axis=0).min() > 0
            }
            if not evidence or evidence[best := max(evidence, key=evidence.__getitem__)] <= 0:
                break
            spanned = offers.pop(best)
            kept = [term for term in terms_of(getattr(candidate, field)) if term not in spanned]
            wider = replace(candidate, **{field: joined([*kept, best])})
            candidate = wider if self.trial(build, wider) else candidate
        return candidate

    def _numeric_column(self, term: str) -> str | None:
        """Return the one column behind a term, if the term can be bent."""
        if (columns := self.matrix(term)) is None or columns.shape[1] != 1:
            return None
        name, *others = self.design.terms(f"~ {term}", "A default model").variables
        is_rich = len(np.unique(columns[~np.isnan(columns)])) >= 4
        return None if others or not is_rich or is_categorical(self.design.table[name]) else name

    def _drawn_in(self, term: str) -> str:
        """Return a transform of a term's column that has no long tail, or else the term."""
        if (name := self._numeric_column(term)) is None or not (tame := tamed(self.design, name)):
            return term
        factors = self.design.terms(f"~ {tame}", "A default model").factors
        family = self.families.get(name, "")
        return term if undefined_factor(self.design, name, family, factors) else tame

    def straightened(self, term: str) -> str:
        """Return the one column behind a curve, without a long tail; any other term as it is."""
        if not term.startswith("ns("):
            return self._drawn_in(term)
        return self._drawn_in(quote(self.design.terms(f"~ {term}", "A default model").variables[0]))

    def _curves(self, terms: list[str]) -> Iterator[tuple[str, tuple[str, ...]]]:
        """Offer each numeric term's column as it stands, tamed, and in splines."""
        for term in terms:
            if (name := self._numeric_column(term)) is not None:
                tame = self._drawn_in(term)
                yield from ((form, ()) for form in (quote(name), tame) if form not in terms)
                yield f"ns({tame}, 2)", (tame,)
                yield f"ns({tame}, 4)", (tame, f"ns({tame}, 2)")
