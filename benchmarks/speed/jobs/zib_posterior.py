"""The zero-inflated binomial posterior with x4 incomplete, against hand-made PyMC and JAGS."""

import ctypes
import timeit
from collections.abc import Iterator

import numpy as np
import pandas as pd

import bayescens as bc
from bayescens.models.engine.compiled import entry_points
from bayescens.models.sampling.preconditioning import whiten
from benchmarks.speed import rscript
from benchmarks.speed.agreement import check_same_posterior, summarise
from benchmarks.speed.cases import MODELS
from benchmarks.speed.posteriors import against_pymc, ess_row
from benchmarks.speed.report import Row, figure
from benchmarks.speed.timing import DATA

_TITLE = "ZIB posterior, n = 600"


def _gradient_seconds() -> float:
    """Time the C function that the sampler calls, at the centre of the posterior."""
    joint = bc.Model(data=pd.read_csv(DATA / "zib.csv"), **MODELS["zib"])._joint({})
    density = joint.collapsed.whitened(whiten(joint))
    arrays = np.zeros(joint.size), np.empty(joint.size), np.empty(1), density.table
    pointers = [array.ctypes.data for array in arrays]
    kind = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, *[ctypes.c_void_p] * 4)
    function = kind(entry_points()[0].address)
    return min(timeit.repeat(lambda: function(joint.size, *pointers), number=200, repeat=20)) / 200


def run(quick: bool) -> Iterator[Row]:
    """Yield the job's rows."""
    rows, ours = against_pymc("zib", _TITLE, bc.simulate.zib(400, seed=2), quick)
    yield from rows
    yield Row(f"{_TITLE}: one gradient", f"{figure(1e6 * _gradient_seconds())} µs")

    rscript.require("rjags")
    # One long chain, so JAGS spends a smaller share of its time on warm-up than we do.
    lengths = (100, 300) if quick else (500, 2_000)
    seconds, draws = rscript.run("by_jags.R", pd.read_csv(DATA / "zib.csv"), *lengths)
    theirs = summarise(draws.to_numpy()[None])
    check_same_posterior("JAGS", ours, theirs)
    job = f"{_TITLE}: ESS a second on one core"
    yield ess_row(job, ours["one_core_rate"], "JAGS", min(theirs["ess"]) / seconds)
