"""Telling a file's format, and guarding the libraries that read the binary ones."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from bayescens.core.errors import DataError

_SIGNATURES = {
    b"PK\x03\x04": "xlsx",
    b"\xd0\xcf\x11\xe0": "xls",
    b"PAR1\x15": "parquet",
    b"<stata_dta>": "dta",
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"HEADER RECORD*******LIB": "xpt",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
}
_SUFFIXES = {".parquet", ".dta", ".sav", ".sas7bdat", ".xpt"}


def find_format(data: bytes, suffix: str) -> str:
    """Go by the content first, since many a ".xls" export is text."""
    for signature, name in _SIGNATURES.items():
        if data.startswith(signature):
            return name
    return suffix.lower()[1:] if suffix.lower() in _SUFFIXES else "text"


def require(module: str, kind: str, extra: str) -> Any:
    """Import an optional reader, or name the extra that brings it."""
    try:
        return import_module(module)
    except ImportError:
        raise DataError(
            f"{kind} files need {module.partition('.')[0]}, from the extra {extra!r}. "
            f'In the bayescens source checkout, run: pip install ".[{extra}]"'
        ) from None


@contextmanager
def damage_reported(kind: str) -> Iterator[None]:
    """Turn whatever another library raises on a bad file into a `DataError`."""
    try:
        yield
    except DataError:
        raise
    except Exception as error:
        raise DataError(
            f"It is damaged, cut short, protected by a password or not a valid {kind} file "
            f"({type(error).__name__}: {error})."
        ) from error
