"""Reading the estimates of one analysis, whichever library made it, so that they can be pooled."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescens.core.results.fit import Fit
from bayescens.core.support.arrays import Floats, Mask, qr_triangle
from bayescens.core.support.errors import BayescensWarning, ConvergenceWarning, listing
from bayescens.frequentist.result import FrequentistFit

_ALIASED = 1e-10
_MOST_ROWS = 2000


@dataclass(frozen=True)
class Estimates:
    """One analysis of one completed data set.

    Attributes
    ----------
    model
        Says what was fitted. Results are pooled only if they agree in it.
    values, covariance
        On the log scale where ``positive`` says so. What is not known is NaN.
    df
        Each parameter's degrees of freedom.
    shifts
        From each value to the centre of its interval.
    matrix
        The design matrix, whose columns go with the first of the ``names``.
    """

    model: str
    names: list[str]
    values: Floats
    covariance: Floats
    df: Floats
    positive: Mask
    shifts: Floats
    nobs: int | None = None
    matrix: Floats | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[BayescensWarning] = field(default_factory=list)

    def in_order_of(self, names: list[str]) -> "Estimates":
        """Return the same parameters in another order."""
        if names == self.names:
            return self
        order = [self.names.index(name) for name in names]
        each = {x: getattr(self, x)[order] for x in ("values", "df", "positive", "shifts")}
        covariance = self.covariance[np.ix_(order, order)]
        return replace(self, names=names, covariance=covariance, matrix=None, **each)


def read_estimates(result: Any) -> Estimates:
    """Read one of our fits, a result of statsmodels, or a table of estimates."""
    if isinstance(result, Fit):
        return _of_fit(result)
    if isinstance(result, pd.DataFrame):
        return _of_table(result)
    if hasattr(result, "params") and (hasattr(result, "cov_params") or hasattr(result, "bse")):
        return _of_statsmodels(result)
    remedy = " Call its fit() first." * hasattr(result, "fit")
    raise TypeError(
        "pool takes fits, statsmodels' results with standard errors, or tables with the columns "
        f"'estimate' and 'se'; not {type(result).__name__}.{remedy}"
    )


def _plain(model: str, names: Any, values: Any, covariance: Any, df: Any, **more: Any) -> Estimates:
    values, names = np.array(values, dtype=float).ravel(), [str(name) for name in names]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"A result has several terms named {listing(repeated)}.")
    fields: dict[str, Any] = {
        "positive": np.zeros(len(values), bool),
        "shifts": np.zeros(len(values)),
    }
    covariance = np.array(covariance, dtype=float, ndmin=2)
    return Estimates(model, names, values, covariance, np.zeros(len(values)) + df, **fields | more)


def _of_fit(fit: Fit) -> Estimates:
    design, notes = fit._design, []
    positive = np.ones(len(design.names), dtype=bool)  # the groups' SDs come last
    positive[: len(design.regression.names)] = design.regression.positive
    more: dict[str, Any] = {"positive": positive, "nobs": fit.nobs, "warnings": fit.warnings}
    if isinstance(fit, FrequentistFit):
        values, covariance = fit._coefficients, fit._coefficient_covariance
        df = max(fit.nobs - (~positive).sum(), 1) if fit._df is None else fit._df
        if design.aggregated and fit._df is None:
            df = np.inf
        if fit._shifts is not None:
            more["shifts"] = fit._shifts
    else:
        draws = fit.draws.to_numpy(copy=True)  # type: ignore[attr-defined]
        draws[:, positive] = np.log(draws[:, positive])
        values, covariance, df = draws.mean(axis=0), np.cov(draws, rowvar=False), np.inf
        notes.append("Each posterior enters by its mean and covariance, as if it were normal.")
    if design.gaps:
        notes.append(
            f"The data still had gaps in {listing(design.missing_by_column())}, which each fit "
            f"dealt with by {fit.method!r}. The missing information leaves those out."
        )
    model = f"{design.response.column} ({design.family.name}), by {fit.method!r}"
    matrix = design.regression.terms[0].matrix(design.table)
    return _plain(model, design.names, values, covariance, df, matrix=matrix, notes=notes, **more)


def _variances_only(errors: Any) -> Floats:
    errors = np.array(errors, dtype=float).ravel()
    return np.where(np.eye(len(errors)), errors**2, np.nan)


def _of_table(table: pd.DataFrame) -> Estimates:
    if not {"estimate", "se"} <= set(table.columns):
        raise TypeError(
            "A table to be pooled needs the columns 'estimate' and 'se'. If these are the "
            "completed data, analyse each first, and pool the results."
        )
    if len(table) > _MOST_ROWS:
        raise ValueError(f"A table has {len(table):,} rows. Pool at most {_MOST_ROWS:,} at a time.")
    if (table["se"] < 0).any():
        raise ValueError("A standard error cannot be negative.")
    names, df = table.get("term", table.index), np.asarray(table.get("df", np.inf), dtype=float)
    return _plain("a table", names, table["estimate"], _variances_only(table["se"]), df)


def _of_statsmodels(result: Any) -> Estimates:
    model, params, notes = getattr(result, "model", None), result.params, []
    has_covariance = hasattr(result, "cov_params")
    covariance = np.array(
        result.cov_params() if has_covariance else _variances_only(result.bse), ndmin=2
    )
    values = np.array(params, dtype=float, ndmin=1)
    names = list(params.index) if hasattr(params, "iloc") else _names(model, len(values))
    if values.ndim == 2:  # a multinomial model has a column for each level but the first
        levels = list(getattr(model, "_ynames_map", {}).values())[1:] or range(values.shape[1])
        names, values = [f"{level}: {name}" for level in levels for name in names], values.T.ravel()
    if hasattr(result, "fe_params"):
        # Its other parameters are ratios to the residual variance, though named as variances.
        size = len(result.fe_params)
        names, values, covariance = names[:size], values[:size], covariance[:size, :size]
        notes.append("Only the fixed effects of the mixed model are pooled.")
    matrix = getattr(model, "exog", None)
    if not (isinstance(matrix, np.ndarray) and matrix.ndim == 2):
        matrix = None
    elif np.ndim(params) == 1 and len(aliased := _aliased(matrix)) <= len(values):
        # statsmodels reports an arbitrary solution, such as 0 with no error for an empty level.
        first = getattr(model, "k_inflate", 0)
        where = first + np.flatnonzero(aliased)
        values[where] = covariance[where] = covariance[:, where] = np.nan
    doubts: list[BayescensWarning] = []
    if not getattr(result, "converged", getattr(result, "mle_retvals", {}).get("converged", True)):
        doubts.append(ConvergenceWarning("statsmodels did not converge."))
    more = {"nobs": None if matrix is None else len(matrix), "notes": notes, "warnings": doubts}
    return _plain(_described(result), names, values, covariance, _df(result), matrix=matrix, **more)


def _names(model: Any, size: int) -> list[str]:
    names = getattr(getattr(model, "data", None), "param_names", None) or []
    return [*names, *(f"x{j}" for j in range(len(names), size))][:size]


def _aliased(matrix: Floats) -> Mask:
    """Mark the columns whose coefficients the matrix does not identify."""
    triangle = qr_triangle(np.asarray(matrix, dtype=float))
    _, sizes, axes = np.linalg.svd(triangle / np.maximum(np.linalg.norm(triangle, axis=0), 1e-300))
    return np.linalg.norm(axes[(sizes > _ALIASED).sum() :], axis=0) > 1e-6


def _df(result: Any) -> float:
    """Return the degrees of freedom of the complete data: by clusters, events or rows."""
    model = getattr(result, "model", None)
    if hasattr(model, "num_group"):  # estimating equations
        return max(model.num_group - 1.0, 1.0)  # type: ignore[union-attr]
    if hasattr(model, "status"):  # proportional hazards
        return max(float(np.sum(model.status)) - len(result.params), 1.0)  # type: ignore[union-attr]
    found = getattr(result, "df_resid_inference", None) or getattr(result, "df_resid", None)
    return np.inf if found is None else max(float(found), 1.0)


def _described(result: Any) -> str:
    if (model := getattr(result, "model", None)) is None:
        return type(result).__name__
    kind = type(model).__name__
    if hasattr(family := getattr(model, "family", None), "link"):
        kind += f", {type(family).__name__}, {type(family.link).__name__.lower()} link"  # type: ignore[union-attr]
    outcome = getattr(model, "endog_names", "y")
    return f"{outcome if isinstance(outcome, str) else ', '.join(map(str, outcome))} ({kind})"
