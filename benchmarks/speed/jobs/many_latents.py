"""A zero-inflated binomial posterior on 5,000 rows, with 30% of a continuous covariate missing."""

from collections.abc import Iterator
from typing import Any

import bayescens as bc
from benchmarks.speed.agreement import check_truth, summarise
from benchmarks.speed.cases import MODELS
from benchmarks.speed.fitting import whole_fit
from benchmarks.speed.report import Row, memory, seconds
from benchmarks.speed.timing import CORES, isolated, timed

_CHAINS = 2


def run(quick: bool) -> Iterator[Row]:
    """Yield the job's rows."""
    n, draws = (300, 100) if quick else (5_000, 1_000)
    found = isolated(f"{__name__}:measure", n=n, draws=draws)
    job = f"ZIB posterior, n = {n:,}, 30% of x4 missing"
    yield Row(
        f"{job}: {_CHAINS} chains of {draws:,}",
        f"ESS {found['ess']:,.0f}, {found['divergences']} divergences, {seconds(found['seconds'])}",
    )
    yield memory(job, found["gigabytes"])


def measure(n: int, draws: int) -> dict[str, Any]:
    """Sample the posterior with the default tuning."""
    data = bc.simulate.zib(n, missing=0.3, seed=1)
    options = {"chains": _CHAINS, "draws": draws, "cores": CORES}
    elapsed, fit = timed(lambda: whole_fit(data, MODELS["zib"], "bayes", **options))
    check_truth("The posterior", fit, data.attrs["truth"])
    ess = min(summarise(fit.draws.to_numpy().reshape(_CHAINS, draws, -1))["ess"])
    return {"seconds": elapsed, "ess": ess, "divergences": int(fit.divergences)}
