"""The hybrid SIR model of Bai, Safikhani and Michailidis (2022)."""

from smilesnb.models._hybrid._fit import HybridFit
from smilesnb.models._hybrid._model import HybridSIR

__all__ = ["HybridFit", "HybridSIR"]
