"""The public name ``sm.data``: the simulators, the states' download, and the sum of several regions."""

from smilesnb.datasets._download import download_states
from smilesnb.datasets._simulation import Simulation
from smilesnb.models.bayessmeg._simulator import simulate_growth
from smilesnb.models.csas._simulator import simulate_curves
from smilesnb.models.hybridsir._simulator import simulate_hybrid
from smilesnb.series._regions import pool_regions

__all__ = [
    "Simulation",
    "download_states",
    "pool_regions",
    "simulate_curves",
    "simulate_growth",
    "simulate_hybrid",
]


def __dir__() -> list[str]:
    return __all__.copy()
