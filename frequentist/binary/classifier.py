"""A scikit-learn classifier as a working model, cross-fitted."""

import numpy as np

from bayescens.core.formula.terms import INTERCEPT
from bayescens.core.plan.working import Classifier
from bayescens.core.plan.working_result import WorkingModel
from bayescens.core.support.arrays import Floats
from bayescens.core.support.errors import DataError, UnsupportedError
from bayescens.frequentist.binary.models import BinaryModel, Event

# A tree can give a complete row the probability 0, and so an infinite weight.
_LEAST_SELECTION = 0.01


class ClassifierModel(BinaryModel):
    """Each row's probability comes from a fit that did not see it, or its cluster."""

    def __init__(self, event: Event, specification: Classifier, rng: np.random.Generator) -> None:
        super().__init__(event, specification)
        if not hasattr(specification.estimator, "predict_proba"):
            raise UnsupportedError(
                "bc.Classifier needs a scikit-learn classifier with predict_proba. (A loaded fit "
                "keeps only its description, so fit it again to draw imputations.)"
            )
        design = event.design
        self._terms = design.observed_terms(str(specification.formula), f"{event.role}=")
        self._features = self._terms.matrix(design.table)[
            :, np.array(self._terms.names) != INTERCEPT
        ]
        # The copies of one row in a bootstrap sample must share a fold.
        cluster = design.specification.cluster
        unit = design.table.labels(cluster).codes if cluster else design.table.origin
        self._fold = rng.permutation(int(unit.max()) + 1)[unit] % specification.folds
        self.probability = self._cross_fit(rng, np.flatnonzero(event.known))
        if event.role == "selection" and (
            raised := int((self.probability == _LEAST_SELECTION).sum())
        ):
            self.notes.append(
                f"The classifier's chance of being complete was raised to {_LEAST_SELECTION} in "
                f"{raised:,} of the rows."
            )

    def _cross_fit(self, rng: np.random.Generator, rows: np.ndarray) -> Floats:
        try:
            from sklearn.base import clone
            from sklearn.utils.validation import has_fit_parameter
        except ImportError:
            raise ImportError(
                'bc.Classifier needs the extra "sklearn": pip install ".[sklearn]"'
            ) from None

        event, probability = self.event, np.empty(len(self._fold))
        for fold in np.unique(self._fold):
            train = rows[self._fold[rows] != fold]
            y, weights = event.values[train].astype(int), event.weights[train]
            if len(np.unique(y)) < 2:
                raise DataError(f"A fold of the {event.role} classifier has only one kind of row.")
            estimator = clone(self.specification.estimator)
            unseeded = [
                k
                for k, v in estimator.get_params().items()
                if k.endswith("random_state") and v is None
            ]
            estimator.set_params(**dict.fromkeys(unseeded, int(rng.integers(2**31))))
            name, last = getattr(estimator, "steps", [("", estimator)])[-1]
            extra = {} if (weights == 1).all() else {f"{name}__sample_weight".lstrip("_"): weights}
            if extra and not has_fit_parameter(last, "sample_weight"):
                raise UnsupportedError(
                    f"A tilt or weights need sample_weight, which {type(last).__name__} lacks."
                )
            estimator.fit(self._features[train], y, **extra)
            held_out = self._fold == fold
            probability[held_out] = estimator.predict_proba(self._features[held_out])[:, 1]
        least = _LEAST_SELECTION if event.role == "selection" else 0.0
        return self._where_uncertain(np.maximum(probability, least))

    def redraw(self, rng: np.random.Generator) -> Floats:
        """Refit to a bootstrap sample."""
        known = np.flatnonzero(self.event.known)
        return self._cross_fit(rng, rng.choice(known, len(known)))

    def report(self) -> WorkingModel:
        """See `BinaryModel.report`."""
        kind = f"{type(self.specification.estimator).__name__}, {self.specification.folds} folds"
        return self._report(kind, self._terms.formula, self._terms.variables, np.nan)
