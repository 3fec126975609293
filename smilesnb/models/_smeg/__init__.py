"""BayesSMEG: Bayesian segmentation of epidemic growth (Bedi, Xu and Li)."""

from smilesnb.models._smeg._fit import GrowthFit
from smilesnb.models._smeg._model import BayesSMEG

__all__ = ["BayesSMEG", "GrowthFit"]
