from ._atlas import atlas
from ._compare import method_guide
from ._pooled_effects import pool_effects
from ._reexports import amape, event_study, interventions, long_range, paper_events
from ._sensitivity import sensitivity
from ._study import simulation_study

__all__ = [
    "amape",
    "atlas",
    "event_study",
    "interventions",
    "long_range",
    "method_guide",
    "paper_events",
    "pool_effects",
    "sensitivity",
    "simulation_study",
]
