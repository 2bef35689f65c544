"""The one estimating equation behind every frequentist method but multiple imputation.

With R = 1 for a complete row, probability p of being complete, and score s, it is

    sum of  (R / p) s  +  (1 - R / p) E[s | observed]  =  0.

Complete cases and regression calibration take p = 1; complete cases and weighting leave out the
second term. Where rows differ in what they lack, `augmentation` adds a term for each view.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from bayescens.core.design.design import Design
from bayescens.core.families.kernels.base import Derivatives
from bayescens.core.numerics.dispersion import check_dispersion
from bayescens.core.numerics.likelihood import Stack
from bayescens.core.numerics.newton import first_guess, maximise_likelihood
from bayescens.core.support.arrays import Floats, Mask, column_blocks, sum_by
from bayescens.core.support.errors import BayescensWarning, FitError
from bayescens.frequentist.hidden_separation import hidden_drifts
from bayescens.frequentist.imputers.base import Averager, Imputer
from bayescens.frequentist.selection import Selection


class Solution(ABC):
    """An estimate of the rotated coefficients, with what its variances need.

    Attributes
    ----------
    information
        Minus the derivative of the summed estimating function.
    drifts
        Directions in which the estimate runs off to infinity.
    """

    design: Design
    point: Floats
    information: Floats
    drifts: list[Floats]
    selection: Selection | None = None
    imputer: Imputer | None = None

    @property
    def centre(self) -> Floats:
        """The point at which the information and the functions are taken."""
        return self.point

    @abstractmethod
    def functions(self) -> Floats:
        """Return each subject's unweighted estimating function, the working models held fixed."""

    @abstractmethod
    def corrected_functions(self) -> Floats:
        """Return `functions`, with what estimating the working models adds to them."""

    @abstractmethod
    def check_dispersion(self) -> list[BayescensWarning]:
        """Warn of overdispersion."""


class _Scores(NamedTuple):
    """Some coefficients' scores: observed and expected by subject, and those of completed rows."""

    observed: Floats
    expected: Floats
    completed: Floats


class WeightedScores(Solution):
    """The root of the equation above.

    Attributes
    ----------
    own, share
        Each subject's weight on its observed score, and on its expected one.
    """

    def __init__(
        self,
        design: Design,
        observed: Mask,
        selection: Selection | None = None,
        imputer: Averager | None = None,
    ) -> None:
        self.design, self.observed = design, observed
        self.selection, self.imputer = selection, imputer
        self.own = observed.astype(float)
        if selection is not None:
            self.own[observed] /= selection.probability[observed]
        self.share, self._observed_subjects = 1 - self.own, np.flatnonzero(observed)
        self.completions = None if imputer is None else imputer.completions(self.share != 0)
        self._places = None if self.completions is None else self.completions.places_of(observed)
        start = self._gather_rows()
        try:
            found = maximise_likelihood(self._rows, self._weights, start)
        except FitError as error:
            if start is not None:
                error.args = (
                    f"{error} Augmentation made some weights negative; try 'ipw' or 'mi'.",
                )
            raise
        self.point, self.information, self.value = found.point, found.information, found.value
        self.drifts = [] if found.drift is None else [found.drift]
        if imputer is not None:
            self.drifts += hidden_drifts(design, self.information)

    def _gather_rows(self) -> Floats | None:
        """Stack the observed and completed rows. Return a start, if some weight is negative."""
        design, completions, start = self.design, self.completions, None
        rows = design.regression.rows(design.table.take(self.observed))
        weights = (self.own * design.weights)[self.observed]
        parts = [(rows, self._observed_subjects, weights)]
        if completions is not None:
            shared = completions.weights(self.share)
            if (shared < 0).any():
                # The objective may then be unbounded, so begin beside the root that is wanted.
                start = first_guess(rows, weights, solved=True)
            if self._places is not None:
                shared[self._places] += weights
                parts = []
            parts.append((completions.rows, completions.subject, shared))
        stacked, subjects, all_weights = zip(*parts, strict=True)
        self._rows = Stack(list(stacked))
        self._subject, self._weights = (
            x[0] if len(x) == 1 else np.concatenate(x) for x in (subjects, all_weights)
        )
        return start

    @cached_property
    def _derivatives(self) -> list[Derivatives]:
        # These live through the variance, when memory peaks, and it needs no values.
        return [at._replace(value=np.empty(0)) for at in self._rows.evaluate(self.point)]

    def _by_blocks(self, compute: Callable[[_Scores], Floats]) -> Floats:
        """Apply ``compute`` to a few coefficients at a time, which bounds the memory it takes."""
        result = np.empty((len(self.design), len(self.point)), order="F")
        is_whole = self.completions is not None and self.completions.all_at_once
        for block in [slice(None)] if is_whole else column_blocks(*result.shape):
            result[:, block] = compute(self._scores(block))
        return result

    def _scores(self, block: slice) -> _Scores:
        pairs = zip(self._rows.parts, self._derivatives, strict=True)
        each = [rows.scores(at, block) for rows, at in pairs]
        observed = each[0] if self._places is None else each[0].T.take(self._places, axis=1).T
        if len(observed) < len(self.design):
            observed = sum_by(self._observed_subjects, observed, len(self.design))
        if self.completions is None:
            return _Scores(observed, np.zeros(1), np.empty(0))
        return _Scores(observed, self.completions.expected(each[-1]), each[-1])

    def _functions(self, scores: _Scores) -> Floats:
        total = self.own[:, None] * scores.observed
        if self.completions is None:
            return total
        if (excess := self.completions.excess(scores.completed)) is not None:
            total += excess
        return total + self.share[:, None] * scores.expected

    def _selection_slope(self, scores: _Scores) -> Floats:
        return (scores.expected - scores.observed) * self.own[:, None] ** 2

    def _corrected(self, scores: _Scores) -> Floats:
        total = self._functions(scores)
        if self.selection is not None:
            total += self.selection.correction(self._selection_slope(scores))
        if self.completions is not None:
            total += self.completions.correction(self.share, scores.completed)
        return total

    def functions(self) -> Floats:
        """See `Solution.functions`."""
        return self._by_blocks(self._functions)

    def corrected_functions(self) -> Floats:
        """See `Solution.corrected_functions`."""
        return self._by_blocks(self._corrected)

    def selection_slope(self) -> Floats:
        """Return the derivative of each subject's function in its probability of being complete."""
        return self._by_blocks(self._selection_slope)

    def leverage(self, covariance: Floats) -> Floats:
        """Return each subject's share of the information."""
        pairs = zip(self._rows.parts, self._derivatives, strict=True)
        each = np.concatenate([rows.leverage(at, covariance) for rows, at in pairs])
        return sum_by(self._subject, each * self._weights, len(self.design))

    def information_left(self) -> float:
        """Return the least share of any direction's information that negative weights leave."""
        if self._weights.min() >= 0:
            return 1.0
        positive = self._rows.split(np.maximum(self._weights, 0))
        found = [at for at in self._derivatives if at.gradient.shape[1]]
        whole = sum(
            rows.information(at, own) for (rows, own), at in zip(positive, found, strict=True)
        )
        try:
            return float(eigh(self.information, whole, eigvals_only=True)[0])
        except np.linalg.LinAlgError:  # a mixture's own curvature can be negative
            return 1.0

    def check_dispersion(self) -> list[BayescensWarning]:
        """See `Solution.check_dispersion`."""
        return check_dispersion(self._rows, self._weights, self._subject, self._derivatives)
