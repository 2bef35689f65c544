"""Writing a file so that it is either whole or absent."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path


def writable(path: str | PathLike[str]) -> Path:
    """Return the path, if it names a file in a folder that exists."""
    target = Path(path).expanduser()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {str(target.parent)!r} to write into.")
    if target.is_dir():
        raise IsADirectoryError(f"{str(target)!r} is a folder. Give the name of a file.")
    return target


@contextmanager
def replacing(path: str | PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path that takes the place of ``path`` only if the block succeeds."""
    target = writable(path)
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".bayescens-") as folder:
        draft = Path(folder) / target.name
        yield draft
        os.replace(draft, target)


def write_text(path: str | PathLike[str], text: str) -> None:
    """Write UTF-8 text."""
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")
