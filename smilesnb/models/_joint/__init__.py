"""JointSIR: one posterior for the change points and for R."""

from smilesnb.models._joint._fit import JointFit
from smilesnb.models._joint._model import JointSIR

__all__ = ["JointFit", "JointSIR"]
