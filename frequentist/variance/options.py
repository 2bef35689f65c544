"""``variance=``: which one is the default, and which are refused."""

from collections.abc import Mapping
from typing import Any

from bayescens.core.design.design import Design
from bayescens.core.plan.tilt import read_tilts
from bayescens.core.plan.working import Classifier, SingleIndex, Stepwise
from bayescens.core.support.checks import one_of, whole_number
from bayescens.core.support.errors import UnsupportedError
from bayescens.frequentist.estimators import pools_by_rubin

VARIANCES = {
    "robust": "stacked sandwich, adjusted for leverage, with Satterthwaite degrees of freedom",
    "sandwich": "stacked sandwich",
    "hc3": "stacked sandwich, adjusted for leverage (HC3)",
    "paper": "as published",
    "short": "Qi and Sun's short formula",
    "rubin": "Rubin's rules, with Barnard-Rubin degrees of freedom",
    "model": "inverse information",
    "bootstrap": "bootstrap",
}


def lacks_sandwich(design: Design, method: str, options: Mapping[str, Any]) -> bool:
    """Whether a working model adapts to the data in a way that no sandwich accounts for."""
    # Cross-fitted in the doubly robust equation, a classifier's own error is of second order.
    kinds = (SingleIndex, Stepwise) if method == "aipw" else (SingleIndex, Stepwise, Classifier)
    return bool(design.gaps) and any(
        isinstance(options.get(r), kinds) for r in ("imputation", "selection")
    )


def settle_variance(design: Design, method: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Check the options of the variance, and fill in their defaults."""
    is_pooled = method == "mi" and pools_by_rubin(design, given)
    default = "robust"
    if given["small_sample"] or design.aggregated:
        default = "rubin" if is_pooled else "sandwich" if given["small_sample"] else default
    default = "bootstrap" if lacks_sandwich(design, method, given) else default
    kind = (
        default
        if given["variance"] is None
        else one_of("variance", given["variance"], list(VARIANCES))
    )
    if design.aggregated and (given["small_sample"] or (kind == "sandwich" and is_pooled)):
        raise UnsupportedError("Totals take no small_sample=, and 'mi' on them no sandwich.")
    if kind == "rubin" and method != "mi":
        raise UnsupportedError("variance='rubin' pools imputations, so it applies to 'mi' alone.")
    if kind == "hc3" and (
        method == "mi" or design.aggregated or design.sampling.clusters is not None
    ):
        raise UnsupportedError("variance='hc3' is not for 'mi', totals or clusters.")
    if design.sampling.is_survey and (kind == "hc3" or given["small_sample"]):
        raise UnsupportedError(
            "With strata= or fpc=, use the default variance: it has the design's degrees of "
            "freedom, and adjusts for leverage where that matters."
        )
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
    if given["small_sample"] and kind in ("robust", "paper", "short", "model", "hc3"):
        raise UnsupportedError(f"small_sample= does not apply to variance={kind!r}.")
    resamples = given["resamples"]
    if kind == "bootstrap":
        usual = 200 if given["variance"] is None else 500
        resamples = whole_number("resamples", usual if resamples is None else resamples, 20)
    elif resamples is not None or given["workers"] is not None:
        raise UnsupportedError("resamples= and workers= apply only with variance='bootstrap'.")
    return {"variance": kind, "resamples": resamples, "small_sample": bool(given["small_sample"])}


def uses_rubin(design: Design, options: Mapping[str, Any]) -> bool:
    """Whether multiple imputation gets its variance from Rubin's rules."""
    kind = options["variance"]
    return kind == "rubin" or (kind in ("robust", "sandwich") and pools_by_rubin(design, options))
