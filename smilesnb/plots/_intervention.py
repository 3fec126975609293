"""The figure of an intervention."""

from typing import Any

import holoviews as hv
import pandas as pd

from smilesnb.analysis._intervention import Intervention
from smilesnb.plots import _layers as layers
from smilesnb.plots._fit import reported_bars, reproduction_panel
from smilesnb.plots._style import CYCLE, DATE, GREEN, INK, PURPLE, VERMILION, figure, stack


@figure.register(Intervention)
def intervention_figure(effect: Intervention, log: bool = False) -> Any:
    """Cases beside those had R not changed, R, the chance of a change at each date, and any scenarios."""
    return stack(intervention_panels(effect, log))


def intervention_panels(effect: Intervention, log: bool = False) -> list[Any]:
    """The panels of `intervention_figure`."""
    panels = [_counterfactual_panel(effect, log), reproduction_panel(effect.fit)]
    if effect.profile.notna().any():
        panels.append(_timing_panel(effect))
    if effect.futures:
        panels.append(scenario_panel(effect, log))
        for panel in panels[:-1]:  # the panels share their date axis
            panel.opts(xlim=panels[-1].opts.get("plot").kwargs["xlim"])
    for panel in panels[:-1]:
        panel.opts(xlabel="")
    return panels


def _event_marks(effect: Intervention, name: str, span: layers.Limits) -> list[Any]:
    first, last = (pd.DatetimeIndex([day]) for day in effect.window)
    edges = first - layers.HALF_DAY, last + layers.HALF_DAY
    window = layers.upright(hv.Rectangles, *edges, name, span, "When it would show")
    return [
        layers.rules([effect.date], name, span, "Event").opts(color=INK, line_width=2, show_legend=True),
        window.opts(fill_color=GREEN, fill_alpha=0.15, line_alpha=0, show_legend=True),
    ]


def _counterfactual_panel(effect: Intervention, log: bool) -> Any:
    series, table = effect.fit.series, effect.counterfactual
    # Exponential growth would flatten the reports, so on a linear axis it may leave the frame.
    upper = table["upper"] if log else table["upper"].clip(upper=3 * series.daily.max())
    span = layers.limits([series.daily, upper], log)
    parts = [
        reported_bars(series.daily, span),
        *_event_marks(effect, "cases", span),
        layers.band(table, "cases", "Had R not changed", span, VERMILION),
        layers.line(table, "cases", "Had R not changed", VERMILION, "median"),
    ]
    return layers.timeline(parts, f"{series.name}: {effect.name}", "New cases", series.dates, span, 280, log)


def _timing_panel(effect: Intervention) -> Any:
    first, last = effect.window
    span, middle = (0.0, 1.05), (last - first) / 2
    profile = effect.profile.set_axis(effect.profile.index + middle).to_frame("mean")
    own = hv.Scatter(([first + middle], [effect.probability]), DATE, "chance", label="This event")
    parts = [
        layers.line(profile, "chance", "Window centred on each date", PURPLE),
        own.opts(color=GREEN, size=10),
        *(mark.opts(show_legend=False) for mark in _event_marks(effect, "chance", span)),
    ]
    title = f"Probability of a change within a {(last - first).days + 1}-day window"
    panel = layers.timeline(parts, title, "Probability", effect.fit.series.dates, span, 190)
    return panel.opts(yticks=[0, 0.5, 1])


def scenario_panel(effect: Intervention, log: bool) -> Any:
    """Each scenario's new cases, after the reported ones."""
    tables = {name: future.new for name, future in effect.futures.items()}
    dates = next(iter(tables.values())).index
    before = effect.fit.series.daily
    span = layers.limits([before, *(table[["median", "upper"]] for table in tables.values())], log)
    parts = [reported_bars(before, span, "scenario")]
    for number, (name, table) in enumerate(tables.items()):
        colour = CYCLE[number % len(CYCLE)]
        # A scenario's name is the user's text, so it stays out of the tooltip, which is HTML.
        curve = layers.line(table, "scenario", "Median", colour, "median")
        parts += [layers.band(table, "scenario", name, span, colour), curve.relabel(name)]
    title = "Scenarios, with 95% intervals"
    return layers.timeline(parts, title, "New cases", before.index.append(dates), span, 270, log)
