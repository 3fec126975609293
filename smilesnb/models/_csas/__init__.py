"""The clustering-segmented autoregressive sigmoid model (Shi, Chen and Dong)."""

from smilesnb.models._csas._cluster import CurveClusters, cluster_curves
from smilesnb.models._csas._fit import CSASFit
from smilesnb.models._csas._model import CSAS

__all__ = ["CSAS", "CSASFit", "CurveClusters", "cluster_curves"]
