"""The functions of forecasting/ and interventions/ whose public names are in ``sm.analysis``."""

from smilesnb.forecasting._long_range import amape, long_range
from smilesnb.interventions._event_study import event_study
from smilesnb.interventions._events import interventions
from smilesnb.interventions._paper_events import paper_events

__all__ = ["amape", "event_study", "interventions", "long_range", "paper_events"]
