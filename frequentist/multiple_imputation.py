"""Multiple imputation: the mean of the estimates from several completed data sets."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property

import numpy as np

from bayescens.core.arrays import Column, Floats
from bayescens.core.design import Design
from bayescens.core.dispersion import check_dispersion
from bayescens.core.errors import BayescensWarning
from bayescens.core.likelihood import Rows
from bayescens.core.newton import maximise_likelihood
from bayescens.frequentist.equations import Solution
from bayescens.frequentist.imputers import Imputer


class PooledImputations(Solution):
    """The fits to each completed data set, and their mean."""

    imputer: Imputer

    def __init__(
        self, design: Design, imputer: Imputer, draws: Iterable[Mapping[str, Column]]
    ) -> None:
        self.design, self.imputer = design, imputer
        self._draws = list(draws)
        self.fits = []
        start = None
        for rows in self.completed_rows():
            self.fits.append(maximise_likelihood(rows, np.ones(len(rows)), start))
            start = self.fits[-1].point if self.fits[-1].drift is None else None
        self.point = np.mean([fit.point for fit in self.fits], axis=0)
        self.drifts = [fit.drift for fit in self.fits if fit.drift is not None]

    def completed_rows(self) -> Iterator[Rows]:
        """Yield each completed data set."""
        for columns in self._draws:
            yield self.design.regression.rows(self.design.table.replace(columns))

    @cached_property
    def _averages(self) -> tuple[Floats, Floats]:
        scores, information = np.zeros(1), np.zeros(1)
        for rows, fit in zip(self.completed_rows(), self.fits, strict=True):
            # The mean of estimates that run off to infinity is not a meaningful point.
            at = rows.evaluate(fit.point if self.drifts else self.point)
            scores = scores + rows.scores(at)
            information = information + rows.information(at, np.ones(len(rows)))
        return scores / len(self.fits), information / len(self.fits)

    @property
    def information(self) -> Floats:  # type: ignore[override]
        """The information at the pooled estimate, averaged over the imputations."""
        return self._averages[1]

    def functions(self) -> Floats:
        """See `Solution.functions`."""
        return self._averages[0]

    def corrections(self) -> Floats:
        """Return the correction of the mean score, which is the limit of many imputations."""
        incomplete = ~self.design.complete
        completions = self.imputer.completions(incomplete)
        scores = completions.rows.scores(completions.rows.evaluate(self.point))
        return completions.correction(incomplete.astype(float), scores)

    def check_dispersion(self) -> list[BayescensWarning]:
        """Test the first completed data set."""
        rows = next(self.completed_rows())
        return check_dispersion(rows, np.ones(len(rows)), np.arange(len(rows)), self.fits[0].point)
