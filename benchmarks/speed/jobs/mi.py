"""Multiple imputation of lost flags, against the cost of one fit."""

from collections.abc import Iterator

import bayescens as bc
from benchmarks.speed.agreement import check_close, check_same_fit
from benchmarks.speed.cases import ALL_FLAGS, LINEAR, MODELS
from benchmarks.speed.fitting import time_fit
from benchmarks.speed.report import Row, figure, seconds


def run(quick: bool) -> Iterator[Row]:
    """Yield the job's rows."""
    # Here the imputation model is right, so all three fits estimate the same thing.
    data = bc.simulate.censored_logistic(2_000 if quick else 100_000, seed=1)
    ours, fit = time_fit(data, MODELS["censored"], "mi", imputation=LINEAR, m=50)
    rc_seconds, rc = time_fit(data, MODELS["censored"], "rc", imputation=LINEAR)
    mle_seconds, mle = time_fit(data, ALL_FLAGS, "cc")
    # MI tends to RC as m grows. The MLE knows the lost flags, so it differs by chance.
    check_same_fit("RC", fit, rc.params, rc.bse, 0.3)
    check_close("MI and the full-data MLE", fit.params, mle.params, 3 * fit.bse)
    for peer, single in (("our `rc`", rc_seconds), ("our censored MLE", mle_seconds)):
        yield Row(
            f"MI with m = 50, n = {len(data):,}",
            seconds(ours),
            f"{peer}: {seconds(single)}",
            f"{figure(ours / single)}× the cost",
        )
