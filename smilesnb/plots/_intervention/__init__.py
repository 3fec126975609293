"""The figures of interventions: one event's effect, its placebo tests, an event study, and a calendar."""

from smilesnb.plots._intervention._effect import counterfactual_panel, effect_panel, scenario_panel
from smilesnb.plots._intervention._events import events_panel
from smilesnb.plots._intervention._ratios import placebo_panels
from smilesnb.plots._intervention._what_if import what_if_figure

__all__ = [
    "counterfactual_panel",
    "effect_panel",
    "events_panel",
    "placebo_panels",
    "scenario_panel",
    "what_if_figure",
]
