"""From a method and its options to a finished frequentist fit."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayescens.core.arrays import Floats, Mask
from bayescens.core.design import FLAGS, Design
from bayescens.core.errors import (
    BayescensWarning,
    BoundaryWarning,
    FitError,
    SeparationWarning,
    VarianceWarning,
    counted,
    listing,
)
from bayescens.core.options import one_of, whole_number
from bayescens.frequentist import variances
from bayescens.frequentist.equations import Solution, WeightedScores
from bayescens.frequentist.estimators import solve
from bayescens.frequentist.multiple_imputation import PooledImputations
from bayescens.frequentist.published_variances import published_variance
from bayescens.frequentist.result import FrequentistFit
from bayescens.frequentist.selection import check_weights

_VARIANCES = ("sandwich", "paper", "rubin", "model", "bootstrap")


@dataclass
class _Variance:
    """A covariance of the rotated coefficients, and what came to light in computing it."""

    matrix: Floats
    df: Floats | None = None
    drifts: list[Floats] = field(default_factory=list)
    warnings: list[BayescensWarning] = field(default_factory=list)


def fit_frequentist(design: Design, method: str, given: Mapping[str, Any]) -> FrequentistFit:
    """Fit ``method``. ``given`` holds every option that it takes, with None for a default."""
    options = _settle(design, method, given)
    rng = np.random.default_rng(options["seed"])
    solution = solve(design, method, options, rng)
    working_models, weights = {}, None
    doubts = _check_dispersion(design, method, solution)
    if solution.imputer is not None:
        options["imputation"] = solution.imputer.specification
        working_models |= solution.imputer.report()
    if isinstance(solution, WeightedScores) and solution.selection is not None:
        options["selection"] = solution.selection.specification
        working_models["selection"], weights = solution.selection.report(), solution.own
        doubts += check_weights(solution.selection.probability, design.complete)

    variance = _variance(design, method, solution, options, rng)
    regression = design.regression
    covariance = regression.basis @ variance.matrix @ regression.basis.T
    infinite = _moved(design, solution.drifts)
    unstable = _moved(design, variance.drifts) & ~infinite & ~regression.positive
    doubts += (
        variance.warnings + _describe_drift(design, infinite) + _describe_unstable(design, unstable)
    )
    # A sandwich around an infinite estimate is small and looks respectable, so none is given.
    covariance[infinite], covariance[:, infinite] = np.nan, np.nan
    if not (np.diag(covariance)[~infinite] > 0).all():
        raise FitError(f"variance={options['variance']!r} is not positive on these data.")

    left_out = int((~design.complete).sum()) if method == "cc" else 0
    is_likelihood = isinstance(solution, WeightedScores) and not working_models
    return FrequentistFit(
        _design=design,
        method=method,
        options=options,
        nobs=len(design) - left_out,
        working_models=working_models,
        notes=_notes(design, method, left_out),
        warnings=doubts,
        llf=solution.value if isinstance(solution, WeightedScores) and is_likelihood else None,
        _coefficients=regression.basis @ solution.point,
        _coefficient_covariance=covariance,
        _df=variance.df,
        _weights=weights,
    )


def _settle(design: Design, method: str, given: Mapping[str, Any]) -> dict[str, Any]:
    options = dict(given)
    variance = options["variance"] = one_of("variance", given["variance"] or "sandwich", _VARIANCES)
    if variance == "rubin" and method != "mi":
        raise ValueError("variance='rubin' pools imputations, so it applies to 'mi' alone.")
    if variance == "bootstrap":
        resamples = 500 if given["resamples"] is None else given["resamples"]
        options["resamples"] = whole_number("resamples", resamples, 20)
    elif given["resamples"] is not None:
        raise ValueError("resamples= applies only with variance='bootstrap'.")
    if given.get("assume") is not None:
        one_of("assume", given["assume"], ("both", "imputation", "selection"))
        if variance != "paper" or design.gaps not in ((FLAGS,), ()):
            raise ValueError("assume= applies only to lost flags, with variance='paper'.")
    if method == "mi":
        options["m"] = whole_number("m", 50 if given["m"] is None else given["m"], 2)
    if not design.gaps:
        for role in ("imputation", "selection"):
            if isinstance(given.get(role), str):
                design.terms(given[role], f"{role}=")  # unused, but a slip in it is still an error
    return options


def _check_dispersion(design: Design, method: str, solution: Solution) -> list[BayescensWarning]:
    if method == "naive" and design.response.flag and design.family.overdispersed:
        # Censoring that is ignored would itself look like overdispersion.
        try:
            solution = WeightedScores(design, design.complete)
        except FitError:
            return []
    return solution.check_dispersion()


def _variance(
    design: Design,
    method: str,
    solution: Solution,
    options: Mapping[str, Any],
    rng: np.random.Generator,
) -> _Variance:
    kind = options["variance"]
    if kind == "sandwich":
        return _Variance(variances.stacked_sandwich(solution))
    if kind == "bootstrap":
        return _bootstrap(design, method, options, rng)
    if kind == "rubin" and isinstance(solution, PooledImputations):
        total, between = variances.rubin(solution)
        basis = design.regression.basis
        share = np.diag(basis @ between @ basis.T) / np.diag(basis @ total @ basis.T)
        complete_df = max(len(design) - len(share), 1)
        return _Variance(total, variances.barnard_rubin(share, options["m"], complete_df))
    if kind == "paper":
        result = _Variance(published_variance(solution, options.get("assume") or "both"))
        too_small = method == "aipw" and design.gaps == (FLAGS,)
    else:
        result = _Variance(variances.invert(solution.information))
        too_small = solution.imputer is not None or solution.selection is not None
    if too_small:
        result.warnings.append(
            VarianceWarning(
                f"With {method!r}, variance={kind!r} treats the missing values as costing no "
                "precision, so its intervals cover too seldom. The default variance does not."
            )
        )
    return result


def _bootstrap(
    design: Design, method: str, options: Mapping[str, Any], rng: np.random.Generator
) -> _Variance:
    quiet = {**options, "progressbar": False}
    matrix, drifts, failed = variances.bootstrap(
        design,
        lambda sample, stream: solve(sample, method, quiet, stream),
        options["resamples"],
        rng,
        options["progressbar"],
    )
    result = _Variance(matrix, drifts=drifts)
    if failed:
        result.warnings.append(
            VarianceWarning(
                f"{failed} of {options['resamples']} bootstrap resamples could not be fitted and "
                "were left out, so the standard errors may be too small."
            )
        )
    return result


def _moved(design: Design, drifts: list[Floats]) -> Mask:
    moved = np.zeros(len(design.regression.names), dtype=bool)
    for drift in drifts:
        moved |= design.regression.moved_by(drift)
    return moved


def _describe_drift(design: Design, infinite: Mask) -> list[BayescensWarning]:
    regression, family = design.regression, design.family
    names = [name for name, moved in zip(regression.names, infinite, strict=True) if moved]
    separated = [name for name in names if name in regression.labels[0]]
    doubts: list[BayescensWarning] = []
    if separated:
        doubts.append(
            SeparationWarning(
                f"The data are separated, so {listing(separated)} has no finite estimate and no "
                "standard error: for example, one group's outcomes are all 0, or all censored. "
                "Merge levels, or use 'bayes'."
            )
        )
    for other, labels in zip(family.others, regression.labels[1:], strict=True):
        if edge := [name for name in names if name in labels]:
            simpler = family.limit and other == family.others[-1]
            advice = f" If the data need none, use family={family.limit!r}." if simpler else ""
            doubts.append(
                BoundaryWarning(
                    f"The estimate of {other} is at its boundary, so {listing(edge)} has no "
                    f"standard error.{advice}"
                )
            )
    return doubts


def _describe_unstable(design: Design, unstable: Mask) -> list[BayescensWarning]:
    if not unstable.any():
        return []
    names = listing(np.array(design.regression.names)[unstable].tolist())
    return [
        SeparationWarning(
            f"{names} had no finite estimate in some bootstrap resamples, which inflates its "
            "standard error arbitrarily. Use the default variance, or 'bayes'."
        )
    ]


def _notes(design: Design, method: str, left_out: int) -> list[str]:
    if method == "naive" and design.response.flag:
        return [
            "Every count is taken as exact. This is a biased baseline, not an estimate to report."
        ]
    if not design.gaps:
        return ["Nothing is missing, so this is the ordinary maximum likelihood fit."]
    if left_out:
        return [f"Left out: {counted(left_out, 'incomplete row')}. This can bias the estimates."]
    return []
