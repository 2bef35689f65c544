"""Which columns are missing together."""

from collections.abc import Sequence
from itertools import chain, combinations
from typing import NamedTuple

import numpy as np

from bayescens.core.design.design import Design
from bayescens.core.support.arrays import Ints, Mask

# A pattern has a model of its own if it has this many rows, and is among the commonest.
_FEWEST_ROWS, _MOST_PATTERNS = 10, 12
_MOST_BLOCKS = 3


class Pattern(NamedTuple):
    """Some rows, the columns that they lack, and a name for them."""

    lacking: frozenset[str]
    rows: Mask
    label: str


def hidden_by_column(design: Design) -> dict[str, Mask]:
    """Mark each incomplete column's gaps: the outcome's first, and then by name.

    A flag says nothing without its count.
    """
    gaps, response = design.missing_by_column(), design.response
    if response.flag in gaps:
        gaps[response.flag] = gaps[response.flag] | design.missing_outcomes
    return dict(sorted(gaps.items(), key=lambda item: (item[0] != response.column, item[0])))


def lacked_by(design: Design, rows: Ints | Mask | slice) -> frozenset[str]:
    """Return the columns that any of these rows lacks."""
    return frozenset(name for name, gaps in hidden_by_column(design).items() if gaps[rows].any())


def blocks(design: Design) -> dict[str, list[str]]:
    """Group the columns that have the same gaps, each group under its first name."""
    found: dict[bytes, list[str]] = {}
    for name, gaps in hidden_by_column(design).items():
        found.setdefault(gaps.tobytes(), []).append(name)
    return {names[0]: names for names in found.values()}


def common_patterns(design: Design) -> list[Pattern]:
    """Return the patterns of gaps that many rows have, the commonest first."""
    gaps, number = hidden_by_column(design), np.zeros(len(design), dtype=np.int64)
    for column in gaps.values():
        number = np.unique(2 * number + column, return_inverse=True)[1]
    sizes, patterns = np.bincount(number, ~design.complete), []
    for chosen in np.argsort(-sizes, kind="stable")[:_MOST_PATTERNS]:
        if sizes[chosen] >= _FEWEST_ROWS:
            rows = number == chosen
            names = [name for name, column in gaps.items() if column[rows.argmax()]]
            patterns.append(Pattern(frozenset(names), rows, f"lacking {', '.join(names)}"))
    return patterns


def all_patterns(design: Design) -> list[Pattern]:
    """Return the common patterns, and the others as one."""
    patterns, rest = common_patterns(design), ~design.complete
    for pattern in patterns:
        rest = rest & ~pattern.rows
    return patterns + [Pattern(lacked_by(design, rest), rest, "a rare pattern")] * int(rest.any())


def leads(design: Design, order: Sequence[str]) -> bool:
    """Whether the outcome is the first block, so that every sequence can begin with it."""
    return order[0] == design.response.column


def partial_sequences(design: Design, order: Sequence[str]) -> list[list[str]]:
    """Return every choice of some of the blocks, in this order, that gives a view of its own.

    The choices double with each block, so more than a few are taken as two groups, about equally
    well observed.
    """
    gaps, first = design.missing_by_column(), list(order[: leads(design, order)])
    groups = [[name] for name in order[len(first) :]]
    if len(groups) > _MOST_BLOCKS:
        rest = list(order[len(first) :])
        risks = np.cumsum([-np.log1p(-gaps[name].mean()) for name in rest])
        cut = 1 + int(np.abs(risks[:-1] - risks[-1] / 2).argmin())
        groups = [rest[:cut], rest[cut:]]
    sizes = range(len(groups))
    found: dict[frozenset[str], list[str]] = {}
    chosen = [*(groups[:k] for k in sizes), *(x for k in sizes for x in combinations(groups, k))]
    for some in chosen:
        sequence = [*first, *chain(*some)]
        lost = np.any([np.zeros(len(design)), *(gaps[name] for name in sequence)], axis=0)
        if (view := lacked_by(design, ~lost)) and view != frozenset(gaps):
            found.setdefault(view, sequence)
    return list(found.values())
