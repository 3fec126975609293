"""Restoring a saved fit of any model."""

import os

from smilesnb._errors import DataError
from smilesnb.data._serialise import unpack_series
from smilesnb.models._fit import Fit
from smilesnb.models._netcdf import SERIES_PREFIX, read_fit
from smilesnb.models._registry import MODEL_NAMES, model_class


def load_fit(path: str | os.PathLike[str]) -> Fit:
    """Restore a fit that ``fit.save`` wrote, with its data, settings, seed and draws.

    Raises
    ------
    DataError
        If the file is damaged, or was saved by a newer version.
    """
    header, arrays = read_fit(path)
    if header["model"] not in MODEL_NAMES:
        raise DataError(f"This version has no model {header['model']!r}. Upgrade smilesnb to open the fit.")
    model = model_class(header["model"])(**header["settings"])
    names = [name for name in arrays if name.startswith(SERIES_PREFIX)]
    history = {name.removeprefix(SERIES_PREFIX): arrays.pop(name) for name in names}
    series = unpack_series(history, header["series"])
    return model._fit_class(model, series, header["seed"], arrays, header["facts"])
