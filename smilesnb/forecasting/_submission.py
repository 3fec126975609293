"""The pooled forecasts for one round of a hub, as the table that ``smilesnb submission`` writes."""

from collections.abc import Mapping

import pandas as pd

from smilesnb._errors import DataError
from smilesnb.forecasting._weekly_forecast import MAX_DAYS, forecast_regions
from smilesnb.hubs._rules import Hub, require_distinct_locations
from smilesnb.series._series import CaseSeries

_MAX_LATE_DAYS = 14  # a region whose data are late is forecast up to this much further than usual


def forecast_round(
    regions: Mapping[str, CaseSeries], hub: Hub, date: pd.Timestamp | None, seed: int
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return a hub's table for the round on ``date``, and the reason for each region that it leaves out.

    If ``date`` is None, the round is the one that follows the latest data.
    """
    data_end = max(series.dates[-1] for series in regions.values())
    date = hub.round_after(data_end) if date is None else hub.round_on(date)
    known = dict(regions)
    if data_end >= min(date, hub.period_end(date, hub.first_horizon)):
        # An earlier round must not see the weeks that it forecasts.
        cutoff = hub.period_end(date, hub.first_horizon - 1)
        known = {
            name: series.window(end=cutoff) for name, series in known.items() if series.dates[0] <= cutoff
        }
    too_late = f"Its data begin after the round of {date:%Y-%m-%d}."
    left_out = {name: too_late for name in regions if name not in known}

    first_end = hub.period_end(date, min(hub.horizons))
    last_end = hub.period_end(date, max(hub.horizons))
    days = max(((last_end - series.dates[-1]).days for series in known.values()), default=1)
    forecasts, failures = forecast_regions(known, min(days, MAX_DAYS + _MAX_LATE_DAYS), seed)
    left_out |= failures

    # If a file has both codes and names, `read_regions` keys its regions by name, and ``names`` is by code.
    codes = {name: code for code, name in getattr(regions, "names", {}).items() if code in hub.locations}
    tables = {}
    for name, forecast in forecasts.items():
        if forecast.draws.index[-1] < first_end:
            left_out[name] = (
                f"Its data end on {forecast.series.dates[-1]:%Y-%m-%d}, too long before the round."
            )
            continue
        try:
            tables[name] = forecast.to_hubverse(codes.get(name), hub=hub, reference_date=date)
        except DataError as error:
            left_out[name] = str(error)
    if not tables:
        reasons = "".join(f"\n{name}: {reason}" for name, reason in left_out.items())
        raise DataError(f"No region has a forecast for {date:%Y-%m-%d}.{reasons}")
    require_distinct_locations({name: table["location"].iloc[0] for name, table in tables.items()})
    return pd.concat(tables.values(), ignore_index=True), left_out
