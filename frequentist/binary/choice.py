"""From a working model to the fitted model of a yes/no event."""

from typing import Any

import numpy as np

from bayescens.core.plan.working import (
    Classifier,
    Known,
    SingleIndex,
    Strata,
)
from bayescens.frequentist.binary.classifier import ClassifierModel
from bayescens.frequentist.binary.models import (
    BinaryModel,
    Event,
    KnownModel,
    RegressionModel,
    StrataModel,
)
from bayescens.frequentist.binary.single_index import SingleIndexModel


def fit_event(event: Event, model: Any, rng: np.random.Generator) -> BinaryModel:
    """Fit a working model whose formula is written out."""
    if isinstance(model, Known):
        return KnownModel(event, model)
    if isinstance(model, Strata):
        standing = event.known & ((event.values == 1) | (event.role != "selection"))
        return StrataModel(event, model, standing)
    if isinstance(model, Classifier):
        return ClassifierModel(event, model, rng)
    return (SingleIndexModel if isinstance(model, SingleIndex) else RegressionModel)(event, model)
