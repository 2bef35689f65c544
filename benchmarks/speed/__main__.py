"""Time bayescens beside its peers, and print a Markdown table.

The exit status is 1 if answers disagree or a job breaks.
"""

import argparse
import os
import sys
import time
import traceback
import warnings
from importlib import import_module

from benchmarks.speed import report
from benchmarks.speed.report import AbsentPeerError, Row

JOBS = (
    "aipw",
    "censored_mle",
    "zib_mle",
    "mi",
    "censored_posterior",
    "zib_posterior",
    "million_rows",
    "large_posterior",
    "many_latents",
    "startup",
    "study",
)


def main() -> int:
    """Run the jobs that the command line names, and return the exit status."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="job", help=f"any of {', '.join(JOBS)}")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that jobs work")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.jobs if name not in JOBS]:
        parser.error(f"there is no job {unknown[0]!r}; choose from {', '.join(JOBS)}")
    # Before NumPy loads, so that neither side gains from threads in its linear algebra.
    os.environ.update(dict.fromkeys(report.THREAD_VARIABLES, "1"))
    import bayescens as bc
    from benchmarks.speed import machine

    # Some jobs fit wrong models on purpose, and every job checks its own answers.
    warnings.simplefilter("ignore", bc.BayescensWarning)

    rows: list[Row] = []
    remarks, failed = [], False
    for name in arguments.jobs or JOBS:
        start = time.perf_counter()
        try:
            for row in import_module(f"benchmarks.speed.jobs.{name}").run(arguments.quick):
                rows.append(row)
        except AbsentPeerError as peer:
            remarks.append(f"Skipped in `{name}`: the comparison with {peer}, which is absent.")
        except Exception as error:  # the other jobs' figures are still worth having
            traceback.print_exc()
            remarks.append(f"**FAILED** `{name}`: {error}")
            failed = True
        print(f"{name}: {time.perf_counter() - start:.0f} s", file=sys.stderr)
    print(report.markdown(rows, [*remarks, *machine.describe()], arguments.quick))
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
