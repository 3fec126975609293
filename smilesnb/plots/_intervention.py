"""The figures of an intervention, its placebos, and several events."""

from functools import partial
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
from bokeh.models import FixedTicker, NumeralTickFormatter

from smilesnb._errors import DataError
from smilesnb.interventions._contrast import Placebos
from smilesnb.interventions._event_study import EventStudy
from smilesnb.interventions._events import Interventions
from smilesnb.interventions._intervention import Intervention
from smilesnb.plots import _layers as layers
from smilesnb.plots._fits import prior_days, reported_bars, reproduction_panel, stepped, threshold_line
from smilesnb.plots._layers import DATE
from smilesnb.plots._registry import figure
from smilesnb.plots._sketch import Sketch
from smilesnb.plots._style import (
    BLUE,
    CYCLE,
    GREEN,
    GREY,
    INK,
    PURPLE,
    VERMILION,
    frame,
    hover,
    legend_above,
    stack,
)

_ROW_HEIGHT = 19
_SPAN = 0.32  # half the height of a window's bar, in rows
_MOST_LETTERS = 50
_RATIOS = [0.02, 0.05, 0.1, 0.2, 0.33, 0.5, 0.67, 0.8, 0.9, 1, 1.1, 1.25, 1.5, 2, 3, 5, 10, 20, 50]
_SINCE = hv.Dimension("day", label="Days since the event")


@figure.register(Intervention)
def intervention_figure(effect: Intervention, log: bool = False) -> Any:
    """R with the event and any controls, cases beside those had R not changed, and any scenarios."""
    panels = [effect_panel(effect), counterfactual_panel(effect, log)]
    if effect.profile.notna().any() and not effect.fit.r_can_drift:
        panels.append(_timing_panel(effect))
    if effect.futures:
        panels.append(scenario_panel(effect, log))
        for panel in panels[:-1]:  # the panels share their date axis
            panel.opts(xlim=panels[-1].options["xlim"])
    for panel in panels[:-1]:
        panel.opts(xlabel="")
    return stack(panels)


def _event_marks(effect: Intervention, name: str, span: layers.Limits, legend: bool = False) -> list[Any]:
    first, last = (pd.DatetimeIndex([day]) for day in effect.window)
    window = layers.upright(
        hv.Rectangles, first - layers.HALF_DAY, last + layers.HALF_DAY, name, span, "Window"
    )
    rules = layers.rules([date for date, _ in effect.events], name, span, "Event")
    return [
        rules.opts(color=INK, line_width=2, show_legend=legend),
        window.opts(fill_color=GREEN, fill_alpha=0.15, line_alpha=0, show_legend=legend),
    ]


def _short(name: str) -> str:
    return name if len(name) <= _MOST_LETTERS else f"{name[: _MOST_LETTERS - 1]}…"


def effect_panel(effect: Intervention) -> Any:
    """The region's R, its levels before and after the event, and the path of its controls."""
    fit: Any = effect.fit
    own, path, dates = fit.reproduction, effect.path, fit.series.dates
    # The axis serves the days that are compared, as an outbreak's first R would flatten them.
    near = pd.concat(
        [
            own.loc[effect.periods["start"].min() : effect.counterfactual.index[-1]],
            own.loc[effect.periods["end"]],
            *[path] * (not path.empty),
        ]
    )
    high = max(near["upper"].clip(upper=2 * near["mean"].max()).max(), 1)
    low = min(near["lower"].min(), 1)
    span = max(low - 0.1 * (high - low), 0), high + 0.1 * (high - low)
    periods = effect.periods.loc[["before", "after"]]
    level = effect.reproduction.loc[periods.index, "median"].to_numpy()
    ends = periods["start"] - layers.HALF_DAY, level, periods["end"] + layers.HALF_DAY, level
    parts = [
        layers.line(own, "r", "R", BLUE).opts(interpolation="steps-mid"),
        layers.band(stepped(own), "r", "R", span, BLUE),
        threshold_line(fit),
    ]
    if effect.controls:
        label = "Controls' path"
        parts += [layers.band(path, "r", label, span, VERMILION), layers.line(path, "r", label, VERMILION)]
    if fit.r_can_drift:
        levels = Sketch(hv.Segments, ends, [DATE, "r", "until", "top"], label="Before and after")
        parts += [
            levels.opts(color=INK, line_width=3, line_dash="dashed", show_legend=True),
            prior_days(fit, "r", span),
        ]
    parts += _event_marks(effect, "r", span, legend=True)
    title = f"{fit.series.name}: R{' by date of infection' * fit.by_infection_date}, with {fit.r_assumes}"
    return layers.timeline(parts, title, "R", dates, span, 280)


def counterfactual_panel(effect: Intervention, log: bool) -> Any:
    """The reported cases, and those had R not changed."""
    series, table = effect.fit.series, effect.counterfactual
    # Exponential growth would flatten the reports, so on a linear axis it may leave the frame.
    upper = table["upper"] if log else table["upper"].clip(upper=3 * series.daily.max())
    span = layers.limits([series.daily, upper], log)
    label = "Had R followed the controls" if effect.controls else "Had R not changed"
    parts = [
        reported_bars(series.daily, span),
        *_event_marks(effect, "cases", span),
        layers.band(table, "cases", label, span, VERMILION),
        layers.line(table, "cases", label, VERMILION, "median"),
    ]
    title = f"Cases, with and without: {_short(effect.name)}" if effect.name else "Cases"
    return layers.timeline(parts, title, "New cases", series.dates, span, 250, log)


def _timing_panel(effect: Intervention) -> Any:
    first, last = effect.window
    span, middle = (0.0, 1.05), (last - first) / 2
    profile = effect.profile.set_axis(effect.profile.index + middle).to_frame("mean")
    own = Sketch(hv.Scatter, ([first + middle], [effect.probability]), DATE, "chance", label="This event")
    parts = [
        layers.line(profile, "chance", "Window centred on each date", PURPLE),
        own.opts(color=GREEN, size=10),
        *_event_marks(effect, "chance", span),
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


def _ratio_panel(parts: list[Any], title: str, values: list[Any], height: int) -> Any:
    """Ratios on a logarithmic axis, on which a halving and a doubling are as far from 1."""
    reach = 1.1 * max(np.abs(np.log(np.concatenate([np.ravel(part) for part in values]))).max(), 0.12)
    ticks = [x for x in _RATIOS if x == 1 or reach / 4 < abs(np.log(x)) < reach]
    return Sketch(hv.Overlay, parts).opts(
        **frame(title, height),
        **legend_above(),
        logy=True,
        ylim=(np.exp(-reach), np.exp(reach)),
        yticks=partial(FixedTicker, ticks=ticks),
        yformatter=partial(NumeralTickFormatter, format="0.[00]"),
        ylabel="Ratio of R",
    )


def _level(ends: Any, axis: Any, name: str) -> Any:
    return layers.dotted(Sketch(hv.Curve, (ends, [1, 1]), axis, name))


def _strands(paths: pd.DataFrame, axis: Any, name: str, label: str) -> Any:
    """Each column as a thin line."""
    gap = paths.iloc[-1:] * np.nan
    joined = pd.concat([paths, gap]).melt(ignore_index=False, var_name="region", value_name=name)[name]
    curve = Sketch(hv.Curve, (joined.index, joined), axis, name, label=label)
    return curve.opts(color=GREY, line_width=1, alpha=0.5)


@figure.register(Placebos)
def placebo_figure(placebos: Placebos) -> Any:
    """The region among its controls, each as if treated, and the event among other dates."""
    if not (panels := placebo_panels(placebos)):
        raise DataError("There is no placebo to draw. Give two or more controls, or fit a longer window.")
    return stack(panels)


def placebo_panels(placebos: Placebos) -> list[Any]:
    """The panels of `placebo_figure`: one for each kind that has a placebo."""
    panels, others = [], placebos.in_time
    titles = {
        str(row.Index): f"Placebos {row.Index}: the event's change ranks {row.rank} of {row.of}"
        for row in placebos.ranks.itertuples()
    }
    dates = placebos.path.index.union(others.index).union(pd.DatetimeIndex([placebos.date]))
    ends = [dates[0] - pd.Timedelta(days=2), dates[-1] + pd.Timedelta(days=2)]
    if "in space" in titles:
        parts = [
            _strands(placebos.paths, DATE, "gap", "Each control, as if treated"),
            layers.line(placebos.path.to_frame("mean"), "gap", "This region", BLUE).opts(line_width=3),
            _level(ends, DATE, "gap"),
            layers.rules([placebos.date], "gap", (1e-3, 1e3), "Event").opts(color=INK, show_legend=True),
        ]
        panels.append(_ratio_panel(parts, titles["in space"], [placebos.paths, placebos.path], 300))
    if "in time" in titles:
        own = pd.Series([placebos.ratio], [placebos.date])
        parts = [
            layers.dots(others, "ratio", "Other dates").opts(color=GREY, size=9, alpha=1),
            layers.dots(own, "ratio", "The event").opts(color=BLUE, size=12, alpha=1),
            _level(ends, DATE, "ratio"),
        ]
        panels.append(_ratio_panel(parts, titles["in time"], [others, own], 230))
    return [panel.opts(xlim=tuple(ends)) for panel in panels]


@figure.register(EventStudy)
def study_figure(study: EventStudy) -> Any:
    """The pooled ratio by days since the event, which should stay near 1 before it, and each region's."""
    table, label = study.by_day, "Pooled, with its 95% interval"
    days = table.index.to_numpy()
    tips = {"Day": "@day", "Ratio": "@ratio{0.00}", "Regions": "@regions"}
    area = Sketch(hv.Area, (days, table["lower"], table["upper"]), _SINCE, ["ratio", "upper"], label=label)
    curve = Sketch(
        hv.Curve, (days, table["mean"], table["regions"]), _SINCE, ["ratio", "regions"], label=label
    )
    parts = [
        area.opts(fill_color=BLUE, fill_alpha=0.22, line_alpha=0),
        _strands(study.paths, _SINCE, "ratio", "Each region"),
        curve.opts(color=BLUE, line_width=3, **hover(tips, "vline")),
        _level(days[[0, -1]], _SINCE, "ratio"),
        Sketch(hv.Curve, ([0, 0], [1e-3, 1e3]), _SINCE, "ratio", label="Event").opts(color=INK, line_width=2),
    ]
    against = "relative to the controls and" if study.regions["controls"].any() else "relative"
    title = f"{_short(study.name)}: R {against} to its level before"
    values = [table[["lower", "upper"]], study.paths.fillna(1)]
    return _ratio_panel(parts, title, values, 340).opts(xlim=(days[0], days[-1]))


@figure.register(Interventions)
def events_figure(effects: Interventions) -> Any:
    """Each event and its window, over R."""
    if not effects:
        raise DataError("No event could be read, so there is nothing to draw. See .failures.")
    return stack([events_panel(effects), reproduction_panel(effects[0].fit)])


def events_panel(effects: Interventions, chosen: Intervention | None = None) -> Any:
    """A row for each event. Those that are read together share a window, and the ``chosen`` are in colour."""
    dates, owners = effects[0].fit.series.dates, [effect for effect in effects for _ in effect.events]
    events = [event for effect in effects for event in effect.events]
    days, rows = pd.DatetimeIndex([day for day, _ in events]), -np.arange(len(events), dtype=float)
    names = np.array([_short(name) for _, name in events])
    first = pd.DatetimeIndex([effect.window[0] for effect in owners]) - layers.HALF_DAY
    last = pd.DatetimeIndex([effect.window[1] for effect in owners]) + layers.HALF_DAY
    own, parts = np.array([chosen in (None, effect) for effect in owners]), []
    for kept, colour, alpha in ((~own, GREY, 0.25), (own, GREEN, 0.55)):
        corners = first[kept], rows[kept] - _SPAN, last[kept], rows[kept] + _SPAN
        bars = Sketch(hv.Rectangles, corners, [DATE, "event", "until", "top"])
        parts.append(bars.opts(fill_color=colour, fill_alpha=alpha, line_alpha=0))
    parts.append(Sketch(hv.Scatter, (days, rows), DATE, "event").opts(color=INK, marker="diamond", size=10))
    # Each name goes on the side that has more room.
    gap, early = (dates[-1] - dates[0]) / 80, (first - dates[0]) < (dates[-1] - last)
    for kept, places, side in (
        (early, last + gap, "left"),
        (~early, days.where(days < first, first) - gap, "right"),
    ):
        labels = Sketch(hv.Labels, (places[kept], rows[kept], names[kept]), [DATE, "event"], "text")
        parts.append(labels.opts(text_align=side, text_color=INK, text_font_size="12px"))
    options = frame("Events, and the window of each", 62 + _ROW_HEIGHT * len(events))
    return Sketch(hv.Overlay, parts).opts(
        **options | {"show_grid": False},
        xlim=layers.date_limits(dates),
        ylim=(0.4 - len(events), 0.6),
        xlabel="",
        yaxis=None,
        show_legend=False,
    )
