"""What a default had to give up, gathered from wherever it is chosen for the fit to report."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from bayescens.core.support.errors import AssumptionWarning, BayescensWarning


@dataclass
class Remarks:
    """The notes and warnings of one fit."""

    notes: list[str]
    warnings: list[BayescensWarning]


_GATHERING: ContextVar[Remarks | None] = ContextVar("remarks", default=None)


@contextmanager
def gathering(
    notes: Iterable[str] = (), warnings: Iterable[BayescensWarning] = ()
) -> Iterator[Remarks]:
    """Add the remarks made within to these. Elsewhere, as in a bootstrap, they are not kept."""
    token = _GATHERING.set(remarks := Remarks(list(notes), list(warnings)))
    try:
        yield remarks
    finally:
        _GATHERING.reset(token)


def remark(text: str, serious: bool = False) -> None:
    """Add a note, or a warning, unless the fit has it already."""
    remarks = _GATHERING.get()
    if remarks is None or text in (*remarks.notes, *map(str, remarks.warnings)):
        return
    if serious:
        remarks.warnings.append(AssumptionWarning(text))
    else:
        remarks.notes.append(text)
