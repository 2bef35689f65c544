"""Multiple imputation: the mean of the estimates from several completed data sets."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from bayescens.core.design.design import Design
from bayescens.core.numerics.dispersion import check_dispersion
from bayescens.core.numerics.likelihood import Rows, Stack
from bayescens.core.numerics.newton import Maximum, maximise_likelihood
from bayescens.core.support.arrays import Column, Floats, Mask, column_blocks
from bayescens.core.support.errors import BayescensWarning
from bayescens.frequentist.equations import Solution
from bayescens.frequentist.imputers.base import Averager, Completions, Sampler
from bayescens.frequentist.imputers.events import EventImputer

# One Newton step of this length errs by about its square: a hundredth of the Monte Carlo error.
_SHORT_STEP = 2e-3


class Pooled(Solution):
    """The fits to each completed data set, and their mean.

    Attributes
    ----------
    fits
        One for each imputation.
    """

    imputer: Sampler

    def __init__(self, design: Design, imputer: Sampler) -> None:
        self.design, self.imputer = design, imputer
        self.imputed = ~design.complete | design.aggregated
        self.fits: list[Maximum] = []
        self._shared = design.regression.rows(design.table.take(~self.imputed))
        self._weights = design.weights[~self.imputed], design.weights[self.imputed]

    def _pool(self) -> None:
        self.point = np.mean([fit.point for fit in self.fits], axis=0)
        self.drifts = [fit.drift for fit in self.fits if fit.drift is not None]

    @abstractmethod
    def _completed(self) -> Iterator[Rows]:
        """Yield the imputed rows of each completed data set."""

    @abstractmethod
    def imputed_values(self) -> Iterator[pd.DataFrame]:
        """Yield the completed columns of each data set, in its imputed rows."""

    def _scores(self, imputed: Floats, point: Floats) -> Floats:
        scores = np.empty((len(self.design), len(point)), order="F")
        scores[~self.imputed] = self._shared.scores_at(point)
        scores[self.imputed] = imputed
        return scores

    def scores_by_imputation(self) -> Iterator[Floats]:
        """Yield every subject's score at each data set's own estimate."""
        for rows, fit in zip(self._completed(), self.fits, strict=True):
            yield self._scores(rows.scores_at(fit.point), fit.point)

    @property
    def centre(self) -> Floats:
        """See `Solution.centre`. The mean of estimates that run off to infinity is meaningless."""
        return self.fits[0].point if self.drifts else self.point

    @abstractmethod
    def _averages(self) -> tuple[Floats, Floats]:
        """Return the imputed rows' scores and information, averaged over the imputations."""

    @cached_property
    def _averaged(self) -> tuple[Floats, Floats]:
        scores, information = self._averages()
        shared = self._shared.totals(self.centre, self._weights[0])[2]
        return self._scores(scores, self.centre), shared + information

    @property
    def information(self) -> Floats:  # type: ignore[override]
        """The information at the pooled estimate, averaged over the imputations."""
        return self._averaged[1]

    def functions(self) -> Floats:
        """See `Solution.functions`."""
        return self._averaged[0]

    @cached_property
    def _completions(self) -> Completions:
        assert isinstance(self.imputer, Averager)
        return self.imputer.completions(self.imputed)

    def corrected_functions(self) -> Floats:
        """Add the correction of the mean score, which is the limit of many imputations."""
        completions = self._completions
        rows, share, total = completions.rows, 1.0 * self.imputed, self.functions().copy(order="F")
        at = rows.evaluate(self.centre, order=1)
        for block in column_blocks(*total.shape):
            total[:, block] += completions.correction(share, rows.scores(at, block))
        return total

    def check_dispersion(self) -> list[BayescensWarning]:
        """Test the first completed data set."""
        subjects = np.r_[np.flatnonzero(~self.imputed), np.flatnonzero(self.imputed)]
        rows = Stack([self._shared, next(self._completed())])
        found = rows.evaluate(self.fits[0].point)
        return check_dispersion(rows, np.concatenate(self._weights), subjects, found)


class PooledColumns(Pooled):
    """For any imputer: each data set is built from its completed columns."""

    def __init__(
        self, design: Design, imputer: Sampler, draws: Iterable[Mapping[str, Column]]
    ) -> None:
        super().__init__(design, imputer)
        self._draws = [{name: column[self.imputed] for name, column in d.items()} for d in draws]
        start, weights = None, np.concatenate(self._weights)
        for rows in self._completed():
            self.fits.append(maximise_likelihood(Stack([self._shared, rows]), weights, start))
            start = self.fits[-1].point if self.fits[-1].drift is None else None
        self._pool()

    def _completed(self) -> Iterator[Rows]:
        table = self.design.table.take(self.imputed)
        return (self.design.regression.rows(table.replace(columns)) for columns in self._draws)

    def imputed_values(self) -> Iterator[pd.DataFrame]:
        """See `Pooled.imputed_values`."""
        return map(pd.DataFrame, self._draws)

    def _averages(self) -> tuple[Floats, Floats]:
        scores, information = np.zeros(1), np.zeros(1)
        for rows in self._completed():
            at = rows.evaluate(self.centre)
            scores = scores + rows.scores(at)
            information = information + rows.information(at, self._weights[1])
        return scores / len(self.fits), information / len(self.fits)


class PooledEvents(Pooled):
    """For a yes/no value: each data set picks from the same two completions of each row."""

    imputer: EventImputer

    def __init__(self, design: Design, imputer: EventImputer, draws: Iterable[Mask]) -> None:
        super().__init__(design, imputer)
        self._draws, self._both = list(draws), self._completions.rows
        self._mean = np.mean(self._draws, axis=0)
        whole = Stack([self._shared, self._both])
        middle = maximise_likelihood(whole, np.r_[self._weights[0], self._split(self._mean)])
        without, with_event = np.split(self._both.scores_at(middle.point), 2)
        effect = (with_event - without).T * self._weights[1]
        for drawn in self._draws:
            step = np.full(len(middle.point), np.inf)
            if middle.drift is None:
                step = np.linalg.solve(middle.information, effect @ (drawn - self._mean))
            if np.abs(step).max() < _SHORT_STEP and len(design) >= 20_000:
                self.fits.append(Maximum(middle.point + step, np.nan, middle.information, None))
            else:
                start = middle.point + step if np.abs(step).max() < 1 else None
                self._everyone.data[self.imputed, imputer.slot] = drawn
                self.fits.append(maximise_likelihood(self._everyone, design.weights, start))
        self._pool()

    def _split(self, chance: Floats) -> Floats:
        return np.r_[1 - chance, chance] * np.tile(self._weights[1], 2)

    @cached_property
    def _everyone(self) -> Rows:
        return self.design.regression.rows(self.design.table)

    def _completed(self) -> Iterator[Rows]:
        size = len(self._mean)
        return (self._both.take(np.arange(size) + size * drawn) for drawn in self._draws)

    def imputed_values(self) -> Iterator[pd.DataFrame]:
        """See `Pooled.imputed_values`."""
        return (pd.DataFrame(self.imputer.as_columns(1.0 * drawn)) for drawn in self._draws)

    def _averages(self) -> tuple[Floats, Floats]:
        at = self._both.evaluate(self.centre)
        without, with_event = np.split(self._both.scores(at), 2)
        scores = without + self._mean[:, None] * (with_event - without)
        return scores, self._both.information(at, self._split(self._mean))
