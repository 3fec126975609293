"""BayesSMILES (Jiang, Zhou, Zhan and Li 2021)."""

from smilesnb.models._smiles._fit import BayesSMILESFit
from smilesnb.models._smiles._model import BayesSMILES

__all__ = ["BayesSMILES", "BayesSMILESFit"]
