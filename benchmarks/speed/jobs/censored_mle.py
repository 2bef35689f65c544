"""The censored Poisson MLE with every flag known, against R's VGAM."""

from collections.abc import Iterator

import bayescens as bc
from benchmarks.speed import rscript
from benchmarks.speed.agreement import check_same_fit
from benchmarks.speed.cases import ALL_FLAGS
from benchmarks.speed.fitting import time_fit, whole_fit
from benchmarks.speed.report import Row, speedup


def run(quick: bool) -> Iterator[Row]:
    """Yield the job's rows."""
    rscript.require("VGAM")
    data = bc.simulate.censored_uniform(2_000 if quick else 100_000, seed=1)
    ours, _ = time_fit(data, ALL_FLAGS, "cc")
    theirs, answer = rscript.run("by_vgam.R", data, 3)
    # The default sandwich is what is timed, but R's errors are the model's.
    fit = whole_fit(data, ALL_FLAGS, "cc", variance="model")
    check_same_fit("VGAM", fit, answer["estimate"], answer["se"], 0.01)
    yield speedup(f"Censored Poisson MLE, n = {len(data):,}", ours, "VGAM", theirs)
