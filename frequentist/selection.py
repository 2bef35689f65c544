"""The model for being completely observed, and the health of the weights that it gives."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from bayescens.core.arrays import Floats, Mask
from bayescens.core.default_formulas import selection_formula
from bayescens.core.design import FLAGS, Design
from bayescens.core.errors import BayescensWarning, UnsupportedError, WeightWarning, counted
from bayescens.core.totals import GROUP
from bayescens.core.working import GLM, Known, Strata, as_working_model, with_formula
from bayescens.frequentist.binary_models import Event, RegressionModel
from bayescens.frequentist.event_models import fit_event

_ALMOST_NEVER = 1e-4


def _being_complete(design: Design, tilting: Floats | float = 1.0) -> Event:
    # A fractional value settles its own flag, so if nothing else can be missing it is complete.
    certain = design.fractional & (design.gaps == (FLAGS,))
    if design.frequencies:
        certain = design.suspected == 0
    values = design.complete.astype(float)
    return Event(design, values, ~certain, "selection", "P(complete)", selection_formula, tilting)


class Selection:
    """The probability that each row is complete.

    Under a tilt, ``log_odds`` is what a complete row's own value adds to its log odds of being
    missing. Weighting those rows by its exponential makes any model of the event fit the rest.
    """

    def __init__(
        self, design: Design, option: Any, log_odds: Floats | None, rng: np.random.Generator
    ) -> None:
        if option is None and design.frequencies:
            option = Strata(GROUP)
        tilting: Floats | float = 1.0
        if log_odds is not None:
            if isinstance(option, Known):
                raise UnsupportedError(
                    "Known probabilities of being complete leave no room for a tilt."
                )
            tilting = np.where(design.complete, np.exp(np.clip(log_odds, -300, 300)), 1.0)
        self.model = fit_event(_being_complete(design, tilting), option, rng)
        self.probability, self._slope = self.model.probability, None
        if log_odds is not None:
            total = self.probability + tilting * (1 - self.probability)
            self.probability, self._slope = self.probability / total, tilting / total**2

    def correction(self, slope: Floats) -> Floats:
        """See `BinaryModel.correction`."""
        return self.model.correction(slope if self._slope is None else slope * self._slope[:, None])


def likelihood_ratios(design: Design, options: Sequence[Any]) -> pd.DataFrame:
    """Test each parametric selection model against the one before it, which it must contain."""
    if not design.gaps or not design.is_simple_sample:
        raise ValueError("The test needs missing values, and independent, equally weighted rows.")
    event, fits = _being_complete(design), []
    for option in options:
        model = as_working_model(option, "selection", (GLM,), "a likelihood-ratio test")
        model = with_formula(model, lambda: selection_formula(design, event.known))
        fits.append(RegressionModel(event, model).fit)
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


def check_weights(selection: Selection) -> tuple[str, list[BayescensWarning]]:
    """Describe the weights, and warn when the complete rows can hardly stand for the others."""
    event, probability = selection.model.event, selection.probability
    design = event.design
    used: Mask = design.complete & (event.uncertain | (not design.frequencies))
    weights = 1 / probability[used]
    counts = design.weights[used] if design.frequencies else np.ones(len(weights))
    share, text = _health(weights, counts)
    total = counts @ weights
    dominant = weights.max() > max(10 * total / counts.sum(), 0.05 * total)
    unseen = int((probability < _ALMOST_NEVER).sum())
    if not (dominant or unseen or share < 0.25):
        return text, []
    detail = (
        f" The chance of being complete is below {_ALMOST_NEVER:g} in {counted(unseen, 'row')}."
    )
    return text, [
        WeightWarning(
            f"The weights are unreliable: {text}.{detail * bool(unseen)} The estimates may be "
            "biased and their standard errors too small; compare 'mi' or 'bayes', or use a simpler "
            "selection model."
        )
    ]
