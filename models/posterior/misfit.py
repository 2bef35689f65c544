"""Whether the analysis model misfits, and what that does to a posterior: one warning for it all."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescens.core.design.design import Design
from bayescens.core.numerics.dispersion import check_dispersion
from bayescens.core.numerics.likelihood import Stack
from bayescens.core.results.residuals import quantile_residuals
from bayescens.core.support.arrays import Floats
from bayescens.core.support.errors import (
    AssumptionWarning,
    BayescensWarning,
    OverdispersionWarning,
    VarianceWarning,
    listing,
)
from bayescens.core.tables.table import Table
from bayescens.models.joint.joint import Joint

# Below these, too few rows are imputed, or the outcome has too little say in their values.
_LEAST_SHARE, _LEAST_PULL = 0.08, 0.005
_UNEQUAL_SPREAD, _UNEQUAL_Z, _SMALLEST_PART = 1.7, 4.5, 15
_HEAVY_KURTOSIS, _HEAVY_Z = 6.0, 7.0
_MOST_ROWS = 5000
_MOST_AT_TOP = 0.01


class Completion(NamedTuple):
    """One posterior draw's rows that have an outcome, and its predictors (k, rows) there."""

    table: Table
    eta: Floats

    @classmethod
    def of(cls, joint: Joint, point: Floats, rng: np.random.Generator) -> "Completion":
        """Complete the data at a draw. Its residuals are then those of the model, if that holds."""
        table = joint.design.table.replace(joint.complete(point, rng))
        table = table.take(~table.missing([joint.design.response.column]))
        return cls(table, joint.outcome.eta(table, joint.user_values(point)))  # type: ignore[attr-defined]


def dispersion_doubts(design: Design, table: Table, parameters: Floats) -> list[BayescensWarning]:
    """Test one completed data set at the posterior mean."""
    regression = design.regression
    # Random intercepts absorb spread that this test would count, and totals hide it.
    if design.family.overdispersed is None or design.groups or design.aggregated:
        return []
    table = table.take(~table.missing([design.response.column]))
    means = regression.from_natural(parameters.reshape(-1, parameters.shape[-1])).mean(axis=0)
    return _overdispersion(design, Completion(table, regression.eta(table, means)))


def _overdispersion(design: Design, data: Completion) -> list[BayescensWarning]:
    rows = design.regression.rows(data.table)
    found = [design.family.kernel(rows.data, data.eta)]
    return check_dispersion(Stack([rows]), np.ones(len(rows)), np.arange(len(rows)), found)


def imputation_doubts(
    joint: Joint, points: Floats, dispersion: list[BayescensWarning], rng: np.random.Generator
) -> list[BayescensWarning]:
    """Return ``dispersion``, or in its place a warning that a misfit drives the imputations."""
    design, family = joint.design, joint.design.family
    unknown = {*joint.discrete, *(latent.column for latent in joint.latents)}
    names = [x for x in (*design.incomplete_covariates, design.response.column) if x in unknown]
    if not names or design.specification.suspected:
        return dispersion
    first, second = (Completion.of(joint, points[i], rng) for i in (-1, len(points) // 2))
    imputed = design.table.missing(names)[first.table.origin]
    if imputed.mean() < _LEAST_SHARE:
        return dispersion
    other = joint.outcome.eta(second.table, joint.user_values(points[-1]))  # type: ignore[attr-defined]
    if _pull(design, first, other) < _LEAST_PULL:
        return dispersion

    harm = (
        f"The posterior takes that model at its word when it imputes {listing(names)} in "
        f"{imputed.mean():.0%} of the rows, so the misfit drives the imputations and can bias the "
        "estimates, which robust intervals do not mend."
    )
    if dispersion or (design.groups and _overdispersion(design, first)):
        return [
            OverdispersionWarning(
                f"The counts vary about {_excess(design, first):.1f} times as much as the family "
                f"{family.name!r} allows. {harm} Use family={family.overdispersed!r}"
                + _other_methods(design, ", or keep this model and fit 'mi' or 'aipw'")
            )
        ]
    if family.quantile is None:
        return []
    rows = np.unique(np.linspace(0, len(imputed) - 1, _MOST_ROWS).astype(np.int64))
    data = Completion(first.table.take(rows), first.eta[:, rows])
    residuals = quantile_residuals(design, *data, rng)
    if cause := _unequal_spread(design, data, residuals):
        remedy = ", or keep this model and fit 'mi' or 'aipw'"
    elif cause := _heavy_tails(residuals):
        remedy = ", and compare 'aipw', which does not need the model to hold"
    else:
        return []
    return [
        AssumptionWarning(
            f"The outcome does not follow the family {family.name!r}: {cause}. {harm} Transform "
            f"the outcome or choose another family{_other_methods(design, remedy)}"
        )
    ]


def _other_methods(design: Design, advice: str) -> str:
    return advice + ", with cluster= in place of the random intercepts" * bool(design.groups) + "."


def _curvature(design: Design, data: Completion) -> tuple[Floats, Floats]:
    """Return each row's squared score in the first predictor, and its information."""
    at = design.family.kernel(design.response.data(data.table), data.eta)
    return at.gradient[0] ** 2, -at.hessian[0, 0]


def _excess(design: Design, data: Completion) -> float:
    squares, information = _curvature(design, data)
    return float(squares.sum() / information.sum())


def _pull(design: Design, data: Completion, other: Floats) -> float:
    """Return the share of the outcome's variation that imputations can take up.

    ``other`` holds the predictors on another completion. A missing outcome counts in full.
    """
    squares, information = _curvature(design, data)
    spread = (data.eta[0] - other[0]) ** 2 / 2
    taken = max(spread @ squares, spread @ information)
    return float(taken / len(spread) + design.missing_outcomes[data.table.origin].mean())


def _unequal_spread(design: Design, data: Completion, residuals: Floats) -> str | None:
    """Compare each tail of each column, and both together, with the other rows."""
    terms, sizes = design.regression.terms[0], np.abs(residuals)
    columns = dict(zip(map(repr, terms.names), terms.matrix(data.table).T, strict=True))
    found = []
    for name, column in (columns | {"the fitted value": data.eta[0]}).items():
        low, high = np.quantile(column, [0.25, 0.75])
        for part in (column < low, column > high, (column < low) | (column > high), column <= low):
            if min(part.sum(), (~part).sum()) >= _SMALLEST_PART:
                small, large = sorted([sizes[part].mean(), sizes[~part].mean()])
                error = sizes.std() * np.sqrt(1 / part.sum() + 1 / (~part).sum())
                if large > _UNEQUAL_SPREAD * small and large - small > _UNEQUAL_Z * error:
                    found.append(((large - small) / error, large / small, name))
    if not found:
        return None
    _, ratio, name = max(found, key=lambda each: round(each[0], 6))
    return f"the spread of its residuals varies {ratio:.1f}-fold with {name}"


def _heavy_tails(residuals: Floats) -> str | None:
    squares = (residuals - residuals.mean()) ** 2
    kurtosis = np.mean(squares**2) / squares.mean() ** 2
    if kurtosis < max(_HEAVY_KURTOSIS, 3 + _HEAVY_Z * np.sqrt(24 / len(squares))):
        return None
    return f"its residuals have heavy tails (kurtosis {kurtosis:.1f}, against 3)"


def truncation_doubts(joint: Joint, points: Floats) -> list[AssumptionWarning]:
    """Warn if the missing counts press against the largest value that is summed over."""
    design, name = joint.design, joint.design.response.column
    is_bounded = design.family.support != "count" or design.specification.suspected
    if name not in joint.discrete or is_bounded:
        return []
    lacking, levels = joint.discrete[name]
    at_top = (joint.rows.table[name] == levels[-1]) & lacking[joint.rows.subject]
    count = np.mean([joint.density(x).rows[at_top].sum() for x in points[:: len(points) // 4]])
    if count < max(_MOST_AT_TOP * lacking.sum(), 2):
        return []
    return [
        AssumptionWarning(
            f"The missing outcomes are summed up to {levels[-1]:,.0f}, and about {count:.0f} of "
            "them reach that: they lie far beyond those that were seen, and are imputed too low. "
            "Compare 'mi'."
        )
    ]


def with_narrowness(misfit: list[BayescensWarning], ratios: pd.Series) -> list[BayescensWarning]:
    """Warn of a posterior that is too narrow; within the warning of its cause, if there is one."""
    if ratios.empty:
        return misfit
    text = (
        f"The posterior is too narrow for {listing(ratios.index, 5)}: the sampling error of its "
        f"mean is up to {ratios.max():.1f} times its SD."
    )
    remedy = "fit.robust_bse and fit.conf_int(robust=True)"
    if misfit:
        first, *others = misfit
        return [type(first)(f"{first} {text} See {remedy}."), *others]
    return [
        VarianceWarning(
            f"{text} The data vary more than the model allows. Report {remedy}, or choose a family "
            "or a transform that fits."
        )
    ]
