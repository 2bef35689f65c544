"""Filling the gaps of a design's columns, and of the user's own frame."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescens.core.design.design import Design
from bayescens.core.support.arrays import Column, Floats
from bayescens.core.tables.flags import read_flags
from bayescens.core.tables.table import Table, is_missing
from bayescens.core.tables.writeback import write_back


def filled_at_random(
    design: Design, rng: np.random.Generator, names: Sequence[str] = ()
) -> dict[str, Column]:
    """Return these or all incomplete covariates, with an observed value in each gap."""
    filled = {}
    for name in names or design.incomplete_covariates:
        gaps, source = is_missing(design.table[name]), np.arange(len(design))
        source[gaps] = rng.choice(np.flatnonzero(~gaps), gaps.sum())
        filled[name] = design.table[name][source]
    return filled


def with_outcomes(design: Design, table: Table, drawn: Floats) -> dict[str, Column]:
    """Return the outcome with its gaps set to ``drawn``, and those rows' flags to exact."""
    response, lacking = design.response, design.missing_outcomes
    columns = {response.column: table[response.column].copy()}
    columns[response.column][lacking] = drawn
    if response.upper:
        columns[response.upper] = np.where(lacking, columns[response.column], table[response.upper])
    if response.flag:
        columns[response.flag] = response.recode(np.where(lacking, 0, response.censored(table)))
    return columns


def completed_frame(design: Design, values: Mapping[str, Column]) -> pd.DataFrame:
    """Return the user's frame with its gaps filled from these completed columns."""
    if design.aggregated:
        return _completed_totals(design, values)
    frame = design.table.frame.copy()
    filled: dict[str, Any] = dict(values)
    if (flag := design.response.flag) is not None:
        filled.setdefault(flag, design.table[flag])  # a fractional value settles its flag
    if (upper := design.response.upper) in filled:
        ends = filled.pop(upper)
        if upper in frame:
            frame[upper] = frame[upper].mask(design.missing_outcomes, np.nan_to_num(ends, posinf=0))
    if design.transformed and design.response.column in filled:
        design.transformed.fill(frame, filled.pop(design.response.column))
    for name, column in filled.items():
        is_outcome = name == design.response.column
        yes_no = name == flag or (is_outcome and design.family.support == "binary")
        gaps = (
            read_flags(design.table, name) != column
            if name == flag
            else is_missing(design.table[name])
        )
        frame[name] = write_back(frame[name], gaps & ~is_missing(column), column, yes_no)
    return frame


def _completed_totals(design: Design, values: Mapping[str, Column]) -> pd.DataFrame:
    """Return the table as it would be if every event had been validated."""
    spec, frame = design.specification, design.table.frame.copy()
    name = design.response.column
    frame[name] = pd.array(values.get(name, design.table[name]), dtype=frame[name].dtype)
    frame[spec.validated] = frame[spec.subjects or spec.suspected]
    if spec.validated_exposure:
        frame[spec.validated_exposure] = frame[spec.exposure]
    return frame
