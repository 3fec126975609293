"""The figures that assess methods: on one series, against a simulated truth, and over a simulation study."""

from smilesnb.plots._methods._comparison import methods_panel
from smilesnb.plots._methods._study import study_panels
from smilesnb.plots._methods._truth import against_truth, truth_panels

__all__ = ["against_truth", "methods_panel", "study_panels", "truth_panels"]
