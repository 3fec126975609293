"""The sentences of a fit with further streams. ``result`` is its `StreamsResult`."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from smilesnb._display import day as in_words
from smilesnb.models.renewal._data import MAIN, SEVERE_OUTCOMES
from smilesnb.models.renewal._events import NEAR_DAYS
from smilesnb.models.renewal._streams_result import StreamsResult
from smilesnb.series._repairs import runs
from smilesnb.summaries._changes import date_with_uncertainty

_CLEAR = 0.975  # the probability at which a change in one direction is clear
_SIMILAR_R = 0.1  # the greatest change in log R that is described as none
_DIVERGENCE_DAYS = 28  # the period over which two streams' growth is compared
_LEAST_DISAGREEMENT = 0.05  # between the log R that two streams imply over that period
_MAX_LISTED_PERIODS = 3


def notes(result: StreamsResult) -> list[str]:
    """Return a note on each stream's first fitted report, and one on what the data can show."""
    fit = result.fit
    first_dates = [fit.series.dates[result.reports(stream).first_day[0]] for stream in fit.streams]
    return [
        *(
            f"The stream {stream!r} is fitted from {date:%Y-%m-%d} on, without any backlogs or lost reports. "
            "Earlier reports would come mostly from infections before the fit."
            for stream, date in zip(fit.streams, first_dates, strict=True)
        ),
        "The data show only the ratio of the streams' shares of infections. An abrupt change in it is put "
        "down to testing. A slow one is split between testing and severity by the priors.",
    ]


def warnings(result: StreamsResult) -> list[str]:
    """Return the warnings on streams that disagree, and those that the streams' own data have."""
    streams = result.fit.streams
    own = [f"In the stream {name!r}: {text}" for name in streams for text in _own_warnings(result, name)]
    return [*_divergences(result), *own]


def _own_warnings(result: StreamsResult, stream: str) -> list[str]:
    series = result.series[stream]
    return series.window(start=max(result.fit.series.dates[0], series.dates[0])).warnings


def abrupt_changes(result: StreamsResult, r: np.ndarray) -> Iterator[tuple[pd.Timestamp, str]]:
    """Yield the date of each abrupt change in ascertainment, and a sentence. ``r`` is (draws, days)."""
    dates = result.fit.series.dates
    median_delay = int(np.searchsorted(result.delays[result.tested].cumsum(), 0.5))
    for change in result.ascertainment_changes.to_dict("records"):
        # A change in R that could have been mistaken for this one would have come a delay earlier.
        day = dates.get_indexer(pd.Index([change["date"]]))[0]
        first = max(day - median_delay - NEAR_DAYS, 0)
        last = min(day - median_delay + NEAR_DAYS, len(dates) - 1)
        of_r = "" if last <= first else _change_in_r(result, r, first, last)
        of_share = f"the share of infections that is reported {_multiplied(change['ratio'])}"
        yield change["date"], f"{date_with_uncertainty(change)}: {of_share}{of_r}."


def _change_in_r(result: StreamsResult, r: np.ndarray, first: int, last: int) -> str:
    """Return a clause on whether R changed from the day ``first`` to the day ``last``."""
    if result.fit.rests_on_prior.iloc[[first, last]].any():
        return ""
    lower, median, upper = np.quantile(np.log(r[:, last] / r[:, first]), [1 - _CLEAR, 0.5, _CLEAR])
    if abs(median) < _SIMILAR_R and lower < 0 < upper:
        return "; R did not change" if max(-lower, upper) < 2 * _SIMILAR_R else "; R did not clearly change"
    if lower < 0 < upper:
        return f"; R may have {'risen' if median > 0 else 'fallen'} too"
    return f"; R {'rose' if median > 0 else 'fell'} at about that time too"


def _multiplied(ratio: float) -> str:
    """Return a phrase such as "doubled" or "fell by 30%"."""
    if 1.85 < ratio < 2.15:
        return "doubled"
    if 1.85 < 1 / ratio < 2.15:
        return "halved"
    if ratio > 2:
        return f"rose {ratio:.1f}-fold"
    return f"{'rose' if ratio > 1 else 'fell'} by {abs(ratio - 1):.0%}"


def _divergences(result: StreamsResult) -> Iterator[str]:
    """Yield a warning for each stream whose growth differs from that of the main series for weeks."""
    fit = result.fit
    least_change = _LEAST_DISAGREEMENT * _DIVERGENCE_DAYS / fit.intervals.generation_days
    for stream in fit.streams:
        days, log_ratio = result.log_ratio(stream)
        periods = list(_periods_of_change(log_ratio, least_change))
        if not periods:
            continue

        largest = sorted(periods, key=lambda period: -abs(period[2]))[:_MAX_LISTED_PERIODS]
        dates = fit.series.dates[days]
        listed = [
            f"{_multiplied(np.exp(change))} from {in_words(dates[first])} to {in_words(dates[last])}"
            for first, last, change in sorted(largest)
        ]
        if unlisted := len(periods) - len(listed):
            listed.append(f"changed in {unlisted} more {'period' if unlisted == 1 else 'periods'}")
        both_severe = all(result.series[name].outcome in SEVERE_OUTCOMES for name in (MAIN, stream))
        causes = "care or in severity" if both_severe else "testing or in severity"
        yield (
            f"The {result.label(MAIN)} and the {stream} disagree about R for weeks. By date of infection, "
            f"their ratio {', and '.join(listed)}. So slow a divergence could be a change in {causes}, and "
            "the data cannot tell which. The joint R is a compromise: see fit.reproduction_by_stream."
        )


def _periods_of_change(log_ratio: np.ndarray, least_change: float) -> Iterator[tuple[int, int, float]]:
    """Yield the first day, last day and size of each clear rise or fall in a (draws, days) ratio."""
    changes = log_ratio[:, _DIVERGENCE_DAYS:] - log_ratio[:, :-_DIVERGENCE_DAYS]
    if not changes.size:
        return
    median = np.median(log_ratio, axis=0)
    for sign in (1, -1):
        is_clear = (sign * changes > 0).mean(axis=0) >= _CLEAR
        is_large = np.median(sign * changes, axis=0) >= least_change
        is_changing = np.convolve(is_clear & is_large, np.ones(_DIVERGENCE_DAYS + 1)) > 0
        for start, stop in runs(is_changing):
            first = start + int(np.argmin(sign * median[start:stop]))
            last = first + int(np.argmax(sign * median[first:stop]))
            yield first, last, median[last] - median[first]
