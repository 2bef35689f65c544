"""The rows of the table, and the description of the machine that goes with them."""

import os
import platform
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_PACKAGES = ("numpy", "scipy", "pandas", "numba", "pymc", "pytensor", "nutpie", "arviz")


class AbsentPeerError(Exception):
    """The peer that the message names is not installed."""


@dataclass(frozen=True)
class Row:
    """One measurement. ``met`` is None where there is no target."""

    job: str
    ours: str
    peer: str = ""
    ratio: str = ""
    target: str = ""
    met: bool | None = None


def figure(value: float) -> str:
    """Write a number to about three digits, with no exponent."""
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}".rstrip(".")


def seconds(value: float) -> str:
    """Write a duration."""
    return f"{figure(value)} s"


def speedup(job: str, ours: float, peer: str, theirs: float, target: float) -> Row:
    """Compare two durations, where ours should be ``target`` times shorter."""
    return Row(
        job,
        seconds(ours),
        f"{peer}: {seconds(theirs)}",
        f"{figure(theirs / ours)}× as fast",
        f"≥ {target:g}×",
        theirs / ours >= target,
    )


def memory(job: str, gigabytes: float, limit: float) -> Row:
    """Compare a process's peak resident memory with its limit."""
    return Row(
        f"{job}: peak memory",
        f"{gigabytes:.2f} GB",
        target=f"< {limit:g} GB",
        met=gigabytes < limit,
    )


def markdown(rows: Sequence[Row], remarks: Sequence[str], quick: bool) -> str:
    """Write the table, then what was skipped or failed, and the machine."""
    lines = ["| job | bayescens | peer | ratio | target | met |", "| --- " * 6 + "|"]
    for row in rows:
        verdict = "" if quick or row.met is None else "yes" if row.met else "**no**"
        lines.append(
            f"| {' | '.join([row.job, row.ours, row.peer, row.ratio, row.target, verdict])} |"
        )
    if quick:
        remarks = ["This was a quick run: its figures say nothing about speed.", *remarks]
    notes = [*remarks, f"Hardware: {_hardware()}.", f"Software: {_software()}."]
    return "\n".join([*lines, "", *(f"- {note}" for note in notes)])


def _hardware() -> str:
    processor = platform.processor() or platform.machine()
    with suppress(OSError):
        if found := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            processor = found[1]
    gigabytes = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
    return (
        f"{processor}, {os.cpu_count()} cores, {gigabytes:.0f} GB, {platform.system()} "
        f"{platform.machine()}; linear algebra on one thread"
    )


def _software() -> str:
    import bayescens as bc
    from benchmarks.speed import rscript

    found = [f"bayescens {bc.__version__}", f"Python {platform.python_version()}"]
    for name in (*_PACKAGES, "delicatessen"):
        with suppress(metadata.PackageNotFoundError):
            found.append(f"{name} {metadata.version(name)}")
    return ", ".join([*found, *map(" ".join, rscript.versions().items())])
