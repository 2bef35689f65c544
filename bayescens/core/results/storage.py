"""The saved file: netCDF-4 with a JSON header, a format version and no pickle."""

import json
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import xarray as xr

from bayescens.core.results.encoding import Decoder, Encoder
from bayescens.core.support.errors import DataError
from bayescens.core.support.files import replacing
from bayescens.core.support.version import __version__
from bayescens.core.tables.reading.kinds import HDF5, head_of, what_it_is

FORMAT_VERSION = 2
_MARK = "bayescens_format"


def write(path: str | PathLike[str], record: Mapping[str, Any]) -> None:
    """Save a record atomically."""
    encoder = Encoder()
    header = json.dumps(encoder.encode(record))
    root = xr.Dataset(attrs={_MARK: FORMAT_VERSION, "bayescens_version": __version__})
    root["header"] = header
    tree = xr.DataTree.from_dict({"/": root, **encoder.groups()})
    with replacing(path) as draft:
        tree.to_netcdf(draft, engine="h5netcdf")


def read(path: str | PathLike[str], build: Callable[[dict[str, Any]], Any], classes: Any) -> Any:
    """Open a saved record and ``build`` its object. Only the given dataclasses can be created."""
    source = Path(path).expanduser()
    if not source.is_file():
        raise FileNotFoundError(f"There is no file {str(source)!r}.")
    if not (head := head_of(source)).startswith(HDF5):
        raise DataError(f"{str(source)!r} is not a result saved by bayescens. {what_it_is(head)}")
    try:
        with xr.open_datatree(source, engine="h5netcdf", phony_dims="access") as opened:
            version = opened.attrs.get(_MARK)
            if version is None:
                raise DataError(f"{str(source)!r} was not saved by bayescens.")
            if version > FORMAT_VERSION:
                raise DataError(
                    f"{str(source)!r} has format {version}, and this bayescens reads up to format "
                    f"{FORMAT_VERSION}. Upgrade to {opened.attrs['bayescens_version']} or later."
                )
            tree = opened.load()
        return build(Decoder(tree, classes).decode(json.loads(tree["header"].item())))
    except DataError:
        raise
    except (OSError, LookupError, AttributeError, TypeError, ValueError, RuntimeError) as error:
        raise DataError(
            f"{str(source)!r} is an HDF5 or netCDF file, as saved results are, but cannot be read: "
            f"it may be cut short, altered, or not a file saved by bayescens ({error})."
        ) from error
