"""The figure of the probability that an outbreak is over, below its cases."""

from typing import Any

from smilesnb._errors import DataError
from smilesnb.plots import _layers as layers
from smilesnb.plots._layers import DATE, counts_label
from smilesnb.plots._sketch import Sketch
from smilesnb.plots._style import BLUE, stack

_THRESHOLD = 0.95  # a usual one for declaring that an outbreak is over


def probability_over(fit: Any) -> Sketch:
    """Draw a Renewal fit's cases, and the probability on each date that no further local case will come."""
    if not hasattr(type(fit), "probability_over_by_date"):
        raise DataError(
            f"Only a fit of Renewal has a probability that the outbreak is over, and this is a "
            f"{type(fit).__name__}. Fit sm.Renewal() to the series."
        )
    series = fit.series
    dates = series.dates
    case_limits = layers.axis_limits([series.daily, [1]])
    bars = layers.reported_bars(series.daily, case_limits)
    cases = layers.timeline([bars], series.name, counts_label(series), dates, case_limits, height=170)

    # Before the first case there is no outbreak to be over.
    table = fit.probability_over_by_date.iloc[series.onset :].to_frame("mean")
    marks = [
        layers.line(table, "probability_over", "Probability", BLUE).opts(interpolation="steps-post"),
        layers.reference_line(dates[[0, -1]], [_THRESHOLD] * 2, DATE, "probability_over", f"{_THRESHOLD}"),
    ]
    title = f"Probability of no further local {series.outcome.removesuffix('s')}, unless more are imported"
    return stack([cases, layers.timeline(marks, title, "Probability", dates, (0, 1.05), height=210)])
