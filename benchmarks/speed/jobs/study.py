"""One table of Bousselmi, Dupuy and Karoui's simulation study, on two cores."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import bayescens as bc
from benchmarks.speed.agreement import check_close
from benchmarks.speed.cases import LINEAR
from benchmarks.speed.report import Row, seconds
from benchmarks.speed.timing import CORES, isolated, timed

_WRONG = "~ x2 + x3 + y"
_CONSISTENT: dict[str, dict[str, Any]] = {
    "full data": {"method": "cc", "model": {"censored": "censored_full"}},
    "rc": {"imputation": LINEAR},
    "mi": {"imputation": LINEAR},
    "aipw": {"imputation": LINEAR, "selection": LINEAR},
    "aipw, wrong selection": {"method": "aipw", "imputation": LINEAR, "selection": _WRONG},
    "aipw, wrong imputation": {"method": "aipw", "imputation": _WRONG, "selection": LINEAR},
}
_METHODS = _CONSISTENT | {
    "cc": {},
    "rc, wrong imputation": {"method": "rc", "imputation": _WRONG},
    "mi, wrong imputation": {"method": "mi", "imputation": _WRONG},
}


def run(quick: bool) -> Iterator[Row]:
    """Yield the job's rows."""
    replicates = 20 if quick else 1_000
    found = isolated(f"{__name__}:measure", replicates=replicates)
    yield Row(
        f"A study of {replicates:,} replicates × {len(_METHODS)} fits, n = 500, on {CORES} cores",
        f"{seconds(found['seconds'])}, {found['failures']} fits failed",
    )


def measure(replicates: int) -> dict[str, Any]:
    """Run the study. The time includes starting the workers."""
    options: dict[str, Any] = {"settings": {"n": 500}, "seed": 1, "progressbar": False}
    elapsed, result = timed(
        lambda: bc.study("censored_logistic", _METHODS, replicates, workers=CORES, **options)
    )
    # Loose, since it is only to catch a study that is fast because it is wrong.
    table = result.table
    coverage = table["coverage"][table["method"].isin(list(_CONSISTENT))]
    allowed = 0.05 + 4.5 * np.sqrt(0.95 * 0.05 / replicates)
    check_close("Coverage and its nominal level", coverage, np.full(len(coverage), 0.95), allowed)
    return {"seconds": elapsed, "failures": len(result.failures)}
