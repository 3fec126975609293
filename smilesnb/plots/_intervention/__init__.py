"""The figures of interventions: one event's effect, its placebo tests, an event study, and a calendar."""

from smilesnb.plots._intervention._effect import counterfactual_panel, effect_panel
from smilesnb.plots._intervention._events import events_panel
from smilesnb.plots._intervention._ratios import event_study_figure, placebo_panels
from smilesnb.plots._intervention._what_if import what_if_figure

__all__ = [
    "counterfactual_panel",
    "effect_panel",
    "event_study_figure",
    "events_panel",
    "placebo_panels",
    "what_if_figure",
]
