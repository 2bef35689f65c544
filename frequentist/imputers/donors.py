"""Imputation within strata: the complete rows of a cell stand for its incomplete ones."""

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.plan.direction import LogOdds
from bayescens.core.plan.donors import Donors
from bayescens.core.plan.reliance import Reliance, of_cells
from bayescens.core.plan.working import Strata
from bayescens.core.plan.working_result import WorkingModel
from bayescens.core.results.marginal_effects import Population
from bayescens.core.support.arrays import Floats, Imputations, Mask
from bayescens.frequentist.imputers.base import Averager, Completions, Imputer, Sampler


class _FromDonors(Imputer):
    def __init__(self, design: Design, strata: Strata, log_odds: LogOdds | None) -> None:
        self.donors = Donors(design, strata, None if log_odds is None else log_odds.values)
        self._log_odds = log_odds
        self.notes = self.donors.cells.notes

    def reliance(self) -> Reliance:
        """See `Imputer.reliance`."""
        design = self.donors.design
        return of_cells(
            self.donors.cells.number, design.sampling, design.complete, ~design.complete
        )

    def report(self) -> dict[str, WorkingModel]:
        """See `Imputer.report`."""
        return {"imputation": self.donors.report()}


class CellMeans(_FromDonors, Averager, Completions):
    """A subject's expected score is the mean score of its cell's complete rows."""

    def completions(self, needed: Mask) -> Completions:
        """See `Averager.completions`."""
        design = self.donors.design
        self.subject = np.flatnonzero(design.complete)
        self.rows = design.regression.rows(design.table.take(self.subject))
        return self

    def weights(self, share: Floats) -> Floats:
        """See `Completions.weights`."""
        return self.donors.shared_out(share, self.donors.design.weights)[self.subject]

    def population(self, own: Floats) -> Population:
        """See `Averager.population`."""
        design = self.donors.design
        weights = design.weights * (own + self.lent(1 - own))
        return Population(design.table.take(design.complete), weights[design.complete])

    def lent(self, share: Floats) -> Floats:
        """See `Completions.lent`."""
        design = self.donors.design
        return self.donors.shared_out(share, design.weights) / design.weights

    def expected(self, scores: Floats) -> Floats:
        """See `Completions.expected`."""
        donors = self.donors
        spread = np.zeros((len(donors.design), scores.shape[1]))
        spread[self.subject] = scores
        return donors.cells.means(spread, donors.design.weights * donors.tilting)[
            donors.cells.number
        ]

    def correction(self, share: Floats, scores: Floats) -> Floats:
        """See `Completions.correction`."""
        design, total = self.donors.design, np.zeros((len(self.donors.design), scores.shape[1]))
        reach = self.weights(share) / design.weights[self.subject]
        total[self.subject] = reach[:, None] * (scores - self.expected(scores)[self.subject])
        if self._log_odds is None:
            return total
        return total + self._log_odds.correction(total * design.weights[:, None])


class HotDeck(_FromDonors, Sampler):
    """Draws a missing outcome from its cell, under Bayesian-bootstrap weights."""

    def draws(self, m: int, rng: np.random.Generator, proper: bool) -> Imputations:
        """See `Sampler.draws`."""
        return (self.donors.draw_outcomes(rng) for _ in range(m))
