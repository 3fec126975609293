"""The figure of a simulation study: each method's scores over many simulated epidemics, by scenario.

The scenarios are at 0, 1, 2 and so on along the horizontal axis, and within each the methods stand side by
side.
"""

from functools import partial

import holoviews as hv
import numpy as np
import scipy
from bokeh.models import NumeralTickFormatter

from smilesnb.analysis._study import NEAR_DAYS, Study
from smilesnb.plots._layers import Limits, axis_limits
from smilesnb.plots._registry import figure
from smilesnb.plots._sketch import Sketch
from smilesnb.plots._style import (
    GREY,
    INK,
    cycle_colour,
    escape_math,
    legend_above,
    panel_options,
    stack,
    tooltip,
)

_SCENARIO_WIDTH = 0.84  # which a scenario's methods share


@figure.register(Study)
def study_figure(study: Study) -> Sketch:
    """Return violin plots of three scores, then the share of runs with a false alarm."""
    return stack(study_panels(study))


def study_panels(study: Study) -> list[Sketch]:
    """Return the panels of a study's figure. Their layers are the same however many runs have finished."""
    ari = _violin_panel(study, "ari", "Adjusted Rand index: 1 is perfect", "ARI")
    information = _violin_panel(study, "mutual_information", "Mutual information: higher is better", "Nats")
    error = _violin_panel(study, "rmse", "Error of R: lower is better", "RMSE", needs_change=False)
    return [
        ari.opts(height=225),  # It is taller, to hold the legend of all four.
        information.opts(show_legend=False),
        error.opts(show_legend=False),
        _false_alarm_panel(study).opts(show_legend=False, xlabel="Scenario"),
    ]


def _violin_panel(study: Study, score: str, title: str, y_label: str, needs_change: bool = True) -> Sketch:
    """Return a panel with a violin of ``score``, a column of ``study.results``, for each scenario and method.

    If the score ``needs_change``, a scenario with no true change point gets a remark in place of its violins.
    """
    results = study.results
    unscored_scenarios = set()
    if needs_change:
        unscored_scenarios = set(results.loc[results["true_change_points"] == 0, "scenario"])
        results = results[results["true_change_points"] > 0]
    results = results.dropna(subset=score)
    y_limits = axis_limits([results[score]])

    centres, half_width = _positions(study)
    outlines: dict[str, list[np.ndarray]] = {method: [] for method in study._methods}
    medians = []
    for (scenario, method), runs in results.groupby(["scenario", "method"], sort=False):
        values = runs[score].to_numpy(float)
        centre = centres[scenario, method]
        outlines[method].append(_violin_outline(values, centre, half_width))
        medians.append((centre, np.median(values), method, len(values)))

    marks = []
    for number, method in enumerate(study._methods):
        colour = cycle_colour(number)
        violins = Sketch(hv.Polygons, outlines[method], ["scenario", score], label=escape_math(method))
        marks.append(violins.opts(fill_color=colour, line_color=colour, fill_alpha=0.6, show_legend=True))
    dots = Sketch(hv.Scatter, medians, "scenario", [score, "method", "runs"], label="Median")
    tooltip_rows = {"Method": "@method", "Median": f"@{score}{{0.00}}", "Runs": "@runs"}
    marks.append(dots.opts(color=INK, size=5, **tooltip(tooltip_rows)))

    remarks = [
        (number, sum(y_limits) / 2, "no change\nto find")
        for number, scenario in enumerate(study._designs)
        if scenario in unscored_scenarios
    ]
    labels = Sketch(hv.Labels, remarks, ["scenario", score], "text")
    marks.append(labels.opts(text_color=GREY, text_font_size="12px"))
    return _scenario_panel(study, marks, title, y_label, y_limits)


def _violin_outline(values: np.ndarray, centre: float, half_width: float) -> np.ndarray:
    """Return the (x, y) points round a violin, with shape (80, 2): up its left side and down its right.

    It runs from the least of ``values`` to the greatest, and is a flat line if they are all the same.
    """
    heights = np.linspace(values.min(), values.max(), 40)
    density = scipy.stats.gaussian_kde(values)(heights) if np.ptp(values) > 1e-9 else np.ones(len(heights))
    half_widths = half_width * density / density.max()
    left_side = np.column_stack([centre - half_widths, heights])
    right_side = np.column_stack([centre + half_widths, heights])
    return np.concatenate([left_side, right_side[::-1]])


def _false_alarm_panel(study: Study) -> Sketch:
    centres, half_width = _positions(study)
    bars: dict[str, list[tuple]] = {method: [] for method in study._methods}
    for (scenario, method), rate in study.summary["false_alarm_rate"].items():
        centre = centres[scenario, method]
        bars[method].append((centre - half_width, 0.0, centre + half_width, rate, method))

    tooltip_rows = {"Method": "@method", "Runs with a false alarm": "@top{0%}"}
    marks = []
    for number, method in enumerate(study._methods):
        colour = cycle_colour(number)
        layer = Sketch(hv.Rectangles, bars[method], ["scenario", "share", "until", "top"], "method")
        marks.append(
            layer.opts(fill_color=colour, line_color=colour, fill_alpha=0.6, **tooltip(tooltip_rows))
        )
    title = f"False alarms: runs with a change point over {NEAR_DAYS} days from any true one"
    panel = _scenario_panel(study, marks, title, "Runs", (-0.02, 1.05))
    return panel.opts(yticks=[0, 0.5, 1], yformatter=partial(NumeralTickFormatter, format="0%"))


def _positions(study: Study) -> tuple[dict[tuple[str, str], float], float]:
    """Return the horizontal centre of each (scenario, method), and half the width of its violin or bar."""
    spacing = _SCENARIO_WIDTH / len(study._methods)
    centres = {
        (scenario, method): scenario_number + (method_number + 0.5) * spacing - _SCENARIO_WIDTH / 2
        for scenario_number, scenario in enumerate(study._designs)
        for method_number, method in enumerate(study._methods)
    }
    return centres, min(0.45 * spacing, 0.2)


def _scenario_panel(study: Study, marks: list[Sketch], title: str, y_label: str, y_limits: Limits) -> Sketch:
    """Return a panel of the layers ``marks``, with the scenarios named along its horizontal axis."""
    return Sketch(hv.Overlay, marks).opts(
        **panel_options(title, height=190),
        **legend_above(),
        xlim=(-0.5, len(study._designs) - 0.5),
        ylim=y_limits,
        xticks=[(number, escape_math(scenario)) for number, scenario in enumerate(study._designs)],
        xlabel="",
        ylabel=y_label,
    )
