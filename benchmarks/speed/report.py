"""The rows of the table."""

from collections.abc import Sequence
from dataclasses import dataclass

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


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
    """Write the table, and then the remarks on it."""
    lines = ["| job | bayescens | peer | ratio | target | met |", "| --- " * 6 + "|"]
    for row in rows:
        verdict = "" if quick or row.met is None else "yes" if row.met else "**no**"
        lines.append(
            f"| {' | '.join([row.job, row.ours, row.peer, row.ratio, row.target, verdict])} |"
        )
    if quick:
        remarks = ["This was a quick run: its figures say nothing about speed.", *remarks]
    return "\n".join([*lines, "", *(f"- {note}" for note in remarks)])
