"""Figures by iteration, for judging convergence: trace plots, R-hat and the effective sample size (ESS)."""

import math
from functools import partial

import holoviews as hv
import numpy as np
import pandas as pd
from bokeh.models import BasicTicker

from smilesnb.core._chains import Snapshot
from smilesnb.core._fit import SampledFit
from smilesnb.plots._layers import Limits, axis_limits, reference_line
from smilesnb.plots._posterior._marginals import require_sampled_fit
from smilesnb.plots._sketch import Sketch
from smilesnb.plots._style import CYCLE, INK, cycle_colour, panel_options, stack
from smilesnb.summaries._diagnostics import LEAST_ESS, MOST_RHAT

MAX_LIVE_CHAINS = len(CYCLE)  # Figures of running chains show as many as there are colours.

_MAX_TRACE_POINTS = 500  # for each chain of a finished fit
_MAX_LIVE_TRACE_POINTS = 150  # for each running chain
_TRACE_TITLES = {"change_point_count": "Number of change points", "mean_r": "Mean R", "last_r": "Last R"}


def traces(fit: SampledFit) -> Sketch:
    """Draw each chain's draws, after warm-up, of the quantities on which convergence is judged."""
    require_sampled_fit(fit)
    panels: list[Sketch] = []
    for name, values in fit.traces.items():
        _chain_count, draw_count = values.shape
        shown = np.arange(0, draw_count, math.ceil(draw_count / _MAX_TRACE_POINTS))
        curves = _chain_curves(values, shown, "Draw", name, line_width=1, alpha=0.75)
        panel = Sketch(hv.Overlay, curves).opts(
            **panel_options(_trace_title(name), height=200),
            ylabel="Value",
            legend_position="top",
            show_legend=not panels,  # Only the first panel has one.
        )
        if name == "change_point_count":
            panel.opts(yticks=partial(BasicTicker, min_interval=1))
        panels.append(panel)
    return stack(panels, columns=2)


def trace_panels(snapshot: Snapshot) -> list[Sketch]:
    """Return the running chains' traces of the number of change points and of the log posterior."""
    shown = thinned_iterations(snapshot.iteration, _MAX_LIVE_TRACE_POINTS)
    panels = []
    for name, y_label in (("change_point_count", "Number"), ("log_posterior", "Log density")):
        values = snapshot.traces[name][:MAX_LIVE_CHAINS]
        curves = _chain_curves(values, shown, "iteration", name, line_width=1.2, alpha=0.8)
        # The axis ignores the first tenth, as the climb from the starting values would flatten the rest.
        later = values[:, shown[len(shown) // 10 :]]
        y_limits = float(later.min()) - 1, float(later.max()) + 1
        panels.append(_iteration_panel(curves, _trace_title(name), y_label, snapshot.iteration, y_limits))
    return panels


def settling_panels(history: pd.DataFrame) -> list[Sketch]:
    """Return three panels of diagnostics of running chains, each with any target as a dotted line.

    ``history`` is indexed by iteration. Its columns are the worst ``r_hat``, the worst ``ess``, and the
    ``acceptance`` rate of proposals.
    """
    last_iteration = int(history.index[-1])
    axis_ends = [0, iteration_axis_end(last_iteration)]

    def panel(column: str, title: str, y_label: str, target: float, y_limits: Limits) -> Sketch:
        # Chains that are stuck apart have an infinite R-hat, which is drawn along the top.
        values = history[column].replace(np.inf, y_limits[1])
        curves = [
            Sketch(hv.Curve, (history.index, values), "iteration", column, label=y_label).opts(color=INK),
            reference_line(axis_ends, [target, target], "iteration", column, "Target"),
        ]
        return _iteration_panel(curves, title, y_label, last_iteration, y_limits)

    return [
        panel("r_hat", "Do chains agree?", "R-hat", MOST_RHAT, _r_hat_limits(history["r_hat"])),
        panel("ess", "Effective sample size", "ESS", LEAST_ESS, axis_limits([history["ess"], [LEAST_ESS]])),
        panel("acceptance", "Acceptance rate", "Share", np.nan, axis_limits([history["acceptance"]])),
    ]


def iteration_axis_end(iteration: int) -> float:
    """Return the end of an axis that holds ``iteration``: the first of 10, 14, 19.6 and so on to reach it.

    The axis grows in jumps of 40%, because each change makes the browser lay the page out again.
    """
    jumps = max(math.ceil(math.log(iteration / 10, 1.4)), 0)
    return 10 * 1.4**jumps


def thinned_iterations(count: int, max_count: int) -> np.ndarray:
    """Return at most ``max_count`` evenly spaced indices of ``count`` iterations, and the last index too.

    The spacing is a power of 2, so the points that are drawn stay the same as ``count`` grows, until it
    doubles.
    """
    spacing = 2 ** ((count - 1) // max_count).bit_length()
    return np.union1d(np.arange(0, count, spacing), [count - 1])


def _r_hat_limits(r_hat: pd.Series) -> Limits:
    """Return a range that holds 1 and the later half of the values. The earliest are far larger."""
    recent = r_hat.iloc[len(r_hat) // 2 :]
    min_top = 3 if np.isinf(recent).any() else 1.1
    top = np.max([*recent[np.isfinite(recent)], min_top])
    margin = 0.1 * (top - 1)
    return 1 - margin, top + margin


def _chain_curves(
    values: np.ndarray, shown: np.ndarray, x_name: str, y_name: str, line_width: float, alpha: float
) -> list[Sketch]:
    """Return a curve for each chain of ``values``, of shape (chains, draws), at the draws ``shown``."""
    curves = []
    for number, chain in enumerate(values):
        curve = Sketch(hv.Curve, (shown + 1, chain[shown]), x_name, y_name, label=f"Chain {number + 1}")
        curves.append(curve.opts(color=cycle_colour(number), line_width=line_width, alpha=alpha))
    return curves


def _trace_title(name: str) -> str:
    """Return the name of a traced quantity in words: "r0[0]" becomes "R in segment 1"."""
    if name.startswith("r0["):
        segment = int(name.removeprefix("r0[").removesuffix("]"))
        return f"R in segment {segment + 1}"
    return _TRACE_TITLES.get(name, name.replace("_", " ").capitalize())


def _iteration_panel(
    curves: list[Sketch], title: str, y_label: str, last_iteration: int, y_limits: Limits
) -> Sketch:
    return Sketch(hv.Overlay, curves).opts(
        **panel_options(title, height=160),
        xlabel="Iteration",
        ylabel=y_label,
        xlim=(0, iteration_axis_end(last_iteration)),
        ylim=y_limits,
        xticks=partial(BasicTicker, desired_num_ticks=3),
        xformatter="%d",
        show_legend=False,
    )
