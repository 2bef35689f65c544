"""The zero-inflated binomial MLE on complete data, against R's glmmTMB."""

from collections.abc import Iterator

import bayescens as bc
from benchmarks.speed import rscript
from benchmarks.speed.agreement import check_same_fit
from benchmarks.speed.cases import MODELS
from benchmarks.speed.fitting import time_fit, whole_fit
from benchmarks.speed.report import Row, speedup


def run(quick: bool) -> Iterator[Row]:
    """Yield the job's rows."""
    rscript.require("glmmTMB")
    data = bc.simulate.zib(2_000 if quick else 100_000, missing=0, seed=1)
    ours, _ = time_fit(data, MODELS["zib"], "cc")
    theirs, answer = rscript.run("by_glmmtmb.R", data)
    # The default sandwich is what is timed, but glmmTMB's errors are the model's.
    fit = whole_fit(data, MODELS["zib"], "cc", variance="model")
    # Its optimiser stops on a relative change, which leaves more undone as the data grow.
    check_same_fit("glmmTMB", fit, answer["estimate"], answer["se"], 0.02)
    yield speedup(f"ZIB MLE, n = {len(data):,}", ours, "glmmTMB", theirs)
