"""The model for being completely observed, and the health of the weights that it gives."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from bayescens.core.design.design import Design
from bayescens.core.plan.cells import with_known_zeros
from bayescens.core.plan.direction import LogOdds
from bayescens.core.plan.observation import (
    WHOLE_ROW,
    Stage,
    stages,
    weighting_submodels,
)
from bayescens.core.plan.options import Options
from bayescens.core.plan.submodel import (
    Submodel,
)
from bayescens.core.plan.working import GLM, as_working_model
from bayescens.core.plan.working_result import WorkingModel
from bayescens.core.support.arrays import Floats
from bayescens.core.support.errors import BayescensWarning, WeightWarning, counted
from bayescens.frequentist.binary.choice import fit_event
from bayescens.frequentist.binary.models import BinaryModel, Event, RegressionModel

_ALMOST_NEVER = 1e-4
# Any long tail has a row or two that the complete ones do not reach.
_FEW_ROWS = 1e-3


def being_seen(stage: Stage, name: str, tilting: Floats | float = 1.0) -> Event:
    """Pose the event of passing a stage."""
    target = "P(complete)" if name == WHOLE_ROW else f"P({name} seen)"
    return Event(stage.design, 1.0 * stage.seen, ~stage.always_seen, "selection", target, tilting)


def _being_complete(design: Design, tilting: Floats | float = 1.0) -> Event:
    ((name, stage),) = stages(design, [WHOLE_ROW])
    return being_seen(stage, name, tilting)


def _leverage(model: BinaryModel) -> Floats:
    found = model.reliance(model.event.values == 1)
    return np.zeros(len(model.probability)) if found is None else found.leverage


class Selection:
    """The probability that each row is complete.

    Under a tilt, weighting the complete rows by the exponential of their ``log_odds`` makes any
    model of the event fit the rest of the log odds of being missing.

    Attributes
    ----------
    models
        By their keys in ``working_models``.
    """

    def __init__(
        self, design: Design, model: Any, log_odds: LogOdds | None, rng: np.random.Generator
    ) -> None:
        self.design, self._log_odds = design, log_odds
        tilting: Floats | float = 1.0
        if log_odds is not None:
            tilting = np.where(design.complete, np.exp(np.clip(log_odds.values, -300, 300)), 1.0)
        self.model = fit_event(_being_complete(design, tilting), model, rng)
        self.models = {"selection": self.model}
        self.probability = self.model.probability
        if log_odds is not None:
            total = self.probability + tilting * (1 - self.probability)
            self.probability, self._slope = self.probability / total, tilting / total**2

    def report(self) -> dict[str, WorkingModel]:
        """Describe the models for the user."""
        return {key: model.report() for key, model in self.models.items()}

    def health(self, subject: str = "The weights") -> tuple[str, list[BayescensWarning]]:
        """Describe the weights, and warn when the complete rows can hardly stand for the others."""
        return _check_weights(self, subject)

    def notes(self) -> list[str]:
        """Return what the models had to give up."""
        return [note for model in self.models.values() for note in model.notes]

    def leverage(self) -> Floats:
        """Return each complete row's share among the complete rows that are like it."""
        return _leverage(self.model)

    def correction(self, slope: Floats) -> Floats:
        """See `BinaryModel.correction`."""
        if self._log_odds is None:
            return self.model.correction(slope)
        by_weight = self.model.correction(slope * self._slope[:, None])
        # A row's log odds act on its own probability, and on its weight in the model's fit.
        effect = by_weight - slope * (self.probability * (1 - self.probability))[:, None]
        return by_weight + self._log_odds.correction(
            effect * (self.design.weights * self.design.complete)[:, None]
        )


class SequentialSelection(Selection):
    """The product of one model for each block of columns, given the blocks seen before it."""

    def __init__(self, design: Design, fitted: dict[str, tuple[Stage, BinaryModel]]) -> None:
        self.design, self._fitted = design, fitted
        self.models = {key: model for key, (_, model) in fitted.items()}
        self.probability = np.ones(len(design))
        for stage, self.model in fitted.values():
            self.probability[stage.rows] *= self.model.probability

    @classmethod
    def fit(cls, design: Design, submodels: list[Submodel], rng: np.random.Generator) -> Self:
        """Fit these submodels, in their order."""
        found = stages(design, (submodel.variable for submodel in submodels))
        fitted = {
            submodel.key: (stage, fit_event(being_seen(stage, name), submodel.model, rng))
            for submodel, (name, stage) in zip(submodels, found, strict=True)
        }
        return cls(design, fitted)

    def leverage(self) -> Floats:
        """See `Selection.leverage`; it is the largest in any of the models."""
        largest = np.zeros(len(self.design))
        for stage, model in self._fitted.values():
            largest[stage.rows] = np.maximum(largest[stage.rows], _leverage(model))
        return largest

    def correction(self, slope: Floats) -> Floats:
        """See `BinaryModel.correction`."""
        total = np.zeros_like(slope)
        for stage, model in self._fitted.values():
            others = self.probability[stage.rows] / np.maximum(model.probability, 1e-300)
            total[stage.rows] += model.correction(slope[stage.rows] * others[:, None])
        return total


def likelihood_ratios(design: Design, options: Sequence[Any]) -> pd.DataFrame:
    """Test each parametric selection model against the one before it, which it must contain."""
    if not design.gaps or not design.sampling.is_simple:
        raise ValueError("The test needs missing values, and independent, equally weighted rows.")
    design, fits = with_known_zeros(design, Options()), []
    for option in options:
        model = as_working_model(option, "selection", (GLM,), "a likelihood-ratio test")
        submodel = weighting_submodels(design, model)[0]
        fits.append(RegressionModel(_being_complete(design), submodel.model).fit)
    labels = [fit.regression.terms[0].formula for fit in fits]
    for (small, before), (large, label) in pairwise(zip(fits, labels, strict=True)):
        inner, outer = small.rows.matrices[0], large.rows.matrices[0]
        rest = inner - outer @ np.linalg.lstsq(outer, inner)[0]
        if np.abs(rest).max() > 1e-6 or small.kind != large.kind or large.df == small.df:
            raise ValueError(
                f"{before!r} is not nested in {label!r}. List the models from the smallest."
            )
    table = pd.DataFrame(
        [(fit.df, fit.llf, fit.aic) for fit in fits],
        pd.Index(labels, name="selection"),
        ["df", "llf", "aic"],
    )
    table["chi2"] = 2 * table["llf"].diff()
    return table.assign(p=chdtrc(table["df"].diff(), table["chi2"].clip(lower=0)))


def _health(weights: Floats, counts: Floats) -> tuple[float, str]:
    """Return Kish's effective sample size as a share, and a description."""
    size = float((counts @ weights) ** 2 / (counts @ weights**2))
    text = (
        f"largest weight {weights.max():,.1f}, effective sample size {size:,.1f} "
        f"of {counted(round(counts.sum()), 'complete record')}"
    )
    return size / counts.sum(), text


def _check_weights(selection: Selection, subject: str) -> tuple[str, list[BayescensWarning]]:
    design, probability = selection.design, selection.probability
    used = design.complete & ~(design.always_complete & design.frequencies)
    weights = 1 / probability[used]
    counts = design.weights[used] if design.frequencies else np.ones(len(weights))
    share, text = _health(weights, counts)
    total = counts @ weights
    dominant = weights.max() > max(10 * total / counts.sum(), 0.05 * total)
    unseen = int((probability < _ALMOST_NEVER).sum())
    if not (dominant or unseen > _FEW_ROWS * len(design) or share < 0.25):
        return text, []
    detail = (
        f" The chance of being complete is below {_ALMOST_NEVER:g} in {counted(unseen, 'row')}."
    )
    return text, [
        WeightWarning(
            f"{subject} are unreliable: {text}.{detail * bool(unseen)} The estimates may be "
            "biased and their standard errors too small; compare 'mi' or 'bayes', or use a simpler "
            "selection model."
        )
    ]
