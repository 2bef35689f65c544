"""The command that completes a file."""

import io
import sys
from argparse import Namespace
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayescens as bc
from bayescens.cli.commands import read_input
from bayescens.cli.values import read_option
from bayescens.core.support.checks import whole_number
from bayescens.core.support.errors import listing
from bayescens.core.support.files import replacing, writable
from bayescens.core.tables.reading.columns import EXACT

# The columns that mice gives its long form.
_NUMBER, _ROW = ".imp", ".id"


def _write_text(frame: pd.DataFrame, path: Any, separator: str = ",") -> None:
    """Write whole numbers without a decimal point, which only their gaps gave them."""
    frame = frame.copy()
    for place in np.flatnonzero([dtype == np.float64 for dtype in frame.dtypes]):
        known = frame.iloc[:, place].dropna()
        if (known.abs() < EXACT).all() and not (known % 1).any():
            frame.isetitem(place, frame.iloc[:, place].astype("Int64"))
    frame.to_csv(path, sep=separator, index=False, lineterminator="\n")


WRITERS: dict[str, Callable[[pd.DataFrame, Path], None]] = {
    ".csv": _write_text,
    ".csv.gz": _write_text,
    ".tsv": lambda frame, path: _write_text(frame, path, "\t"),
    ".parquet": lambda frame, path: frame.to_parquet(path, index=False),
    ".feather": lambda frame, path: frame.to_feather(path),
}


def impute(arguments: Namespace) -> None:
    """Complete a table several times, with no analysis model."""
    output, first = arguments.output, int(not arguments.include_original)
    numbers = range(first, whole_number("--m", arguments.m) + 1)
    is_split = output is not None and "{}" in output
    names = [output.replace("{}", str(j)) for j in numbers] if is_split else [output]
    paths = [_destination(name, arguments.file) for name in names if name is not None]
    data = read_input(arguments, keep_zeros=True)
    has_labels = not data.index.equals(pd.RangeIndex(len(data)))
    added = [_NUMBER] * (not is_split) + [_ROW] * (has_labels or not is_split)
    if taken := [name for name in added if name in data.columns]:
        raise ValueError(
            f"The file has a column {listing(taken)}, which the output adds. If it holds completed "
            "tables, impute the original; otherwise rename the column."
        )
    completed = bc.impute(
        data,
        arguments.m,
        arguments.seed,
        imputation=read_option("imputation", arguments.imputation),
        exclude=arguments.exclude or (),
        thin=arguments.thin,
        progressbar=arguments.progressbar,
    )
    frames = []
    for number, frame in zip(numbers, [data, *completed][first:], strict=True):
        own = {_NUMBER: number, _ROW: data.index if has_labels else np.arange(len(data)) + 1}
        lead = pd.DataFrame({name: own[name] for name in added}, pd.RangeIndex(len(data)))
        frames.append(pd.concat([lead, frame.reset_index(drop=True)], axis=1))
    frames = frames if is_split else [pd.concat(frames, ignore_index=True)]
    if paths:
        _write(dict(zip(paths, frames, strict=True)))
    else:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")  # it is a file's content, whatever the locale
        _write_text(frames[0], sys.stdout)
    summary = completed.summary()
    notes = [note for note in summary.notes if note[0] != "Warning"]
    print(replace(summary, notes=notes), file=sys.stderr)


def _destination(name: str, source: str) -> Path:
    """Refuse, before any imputing, a file that cannot be written or that is the input."""
    path, given = writable(name), Path(source).expanduser()
    if path.exists() and given.exists() and path.samefile(given):
        raise ValueError(f"--output {name} would overwrite the input.")
    if not path.name.lower().endswith(tuple(WRITERS)):
        raise ValueError(f"--output takes a file that ends in {', '.join(WRITERS)}.")
    return path


def _write(frames: Mapping[Path, pd.DataFrame]) -> None:
    """Write all the files, or none."""
    with ExitStack() as drafts:
        for path, frame in frames.items():
            writer = next(x for end, x in WRITERS.items() if path.name.lower().endswith(end))
            writer(frame, drafts.enter_context(replacing(path)))
