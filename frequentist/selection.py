"""The model for being completely observed, and the health of the weights that it gives."""

from typing import Any

from bayescens.core.arrays import Floats, Mask
from bayescens.core.default_formulas import identified_formula, observed_main_effects
from bayescens.core.design import FLAGS, OUTCOMES, Design
from bayescens.core.errors import BayescensWarning, WeightWarning, counted
from bayescens.core.expression import quote
from bayescens.frequentist.binary_models import BinaryModel, Event, fit_binary_model

_ALMOST_NEVER = 1e-4


def fit_selection(design: Design, specification: Any) -> BinaryModel:
    """Fit the probability that a row is complete."""
    # A fractional value settles its own flag, so if nothing else can be missing it is complete.
    certain = design.fractional & (design.gaps == (FLAGS,))
    event = Event(design.complete.astype(float), ~certain, "selection", "P(complete)")
    if specification is None:
        specification = identified_formula(
            design, observed_main_effects(design), _outcome_terms(design), event.known
        )
    return fit_binary_model(design, event, specification)


def _outcome_terms(design: Design) -> list[str]:
    response = design.response
    terms = [quote(response.trials)] if isinstance(response.trials, str) else []
    if OUTCOMES in design.gaps:
        return terms
    outcome = quote(response.column)
    terms.append(outcome)
    if "inflation" in design.family.others:
        terms.append(f"I({outcome} == 0)")
    if response.flag:
        terms.append(f"I({outcome} % 1 > 0)" if FLAGS in design.gaps else quote(response.flag))
    return terms


def effective_size(weights: Floats) -> float:
    """Return Kish's effective sample size."""
    return float(weights.sum() ** 2 / (weights @ weights))


def describe_weights(weights: Floats) -> str:
    """Give the largest weight and the effective sample size."""
    used = weights[weights > 0]
    return (
        f"largest weight {used.max():,.1f}, effective sample size {effective_size(used):,.1f} "
        f"of {counted(len(used), 'complete row')}"
    )


def check_weights(probability: Floats, complete: Mask) -> list[BayescensWarning]:
    """Warn when the complete rows can hardly stand for the others."""
    weights = 1 / probability[complete]
    dominant = weights.max() > max(10 * weights.mean(), 0.05 * weights.sum())
    unseen = int((probability < _ALMOST_NEVER).sum())
    if not (dominant or unseen or effective_size(weights) < 0.25 * len(weights)):
        return []
    detail = (
        f" The chance of being complete is below {_ALMOST_NEVER:g} in {counted(unseen, 'row')}."
    )
    return [
        WeightWarning(
            f"The weights are unreliable: {describe_weights(weights)}.{detail * bool(unseen)} "
            "The estimates may be biased and their standard errors too small; compare 'mi' or "
            "'bayes', or use a simpler selection model."
        )
    ]
