"""What the estimators need from a model of the missing values."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bayescens.core.arrays import Column, Floats, Ints, Mask
from bayescens.core.likelihood import Rows
from bayescens.core.results import WorkingModel


class Completions(ABC):
    """Complete rows whose scores, averaged, give each subject's expected score.

    Attributes
    ----------
    rows
        The completed rows.
    subject
        The row of the data that each one comes from.

    Notes
    -----
    ``share`` (subjects) is the weight that the estimator gives to a subject's expected score, and
    ``scores`` (rows, p) are the scores of `rows`.
    """

    rows: Rows
    subject: Ints

    @abstractmethod
    def weights(self, share: Floats) -> Floats:
        """Return the weight of each completed row in the estimating equation."""

    @abstractmethod
    def expected(self, scores: Floats) -> Floats:
        """Return each subject's expected score."""

    @abstractmethod
    def correction(self, share: Floats, scores: Floats) -> Floats:
        """Return what estimating the imputation model adds to each subject's function."""


class Imputer(ABC):
    """A fitted model of what is missing, given what is observed.

    Attributes
    ----------
    specification
        The ``imputation=`` option that gives this model again.
    """

    specification: Any

    @abstractmethod
    def completions(self, needed: Mask) -> Completions:
        """Complete the ``needed`` subjects in every possible way."""

    @abstractmethod
    def draws(
        self, m: int, rng: np.random.Generator, proper: bool
    ) -> Iterator[Mapping[str, Column]]:
        """Yield completed columns. ``proper`` draws the model's parameters anew each time."""

    @abstractmethod
    def report(self) -> dict[str, WorkingModel]:
        """Describe the models for the user."""
