"""The disk cache of machine code.

It replaces Numba's own for our functions alone. That one notices changes only in the file that
defines a function, and fails when it cannot write.
"""

import hashlib
import os
import pickle
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from numba.core import caching, serialize

from bayescens.core.families.kernels import fingerprint

_SUFFIX = ".compiled"
_KEPT_UNUSED = 30 * 24 * 3600
_CHECKSUM_BYTES = 32


class DiskCache(caching.NullCache):
    """One file for each signature, whose name says all that the code was made from."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function, self._options = function, options

    @cached_property
    def _store(self) -> Any:
        """Numba's choice of a folder, and its way of packing code; None if nowhere is writable."""
        try:
            return caching.CompileResultCacheImpl(self._function)
        except (RuntimeError, OSError):
            return None

    def _path(self, signature: Any, codegen: Any) -> Path:
        name = f"{self._function.__module__.rpartition('.')[2]}.{self._function.__name__}"
        use = fingerprint.digest(fingerprint.of_toolchain(codegen), signature)
        code = fingerprint.of_code(self._function, self._options)
        return Path(self._store.locator.get_cache_path(), f"{name}-{use}-{code}{_SUFFIX}")

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the compiled function, or None if no sound file holds it."""
        context.refresh()
        if self._store is None:
            return None
        path = self._path(signature, context.codegen())
        try:
            content = path.read_bytes()
        except OSError:
            return None
        checksum, packed = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum != hashlib.sha256(packed).digest():
            return None
        with suppress(OSError):
            os.utime(path)
        return self._store.rebuild(context, pickle.loads(packed))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Keep the compiled function if the disk allows, in place of what it supersedes."""
        if self._store is None or not self._store.check_cachable(compiled):
            return
        path = self._path(signature, compiled.codegen)
        packed = serialize.dumps(self._store.reduce(compiled))
        partial = path.with_name(uuid.uuid4().hex + _SUFFIX)
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            _prune(path)
            try:
                partial.write_bytes(hashlib.sha256(packed).digest() + packed)
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)


def _prune(new: Path) -> None:
    """Delete older code of the same function, files long unused, and those of Numba's own cache.

    The folder serves one folder of our source, so nothing in it is another program's.
    """
    same_use, oldest = new.name.rpartition("-")[0], time.time() - _KEPT_UNUSED
    for path in set(new.parent.iterdir()) - {new}:
        with suppress(OSError):
            if path.suffix in (".nbi", ".nbc") or (
                path.suffix == _SUFFIX
                and (path.name.startswith(same_use) or path.stat().st_mtime < oldest)
            ):
                path.unlink()
