"""The figure of `what_if`: the forecast and each plan's future, after the recent data."""

import pandas as pd

from smilesnb.core._forecast import Forecast
from smilesnb.interventions._what_if import WhatIf, stream_label
from smilesnb.plots import _layers as layers
from smilesnb.plots._registry import figure
from smilesnb.plots._sketch import Sketch
from smilesnb.plots._style import cycle_colour, label_only_last_x_axis, stack

_MIN_DAYS_BEFORE = 28  # of data that are shown; the forecast's length if that is more
_BAND_ALPHA = 0.1  # fainter than usual, because the futures' intervals overlap


@figure.register(WhatIf)
def what_if_figure(result: WhatIf, log: bool = False) -> Sketch:
    """Return a panel of the series under each plan, and one for each further stream."""
    series = result.fit.series
    future_dates = result.baseline.draws.index
    first_shown = future_dates[0] - pd.Timedelta(days=max(_MIN_DAYS_BEFORE, len(future_dates)))
    first_shown = max(min(first_shown, result.table["from"].min()), series.dates[0])

    by_title = {f"{series.name}: {series.outcome} under each plan, with 95% intervals": result.futures}
    for stream, futures in result.stream_futures.items():
        by_title[stream_label(stream, series.outcome).capitalize()] = futures
    panels = []
    for number, (title, futures) in enumerate(by_title.items()):
        reported = next(iter(futures.values())).series.daily.loc[first_shown:]
        panel = futures_panel(reported, futures, f"what_if_{number}", title, log)
        panels.append(panel.opts(xlim=layers.date_limits(future_dates.insert(0, first_shown))))
    return stack(label_only_last_x_axis(panels))


def futures_panel(
    reported: pd.Series, futures: dict[str, Forecast], y_name: str, title: str, log: bool
) -> Sketch:
    """Return a panel of the ``reported`` counts, and of each future's median and interval.

    An interval that would flatten the medians may leave the top of a linear axis.
    """
    tables = {name: future.new for name, future in futures.items()}
    medians = [table["median"] for table in tables.values()]
    ceiling = None if log else max(2 * pd.concat([reported, *medians]).max(), 10)
    uppers = [table["upper"].clip(upper=ceiling) for table in tables.values()]
    y_limits = layers.axis_limits([reported, *medians, *uppers], log)

    bands = []
    lines = []
    for number, (name, table) in enumerate(tables.items()):
        colour = cycle_colour(number)
        bands.append(layers.band(table, y_name, name, y_limits, colour).opts(fill_alpha=_BAND_ALPHA))
        # A future's name is the user's text. It is set afterwards to keep it out of the tooltip's HTML.
        lines.append(layers.line(table, y_name, "Median", colour, "median").relabel(name))
    marks = [layers.reported_bars(reported, y_limits, y_name), *bands, *lines]
    y_label = layers.counts_label(next(iter(futures.values())).series)
    dates = reported.index.append(medians[0].index)
    return layers.timeline(marks, title, y_label, dates, y_limits, height=270, log=log)
