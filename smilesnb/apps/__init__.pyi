from ._atlas import atlas_app
from ._comparison import comparison_app
from ._interventions import intervention_app
from ._lab import simulation_lab

__all__ = ["atlas_app", "comparison_app", "intervention_app", "simulation_lab"]
