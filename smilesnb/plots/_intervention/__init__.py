"""The figures of interventions: one event's effect, its placebo tests, an event study, and a calendar."""

from smilesnb.plots._intervention._effect import counterfactual_panel, effect_panel, scenario_panel
from smilesnb.plots._intervention._events import events_panel
from smilesnb.plots._intervention._ratios import placebo_panels

__all__ = ["counterfactual_panel", "effect_panel", "events_panel", "placebo_panels", "scenario_panel"]
