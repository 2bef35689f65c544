"""Telling a file's format, and guarding the libraries that read the binary ones."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from bayescens.core.support.errors import DataError

SIGNATURES = {
    rb"PK\x03\x04": "xlsx",
    rb"\xd0\xcf\x11\xe0": "xls",
    rb"PAR1\x15": "parquet",
    rb"ARROW1\x00\x00|FEA1.{0,4}\x00|\xff\xff\xff\xff": "feather",
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00": "dta",
    rb"\$FL[23]": "sav",
    rb".{40}ASCII SPSS PORT FILE": "por",
    rb"HEADER RECORD\*{7}LIB": "xpt",
    rb"\x00{12}\xc2\xea\x81\x60": "sas7bdat",
    rb"RD[XAB][23]\r?\n[XAB]\r?\n": "rdata",
    rb"X\n\x00{3}[\x02\x03]|B\n[\x02\x03]\x00{3}|A\r?\n[23]\s+\d+\s+(131840|197888)\s": "rds",
}
_BY_SUFFIX = {".parquet", ".dta", ".sav", ".por", ".sas7bdat", ".xpt"}
DATA_SUFFIXES = _BY_SUFFIX | {".csv", ".tsv", ".tab", ".xlsx", ".xlsm", ".xls", ".zsav"}
DATA_SUFFIXES |= {".feather", ".arrow", ".rds", ".rda", ".rdata"}

_EXPORT, _UNPACK = "Export the table as CSV.", "Unpack it first."
NOT_READ = {
    rb"%PDF-": ("a PDF document", _EXPORT),
    rb"\{\\rtf": ("an RTF document", _EXPORT),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*": ("an image", _EXPORT),
    rb"7z\xbc\xaf\x27\x1c": ("a 7-Zip archive", _UNPACK),
    rb"Rar!\x1a\x07": ("a RAR archive", _UNPACK),
    rb"\x04\x22\x4d\x18": ("an LZ4 archive", _UNPACK),
    rb"\x1f\x9d": ("a Unix .Z archive", _UNPACK),
    rb"\x89HDF\r\n|CDF[\x01\x02\x05]": (
        "an HDF5 or netCDF file",
        f"If it is a saved result, open it with bayescens.load. If not: {_EXPORT}",
    ),
    rb"SQLite format 3\x00": ("an SQLite database", "Query it with pandas.read_sql."),
    rb".{8}DUCK.\x00": ("a DuckDB database", _EXPORT),
    rb".{4}Standard (Jet|ACE) DB": ("an Access database", _EXPORT),
    rb"\x80[\x02-\x05]": ("a Python pickle", "If you trust it, open it with pandas.read_pickle."),
    rb"\x93NUMPY": ("a NumPy array", "Open it with numpy.load, and name its columns in a frame."),
    rb"MATLAB \d\.\d MAT-file": ("a MATLAB file", _EXPORT),
    rb"Obj\x01": ("an Avro file", _EXPORT),
    rb"ORC[\x00-\x08\x0b\x0c\x0e-\x1f]": ("an ORC file", "Open it with pandas.read_orc."),
    rb"\*\*COMPRESSED\*\*": ("a SAS CPORT file", "Write it with SAS's XPORT engine instead."),
    rb"\x00{12}\xc2\xea\x81\x63": ("a SAS format catalogue", "Give the .sas7bdat file."),
    rb".{36}ENCRYPTEDSAV": ("an SPSS file with a password", "Save it without one."),
    rb"\x0b\x0e\x0a[\x0c\xc1]": ("a file of R's qs package", "Write it with saveRDS()."),
    rb"version https://git-lfs": ("a Git LFS pointer", "Fetch the file with git lfs pull."),
}
# These have no signature to go by, so the name counts once the content has proved to be binary.
_NOT_READ_SUFFIXES = {
    ".fst": "a file of R's fst package",
    ".dbf": "a dBase table",
    ".jmp": "a JMP table",
    ".mtw": "a Minitab worksheet",
    ".orc": "an ORC file",
}
_WORKBOOK = "an Excel workbook"
_ZIPPED = {
    r"xl/workbook\.bin": "a binary Excel workbook (.xlsb)",
    r"xl/workbook.*\.xml": _WORKBOOK,
    r"word/document\.xml": "a Word document",
    r"ppt/presentation\.xml": "a PowerPoint presentation",
    r"META-INF/manifest\.xml": "an OpenDocument file, such as .ods",
    r"Index/Document\.iwa": "an Apple Numbers or Pages document",
    r"xdata\.json": "a jamovi file",
    r"\[Content_Types\]\.xml": _WORKBOOK,
}
# Streams of Microsoft's older container, which .xls shares with these.
_COMPOUND = {
    "EncryptedPackage": ("an Office file with a password", "Save it without one."),
    "WordDocument": ("a Word document", _EXPORT),
    "PowerPoint Document": ("a PowerPoint presentation", _EXPORT),
}


def zip_kind(names: list[str]) -> str | None:
    """Name the document that a zip file with these members is, unless it is a plain archive."""
    if names and all(name.endswith(".npy") for name in names):
        return "a NumPy archive"
    found = (kind for mark, kind in _ZIPPED.items() if any(re.fullmatch(mark, n) for n in names))
    return next(found, None)


def find_format(data: bytes, suffix: str) -> str:
    """Go by the content first, since many a ".xls" export is text."""
    suffix = suffix.lower()
    form = next((form for mark, form in SIGNATURES.items() if re.match(mark, data, re.S)), None)
    if foreign := _foreign(data, suffix, form):
        raise DataError("It is {}, which is not read. {}".format(*foreign))
    is_binary = b"\0" in data[:1000] and not data.startswith((b"\xff\xfe", b"\xfe\xff"))
    return form or (suffix[1:] if suffix in _BY_SUFFIX and is_binary else "text")


def _foreign(data: bytes, suffix: str, form: str | None) -> tuple[str, str] | None:
    """Return what a file of a kind that is not read is, and the remedy."""
    if form == "xlsx":
        kind = zip_kind(zipfile.ZipFile(io.BytesIO(data)).namelist())
        return None if kind == _WORKBOOK else (str(kind), "Save the table as .xlsx or CSV.")
    if form == "xls" and "Workbook\0".encode("utf-16-le") not in data:
        return next((v for k, v in _COMPOUND.items() if k.encode("utf-16-le") in data), None)
    if suffix in _NOT_READ_SUFFIXES and form in (None, "feather") and b"\0" in data[:1000]:
        return _NOT_READ_SUFFIXES[suffix], _EXPORT
    return next((found for mark, found in NOT_READ.items() if re.match(mark, data, re.S)), None)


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
def failure_reported(kind: str, remedy: str = "Copy or save it again.") -> Iterator[None]:
    """Turn whatever another library raises on a file into a `DataError`."""
    try:
        yield
    except (DataError, MemoryError):
        raise
    except Exception as error:
        raise DataError(
            f"It looks like the {kind} format, but may be cut short or use a feature that is not "
            f"read ({type(error).__name__}: {error}). {remedy}"
        ) from error
