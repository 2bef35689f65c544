"""Fitting a method, in whichever school it belongs to; and sharing options among several."""

from collections.abc import Mapping, Sequence
from typing import Any

from bayescens.core.design.design import Design
from bayescens.core.formula.parsing import formula_doubts
from bayescens.core.plan.methods import METHODS, canonical
from bayescens.core.plan.planning import make_plan
from bayescens.core.plan.routing import check_applies, read_options, why_idle
from bayescens.core.results.checking.advice import misfit_doubts
from bayescens.core.results.fit import Fit
from bayescens.core.support.errors import listing
from bayescens.core.support.interrupts import interruptible
from bayescens.frequentist.fitting import fit_frequentist


@interruptible()
def fit_design(design: Design, method: str, given: Mapping[str, Any]) -> Fit:
    """Fit a method, and leave its doubts in ``warnings`` without raising them."""
    method = canonical(method)
    options = read_options(design, method, given)
    plan = make_plan(design, method, options)
    if METHODS[method].bayesian:
        from bayescens.models.fitting import fit_posterior

        fit: Fit = fit_posterior(design, plan, options)
    else:
        fit = fit_frequentist(design, plan, options)
    read = [name for model in fit.working_models.values() for name in model.variables]
    formulas = [options.imputation, options.selection, options.censoring]
    doubts = [*design.doubts, *design.table.doubts(read), *formula_doubts(formulas)]
    fit.warnings[:0] = {str(doubt): doubt for doubt in doubts}.values()
    fit.warnings.extend(misfit_doubts(fit))
    return fit


def share_out(
    design: Design, names: Sequence[str], options: Mapping[str, Any]
) -> dict[str, dict[str, Any]]:
    """Give each of several methods the options that it takes. One that none takes is an error."""
    shares = {}
    for name in names:
        method = canonical(name)
        check_applies(design, method)
        shares[name] = {
            k: v for k, v in options.items() if not why_idle(design, method, k, options)
        }
        if method != "mi" and shares[name].get("variance") == "rubin":
            del shares[name]["variance"]
        if method == "cut" and "bayes" in names:  # there these would be for each imputation
            shares[name] = {
                k: v for k, v in shares[name].items() if k not in ("draws", "tune", "chains")
            }
    for option in options:
        if not any(option in share for share in shares.values()):
            raise TypeError(f"None of {listing(names)} has a use for {option}={options[option]!r}.")
    return shares
