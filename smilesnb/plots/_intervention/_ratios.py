"""The figures of placebo tests and of an event study. Both show ratios of R, where 1 means no effect."""

from functools import partial
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
from bokeh.models import FixedTicker, NumeralTickFormatter

from smilesnb._errors import DataError
from smilesnb.interventions._contrast import Placebos
from smilesnb.interventions._event_study import EventStudy
from smilesnb.plots import _layers as layers
from smilesnb.plots._layers import DATE
from smilesnb.plots._registry import figure
from smilesnb.plots._sketch import Sketch
from smilesnb.plots._style import (
    BLUE,
    GREY,
    INK,
    MAX_NAME_CHARACTERS,
    legend_above,
    panel_options,
    stack,
    tooltip,
    truncate,
)

_RATIO_TICKS = [0.02, 0.05, 0.1, 0.2, 0.33, 0.5, 0.67, 0.8, 0.9, 1, 1.1, 1.25, 1.5, 2, 3, 5, 10, 20, 50]
_FULL_HEIGHT = (1e-3, 1e3)  # the ends of a vertical line that crosses any panel of ratios
_DAYS_SINCE = hv.Dimension("day", label="Days since the event")


@figure.register(Placebos)
def placebo_figure(placebos: Placebos) -> Sketch:
    """Return the region among its controls, each taken as if treated, and the event among other dates."""
    panels = placebo_panels(placebos)
    if not panels:
        raise DataError("There is no placebo to draw. Give two or more controls, or fit a longer window.")
    return stack(panels)


def placebo_panels(placebos: Placebos) -> list[Sketch]:
    """Return a panel for the placebos in space and one for those in time, if there are any of each."""
    titles = {
        str(row.Index): f"Placebos {row.Index}: the event's change ranks {row.rank} of {row.of}"
        for row in placebos.ranks.itertuples()
    }
    dates = placebos.path.index.union(placebos.in_time.index).union(pd.DatetimeIndex([placebos.date]))
    margin = pd.Timedelta(days=2)
    x_limits = [dates[0] - margin, dates[-1] + margin]

    panels = []
    if "in space" in titles:
        event = layers.vertical_lines([placebos.date], "gap", _FULL_HEIGHT, "Event")
        marks = [
            _thin_lines(placebos.paths, DATE, "gap", "Each control, as if treated"),
            layers.line(placebos.path.to_frame("mean"), "gap", "This region", BLUE).opts(line_width=3),
            layers.reference_line(x_limits, [1, 1], DATE, "gap"),
            event.opts(color=INK, show_legend=True),
        ]
        panels.append(_ratio_panel(marks, titles["in space"], [placebos.paths, placebos.path], height=300))
    if "in time" in titles:
        at_event = pd.Series([placebos.ratio], [placebos.date])
        marks = [
            layers.dots(placebos.in_time, "ratio", "Other dates").opts(color=GREY, size=9, alpha=1),
            layers.dots(at_event, "ratio", "The event").opts(color=BLUE, size=12, alpha=1),
            layers.reference_line(x_limits, [1, 1], DATE, "ratio"),
        ]
        panels.append(_ratio_panel(marks, titles["in time"], [placebos.in_time, at_event], height=230))
    return [panel.opts(xlim=tuple(x_limits)) for panel in panels]


@figure.register(EventStudy)
def event_study_figure(study: EventStudy) -> Sketch:
    """Return the pooled ratio and each region's, by days since the event. Before it, 1 is expected."""
    pooled = study.by_day
    days = pooled.index.to_numpy()
    label = "Pooled, with its 95% interval"
    band = Sketch(
        hv.Area, (days, pooled["lower"], pooled["upper"]), _DAYS_SINCE, ["ratio", "upper"], label=label
    )
    columns = days, pooled["mean"], pooled["regions"]
    curve = Sketch(hv.Curve, columns, _DAYS_SINCE, ["ratio", "regions"], label=label)
    tooltip_rows = {"Day": "@day", "Ratio": "@ratio{0.00}", "Regions": "@regions"}
    event = Sketch(hv.Curve, ([0, 0], list(_FULL_HEIGHT)), _DAYS_SINCE, "ratio", label="Event")
    marks = [
        band.opts(fill_color=BLUE, fill_alpha=0.22, line_alpha=0),
        _thin_lines(study.paths, _DAYS_SINCE, "ratio", "Each region"),
        curve.opts(color=BLUE, line_width=3, **tooltip(tooltip_rows, "vline")),
        layers.reference_line(days[[0, -1]], [1, 1], _DAYS_SINCE, "ratio"),
        event.opts(color=INK, line_width=2),
    ]
    baseline = (
        "the controls and to its level before" if study.regions["controls"].any() else "its level before"
    )
    title = f"{truncate(study.name, MAX_NAME_CHARACTERS)}: R relative to {baseline}"
    ratios = [pooled[["lower", "upper"]], study.paths.fillna(1)]
    return _ratio_panel(marks, title, ratios, height=340).opts(xlim=(days[0], days[-1]))


def _ratio_panel(marks: list[Sketch], title: str, ratios: list[Any], height: int) -> Sketch:
    """Return a panel whose logarithmic axis is centred on 1, and holds every array in ``ratios``."""
    log_ratios = np.log(np.concatenate([np.ravel(part) for part in ratios]))
    log_limit = 1.1 * max(np.abs(log_ratios).max(), 0.12)
    # Ticks close to 1 are left out, as their labels would overlap.
    ticks = [tick for tick in _RATIO_TICKS if tick == 1 or log_limit / 4 < abs(np.log(tick)) < log_limit]
    return Sketch(hv.Overlay, marks).opts(
        **panel_options(title, height),
        **legend_above(),
        logy=True,
        ylim=(np.exp(-log_limit), np.exp(log_limit)),
        yticks=partial(FixedTicker, ticks=ticks),
        yformatter=partial(NumeralTickFormatter, format="0.[00]"),
        ylabel="Ratio of R",
    )


def _thin_lines(paths: pd.DataFrame, x_name: Any, y_name: str, label: str) -> Sketch:
    """Return one layer with a thin grey line for each column of ``paths``."""
    # The columns are joined end to end as one curve, which a missing value breaks after each.
    missing_row = paths.iloc[-1:] * np.nan
    joined = pd.concat([paths, missing_row]).melt(ignore_index=False, var_name="region", value_name=y_name)
    curve = Sketch(hv.Curve, (joined.index, joined[y_name]), x_name, y_name, label=label)
    return curve.opts(color=GREY, line_width=1, alpha=0.5)
