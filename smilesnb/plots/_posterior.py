"""Closer looks at a posterior, at how a prior moves it, and at the chains as they run."""

import math
from functools import partial
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
from bokeh.models import BasicTicker

from smilesnb._errors import DataError, DateLike, as_day
from smilesnb.analysis._sensitivity import Sensitivity
from smilesnb.core._chains import Snapshot
from smilesnb.core._fit import SampledFit
from smilesnb.models.bayessmiles._4_result import BayesSMILESFit
from smilesnb.plots import _layers as layers
from smilesnb.plots._layers import DATE, HALF_DAY, date_limits
from smilesnb.plots._registry import figure
from smilesnb.plots._sketch import Sketch
from smilesnb.plots._style import (
    BLUE,
    CYCLE,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    VERMILION,
    frame,
    hover,
    legend_above,
    stack,
)
from smilesnb.summaries._diagnostics import LEAST_ESS, MOST_RHAT

_MOST_POINTS = 500
_TRACE_LABELS = {"change_point_count": "Number of change points", "mean_r": "Mean R", "last_r": "Last R"}

_SYMBOLS = {"sigma2": "σ²", "omega": "ω", "gamma": "γ"}

_RASTER_ROWS = 60
_TRACE_POINTS = 150


def traces(fit: SampledFit) -> Any:
    """Each chain's kept draws of the quantities on which convergence is judged."""
    panels: list[Any] = []
    for name, values in _sampled(fit).traces.items():
        kept = np.arange(0, values.shape[1], -(-values.shape[1] // _MOST_POINTS))
        curves = [
            Sketch(hv.Curve, (kept + 1, chain[kept]), "Draw", name, label=f"Chain {number + 1}").opts(
                color=CYCLE[number % len(CYCLE)], line_width=1, alpha=0.75
            )
            for number, chain in enumerate(values)
        ]
        options = {"ylabel": "Value", "legend_position": "top", "show_legend": not panels}
        if name == "change_point_count":
            options["yticks"] = partial(BasicTicker, min_interval=1)
        panels.append(Sketch(hv.Overlay, curves).opts(**frame(trace_label(name), 200), **options))
    return stack(panels, columns=2)


def change_point_count(fit: SampledFit) -> Any:
    """The prior and the posterior probability of each number of change points."""
    table = _sampled(fit).change_point_count
    likely = table.index[table.max(axis=1) >= 0.002]
    table = table.loc[likely.min() : likely.max()]
    counts, parts = table.index.to_numpy(), []
    for column, colour, left in (
        ("prior", GREY, -0.4),
        ("posterior", BLUE, 0.0 if "prior" in table else -0.2),
    ):
        if column in table:
            data = counts + left, np.zeros(len(counts)), counts + left + 0.4, table[column], counts
            bars = Sketch(
                hv.Rectangles, data, ["count", "share", "right", "top"], "number", label=column.title()
            )
            tip = hover({"Change points": "@number", column.title(): "@top{0.000}"})
            parts.append(bars.opts(fill_color=colour, line_alpha=0, show_legend=True, **tip))
    return Sketch(hv.Overlay, parts).opts(
        **frame("How many change points?", 260),
        xlabel="Number of change points",
        ylabel="Probability",
        xlim=(counts[0] - 0.6, counts[-1] + 0.6),
        ylim=layers.limits([table]),
        xticks=partial(BasicTicker, min_interval=1, desired_num_ticks=8),
        **legend_above(),
    )


def date_distribution(fit: SampledFit, date: DateLike) -> Any:
    """The distribution of the date of the change point nearest to ``date``."""
    shares = _sampled(fit).date_distribution(date)
    points = fit.change_points
    point = points.loc[(points["date"] - as_day(date, "date")).abs().idxmin()]
    margin = pd.Timedelta(days=3)
    days = pd.date_range(point["lower"] - margin, point["upper"] + margin)
    span = layers.limits([shares])
    bars = layers.bars(shares, "date_share", "Probability", span, ORANGE, "{0.000}").opts(line_color="white")
    title = f"Change near {point['date']:%Y-%m-%d}"
    return layers.timeline([bars], title, "Probability", days, span, 190).opts(show_legend=False)


def evidence(fit: Any) -> Any:
    """How well each value of BayesSMILES's σ² explains the data, with the value that the fit used."""
    if not hasattr(fit, "sigma2_scores"):
        raise DataError(f"Only a BayesSMILES fit has evidence for sigma2, not a {type(fit).__name__}.")
    scores = fit.sigma2_scores["log_evidence"].dropna().sort_index()
    scores -= scores.max()
    level = np.interp(np.log(fit.sigma2), np.log(scores.index), scores)
    low = max(scores.min(), min(-60, 1.5 * level), -1e6) - 1
    tip = hover({"σ²": "@sigma2", "Log evidence": "@evidence{0.0}"}, "vline")
    curve = Sketch(hv.Curve, (scores.index, scores), "sigma2", "evidence", label="Evidence").opts(
        color=BLUE, **tip
    )
    used = Sketch(hv.Curve, ([fit.sigma2] * 2, [low, -low]), "sigma2", "evidence", label="σ² in use")
    return Sketch(hv.Overlay, [curve, used.opts(color=VERMILION, line_width=1.5)]).opts(
        **frame("Which σ² do the data support?", 260),
        logx=True,
        xlabel="σ²",
        ylabel="Log evidence, relative to the best",
        xlim=(min(scores.index[0], fit.sigma2) / 1.2, max(scores.index[-1], fit.sigma2) * 1.2),
        ylim=(low, -0.06 * low),
        **legend_above(),
    )


def trace_label(name: str) -> str:
    """A traced quantity's name in words."""
    if name.startswith("r0["):
        return f"R₀ in segment {int(name[3:-1]) + 1}"
    return _TRACE_LABELS.get(name, name.replace("_", " ").capitalize())


def _sampled(fit: object) -> SampledFit:
    if not isinstance(fit, SampledFit):
        raise DataError(f"This plot needs the fit of a Bayesian model, not a {type(fit).__name__}.")
    return fit


@figure.register(Sensitivity)
def sensitivity_figure(result: Sensitivity) -> Any:
    """A row of inclusion probabilities for each value, with that fit's change points."""
    table, symbol = result.inclusion, _SYMBOLS.get(result.setting, result.setting)
    days, rows = np.nonzero(table.to_numpy() >= 0.005)
    dates, shares = table.index[days], table.to_numpy()[days, rows]
    data = dates - HALF_DAY, rows - 0.45, dates + HALF_DAY, rows + 0.45, shares, dates, table.columns[rows]
    cells = Sketch(hv.Rectangles, data, [DATE, "row", "until", "top"], ["share", "day", "value"]).opts(
        color="share",
        cmap="Blues",
        clim=(0, 1),
        line_color=BLUE,
        line_alpha=0.08,
        colorbar=True,
        clabel="Inclusion probability",
        **hover({"Date": "@day{%F}", symbol: "@value", "Inclusion": "@share{0.000}"}),
    )
    points = result.change_points
    place = pd.DatetimeIndex(points["date"]), table.columns.get_indexer(points.index)
    marks = Sketch(hv.Scatter, place, DATE, "row", label="Change point").opts(
        color=VERMILION, line_color="white", size=7, show_legend=True
    )
    return Sketch(hv.Overlay, [cells, marks]).opts(
        **frame(f"Which change points survive a change of {symbol}?", 130 + 26 * table.shape[1]),
        xlim=date_limits(table.index),
        ylim=(-0.5, table.shape[1] - 0.5),
        yticks=[(row, f"{value:g}") for row, value in enumerate(table.columns)],
        ylabel=symbol,
        **legend_above(),
    )


@figure.register(Snapshot)
def snapshot_figure(snapshot: Snapshot) -> Any:
    """Where each chain is, where it has been, and the inclusion probabilities so far."""
    return stack([current_panel(snapshot), *history_panels(snapshot)])


def current_panel(snapshot: Snapshot) -> Any:
    """Each chain's fitted curve and change points over the data, for as many chains as there are colours."""
    dates, starts = snapshot.series.dates, snapshot.starts[: len(CYCLE), -1, 1:]
    data, span, options = _observed(snapshot)
    lanes = [layers.height_at(share, span) for share in np.linspace(1, 0.78, len(starts) + 1)]
    parts = [data]
    for number, (chain, colour) in enumerate(zip(starts, CYCLE, strict=False)):
        label = f"Chain {number + 1}"
        curve = Sketch(hv.Curve, (dates, snapshot._curves[number]), DATE, "live", label=label)
        marks = layers.rules(dates[1:][chain], "live", (lanes[number + 1], lanes[number]), label)
        parts += [curve.opts(color=colour, line_width=1.5), marks.opts(color=colour, line_width=4)]
    return layers.timeline(parts, "Each chain's curve and change points", **options).opts(xlabel="")


def proposal_panel(snapshot: Snapshot) -> Any:
    """The first chain as it was before its last move, under the lines that the move proposed."""
    dates, move = snapshot.series.dates, snapshot._proposals[0]
    data, span, options = _observed(snapshot)
    points = dates[1:][snapshot.starts[0, -2, 1:]]
    altered = ~np.isclose(move.before, move.proposed, rtol=1e-9, equal_nan=True)
    reach = dates[altered][:1] - HALF_DAY, dates[altered][-1:] + HALF_DAY
    parts = [
        layers.upright(hv.Rectangles, *reach, "live", span, "Proposed").opts(
            fill_color=ORANGE, fill_alpha=0.15, line_alpha=0
        ),
        data,
        layers.rules(points, "live", span, "Current").opts(color=BLUE, line_width=1),
        Sketch(hv.Curve, (dates, move.before), DATE, "live", label="Current").opts(color=BLUE, line_width=3),
        Sketch(
            hv.Curve, (dates, np.where(altered, move.proposed, np.nan)), DATE, "live", label="Proposed"
        ).opts(color=VERMILION, line_width=2.5, line_dash="dashed"),
    ]
    return layers.timeline(parts, f"Chain 1 proposes to {move.words}", **options).opts(xlabel="")


def _observed(snapshot: Snapshot) -> tuple[Sketch, layers.Limits, dict[str, Any]]:
    """What the chains fit, as a layer, and its panel's span and options. A pool is fitted in logarithms."""
    values = snapshot._run.observed()
    log = values.name == BayesSMILESFit.fitted_quantity
    span = layers.limits([values, values * 1.25 ** (1 + 2 * log)], log)
    options = {"label": values.name, "dates": snapshot.series.dates, "span": span, "height": 280, "log": log}
    return layers.dots(values, "live", "Data"), span, options


def history_panels(snapshot: Snapshot) -> list[Any]:
    """The raster of change points against iteration, and the inclusion probabilities so far."""
    dates, starts = snapshot.series.dates, snapshot.starts[: len(CYCLE)]
    shown, raster = _thinned(snapshot.iteration, _RASTER_ROWS), []
    for number, (chain, colour) in enumerate(zip(starts, CYCLE, strict=False)):
        rows, days = np.nonzero(chain[shown, 1:])
        shift = pd.Timedelta(days=(number + 0.5) / len(starts) - 0.5)  # so that no chain hides another
        dots = Sketch(
            hv.Scatter, (dates[days + 1] + shift, shown[rows] + 1), DATE, "step", label=f"Chain {number + 1}"
        )
        raster.append(dots.opts(color=colour, marker="square", size=3, line_alpha=0))
    inclusion = layers.bars(snapshot.inclusion, "share", "Probability", (0, 1), PURPLE, "{0.000}")
    rows_span = (0, _room(snapshot.iteration))
    quiet = {"show_legend": False, "xlabel": ""}
    return [
        layers.timeline(raster, "Where they have been", "Iteration", dates, rows_span, 160).opts(**quiet),
        layers.timeline(
            [inclusion], "Inclusion probabilities so far", "Inclusion", dates, (0, 1.05), 140
        ).opts(show_legend=False, yticks=[0, 0.5, 1]),
    ]


def trace_panels(snapshot: Snapshot) -> list[Any]:
    """The number of change points and the log posterior of each chain, warm-up included."""
    shown, panels = _thinned(snapshot.iteration, _TRACE_POINTS), []
    for name, label in (("change_point_count", "Number"), ("log_posterior", "Log density")):
        values = snapshot.traces[name][: len(CYCLE), shown]
        curves = [
            Sketch(hv.Curve, (shown + 1, chain), "iteration", name, label=f"Chain {number + 1}").opts(
                color=colour, line_width=1.2, alpha=0.8
            )
            for number, (chain, colour) in enumerate(zip(values, CYCLE, strict=False))
        ]
        settled = values[:, len(shown) // 10 :]  # the first climb would flatten all the rest
        span = float(settled.min()) - 1, float(settled.max()) + 1
        panels.append(_by_iteration(curves, trace_label(name), label, snapshot.iteration, span))
    return panels


def settling_panels(history: pd.DataFrame) -> list[Any]:
    """The worst ``r_hat`` and ``ess``, and the ``acceptance``, by iteration; a dotted line is the target."""
    last, panels = int(history.index[-1]), []
    recent = history["r_hat"].iloc[len(history) // 2 :]
    top = np.nanmax([*recent[np.isfinite(recent)], 3 if np.isinf(recent).any() else 1.1])
    rhat_span = 1 - 0.1 * (top - 1), top + 0.1 * (top - 1)
    for column, title, label, target, span in (
        ("r_hat", "Do chains agree?", "R-hat", MOST_RHAT, rhat_span),
        ("ess", "Effective draws", "ESS", LEAST_ESS, layers.limits([history["ess"], [LEAST_ESS]])),
        ("acceptance", "Proposals accepted", "Share", np.nan, layers.limits([history["acceptance"]])),
    ):
        values = history[column].replace(np.inf, span[1])  # chains that are stuck apart run along the top
        curves = [
            Sketch(hv.Curve, (history.index, values), "iteration", column, label=label).opts(color=INK),
            layers.dotted(
                Sketch(hv.Curve, ([0, _room(last)], [target] * 2), "iteration", column, label="Target")
            ),
        ]
        panels.append(_by_iteration(curves, title, label, last, span))
    return panels


def _by_iteration(curves: list[Any], title: str, label: str, last: int, span: layers.Limits) -> Any:
    return Sketch(hv.Overlay, curves).opts(
        **frame(title, 160),
        xlabel="Iteration",
        ylabel=label,
        xlim=(0, _room(last)),
        ylim=span,
        xticks=partial(BasicTicker, desired_num_ticks=3),
        xformatter="%d",
        show_legend=False,
    )


def _room(iteration: int) -> float:
    """The end of an axis of iterations. It grows in jumps, as every change makes the page lay itself out."""
    return 10 * 1.4 ** max(math.ceil(math.log(iteration / 10, 1.4)), 0)


def _thinned(count: int, most: int) -> np.ndarray:
    """Evenly spaced positions, which stay the same as ``count`` grows until their spacing doubles."""
    stride = 1 << ((count - 1) // most).bit_length()
    return np.unique(np.r_[np.arange(0, count, stride), count - 1])
