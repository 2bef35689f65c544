"""Checks that an outcome, its flags, trials and exposure lie in the family's support."""

from numbers import Real

import numpy as np

from bayescens.core.arrays import Column, Floats, Mask
from bayescens.core.errors import DataError
from bayescens.core.families import FAMILIES, Family
from bayescens.core.flags import read_flags
from bayescens.core.response import Response
from bayescens.core.table import Table

# A tail costs time in proportion to the spread of the counts.
LARGEST_COUNT = 10**9


def check_arguments(family: Family, response: Response, inflation: str | None) -> None:
    """Refuse an argument that the family has no use for."""
    permitted = {
        "censored= or uncensored=": (response.flag, lambda f: f.censorable),
        "trials=": (response.trials, lambda f: f.support == "successes"),
        "exposure=": (response.exposure, lambda f: f.link == "log"),
        "inflation=": (inflation, lambda f: "inflation" in f.others),
    }
    for argument, (value, permits) in permitted.items():
        if value is not None and not permits(family):
            takers = ", ".join(name for name, other in FAMILIES.items() if permits(other))
            raise ValueError(f"The family {family.name!r} takes no {argument}; these do: {takers}.")
    if family.support == "successes" and response.trials is None:
        raise ValueError(f"The family {family.name!r} needs trials=, a column or a number.")
    for argument, value in (("The flag", response.flag), ("exposure=", response.exposure)):
        if value is not None and not isinstance(value, str):
            raise TypeError(f"{argument} must be a column's name, not {type(value).__name__}.")
    if len(set(response.variables)) < len(response.variables):
        raise DataError("The outcome, flag, trials and exposure must be different columns.")


def clean_response(family: Family, response: Response, table: Table) -> dict[str, Column]:
    """Validate the outcome side, and return the outcome and the flags as numbers."""
    name = response.column
    y = read_flags(table, name) if family.support == "binary" else table.numbers(name)
    if np.isnan(y).all():
        raise DataError(f"The outcome {name!r} is missing in every row.")
    cleaned = {name: y}
    check_sizes(response, table)
    if family.support == "positive":
        table.refuse(name, y <= 0, f"must be positive for the family {family.name!r}")
    if not family.discrete:
        return cleaned
    table.refuse(name, y < 0, "cannot be negative", "Correct them, or use NaN if they are missing.")
    table.refuse(
        name, y > LARGEST_COUNT, f"is above {LARGEST_COUNT:,}, the largest count supported"
    )
    fractional = _fractional(y)
    if response.flag:
        censored = response.recode(read_flags(table, response.flag))
        # A count is whole, so a fractional value can only be a censoring value.
        censored[fractional & np.isnan(censored)] = 1.0
        cleaned[response.flag] = response.recode(censored)
        fractional &= censored == 0
    remedy = "Only a censored value may be fractional." if family.censorable else "Correct them."
    table.refuse(name, fractional, "must hold whole numbers", remedy)
    if family.support == "successes":
        table.refuse(name, y > response.trial_counts(table), "is above the number of trials")
    return cleaned


def check_sizes(response: Response, table: Table) -> None:
    """Validate the exposure and the number of trials."""
    if response.exposure:
        exposure = table.numbers(response.exposure)
        table.refuse(response.exposure, ~(exposure > 0), "must be known and positive")
    trials = response.trials
    if isinstance(trials, str):
        counts = table.numbers(trials)
        valid = (counts >= 1) & (counts <= LARGEST_COUNT) & ~_fractional(counts)
        table.refuse(trials, ~valid, "must be known, whole and at least 1")
    elif trials is not None and not (
        isinstance(trials, Real) and 1 <= trials <= LARGEST_COUNT and trials % 1 == 0
    ):
        raise DataError(f"trials= must be a column or a whole number from 1, not {trials!r}.")


def _fractional(values: Floats) -> Mask:
    return values % 1 > 0
