"""Checks that an outcome, its flags, trials and exposure lie in the family's support."""

import ast
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from bayescens.core.design.specification import Specification
from bayescens.core.families.records import FAMILIES, Family
from bayescens.core.formula.expression import Expression
from bayescens.core.formula.terms import Factor
from bayescens.core.numerics.response import Response
from bayescens.core.support.arrays import Column, Floats, Mask
from bayescens.core.support.checks import one_of
from bayescens.core.support.errors import DataError
from bayescens.core.tables.flags import read_flags
from bayescens.core.tables.reading.bounds import parse_bound
from bayescens.core.tables.table import Table

# A tail costs time in proportion to the spread of the counts.
LARGEST_COUNT = 10**9
_LARGEST_OFFSET = 200
TYPED_UPPER, SHOWN_CENSORED = "<upper>", "<shown as censored>"


def check_arguments(family: Family, spec: Specification, outcome: str) -> Response:
    """Refuse an argument that the family has no use for, and return the outcome side."""
    if sum(name is not None for name in (spec.censored, spec.uncensored, spec.upper)) > 1:
        raise ValueError("Give one of censored=, uncensored= and upper=.")
    flag = spec.uncensored if spec.censored is None else spec.censored
    if one_of("side", spec.side, ("right", "left")) == "left" and flag is None:
        raise ValueError("side= says what a flag means, so it needs censored= or uncensored=.")
    permitted = {
        "censored= or uncensored=": (flag, lambda f: f.censorable),
        "upper=": (spec.upper, lambda f: f.censorable),
        "trials=": (spec.trials, lambda f: f.support == "successes"),
        "exposure=": (spec.exposure, lambda f: f.link == "log"),
        "inflation=": (spec.inflation, lambda f: "inflation" in f.others),
        "suspected=": (spec.suspected, lambda f: f.support == "count" and f.linear_score),
    }
    for argument, (value, permits) in permitted.items():
        if value is not None and not permits(family):
            takers = ", ".join(name for name, other in FAMILIES.items() if permits(other))
            raise ValueError(f"The family {family.name!r} takes no {argument}; these do: {takers}.")
    if family.support == "successes" and spec.trials is None:
        raise ValueError(f"The family {family.name!r} needs trials=, a column or a number.")
    when_censored = float(spec.uncensored is None)
    response = Response(
        outcome, spec.trials, spec.exposure, flag, when_censored, spec.side, spec.upper
    )
    if len({*response.variables, spec.suspected}) <= len(response.variables):
        raise DataError("The outcome and the columns that describe it must all be different.")
    return response


def with_offsets(
    family: Family, spec: Specification, response: Response, texts: Sequence[str], table: Table
) -> Response:
    """Add a formula's offsets. Under a log link, ``offset(log(t))`` is the exposure ``t``."""
    for text in texts:
        expression = Expression(text, False, table)
        if set(expression.variables) & {response.column, response.flag, response.upper}:
            raise DataError(f"offset({text}) cannot read the outcome, or its flags.")
        match expression.tree:
            case ast.Call(ast.Name("log" | "np.log"), [ast.Name(name)]) if family.link == "log":
                if name == response.exposure:
                    raise DataError(f"Give {name!r} as exposure= or in offset(), and not as both.")
                if not response.exposure and name not in ("", spec.suspected):
                    response = replace(response, exposure=name)
                    continue
        if spec.suspected:
            raise DataError(f"With suspected=, give one exposure= in place of offset({text}).")
        offset = Factor(expression, table)
        if offset.levels is not None or len(offset.names(False)) > 1:
            raise DataError(f"offset({text}) must give one number a row.")
        response = replace(response, offsets=(*response.offsets, offset))
    return response


def clean_response(
    family: Family, response: Response, table: Table, computed: Floats | None = None
) -> tuple[Response, dict[str, Column]]:
    """Validate the outcome side, and return its columns as numbers.

    ``computed`` holds the values of an outcome that is no column of the table.
    """
    name = response.column
    cleaned: dict[str, Column]
    if computed is not None:
        cleaned = {name: computed}
        if family.support == "binary":
            remedy = "For successes in trials, put their number there and give trials=."
            table.refuse(name, np.abs(computed * (1 - computed)) > 0, "must be 0 or 1", remedy)
    elif family.censorable and (bounds := _typed_bounds(table, name)) is not None:
        response, cleaned = _from_bounds(response, table, *bounds)
    else:
        cleaned = {
            name: read_flags(table, name) if family.support == "binary" else table.numbers(name)
        }
        if response.flag:
            cleaned[response.flag] = read_flags(table, response.flag)
        if response.upper:
            cleaned[response.upper] = _upper_ends(table, response.upper, cleaned[name])
    y = cleaned[name]
    if np.isnan(y).all():
        raise DataError(f"The outcome {name!r} is missing in every row.")
    check_sizes(response, table)
    if response.offsets and family.link != "identity":
        table.refuse(
            response.offsets[0].text,
            np.abs(response.offset(table)) > _LARGEST_OFFSET,
            f"is too large for an offset, which is on the {family.link} scale",
            "For time at risk t, write offset(log(t)).",
        )
    if family.support == "positive":
        table.refuse(name, y <= 0, f"must be positive for the family {family.name!r}")
    if not family.discrete:
        return response, cleaned
    table.refuse(name, y < 0, "cannot be negative", "Correct them, or use NaN if they are missing.")
    largest = np.fmax(y, np.nan_to_num(cleaned.get(response.upper or "", 0.0), posinf=0))
    table.refuse(
        name, largest > LARGEST_COUNT, f"is above {LARGEST_COUNT:,}, the largest count supported"
    )
    fractional = _fractional(y)
    if response.flag:
        censored = response.recode(cleaned[response.flag])
        # A count is whole, so a fractional value can only be a censoring value.
        censored[fractional & np.isnan(censored)] = 1.0
        cleaned[SHOWN_CENSORED] = np.maximum(cleaned.get(SHOWN_CENSORED, 0.0), fractional)
        cleaned[response.flag] = response.recode(censored)
        fractional &= censored == 0
    remedy = "Only a censored value may be fractional." if family.censorable else "Correct them."
    table.refuse(name, fractional, "must hold whole numbers", remedy)
    if family.support == "successes":
        table.refuse(name, y > response.trial_counts(table), "is above the number of trials")
    return response, cleaned


def _typed_bounds(table: Table, name: str) -> tuple[Floats, Floats, Mask] | None:
    """Read a column in which some counts are typed as "20+" or "4-10": low, high, and which."""
    series = table.raw(name)
    if series.dtype.kind in "biuf" or table.has_codes(name):
        return None
    codes, seen = pd.factorize(series)
    texts = pd.Series([*(str(value).strip() for value in seen), ""])
    typed = [parse_bound(text) for text in texts]
    if not any(typed):
        return None
    plain = pd.to_numeric(texts, errors="coerce").to_numpy(dtype=float)
    low, high = np.array([bound or (x, x) for bound, x in zip(typed, plain, strict=True)])[codes].T
    unread = ~np.isfinite(low) & (texts != "").to_numpy()[codes]
    table.refuse(name, unread, "must hold counts, or bounds such as '20+' and '4-10'")
    return low, high, np.array([bound is not None for bound in typed])[codes]


def _from_bounds(
    response: Response, table: Table, low: Floats, high: Floats, typed: Mask
) -> tuple[Response, dict[str, Column]]:
    name = response.column
    if response.upper:
        table.refuse(name, typed, "holds typed bounds", "Leave out upper=, or use plain numbers.")
    if not response.flag:
        return replace(response, upper=TYPED_UPPER), {name: low, TYPED_UPPER: high}
    is_left = response.side == "left"
    table.refuse(
        name,
        typed & (low > 0 if is_left else np.isfinite(high)),
        f"holds bounds that a flag for {response.side} censoring cannot express",
        "Leave out the flag column, and type every bound.",
    )
    censored = response.recode(read_flags(table, response.flag))
    table.refuse(
        name, typed & (censored == 0), f"is typed as a bound, but {response.flag!r} says exact"
    )
    flags = response.recode(np.where(typed, 1.0, censored))
    return response, {
        name: high if is_left else low,
        response.flag: flags,
        SHOWN_CENSORED: 1.0 * typed,
    }


def _upper_ends(table: Table, name: str, y: Floats) -> Floats:
    series = table.raw(name)
    upper = pd.to_numeric(series, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    table.refuse(
        name,
        ~np.isnan(y) & ~((upper >= y) & (upper == np.floor(upper))),
        "must be a whole number, and at least the count",
        "Repeat an exact count there, and write inf for a band with no upper end.",
    )
    table.refuse(
        name,
        np.isnan(y) & np.isfinite(upper),
        "is known where the count is not",
        "Set the count to 0.",
    )
    return upper


def known_counts(table: Table, name: str) -> Floats:
    """Return a column of counts that has no gaps."""
    counts = table.numbers(name)
    valid = (counts >= 0) & (counts <= LARGEST_COUNT) & ~_fractional(counts)
    table.refuse(name, ~valid, f"must hold known whole numbers from 0 to {LARGEST_COUNT:,}")
    return counts


def check_sizes(response: Response, table: Table) -> None:
    """Validate the exposure, the offsets and the number of trials."""
    for offset in response.offsets:
        for name in offset.variables:
            table.refuse(name, table.missing([name]), "is in an offset, so it must be known")
        offset.columns(table, reduced=False)  # which refuses an undefined value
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
