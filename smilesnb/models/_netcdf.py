"""The saved fit: one netCDF file of arrays, with a JSON header and a checksum. See docs/saved-fits.md."""

import hashlib
import json
import os
import secrets
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from smilesnb._errors import DataError
from smilesnb._version import __version__
from smilesnb.data._serialise import pack_series
from smilesnb.models._fit import Fit

FORMAT_VERSION = 2
SERIES_PREFIX = "series_"


def write_fit(fit: Fit, path: str | os.PathLike[str]) -> None:
    """Write beside ``path`` and rename, so that a reader sees the old file or the whole new one."""
    target = Path(path).expanduser()
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"The folder {str(target.parent)!r} does not exist. Create it, or choose another."
        )
    if target.is_dir():
        raise IsADirectoryError(f"{str(target)!r} is a folder. Give a file name, such as 'fit.nc'.")
    history, series = pack_series(fit.series)
    variables = {name: (fit._DIMS[name], values) for name, values in fit._arrays.items()}
    variables |= {SERIES_PREFIX + name: (("history",), values) for name, values in history.items()}
    header = json.dumps(
        {
            "model": type(fit.model).__name__,
            "settings": fit.model.settings,
            "seed": fit.seed,
            "facts": fit._facts,
            "series": series,
        }
    )
    attributes = {
        "format_version": FORMAT_VERSION,
        "smilesnb_version": __version__,
        "header": header,
        "checksum": _checksum(header, {name: values for name, (_, values) in variables.items()}),
    }
    encoding = {name: {"zlib": True, "complevel": 1} for name, (_, v) in variables.items() if v.size > 1}
    partial = target.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        xr.Dataset(variables, attrs=attributes).to_netcdf(partial, engine="h5netcdf", encoding=encoding)
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def read_fit(path: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and the arrays of a saved fit."""
    source = Path(path).expanduser()
    if not source.is_file():
        raise FileNotFoundError(f"There is no file {str(source)!r}. Give the path that fit.save wrote to.")
    damaged = f"{source.name!r} is damaged, or is not a fit saved by smilesnb. Restore a copy, or fit again."
    try:
        dataset = xr.load_dataset(source, engine="h5netcdf")
        version = int(dataset.attrs["format_version"])
    except PermissionError:
        raise
    except Exception as error:  # HDF5 reports damage through many kinds of exception
        raise DataError(damaged) from error
    if version > FORMAT_VERSION:
        raise DataError(
            f"{source.name!r} was saved by a newer smilesnb, in format {version}. This one reads formats up "
            f"to {FORMAT_VERSION}. Upgrade smilesnb to open it."
        )
    header = str(dataset.attrs.get("header"))
    arrays = {str(name): variable.to_numpy() for name, variable in dataset.variables.items()}
    if dataset.attrs.get("checksum") != _checksum(header, arrays):
        raise DataError(damaged)
    return _migrated(json.loads(header), version), arrays


def _migrated(header: dict[str, Any], version: int) -> dict[str, Any]:
    """An older format's header in today's, describing the fit as it was made."""
    if version < 2:
        header["series"] |= {"onset": 0, "pool_set_aside": False}
    return header


def _checksum(header: str, arrays: dict[str, np.ndarray]) -> str:
    digest = hashlib.sha256(header.encode())
    for name in sorted(arrays):
        digest.update(f"{name}{arrays[name].shape}".encode() + arrays[name].tobytes())
    return digest.hexdigest()
