"""The joint posterior for lost flags, against hand-made PyMC."""

from collections.abc import Iterator

import bayescens as bc
from benchmarks.speed.posteriors import against_pymc
from benchmarks.speed.report import Row


def run(quick: bool) -> Iterator[Row]:
    """Yield the job's rows."""
    other = bc.simulate.censored_uniform(400, seed=2)
    rows, _ = against_pymc("censored", "Censored posterior, n = 500", other, quick)
    yield from rows
