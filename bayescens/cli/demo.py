"""The main job on real counts: doctor visits, censored and with some flags lost."""

from argparse import Namespace

import numpy as np
import pandas as pd
from scipy.special import expit

import bayescens as bc
from bayescens.cli.output import check_destinations, write_plot

_ROWS = 2000
_FORMULA = "visits ~ log_coinsurance + limitation + diseases"
_INTRODUCTION = f"""\
Yearly doctor visits of {_ROWS:,} people, sampled from the RAND Health Insurance Experiment.
The counts are real. The censoring and the loss of flags are SIMULATED: each count is censored at
a random value from 1 to 12, and flags are lost more often for low counts and for sicker people.
So the fit with all flags known is at hand, as the answer that the other methods aim at.
"""


def _censored_visits(seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    frame = bc.datasets.doctor_visits().sample(_ROWS, random_state=rng)
    limit = rng.integers(1, 13, _ROWS)
    frame["all_flags"] = (frame["visits"] >= limit).astype(float)
    frame["visits"] = np.minimum(frame["visits"], limit)
    kept = rng.random(_ROWS) < expit(0.4 + 0.35 * frame["visits"] - 0.05 * frame["diseases"])
    return frame.assign(censored=frame["all_flags"].where(kept))


def demo(arguments: Namespace) -> None:
    """Compare every method on real doctor visits, with simulated censoring and lost flags."""
    check_destinations(arguments, None)
    print(_INTRODUCTION, flush=True)
    frame = _censored_visits(arguments.seed)
    found = bc.compare(
        bc.Model(_FORMULA, frame, family="negbin", censored="censored"), seed=arguments.seed
    )
    known = bc.Model(_FORMULA, frame, family="negbin", censored="all_flags").fit("cc")
    known.notes.clear()
    comparison = bc.Comparison({**found.fits, "all flags known": known}, found.failures)
    print(comparison)
    write_plot(comparison, arguments.plot)
    print(f"\nThe forest plot is in {arguments.plot}")
