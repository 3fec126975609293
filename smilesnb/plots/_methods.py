"""Methods side by side: on one series, against a simulated truth, and over a simulation study."""

from functools import partial
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import scipy
from bokeh.models import NumeralTickFormatter

from smilesnb._display import format_cell
from smilesnb._errors import DataError
from smilesnb.analysis._compare import Comparison
from smilesnb.analysis._study import NEAR_DAYS, Study
from smilesnb.core._fit import Fit
from smilesnb.datasets._simulation import Simulation
from smilesnb.plots import _layers as layers
from smilesnb.plots._fits import fit_panels, series_figure
from smilesnb.plots._layers import DATE
from smilesnb.plots._registry import figure
from smilesnb.plots._sketch import Sketch
from smilesnb.plots._style import CYCLE, GREEN, GREY, INK, frame, hover, legend_above, plain, stack

_ROW_HEIGHT = 34
_SPAN = 0.22  # half the height of an interval's bar, in rows

_TRUE = {"color": GREEN, "line_dash": "dashed", "line_width": 2}
_VIOLINS = {
    "ari": ("Adjusted Rand index: 1 is perfect", "ARI"),
    "mutual_information": ("Mutual information: higher is better", "Nats"),
    "rmse": ("Error of R₀: lower is better", "RMSE"),
}
_GROUP_WIDTH = 0.84


@figure.register(Comparison)
def comparison_figure(comparison: Comparison, log: bool = False) -> Any:
    """New cases above the methods' change points, on one time axis."""
    return stack(
        [series_figure(comparison.series, log).opts(xlabel="", height=240), methods_panel(comparison)]
    )


def methods_panel(comparison: Comparison) -> Any:
    """A row per method. Its layers are the same however many have finished, so an app can redraw it."""
    rows = {method: -float(place) for place, method in enumerate(comparison.methods)}
    points, dates = comparison.change_points, comparison.series.dates
    points = points.assign(
        row=points["method"].map(rows).astype(float),
        interval=_intervals(points),
        chance=[format_cell(value) or "not defined" for value in points["probability"]],
    )
    tips = {"Method": "@method", "Date": "@date{%F}", "95% interval": "@interval", "Probability": "@chance"}
    parts = []
    # Each method has its own layers, because a redraw in place keeps only colours that are not in the data.
    for place, (method, row) in enumerate(rows.items()):
        own, colour = points[points["method"] == method], CYCLE[place % len(CYCLE)]
        ends = own.dropna(subset=["lower", "upper"])
        level = np.full(len(ends), row)
        corners = (
            ends["lower"] - layers.HALF_DAY,
            level - _SPAN,
            ends["upper"] + layers.HALF_DAY,
            level + _SPAN,
        )
        intervals = Sketch(hv.Rectangles, corners, [DATE, "row", "until", "top"])
        marks = Sketch(hv.Scatter, own, DATE, ["row", "method", "interval", "chance"])
        parts += [
            intervals.opts(fill_color=colour, fill_alpha=0.3, line_alpha=0),
            marks.opts(color=colour, size=10, line_color="white", **hover(tips)),
        ]

    middle, marked = dates[len(dates) // 2], set(points["method"])
    silent = [method for method in comparison.methods if method not in marked]
    words = [comparison.status[method].partition(".")[0] for method in silent]
    places = pd.DatetimeIndex([middle] * len(silent)), np.array([rows[method] for method in silent])
    remarks = Sketch(hv.Labels, (*places, words), [DATE, "row"], "text")

    parts.append(remarks.opts(text_color=GREY, text_font_size="12px"))
    return Sketch(hv.Overlay, parts).opts(
        **frame("Change points, with 95% intervals where a method has them", 80 + _ROW_HEIGHT * len(rows)),
        xlim=layers.date_limits(dates),
        ylim=(0.4 - len(rows), 0.6),
        # Bokeh takes labels in falling order to overlap, and drops them.
        yticks=sorted((row, plain(method)) for method, row in rows.items()),
        ylabel="",
        show_legend=False,
    )


def _intervals(points: pd.DataFrame) -> list[str]:
    return [
        "not defined" if pd.isna(lower) else f"{format_cell(lower)} to {format_cell(upper)}"
        for lower, upper in zip(points["lower"], points["upper"], strict=True)
    ]


@figure.register(Simulation)
def simulation_figure(simulation: Simulation, log: bool = False) -> Any:
    """Simulated cases with their true change points."""
    return _with_truth(series_figure(simulation.series, log), simulation, legend=True)


def against_truth(simulation: Simulation, fit: Fit) -> Any:
    """A fit's figure, with the true change points and the true R dashed over it."""
    if not isinstance(simulation, Simulation) or not isinstance(fit, Fit):
        raise DataError("against_truth takes a simulation and a fit, such as model.fit(simulation.series).")
    return stack(truth_panels(simulation, fit))


def truth_panels(simulation: Simulation, fit: Fit) -> list[Any]:
    """The panels of `against_truth`."""
    return [
        _with_truth(panel, simulation, number == 0, not fit.estimates_r0)
        for number, panel in enumerate(fit_panels(fit))
    ]


def _with_truth(panel: Any, simulation: Simulation, legend: bool, effective: bool = False) -> Any:
    name, (low, high) = panel.data[0].drawn().dimensions()[1].name, panel.options["ylim"]
    if name == "r" and "r0" in simulation.segments:
        r0 = simulation.true_r(effective)
        truth = Sketch(hv.Curve, (r0.index, r0), DATE, name, label="Truth").opts(
            **_TRUE, interpolation="steps-mid"
        )
        panel.opts(ylim=(low, max(high, 1.08 * r0.max())))
    else:
        truth = layers.rules(simulation.change_points, name, (low, high), "Truth")
        truth.opts(**_TRUE, show_legend=legend)
    panel.data.append(truth)
    return panel


@figure.register(Study)
def study_figure(study: Study) -> Any:
    """Violins of ARI, mutual information and the error of R₀, and the share of runs with a false alarm."""
    return stack(study_panels(study))


def study_panels(study: Study) -> list[Any]:
    """The panels of `study_figure`. Their layers are the same however many runs are done."""
    results = study.results
    changing = results[results["true_change_points"] > 0]
    panels = [_violins(study, results if score == "rmse" else changing, score) for score in _VIOLINS]
    panels.append(_false_alarms(study))
    for panel in panels[1:]:
        panel.opts(show_legend=False)
    panels[0].opts(height=225)
    panels[-1].opts(xlabel="Scenario")
    return panels


def _violins(study: Study, results: pd.DataFrame, score: str) -> Any:
    results = results.dropna(subset=score)
    places, half = _places(study)
    shapes: dict[str, list[np.ndarray]] = {method: [] for method in study._methods}
    medians = []
    for (scenario, method), runs in results.groupby(["scenario", "method"], sort=False):
        values, place = runs[score].to_numpy(float), places[scenario, method]
        shapes[method].append(_outline(values, place, half))
        medians.append((place, np.median(values), method, len(values)))
    parts = [
        Sketch(hv.Polygons, outlines, ["scenario", score], label=plain(method)).opts(
            fill_color=colour, line_color=colour, fill_alpha=0.6, show_legend=True
        )
        for (method, outlines), colour in zip(shapes.items(), _colours(study), strict=True)
    ]
    tips = {"Method": "@method", "Median": f"@{score}{{0.00}}", "Runs": "@runs"}
    dots = Sketch(hv.Scatter, medians, "scenario", [score, "method", "runs"], label="Median")
    parts.append(dots.opts(color=INK, size=5, **hover(tips)))
    span = layers.limits([results[score]])
    steady = set(study.results.query("true_change_points == 0")["scenario"]) if score != "rmse" else ()
    words = [
        (n, sum(span) / 2, "no change to find") for n, name in enumerate(study._designs) if name in steady
    ]
    parts.append(
        Sketch(hv.Labels, words, ["scenario", score], "text").opts(text_color=GREY, text_font_size="12px")
    )
    return _by_scenario(study, parts, *_VIOLINS[score], span)


def _outline(values: np.ndarray, place: float, half: float) -> np.ndarray:
    """A violin from the least value to the greatest; a flat line if they are all the same."""
    heights = np.linspace(values.min(), values.max(), 40)
    density = scipy.stats.gaussian_kde(values)(heights) if np.ptp(values) > 1e-9 else np.ones(len(heights))
    reach = half * density / density.max()
    return np.c_[np.r_[place - reach, (place + reach)[::-1]], np.r_[heights, heights[::-1]]]


def _false_alarms(study: Study) -> Any:
    places, half = _places(study)
    rates, parts = study.summary["false_alarm_rate"], []
    for method, colour in zip(study._methods, _colours(study), strict=True):
        bars = [
            (places[key] - half, 0.0, places[key] + half, rate, method)
            for key, rate in rates.items()
            if key[1] == method
        ]
        layer = Sketch(hv.Rectangles, bars, ["scenario", "share", "until", "top"], "method")
        tips = {"Method": "@method", "Runs with a false alarm": "@top{0%}"}
        parts.append(layer.opts(fill_color=colour, line_color=colour, fill_alpha=0.6, **hover(tips)))
    title = f"False alarms: runs with a change point over {NEAR_DAYS} days from any true one"
    panel = _by_scenario(study, parts, title, "Runs", (-0.02, 1.05))
    return panel.opts(yticks=[0, 0.5, 1], yformatter=partial(NumeralTickFormatter, format="0%"))


def _places(study: Study) -> tuple[dict[tuple[str, str], float], float]:
    """Where each scenario's method stands, and half the width that it may fill."""
    step = _GROUP_WIDTH / len(study._methods)
    places = {
        (scenario, method): group + (number + 0.5) * step - _GROUP_WIDTH / 2
        for group, scenario in enumerate(study._designs)
        for number, method in enumerate(study._methods)
    }
    return places, min(0.45 * step, 0.2)


def _colours(study: Study) -> list[str]:
    return [CYCLE[number % len(CYCLE)] for number in range(len(study._methods))]


def _by_scenario(study: Study, parts: list[Any], title: str, label: str, span: layers.Limits) -> Any:
    return Sketch(hv.Overlay, parts).opts(
        **frame(title, 190),
        xlim=(-0.5, len(study._designs) - 0.5),
        ylim=span,
        xticks=[(group, plain(scenario)) for group, scenario in enumerate(study._designs)],
        xlabel="",
        ylabel=label,
        **legend_above(),
    )
