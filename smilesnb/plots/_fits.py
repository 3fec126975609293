"""The figures of a series and of a fit, with what Renewal, HybridSIR, CSAS and a predictive check add."""

from collections.abc import Iterator
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
from scipy.special import ndtri

from smilesnb.core._fit import Fit
from smilesnb.core._predictive_check import PredictiveCheck
from smilesnb.models.csas._clusters import CurveClusters
from smilesnb.models.csas._result import CSASFit
from smilesnb.models.hybridsir._result import HybridFit
from smilesnb.plots import _layers as layers
from smilesnb.plots._layers import DATE
from smilesnb.plots._registry import figure
from smilesnb.plots._sketch import Sketch
from smilesnb.plots._style import (
    BLUE,
    COUNT,
    CYCLE,
    GREEN,
    GREY,
    INK,
    PURPLE,
    VERMILION,
    frame,
    hover,
    legend_above,
    plain,
    stack,
)
from smilesnb.series._repairs import runs
from smilesnb.series._series import CaseSeries

_BARS = "#B9C0C9"
NEW_CASES = "New cases"
NOTHING = pd.Series([], layers.NO_DATES, dtype=float)

_TITLES = {"beta": ("Transmission rate", "β"), "gamma": ("Removal rate", "γ")}

_MOVED = 1.02  # a threshold that the eye can tell from 1
_MOST_LABELS = 60
_STANDARDISED = "Residual / sigma"


@figure.register(CaseSeries)
def series_figure(series: CaseSeries, log: bool = False) -> Any:
    """New cases by day, with the flaws in their reporting."""
    span = layers.limits([series.daily], log)
    return layers.timeline(
        _cases_and_flaws(series, span), series.name, NEW_CASES, series.dates, span, 300, log
    )


@figure.register(Fit)
def fit_figure(fit: Fit, log: bool = False) -> Any:
    """Cases and change points, and whichever the fit has of a fitted curve, R and inclusion."""
    return stack(fit_panels(fit, log))


def fit_panels(fit: Any, log: bool = False, pinned: Any = None) -> list[Any]:
    """The panels of `fit_figure`. ``pinned`` is another fit, drawn dashed for comparison."""
    panels = list(each_panel(fit, log, pinned))
    for panel in panels[:-1]:
        panel.opts(xlabel="")
    return panels


def each_panel(fit: Any, log: bool, pinned: Any) -> Iterator[Any]:
    """The same, each made when it is asked for."""
    quantity = getattr(fit, "fitted_quantity", None)
    yield _cases_panel(fit, log, pinned, with_curve=quantity == NEW_CASES)
    if getattr(fit, "reproduction", None) is not None:
        yield reproduction_panel(fit, pinned)
    if fit.by_infection_date:
        yield _growing_panel(fit)
    if getattr(fit, "inclusion", None) is not None:
        yield _inclusion_panel(fit, pinned)
    if quantity not in (None, NEW_CASES):
        yield _fitted_panel(fit, log)


def with_guesses(cases: Sketch, dates: Any) -> Sketch:
    """A panel of cases, with a rule on each date that a student has chosen."""
    marks = layers.rules(dates, "cases", cases.options["ylim"], "Your guess")
    cases.data.append(marks.opts(color=BLUE, line_dash="dashed", line_width=2.5, show_legend=True))
    return cases


def with_confirmed(cases: Sketch, dates: Any) -> Sketch:
    """A panel of cases, with a dot on each change point that a second model finds too."""
    level = np.full(len(dates), layers.height_at(0.895, cases.options["ylim"]))
    dots = Sketch(hv.Scatter, (pd.DatetimeIndex(dates), level), DATE, "cases", label="Confirmed")
    cases.data.append(dots.opts(color=GREEN, line_color="white", size=11))
    return cases


def reported_bars(daily: pd.Series, span: layers.Limits, name: str = "cases") -> Any:
    """The layer of new cases by day."""
    return layers.bars(daily, name, "Reported", span, _BARS, COUNT)


def _cases_and_flaws(series: CaseSeries, span: layers.Limits) -> tuple[Any, ...]:
    return reported_bars(series.daily, span), *layers.flaw_marks(series, "cases", span)


def _cases_panel(fit: Any, log: bool, pinned: Any, with_curve: bool) -> Any:
    series = fit.series
    fitted = fit.fitted if with_curve else pd.DataFrame()
    infections = fit.infections[~fit.rests_on_prior][["mean"]] if fit.by_infection_date else {}
    curves = [fitted.get("mean", []), fitted.get("upper", []), infections.get("mean", [])]
    span = layers.limits([series.daily, *curves], log)
    cases, *flaws = _cases_and_flaws(series, span)
    parts = [cases, *layers.change_marks(fit.change_points, "cases", span, legend=True)]
    if with_curve:
        parts += [layers.band(fitted, "cases", "Fit", span, BLUE), layers.line(fitted, "cases", "Fit", BLUE)]
    if fit.by_infection_date:
        parts += [layers.line(infections, "cases", "Infections", GREEN), _glitch_marks(fit.glitches, span)]
    if pinned is not None:
        marks = layers.rules(pinned.change_points["date"], "cases", span, "Pinned")
        parts.append(marks.opts(color=INK, line_dash="dashed", line_width=1.5, show_legend=True))
    parts += flaws
    title = f"{series.name}: cases and {type(fit.model).__name__}'s change points"
    return layers.timeline(parts, title, NEW_CASES, series.dates, span, 250, log)


def _fitted_panel(fit: Any, log: bool) -> Any:
    table = fit.fitted
    span = layers.limits([table["observed"], table["mean"], table.get("upper", [])], log)
    parts = [
        layers.dots(table["observed"], "fitted", "Data"),
        layers.band(table, "fitted", "95% band", span, BLUE),
        layers.line(table, "fitted", "Fit", BLUE),
        *layers.change_marks(fit.change_points, "fitted", span),
    ]
    title = "The curve that the model fits"
    return layers.timeline(parts, title, fit.fitted_quantity, fit.series.dates, span, 240, log)


def reproduction_panel(fit: Any, pinned: Any = None) -> Any:
    """R by date, with its interval and the level above which cases grow."""
    table, dates = fit.reproduction, fit.series.dates
    other = getattr(pinned, "reproduction", None)
    earlier = NOTHING if other is None else other["mean"]
    upper = table.get("upper", table["mean"]).clip(upper=2 * table["mean"].max())
    threshold, crowded = threshold_line(fit), len(fit.change_points) > layers.MOST_RULES
    span = layers.limits([table["mean"], upper, earlier, [1.2], threshold.data[1].clip(max=upper.max())])
    if crowded:  # A logarithmic axis keeps the first weeks' R from flattening years near the threshold.
        span = float(np.clip(0.8 * table["mean"].min(), 0.2, 0.8)), 1.3 * span[1]
    parts = [
        layers.line(table, "r", "Mean", BLUE).opts(interpolation="steps-mid"),
        layers.band(stepped(table), "r", "95% interval", span, BLUE),
        threshold,
        *layers.change_marks(fit.change_points, "r", span),
    ]
    title = "Reproduction number"
    if fit.by_infection_date:
        parts += [prior_days(fit, "r", span), *_turning_marks(fit.turning_points)]
        title = "R by date of infection"
    title += f", with {fit.r_assumes}"
    if pinned is not None:
        parts.append(_pinned(earlier, "r"))
    panel = layers.timeline(parts, title, "R", dates, span, 190, crowded)
    return panel.opts(yticks=[0.25, 0.5, 1, 2, 4, 8, 16]) if crowded else panel


def threshold_line(fit: Fit) -> Sketch:
    """The R above which cases grow. For an R₀ that is one over the share who have not been cases."""
    series = fit.series
    people = (series.population if fit.estimates_r0 else None) or np.inf
    level = 1 / (1 - series.cumulative.to_numpy() / people).clip(0.01)
    label, level = ("R = 1", np.ones(len(level))) if level.max() < _MOVED else ("Threshold for growth", level)
    return layers.dotted(Sketch(hv.Curve, (series.dates, level), DATE, "r", label=label))


def prior_days(fit: Any, name: str, span: layers.Limits) -> Any:
    """A veil over the days whose R rests on the prior."""
    starts, stops = np.array(runs(fit.rests_on_prior.to_numpy()), dtype=int).reshape(-1, 2).T
    first, last = fit.series.dates[starts] - layers.HALF_DAY, fit.series.dates[stops - 1] + layers.HALF_DAY
    veil = layers.upright(hv.Rectangles, first, last, name, span, "Rests on the prior")
    return veil.opts(fill_color=GREY, fill_alpha=0.25, line_alpha=0, show_legend=True)


def _turning_marks(turns: pd.DataFrame) -> list[Any]:
    """A dot where R crosses 1, on a bar as long as the date's interval."""
    turns, label = turns.assign(r=1.0, top=1.0), "Turning point"
    bars = Sketch(
        hv.Segments,
        (turns["lower"], turns["r"], turns["upper"], turns["top"]),
        [DATE, "r", "until", "top"],
        label=label,
    )
    dots = Sketch(hv.Scatter, turns, DATE, ["r", "lower", "upper", "probability"], label=label)
    tips = {
        label: "@date{%F}",
        "95% interval": "@lower{%F} to @upper{%F}",
        "Probability": "@probability{0.00}",
    }
    return [
        bars.opts(color=INK, line_width=2.5),
        dots.opts(color="white", line_color=INK, line_width=2, size=8, **hover(tips)),
    ]


def _glitch_marks(glitches: pd.DataFrame, span: layers.Limits) -> Any:
    first, last = (
        pd.DatetimeIndex(glitches["start"]) - layers.HALF_DAY,
        pd.DatetimeIndex(glitches["end"]) + layers.HALF_DAY,
    )
    data = first, np.full(len(first), span[0]), last, np.full(len(first), span[1]), glitches["factor"]
    marks = Sketch(hv.Rectangles, data, [DATE, "cases", "until", "top"], "factor", label="Glitch")
    tips = hover({"Glitch": "reports at @factor{0.00} times the usual"})
    return marks.opts(fill_color=PURPLE, fill_alpha=0.3, line_alpha=0, show_legend=True, **tips)


def _growing_panel(fit: Any) -> Any:
    span, growth = (0.0, 1.05), fit.growth.reset_index()
    tips = {"Date": "@date{%F}", "Probability": "@growing{0.00}", "Growth a day": "@rate{+0.0%}"}
    curve = Sketch(
        hv.Curve, growth.rename(columns={"probability_growing": "growing"}), DATE, ["growing", "rate"]
    )
    parts = [curve.opts(color=GREEN, line_width=2, **hover(tips, "vline")), prior_days(fit, "growing", span)]
    panel = layers.timeline(
        parts, "Probability that infections are growing", "Probability", fit.series.dates, span, 130
    )
    return panel.opts(show_legend=False, yticks=[0, 0.5, 1])


def _inclusion_panel(fit: Any, pinned: Any) -> Any:
    span = (0.0, 1.05)
    parts = [layers.bars(fit.inclusion, "inclusion", "Probability", span, PURPLE, "{0.000}")]
    if pinned is not None:
        parts.append(_pinned(getattr(pinned, "inclusion", NOTHING), "inclusion"))
    event = "R steps" if fit.r_can_drift else "a new segment starts"
    title = f"Probability that {event} on each day"
    panel = layers.timeline(parts, title, "Inclusion", fit.series.dates, span, 150)
    return panel.opts(show_legend=False, yticks=[0, 0.5, 1])


def _pinned(values: pd.Series, name: str) -> Any:
    curve = Sketch(hv.Curve, (values.index, values), DATE, name, label="Pinned")
    return curve.opts(color=INK, line_dash="dashed", line_width=1.5, interpolation="steps-mid")


def stepped(table: pd.DataFrame) -> pd.DataFrame:
    """Each day's row at both ends of its day."""
    halves = [table.set_axis(table.index + shift) for shift in (layers.HALF_DAY, -layers.HALF_DAY)]
    return pd.concat(halves).sort_index(kind="stable")


@figure.register(PredictiveCheck)
def check_figure(check: PredictiveCheck, log: bool = False) -> Any:
    """Each report beside its replicas, and its residual."""
    table, dates = check.reports, check.reports.index
    inside = table["observed"].between(table["lower"], table["upper"])
    span = layers.limits([table["observed"], table["upper"]], log)
    reports = [
        layers.band(table, "report", "95% of replicas", span, BLUE),
        layers.line(table, "report", "Expected", BLUE),
        layers.dots(table["observed"][inside], "report", "Reported"),
        layers.dots(table["observed"][~inside], "report", "Outside").opts(color=VERMILION, size=7, alpha=1),
    ]
    reach = 1.1 * max(table["residual"].abs().max(), 3)
    residuals = [
        layers.dotted(Sketch(hv.Curve, (dates[[0, -1]], [0, 0]), DATE, "residual")),
        layers.dots(table["residual"], "residual", "Residual"),
    ]
    title = f"{check.name}: {check.coverage:.0%} of reports lie inside their 95% interval"
    upper = layers.timeline(reports, title, "Cases in the report", dates, span, 270, log)
    title = "Residuals: runs and patterns are what the model misses"
    lower = layers.timeline(residuals, title, "Standard deviations", dates, (-reach, reach), 200)
    return stack([upper.opts(xlabel=""), lower.opts(show_legend=False)])


@figure.register(HybridFit)
def hybrid_figure(fit: HybridFit, log: bool = False) -> Any:
    """Cases, R, and each estimated rate by day, by the fused lasso and by segment."""
    panels = [*fit_panels(fit, log), *(_rate_panel(fit, name) for name in _TITLES if name in fit.rates)]
    for panel in panels[:-1]:
        panel.opts(xlabel="")
    return stack(panels)


def _rate_panel(fit: HybridFit, name: str) -> Any:
    rates, (title, symbol) = fit.rates, _TITLES[name]
    daily = rates[f"{name}_daily"]
    span = layers.limits([rates[name], daily.quantile([0.02, 0.98])])  # a tiny pool gives wild daily rates

    def steps(column: str, label: str, colour: str) -> Any:
        tip = hover({"Date": "@date{%F}", label: f"@{name}{{0.0000}}"}, "vline")
        return layers.line(rates, name, label, colour, column).opts(interpolation="steps-mid", **tip)

    parts = [
        layers.dots(daily, name, "Each day"),
        steps(f"{name}_lasso", "Fused lasso", GREEN),
        steps(name, "Segments", BLUE),
        *layers.change_marks(fit.change_points, name, span),
    ]
    panel = layers.timeline(parts, title, f"{symbol} per day", fit.series.dates, span, 200)
    return panel.opts(yformatter="%g")


@figure.register(CurveClusters)
def clusters_figure(clusters: CurveClusters) -> Any:
    """The path and where it is cut, above the curves, both coloured by cluster."""
    path = clusters.path.reset_index()
    path = path.assign(region=path["region"].astype(str), place=path.index, colour=_colours(path["cluster"]))
    curves = clusters.curves
    lines = [
        {"date": curves.index.to_numpy(), "log_cases": values, **row}
        for values, row in zip(
            curves.to_numpy().T, path[["region", "cluster", "colour"]].to_dict("records"), strict=True
        )
    ]
    tips = {"Region": "@region", "Cluster": "@cluster"}
    drawn = Sketch(hv.Contours, lines, [DATE, "log_cases"], ["region", "cluster", "colour"]).opts(
        **frame("The curves", 300), **hover(tips), color="colour", line_width=1.5, show_legend=False
    )
    return stack([_path_panel(path, clusters.threshold), drawn.opts(ylabel=CSASFit.fitted_quantity)])


def _path_panel(path: Any, threshold: float) -> Any:
    """Regions in the order of the path, each step between two of them drawn as high as it is long."""
    steps = path.iloc[1:].assign(before=path["region"].to_numpy()[:-1], floor=0.0)
    steps = steps.assign(left=steps["place"] - 0.8, right=steps["place"] - 0.2)
    cut = steps["distance"] > threshold
    tips = {"From": "@before", "To": "@region", "Distance": "@distance{0.000}"}
    corners, details = ["left", "floor", "right", "distance"], ["before", "region"]
    ends, top = (-0.7, len(path) - 0.3), (path["distance"].max() or 1.0) * 1.08
    parts = [
        Sketch(hv.Rectangles, steps[~cut], corners, details, label="Step kept").opts(fill_color="#B9C0C9"),
        Sketch(hv.Rectangles, steps[cut], corners, details, label="Step cut").opts(fill_color=INK),
    ]
    parts = [bars.opts(line_alpha=0, show_legend=True, **hover(tips)) for bars in parts]
    level = Sketch(hv.Curve, (ends, [threshold] * 2), "left", "floor", label="Threshold")
    links = path.assign(until=path["place"] + 1, floor=0.0).iloc[:-1][~cut.to_numpy()]
    nodes = Sketch(hv.Scatter, path.assign(floor=0.0), "place", ["floor", "region", "cluster", "colour"])
    parts += [
        level.opts(color=INK, line_dash="dashed", line_width=1),
        Sketch(hv.Segments, links.assign(top=0.0), ["place", "floor", "until", "top"], "colour").opts(
            color="colour", line_width=3
        ),
        nodes.opts(color="colour", size=10, **hover({"Region": "@region", "Cluster": "@cluster"})),
    ]
    named = path.iloc[:: -(-len(path) // _MOST_LABELS)]
    count = path["cluster"].nunique()
    return Sketch(hv.Overlay, parts).opts(
        **frame(f"The path through {len(path)} regions: {count} cluster{'s' * (count > 1)}", 340),
        xticks=list(zip(named["place"], map(plain, named["region"]), strict=True)),
        xrotation=60,
        xlim=ends,
        ylim=(-0.06 * top, top),
        xlabel="",
        ylabel="Distance between curves",
        **legend_above(),
    )


@figure.register(CSASFit)
def csas_figure(fit: CSASFit, log: bool = False) -> Any:
    """The figure of any fit, then the residuals by date and against a normal distribution.

    A trend or a weekly rhythm within a segment, or a bend away from the diagonal, means that the
    coefficient tests and the band are not to be trusted.
    """
    *above, last = fit_panels(fit, log)
    return stack([*above, last.opts(xlabel=""), _by_date(fit), _by_rank(fit)])


def _by_rank(fit: CSASFit) -> Any:
    table = fit.residuals.dropna().sort_values("standardised")
    expected = ndtri((np.arange(len(table)) + 0.5) / max(len(table), 1))
    reach = 1.1 * float(np.max(expected, initial=1.0))
    dots = Sketch(
        hv.Scatter,
        (expected, table["standardised"], _colours(table["segment"])),
        "normal",
        ["sorted", "colour"],
    )
    diagonal = Sketch(hv.Curve, ([-reach, reach], [-reach, reach]), "normal", "sorted")
    parts = [diagonal.opts(color=GREY, line_width=1), dots.opts(color="colour", size=5)]
    return Sketch(hv.Overlay, parts).opts(
        **frame("Residuals against a normal distribution", 220),
        xlabel="Normal quantile",
        ylabel=_STANDARDISED,
    )


def _by_date(fit: CSASFit) -> Any:
    table, dates = fit.residuals.dropna(), fit.series.dates
    reach = 1.15 * float(np.max(np.abs(table["standardised"].to_numpy()), initial=2.0))
    data = table.index, table["standardised"], table["residual"], _colours(table["segment"])
    tips = {"Date": "@date{%F}", "Residual": "@residual", _STANDARDISED: "@standardised{0.00}"}
    parts = [
        Sketch(hv.Curve, (dates[[0, -1]], [0, 0]), DATE, "standardised").opts(color=GREY, line_width=1),
        *layers.change_marks(fit.change_points, "standardised", (-reach, reach)),
        Sketch(hv.Scatter, data, DATE, ["standardised", "residual", "colour"]).opts(
            color="colour", size=5, **hover(tips)
        ),
    ]
    panel = layers.timeline(parts, "Residuals by segment", _STANDARDISED, dates, (-reach, reach), 200)
    return panel.opts(show_legend=False)


def _colours(groups: Any) -> list[str]:
    return [CYCLE[group % len(CYCLE)] for group in groups]
