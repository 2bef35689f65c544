"""The comparison with hand-made PyMC, which both posterior jobs make."""

from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from benchmarks.speed.agreement import check_same_posterior
from benchmarks.speed.report import AbsentPeerError, Row, figure, seconds, speedup
from benchmarks.speed.timing import DATA, isolated

_PEER = "hand-made PyMC"


def against_pymc(
    case: str, title: str, other: pd.DataFrame, quick: bool
) -> tuple[list[Row], dict[str, Any]]:
    """Return the rows for a reference file, and our warm script's figures.

    ``other`` is the data of the second posterior in the same process.
    """
    if not find_spec("pymc"):
        raise AbsentPeerError("PyMC")
    cold, ours = _cold_and_warm("benchmarks.speed.our_script:main", case, other, quick)
    their_cold, theirs = _cold_and_warm("benchmarks.speed.peers.by_pymc:main", case, other, quick)
    check_same_posterior(_PEER, ours, theirs)
    second, their_second = ours["second"], theirs["second"]
    fit_rate = min(ours["ess"]) / ours["fit_seconds"]
    rows = [
        ess_row(f"{title}: ESS a second of sampling", ours["rate"], _PEER, theirs["rate"]),
        Row(
            f"{title}: the whole `fit` call, with diagnostics",
            f"{seconds(ours['fit_seconds'])}, {figure(fit_rate)} ESS/s",
        ),
        *(
            speedup(
                f"{title}: whole script, caches {state}",
                a["from_launch"],
                _PEER,
                b["from_launch"],
            )
            for state, a, b in (("empty", cold, their_cold), ("warm", ours, theirs))
        ),
        Row(
            f"{title}: a second one in the process, n = {len(other):,}",
            f"{second['passes']:,} compiler passes; {seconds(second['seconds'])} in all",
            f"{_PEER}, rebuilt: {their_second['passes']:,} passes; "
            f"{seconds(their_second['seconds'])} before sampling",
        ),
    ]
    return rows, ours


def ess_row(job: str, ours: float, peer: str, theirs: float) -> Row:
    """Compare two rates of effective draws."""
    return Row(
        job,
        figure(ours),
        f"{peer}: {figure(theirs)}",
        f"{figure(ours / theirs)}× as many",
    )


def _cold_and_warm(
    script: str, case: str, other: pd.DataFrame, quick: bool
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Run a script with empty caches, and again with what it left in them."""
    with TemporaryDirectory() as folder:
        caches = {
            "NUMBA_CACHE_DIR": f"{folder}/numba",
            "PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor",
        }
        other.to_csv(second := Path(folder, "second.csv"), index=False)
        given = {"case": case, "path": str(DATA / f"{case}.csv"), "draws": 200 if quick else 1000}
        # Compiling takes as long at any size, so a quick run lets one script stand for both.
        cold = None if quick else isolated(script, caches, **given, second_path=None)
        warm = isolated(script, caches, **given, second_path=str(second))
    return cold or warm, warm
