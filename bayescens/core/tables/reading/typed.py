"""Formats that store types: Parquet, Feather, Stata, SPSS and SAS."""

import io
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from bayescens.core.support.errors import DataError
from bayescens.core.tables.reading.assembly import RawTable, column_name
from bayescens.core.tables.reading.columns import EXACT
from bayescens.core.tables.reading.decoding import guessed_encoding
from bayescens.core.tables.reading.formats import failure_reported, require
from bayescens.core.tables.reading.labels import Labels
from bayescens.core.tables.reading.numerals import tidy
from bayescens.core.tables.reading.options import Codes, Options

_KINDS = {"parquet": "Parquet", "feather": "Feather", "dta": "Stata"}
_KINDS |= {"sav": "SPSS", "por": "SPSS", "sas7bdat": "SAS", "xpt": "SAS"}
_Loaded = tuple[pd.DataFrame, dict[str, Labels]]


def read_typed(data: bytes, form: str, options: Options, notes: list[str]) -> RawTable:
    """Read a file whose columns have types. Its text columns go the same way as a CSV file's."""
    kind = _KINDS[form]
    options.refuse(kind, "sheet", "separator", "header_row")
    if form in ("parquet", "feather", "dta", "por"):
        options.refuse(kind, "encoding")
    with failure_reported(kind):
        if form in ("parquet", "feather"):
            frame, labels = _load_arrow(data, form)
        elif form == "dta":
            frame, labels = _load_stata(data)
        else:
            frame, labels = _load_readstat(data, form, options.encoding, notes)
    if frame.empty:
        raise DataError("It has no data rows.")
    frame = frame.reset_index(drop=True)
    names = [column_name(name) for name in frame.columns]
    columns = [
        typed_column(frame.iloc[:, at], codes) for at, codes in enumerate(options.codes(names))
    ]
    labelled = {
        at: labels[name]
        for at, name in enumerate(frame.columns)
        if name in labels and isinstance(columns[at], pd.Series)
    }
    return RawTable(names, columns, lambda row: f"row {row + 1}", labels=labelled)


def typed_column(series: pd.Series, codes: Codes) -> Any:
    """Return a finished column with gaps for the codes, or cells that are to be read as text."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        return _levels(series, codes)
    if series.dtype.kind in "mMb":
        return series
    native = isinstance(series.dtype, np.dtype)
    if series.dtype.kind == "f":
        values = series.to_numpy() if native else series.to_numpy(float, na_value=np.nan)
        # A code such as 99.9 only matches a 32-bit value when it is rounded in the same way.
        with np.errstate(over="ignore"):
            coded = np.isin(values, np.array(codes.numbers, dtype=values.dtype))
        return pd.Series(np.where(coded, np.nan, values.astype(float)))
    if series.dtype.kind in "iu" and native and not (series.astype(float).abs() >= EXACT).any():
        coded = series.isin(codes.numbers)
        return series.astype(float).mask(coded) if coded.any() else series.astype(np.int64)
    cells = zip(series.astype(object), series.isna(), strict=True)
    return np.array(["" if gap else _as_text(cell) for cell, gap in cells], dtype=object)


def _as_text(cell: object) -> str:
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    # The exponent keeps a stored decimal such as 1.234 from being taken for a thousand.
    return format(cell, "e") if type(cell).__name__ == "Decimal" else str(cell)


def _levels(series: pd.Series, codes: Codes) -> pd.Series:
    """Strip the levels of a stored factor, keeping their order."""
    stored = [tidy(v) if isinstance(v, str) else v for v in series.cat.categories]
    levels = [v for v in dict.fromkeys(stored) if v not in {"", *codes.texts, *codes.numbers}]
    positions = {level: position for position, level in enumerate(levels)}
    recoded = np.array([positions.get(level, -1) for level in stored] + [-1])[series.cat.codes]
    return pd.Series(pd.Categorical.from_codes(recoded, levels, ordered=series.cat.ordered))


def _load_arrow(data: bytes, form: str) -> _Loaded:
    import pyarrow
    from pyarrow import feather, parquet

    if form == "parquet":
        table = parquet.ParquetFile(io.BytesIO(data)).read(use_threads=False)
    elif data.startswith(b"\xff"):
        table = pyarrow.ipc.open_stream(data).read_all()
    else:
        table = feather.read_table(pyarrow.BufferReader(data), use_threads=False)
    # polars numbers its levels without a sign, which older releases of pyarrow cannot convert.
    for at, field in enumerate(table.schema):
        if pyarrow.types.is_dictionary(field.type) and str(field.type.index_type).startswith("u"):
            table = table.set_column(at, field.name, _signed(table.column(at)))
    # Without pandas' metadata a named index is an ordinary column.
    frame = table.to_pandas(ignore_metadata=True, integer_object_nulls=True)
    return frame.drop(columns="__index_level_0__", errors="ignore"), {}


def _signed(column: Any) -> Any:
    import pyarrow

    texts = (chunk.dictionary.to_pylist() for chunk in column.chunks)
    levels = list(dict.fromkeys(level for own in texts for level in own))
    return pyarrow.array(pd.Categorical(column.to_pylist(), levels, column.type.ordered))


def _load_stata(data: bytes) -> _Loaded:
    if data.startswith(b"<stata_dta>") and b"</stata_dta>" not in data[-100:]:
        raise DataError("The Stata file is cut short.")
    with pd.read_stata(io.BytesIO(data), iterator=True, convert_categoricals=False) as reader:
        frame = reader.read()
        sets = reader.value_labels()
        # pandas has no public way to tell which set of labels belongs to which column.
        owners = zip(frame.columns, reader._lbllist, strict=True)
    return frame, {column: sets[name] for column, name in owners if name in sets}


def _load_readstat(data: bytes, form: str, encoding: str | None, notes: list[str]) -> _Loaded:
    pyreadstat = require("pyreadstat", _KINDS[form], "spss")
    # A transport file does not state its number of rows, but is written in records of 80 bytes.
    if form == "xpt" and len(data) % 80:
        raise DataError("The SAS transport file is cut short.")
    read = getattr(pyreadstat, "read_xport" if form == "xpt" else f"read_{form}")
    # Older releases of pyreadstat read only from a path.
    with TemporaryDirectory() as folder:
        (path := Path(folder, f"data.{form}")).write_bytes(data)
        try:
            frame, meta = read(str(path), **({"encoding": encoding} if encoding else {}))
        except UnicodeError:
            if encoding or form == "por":
                raise
            # A transport file does not state its encoding, and most come from Windows.
            try:
                frame, meta = read(str(path), encoding="WINDOWS-1252")
            except pyreadstat.ReadstatError:
                frame, meta = read(str(path), encoding="ISO-8859-1")
            _note_guess(frame, meta.variable_value_labels, notes)
    return frame, meta.variable_value_labels


def _note_guess(frame: pd.DataFrame, labels: dict[str, Labels], notes: list[str]) -> None:
    """Say that the encoding was guessed, unless only descriptions that are not read needed it."""
    texts = [*frame.columns, *(label for own in labels.values() for label in own.values())]
    texts += [v for _, cells in frame.items() if cells.dtype.kind == "O" for v in cells.unique()]
    if sample := next((v for v in texts if isinstance(v, str) and not v.isascii()), None):
        notes.append(guessed_encoding(sample[:40]))
