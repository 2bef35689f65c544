"""The one estimating equation behind every frequentist method but multiple imputation.

With R = 1 for a complete row, probability p of being complete, and score s, it is

    sum of  (R / p) s  +  (1 - R / p) E[s | observed]  =  0.

Complete cases and regression calibration take p = 1; complete cases and weighting leave out the
second term.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from bayescens.core.arrays import Floats, Mask, sum_by
from bayescens.core.design import Design
from bayescens.core.dispersion import check_dispersion
from bayescens.core.errors import BayescensWarning, FitError
from bayescens.core.likelihood import Stack
from bayescens.core.newton import first_guess, maximise_likelihood
from bayescens.frequentist.imputers import Averager, Imputer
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

    @abstractmethod
    def functions(self) -> Floats:
        """Return each subject's unweighted estimating function, the working models held fixed."""

    @abstractmethod
    def corrections(self) -> Floats:
        """Return what estimating the working models adds to `functions`."""

    @abstractmethod
    def check_dispersion(self) -> list[BayescensWarning]:
        """Warn of overdispersion."""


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
        self.share = 1 - self.own
        parts = [design.regression.rows(design.table.take(observed))]
        subjects, weights = [np.flatnonzero(observed)], [(self.own * design.weights)[observed]]
        self.completions = None if imputer is None else imputer.completions(self.share != 0)
        if self.completions is not None:
            parts.append(self.completions.rows)
            subjects.append(self.completions.subject)
            weights.append(self.completions.weights(self.share))
        self._rows = Stack(parts)
        self._subject, self._weights = np.concatenate(subjects), np.concatenate(weights)

        start, rows, total = None, self._rows, self._weights
        if (self._weights < 0).any():
            # The objective may then be unbounded, so begin beside the root that is wanted.
            start = first_guess(parts[0], weights[0], solved=True)
        if self.completions is not None:
            merged = self.completions.absorb(weights[1], self.own * design.weights)
            rows, total = (rows, total) if merged is None else (Stack(parts[1:]), merged)
        try:
            found = maximise_likelihood(rows, total, start)
        except FitError as error:
            if (self._weights < 0).any():
                error.args = (
                    f"{error} Augmentation made some weights negative; try 'ipw' or 'mi'.",
                )
            raise
        self.point, self.information, self.value = found.point, found.information, found.value
        self.drifts = [] if found.drift is None else [found.drift]

    @cached_property
    def _scores(self) -> tuple[Floats, Floats]:
        """The observed scores by subject, and the scores of the completed rows."""
        observed, *completed = (rows.scores(rows.evaluate(self.point)) for rows in self._rows.parts)
        by_subject = observed
        if len(observed) < len(self.design):
            by_subject = np.zeros((len(self.design), len(self.point)), order="F")
            by_subject[self.observed] = observed
        return by_subject, completed[0] if completed else np.empty(0)

    @cached_property
    def _expected(self) -> Floats:
        observed, completed = self._scores
        if self.completions is None:
            return np.zeros_like(observed)
        return self.completions.expected(completed)

    def functions(self) -> Floats:
        """See `Solution.functions`."""
        return self.own[:, None] * self._scores[0] + self.share[:, None] * self._expected

    def leverage(self, covariance: Floats) -> Floats:
        """Return each subject's share of the information."""
        each = np.concatenate([rows.leverage(self.point, covariance) for rows in self._rows.parts])
        return sum_by(self._subject, each * self._weights, len(self.design))

    def selection_slope(self) -> Floats:
        """Return the derivative of each subject's function in its probability of being complete."""
        return (self._expected - self._scores[0]) * self.own[:, None] ** 2

    def corrections(self) -> Floats:
        """See `Solution.corrections`."""
        total = np.zeros_like(self._scores[0])
        if self.selection is not None:
            total += self.selection.correction(self.selection_slope())
        if self.completions is not None:
            total += self.completions.correction(self.share, self._scores[1])
        return total

    def check_dispersion(self) -> list[BayescensWarning]:
        """See `Solution.check_dispersion`."""
        return check_dispersion(self._rows, self._weights, self._subject, self.point)
