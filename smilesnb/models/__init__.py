"""The models by name, and the types of their results. Each model is one folder."""

import importlib
import os
from collections.abc import Callable, Mapping
from typing import Any

from smilesnb._errors import DataError, as_list
from smilesnb.core._chains import Snapshot
from smilesnb.core._fit import Fit, SampledFit
from smilesnb.core._forecast import Forecast
from smilesnb.core._model import Model
from smilesnb.core._storage import read_fit

__all__ = ["Fit", "Forecast", "SampledFit", "Snapshot"]

MODEL_NAMES = ("BayesSMILES", "JointSIR", "Renewal", "BayesSMEG", "HybridSIR", "CSAS")


def model_class(name: str) -> type[Model]:
    """Import and return the class of one of `MODEL_NAMES`."""
    return getattr(importlib.import_module(f"{__name__}.{name.lower()}"), name)


def load_fit(path: str | os.PathLike[str]) -> Fit:
    """Restore a fit that ``fit.save`` wrote, with its data, settings, seed and draws.

    Raises
    ------
    DataError
        If the file is damaged, or was saved by a newer version.
    """
    header, arrays, series = read_fit(path)
    if header["model"] not in MODEL_NAMES:
        raise DataError(f"This version has no model {header['model']!r}. Upgrade smilesnb to open the fit.")
    model = model_class(header["model"])(**header["settings"])
    return model.fit_class(model, series, header["seed"], arrays, header["facts"])


def _own_name(entry: Any) -> str:
    """Return a model's class name, a function's name, or else ``entry`` as text."""
    return type(entry).__name__ if isinstance(entry, Model) else getattr(entry, "__name__", str(entry))


def labelled(entries: Any, name: str, label: Callable[[Any], str] = _own_name) -> dict[str, Any]:
    """Return a user's list or dict of models, or other ``entries``, as a dict with distinct text labels.

    A dict keeps its keys, and ``label`` names each entry of a list. Errors call the argument ``name``.
    """
    if isinstance(entries, Mapping):
        pairs = list(entries.items())
    else:
        pairs = [(label(entry), entry) for entry in as_list(entries, name)]
    by_label = {str(key): entry for key, entry in pairs}
    if not by_label:
        raise DataError(f"{name} is empty. Choose at least one.")
    if len(by_label) < len(pairs):
        raise DataError(f"A name appears twice in {name}. Pass a dict, which gives each a label of its own.")
    return by_label


def __dir__() -> list[str]:
    return __all__.copy()
