"""Lost censoring flags, imputed from the probability of being censored given the record."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bayescens.core.arrays import Column, Floats, Mask
from bayescens.core.default_formulas import count_terms, identified_formula, observed_main_effects
from bayescens.core.design import Design
from bayescens.core.kernels.base import CENSORED
from bayescens.core.results import WorkingModel
from bayescens.frequentist.binary_models import BinaryModel, Event, fit_binary_model
from bayescens.frequentist.imputers import Completions, Imputer


class FlagCompletions(Completions):
    """Each needed subject twice: first all as exact counts, then all as censored."""

    def __init__(self, design: Design, model: BinaryModel, needed: Mask) -> None:
        self._model, self._needed = model, np.flatnonzero(needed)
        self.subject = np.tile(self._needed, 2)
        self.rows = design.regression.rows(design.table.take(self.subject))
        self.rows.data[:, CENSORED] = np.repeat([0.0, 1.0], len(self._needed))

    def _spread(self, values: Floats) -> Floats:
        spread = np.zeros((len(self._model.probability), values.shape[1]))
        spread[self._needed] = values
        return spread

    def weights(self, share: Floats) -> Floats:
        """See `Completions.weights`."""
        censored = self._model.probability[self._needed]
        return np.concatenate([1 - censored, censored]) * share[self.subject]

    def contrast(self, scores: Floats) -> Floats:
        """Return each subject's score if censored, less its score if not."""
        exact, censored = np.split(scores, 2)
        return self._spread(censored - exact)

    def expected(self, scores: Floats) -> Floats:
        """See `Completions.expected`."""
        exact = self._spread(scores[: len(self._needed)])
        return exact + self._model.probability[:, None] * self.contrast(scores)

    def correction(self, share: Floats, scores: Floats) -> Floats:
        """See `Completions.correction`."""
        return self._model.correction(share[:, None] * self.contrast(scores))


class FlagImputer(Imputer):
    """The model m(y, x) of Bousselmi, Dupuy and Karoui, written for *censored*, not uncensored."""

    def __init__(self, design: Design, specification: Any) -> None:
        self._design = design
        censored = design.response.censored(design.table)
        event = Event(censored, ~design.fractional, "imputation", "P(censored)")
        if specification is None:
            optional = count_terms(design, censored, event.known)
            required = observed_main_effects(design)
            specification = identified_formula(design, required, optional, event.known)
        self.model = fit_binary_model(design, event, specification)
        self.specification = self.model.specification

    def completions(self, needed: Mask) -> FlagCompletions:
        """See `Imputer.completions`."""
        return FlagCompletions(self._design, self.model, needed)

    def draws(
        self, m: int, rng: np.random.Generator, proper: bool
    ) -> Iterator[Mapping[str, Column]]:
        """See `Imputer.draws`."""
        response, lost = self._design.response, self._design.lost_flags
        for _ in range(m):
            probability = self.model.redraw(rng) if proper else self.model.probability
            censored = self.model.event.values.copy()
            censored[lost] = rng.random(lost.sum()) < probability[lost]
            yield {str(response.flag): response.recode(censored)}

    def report(self) -> dict[str, WorkingModel]:
        """See `Imputer.report`."""
        return {"imputation": self.model.report()}
