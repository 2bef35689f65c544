"""Which equation each frequentist method solves."""

from collections.abc import Mapping
from copy import copy
from typing import Any

import numpy as np

from bayescens.core.design import Design
from bayescens.core.progress import track
from bayescens.frequentist.equations import Solution, WeightedScores
from bayescens.frequentist.flag_imputer import FlagImputer
from bayescens.frequentist.imputers import Imputer
from bayescens.frequentist.multiple_imputation import PooledImputations
from bayescens.frequentist.selection import fit_selection


def fit_imputer(design: Design, options: Mapping[str, Any]) -> Imputer:
    """Fit the imputation model that suits what is missing."""
    return FlagImputer(design, options["imputation"])


def solve(
    design: Design, method: str, options: Mapping[str, Any], rng: np.random.Generator
) -> Solution:
    """Fit the working models that ``method`` needs, and then the analysis model."""
    if method == "naive" and (flag := design.response.flag):
        design = copy(design)
        design.table = design.table.replace({flag: design.response.recode(np.zeros(len(design)))})
    if method in ("naive", "cc") or not design.gaps:
        return WeightedScores(design, design.complete)
    if method == "mi":
        imputer, m = fit_imputer(design, options), options["m"]
        draws = imputer.draws(m, rng, proper=options["variance"] == "rubin")
        return PooledImputations(
            design, imputer, track(draws, m, "Imputing", options["progressbar"])
        )
    return WeightedScores(
        design,
        design.complete,
        selection=None if method == "rc" else fit_selection(design, options["selection"]),
        imputer=None if method == "ipw" else fit_imputer(design, options),
    )
