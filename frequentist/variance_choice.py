"""``variance=``: which one applies, what it comes to, and when it is to be doubted."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayescens.core.arrays import Floats
from bayescens.core.design import FLAGS, Design
from bayescens.core.errors import BayescensWarning, UnsupportedError, VarianceWarning
from bayescens.core.options import one_of, whole_number
from bayescens.core.tilt import read_tilts
from bayescens.core.working import Classifier, SingleIndex, Stepwise
from bayescens.frequentist import variances
from bayescens.frequentist.equations import Solution, WeightedScores
from bayescens.frequentist.estimators import pools_by_rubin, solve
from bayescens.frequentist.multiple_imputation import Pooled
from bayescens.frequentist.published_variances import published_variance
from bayescens.frequentist.suspected_variances import short_variance, stratum_exposure_variance

VARIANCES = {
    "sandwich": "stacked sandwich",
    "hc3": "stacked sandwich, adjusted for leverage (HC3)",
    "paper": "as published",
    "short": "Qi and Sun's short formula",
    "rubin": "Rubin's rules, with Barnard-Rubin degrees of freedom",
    "model": "inverse information",
    "bootstrap": "bootstrap",
}
_FEW_CLUSTERS = 40
# How much larger the HC3 standard errors may be before a weighted fit notes it, and then warns.
_NOTED_INFLATION, _WARNED_INFLATION = 1.05, 1.25
# With more rows than this no leverage is large unless a weight is, which has its own warning.
_MOST_ROWS_CHECKED = 20_000


@dataclass
class Variance:
    """A covariance of the rotated coefficients, and what came to light in computing it."""

    matrix: Floats
    df: Floats | None = None
    drifts: list[Floats] = field(default_factory=list)
    warnings: list[BayescensWarning] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def doubt(self, message: str) -> None:
        """Add a warning."""
        self.warnings.append(VarianceWarning(message))


def _lacks_sandwich(design: Design, method: str, options: Mapping[str, Any]) -> bool:
    """Whether a working model adapts to the data in a way that no sandwich accounts for."""
    # Cross-fitted in the doubly robust equation, a classifier's own error is of second order.
    kinds = (SingleIndex, Stepwise) if method == "aipw" else (SingleIndex, Stepwise, Classifier)
    return bool(design.gaps) and any(
        isinstance(options.get(r), kinds) for r in ("imputation", "selection")
    )


def settle_variance(design: Design, method: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Check the options of the variance, and fill in their defaults."""
    default = "rubin" if method == "mi" and pools_by_rubin(design, given) else "sandwich"
    default = "bootstrap" if _lacks_sandwich(design, method, given) else default
    kind = (
        default
        if given["variance"] is None
        else one_of("variance", given["variance"], list(VARIANCES))
    )
    if design.aggregated and (given["small_sample"] or (kind == "sandwich" and default == "rubin")):
        raise UnsupportedError("Totals take no small_sample=, and 'mi' on them no sandwich.")
    if kind == "rubin" and method != "mi":
        raise UnsupportedError("variance='rubin' pools imputations, so it applies to 'mi' alone.")
    if kind == "hc3" and (
        method == "mi" or design.aggregated or design.sampling.clusters is not None
    ):
        raise UnsupportedError("variance='hc3' is not for 'mi', totals or clusters.")
    if kind in ("paper", "short", "model") and not design.sampling.is_simple:
        raise UnsupportedError(
            f"variance={kind!r} allows for neither clusters nor sampling weights."
        )
    if kind in ("paper", "short") and read_tilts(design, given.get("tilt")):
        raise UnsupportedError("The published variances do not allow for a tilt.")
    spec = design.specification
    if kind == "short" and not (
        design.aggregated and (method == "aipw" or (method == "ipw" and not spec.subjects))
    ):
        raise UnsupportedError(
            "variance='short' is for 'aipw' on aggregated data, or 'ipw' on totals."
        )
    if kind == "short" and given["selection"] is not None:
        raise UnsupportedError(
            "variance='short' takes each row of the table as a stratum; leave out selection=."
        )
    if given["small_sample"] and kind in ("paper", "short", "model", "hc3"):
        raise UnsupportedError(f"small_sample= does not apply to variance={kind!r}.")
    resamples = given["resamples"]
    if kind == "bootstrap":
        usual = 200 if given["variance"] is None else 500
        resamples = whole_number("resamples", usual if resamples is None else resamples, 20)
    elif resamples is not None or given["workers"] is not None:
        raise UnsupportedError("resamples= and workers= apply only with variance='bootstrap'.")
    return {"variance": kind, "resamples": resamples, "small_sample": bool(given["small_sample"])}


def compute_variance(
    design: Design, method: str, solution: Solution, options: Mapping[str, Any], workers: Any
) -> Variance:
    """Compute the variance that the options name."""
    kind = options["variance"]
    counted = design.with_table(design.table.take(design.complete)) if method == "cc" else design
    factor, df = variances.small_sample(counted)
    if isinstance(solution, Pooled) and (
        kind == "rubin" or (kind == "sandwich" and pools_by_rubin(design, options))
    ):
        result = _rubin(
            solution,
            kind == "sandwich" or not design.sampling.is_simple,
            factor if options["small_sample"] else 1,
            df,
        )
    else:
        result = (
            _bootstrap(design, method, options, workers)
            if kind == "bootstrap"
            else _closed_form(design, method, solution, options)
        )
        if options["small_sample"]:
            result.matrix, result.df = (
                factor * result.matrix,
                np.full(len(result.matrix), float(df)),
            )
    is_refitted = kind == "rubin" and not isinstance(options["imputation"], Stepwise)
    if kind != "bootstrap" and not is_refitted and _lacks_sandwich(design, method, options):
        result.doubt(
            f"variance={kind!r} ignores that a working model was adapted to the data. "
            "Use the bootstrap."
        )
    uses_classifier = any(
        isinstance(options.get(r), Classifier) for r in ("imputation", "selection")
    )
    if uses_classifier and method != "aipw" and design.gaps:
        result.doubt(
            f"A classifier's bias passes straight into {method!r}, and no variance shows it. "
            "'aipw' is the method that tolerates one."
        )
    units = variances.independent_units(counted)
    if (
        design.sampling.clusters is not None
        and units < _FEW_CLUSTERS
        and not options["small_sample"]
    ):
        result.doubt(
            f"With {units:.0f} clusters the standard errors tend to be too small. "
            "Set small_sample=True."
        )
    return result


def _closed_form(
    design: Design, method: str, solution: Solution, options: Mapping[str, Any]
) -> Variance:
    kind = options["variance"]
    if kind == "short":
        return Variance(short_variance(design))
    if isinstance(solution, WeightedScores) and not (
        design.aggregated or design.specification.cluster
    ):
        if kind == "hc3":
            return Variance(variances.leverage_adjusted(solution)[1])
        if (
            kind == "sandwich"
            and solution.selection is not None
            and len(design) <= _MOST_ROWS_CHECKED
        ):
            return _checked_sandwich(solution)
    if kind in ("sandwich", "rubin") and (kind == "sandwich" or not design.sampling.is_simple):
        matrix = variances.stacked_sandwich(solution)
        if (
            design.specification.subjects
            and isinstance(solution, WeightedScores)
            and method == "ipw"
        ):
            matrix = matrix + stratum_exposure_variance(design, solution)
        return Variance(matrix)
    if kind == "paper":
        result = Variance(published_variance(design, solution, options.get("assume") or "both"))
        too_small = method == "aipw" and design.gaps == (FLAGS,)
    else:
        result = Variance(variances.invert(solution.information))
        too_small = solution.imputer is not None or solution.selection is not None
    if too_small:
        result.doubt(
            f"With {method!r}, variance={kind!r} treats the missing values as costing no "
            "precision, so its intervals cover too seldom. The default variance does not."
        )
    return result


def _checked_sandwich(solution: WeightedScores) -> Variance:
    """Say when a few heavily weighted rows make the plain sandwich too small."""
    plain, adjusted = variances.leverage_adjusted(solution)
    result, basis = Variance(plain), solution.design.regression.basis
    with np.errstate(all="ignore"):
        inflation = np.sqrt(
            np.diag(basis @ adjusted @ basis.T) / np.diag(basis @ plain @ basis.T)
        ).max()
    message = (
        "A few rows carry much of the information, so these intervals are likely to cover too "
        f"seldom. With variance='hc3' the standard errors are up to {inflation - 1:.0%} larger."
    )
    if inflation > _WARNED_INFLATION and not solution.drifts:
        result.doubt(message)
    elif inflation > _NOTED_INFLATION and not solution.drifts:
        result.notes.append(message)
    return result


def _rubin(pooled: Pooled, robust: bool, factor: float, complete_df: float) -> Variance:
    within, between = variances.rubin(pooled, robust)
    total, basis = factor * within + between, pooled.design.regression.basis
    share = np.diag(basis @ between @ basis.T) / np.diag(basis @ total @ basis.T)
    return Variance(total, variances.barnard_rubin(share, len(pooled.fits), complete_df))


def _bootstrap(design: Design, method: str, options: Mapping[str, Any], workers: Any) -> Variance:
    quiet = {**options, "progressbar": False}
    matrix, drifts, failed = variances.bootstrap(
        design, lambda sample, rng: solve(sample, method, quiet, rng), options, workers
    )
    result = Variance(matrix, drifts=drifts)
    if failed:
        result.doubt(
            f"{failed} of {options['resamples']} bootstrap resamples could not be fitted and "
            "were left out, so the standard errors may be too small."
        )
    return result
