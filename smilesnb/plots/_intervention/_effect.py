"""The figure of one intervention: R around the event, the counterfactual cases, and any scenarios."""

from typing import Any

import holoviews as hv
import pandas as pd

from smilesnb.interventions._intervention import Intervention
from smilesnb.plots import _layers as layers
from smilesnb.plots._fits._reproduction import (
    log_r_bottom,
    r_timeline,
    silent_days,
    threshold_line,
    uninformed_days,
)
from smilesnb.plots._intervention._what_if import futures_panel
from smilesnb.plots._layers import DATE, HALF_DAY, PROBABILITY_LIMITS, Limits, counts_label
from smilesnb.plots._registry import figure
from smilesnb.plots._sketch import Sketch
from smilesnb.plots._style import (
    BLUE,
    GREEN,
    INK,
    MAX_NAME_CHARACTERS,
    PURPLE,
    VERMILION,
    label_only_last_x_axis,
    stack,
    truncate,
)


@figure.register(Intervention)
def intervention_figure(effect: Intervention, log: bool = False) -> Sketch:
    """Return the panels of R and of cases, then those of timing and of scenarios where they apply."""
    panels = [effect_panel(effect), counterfactual_panel(effect, log)]
    if effect.profile.notna().any() and not effect.fit.r_can_drift:
        panels.append(_timing_panel(effect))
    if effect.futures:
        scenarios = scenario_panel(effect, log)
        for panel in panels:  # All share one date axis, which has to reach the end of the scenarios.
            panel.opts(xlim=scenarios.options["xlim"])
        panels.append(scenarios)
    return stack(label_only_last_x_axis(panels))


def effect_panel(effect: Intervention) -> Sketch:
    """Return the panel of the region's R, its levels before and after the event, and its controls' path."""
    fit: Any = effect.fit
    y_limits, log = _r_axis(effect, fit.reproduction)
    marks = [
        layers.line(fit.reproduction, "r", "R", BLUE, gaps=True).opts(interpolation="steps-mid"),
        layers.band(layers.as_steps(fit.reproduction), "r", "R", y_limits, BLUE, gaps=True),
        silent_days(fit, "r", y_limits),
        threshold_line(fit),
    ]
    if effect.controls:
        marks.append(layers.band(effect.path, "r", "Controls' path", y_limits, VERMILION))
        marks.append(layers.line(effect.path, "r", "Controls' path", VERMILION))
    if fit.r_can_drift:
        marks.append(_levels_before_and_after(effect))
        marks.append(uninformed_days(fit, "r", y_limits))
    marks += _event_marks(effect, "r", y_limits, legend=True)
    quantity = "R by date of infection" if fit._has_delay else "R"
    title = f"{fit.series.name}: {quantity}, with {fit.r_assumes}"
    return r_timeline(marks, title, fit.series.dates, y_limits, height=280, log=log)


def _r_axis(effect: Intervention, reproduction: pd.DataFrame) -> tuple[Limits, bool]:
    """Return a range of R, and whether its axis is logarithmic.

    The range holds R = 1, the estimate on every day, and its interval unless that is very wide. An
    outbreak's first R may flatten the days that are compared, and then the axis is logarithmic.
    """
    tables = [
        reproduction.loc[effect.periods["start"].min() : effect.counterfactual.index[-1]],
        reproduction.loc[effect.periods["end"]],
    ]
    if effect.lifting is not None:
        tables.append(reproduction.loc[slice(*effect.lifting.periods.loc["after"])])
    if not effect.path.empty:
        tables.append(effect.path)
    compared = pd.concat(tables)
    drawn = pd.concat([reproduction, compared])
    high = _highest_r(drawn)
    if high > 2 * _highest_r(compared):
        lower = drawn["lower"].clip(lower=drawn["mean"].min() / 2)
        return (log_r_bottom([*drawn["mean"], *lower]), 1.2 * high), True
    low = min(drawn[["mean", "lower"]].min(axis=None), 1)
    margin = 0.1 * (high - low)
    return (max(low - margin, 0), high + margin), False


def _highest_r(table: pd.DataFrame) -> float:
    """Return the highest of 1, the means and the intervals. An interval counts up to twice the top mean."""
    highest_mean = table["mean"].max()
    return max(1, highest_mean, min(table["upper"].max(), 2 * highest_mean))


def _levels_before_and_after(effect: Intervention) -> Sketch:
    """Return a horizontal line over each of the periods that are compared, at its median R."""
    levels = effect.periods.join(effect.reproduction["median"]).loc[["before", "after"]]
    label = "Before and after"
    if effect.end is not None:
        label = "Before and during"
    if effect.lifting is not None:
        label = "Before, during and after"
        lifted = effect.lifting.periods.join(effect.lifting.reproduction["median"]).loc[["after"]]
        levels = pd.concat([levels, lifted])
    medians = levels["median"].to_numpy()
    ends = (levels["start"] - HALF_DAY).to_numpy(), medians, (levels["end"] + HALF_DAY).to_numpy(), medians
    lines = Sketch(hv.Segments, ends, layers.corner_dimensions("r"), label=label)
    return lines.opts(color=INK, line_width=3, line_dash="dashed", show_legend=True)


def counterfactual_panel(effect: Intervention, log: bool) -> Sketch:
    """Return the panel of the reported cases, and of those expected had R not changed at the event."""
    series = effect.fit.series
    counterfactual = effect.counterfactual
    y_limits, log = layers.predicted_counts_axis(
        [series.daily], [counterfactual["median"]], [counterfactual["upper"]], log
    )
    label = "Had R followed the controls" if effect.controls else "Had R not changed"
    if effect.end is not None:
        label = "Without the measure"
    marks = [
        layers.reported_bars(series.daily, y_limits),
        *_event_marks(effect, "cases", y_limits),
        layers.band(counterfactual, "cases", label, y_limits, VERMILION),
        layers.line(counterfactual, "cases", label, VERMILION, "median"),
    ]
    title = series.outcome.capitalize()
    if effect.name:
        title += f", with and without: {truncate(effect.name, MAX_NAME_CHARACTERS)}"
    return layers.timeline(marks, title, counts_label(series), series.dates, y_limits, height=250, log=log)


def _timing_panel(effect: Intervention) -> Sketch:
    """Return the panel of the probability of a change point in the event's window, moved to each date."""
    first_day, last_day = effect.window
    half_window = (last_day - first_day) / 2
    by_centre = effect.profile.set_axis(effect.profile.index + half_window).to_frame("mean")
    event = Sketch(
        hv.Scatter, ([first_day + half_window], [effect.probability]), DATE, "chance", label="This event"
    )
    marks = [
        layers.line(by_centre, "chance", "Window centred on each date", PURPLE),
        event.opts(color=GREEN, size=10),
        *_event_marks(effect, "chance", PROBABILITY_LIMITS),
    ]
    title = f"Probability of a change within a {(last_day - first_day).days + 1}-day window"
    dates = effect.fit.series.dates
    panel = layers.timeline(marks, title, "Probability", dates, PROBABILITY_LIMITS, height=190)
    return panel.opts(yticks=[0, 0.5, 1])


def scenario_panel(effect: Intervention, log: bool) -> Sketch:
    """Return the panel of each scenario's new cases, after the reported ones."""
    reported = effect.fit.series.daily
    return futures_panel(reported, effect.futures, "scenario", "Scenarios, with 95% intervals", log)


def _event_marks(effect: Intervention, y_name: str, y_limits: Limits, legend: bool = False) -> list[Sketch]:
    """Return a line on the date of each event, shading over their window, and a line on any last day."""
    lines = layers.vertical_lines([date for date, _name in effect.events], y_name, y_limits, "Event")
    first_day, last_day = effect.window
    window = layers.shaded_periods([first_day], [last_day], y_name, y_limits, "Window", GREEN, alpha=0.15)
    marks = [lines.opts(color=INK, line_width=2, show_legend=legend), window.opts(show_legend=legend)]
    if effect.end is not None:
        end = layers.vertical_lines([effect.end], y_name, y_limits, "Last day")
        marks.append(end.opts(color=INK, line_width=2, line_dash="dotted", show_legend=legend))
    return marks
