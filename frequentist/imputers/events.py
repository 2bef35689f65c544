"""A missing yes/no value, imputed from its probability: a lost flag, or a binary outcome."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from bayescens.core.design.design import Design
from bayescens.core.design.sample import TAIL_ODDS
from bayescens.core.design.totals import TotalsDesign
from bayescens.core.families.kernels.base import CENSORED, OUTCOME
from bayescens.core.plan.planning import (
    missing_event,
    pilot_of,
)
from bayescens.core.plan.reliance import Reliance
from bayescens.core.plan.submodel import (
    IMPUTATION,
    Plan,
)
from bayescens.core.plan.tail_odds import Pilot
from bayescens.core.plan.working_result import WorkingModel
from bayescens.core.support.arrays import Floats, Imputations, Ints, Mask
from bayescens.core.support.remarks import remark
from bayescens.frequentist.binary.choice import fit_event
from bayescens.frequentist.binary.models import Event, RegressionModel
from bayescens.frequentist.imputers.base import Averager, Completions, Sampler

_ALMOST_CERTAIN, _CERTAIN = 1 - 1e-15, 1e-3


class EventImputer(Averager, Sampler):
    """For flags, the m(y, x) of Bousselmi, Dupuy and Karoui, but for *censored*, not uncensored.

    Attributes
    ----------
    probability
        Of the event in a row that lacks it, and so with the tilt.
    slot
        The value's place in a kernel's data.
    """

    _pilot: Pilot | None = None

    def __init__(self, design: Design, plan: Plan, rng: np.random.Generator) -> None:
        name, target, values, uncertain = missing_event(design)
        self.design, self._tilt = design, plan._fixed_tilt(name)
        self.slot = CENSORED if name == design.response.flag else OUTCOME
        if self.slot == CENSORED and (pilot := pilot_of(design, plan)):
            design, self._pilot = pilot.design, pilot
        event = Event(design, values, uncertain, "imputation", target)
        self.model = model = fit_event(event, plan._one(IMPUTATION).model, rng)
        self.notes = model.notes
        self.probability = self._tilted(model.probability)
        lacking = model.probability[~design.complete]
        if self._tilt and (np.minimum(lacking, 1 - lacking) < _CERTAIN).all():
            remark(
                "The imputation model is certain of every missing value, so a tilt has next to no "
                "effect. If that comes from too many terms for the known rows, give imputation= "
                "a simpler formula.",
                serious=True,
            )

    def _tilted(self, probability: Floats) -> Floats:
        if not self._tilt:
            return probability
        return expit(logit(np.clip(probability, 1 - _ALMOST_CERTAIN, _ALMOST_CERTAIN)) + self._tilt)

    def correction(self, slope: Floats) -> Floats:
        """Like `BinaryModel.correction`, for a slope in the tilted probability."""
        if self._tilt:
            plain = np.maximum(self.model.probability * (1 - self.model.probability), 1e-15)
            slope = slope * (self.probability * (1 - self.probability) / plain)[:, None]
        total = self.model.correction(slope)
        if self._pilot is not None and isinstance(self.model, RegressionModel):
            total += self._pilot.correction(self._effect_of_pilot(slope))
        return total

    @cached_property
    def _effect_of_pilot(self) -> Callable[[Floats], Floats]:
        assert isinstance(self.model, RegressionModel)
        return self.model.effect_of(TAIL_ODDS)

    def completions(self, needed: Mask) -> "BothWays":
        """See `Averager.completions`."""
        return BothWays(self, needed)

    def reliance(self) -> Reliance | None:
        """See `Imputer.reliance`. A row that lacks only its flag has its count to go by."""
        return self.model.reliance(self.design.complete) if self.slot == OUTCOME else None

    def chances(self, rng: np.random.Generator, proper: bool) -> Floats:
        """Return the probabilities for one imputation."""
        return self._tilted(self.model.redraw(rng)) if proper else self.probability

    def events(self, lacking: Mask, rng: np.random.Generator, proper: bool) -> Mask:
        """Draw the value in the ``lacking`` rows."""
        chances = self.chances(rng, proper)[lacking]
        return rng.random(len(chances)) < chances

    def draws(self, m: int, rng: np.random.Generator, proper: bool) -> Imputations:
        """See `Sampler.draws`."""
        lacking = ~self.design.complete
        for _ in range(m):
            values = self.model.event.values.copy()
            values[lacking] = self.events(lacking, rng, proper)
            yield self.as_columns(values)

    def as_columns(self, events: Floats) -> dict[str, Floats]:
        """Write events, 1 or 0, as the data's own column."""
        response = self.design.response
        if self.slot == OUTCOME:
            return {response.column: events}
        return {str(response.flag): response.recode(events)}

    def report(self) -> dict[str, WorkingModel]:
        """See `Imputer.report`."""
        return {"imputation": self.model.report()}


class BothWays(Completions):
    """Each needed subject twice: first all with the value 0, then all with 1."""

    def __init__(self, imputer: EventImputer, needed: Mask) -> None:
        design = imputer.design
        self._imputer, self._needed = imputer, np.flatnonzero(needed)
        self.subject = np.hstack([self._needed] * 2)
        self.rows = design.regression.rows(design.table.take(needed)).twice()
        self.rows.data[:, imputer.slot] = np.arange(len(self.rows)) >= len(self._needed)

    def _spread(self, values: Floats) -> Floats:
        if len(values) == len(self._imputer.design):
            return values
        spread = np.zeros((len(self._imputer.design), values.shape[1]), order="F")
        spread[self._needed] = values
        return spread

    def weights(self, share: Floats) -> Floats:
        """See `Completions.weights`."""
        chance = self._imputer.probability[self._needed]
        return (
            np.concatenate([1 - chance, chance])
            * (share * self._imputer.design.weights)[self.subject]
        )

    def places_of(self, observed: Mask) -> Ints | None:
        """See `Completions.places_of`."""
        if len(self._needed) < len(observed):
            return None
        subjects = np.flatnonzero(observed)
        return subjects + len(observed) * (self._imputer.model.event.values[subjects] == 1)

    def contrast(self, scores: Floats) -> Floats:
        """Return each subject's score with the value 1, less its score with 0."""
        without, with_event = np.split(scores, 2)
        return self._spread(with_event - without)

    def expected(self, scores: Floats) -> Floats:
        """See `Completions.expected`."""
        expected = self.contrast(scores)
        expected *= self._imputer.probability[:, None]
        expected += self._spread(scores[: len(self._needed)])
        return expected

    def correction(self, share: Floats, scores: Floats) -> Floats:
        """See `Completions.correction`."""
        return self._imputer.correction(share[:, None] * self.contrast(scores))


class TotalsImputer(Sampler):
    """Draws how many of each group's unvalidated events are true."""

    def __init__(self, design: TotalsDesign, plan: Plan, rng: np.random.Generator) -> None:
        self._design, self._events = design, EventImputer(design.events(), plan, rng)
        self.notes = self._events.notes

    def draws(self, m: int, rng: np.random.Generator, proper: bool) -> Imputations:
        """See `Sampler.draws`."""
        design, lacking = self._design, self._events.design.missing_outcomes
        unvalidated = (design.suspected - design.validated).astype(np.int64)
        for _ in range(m):
            confirmed = design.table[design.response.column].copy()
            chances = self._events.chances(rng, proper=True)[lacking]
            confirmed[unvalidated > 0] += rng.binomial(unvalidated[unvalidated > 0], chances)
            yield {design.response.column: confirmed}

    def report(self) -> dict[str, WorkingModel]:
        """See `Imputer.report`."""
        return self._events.report()
