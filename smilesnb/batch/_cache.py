"""The files in which `fit_many` saves its fits, and when a later run may reuse one."""

import hashlib
import json
from pathlib import Path

import numba
import numpy as np
import scipy

import smilesnb
from smilesnb._display import safe_name
from smilesnb._errors import DataError
from smilesnb.core._model import Model
from smilesnb.core._storage import pack_series
from smilesnb.models import load_fit
from smilesnb.series._series import CaseSeries


def source_hash(package: Path) -> str:
    """Return a hash of the code and the TOML tables in the folder ``package``."""
    files = sorted([*package.rglob("*.py"), *package.rglob("*.toml")])
    return hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest()


# Results can change while the version number stays the same, so the source identifies the code too.
# It is read on import, because an upgrade changes the files but not the code that is already running.
_SOURCE_HASH = source_hash(Path(smilesnb.__file__).parent)


def file_name(model: Model, region: str, series: CaseSeries, seed: int) -> str:
    """Return the name of a fit's file: the region's name, then a hash of everything that decides the fit.

    So a run with other data, settings or code neither reuses the file nor overwrites it.
    """
    arrays, facts = pack_series(series)
    inputs = [str(region), type(model).__name__, model.settings, seed, facts]
    versions = [package.__version__ for package in (smilesnb, numba, np, scipy)]
    digest = hashlib.sha256(json.dumps([inputs, versions, _SOURCE_HASH]).encode())
    for values in arrays.values():
        digest.update(values.tobytes())
    return f"{safe_name(region)}-{digest.hexdigest()[:16]}.nc"


def is_saved(path: Path) -> bool:
    """Return whether ``path`` holds a fit that can be read."""
    if not path.is_file():
        return False
    try:
        load_fit(path)
    except DataError:
        return False
    return True
