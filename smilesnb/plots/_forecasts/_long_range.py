"""The figures of the BayesSMEG paper: long-range forecasts by three methods, and an epidemic's final size."""

from functools import partial

import holoviews as hv
import numpy as np
from bokeh.models import NumeralTickFormatter

from smilesnb._errors import DataError
from smilesnb.forecasting._long_range import LongRange
from smilesnb.models.bayessmeg._result import GrowthFit
from smilesnb.plots import _layers as layers
from smilesnb.plots._layers import counts_label
from smilesnb.plots._registry import figure
from smilesnb.plots._sketch import Sketch
from smilesnb.plots._style import BLUE, GREEN, INK, VERMILION, panel_options, stack

_FINAL_SIZE_BINS = 40  # in the histogram
_INTERVAL_OPACITIES = {0.95: 0.25, 0.8: 0.35, 0.5: 0.9}  # by the probability of a central credible interval


@figure.register(LongRange)
def long_range_figure(result: LongRange, log: bool = False) -> Sketch:
    """Return a panel for each method's forecast, all on one scale (the BayesSMEG paper's figure 5)."""
    forecasts = {method: forecast.new for method, forecast in result.forecasts.items()}
    after = result.observed
    series = result.forecasts["BayesSMEG"].series
    before = series.daily.iloc[-2 * len(after) :]
    dates = before.index.append(after.index)
    means = [predicted["mean"] for predicted in forecasts.values()]
    uppers = [predicted["upper"] for predicted in forecasts.values()]
    y_limits, log = layers.predicted_counts_axis([before, after], means, uppers, log)

    errors = result.scores["amape"]
    panels = []
    for (method, predicted), colour in zip(forecasts.items(), (BLUE, GREEN, VERMILION), strict=True):
        marks = [
            layers.dots(before, "forecast", "Fitted days").opts(alpha=0.25),
            layers.dots(after, "forecast", "What then happened").opts(alpha=0.8),
            layers.band(predicted, "forecast", "95% interval", y_limits, colour),
            layers.line(predicted, "forecast", "Mean forecast", colour),
        ]
        title = f"{method}: AMAPE {errors[method]:,.2f}"
        panels.append(
            layers.timeline(marks, title, counts_label(series), dates, y_limits, height=220, log=log)
        )
    return stack(panels)


def final_size(fit: GrowthFit) -> Sketch:
    """Draw the posterior of the last segment's final size, beside the cases so far.

    It is the BayesSMEG paper's figure 3. The central 50%, 80% and 95% credible intervals are shaded.
    """
    if not isinstance(fit, GrowthFit):
        raise DataError(f"Only a fit of BayesSMEG has a final size, and this is a {type(fit).__name__}.")
    draws = fit.final_size
    cases_so_far = fit.series.cumulative.iloc[-1]
    counts, edges = np.histogram(draws, _FINAL_SIZE_BINS, range=(cases_so_far, draws.quantile(0.995)))
    probabilities = counts / len(draws)
    outcome = fit.series.outcome
    x = hv.Dimension("final_size", label=f"Final size, in {outcome}")
    y = hv.Dimension("final_size_share", label="Probability")

    marks = []
    for level, opacity in _INTERVAL_OPACITIES.items():
        lower, upper = draws.quantile([(1 - level) / 2, (1 + level) / 2])
        counts_inside, _ = np.histogram(draws[draws.between(lower, upper)], edges)
        bars = Sketch(hv.Histogram, (edges, counts_inside / len(draws)), x, y, label=f"Central {level:.0%}")
        marks.append(bars.opts(fill_color=BLUE, fill_alpha=opacity, line_alpha=0))
    outline = Sketch(hv.Histogram, (edges, probabilities), x, y)
    marks.append(outline.opts(fill_alpha=0, line_color=BLUE))
    label = f"{outcome.capitalize()} so far"
    line = Sketch(hv.Curve, ([cases_so_far] * 2, [0, probabilities.max()]), x, y, label=label)
    marks.append(line.opts(color=INK, line_dash="dashed"))
    return Sketch(hv.Overlay, marks).opts(
        **panel_options(f"{fit.series.name}: where the last wave would end", height=280),
        xformatter=partial(NumeralTickFormatter, format="0,0"),
        legend_position="top",
    )
