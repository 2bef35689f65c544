"""Censored AIPW with its stacked sandwich, against delicatessen."""

from collections.abc import Iterator
from importlib.util import find_spec

import bayescens as bc
from benchmarks.speed.agreement import check_same_fit
from benchmarks.speed.cases import LINEAR, MODELS
from benchmarks.speed.fitting import time_fit
from benchmarks.speed.report import AbsentPeerError, Row, speedup
from benchmarks.speed.timing import timed


def run(quick: bool) -> Iterator[Row]:
    """Yield the job's rows."""
    if not find_spec("delicatessen"):
        raise AbsentPeerError("delicatessen")
    from benchmarks.speed.peers.by_delicatessen import aipw

    data = bc.simulate.censored_uniform(2_000 if quick else 100_000, seed=1)
    options = {"imputation": LINEAR, "selection": LINEAR, "variance": "sandwich"}
    ours, fit = time_fit(data, MODELS["censored"], "aipw", **options)
    theirs, (estimates, errors) = timed(lambda: aipw(data))
    check_same_fit("delicatessen", fit, estimates, errors, 1e-3)
    job = f"Censored AIPW with sandwich, n = {len(data):,}"
    yield speedup(job, ours, "delicatessen", theirs)
