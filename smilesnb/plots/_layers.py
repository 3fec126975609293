"""The layers that the timelines share.

A layer with nothing to show is empty, not absent, so that an app can redraw a panel in place.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
from bokeh.models import FixedTicker, NumeralTickFormatter

from smilesnb.data._series import CaseSeries
from smilesnb.plots._style import DATE, GREY, INK, ORANGE, PURPLE, VERMILION, frame, hover, legend_above

HALF_DAY = pd.Timedelta(hours=12)
NO_DATES = pd.DatetimeIndex([], dtype="datetime64[ns]")
COUNT = "{0,0.[00]}"

Limits = tuple[float, float]


def limits(values: Sequence[Any], log: bool = False) -> Limits:
    """A vertical range that holds every finite value, from zero unless the scale is logarithmic."""
    known = np.concatenate([np.asarray(part, dtype=float).ravel() for part in values])
    known = known[np.isfinite(known) & ((known > 0) | (not log))]
    if not known.any():
        return (1.0, 10.0) if log else (0.0, 1.0)
    if log:
        return max(known.min(), min(0.5, known.max() / 100)) / 1.4, known.max() * 1.4
    return min(known.min(), 0) * 1.08, max(known.max(), 0) * 1.08


def date_limits(dates: pd.DatetimeIndex) -> tuple[pd.Timestamp, pd.Timestamp]:
    """A horizontal range that holds the first and the last day whole."""
    return dates[0] - HALF_DAY, dates[-1] + HALF_DAY


def reused(build: Callable[..., Sequence[Any]]) -> Callable[..., list[Any]]:
    """Give layers that share their data with an earlier call's, which an app then need not send again.

    They are clones, so that restyling one figure leaves the others alone.
    """
    cached = functools.lru_cache(maxsize=8)(build)
    return lambda *arguments: [layer.clone() for layer in cached(*arguments)]


def timeline(
    layers: Sequence[Any],
    title: str,
    label: str,
    dates: pd.DatetimeIndex,
    span: Limits,
    height: int,
    log: bool = False,
) -> Any:
    """One panel with a date axis, its legend above it."""
    options = frame(title, height) | {"xlim": date_limits(dates), "ylim": span}
    if log:  # Bokeh's own ticks are evenly spaced numbers, when the range is under two powers of ten
        options["yticks"] = FixedTicker(
            ticks=[digit * 10.0**power for power in range(-2, 11) for digit in (1, 3)]
        )
    return hv.Overlay(layers).opts(
        **options,
        ylabel=label,
        xlabel="Date",
        logy=log,
        yformatter=NumeralTickFormatter(format="0,0.[00]"),
        **legend_above(),
    )


def bars(values: pd.Series, name: str, label: str, span: Limits, colour: str, tip: str) -> Any:
    """A bar a day. ``name`` is the vertical dimension, and ``tip`` the tooltip's format of it."""
    values = values.dropna()
    dates, floor = values.index, max(span[0], 0)
    top = values.clip(lower=floor or None)
    data = dates - HALF_DAY, np.full(len(dates), floor), dates + HALF_DAY, top, dates, values
    return hv.Rectangles(data, [DATE, name, "until", "top"], ["day", "value"], label=label).opts(
        fill_color=colour,
        line_color=colour,
        line_width=0.5,
        show_legend=True,
        **hover({"Date": "@day{%F}", label: f"@value{tip}"}, "vline"),
    )


def band(table: pd.DataFrame, name: str, label: str, span: Limits, colour: str) -> Any:
    """The area from ``lower`` to ``upper``; empty if ``table`` lacks them."""
    ends = table.reindex(columns=["lower", "upper"]).dropna()
    if span[0] > 0:
        ends = ends.clip(lower=span[0])
    area = hv.Area((ends.index, ends["lower"], ends["upper"]), DATE, [name, "upper"], label=label)
    return area.opts(fill_color=colour, fill_alpha=0.22, line_alpha=0)


def line(table: pd.DataFrame, name: str, label: str, colour: str, column: str = "mean") -> Any:
    """A column as a curve, with its interval, if it has one, in the tooltip."""
    table = table.dropna(subset=column)
    ends = [end for end in ("lower", "upper") if end in table]
    rows = {"Date": "@date{%F}", label: f"@{name}{COUNT}"}
    if ends:
        rows["95% interval"] = f"@lower{COUNT} to @upper{COUNT}"
    data = (table.index, table[column], *(table[end] for end in ends))
    curve = hv.Curve(data, DATE, [name, *ends], label=label)
    return curve.opts(color=colour, line_width=2, **hover(rows, "vline"))


def dots(values: pd.Series, name: str, label: str) -> Any:
    """Observations."""
    values = values.dropna()
    return hv.Scatter((values.index, values), DATE, name, label=label).opts(
        color=INK, size=4, alpha=0.55, line_alpha=0, **hover({"Date": "@date{%F}", label: f"@{name}{COUNT}"})
    )


def change_marks(points: pd.DataFrame, name: str, span: Limits, legend: bool = False) -> list[Any]:
    """A rule at each change point, over its interval where the method gives one."""
    ends = points[["lower", "upper"]].dropna() if "lower" in points else points.iloc[:0]
    first, last = (pd.DatetimeIndex(ends.get(end, NO_DATES)) for end in ("lower", "upper"))
    label = "Change, 95% interval" if "lower" in points else "Change point"
    intervals = upright(hv.Rectangles, first - HALF_DAY, last + HALF_DAY, name, span, label)
    return [
        intervals.opts(fill_color=ORANGE, fill_alpha=0.18, line_alpha=0, show_legend=legend),
        rules(points["date"], name, span, label).opts(color=VERMILION, line_width=1.5, show_legend=legend),
    ]


def rules(dates: Any, name: str, span: Limits, label: str) -> Any:
    """A vertical line on each date."""
    return upright(hv.Segments, pd.DatetimeIndex(dates), pd.DatetimeIndex(dates), name, span, label)


def flaw_marks(series: CaseSeries, name: str, span: Limits) -> list[Any]:
    """A marker over each revision and backlog, and a strip over unreported days; a tooltip tells each."""
    flags = series.flags
    first = pd.DatetimeIndex(flags["start"]).where(flags["start"] >= series.dates[0], series.dates[0])
    last, notes = pd.DatetimeIndex(flags["end"]), flags["note"].to_numpy(dtype=object)
    low, high = span
    level = np.full(len(flags), low * (high / low) ** 0.96 if low > 0 else low + (high - low) * 0.96)
    tip = {"Flaw": "@note"}
    gaps = flags["kind"].isin(["unreported", "lost", "incomplete"]).to_numpy()
    data = first[gaps] - HALF_DAY, level[gaps], last[gaps] + HALF_DAY, level[gaps], notes[gaps]
    strip = hv.Segments(data, [DATE, name, "until", "top"], "note", label="Unreported")
    layers = [strip.opts(color=GREY, line_width=6, show_legend=True, **hover(tip))]
    backlogs = (flags["kind"] == "backlog").to_numpy()
    kinds = (
        ("Backlog", "diamond", PURPLE, backlogs),
        ("Revision", "inverted_triangle", INK, ~backlogs & ~gaps),
    )
    for label, marker, colour, rows in kinds:
        marks = hv.Scatter((last[rows], level[rows], notes[rows]), DATE, [name, "note"], label=label)
        layers.append(marks.opts(color=colour, marker=marker, size=10, **hover(tip)))
    return layers


def upright(
    kind: type, first: pd.DatetimeIndex, last: pd.DatetimeIndex, name: str, span: Limits, label: str
) -> Any:
    """Rectangles or segments from ``first`` to ``last``, as tall as the panel."""
    data = first, np.full(len(first), span[0]), last, np.full(len(first), span[1])
    return kind(data, [DATE, name, "until", "top"], label=label)
