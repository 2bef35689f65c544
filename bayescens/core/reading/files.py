"""The entry points: from a path to a frame."""

import gzip
import warnings
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from bayescens.core.errors import BayescensWarning, DataError, listing
from bayescens.core.reading.assembly import RawTable, assemble
from bayescens.core.reading.delimited import read_delimited
from bayescens.core.reading.excel import read_excel
from bayescens.core.reading.formats import damage_reported, find_format
from bayescens.core.reading.options import Options
from bayescens.core.reading.typed import read_typed


def read_table(
    path: str | PathLike[str],
    *,
    missing: Any = (),
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Parquet, Stata, SPSS or SAS file.

    The encoding, separator, decimal mark and header are found from the file. Where it could be
    read in two ways, the error names the option that settles it.

    Parameters
    ----------
    path : str or path-like
        A local file.
    missing : number, str, list or dict, optional
        Codes for a missing value, such as -99, or a dict from column name to its codes. Blank,
        NA, N/A and "." need no declaring.
    sheet : str, optional
        The name of an Excel sheet. Needed if several hold a table.
    encoding : str, optional
        Such as "cp1250". A byte-order mark in the file takes precedence.
    separator : str, optional
        The character between cells. A comma, semicolon, tab or "|" is found without it.
    decimal : {".", ","}, optional
        The decimal mark. The other mark is then read as setting off thousands.
    header_row : int, optional
        The line or spreadsheet row that holds the column names, counted from 1.

    Returns
    -------
    pandas.DataFrame
        Numbers as int64 or float64, and stripped text, with NaN for gaps. A column with typed
        bounds such as "20+" stays text.

    Raises
    ------
    DataError
        If the file is absent, damaged or ambiguous, or any column is faulty.

    Warns
    -----
    BayescensWarning
        If a row that might be data is left out, or the reading rests on an assumption.
    """
    frame, faults = _read(path, Options(missing, sheet, encoding, separator, decimal, header_row))
    if faults:
        first, *others = faults
        rest = f" Also at fault: {listing(others)}." if others else ""
        raise DataError(faults[first] + rest)
    return frame


def read_file(
    path: str | PathLike[str],
    *,
    missing: Any = (),
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Read a file as `read_table` does, but put up with faults that are confined to a column.

    Returns
    -------
    frame : pandas.DataFrame
        The table, in which a faulty column stays text.
    faults : dict
        The error message of each faulty column, by name.
    """
    return _read(path, Options(missing, sheet, encoding, separator, decimal, header_row))


def _read(path: str | PathLike[str], options: Options) -> tuple[pd.DataFrame, dict[str, str]]:
    notes: list[str] = []
    name = repr(str(path))
    try:
        frame, faults = assemble(_load(Path(path), options, notes), options)
    except DataError as error:
        raise DataError(f"Cannot read {name}. {error}") from error.__cause__
    for note in notes:
        warnings.warn(f"File {name}: {note}", BayescensWarning, stacklevel=3)
    return frame, {column: f"File {name}: {fault}" for column, fault in faults.items()}


def _load(path: Path, options: Options, notes: list[str]) -> RawTable:
    try:
        path = path.expanduser()
        data = path.read_bytes()
    except (OSError, ValueError, RuntimeError) as error:
        raise DataError(f"{getattr(error, 'strerror', None) or error}.") from None
    if data.startswith(b"\x1f\x8b"):
        with damage_reported("gzip"):
            data = gzip.decompress(data)
        return read_delimited(data, options, notes)
    form = find_format(data, path.suffix)
    if form == "text":
        return read_delimited(data, options, notes)
    if form in ("xlsx", "xls"):
        return read_excel(data, form, options, notes)
    return read_typed(path, data, form, options, notes)
