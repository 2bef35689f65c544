"""Running a simulation study."""

import hashlib
import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from bayescens import simulate
from bayescens.core.plan.methods import METHODS, canonical, check_known
from bayescens.core.support.checks import settle_seed, whole_number
from bayescens.core.support.errors import (
    ComparisonWarning,
    DataError,
    FitError,
    listing,
    suggestion,
)
from bayescens.core.support.runner import check_workers, run
from bayescens.methods import fit_design
from bayescens.model import Model
from bayescens.studies.ledger import Ledger
from bayescens.studies.result import Study

# Quick fits go to a worker several at a time, or the hand-over would cost more than they do.
_QUICK_REPLICATES_A_TASK = 10


@dataclass(frozen=True)
class _Plan:
    """All that a worker needs to run any replicate."""

    design: Callable[..., pd.DataFrame]
    settings: Mapping[str, Any]
    methods: Mapping[str, Mapping[str, Any]]
    seed: int

    def seeds(self, number: int) -> list[int]:
        """Return a replicate's seeds for its data and for its fits."""
        return np.random.SeedSequence([self.seed, number]).generate_state(2).tolist()

    def data(self, number: int) -> pd.DataFrame:
        frame = self.design(**self.settings, seed=self.seeds(number)[0])
        if not (isinstance(frame, pd.DataFrame) and {"truth", "model"} <= set(frame.attrs)):
            raise TypeError(
                "A design must return a DataFrame whose attrs hold 'truth', the true parameters "
                "by name, and 'model', the arguments of bc.Model."
            )
        return frame

    def __call__(self, numbers: Sequence[int]) -> dict[int, Any]:
        return {number: self._replicate(number) for number in numbers}

    def _replicate(self, number: int) -> dict[str, Any]:
        frame, models = self.data(number), {}
        results: dict[str, Any] = {}
        truth, arguments = dict(frame.attrs["truth"]), frame.attrs["model"]
        frame = frame.copy(deep=False)
        frame.attrs = {}  # pandas would copy them at every step
        for label, recipe in self.methods.items():
            options = {"seed": self.seeds(number)[1], "progressbar": False, **recipe}
            method, changes = options.pop("method"), options.pop("model", {})
            try:
                if (key := repr(changes)) not in models:
                    models[key] = Model(data=frame, **{**arguments, **changes})
                fit = fit_design(models[key]._design, method, options)
            except (DataError, FitError) as error:
                results[label] = {"error": str(error)}
                continue
            rows = dict(zip(fit._design.names, fit._figures(0.05).T.tolist(), strict=True))
            if unknown := [term for term in truth if term not in rows and not changes]:
                raise ValueError(
                    f"The truth names {listing(unknown)}, but the model has {listing(rows)}."
                )
            results[label] = {
                "terms": {
                    term: [float(value), *rows[term]]
                    for term, value in truth.items()
                    if term in rows
                },
                "warnings": sorted({type(doubt).__name__ for doubt in fit.warnings}),
            }
        return results

    @property
    def has_own_design(self) -> bool:
        function = getattr(self.design, "func", self.design)
        return any(function is getattr(simulate, name) for name in simulate.__all__)

    def fingerprint(self) -> dict[str, str]:
        """Return what must not change between the start of a study and its resumption."""
        function, source = getattr(self.design, "func", self.design), ""
        with suppress(OSError, TypeError):
            source = inspect.getsource(function)
        frame = self.data(0)
        return {
            "design": hashlib.sha256(source.encode()).hexdigest(),
            "settings": repr(sorted(self.settings.items())),
            "data": hashlib.sha256(
                f"{frame.to_csv(float_format='%.8g')}{frame.attrs}".encode()
            ).hexdigest(),
            "methods": repr(
                [(label, sorted(recipe.items())) for label, recipe in self.methods.items()]
            ),
            "seed": str(self.seed),
        }


def study(
    design: str | Callable[..., pd.DataFrame],
    methods: Sequence[str] | Mapping[str, Mapping[str, Any]],
    replicates: int = 1000,
    *,
    settings: Mapping[str, Any] | None = None,
    seed: int | None = None,
    workers: Any = -1,
    path: str | PathLike[str] | None = None,
    progressbar: bool = True,
) -> Study:
    """Fit some methods to many simulated data sets, and measure their bias and coverage.

    Parameters
    ----------
    design : str or function
        A function of `bayescens.simulate`, or its name, or one like them: it takes ``seed`` and
        returns a frame with ``attrs["truth"]`` and ``attrs["model"]``.
    methods : sequence of str, or dict of str to dict
        Names; or by label, the options of `Model.fit`, with ``"method"`` (by default the label)
        and ``"model"``, a dict of changes to the arguments of `Model`.
    replicates : int
    settings : dict, optional
        Further arguments of ``design``, such as ``{"n": 1000}``.
    seed : int, optional
        By default that of the study in ``path``, or else a fresh one.
    workers : int, dask.distributed.Client or str
        Processes (-1 for all cores), a Dask client, or a scheduler's address. The results do not
        depend on it.
    path : str or path, optional
        A file that keeps the finished replicates. The same call resumes from it, and may ask for
        more replicates; other settings are refused. Mixing two versions of bayescens warns.
    progressbar : bool

    Returns
    -------
    Study

    Examples
    --------
    >>> import bayescens as bc
    >>> result = bc.study("censored_logistic", ["cc", "aipw"], 20, seed=1, workers=1)
    >>> result.table.shape
    (10, 16)
    """
    replicates, recipes = whole_number("replicates", replicates, 2), _recipes(methods)
    check_workers(workers)
    if isinstance(design, str):
        if design not in simulate.__all__:
            raise ValueError(
                f"There is no design {design!r}. {suggestion(design, simulate.__all__)}"
            )
        design = getattr(simulate, design)
    assert not isinstance(design, str)
    with closing(Ledger(path)) as ledger:
        stored = ledger.settings().get("seed")
        plan = _Plan(
            design,
            dict(settings or {}),
            recipes,
            settle_seed(int(stored) if seed is None and stored else seed),
        )
        ledger.begin(plan.fingerprint(), plan.has_own_design)
        left = sorted(set(range(replicates)) - set(ledger.replicates(replicates)))
        is_slow = any(METHODS[canonical(recipe["method"])].bayesian for recipe in recipes.values())
        size = 1 if is_slow else _QUICK_REPLICATES_A_TASK
        tasks = [left[first : first + size] for first in range(0, len(left), size)]
        with closing(run(plan, tasks, workers, "Study", progressbar)) as results:
            for _, finished in results:
                ledger.add(finished)
        result = Study._from_results(ledger.replicates(replicates), list(recipes), plan.seed)
        versions = ledger.versions(range(replicates))
    if len(versions) > 1:
        counts = ", ".join(f"{n:,} by {version}" for version, n in versions.items())
        message = (
            f"This study mixes replicates from different versions of bayescens ({counts}). Default "
            "intervals and working models can differ between them, and the figures then describe "
            "neither. For those of one version, give a new path."
        )
        warnings.warn(ComparisonWarning(message), stacklevel=2)
    if len(failures := result.failures):
        counts = ", ".join(
            f"{n} of {label!r}" for label, n in failures["method"].value_counts().items()
        )
        first = failures["error"].iloc[0]
        message = f"Some fits failed ({counts}), and the figures leave them out. The first: {first}"
        warnings.warn(ComparisonWarning(message), stacklevel=2)
    return result


def _recipes(methods: Any) -> dict[str, dict[str, Any]]:
    if not isinstance(methods, Mapping):
        methods = {name: {} for name in ([methods] if isinstance(methods, str) else methods)}
    if not methods or not all(isinstance(recipe, Mapping) for recipe in methods.values()):
        raise TypeError("methods takes a list of names, or a dict from labels to dicts of options.")
    recipes = {str(label): {"method": label, **recipe} for label, recipe in methods.items()}
    for recipe in recipes.values():
        canonical(recipe["method"])
        for option in recipe.keys() - {"method", "model"}:
            check_known(option)
    return recipes
