"""The models by name, each imported only when it is asked for."""

import importlib

from smilesnb.models._model import Model

_PACKAGES = {
    "BayesSMILES": "_smiles",
    "JointSIR": "_joint",
    "BayesSMEG": "_smeg",
    "HybridSIR": "_hybrid",
    "CSAS": "_csas",
}
MODEL_NAMES = tuple(_PACKAGES)


def model_class(name: str) -> type[Model]:
    """The class of one of `MODEL_NAMES`."""
    return getattr(importlib.import_module(f"smilesnb.models.{_PACKAGES[name]}"), name)
