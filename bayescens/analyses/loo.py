"""Comparing Bayesian fits of the same data by leave-one-out cross-validation."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayescens.core.plan.flag_auxiliaries import AUXILIARIES
from bayescens.core.plan.submodel import AUXILIARY, CENSORING, COVARIATE, IMPUTATION, SELECTION
from bayescens.core.results.fit import Fit
from bayescens.core.support.errors import ComparisonWarning, listing

_UNRELIABLE_K = 0.7


def compare_loo(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Rank ``"bayes"`` fits by their expected log predictive density (PSIS-LOO).

    A joint model scores all that it models: the outcome, and also the flags, the incomplete
    covariates and, under a tilt, being observed. Fits that differ in this are refused.

    Parameters
    ----------
    fits : dict of str to Fit

    Returns
    -------
    pandas.DataFrame
        The best first, with ``elpd`` and its ``se``, the ``difference`` from the best and its
        ``difference_se``, the effective parameters ``p_loo``, and the rows with ``high_k``.

    Raises
    ------
    ValueError
        If the fits model different data.
    """
    from bayescens.models import compatibility

    if not (isinstance(fits, Mapping) and len(fits) > 1):
        raise TypeError("compare_loo takes a dict of at least two labelled fits.")
    posteriors: dict[str, Any] = dict(fits)
    if others := [label for label, fit in posteriors.items() if not hasattr(fit, "log_likelihood")]:
        raise ValueError(
            f"{listing(others)} has no pointwise likelihood; LOO needs a sampled 'bayes' fit."
        )
    _check_same_data(fits)
    terms, rows = {}, {}
    for label, fit in posteriors.items():
        fit.log_likelihood()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # of high k, which is reported below
            result = compatibility.arviz().loo(fit.idata, pointwise=True)
        terms[label] = compatibility.loo_terms(result).to_series()
        lppd = np.log(
            np.exp(fit.log_likelihood() - terms[label].to_numpy()).mean(("chain", "draw"))
        ).sum()
        rows[label] = {"p_loo": float(lppd), "high_k": int((result.pareto_k > _UNRELIABLE_K).sum())}
    pointwise = pd.DataFrame(terms).fillna(0.0)
    differences, root_n = (
        pointwise.sub(pointwise[pointwise.sum().idxmax()], axis=0),
        np.sqrt(len(pointwise)),
    )
    columns = {
        "elpd": pointwise.sum(),
        "se": root_n * pointwise.std(),
        "difference": differences.sum(),
        "difference_se": root_n * differences.std(),
    }
    table = pd.DataFrame(columns).join(pd.DataFrame.from_dict(rows, orient="index"))
    if len(doubtful := table.index[table["high_k"] > 0]):
        message = f"Pareto k is above {_UNRELIABLE_K} in rows of {listing(doubtful)}: LOO is rough."
        warnings.warn(ComparisonWarning(message), stacklevel=2)
    return table.sort_values("elpd", ascending=False)


def _modelled(fit: Fit) -> dict[str, tuple[bool, Any]]:
    """Return each thing that the likelihood scores: whether it is discrete, and its values."""
    design = fit._design
    scored: dict[str, tuple[bool, Any]] = {
        "the outcome": (design.family.discrete, design.response.data(design.table))
    }
    if design.specification.suspected:
        scored["the suspected events"] = (
            True,
            np.column_stack([design.suspected, design.validated]),
        )
    for submodel in fit.plan():
        if submodel.role == IMPUTATION and not design.specification.suspected:
            scored["the outcome"] = (submodel.discrete, scored["the outcome"][1])
        elif submodel.role in (CENSORING, SELECTION, AUXILIARIES):
            scored[f"the {submodel.key}"] = (True, 0)
        elif submodel.role in (COVARIATE, AUXILIARY):
            scored[repr(submodel.variable)] = (submodel.discrete, design.table[submodel.variable])
    return scored


def _check_same_data(fits: Mapping[str, Fit]) -> None:
    (first, expected), *others = ((label, _modelled(fit)) for label, fit in fits.items())
    for label, scored in others:
        differing = [
            name for name in expected | scored if not _same(expected.get(name), scored.get(name))
        ]
        if differing:
            raise ValueError(
                f"{first!r} and {label!r} model different data, so LOO cannot compare them: they "
                f"differ in {', '.join(differing)} (its values, or how it is scored)."
            )


def _same(one: tuple[bool, Any] | None, other: tuple[bool, Any] | None) -> bool:
    if one is None or other is None or one[0] != other[0]:
        return False
    return bool(pd.Series(np.ravel(one[1])).equals(pd.Series(np.ravel(other[1]))))
