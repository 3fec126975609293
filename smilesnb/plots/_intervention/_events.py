"""The figure of several events in one region: a calendar of them, above the region's R."""

import holoviews as hv
import numpy as np
import pandas as pd

from smilesnb._errors import DataError
from smilesnb.interventions._events import Interventions
from smilesnb.interventions._intervention import Intervention
from smilesnb.plots._fits import reproduction_panel
from smilesnb.plots._layers import DATE, HALF_DAY, corner_dimensions, date_limits
from smilesnb.plots._registry import figure
from smilesnb.plots._sketch import Sketch
from smilesnb.plots._style import GREEN, GREY, INK, MAX_NAME_CHARACTERS, panel_options, stack, truncate

_ROW_PIXELS = 35  # enough for a name of two lines
_MAX_LINE_CHARACTERS = 22  # about how many fit beside an event's marks on a phone
_HALF_BAR = 0.19  # half the height of a window's bar, in rows


@figure.register(Interventions)
def events_figure(effects: Interventions) -> Sketch:
    """Return the panel of the events and their windows, above that of R."""
    if not effects:
        raise DataError("No event could be read, so there is nothing to draw. See .failures.")
    fit = effects[0]._question.given_fit or effects[0].fit  # whose prior favours no event's dates
    return stack([events_panel(effects), reproduction_panel(fit)])


def events_panel(effects: Interventions, chosen: Intervention | None = None) -> Sketch:
    """Return a panel with a row for each event: its date, its name, and a bar over the window of its effect.

    Events that are estimated together share a window. If an effect is ``chosen``, the others' bars are grey.
    A measure that ends has a line on to its last day.
    """
    dates = effects[0].fit.series.dates
    events = [event for effect in effects for event in effect.events]
    event_dates = pd.DatetimeIndex([date for date, _name in events])
    names = np.array([_on_two_lines(truncate(name, MAX_NAME_CHARACTERS)) for _date, name in events])
    heights = -np.arange(len(events), dtype=float)

    effect_of_event = [effect for effect in effects for _event in effect.events]
    first_days, last_days = zip(*(effect.window for effect in effect_of_event), strict=True)
    left = pd.DatetimeIndex(first_days) - HALF_DAY
    right = pd.DatetimeIndex(last_days) + HALF_DAY
    is_chosen = np.array([chosen in (None, effect) for effect in effect_of_event])

    def bars(rows: np.ndarray, colour: str, alpha: float) -> Sketch:
        corners = left[rows], heights[rows] - _HALF_BAR, right[rows], heights[rows] + _HALF_BAR
        rectangles = Sketch(hv.Rectangles, corners, corner_dimensions("event"))
        return rectangles.opts(fill_color=colour, fill_alpha=alpha, line_alpha=0)

    def labels(rows: np.ndarray, anchors: pd.DatetimeIndex, align: str) -> Sketch:
        layer = Sketch(hv.Labels, (anchors[rows], heights[rows], names[rows]), [DATE, "event"], "text")
        return layer.opts(text_align=align, text_color=INK, text_font_size="12px")

    last_dates = pd.DatetimeIndex([effect.end for effect in effect_of_event]).as_unit(right.unit)
    has_end = np.asarray(last_dates.notna())
    marks_end = right.where(~(last_dates > right), last_dates)

    # Each name goes on the side of its marks that has more room.
    more_room_after = (left - dates[0]) < (dates[-1] - marks_end)
    marks_start = event_dates.where(event_dates < left, left)
    gap = (dates[-1] - dates[0]) / 80
    marks = [
        bars(~is_chosen, GREY, alpha=0.25),
        bars(is_chosen, GREEN, alpha=0.55),
        Sketch(hv.Scatter, (event_dates, heights), DATE, "event").opts(color=INK, marker="diamond", size=10),
        labels(more_room_after, marks_end + gap, align="left"),
        labels(~more_room_after, marks_start - gap, align="right"),
    ]
    if has_end.any():
        spans = event_dates[has_end], heights[has_end], last_dates[has_end], heights[has_end]
        marks.append(Sketch(hv.Segments, spans, corner_dimensions("event")).opts(color=INK, line_width=2))
        ends = Sketch(hv.Scatter, (last_dates[has_end], heights[has_end]), DATE, "event")
        marks.append(ends.opts(color=INK, marker="square", size=8))
    options = panel_options("Events, and the window of each", height=62 + _ROW_PIXELS * len(events))
    options["show_grid"] = False
    return Sketch(hv.Overlay, marks).opts(
        **options,
        xlim=date_limits(dates),
        ylim=(0.4 - len(events), 0.6),
        xlabel="",
        yaxis=None,
        show_legend=False,
    )


def _on_two_lines(name: str) -> str:
    """Return ``name``, broken at the space that is nearest to its middle if it is long."""
    spaces = [position for position, character in enumerate(name) if character == " "]
    if len(name) <= _MAX_LINE_CHARACTERS or not spaces:
        return name
    middle = min(spaces, key=lambda position: abs(position - len(name) / 2))
    return f"{name[:middle]}\n{name[middle + 1 :]}"
