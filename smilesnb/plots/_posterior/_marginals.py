"""Figures of one unknown at a time: the number of change points, the date of one, and BayesSMILES's σ²."""

from functools import partial
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
from bokeh.models import BasicTicker

from smilesnb._errors import DataError, DateLike, as_day
from smilesnb.core._fit import SampledFit
from smilesnb.plots import _layers as layers
from smilesnb.plots._sketch import Sketch
from smilesnb.plots._style import BLUE, GREY, ORANGE, VERMILION, legend_above, panel_options, tooltip

_MIN_SHOWN_PROBABILITY = 0.002  # Less likely numbers of change points are left off the ends of the axis.
_BAR_WIDTH = 0.4


def require_sampled_fit(fit: object) -> None:
    """Raise a `DataError` unless the argument is a fit with posterior draws."""
    if not isinstance(fit, SampledFit):
        raise DataError(f"This plot needs the fit of a Bayesian model, not a {type(fit).__name__}.")


def change_point_count(fit: SampledFit) -> Sketch:
    """Draw the prior and the posterior probability of each number of change points."""
    require_sampled_fit(fit)
    table = fit.change_point_count
    likely = table.index[table.max(axis=1) >= _MIN_SHOWN_PROBABILITY]
    table = table.loc[likely.min() : likely.max()]
    if "prior" in table:
        marks = [
            _count_bars(table["prior"], "Prior", GREY, offset=-_BAR_WIDTH),
            _count_bars(table["posterior"], "Posterior", BLUE, offset=0.0),
        ]
    else:
        marks = [_count_bars(table["posterior"], "Posterior", BLUE, offset=-_BAR_WIDTH / 2)]
    return Sketch(hv.Overlay, marks).opts(
        **panel_options("How many change points?", height=260),
        **legend_above(),
        xlabel="Number of change points",
        ylabel="Probability",
        xlim=(table.index[0] - 0.6, table.index[-1] + 0.6),
        ylim=layers.axis_limits([table]),
        xticks=partial(BasicTicker, min_interval=1, desired_num_ticks=8),
    )


def _count_bars(probabilities: pd.Series, label: str, colour: str, offset: float) -> Sketch:
    """Return a bar for each number of change points, whose left edge is at that number plus ``offset``."""
    counts = probabilities.index.to_numpy()
    left = counts + offset
    columns = left, np.zeros(len(counts)), left + _BAR_WIDTH, probabilities, counts
    bars = Sketch(hv.Rectangles, columns, ["count", "share", "right", "top"], "number", label=label)
    tooltip_rows = {"Change points": "@number", label: "@top{0.000}"}
    return bars.opts(fill_color=colour, line_alpha=0, show_legend=True, **tooltip(tooltip_rows))


def date_distribution(fit: SampledFit, date: DateLike) -> Sketch:
    """Draw the posterior distribution of the date of the change point that is nearest to ``date``."""
    require_sampled_fit(fit)
    probabilities = fit.date_distribution(date)
    points = fit.change_points
    nearest = points.loc[(points["date"] - as_day(date, "date")).abs().idxmin()]
    margin = pd.Timedelta(days=3)
    dates = pd.date_range(nearest["lower"] - margin, nearest["upper"] + margin)
    y_limits = layers.axis_limits([probabilities])
    bars = layers.bars(probabilities, "date_share", "Probability", y_limits, ORANGE, "{0.000}")
    title = f"Change near {nearest['date']:%Y-%m-%d}"
    panel = layers.timeline(
        [bars.opts(line_color="white")], title, "Probability", dates, y_limits, height=190
    )
    return panel.opts(show_legend=False)


def evidence(fit: Any) -> Sketch:
    """Draw the log evidence (marginal likelihood) by BayesSMILES's σ², and mark the value in use."""
    if not hasattr(fit, "sigma2_scores"):
        raise DataError(f"Only a BayesSMILES fit has evidence for sigma2, not a {type(fit).__name__}.")
    log_evidence = fit.sigma2_scores["log_evidence"].dropna().sort_index()
    log_evidence -= log_evidence.max()
    sigma2 = log_evidence.index

    # The axis goes down to -60, or further if that is needed to show the value in use.
    evidence_in_use = np.interp(np.log(fit.sigma2), np.log(sigma2), log_evidence)
    wanted_bottom = min(-60, 1.5 * evidence_in_use)
    bottom = max(log_evidence.min(), wanted_bottom, -1e6) - 1

    curve = Sketch(hv.Curve, (sigma2, log_evidence), "sigma2", "evidence", label="Evidence")
    in_use = Sketch(hv.Curve, ([fit.sigma2] * 2, [bottom, -bottom]), "sigma2", "evidence", label="σ² in use")
    marks = [
        curve.opts(color=BLUE, **tooltip({"σ²": "@sigma2", "Log evidence": "@evidence{0.0}"}, "vline")),
        in_use.opts(color=VERMILION, line_width=1.5),
    ]
    return Sketch(hv.Overlay, marks).opts(
        **panel_options("Which σ² do the data support?", height=260),
        **legend_above(),
        logx=True,
        xlabel="σ²",
        ylabel="Log evidence, relative to the best",
        xlim=(min(sigma2[0], fit.sigma2) / 1.2, max(sigma2[-1], fit.sigma2) * 1.2),
        ylim=(bottom, -0.06 * bottom),
    )
