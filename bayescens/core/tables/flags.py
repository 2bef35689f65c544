"""Reading a yes/no column, and writing values back in the user's own coding."""

from typing import Any

import numpy as np
import pandas as pd

from bayescens.core.support.arrays import Floats
from bayescens.core.support.errors import listing
from bayescens.core.tables.reading.words import ANSWERS, PAIRS
from bayescens.core.tables.table import Table

_MEANINGS: dict[str, float] = {word: float(meaning) for word, meaning in ANSWERS.items()}
_MEANINGS |= dict.fromkeys(("", "na", "n/a", "nan", "."), np.nan)
_UNKNOWN = -1.0


def _meaning(value: object) -> float:
    return _MEANINGS.get(str(value).strip().lower(), 0.0 if value == 0 else _UNKNOWN)


def read_flags(table: Table, name: str) -> Floats:
    """Return a column of the whole table as 1, 0 and NaN. Any other coding is an error."""
    codes, seen = pd.factorize(table.raw(name))
    flags = np.array([*map(_meaning, seen), np.nan])[codes]
    table.refuse(
        name,
        flags == _UNKNOWN,
        "must be coded 0/1, False/True or no/yes, but holds "
        + listing(sorted(seen.tolist(), key=str)),
        "Recode it, with NaN where the value is not known.",
    )
    return flags


def flag_labels(series: pd.Series) -> tuple[Any, Any]:
    """Return how this column writes no and yes."""
    seen = {_meaning(value): value for value in reversed(series.dropna().unique().tolist())}
    example = seen.get(0.0, seen.get(1.0, 0))
    pair: tuple[Any, Any] = (False, True) if isinstance(example, bool) else (0, 1)
    if isinstance(example, str):
        pair = next(pair for pair in PAIRS if example.strip().lower() in pair)
    return seen.get(0.0, pair[0]), seen.get(1.0, pair[1])
