"""Working models for a yes/no event: being observed, or being censored."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from bayescens.core.arrays import Floats, Mask
from bayescens.core.design import Design
from bayescens.core.families import get_family
from bayescens.core.newton import maximise_likelihood
from bayescens.core.regression import Regression
from bayescens.core.response import Response
from bayescens.core.results import WorkingModel

_EVENT = "<event>"

# Top codes separate the data, and then it is the probabilities 0 and 1 that are right. This
# penalty keeps such a fit finite, and moves any other by far less than its rounding in print.
RIDGE = 1e-7


@dataclass(frozen=True)
class Event:
    """A yes/no event to be modelled.

    Attributes
    ----------
    values
        1, 0, or NaN where it is unknown.
    uncertain
        The rows that the model describes. In the others the event is certain to happen.
    role, target
        The option that names the model, and what its probability is called.
    """

    values: Floats
    uncertain: Mask
    role: str
    target: str

    @property
    def known(self) -> Mask:
        """The rows that a model is fitted to."""
        return self.uncertain & ~np.isnan(self.values)


class BinaryModel(ABC):
    """A fitted model of an `Event`.

    Attributes
    ----------
    probability
        For every row.
    specification
        The option that gives this model again.
    """

    probability: Floats
    specification: Any

    def __init__(self, design: Design, event: Event) -> None:
        self.design, self.event = design, event

    @abstractmethod
    def correction(self, slope: Floats) -> Floats:
        """Return what estimating this model adds to each row's estimating function.

        ``slope`` (rows, p) is the derivative of that function in the row's own probability.
        """

    @abstractmethod
    def redraw(self, rng: np.random.Generator) -> Floats:
        """Return the probabilities under a draw from the model's own uncertainty."""

    @abstractmethod
    def report(self) -> WorkingModel:
        """Describe the model for the user."""

    def _report(
        self, kind: str, formula: str, params: pd.Series, bse: pd.Series, variables: tuple[str, ...]
    ) -> WorkingModel:
        index, event = self.design.table.index, self.event
        return WorkingModel(
            event.target,
            kind,
            formula,
            params,
            bse,
            int(event.known.sum()),
            list(variables),
            fitted=pd.Series(self.probability, index=index),
            observed=pd.Series(np.where(event.known, event.values, np.nan), index=index),
        )


class LogisticModel(BinaryModel):
    """A logistic regression.

    Attributes
    ----------
    jacobian
        The derivative of each row's probability in the coefficients.
    information
        Of the coefficients.
    """

    def __init__(self, design: Design, event: Event, formula: str) -> None:
        super().__init__(design, event)
        self.specification = formula
        table = design.table.replace({_EVENT: event.values})
        self._regression = Regression(
            get_family("bernoulli"),
            Response(_EVENT),
            design.observed_terms(formula, f"{event.role}="),
            table,
            event.known,
            title=f"the {event.role} model",
        )
        everyone = self._regression.rows(table)
        self._matrix, self._known = everyone.matrices[0], everyone.take(event.known)
        found = maximise_likelihood(self._known, np.ones(len(self._known)), ridge=RIDGE)
        self._coefficients, self.information = found.point, found.information
        self.probability = self._probability(found.point)

    def _probability(self, coefficients: Floats) -> Floats:
        return np.where(self.event.uncertain, expit(self._matrix @ coefficients), 1.0)

    @property
    def jacobian(self) -> Floats:
        """The derivative of each row's probability in the coefficients."""
        return self._matrix * (self.probability * (1 - self.probability))[:, None]

    def _scores(self) -> Floats:
        residual = np.where(self.event.known, self.event.values - self.probability, 0.0)
        return self._matrix * residual[:, None]

    def correction(self, slope: Floats) -> Floats:
        """See `BinaryModel.correction`."""
        return self._scores() @ np.linalg.solve(self.information, self.jacobian.T @ slope)

    def redraw(self, rng: np.random.Generator) -> Floats:
        """Refit under Bayesian-bootstrap weights; a normal draw would fail under separation."""
        weights = rng.exponential(size=len(self._known))
        found = maximise_likelihood(self._known, weights, self._coefficients, RIDGE)
        return self._probability(found.point)

    def report(self) -> WorkingModel:
        """See `BinaryModel.report`."""
        regression = self._regression
        basis, names = regression.basis, regression.names
        variances = np.diag(basis @ np.linalg.solve(self.information, basis.T))
        return self._report(
            "logistic",
            regression.terms[0].formula,
            pd.Series(basis @ self._coefficients, index=names),
            pd.Series(np.sqrt(variances), index=names),
            regression.variables,
        )


def fit_binary_model(design: Design, event: Event, specification: Any) -> BinaryModel:
    """Fit the model that an ``imputation=`` or ``selection=`` option describes."""
    return LogisticModel(design, event, specification)
