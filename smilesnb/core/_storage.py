"""The saved fit: one netCDF file of arrays, with a JSON header and a checksum. See docs/saved-fits.md."""

import hashlib
import json
import os
import re
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from smilesnb import __version__
from smilesnb._display import replacing
from smilesnb._errors import DataError
from smilesnb.series._diseases import Timing
from smilesnb.series._history import History
from smilesnb.series._repairs import Repaired, Repairs
from smilesnb.series._revisions import Revisions
from smilesnb.series._series import CaseSeries

FORMAT_VERSION = 2
_SERIES_PREFIX = "series_"


def write_fit(
    path: str | os.PathLike[str],
    description: dict[str, Any],
    variables: dict[str, tuple[tuple[str, ...], np.ndarray]],
    series: CaseSeries,
    change_points: pd.Series,
) -> None:
    """Write a fit's file atomically, so that a failure leaves any old file as it was.

    ``description`` goes in the JSON header. ``variables`` has each array's dimension names and values.
    """
    import xarray as xr  # slow to import, and most programs never save

    series_arrays, series_facts = pack_series(series)
    variables = variables | {
        _SERIES_PREFIX + name: (_dimensions(name), values) for name, values in series_arrays.items()
    }
    header = json.dumps(description | {"series": series_facts})
    attributes = {
        "format_version": FORMAT_VERSION,
        "smilesnb_version": __version__,
        "header": header,
        "checksum": _checksum(header, {name: values for name, (_, values) in variables.items()}),
    }
    # For people who open the file with xarray. They follow from the rest, and are not read back.
    coordinates = {"date": series.dates, "history": series.history.dates, "change_point": change_points}
    coordinates = {name: dates.to_numpy() for name, dates in coordinates.items()}
    compression = {"zlib": True, "complevel": 1}
    encoding = {name: dict(compression) for name, (_, values) in variables.items() if values.size > 1}
    # HDF5 crashes the interpreter if one of its own writes fails, so it builds the file in memory.
    content = xr.Dataset(variables, coordinates, attributes).to_netcdf(engine="h5netcdf", encoding=encoding)
    with replacing(path, "fit.nc") as file:
        file.write_bytes(content)


def _dimensions(name: str) -> tuple[str, ...]:
    """Return the dimensions of an array from `pack_series`. A stream has its own, as its dates may differ."""
    stream = re.match(r"stream_\d+_", name)
    prefix = stream[0] if stream else ""
    dimensions = ("version", "age") if name == f"{prefix}known" else ("history",)
    return tuple(prefix + dimension for dimension in dimensions)


def read_fit(path: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, np.ndarray], CaseSeries]:
    """Return the header, the arrays and the series of a saved fit, after verifying its checksum."""
    import xarray as xr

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
    arrays = {str(name): variable.to_numpy() for name, variable in dataset.data_vars.items()}
    if dataset.attrs.get("checksum") != _checksum(header, arrays):
        raise DataError(damaged)
    description = _migrated(json.loads(header), version)
    series_names = [name for name in arrays if name.startswith(_SERIES_PREFIX)]
    series_arrays = {name.removeprefix(_SERIES_PREFIX): arrays.pop(name) for name in series_names}
    return description, arrays, unpack_series(series_arrays, description["series"])


def _migrated(header: dict[str, Any], version: int) -> dict[str, Any]:
    """Convert the header of an older format to the current one, describing the fit as it was made."""
    if version < 2:
        header["series"] |= {"onset": 0, "pool_set_aside": False}
    return header


def _checksum(header: str, arrays: dict[str, np.ndarray]) -> str:
    """Return the SHA-256 of the header and of each array's name, shape and values."""
    digest = hashlib.sha256(header.encode())
    for name in sorted(arrays):
        digest.update(f"{name}{arrays[name].shape}".encode() + arrays[name].tobytes())
    return digest.hexdigest()


def pack_series(series: CaseSeries) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """Return a series as named arrays over its whole history, and a dict of JSON values for the rest.

    This layout is part of the saved format, so a change to it needs a migration.
    """
    history = series.history
    repaired = history.repaired
    arrays = {f"reported_{name}": column.to_numpy(float) for name, column in history.reported.items()}
    arrays["new"] = repaired.new
    if repaired.estimated is not None:
        arrays["estimated"] = repaired.estimated
    if repaired.withdrawn is not None:
        arrays["withdrawn"] = repaired.withdrawn
    covariates = {} if history.covariates is None else dict(history.covariates.items())
    arrays |= {f"covariate_{i}": column.to_numpy(float) for i, column in enumerate(covariates.values())}
    facts = {
        "name": series.name,
        "population": series.population,
        "gamma": series.gamma,
        "credit": series.credit,
        "timing": series.timing,
        "history_start": f"{history.dates[0]:%Y-%m-%d}",
        "first": history.first,
        "older": history.older,
        "columns": list(history.reported.columns),
        "covariates": list(covariates),
        "repairs": asdict(history.repairs),
        "assumptions": list(history.assumptions),
        "cautions": list(history.cautions),
        "pool_set_aside": history.infectious_set_aside,
        "carried_in": float(repaired.carried_in),
        "onset": repaired.onset,
        "flags": [
            [f"{start:%Y-%m-%d}", f"{end:%Y-%m-%d}", kind, note]
            for start, end, kind, note in repaired.flags.itertuples(index=False)
        ],
    }
    if history.ends_complete:
        facts["ends_complete"] = True
    if history.deaths_are_new:
        facts["deaths_are_new"] = True
    if revisions := history.revisions:
        arrays["known"] = revisions.known
        facts["revisions"] = {
            "step": revisions.step,
            "week": revisions.week,
            "dates": revisions.dates.strftime("%Y-%m-%d").tolist(),
            "ages": revisions.ages.tolist(),
            "as_of": f"{revisions.as_of:%Y-%m-%d}",
            "is_nowcast": history.is_nowcast,
        }
    if series.outcome != "cases":
        facts["outcome"] = series.outcome
    stream_facts = {}
    for i, (name, stream) in enumerate(series.separate_streams.items()):
        stream_arrays, stream_facts[name] = pack_series(stream)
        arrays |= {f"stream_{i}_{key}": values for key, values in stream_arrays.items()}
    if stream_facts:
        facts["streams"] = stream_facts
    return arrays, facts


def unpack_series(arrays: dict[str, np.ndarray], facts: dict[str, Any]) -> CaseSeries:
    """Rebuild a series from the result of `pack_series`."""
    dates = pd.date_range(facts["history_start"], periods=len(arrays["new"]), name="date")
    covariates = {name: arrays[f"covariate_{i}"] for i, name in enumerate(facts["covariates"])}
    flags = [
        (pd.Timestamp(start), pd.Timestamp(end), kind, note) for start, end, kind, note in facts["flags"]
    ]
    repaired = Repaired(
        new=arrays["new"],
        carried_in=facts["carried_in"],
        flags=pd.DataFrame(flags, columns=["start", "end", "kind", "note"]),
        estimated=arrays.get("estimated"),
        onset=facts["onset"],
        withdrawn=arrays.get("withdrawn"),
    )
    revisions = None
    if revision_facts := facts.get("revisions"):
        revisions = Revisions(
            known=arrays["known"],
            step=revision_facts["step"],
            week=revision_facts["week"],
            dates=pd.DatetimeIndex(revision_facts["dates"], name="date"),
            ages=np.array(revision_facts["ages"]),
            as_of=pd.Timestamp(revision_facts["as_of"]),
        )
    streams = {}
    for i, (name, stream_facts) in enumerate(facts.get("streams", {}).items()):
        prefix = f"stream_{i}_"
        stream_arrays = {key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)}
        streams[name] = unpack_series(stream_arrays, stream_facts)
    return CaseSeries(
        History(
            pd.DataFrame({name: arrays[f"reported_{name}"] for name in facts["columns"]}, index=dates),
            covariates=pd.DataFrame(covariates, index=dates) if covariates else None,
            first=facts["first"],
            older=facts["older"],
            repairs=Repairs(**facts["repairs"]),
            assumptions=tuple(facts["assumptions"]),
            cautions=tuple(facts.get("cautions", ())),
            ends_complete=facts.get("ends_complete", False),
            deaths_are_new=facts.get("deaths_are_new", False),
            infectious_set_aside=facts["pool_set_aside"],
            revisions=revisions,
            is_nowcast=bool(revision_facts and revision_facts["is_nowcast"]),
            stored=repaired,
        ),
        name=facts["name"],
        population=facts["population"],
        gamma=facts["gamma"],
        credit=facts["credit"],
        timing=Timing(*facts["timing"]) if facts.get("timing") else None,
        outcome=facts.get("outcome", "cases"),
        _streams=streams,
    )
