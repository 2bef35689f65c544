"""Which method takes which data and options, and by what route it then deals with the gaps."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from enum import StrEnum
from typing import Any

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.design.sample import COVARIATES, FLAGS, OUTCOMES
from bayescens.core.design.totals import GROUP
from bayescens.core.plan.methods import METHODS, check_known
from bayescens.core.plan.options import Options
from bayescens.core.plan.tilt import read_tilts
from bayescens.core.plan.working import Classifier, Known, SingleIndex, Stepwise, Strata
from bayescens.core.support.errors import UnsupportedError, listing


class Route(StrEnum):
    """How the gaps are filled; `DESCRIPTIONS` says what each is. Saved fits hold the values."""

    NONE = "none"
    EVENT = "event"
    TOTALS = "totals"
    OUTCOME = "outcome"
    DONORS = "donors"
    INTEGRATION = "integration"
    WHOLE_ROWS = "whole rows"
    CHAIN = "chain"
    JOINT = "joint"
    SUSPECTED = "suspected"
    PROJECTION = "projection"
    BOOTSTRAP = "bootstrap"
    TWO_STAGE = "two stage"


DESCRIPTIONS = {
    Route.NONE: "no value is filled in",
    Route.EVENT: "a missing yes or no is filled in from its probability",
    Route.TOTALS: "each group's unvalidated events are drawn as true or false",
    Route.OUTCOME: "a missing outcome is filled in from a regression",
    Route.DONORS: "the complete rows of each stratum stand for its other rows",
    Route.INTEGRATION: "missing values are summed or integrated out of a joint likelihood",
    Route.WHOLE_ROWS: "covariates are integrated out, as if a row that lacks one lacked all",
    Route.CHAIN: "a Gibbs sampler draws each missing value from all the models that hold it",
    Route.JOINT: "one posterior holds the parameters and the missing values",
    Route.SUSPECTED: "true and false events are Poisson counts, of which only the sum is seen",
    Route.PROJECTION: "the analysis model is fitted to each posterior draw's completed outcomes",
    Route.BOOTSTRAP: "a Bayesian bootstrap passes each stratum's weight to its complete rows",
    Route.TWO_STAGE: "flags are drawn from one posterior, and the analysis is sampled for each",
}


def choose_route(design: Design, method: str, options: Options) -> Route:
    """Return the route of a method that applies."""
    gaps, by_strata = design.gaps, isinstance(options.imputation, Strata)
    outcome_alone = gaps == (OUTCOMES,) and not design.response.censorable
    if METHODS[method].bayesian:
        if method == "cut" and gaps:
            return Route.TWO_STAGE
        if outcome_alone and by_strata and not design.aggregated:
            return Route.BOOTSTRAP
        if design.specification.suspected:
            return Route.SUSPECTED
        has_own_model = outcome_alone and (
            options.imputation is not None
            or read_tilts(design, options.tilt, priors=True)
            or (design.auxiliary and not design.groups)
        )
        return Route.PROJECTION if has_own_model else Route.JOINT
    if not gaps or "imputation" not in METHODS[method].options:
        return Route.NONE
    draws = METHODS[method].imputes
    is_one_column = outcome_alone or gaps == (FLAGS,)
    if draws and (design.incomplete_covariates or not is_one_column):
        return Route.CHAIN
    if design.aggregated:
        return Route.TOTALS if draws else Route.EVENT
    if by_strata and gaps != (FLAGS,):
        return Route.DONORS
    if not is_one_column:
        return Route.INTEGRATION
    return Route.EVENT if gaps == (FLAGS,) or design.family.support == "binary" else Route.OUTCOME


def pools_by_rubin(method: str, route: str) -> bool:
    """Whether multiple imputation has no stacked sandwich, for want of a mean score."""
    return method == "mi" and route in (Route.CHAIN, Route.DONORS, Route.TOTALS)


def lacks_sandwich(design: Design, method: str, options: Options) -> bool:
    """Whether a working model adapts to the data in a way that no sandwich accounts for."""
    # Cross-fitted in the doubly robust equation, a classifier's own error is of second order.
    kinds = (SingleIndex, Stepwise) if method == "aipw" else (SingleIndex, Stepwise, Classifier)
    models = (options.imputation, options.selection)
    return bool(design.gaps) and any(isinstance(model, kinds) for model in models)


def _obstacle(design: Design, method: str) -> str | None:
    """Say why a method cannot be fitted to these data, if it cannot."""
    spec, gaps, declared = design.specification, design.gaps, METHODS[method]
    if not declared.bayesian and design.groups:
        return "has no random intercepts; for it, leave them out and give cluster="
    if declared.bayesian and spec.weights:
        return "takes no sampling weights"
    if declared.bayesian and design.sampling.is_survey:
        return "takes no strata= and no fpc="
    if declared.bayesian and spec.cluster and spec.cluster not in design.groups:
        return f"allows for clusters through the formula, as in '+ (1 | {spec.cluster})'"
    if method in ("cc", "naive") and design.aggregated and gaps:
        return "needs the subjects' own rows, and these data are totals"
    if method == "naive" and design.response.upper:
        return "ignores flags, and these counts are ranges"
    censored = design.response.censorable
    alone = [kind for kind in declared.alone if not (kind == OUTCOMES and censored)]
    if alone and gaps and (len(gaps) > 1 or gaps[0] not in alone):
        handled = " or ".join(alone) + ", one kind at a time" * (len(alone) > 1)
        data = "censored data" if censored else "data"
        return f"handles missing {handled}, and these {data} have missing {' and '.join(gaps)}"
    return None


def applicable(design: Design) -> tuple[str, ...]:
    """Return the methods worth fitting to this design."""
    idle = {"naive": not design.response.flag, "cut": not design.gaps}
    names = (name for name in METHODS if not _obstacle(design, name) and not idle.get(name))
    return tuple(
        "mean_score" if name == "rc" and design.gaps == (OUTCOMES,) else name for name in names
    )


def check_applies(design: Design, method: str) -> None:
    """Refuse a method that cannot handle these data."""
    if reason := _obstacle(design, method):
        names = [name for name in applicable(design) if name != "naive"]
        others = f" Use {listing(names)}." if names else ""
        raise UnsupportedError(f"{method!r} {reason}.{others}")


def why_idle(design: Design, method: str, option: str, given: Mapping[str, Any]) -> str | None:
    """Say why a method would ignore an option here, if it would."""
    if method not in (takers := check_known(option)):
        return f"which is for {listing(takers)}"
    if option not in ("selection", "imputation", "thin") or given[option] is None:
        return None
    if not design.gaps:
        return None
    route = choose_route(design, method, Options())
    is_joint = route in (Route.JOINT, Route.CHAIN)
    if option == "selection" and not METHODS[method].weights:
        holds_value = design.incomplete_covariates or (
            route == Route.JOINT and FLAGS in design.gaps
        )
        if given.get("tilt") is None or not (holds_value or route == Route.SUSPECTED):
            return "which it needs only for a tilt in a joint model"
    has_only_counts = design.response.censorable and COVARIATES not in design.gaps
    if option == "imputation" and has_only_counts:
        if is_joint:
            return "since its joint model does the imputing; see censoring=, or 'cut'"
        if route == Route.INTEGRATION and not isinstance(given[option], Strata):
            return "unless it is bc.Strata, since the analysis model does the imputing"
    if option == "thin" and not is_joint:
        return "since these imputations are independent"
    return None


def read_options(design: Design, method: str, given: Mapping[str, Any]) -> Options:
    """Check that the method takes these data and options, and fill in the defaults."""
    check_applies(design, method)
    for option in given:
        if reason := why_idle(design, method, option, given):
            raise TypeError(f"{method!r} has no use for {option}= here, {reason}.")
    if method == "cut" and not design.gaps:  # it is then an ordinary posterior
        method, given = "bayes", {**given, "imputation": None}
    options = Options.checked(method, given)
    if options.censoring is not None and not design.response.flag:
        raise ValueError("censoring= needs a model with censored= or uncensored=.")
    is_tilted = bool(read_tilts(design, options.tilt, priors=METHODS[method].bayesian))
    route = choose_route(design, method, options)
    if given.get("variance") is None:
        options = replace(options, variance=_default_variance(design, method, options, route))
    if options.variance == "bootstrap" and options.resamples is None:
        options = replace(options, resamples=200 if given.get("variance") is None else 500)
    if route == Route.CHAIN and options.thin is None:
        options = replace(options, thin=_default_thinning(design))
    for objections in (_route_objections, _variance_objections):
        for objection in objections(design, method, options, route, is_tilted):
            raise UnsupportedError(objection)
    return options


def _default_variance(design: Design, method: str, options: Options, route: Route) -> str:
    if lacks_sandwich(design, method, options):
        return "bootstrap"
    if (options.small_sample or design.aggregated) and pools_by_rubin(method, route):
        return "rubin"
    return "sandwich" if options.small_sample else "robust"


def _default_thinning(design: Design) -> int:
    """Return the sweeps between imputations after which about a tenth of the last one remains."""
    share = np.clip(1 - design.complete.mean(), 0.1, 0.9)
    return max(2, math.ceil(math.log(0.1) / math.log(share)))


def _route_objections(
    design: Design, method: str, options: Options, route: Route, is_tilted: bool
) -> Iterator[str]:
    if route == Route.PROJECTION and design.groups:
        yield "With random intercepts, a missing outcome takes no imputation= and no tilt=."
    if route == Route.BOOTSTRAP:
        for name in ("latent", "log_likelihood", "sampler"):
            if getattr(options, name):
                yield f"With imputation=bc.Strata, 'bayes' has no use for {name}=."
        if options.priors or design.groups or (is_tilted and not design.family.linear_score):
            yield (
                "With imputation=bc.Strata, 'bayes' takes no priors and no random intercepts, and "
                "a tilt only for Poisson and binomial outcomes. Use a formula."
            )
    is_by_rows = options.selection in (None, Strata(GROUP)) and options.variance != "bootstrap"
    if method == "ipw" and design.specification.subjects and (options.tilt or not is_by_rows):
        yield (
            "On per-stratum sums, 'ipw' weights by the rows of the table, with no bootstrap "
            "and no tilt. Use 'aipw'."
        )
    if METHODS[method].weights and is_tilted:
        if len(design.missing_by_column()) > 1:
            yield (
                "Weighting has one model for all the incomplete columns, so it cannot tilt one of "
                "several. Use 'mi' or 'bayes'."
            )
        if isinstance(options.selection, Known):
            yield "Known probabilities of being complete leave no room for a tilt."


def _variance_objections(
    design: Design, method: str, options: Options, route: Route, is_tilted: bool
) -> Iterator[str]:
    kind, small, sampling = options.variance, options.small_sample, design.sampling
    if design.aggregated and (small or (kind == "sandwich" and route == Route.TOTALS)):
        yield "Totals take no small_sample=, and 'mi' on them no sandwich."
    if kind == "rubin" and method != "mi":
        yield "variance='rubin' pools imputations, so it applies to 'mi' alone."
    if kind == "hc3" and (method == "mi" or design.aggregated or sampling.clusters is not None):
        yield "variance='hc3' is not for 'mi', totals or clusters."
    if sampling.is_survey and (kind == "hc3" or small):
        yield (
            "With strata= or fpc=, use the default variance: it has the design's degrees of "
            "freedom, and adjusts for leverage where that matters."
        )
    if kind in ("paper", "short", "model") and not sampling.is_simple:
        yield f"variance={kind!r} allows for neither clusters nor sampling weights."
    if kind in ("paper", "short") and is_tilted:
        yield "The published variances do not allow for a tilt."
    has_short = method == "aipw" or (method == "ipw" and not design.specification.subjects)
    if kind == "short" and not (design.aggregated and has_short):
        yield "variance='short' is for 'aipw' on aggregated data, or 'ipw' on totals."
    if kind == "short" and options.selection is not None:
        yield "variance='short' takes each row of the table as a stratum; leave out selection=."
    if small and kind in ("robust", "paper", "short", "model", "hc3"):
        yield f"small_sample= does not apply to variance={kind!r}."
    if kind != "bootstrap" and (options.resamples is not None or options.workers is not None):
        yield "resamples= and workers= apply only with variance='bootstrap'."
    if options.assume is not None and (kind != "paper" or design.gaps not in ((FLAGS,), ())):
        yield "assume= applies only to lost flags, with variance='paper'."
    is_outcome = design.gaps == (OUTCOMES,) and not design.response.censorable
    is_published = design.gaps == (FLAGS,) or (method == "aipw" and is_outcome)
    if kind == "paper" and route != Route.NONE and not is_published:
        yield "The papers give no variance for this estimator; use the default."
