"""From a plan to a finished frequentist fit."""

from dataclasses import replace

import numpy as np

from bayescens.core.design import drift
from bayescens.core.design.design import Design
from bayescens.core.plan.options import Options
from bayescens.core.plan.routing import Route
from bayescens.core.plan.submodel import (
    FOR_IMPUTING,
    Plan,
    written_out,
)
from bayescens.core.plan.working_result import WorkingModel
from bayescens.core.support.errors import (
    BayescensWarning,
    ConvergenceWarning,
    FitError,
    SeparationWarning,
    counted,
)
from bayescens.core.support.remarks import gathering
from bayescens.core.support.runner import check_workers
from bayescens.frequentist.equations import Solution, WeightedScores
from bayescens.frequentist.estimators import solve
from bayescens.frequentist.multiple_imputation import Pooled
from bayescens.frequentist.result import FrequentistFit
from bayescens.frequentist.variance.choice import compute_variance
from bayescens.frequentist.variance.plain import Variance


def fit_frequentist(design: Design, plan: Plan, options: Options) -> FrequentistFit:
    """Fit a plan, and compute its variance."""
    method = plan.method
    check_workers(options.workers or 1)
    if not design.gaps:
        for role, formula in (("imputation", options.imputation), ("selection", options.selection)):
            if isinstance(formula, str):
                design.terms(formula, f"{role}=")  # unused, but a slip in it is still an error
    with gathering(plan.notes, plan.warnings) as remarks:
        solution = solve(design, plan, options, np.random.default_rng(options.seed))
    plan, options = replace(plan, _pilot=None), written_out(plan, options)
    weights, health, notes = None, "", _notes(design, method) + remarks.notes
    doubts = _check_dispersion(design, method, solution)
    if doubts and _allows_for_dispersion(design, plan, options):
        doubts = []
        notes.append(
            f"The counts vary more than the family {design.family.name!r} allows. The imputations "
            "and the standard errors allow for that."
        )
    doubts += _check_chain(plan, solution)
    doubts += remarks.warnings
    if solution.imputer is not None:
        notes += solution.imputer.notes
    if isinstance(solution, WeightedScores) and (selection := solution.selection) is not None:
        weights = _weights(design, solution)
        health, unreliable = selection.health()
        doubts, notes = doubts + unreliable, notes + selection.notes()

    variance = compute_variance(design, plan, solution, options)
    working_models, regression = _report(solution), design.regression
    covariance = regression.basis @ variance.matrix @ regression.basis.T
    infinite = drift.moved(design, solution.drifts)
    doubts += variance.warnings + drift.boundaries(design, infinite)
    doubts += drift.separation(
        design,
        infinite,
        "has no finite estimate and no standard error. Merge levels, or use 'bayes'.",
    )
    doubts += _describe_unstable(
        design, drift.moved(design, variance.drifts) & ~infinite & ~regression.positive
    )
    # A sandwich around an infinite estimate is small and looks respectable, so none is given.
    covariance[infinite], covariance[:, infinite] = np.nan, np.nan
    is_census = design.sampling.fractions.min() == 1
    if not (np.diag(covariance)[~infinite] > 0).all() and not is_census:
        raise FitError(f"variance={options.variance!r} is not positive on these data.")

    is_likelihood = not (working_models or design.aggregated or design.sampling.is_weighted)
    return FrequentistFit(
        _design=design,
        method=method,
        options=options.shown(method),
        _plan=plan,
        nobs=int(design.complete.sum()) if method == "cc" else len(design),
        working_models=working_models,
        notes=notes + variance.notes,
        warnings=doubts,
        llf=solution.value if isinstance(solution, WeightedScores) and is_likelihood else None,
        _coefficients=regression.basis @ solution.point,
        _coefficient_covariance=covariance,
        _df=_degrees_of_freedom(variance, covariance),
        _freedom=variance.freedom,
        _shifts=None if variance.shifts is None else regression.basis @ variance.shifts,
        _missing_information=variance.missing_information,
        _weights=weights,
        _weight_health=health,
    )


def _degrees_of_freedom(variance: Variance, covariance: np.ndarray) -> np.ndarray | None:
    if variance.freedom is None:
        return None
    return variance.freedom.each(variance.by_leverage, np.eye(len(covariance)), covariance)


def _report(solution: Solution) -> dict[str, WorkingModel]:
    models = {} if solution.imputer is None else solution.imputer.report()
    if solution.selection is not None:
        models |= solution.selection.report()
    return models


def _weights(design: Design, solution: WeightedScores) -> np.ndarray:
    if not design.aggregated:
        return solution.own
    weights, events = np.zeros(len(design)), solution.design
    np.maximum.at(weights, events.table.origin, solution.own * events.suspected)
    return weights


def _check_dispersion(design: Design, method: str, solution: Solution) -> list[BayescensWarning]:
    if design.aggregated:
        return []
    if method == "naive" and design.response.flag and design.family.overdispersed:
        # Censoring that is ignored would itself look like overdispersion.
        try:
            solution = WeightedScores(design, design.complete)
        except FitError:
            return []
    return solution.check_dispersion()


def _allows_for_dispersion(design: Design, plan: Plan, options: Options) -> bool:
    """Whether it imputes under a wider family, and then needs only the mean to be right."""
    is_wider = any(x.key == FOR_IMPUTING and x.family != design.family.name for x in plan)
    is_robust = options.variance in ("robust", "sandwich", "hc3", "bootstrap")
    return is_wider and is_robust and design.family.linear_score and not design.response.censorable


def _check_chain(plan: Plan, solution: Solution) -> list[BayescensWarning]:
    """Warn if one imputation's estimates still resemble the last one's."""
    if not (isinstance(solution, Pooled) and plan.route == Route.CHAIN) or solution.drifts:
        return []
    centred = np.array([fit.point for fit in solution.fits]) - solution.point
    lagged = (centred[1:] * centred[:-1]).sum(axis=0) / np.maximum((centred**2).sum(axis=0), 1e-300)
    if lagged.max() < 0.3 + 2.5 / np.sqrt(len(centred)):
        return []
    return [
        ConvergenceWarning(
            f"Successive imputations are correlated (up to {lagged.max():.2f}), so the standard "
            "errors may be too small. Raise thin=, the number of sweeps between them."
        )
    ]


def _describe_unstable(design: Design, unstable: np.ndarray) -> list[BayescensWarning]:
    if not unstable.any():
        return []
    names = design.regression.listed(unstable)
    return [
        SeparationWarning(
            f"{names} had no finite estimate in some bootstrap resamples, which inflates its "
            "standard error arbitrarily. Use another variance, or 'bayes'."
        )
    ]


def _notes(design: Design, method: str) -> list[str]:
    if method == "naive" and design.response.flag:
        return [
            "Every count is taken as exact. This is a biased baseline, not an estimate to report."
        ]
    if not design.gaps:
        return ["Nothing is missing, so this is the ordinary maximum likelihood fit."]
    if method == "cc":
        left_out = counted(int((~design.complete).sum()), "incomplete row")
        return [f"Left out: {left_out}. This can bias the estimates."]
    return []
