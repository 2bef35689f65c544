"""A progress bar on standard error, for loops that may take a while."""

import sys
from collections.abc import Iterable
from typing import TypeVar

Item = TypeVar("Item")


def is_watched() -> bool:
    """Whether a person is likely to see a progress bar: in a terminal or a notebook."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def track(items: Iterable[Item], total: int, label: str, shown: bool) -> Iterable[Item]:
    """Pass ``items`` through, with a bar if ``shown``."""
    if not (shown and is_watched()):
        return items
    from rich.console import Console
    from rich.progress import track as rich_track

    # rich can draw in a notebook only with ipywidgets; carriage returns work everywhere.
    console = Console(stderr=True, force_jupyter=False, force_terminal=True)
    return rich_track(items, label, total, console=console, transient=True)
