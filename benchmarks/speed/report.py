"""The rows of the table."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class AbsentPeerError(Exception):
    """The peer that the message names is not installed."""


@dataclass(frozen=True)
class Row:
    """One measurement, with a peer's beside it if there is one."""

    job: str
    ours: str
    peer: str = ""
    ratio: str = ""


def figure(value: float) -> str:
    """Write a number to about three digits, with no exponent."""
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}".rstrip(".")


def seconds(value: float) -> str:
    """Write a duration."""
    return f"{figure(value)} s"


def speedup(job: str, ours: float, peer: str, theirs: float) -> Row:
    """Compare two durations."""
    ratio = f"{figure(theirs / ours)}× as fast"
    return Row(job, seconds(ours), f"{peer}: {seconds(theirs)}", ratio)


def memory(job: str, gigabytes: float) -> Row:
    """Report a process's peak resident memory."""
    return Row(f"{job}: peak memory", f"{gigabytes:.2f} GB")


def markdown(rows: Sequence[Row], remarks: Sequence[str], quick: bool) -> str:
    """Write the table and the remarks on it, as docs/reference/speed.md shows them."""
    lines = ["| Job | bayescens | Peer | Ratio |", "| --- " * 4 + "|"]
    lines += [f"| {' | '.join(astuple(row))} |" for row in rows]
    if quick:
        remarks = ["This was a quick run: its figures say nothing about speed.", *remarks]
    return "\n".join([*lines, "", *(f"- {note}" for note in remarks)])
