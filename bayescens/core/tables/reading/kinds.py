"""Saying what a file is, when it was given in place of a saved result or a study."""

import io
import re
from pathlib import Path

from bayescens.core.tables.reading.compression import STREAMS
from bayescens.core.tables.reading.formats import NOT_READ, SIGNATURES

HDF5, SQLITE = b"\x89HDF\r\n", b"SQLite format 3\0"
_READ_TABLE = "If it holds data, open it with bayescens.read_table."
_TABLES = {
    "xlsx": "a zip file, such as an Excel workbook",
    "xls": "an Office file, such as an Excel workbook",
    "parquet": "a Parquet file",
    "feather": "a Feather file",
    "dta": "a Stata file",
    "sav": "an SPSS file",
    "por": "an SPSS file",
    "xpt": "a SAS file",
    "sas7bdat": "a SAS file",
    "rdata": "an R workspace",
    "rds": "an R .rds file",
}


def head_of(path: str | Path) -> bytes:
    """Return enough of a file to tell its kind."""
    with Path(path).open("rb") as file:
        return file.read(2**20)  # bzip2 gives nothing before the end of its first block


def what_it_is(head: bytes) -> str:
    """Name the file that starts with these bytes, and say what opens it."""
    if not head:
        return "It is empty."
    if head.startswith(HDF5):
        return "It is an HDF5 or netCDF file. If it is a saved result, open it with bayescens.load."
    if head.startswith(SQLITE):
        return "It is an SQLite database. If it holds a study, give it to bayescens.study as path=."
    for packing, (mark, opened) in STREAMS.items():
        if re.match(mark, head):
            try:
                inner = opened(io.BytesIO(head)).read(1000)
            except Exception:  # each library has its own kinds
                inner = b""
            if inner.startswith((HDF5, SQLITE)) or not (table := _table(inner)):
                return f"It is packed by {packing}. Unpack it first."
            return f"It is {table}, packed by {packing}. {_READ_TABLE}"
    for mark, (kind, _) in NOT_READ.items():
        if re.match(mark, head, re.S):
            return f"It is {kind}."
    table = _table(head)
    return f"It is {table}. {_READ_TABLE}" if table else "It is a binary file of an unknown kind."


def _table(head: bytes) -> str | None:
    for mark, form in SIGNATURES.items():
        if re.match(mark, head, re.S):
            return _TABLES[form]
    is_text = head and (b"\0" not in head[:1000] or head.startswith((b"\xff\xfe", b"\xfe\xff")))
    return "text, such as a CSV file" if is_text else None
