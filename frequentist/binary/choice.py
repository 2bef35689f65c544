"""From an ``imputation=`` or ``selection=`` option to the fitted model of a yes/no event."""

from typing import Any

import numpy as np

from bayescens.core.plan.working import (
    WORKING_MODELS,
    Classifier,
    Known,
    SingleIndex,
    Strata,
    as_working_model,
    with_formula,
)
from bayescens.core.support.errors import UnsupportedError
from bayescens.frequentist.binary.classifier import ClassifierModel
from bayescens.frequentist.binary.models import (
    BinaryModel,
    Event,
    KnownModel,
    RegressionModel,
    StrataModel,
)
from bayescens.frequentist.binary.single_index import SingleIndexModel


def fit_event(event: Event, option: Any, rng: np.random.Generator) -> BinaryModel:
    """Fit the model that ``option`` describes."""
    model = as_working_model(option, event.role, WORKING_MODELS, event.target)
    if isinstance(model, Known):
        return KnownModel(event, model)
    if isinstance(model, Strata):
        standing = event.known & ((event.values == 1) | (event.role != "selection"))
        return StrataModel(event, model, standing)
    if getattr(model, "family", None) not in (None, "bernoulli"):
        raise UnsupportedError(f"{event.target} is a yes/no event, so its model takes no family=.")
    model = with_formula(model, event.formula)
    if isinstance(model, Classifier):
        return ClassifierModel(event, model, rng)
    return (SingleIndexModel if isinstance(model, SingleIndex) else RegressionModel)(event, model)
