"""Turning a result into JSON plus plain arrays, and back."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from datetime import date, datetime
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescens.core.families.prior import Prior
from bayescens.core.plan.working import Strata
from bayescens.core.support import errors
from bayescens.core.tables.provenance import Provenance


class Encoder:
    """Encodes values as JSON, and sets their arrays and datasets aside for the netCDF file."""

    def __init__(self) -> None:
        self._arrays: dict[str, Any] = {}
        self._datasets: dict[str, xr.Dataset] = {}

    def groups(self) -> dict[str, xr.Dataset]:
        """Return what was set aside, by netCDF group."""
        return {"arrays": xr.Dataset(self._arrays), **self._datasets}

    def encode(self, value: Any) -> Any:
        """Return ``value`` as JSON. Anything but a scalar or a list becomes ``{tag: content}``."""
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if value is pd.NA or value is pd.NaT:
            return None
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        tag, content = self._tagged(value)
        return {tag: content}

    def _tagged(self, value: Any) -> tuple[str, Any]:
        if isinstance(value, tuple):
            return "tuple", self.encode(list(value))
        if isinstance(value, xr.Dataset):
            name = f"dataset{len(self._datasets)}"
            self._datasets[name] = value
            return "dataset", name
        if isinstance(value, Mapping):
            return "dict", [[self.encode(key), self.encode(item)] for key, item in value.items()]
        if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
            name = f"array{len(self._arrays)}"
            self._arrays[name] = ([f"{name}_{axis}" for axis in range(value.ndim)], value)
            return "array", name
        if isinstance(value, errors.BayescensWarning):
            return "warning", [type(value).__name__, str(value)]
        if isinstance(value, date):
            return "datetime" if isinstance(value, datetime) else "date", value.isoformat()
        if isinstance(value, pd.Interval):
            return "interval", self.encode([value.left, value.right, value.closed])
        if isinstance(value, Prior):
            return "prior", self.encode([value.distribution, value.parameters])
        if isinstance(value, Strata):
            return "strata", [list(value.columns), value.bins, value.merge]
        if is_dataclass(value):
            content = {field.name: getattr(value, field.name) for field in fields(value)}
            return "record", [type(value).__name__, self.encode(content)]
        return self._tagged_pandas(value)

    def _tagged_pandas(self, value: Any) -> tuple[str, Any]:
        if isinstance(value, pd.DataFrame):
            columns = [self._column(value.iloc[:, j]) for j in range(value.shape[1])]
            kept = Provenance.of(value).meaning_of(value.columns).to_json()
            names = self.encode(list(value.columns))
            return "frame", [self.encode(value.index), names, columns, kept]
        if isinstance(value, pd.Series):
            return "series", [
                self.encode(value.index),
                self.encode(value.name),
                self._column(value),
            ]
        if isinstance(value, pd.RangeIndex):
            return "range", [value.start, value.stop, value.step, self.encode(value.name)]
        if isinstance(value, pd.DatetimeIndex) and value.freq is not None:
            return "regular", [self.encode(pd.DatetimeIndex(value, freq=None)), value.freqstr]
        if isinstance(value, pd.Index):
            levels = [self._column(value.get_level_values(j)) for j in range(value.nlevels)]
            return "index", [self.encode(list(value.names)), levels]
        # A label of some other type, such as a UUID or a Decimal, is kept as it prints.
        return "text", str(value)

    def _column(self, column: Any) -> list[Any]:
        dtype = column.dtype
        if isinstance(dtype, pd.CategoricalDtype):
            codes = np.asarray(column.array.codes)
            return ["category", self.encode([codes, dtype.categories, bool(dtype.ordered)])]
        if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
            return [str(dtype), self.encode(column.to_numpy())]
        return [str(dtype), self.encode(column.astype(object).tolist())]


class Decoder:
    """Reverses `Encoder`. It creates only the dataclasses that it is given."""

    def __init__(self, tree: xr.DataTree, classes: Iterable[type]) -> None:
        self._tree = tree
        self._classes = {kind.__name__: kind for kind in classes}

    def decode(self, value: Any) -> Any:
        """Return the value that was encoded."""
        if isinstance(value, list):
            return [self.decode(item) for item in value]
        if not isinstance(value, dict):
            return value
        ((tag, content),) = value.items()
        content = self.decode(content)
        match tag:
            case "tuple":
                return tuple(content)
            case "dict":
                return dict(content)
            case "text":
                return content
            case "dataset":
                return self._tree[content].to_dataset(inherit=False)  # type: ignore[call-arg]
            case "array":
                return self._tree["arrays"][content].to_numpy()
            case "warning":
                return _warning_class(content[0])(content[1])
            case "date":
                return date.fromisoformat(content)
            case "datetime":
                return pd.Timestamp(content)
            case "interval":
                return pd.Interval(*content)
            case "prior":
                return Prior(content[0], **content[1])
            case "strata":
                return Strata(*content[0], bins=content[1], merge=content[2])
            case "record":
                return self._classes[content[0]](**content[1])
        return _pandas_object(tag, content)


def _warning_class(name: str) -> type[errors.BayescensWarning]:
    kinds = {kind.__name__: kind for kind in errors.BayescensWarning.__subclasses__()}
    return kinds.get(name, errors.BayescensWarning)


def _pandas_object(tag: str, content: list[Any]) -> Any:
    match tag, content:
        case "frame", [index, names, columns, *kept]:
            frame = pd.DataFrame({j: _column(*column) for j, column in enumerate(columns)})
            frame = frame.reindex(range(len(index))).set_axis(names, axis=1).set_axis(index)
            # The first release saved no provenance.
            known = Provenance.from_json(*kept) if kept else Provenance(as_released=True)
            return known.attach(frame)
        case "series", [index, name, column]:
            return _column(*column).set_axis(index).rename(name)
        case "range", [start, stop, step, name]:
            return pd.RangeIndex(start, stop, step, name=name)
        case "regular", [index, frequency]:
            with suppress(ValueError):  # a custom calendar is not known by its name
                return pd.DatetimeIndex(index, freq=frequency)
            return index
        case "index", [[name], [level]]:
            values = _column(*level)
            return pd.Index(values.array, name=name, dtype=values.dtype, tupleize_cols=False)
        case "index", [names, levels]:
            return pd.MultiIndex.from_arrays([_column(*level) for level in levels], names=names)
    raise ValueError(f"unknown entry {tag!r}")


def _column(dtype: str, values: Any) -> pd.Series:
    if dtype == "category":
        codes, categories, ordered = values
        return pd.Series(pd.Categorical.from_codes(codes, categories, ordered))
    series = pd.Series(values, dtype=object if isinstance(values, list) else None)
    try:
        # where() keeps the gaps under pandas 2, whose "str" would write them out as text.
        return (
            series.astype(dtype).where(series.notna()) if dtype == "str" else series.astype(dtype)
        )
    except (TypeError, ValueError, ImportError):  # a dtype that needs a package not installed here
        return series.infer_objects()
