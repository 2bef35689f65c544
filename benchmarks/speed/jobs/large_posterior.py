"""The memory of a posterior for lost flags on 50,000 rows."""

from collections.abc import Iterator
from typing import Any

import bayescens as bc
from benchmarks.speed.agreement import check_truth
from benchmarks.speed.cases import MODELS
from benchmarks.speed.fitting import whole_fit
from benchmarks.speed.report import Row, memory, seconds
from benchmarks.speed.timing import CORES, isolated, timed

_CHAINS, _TUNE, _DRAWS = 2, 150, 250


def run(quick: bool) -> Iterator[Row]:
    """Yield the job's rows."""
    n = 500 if quick else 50_000
    found = isolated(f"{__name__}:measure", n=n)
    job = f"Censored posterior, n = {n:,}"
    chains = f"{_CHAINS} short chains of {_TUNE} + {_DRAWS}"
    yield Row(f"{job}: {chains}", seconds(found["seconds"]))
    yield memory(job, found["gigabytes"])
    # Chains this short would fit in memory even with such an array, so look for it directly.
    yield Row(
        f"{job}: most values stored for a draw in one array",
        f"{found['widest']:,}",
    )


def measure(n: int) -> dict[str, Any]:
    """Sample the posterior, and find the widest array that it keeps for every draw."""
    data = bc.simulate.censored_uniform(n, seed=1)
    options = {"chains": _CHAINS, "tune": _TUNE, "draws": _DRAWS, "cores": CORES}
    elapsed, fit = timed(lambda: whole_fit(data, MODELS["censored"], "bayes", **options))
    check_truth("The posterior", fit, data.attrs["truth"])
    # A DataTree, from ArviZ 1, lists its groups as children.
    groups = fit.idata.children if hasattr(fit.idata, "children") else fit.idata.groups()
    sizes = [
        array.size
        for group in groups
        for array in fit.idata[group].data_vars.values()
        if "draw" in array.dims
    ]
    return {"seconds": elapsed, "widest": max(sizes) // (_CHAINS * _DRAWS)}
