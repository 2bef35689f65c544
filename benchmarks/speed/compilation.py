"""Noticing whether Numba compiles."""

from collections.abc import Callable
from typing import Any

from benchmarks.speed.timing import timed


def watched(call: Callable[[], Any]) -> dict[str, float]:
    """Return the seconds that a call takes, and the compiler passes that it sets off."""
    from numba.core import event

    # Unlike "numba:compile", this event is also raised for C callbacks.
    with event.install_recorder("numba:run_pass") as recorder:
        seconds, _ = timed(call)
    return {"seconds": seconds, "passes": sum(entry.is_start for _, entry in recorder.buffer)}
