"""The dates on which a backtest makes its forecasts, and the data that it has on each."""

from collections.abc import Mapping

import pandas as pd

from smilesnb.reader._file import Vintages
from smilesnb.series._series import CaseSeries

MIN_HISTORY_DAYS = 28  # the days of data up to the first of the default dates
_WEEK = pd.Timedelta(days=7)


def regions_by_date(
    source: Mapping[str, CaseSeries] | Vintages,
    dates: list[pd.Timestamp] | None,
    weeks: int,
    hub_dates: pd.DatetimeIndex | None,
) -> dict[pd.Timestamp, Mapping[str, CaseSeries]]:
    """Return the regions to forecast on each date. A series may run past the date, and must be cut to it.

    The dates are the user's if there are any. Otherwise they follow ``hub_dates``, the sorted dates on which
    the data of a hub's forecasts ended. Without those, there is one in each week that has ``weeks`` after it.
    """
    if isinstance(source, Vintages):
        if dates is None and hub_dates is not None:
            dates = _first_versions_after(source.dates, hub_dates)
        elif dates is None:
            dates = _last_version_of_each_week(source.dates, weeks)
        return {date: source.regions(date) for date in dates}

    if dates is not None:
        return dict.fromkeys(dates, source)
    if hub_dates is not None:
        return dict.fromkeys(hub_dates, source)
    own_dates = {name: set(_weekly_dates(series, weeks)) for name, series in source.items()}
    all_dates = sorted(set().union(*own_dates.values()))
    return {date: {name: source[name] for name in source if date in own_dates[name]} for date in all_dates}


def _weekly_dates(series: CaseSeries, weeks: int) -> list[pd.Timestamp]:
    """Return dates a week apart, the last of them ``weeks`` before the series' last report."""
    reported = series.dates[series.dates <= series.raw.last_valid_index()]
    candidates = reported[MIN_HISTORY_DAYS - 1 : max(len(reported) - 7 * weeks, 0)]
    return list(candidates[::-7][::-1])


def _last_version_of_each_week(published: pd.DatetimeIndex, weeks: int) -> list[pd.Timestamp]:
    """Return the last of the ``published`` dates in each week, up to ``weeks`` before the final one."""
    candidates = published[published <= published[-1] - weeks * _WEEK]
    weeks_before_end = pd.Index((published[-1] - candidates) // _WEEK)
    dates = list(candidates[~weeks_before_end.duplicated(keep="last")])
    # Several versions a week suggest a reporting triangle, whose first versions have almost no history.
    has_frequent_versions = len(candidates) > 2 * len(dates)
    return dates[MIN_HISTORY_DAYS // 7 :] if has_frequent_versions else dates


def _first_versions_after(published: pd.DatetimeIndex, data_ends: pd.DatetimeIndex) -> list[pd.Timestamp]:
    """Return the first ``published`` date on or after each of the ``data_ends``, if it is within a week."""
    following = published[published.searchsorted(data_ends).clip(max=len(published) - 1)]
    return list(following[(following >= data_ends) & (following - data_ends < _WEEK)])
