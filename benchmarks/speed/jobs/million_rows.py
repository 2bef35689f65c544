"""How the frequentist fits for lost flags grow from 100,000 rows to 1,000,000."""

from collections.abc import Iterator
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

import bayescens as bc
from benchmarks.speed.agreement import check_close, check_truth
from benchmarks.speed.cases import MODELS
from benchmarks.speed.fitting import whole_fit
from benchmarks.speed.report import Row, figure, memory, seconds
from benchmarks.speed.timing import isolated, timed

_IDLE = [f"x{j}" for j in range(6, 12)]  # they bring the design's four covariates to ten
_MODEL = MODELS["censored"] | {"formula": " + ".join([MODELS["censored"]["formula"], *_IDLE])}


def run(quick: bool) -> Iterator[Row]:
    """Yield the job's rows."""
    n, rng = 10_000 if quick else 1_000_000, np.random.default_rng(2)
    data = bc.simulate.censored_logistic(n, seed=1)
    truth = data.attrs["truth"] | dict.fromkeys(_IDLE, 0.0)
    with TemporaryDirectory() as folder:
        # Simulated here, so that the measured process's peak is that of the data and the fit.
        path = str(Path(folder, "data.pickle"))
        data.assign(**{name: rng.normal(size=n) for name in _IDLE}).to_pickle(path)
        for method in ("cc", "rc", "mi", "ipw", "aipw"):
            found = isolated(f"{__name__}:measure", path=path, method=method, truth=truth)
            job, growth = f"`{method}`, n = {n:,}, 10 covariates", found["large"] / found["small"]
            yield Row(
                job,
                seconds(found["large"]),
                f"itself at n = {n // 10:,}: {seconds(found['small'])}",
                f"{figure(growth)}× the cost",
            )
            yield memory(job, found["gigabytes"])


def measure(path: str, method: str, truth: dict[str, float]) -> dict[str, Any]:
    """Time one method, with its default working models, on a tenth of the data and on all."""
    data = pd.read_pickle(path)
    tenth = data.head(len(data) // 10)
    first = whole_fit(tenth, _MODEL, method)
    # The large fit runs once, so it is set against a typical small one and not the best.
    small = median(timed(lambda: whole_fit(tenth, _MODEL, method))[0] for _ in range(3))
    large, fit = timed(lambda: whole_fit(data, _MODEL, method))
    check_close(f"The two sizes of {method}", fit.params, first.params, 4.5 * first.bse)
    if method != "cc":  # which is biased on this design
        check_truth(method, fit, truth)
    return {"small": small, "large": large}
