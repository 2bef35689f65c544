"""The zero-inflated binomial posterior with x4 incomplete, against hand-made PyMC and JAGS."""

from collections.abc import Iterator

import pandas as pd

import bayescens as bc
from benchmarks.speed import rscript
from benchmarks.speed.agreement import check_same_posterior, summarise
from benchmarks.speed.posteriors import against_pymc, ess_row
from benchmarks.speed.report import Row
from benchmarks.speed.timing import DATA

_TITLE = "ZIB posterior, n = 600"


def run(quick: bool) -> Iterator[Row]:
    """Yield the job's rows."""
    rows, ours = against_pymc("zib", _TITLE, bc.simulate.zib(400, seed=2), quick)
    yield from rows

    rscript.require("rjags")
    # One long chain, so JAGS spends a smaller share of its time on warm-up than we do.
    lengths = (100, 300) if quick else (500, 2_000)
    seconds, draws = rscript.run("by_jags.R", pd.read_csv(DATA / "zib.csv"), *lengths)
    theirs = summarise(draws.to_numpy()[None])
    check_same_posterior("JAGS", ours, theirs)
    job = f"{_TITLE}: ESS a second on one core"
    yield ess_row(job, ours["one_core_rate"], "JAGS", min(theirs["ess"]) / seconds, 10)
