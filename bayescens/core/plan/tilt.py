"""``tilt=``: how the missing values differ from observed ones with the same observed variables."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from bayescens.core.design.design import Design
from bayescens.core.design.sample import OUTCOMES
from bayescens.core.families.prior import REAL_PRIORS, Prior
from bayescens.core.support.errors import UnsupportedError, listing, suggestion

Size = float | Prior


@dataclass(frozen=True)
class Tilt:
    """One column's tilt. If ``logged``, it moves the mean of the column's logarithm.

    It is ``rough`` on a column of free shape, whose mean it moves by only about its size.
    """

    column: str
    size: Size
    logged: bool = False
    rough: bool = False


def read_tilts(design: Design, option: Any, priors: bool = False) -> dict[str, Size]:
    """Return the tilts that are not 0, by column. ``priors`` says whether one may be a prior."""
    incomplete = list(design.missing_by_column())
    if not isinstance(option, Mapping):
        size = _size(0 if option is None else option, priors)
        if size != 0 and len(incomplete) > 1:
            raise UnsupportedError(
                f"Several columns have gaps ({listing(incomplete)}), so say which one the tilt "
                f"is for, as in tilt={{{incomplete[-1]!r}: 0.5}}."
            )
        option = dict.fromkeys(incomplete, size)
    for name in option:
        if name not in incomplete:
            raise ValueError(
                f"tilt= names {name!r}, which has no gaps. {suggestion(name, incomplete)}"
            )
    sizes = {name: size for name, value in option.items() if (size := _size(value, priors)) != 0}
    if design.response.column in sizes and (
        design.gaps != (OUTCOMES,) or design.response.censorable
    ):
        raise UnsupportedError(
            "A missing outcome can be tilted only if nothing else is missing or censored."
        )
    return sizes


def _size(value: Any, priors: bool) -> Size:
    if isinstance(value, Prior):
        if not priors:
            raise UnsupportedError(
                "Only 'bayes' and 'cut' take a prior on the tilt. Give a number."
            )
        if value.distribution not in REAL_PRIORS:
            raise ValueError(f"The prior of a tilt must be one of {listing(REAL_PRIORS)}.")
        return value
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(
            f"A tilt must be a finite number, not {value!r}. For a grid, use bc.sensitivity."
        )
    return float(value)
