"""Taking a file out of its compression or its archive."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

from bayescens.core.support.errors import DataError, listing
from bayescens.core.tables.reading.formats import DATA_SUFFIXES, failure_reported, zip_kind
from bayescens.core.tables.reading.options import Options

MOST_BYTES = 2 * 10**9
_MOST_LAYERS = 4
_CHUNK, _KEPT_CHUNKS = 2**20, 128


def _zstandard(file: io.BytesIO) -> Any:
    import pyarrow

    return pyarrow.CompressedInputStream(file, "zstd")


STREAMS: dict[str, tuple[bytes, Callable[[io.BytesIO], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
    "Zstandard": (rb"\x28\xb5\x2f\xfd", _zstandard),
}
_WRAPPERS = {".gz", ".gzip", ".bz2", ".xz", ".zst", ".zip"}


def unpack(
    data: bytes, name: str, options: Options, notes: list[str]
) -> tuple[bytes, str, Options]:
    """Return the innermost file, its name, and the options that are left for it."""
    for _ in range(_MOST_LAYERS + 1):
        kind = next((kind for kind, (mark, _) in STREAMS.items() if re.match(mark, data)), None)
        if kind:
            with failure_reported(kind):
                data = _unpacked_stream(data, kind)
            name = _inner_name(name)
        elif data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            with failure_reported("zip"), zipfile.ZipFile(io.BytesIO(data)) as archive:
                if zip_kind(archive.namelist()):
                    check_size(sum(member.file_size for member in archive.infolist()))
                    return data, name, options
                name, options = _choose(archive.namelist(), options, notes)
                data = _zip_member(archive, name)
        elif re.match(rb"(?s).{257}ustar(\x0000|  \x00)", data):
            with failure_reported("tar"), tarfile.open(fileobj=io.BytesIO(data), mode="r:") as tar:
                name, options = _choose([m.name for m in tar if m.isfile()], options, notes)
                check_size(tar.getmember(name).size)
                data = tar.extractfile(name).read()  # type: ignore[union-attr]
        else:
            return data, name, options
    raise DataError(f"It is packed more than {_MOST_LAYERS} times over. Unpack it first.")


def _inner_name(name: str) -> str:
    path = PurePosixPath(name)
    return path.stem if path.suffix.lower() in _WRAPPERS else name


def check_size(size: int) -> None:
    """Refuse what unpacks to more than the limit."""
    if size > MOST_BYTES:
        raise DataError(
            f"It unpacks to more than {MOST_BYTES / 1e9:g} GB, the limit for a compressed file. "
            "Unpack it first, or save it uncompressed (in R, with compress = FALSE; from Excel, "
            "as CSV)."
        )


def _read_within_limit(opener: Callable[[], Any]) -> bytes:
    """Measure a large stream before holding it, so that a refusal costs no memory."""
    chunks: list[bytes] = []
    size = 0
    with opener() as stream:
        while chunk := stream.read(_CHUNK):
            check_size(size := size + len(chunk))
            if len(chunks) < _KEPT_CHUNKS:
                chunks.append(chunk)
    if size == sum(map(len, chunks)):
        return b"".join(chunks)
    with opener() as stream:
        return stream.read()


def _unpacked_stream(data: bytes, kind: str) -> bytes:
    return _read_within_limit(lambda: STREAMS[kind][1](io.BytesIO(data)))


def _zip_member(archive: zipfile.ZipFile, name: str) -> bytes:
    member = archive.getinfo(name)
    if member.flag_bits & 1:
        raise DataError("It is a zip archive with a password. Unpack it first.")
    check_size(member.file_size)
    try:
        return _read_within_limit(lambda: archive.open(member))
    except NotImplementedError:
        raise DataError(
            "It is a zip archive in a method that is not read, such as Deflate64. Unpack it first."
        ) from None


def _choose(names: list[str], options: Options, notes: list[str]) -> tuple[str, Options]:
    """Pick an archive's one data file, or the one that ``sheet=`` names."""
    paths = {name: PurePosixPath(name) for name in names if not name.endswith("/")}
    # macOS adds a hidden twin of every file.
    files = [name for name, path in paths.items() if not path.name.startswith(".")]
    if not files:
        raise DataError("It is an archive with no file in it.")
    named = [name for name in files if options.sheet in (name, paths[name].name)]
    if len(named) == 1:
        return named[0], replace(options, sheet=None)
    tables = [n for n in files if PurePosixPath(_inner_name(n)).suffix.lower() in DATA_SUFFIXES]
    candidates = tables or [name for name in files if _may_be_table(paths[name])] or files
    if len(candidates) > 1:
        raise DataError(
            f"It is an archive of several files ({listing(files, 20)}). "
            f"Name one, as in read_table(path, sheet={candidates[0]!r}) or with --sheet."
        )
    others = [name for name in files if name != candidates[0]]
    if texts := [name for name in others if _may_be_table(paths[name])]:
        notes.append(f"Read {candidates[0]!r}, and not {listing(texts)}. Pass sheet= to choose.")
    return candidates[0], options


def _may_be_table(path: PurePosixPath) -> bool:
    is_about = re.search(r"read.?me|licen[cs]e|code.?book", path.stem, re.IGNORECASE)
    return path.suffix.lower() in ("", ".txt", ".dat") and not is_about
