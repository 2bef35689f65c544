"""A new interpreter, ``import bayescens`` and a first small frequentist fit, with warm caches."""

import time
from collections.abc import Iterator
from typing import Any

import pandas as pd

from benchmarks.speed.agreement import check_close
from benchmarks.speed.cases import MODELS
from benchmarks.speed.fitting import whole_fit
from benchmarks.speed.report import Row, seconds
from benchmarks.speed.timing import DATA, isolated


def run(quick: bool) -> Iterator[Row]:
    """Yield the job's rows."""
    expected = measure()  # this also fills the caches
    runs = [isolated(f"{__name__}:measure") for _ in range(1 if quick else 3)]
    check_close("Fits in two processes", runs[0]["params"], expected["params"], 1e-10)
    best = min(found["from_launch"] for found in runs)
    yield Row(
        "Start Python, import, and a first `aipw` fit, n = 500",
        seconds(best),
    )


def measure() -> dict[str, Any]:
    """Read the reference file and fit it."""
    fit = whole_fit(pd.read_csv(DATA / "censored.csv"), MODELS["censored"], "aipw")
    return {"finished": time.time(), "params": fit.params.tolist()}
