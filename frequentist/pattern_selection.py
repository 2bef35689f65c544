"""Weights for gaps that are missing at random in no sequence (Sun and Tchetgen Tchetgen 2018)."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit, log_expit, logit

from bayescens.core.design.design import Design
from bayescens.core.numerics.newton import gentle_penalty, maximise
from bayescens.core.plan.observation import pattern_stage
from bayescens.core.plan.patterns import Pattern, all_patterns
from bayescens.core.plan.reliance import of_regression
from bayescens.core.plan.submodel import Submodel
from bayescens.core.plan.working_result import WorkingModel, describe_regression
from bayescens.core.support.arrays import Floats
from bayescens.frequentist.binary.models import Event
from bayescens.frequentist.selection import Selection


class _Model:
    """One pattern's regression, with its matrix in the complete rows and in the pattern's own."""

    def __init__(self, design: Design, pattern: Pattern, formula: str) -> None:
        self.pattern, stage = pattern, pattern_stage(design, pattern)
        event = Event(stage.design, 1.0 * ~stage.seen, ~stage.always_seen, "selection", "")
        problem = event.problem()
        self.regression = problem.regression(formula)
        matrix = self.regression.rows(problem.table).matrices[0]
        self.stage, self.matrix = stage, matrix
        self.complete, self.own = matrix[stage.seen], matrix[~stage.seen]
        self.possible = ~stage.always_seen[stage.seen]
        constant = logit(np.average(pattern.rows, weights=design.weights))
        self.start = np.linalg.lstsq(matrix, np.full(len(matrix), constant))[0]


class PatternSelection(Selection):
    """Each pattern's chance is logistic in what it shows, and being complete has the rest.

    They are fitted together by maximum likelihood, which keeps that rest above zero in every
    complete row. In the other rows it is unknown, and is given as 1.

    Attributes
    ----------
    chances
        Each pattern's (patterns, complete rows).
    """

    def __init__(self, design: Design, submodels: list[Submodel]) -> None:
        self.design, self.models, self.patterns = design, {}, all_patterns(design)
        pairs = zip(self.patterns, submodels, strict=True)
        self._models = {x.key: _Model(design, pattern, x.formula) for pattern, x in pairs}
        models, complete = list(self._models.values()), design.complete
        self._sizes = [len(model.start) for model in models]
        self._ends = np.cumsum(self._sizes)[:-1]
        self._penalty = gentle_penalty(start := np.concatenate([model.start for model in models]))
        found = maximise(self._objective, start)
        self._point, self._covariance = found.point, np.linalg.inv(found.information)
        self.chances, self._slopes = self._in_complete_rows(found.point)
        self.probability = np.ones(len(design))
        self.probability[complete] = 1 - self.chances.sum(axis=0)
        self._scores = np.zeros((len(design), len(start)))
        self._scores[complete] = -self._slopes / self.probability[complete, None]
        for model, own in zip(models, np.split(np.arange(len(start)), self._ends), strict=True):
            residuals = expit(-model.own @ found.point[own])
            self._scores[np.ix_(model.pattern.rows, own)] = model.own * residuals[:, None]

    def _in_complete_rows(self, point: Floats) -> tuple[Floats, Floats]:
        """Return the chances, and each one's derivatives (rows, coefficients) in its own."""
        pairs = list(zip(self._models.values(), np.split(point, self._ends), strict=True))
        chances = np.array([expit(model.complete @ own) * model.possible for model, own in pairs])
        slopes = [
            x.complete * (p * (1 - p))[:, None] for (x, _), p in zip(pairs, chances, strict=True)
        ]
        return chances, np.hstack(slopes)

    def _objective(self, point: Floats) -> tuple[float, Floats, Floats]:
        (chances, slopes), weights = self._in_complete_rows(point), self.design.weights
        rest, theirs = 1 - chances.sum(axis=0), weights[self.design.complete]
        value, gradients, blocks = theirs @ np.log(rest), [], []
        for model, own, p in zip(
            self._models.values(), np.split(point, self._ends), chances, strict=True
        ):
            eta, ours = model.own @ own, weights[model.pattern.rows]
            value += ours @ log_expit(eta)
            gradients.append((ours * expit(-eta)) @ model.own)
            bend = theirs * p * (1 - p) * (1 - 2 * p) / rest
            blocks.append(
                (model.own.T * (ours * expit(eta) * expit(-eta))) @ model.own
                + (model.complete.T * bend) @ model.complete
            )
        return (
            float(value) - self._penalty.cost(point),
            np.concatenate(gradients) - (theirs / rest) @ slopes - self._penalty.pull(point),
            block_diag(*blocks) + (slopes.T * (theirs / rest**2)) @ slopes + self._penalty.matrix,
        )

    def correction(self, slope: Floats) -> Floats:
        """See `BinaryModel.correction`."""
        return self.pattern_correction(-slope, None)

    def pattern_correction(self, slope: Floats, number: int | None) -> Floats:
        """Like `correction`, for a slope in the chance of one pattern, or of each."""
        effect = self._slopes.T @ (slope * self.design.weights[:, None])[self.design.complete]
        if number is not None:
            effect[np.repeat(np.arange(len(self._sizes)), self._sizes) != number] = 0
        return self._scores @ (self._covariance @ effect)

    def leverage(self) -> Floats:
        """See `Selection.leverage`; it is the largest in any of the models."""
        largest = np.zeros(len(self.design))
        for model in self._models.values():
            stage, ridge = model.stage, np.eye(len(model.start)) * self._penalty.matrix[0, 0]
            found = of_regression(
                model.matrix, ridge, stage.design.sampling, stage.seen, ~stage.seen
            )
            largest[stage.rows] = np.maximum(largest[stage.rows], found.leverage)
        return largest

    def report(self) -> dict[str, WorkingModel]:
        """See `Selection.report`."""
        reports, places = {}, np.split(np.arange(len(self._point)), self._ends)
        for (key, model), own in zip(self._models.items(), places, strict=True):
            table = model.regression.estimates(self._point[own], self._covariance[np.ix_(own, own)])
            found = describe_regression(model.regression, *table, len(model.matrix))
            reports[key] = replace(found, target=f"P({model.pattern.label})", kind="logistic")
        return reports
