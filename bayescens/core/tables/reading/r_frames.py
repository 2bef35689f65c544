"""R's data frames, tibbles and data tables, as columns."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from bayescens.core.support.errors import DataError, listing
from bayescens.core.tables.reading.assembly import RawTable, column_name, row_labels
from bayescens.core.tables.reading.decoding import guessed_encoding
from bayescens.core.tables.reading.formats import failure_reported
from bayescens.core.tables.reading.labels import Labels
from bayescens.core.tables.reading.numerals import is_numeral
from bayescens.core.tables.reading.options import Codes, Options
from bayescens.core.tables.reading.r_objects import RValue, parse
from bayescens.core.tables.reading.typed import typed_column

_ALONE = "In R, write the data frame alone with saveRDS()."
_KINDS = {"VEC": "list", "CLO": "function", "ENV": "environment", "CPLX": "complex vector"}
_KINDS |= dict.fromkeys(("LGL", "INT", "REAL", "STR"), "vector") | {"RAW": "raw vector"}
_INTEGER64_NA = np.iinfo(np.int64).min


def read_r(data: bytes, form: str, options: Options, notes: list[str]) -> RawTable:
    """Read the data frame of an .rds or .RData file."""
    options.refuse("R", "separator", "decimal", "header_row")
    with failure_reported("R data", _ALONE):
        top = parse(data, options.encoding)
        frame = _choose(top.members() if form == "rdata" else [("", top)], options.sheet)
        table = _as_table(frame, options)
    if sample := top.strings.guessed:
        notes.append(guessed_encoding(sample[:40]))
    return table


def _kind(value: RValue) -> str:
    if value.classes:
        return f"object of class {value.classes[0]}"
    return "matrix" if value.attribute("dim") else _KINDS.get(value.type, "object")


def _frames(objects: list[tuple[str, RValue]], prefix: str = "") -> dict[str, RValue]:
    """Find the data frames, in plain lists too, under the names that R would use."""
    found = {}
    for position, (name, value) in enumerate(objects, start=1):
        name = prefix + (name or (str(position) if prefix or len(objects) > 1 else ""))
        if value.type == "VEC" and "data.frame" in value.classes:
            found[name] = value
        elif value.type == "VEC" and value.classes in ([], ["list"]):
            found |= _frames(value.members(), name and f"{name}$")
    return found


def _choose(objects: list[tuple[str, RValue]], name: str | None) -> RValue:
    frames = _frames(objects)
    if not frames:
        held = [f"{name}: {_kind(value)}".removeprefix(": ") for name, value in objects]
        raise DataError(
            f"It is an R file with no data frame ({listing(held) or 'empty'}). {_ALONE}"
        )
    if name is None and len(frames) > 1:
        raise DataError(
            f"It holds several data frames ({listing(frames, 20)}). "
            f"Name one, as in read_table(path, sheet={next(iter(frames))!r}) or with --sheet."
        )
    if name is not None and (not isinstance(name, str) or name not in frames):
        remedy = "Leave out sheet=." if "" in frames else f"Choose from {listing(frames, 20)}."
        raise DataError(f"It has no data frame named {name!r}. {remedy}")
    return next(iter(frames.values())) if name is None else frames[name]


def _as_table(frame: RValue, options: Options) -> RawTable:
    table = RawTable([], [], lambda row: f"row {row + 1}")
    for name, value in frame.members():
        _add(table, column_name(name), value)
    if not table.columns or not len(table.columns[0]):
        raise DataError("It has no data rows.")
    if len({len(column) for column in table.columns}) > 1:
        raise DataError("The columns of its data frame differ in length.")
    codes = options.codes(table.names)
    table.columns = [_declared(*pair) for pair in zip(table.columns, codes, strict=True)]
    if rows := frame.attribute("row.names"):
        names = rows.texts() if rows.type == "STR" else rows.data.tolist()
        # R writes the names 1 to n as NA and n.
        if len(names) == len(table.columns[0]) and None not in names:
            table.index = row_labels([str(name) for name in names])
    return table


def _add(table: RawTable, name: str, value: RValue) -> None:
    """Add a column. A matrix or a data frame within becomes several, named as write.csv does."""
    if value.type == "VEC" and "data.frame" in value.classes:
        for inner, member in value.members():
            _add(table, f"{name}.{inner}", member)
        return
    shape = dim.data.tolist() if (dim := value.attribute("dim")) else []
    if value.type not in ("LGL", "INT", "REAL", "STR") or len(shape) > 2:
        table.left_out[name] = f"Column {name!r} was left out, since it is an R {_kind(value)}."
        return
    series, names = _series(value), [name]
    if len(shape) == 2 and shape[1] != 1:
        heads = dimnames.members()[1][1] if (dimnames := value.attribute("dimnames")) else None
        inners = heads.texts() if heads and heads.type == "STR" else range(1, shape[1] + 1)
        names = [f"{name}.{inner}" for inner in inners]
    elif labels := _labels(value):
        table.labels[len(table.names)] = labels
    for part, own in enumerate(names):
        rows = len(series) // len(names)
        table.names.append(own)
        table.columns.append(series[part * rows : (part + 1) * rows].reset_index(drop=True))


def _series(value: RValue) -> pd.Series:
    classes = value.classes
    if value.type == "STR":
        absent = {None, *value.texts_of("na_values")}
        return pd.Series([np.nan if text in absent else text for text in value.texts()])
    gaps, data = np.ma.getmaskarray(value.data), np.ma.getdata(value.data)
    if "factor" in classes:
        return _factor(value, np.where(gaps, 0, data).astype(int))
    if value.type == "LGL":
        return pd.Series(pd.arrays.BooleanArray(data, gaps) if gaps.any() else data)
    if "integer64" in classes:
        data = data.view(np.int64)
        gaps = data == _INTEGER64_NA
        return pd.Series(pd.arrays.IntegerArray(data, gaps) if gaps.any() else data)
    # R's NA is a signalling NaN, which NumPy would warn of at every step.
    gaps = gaps | np.isnan(data) | _user_missing(value, data)
    numbers = np.where(gaps, np.nan, data) if gaps.any() else data
    if "Date" in classes:
        return _times(np.floor(numbers), 86_400 * 10**6)
    if "POSIXct" in classes:
        times = _times(numbers, 10**6).dt.tz_localize("UTC")
        with suppress(LookupError, ValueError):  # no zone is named, or one that is unknown here
            return times.dt.tz_convert(value.texts_of("tzone")[0] or "UTC")
        return times
    return pd.Series(numbers)


def _factor(value: RValue, codes: Any) -> pd.Series:
    stored = value.texts_of("levels")
    levels = list(dict.fromkeys(level for level in stored if level is not None))
    place = {level: code for code, level in enumerate(levels)}
    recoded = np.array([-1, *(place.get(level, -1) for level in stored)])[codes]
    return pd.Series(pd.Categorical.from_codes(recoded, levels, "ordered" in value.classes))


def _times(numbers: Any, microseconds: int) -> pd.Series:
    known = np.isfinite(numbers)
    times = np.full(len(numbers), np.datetime64("NaT", "us"))
    times[known] = np.round(numbers[known] * float(microseconds)).astype(np.int64).view("M8[us]")
    return pd.Series(times)


def _user_missing(value: RValue, data: Any) -> Any:
    """Mark the values that haven kept from SPSS as missing."""
    gaps = np.zeros(len(data), dtype=bool)
    with np.errstate(invalid="ignore"):
        if codes := value.attribute("na_values"):
            gaps |= np.isin(data, codes.data)
        if ends := value.attribute("na_range"):
            gaps |= (data >= ends.data[0]) & (data <= ends.data[1])
    return gaps


def _labels(value: RValue) -> Labels:
    labels = value.attribute("labels")
    if not labels or not {value.type, labels.type} <= {"INT", "REAL"}:
        return {}
    pairs = zip(labels.data.tolist(), labels.texts_of("names"), strict=False)
    return {code: label for code, label in pairs if label and code is not None}


def _declared(series: pd.Series, codes: Codes) -> Any:
    """Apply the missing codes. Text stays text, unless a code was all that kept it from numbers."""
    if series.dtype.kind != "O" or isinstance(series.dtype, pd.CategoricalDtype):
        return typed_column(series, codes)
    texts = series.dropna().unique() if codes.texts else ()
    coded = {text for text in texts if codes.matches(text)}
    if any(not is_numeral(text) for text in coded) and all(map(is_numeral, {*texts} - coded)):
        return typed_column(series, codes)
    return series.mask(series.isin(coded))
