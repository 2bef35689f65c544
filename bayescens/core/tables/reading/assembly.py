"""From the raw columns of any format to a frame and its faults."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bayescens.core.tables.provenance import Provenance
from bayescens.core.tables.reading.columns import ColumnError, MixedColumnError, TextColumn
from bayescens.core.tables.reading.labels import Labels, apply_labels
from bayescens.core.tables.reading.numerals import tidy
from bayescens.core.tables.reading.options import Options, declared_codes
from bayescens.core.tables.reading.plain import PlainColumn, read_plain

_PADDED = re.compile(r"\s*0[0-9]+\s*")


@dataclass
class RawTable:
    """What a format's reader hands over.

    A column is an array of text cells, a `PlainColumn` or a finished ``pandas.Series``. ``place``
    says where a row is in the file. ``dot_is_usual`` settles "1.234" when nothing else in the file
    does. ``faults`` maps the position of a column to what is wrong with it, and ``labels`` to the
    labels of its values. ``left_out`` says why a column of the file is not among them.
    """

    names: list[str]
    columns: list[Any]
    place: Callable[[int], str]
    dot_is_usual: bool = True
    faults: dict[int, str] = field(default_factory=dict)
    labels: dict[int, Labels] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    index: pd.Index | None = None


def row_labels(names: list[str]) -> pd.Index | None:
    """Return R's row names as an index, unless they only count the rows."""
    if not all(name.isdecimal() and len(name) < 16 and name == str(int(name)) for name in names):
        return pd.Index(names)
    numbers = [int(name) for name in names]
    return None if numbers == list(range(1, len(names) + 1)) else pd.Index(numbers)


def column_name(cell: object) -> str:
    """Strip a name and close up its line breaks."""
    return " ".join(tidy(str(cell)).split())


def assemble(raw: RawTable, options: Options) -> tuple[pd.DataFrame, Provenance]:
    """Convert every column. A faulty one stays text, and the provenance has its message."""
    names, faults = distinct_names(raw.names)
    faults |= {names[at]: f"Column {names[at]!r} {fault}" for at, fault in raw.faults.items()}
    columns: dict[str, Any] = {}
    by_column = options.codes(names)
    for name, cells, codes in zip(names, raw.columns, by_column, strict=True):
        if isinstance(cells, pd.Series | PlainColumn):
            columns[name] = cells
        elif options.keep_zeros and any(map(_PADDED.fullmatch, pd.unique(cells))):
            columns[name] = pd.Series(TextColumn(name, cells, codes, raw.place).text())
        else:
            plain = None if name in faults else read_plain(cells, codes, options.decimal)
            columns[name] = plain or TextColumn(name, cells, codes, raw.place)
    read = [column for column in columns.values() if not isinstance(column, pd.Series)]
    marks = {mark for column in read for mark in column.marks}
    if not marks and raw.dot_is_usual:
        marks = {"."}
    mixed = []
    for name, column in columns.items():
        if isinstance(column, PlainColumn):
            columns[name] = column.values
        elif isinstance(column, TextColumn):
            try:
                values = column.text() if name in faults else column.convert(options.decimal, marks)
            except ColumnError as error:
                values, faults[name] = column.text(), str(error)
                mixed += [name] * isinstance(error, MixedColumnError)
            columns[name] = values
    missing = declared_codes(options.missing, names, by_column)
    known = Provenance(faults=faults, mixed=mixed, missing=missing)
    for at, labels in raw.labels.items():
        if columns[name := names[at]].dtype.kind in "if":
            columns[name] = apply_labels(
                pd.Series(columns[name], name=name), labels, by_column[at], known
            )
    known.column_notes.update({name: (note, []) for name, note in raw.left_out.items()})
    frame = pd.DataFrame(columns)
    return frame if raw.index is None else frame.set_axis(raw.index), known


def distinct_names(given: list[str]) -> tuple[list[str], dict[str, str]]:
    """Give every column a name of its own. Also return the faults of those that shared one."""
    uses = Counter(given)
    names: dict[str, None] = {}
    faults = {}
    for position, wanted in enumerate(given, start=1):
        name = wanted or f"unnamed_{position}"
        while name in names or (name != wanted and name in uses):
            name = f"{name}_{position}"
        names[name] = None
        if wanted and uses[wanted] > 1:
            faults[name] = f"{uses[wanted]} columns are named {wanted!r}. Rename all but one."
    return list(names), faults
