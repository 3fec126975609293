"""The summary, the notes and the warnings of a Renewal fit, in sentences. ``fit`` is a `RenewalFit`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from smilesnb._display import day as in_words
from smilesnb._display import day_range, likelihood
from smilesnb.models.renewal._data import in_likelihood
from smilesnb.models.renewal._events import MIN_SIDE_PROBABILITY, NEAR_DAYS, days_around, gradual_changes
from smilesnb.series._series import CaseSeries
from smilesnb.summaries._changes import UNDATED, change_in_r, level_of_r

_FEW_CASES = 3.0  # a day; below this the linearisation is inaccurate, as docs/renewal.md shows
_FEW_CASES_SHARE = 0.25  # a fit warns if this share of its days have so few
_MAX_LISTED_ANOMALIES = 6

_Dated = tuple[pd.Timestamp, str]


def summary(fit: Any, r: np.ndarray, steps: np.ndarray) -> list[str]:
    """Return a sentence on each change and turning point in order of date, and then one on the latest R.

    ``r`` and the ``steps`` in its log have shape (draws, days).
    """
    informed = np.flatnonzero(~fit.rests_on_prior.to_numpy())
    events = [*_abrupt(fit), *_gradual(fit, r, steps, informed), *_turning(fit)]
    sentences = [sentence for _, sentence in sorted(events, key=lambda event: event[0])]
    if not sentences:
        sentences = ["The data show no clear change in R, abrupt or gradual."]
        if len(informed):
            level = level_of_r(fit.reproduction["mean"].iloc[informed])
            sentences[0] += f" {level.removesuffix('.')} on the days with enough reports."
    return [*sentences, _latest(fit, informed)]


def _abrupt(fit: Any) -> Iterator[_Dated]:
    mean_r = fit.reproduction["mean"]
    points = fit.change_points
    days = fit.series.dates.get_indexer(points["date"])
    nearby = days_around(days, 0 if fit.fixed else NEAR_DAYS, len(mean_r))
    for point, near, ratio in zip(points.itertuples(), nearby, fit.steps["ratio"], strict=True):
        uncertainty = "fixed" if fit.fixed else _uncertainty(point)
        before, after = mean_r.iloc[[near.start - 1, near.stop - 1]]
        verb = "rose" if ratio > 1 else "fell"
        against_drift = "" if (ratio > 1) == (after > before) else "against a drift that took it "
        change = f"R {verb} abruptly, {against_drift}from {before:.2f} to {after:.2f}"
        yield point.date, f"{in_words(point.date)} ({uncertainty}): {change}."


def _gradual(fit: Any, r: np.ndarray, steps: np.ndarray, informed: np.ndarray) -> Iterator[_Dated]:
    dates = fit.series.dates
    points = dates.get_indexer(fit.change_points["date"])
    for first, last in gradual_changes(np.log(r), informed, points):
        change = change_in_r(*fit.reproduction["mean"].iloc[[first, last]])
        total = np.log(r[:, last] / r[:, first])
        from_steps = steps[:, first + 1 : last + 1].sum(axis=1)
        is_mostly_steps = np.sign(total) * from_steps > 0.5 * np.abs(total)
        how = "gradually" if is_mostly_steps.mean() < 0.5 else UNDATED
        yield dates[first], f"{in_words(dates[first])} to {in_words(dates[last])}: {change}, {how}."


def _turning(fit: Any) -> Iterator[_Dated]:
    for turn in fit.turning_points.itertuples():
        if turn.direction == "down":
            change = "R fell below 1, and infections peaked"
        else:
            change = "R rose above 1, and infections began to grow"
        yield turn.date, f"{in_words(turn.date)} ({_uncertainty(turn)}): {change}."


def _uncertainty(event: Any) -> str:
    """Describe the interval and the probability of a row of the change points or the turning points."""
    return f"{day_range(event.lower, event.upper)}, {likelihood(event.probability)}"


def _latest(fit: Any, informed: np.ndarray) -> str:
    if not len(informed):
        return "The reports are too few to estimate R on any day."
    r = fit.reproduction.iloc[informed[-1]]
    growth = fit.growth.iloc[informed[-1]]
    growing = growth["probability_growing"]
    period = f"in about {abs(growth['doubling_days']):,.0f} days"
    if growing >= MIN_SIDE_PROBABILITY:
        trend = f"Infections were growing ({likelihood(growing)}), doubling {period}"
    elif 1 - growing >= MIN_SIDE_PROBABILITY:
        trend = f"Infections were shrinking ({likelihood(1 - growing)}), halving {period}"
    else:
        trend = f"It is unclear whether infections were growing ({likelihood(growing)} that they were)"
    return (
        f"On {in_words(r.name)}, the last day with enough reports, R was {r['mean']:.2f} "
        f"({r['lower']:.2f} to {r['upper']:.2f}). {trend}."
    )


def notes(fit: Any) -> list[str]:
    """Return notes on the days whose R rests on the prior, and on reports that are left out or anomalous."""
    return [*_prior_notes(fit.rests_on_prior.to_numpy()), *_backlog_notes(fit.series), *_anomaly_notes(fit)]


def _prior_notes(rests_on_prior: np.ndarray) -> Iterator[str]:
    informed = np.flatnonzero(~rests_on_prior)
    if not len(informed):
        return
    at_start = informed[0]
    at_end = len(rests_on_prior) - 1 - informed[-1]
    ends = [f"the {end} {days} days" for end, days in (("first", at_start), ("last", at_end)) if days > 1]
    if ends:
        reason = ", whose infections are mostly not yet reported" if at_end > 1 else ""
        yield f"R rests on the prior in {' and '.join(ends)}{reason}. The plot shades them."
    if between := rests_on_prior.sum() - at_start - at_end:
        yield f"R also rests on the prior on {between:,} days amid lost reports."


def _backlog_notes(series: CaseSeries) -> Iterator[str]:
    last_day = series.reports().last
    is_backlog = ~in_likelihood(series) & series.history.backlog[series.history.first + last_day]
    if is_backlog.any():
        dates = ", ".join(series.dates[last_day[is_backlog]].strftime("%Y-%m-%d"))
        yield f"Backlogs are left out of the likelihood: {dates}."


def _anomaly_notes(fit: Any) -> Iterator[str]:
    anomalies = fit.glitches
    listed = []
    for row in anomalies.head(_MAX_LISTED_ANOMALIES).itertuples():
        dates = f"{row.start:%Y-%m-%d}" + (f" to {row.end:%Y-%m-%d}" if row.end > row.start else "")
        listed.append(f"{dates} ({row.factor:.2g} times the usual)")
    if unlisted := len(anomalies) - len(listed):
        listed.append(f"and {unlisted} more")
    if listed:
        yield f"These reports are taken as reporting anomalies, and not as changes in R: {', '.join(listed)}."


def few_cases_warnings(series: CaseSeries) -> list[str]:
    """Return a warning if many days have too few local cases for the linearisation."""
    history = series.history
    days = slice(series.onset, series.reported_days)
    local_cases = (
        pd.Series(history.without_backlogs - history.daily_imported).iloc[history.first :].iloc[days]
    )
    smoothed = local_cases.rolling(2 * NEAR_DAYS + 1, center=True, min_periods=1).mean()
    has_few = smoothed.to_numpy() < _FEW_CASES
    if has_few.mean() < _FEW_CASES_SHARE:
        return []
    dates = series.dates[days][has_few]
    return [
        f"On {len(dates):,} days from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d} there are under "
        f"{_FEW_CASES:g} local cases a day. Renewal's approximation is inaccurate there, so R's intervals "
        "may be wrong. Compare with JointSIR, which is exact for small counts."
    ]
