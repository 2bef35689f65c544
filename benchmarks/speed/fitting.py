"""Timing a frequentist fit as a user would meet it."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

import bayescens as bc
from benchmarks.speed.timing import timed

_REPEATS = 3


def whole_fit(data: pd.DataFrame, model: Mapping[str, Any], method: str, **options: Any) -> bc.Fit:
    """Go from a data frame to estimates and standard errors."""
    fit = bc.Model(data=data, **model).fit(method, seed=1, progressbar=False, **options)
    _ = fit.bse  # so that the time includes them, even if they are computed on demand
    return fit


def time_fit(
    data: pd.DataFrame, model: Mapping[str, Any], method: str, **options: Any
) -> tuple[float, bc.Fit]:
    """Run `whole_fit` once to warm up, and then return the fastest of a few repeats."""
    runs = [timed(lambda: whole_fit(data, model, method, **options)) for _ in range(1 + _REPEATS)]
    return min(runs[1:], key=lambda run: run[0])
