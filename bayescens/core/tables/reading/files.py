"""The entry points: from a path to a frame."""

import warnings
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from bayescens.core.support.errors import DataError, DataWarning, listing
from bayescens.core.tables.provenance import Provenance
from bayescens.core.tables.reading.assembly import RawTable, assemble
from bayescens.core.tables.reading.compression import unpack
from bayescens.core.tables.reading.delimited import read_delimited
from bayescens.core.tables.reading.excel import read_excel
from bayescens.core.tables.reading.formats import find_format
from bayescens.core.tables.reading.options import Options
from bayescens.core.tables.reading.r_frames import read_r
from bayescens.core.tables.reading.typed import read_typed
from bayescens.core.tables.reading.words import answers, one_spelling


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
    """Read a CSV, TSV, Excel, R, Parquet, Feather, Stata, SPSS or SAS file.

    The encoding, separator, decimal mark and header are found from the file. Where it could be
    read in two ways, the error names the option that settles it.

    Parameters
    ----------
    path : str or path-like
        A local file. It may be compressed, up to 2 GB when unpacked.
    missing : number, str, list or dict, optional
        Codes for a missing value, such as -99, or a dict from column name to its codes. Blank,
        NA, N/A and "." need no declaring.
    sheet : str, optional
        Which table, if the file has several: the name of an Excel sheet, of a data frame in an
        .RData file, or of a file in an archive.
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
        bounds such as "20+" stays text. R's row names are the index.

    Raises
    ------
    DataError
        If the file is absent, unreadable or ambiguous, or any column is faulty.

    Warns
    -----
    DataWarning
        If a row that might be data is left out, or the reading rests on an assumption. A model
        of the frame keeps these warnings in its fits.
    """
    frame = read_frame(path, Options(missing, sheet, encoding, separator, decimal, header_row))
    known = Provenance.of(frame)
    said = [*known.notes, *(note for note, _ in known.column_notes.values())]
    for note in said:
        warnings.warn(note, DataWarning, stacklevel=2)
    if known.faults:
        first, *others = known.faults
        rest = f" Also at fault: {listing(others)}." if others else ""
        raise DataError(known.faults[first] + rest)
    _merge_spellings(frame)
    return replace(known, said=said).attach(frame)


def read_file(path: str | PathLike[str], **options: Any) -> tuple[pd.DataFrame, dict[str, str]]:
    """Read a file with the options of `read_table`, but put up with the faults of single columns.

    Returns
    -------
    frame : pandas.DataFrame
        The table, in which a faulty column stays text.
    faults : dict
        The error message of each faulty column, by name.
    """
    frame = read_frame(path, Options(**options))
    return frame, Provenance.of(frame).faults


def read_frame(path: str | PathLike[str], options: Options) -> pd.DataFrame:
    """Read a file, and leave its doubts and its columns' faults in the frame's `Provenance`."""
    notes: list[str] = []
    name = repr(str(path))
    try:
        frame, known = assemble(_load(Path(path), options, notes), options)
    except DataError as error:
        raise DataError(f"Cannot read {name}. {error}") from error.__cause__
    # These are kept with a fit that may be shared, so they leave out the folder.
    short = f"File {Path(path).name!r}: "
    return replace(
        known,
        notes=[short + note for note in notes],
        column_notes={
            k: (short + note, values) for k, (note, values) in known.column_notes.items()
        },
        faults={column: f"File {name}: {fault}" for column, fault in known.faults.items()},
    ).attach(frame)


def _merge_spellings(frame: pd.DataFrame) -> None:
    """Merge the wider mixtures of yes and no. A model does so itself, since an old fit must not."""
    for name, dtype in frame.dtypes.items():
        if dtype.kind == "O" and not isinstance(dtype, pd.CategoricalDtype):
            counts = frame[name].value_counts()
            if len(counts) < 100 and len(meanings := answers(counts.index)) > 2:
                pair = one_spelling(counts[list(meanings)].to_dict())
                frame[name] = frame[name].replace({k: pair[v] for k, v in meanings.items()})


def _load(path: Path, options: Options, notes: list[str]) -> RawTable:
    try:
        data = path.expanduser().read_bytes()
    except (OSError, ValueError, RuntimeError) as error:
        raise DataError(f"{getattr(error, 'strerror', None) or error}.") from None
    data, name, options = unpack(data, path.name, options, notes)
    form = find_format(data, Path(name).suffix)
    if form == "text":
        return read_delimited(data, options, notes)
    if form in ("xlsx", "xls"):
        return read_excel(data, form, options, notes)
    if form in ("rds", "rdata"):
        return read_r(data, form, options, notes)
    return read_typed(data, form, options, notes)
