"""The expected score given some of a row, under a joint model of all that can be missing."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.numerics.likelihood import Rows
from bayescens.core.plan.submodel import AUXILIARY, CENSORING, COVARIATE, FOR_IMPUTING, Plan
from bayescens.core.plan.working_result import WorkingModel, describe_regression
from bayescens.core.results.marginal_effects import Population, stacked_population
from bayescens.core.support.arrays import Floats, Ints, Mask, sum_by
from bayescens.frequentist.imputers.base import Imputer
from bayescens.frequentist.imputers.factors import Factors, LogMissing
from bayescens.frequentist.imputers.joint_fit import JointFit, factor_rows, fit_joint
from bayescens.frequentist.imputers.nodes import Cloud, clouds

_NEGLIGIBLE_IN_SCORES, _NEGLIGIBLE_IN_MEANS = 1e-14, 1e-10


class ViewNodes:
    """The completed rows behind each subject's expected score, in each view of it.

    Attributes
    ----------
    view, subject, probability
        Of each of the ``rows``.
    """

    def __init__(self, factors: Factors, fit: JointFit, found: list[Cloud], views: int) -> None:
        design = factors.design
        self._factors, self._fit, self._clouds, self._views = factors, fit, found, views
        self._entry = np.concatenate([np.zeros(0, np.int64), *(cloud.entry for cloud in found)])
        self.view, self.subject = np.divmod(self._entry, len(design))
        self.probability = np.concatenate([np.zeros(0), *(cloud.shares for cloud in found)])
        tables = [cloud.table for cloud in found] or [design.table.take(self.subject)]
        self.rows = _joined([design.regression.rows(table, check=False) for table in tables])

    def _means(self, scores: Floats) -> Floats:
        size = self._views * len(self._factors.design)
        return sum_by(self._entry, scores * self.probability[:, None], size)

    def expected(self, scores: Floats) -> Floats:
        """Return the expected scores (views, subjects, p), from those of the ``rows``."""
        return self._means(scores).reshape(self._views, -1, scores.shape[1])

    def correction(self, weights: Floats, scores: Floats) -> Floats:
        """Return what fitting the joint model adds to each subject's function.

        An expected score's derivative is its covariance with the joint model's score.
        """
        point, means, end = self._fit.point, self._means(scores), 0
        effect = np.zeros((len(point), scores.shape[1]))
        for cloud in self._clouds:  # their matrices are too large to keep
            nodes = slice(end, end := end + len(cloud.entry))
            centred = (scores[nodes] - means[cloud.entry]) * weights[nodes, None]
            for own, where, rows in factor_rows(self._factors, cloud):
                effect[own] += rows.scores_at(point[own]).T @ centred[where]
        return self._fit.influence @ effect


def _joined(parts: list[Rows]) -> Rows:
    each = zip(*(part.matrices for part in parts), strict=True)
    return replace(
        parts[0],
        data=np.vstack([part.data for part in parts]),
        matrices=tuple(np.hstack([matrix.T for matrix in own]).T for own in each),
        offset=np.concatenate([part.offset for part in parts]),
    )


class JointImputer(Imputer):
    """The covariates' models and the outcome's, fitted together, and then Bayes' rule.

    A view of a row hides some columns, whether or not the row has them. Under a tilt,
    ``log_missing`` gives a completed row's log probability of being incomplete.
    """

    def __init__(self, design: Design, plan: Plan, log_missing: LogMissing | None) -> None:
        self._design, self._factors = design, Factors(design, plan, log_missing)
        self._fit = fit_joint(self._factors)

    def _clouds(
        self, views: Sequence[Collection[str]], needed: Mask, wanted: Mask, least: float
    ) -> Iterator[Cloud]:
        """Each node's entry is its place in ``needed`` (views, subjects)."""
        factors, entries = self._factors, np.flatnonzero(needed)
        view, subjects = np.divmod(entries, len(self._design))
        hidden = np.array([factors.named(names) for names in views])[view]
        for cloud in clouds(factors, self._fit.point, subjects, hidden, wanted, least):
            yield cloud._replace(entry=entries[cloud.entry])

    def nodes(self, views: Sequence[Collection[str]], needed: Mask) -> ViewNodes:
        """Complete the ``needed`` (views, subjects) in every possible way."""
        factors, design = self._factors, self._design
        own, analysis = factors.models[factors.outcome].terms[0], design.regression.terms[0]
        if AUXILIARY not in factors.roles and set(own.names) == set(analysis.names):
            # With nothing more to predict a hidden outcome from, its expected score is zero.
            needed = needed & [[design.response.column not in names] for names in views]
        found = self._clouds(views, needed, factors.roles != AUXILIARY, _NEGLIGIBLE_IN_SCORES)
        return ViewNodes(factors, self._fit, list(found), len(views))

    def population(
        self, views: Sequence[Collection[str]], shares: Floats, own: Floats
    ) -> Population:
        """Return the complete rows, so weighted, and each view's nodes with its ``shares``."""
        design, complete = self._design, np.flatnonzero(self._design.complete)
        wanted = self._factors.roles == COVARIATE
        found = list(self._clouds(views, shares != 0, wanted, _NEGLIGIBLE_IN_MEANS))
        subjects: Ints = np.concatenate([complete, *(cloud.entry % len(design) for cloud in found)])
        weights = [own[complete], *(shares.ravel()[x.entry] * x.shares for x in found)]
        tables = [design.table.take(complete), *(cloud.table for cloud in found)]
        return stacked_population(
            design, subjects, tables, design.weights[subjects] * np.concatenate(weights)
        )

    def report(self) -> dict[str, WorkingModel]:
        """See `Imputer.report`."""
        factors, fit, reports = self._factors, self._fit, {}
        for submodel, model, own in zip(
            factors.submodels, factors.models, factors.slices, strict=True
        ):
            if submodel.key:
                table = model.estimates(fit.point[own], fit.covariance[own, own])
                found = describe_regression(model, *table, len(self._design))
                if submodel.role == CENSORING:
                    params = found.params * (2 * self._design.response.flag_when_censored - 1)
                    found = replace(
                        found, target="censoring hazard", kind="logistic", params=params
                    )
                reports[submodel.key] = found
        return dict(sorted(reports.items(), key=lambda item: item[0] != FOR_IMPUTING))
