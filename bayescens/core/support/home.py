"""Stand-ins for the folders in the user's home that our dependencies must write to.

PyTensor and ArviZ 0 cannot even be imported without theirs.
"""

import atexit
import os
import shutil
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

# More than a file system keeps beside a file's name, so that a full quota shows.
_TRIAL_BYTES = 8192


def redirect_unwritable_caches() -> None:
    """Point each cache that cannot be written at a temporary folder, through the environment.

    Child processes inherit the choice. Where the usual folders serve, nothing changes.
    """
    if os.name != "posix":  # there the libraries look elsewhere
        return
    home = Path(os.path.expanduser("~"))
    with suppress(OSError):  # with no temporary folder either, a fit may still need neither
        if not _is_writable(Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache")):
            os.environ["XDG_CACHE_HOME"] = _scratch()
        if not (_is_writable(home / ".pytensor") or _has_own_compiledir()):
            flags = os.environ.get("PYTENSOR_FLAGS", "")
            os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir='{_scratch()}'".lstrip(",")


def _is_writable(folder: Path) -> bool:
    """Try the folder, or if it is yet to be made, the one that it would be made in."""
    try:
        nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
        with tempfile.TemporaryFile(dir=nearest) as trial:
            trial.write(bytes(_TRIAL_BYTES))
    except (OSError, StopIteration):
        return False
    return folder.is_absolute()  # an account with no home leaves "~" as it is


def _has_own_compiledir() -> bool:
    settings = os.environ.get("PYTENSOR_FLAGS", "")
    for name in os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep):
        with suppress(OSError):
            settings += Path(os.path.expanduser(name)).read_text("utf-8", "replace")
    return "compiledir" in settings


@cache
def _scratch() -> str:
    folder, maker = tempfile.mkdtemp(prefix="bayescens-"), os.getpid()

    @atexit.register
    def remove() -> None:
        if os.getpid() == maker:  # and not a fork of it
            shutil.rmtree(folder, ignore_errors=True)

    return folder
