"""`forecast_many`, which forecasts many regions with one pooled model, and `Forecasts`, its result."""

import warnings
from collections.abc import Mapping
from concurrent.futures import Executor

import pandas as pd

from smilesnb._display import Card, Displayed, joint_outcome
from smilesnb._errors import DataError, DateLike, whole_number
from smilesnb.core._forecast import Forecast
from smilesnb.forecasting._weekly_forecast import MAX_DAYS, forecast_regions
from smilesnb.hubs._rules import Hub, require_distinct_locations
from smilesnb.hubs._tasks import HubSource, optional_hub
from smilesnb.series._series import CaseSeries, require_regions

_MAX_REGIONS_SHOWN = 60
_MAX_FAILURES_QUOTED = 3


class Forecasts(dict[str, Forecast], Displayed):
    """A dict of forecasts by region. ``failures`` gives the reason for each region that has none."""

    failures: dict[str, str]
    __repr__ = Displayed.__repr__

    def to_hubverse(
        self,
        *,
        hub: HubSource | None = None,
        target: str | None = None,
        reference_date: DateLike | None = None,
        locations: Mapping[str, str] | None = None,
    ) -> pd.DataFrame:
        """Return all the regions in one table, each as `Forecast.to_hubverse` gives it.

        A region's location is its key in this dict, unless ``locations`` maps that key to a code. If a hub
        does not know the key but knows the series' own name, that name is used.

        With a hub, all are in one round: by default, the one that follows the latest data of any.
        """
        rules = optional_hub(hub, target, reference_date)
        if rules is not None and reference_date is None:
            reference_date = rules.round_after(max(forecast.series.dates[-1] for forecast in self.values()))
        chosen = {name: self._location(name, locations or {}, rules) for name in self}
        require_distinct_locations(chosen)
        tables = [
            forecast.to_hubverse(chosen[name], hub=rules, reference_date=reference_date)
            for name, forecast in self.items()
        ]
        return pd.concat(tables, ignore_index=True)

    def _location(self, name: str, locations: Mapping[str, str], hub: Hub | None) -> str:
        """Return the value of the column ``location`` for the region with the key ``name``."""
        location = locations.get(name, name)
        if hub is None:
            return location
        own_name = self[name].series.name
        if name not in locations and not hub.has_location(str(name)) and hub.has_location(own_name):
            location = own_name
        return hub.location(str(location))

    def _card(self) -> Card:
        rows = []
        for name in list(self)[:_MAX_REGIONS_SHOWN]:
            first_week = self[name].draws.iloc[:7]
            median, lower, upper = first_week.sum().quantile([0.5, 0.025, 0.975])
            dates = {"from": first_week.index[0], "to": first_week.index[-1]}
            rows.append({"region": name, **dates, "median": median, "lower": lower, "upper": upper})
        notes = [f"The first {_MAX_REGIONS_SHOWN} are shown."] if len(self) > _MAX_REGIONS_SHOWN else []
        failed = [f"{name} has no forecast. {reason}" for name, reason in self.failures.items()]
        outcome = joint_outcome(forecast.series for forecast in self.values())
        tables = {f"{outcome.capitalize()} in the first week, with 95% intervals": pd.DataFrame(rows)}
        return Card(f"Forecasts of {len(self):,} regions", tables, notes, failed)


def forecast_many(
    regions: Mapping[str, CaseSeries],
    days: int = 28,
    seed: int | None = 1,
    progress: bool = True,
    executor: Executor | None = None,
) -> Forecasts:
    """Forecast every region, learning from all of them and from earlier years. See docs/hubs.md.

    A region that cannot be forecast is left out, with a warning, and the result's ``failures`` says why.

    Parameters
    ----------
    regions : mapping of name to CaseSeries
        Daily or weekly counts of one disease. Their whole history is used, and any nowcast.
    days : int
        How far ahead of each region's last day; at most 28.
    seed : int or None
    progress : bool
        Whether to show a progress bar.
    executor : concurrent.futures.Executor or Dask client, optional
        Makes the regions' nowcasts. The result is the same with any.
    """
    regions = {regions.name: regions} if isinstance(regions, CaseSeries) else regions
    require_regions(regions)
    days = whole_number(days, "days", 1, MAX_DAYS)
    forecasts, failures = forecast_regions(regions, days, seed, progress, executor)
    if failures:
        quoted = list(failures)[:_MAX_FAILURES_QUOTED]
        reasons = " ".join(f"{name}: {failures[name]}" for name in quoted)
        if not forecasts:
            raise DataError(f"No region could be forecast. {reasons}")
        message = f"{len(failures):,} of {len(regions):,} regions have no forecast; see .failures."
        warnings.warn(f"{message} {reasons}", stacklevel=2)
    result = Forecasts(forecasts)
    result.failures = failures
    return result
