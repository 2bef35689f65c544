"""What the estimators need from a model of the missing values."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayescens.core.numerics.likelihood import Rows
from bayescens.core.plan.reliance import Reliance
from bayescens.core.plan.working_result import WorkingModel
from bayescens.core.results.marginal_effects import Population
from bayescens.core.support.arrays import Floats, Imputations, Ints, Mask, sum_by


class Completions(ABC):
    """Complete rows whose scores, averaged, give each subject's expected score.

    Attributes
    ----------
    rows
        The completed rows.
    subject
        The row of the data that each one comes from.
    all_at_once
        Whether `correction` is so costly that it should get every coefficient in one call.

    Notes
    -----
    ``share`` (subjects) is the weight that the estimator gives to a subject's expected score,
    sampling weights aside, and ``scores`` (rows, p) are the scores of `rows`, in all coefficients
    or in some.
    """

    rows: Rows
    subject: Ints
    all_at_once = False

    @abstractmethod
    def weights(self, share: Floats) -> Floats:
        """Return the weight of each completed row in the estimating equation."""

    def places_of(self, observed: Mask) -> Ints | None:
        """Return where the ``observed`` subjects' own rows lie in `rows`, if all are there."""
        return None

    def lent(self, share: Floats) -> Floats | None:
        """Return what is added to each subject's weight, if `rows` are just the complete rows."""
        return None

    @abstractmethod
    def expected(self, scores: Floats) -> Floats:
        """Return each subject's expected score."""

    def excess(self, scores: Floats) -> Floats | None:
        """Return what a complete row's function gains from standing for partly seen rows."""
        return None

    def excess_correction(self, scores: Floats) -> Floats | float:
        """Return the part of `correction` that comes from the models of being partly seen."""
        return 0.0

    @abstractmethod
    def correction(self, share: Floats, scores: Floats) -> Floats:
        """Return what estimating the imputation model adds to each subject's function."""


@dataclass(frozen=True)
class Nodes(Completions):
    """The nodes of a sum or a quadrature under a parametric model.

    Attributes
    ----------
    probability, slopes
        Each node's weight within its subject, and its derivatives in the model's coefficients.
    influence
        Each subject's influence on those coefficients.
    sampling
        Each subject's sampling weight.
    """

    rows: Rows
    subject: Ints
    probability: Floats
    slopes: Floats
    influence: Floats
    sampling: Floats

    def weights(self, share: Floats) -> Floats:
        """See `Completions.weights`."""
        return self.probability * (share * self.sampling)[self.subject]

    def expected(self, scores: Floats) -> Floats:
        """See `Completions.expected`."""
        return sum_by(self.subject, scores * self.probability[:, None], len(self.sampling))

    def correction(self, share: Floats, scores: Floats) -> Floats:
        """See `Completions.correction`."""
        return self.influence @ (
            self.slopes.T @ (scores * (share * self.sampling)[self.subject, None])
        )


class Imputer(ABC):
    """A fitted model of what is missing, given what is observed."""

    notes: Sequence[str] = ()

    @abstractmethod
    def report(self) -> dict[str, WorkingModel]:
        """Describe the models for the user."""

    def reliance(self) -> Reliance | None:
        """Return how much the imputed outcomes lean on each known one, if it imputes those."""
        return None


class Averager(Imputer):
    """An imputer that gives expected scores."""

    @abstractmethod
    def completions(self, needed: Mask) -> Completions:
        """Complete the ``needed`` subjects in every possible way."""

    def population(self, own: Floats) -> Population:
        """Return the covariates of everyone, doubly robustly, given the complete rows' weights."""
        raise NotImplementedError("This imputer leaves the covariates as they are.")


class Sampler(Imputer):
    """An imputer that gives completed data sets."""

    @abstractmethod
    def draws(self, m: int, rng: np.random.Generator, proper: bool) -> Imputations:
        """Yield completed columns. ``proper`` draws the model's parameters anew each time."""
