"""The figures of a posterior, of its sensitivity to the prior, and of the chains that sample it."""

from smilesnb.plots._posterior._convergence import settling_panels, trace_panels, traces
from smilesnb.plots._posterior._marginals import change_point_count, date_distribution, evidence
from smilesnb.plots._posterior._segment_density import has_segment_density, segment_density_panel
from smilesnb.plots._posterior._sensitivity import sensitivity_figure
from smilesnb.plots._posterior._snapshot import current_panel, history_panels, proposal_panel

__all__ = [
    "change_point_count",
    "current_panel",
    "date_distribution",
    "evidence",
    "has_segment_density",
    "history_panels",
    "proposal_panel",
    "segment_density_panel",
    "sensitivity_figure",
    "settling_panels",
    "trace_panels",
    "traces",
]
