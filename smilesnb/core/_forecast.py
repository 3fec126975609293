"""A forecast: simulated trajectories of new cases, and their summaries."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from smilesnb._display import Card, Displayed
from smilesnb._errors import DataError, DateLike, whole_number
from smilesnb.core._epidemic import MOST_FORECAST_DAYS
from smilesnb.hubs._rules import default_target, hubverse_table
from smilesnb.hubs._tasks import HubSource, optional_hub
from smilesnb.series._series import CaseSeries
from smilesnb.summaries._estimates import band
from smilesnb.summaries._scores import LEVELS

SCORED_DAYS = 14  # the longest forecast of one region that benchmarks/forecasts.py scores
_RUNAWAY_FACTOR = 10  # A forecast that may reach this many times the cases so far gets a warning.


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Displayed):
    """Simulated trajectories of new cases.

    Attributes
    ----------
    draws : DataFrame
        New cases: a row per date and a column per draw.
    series : CaseSeries
        The data that the forecast follows.
    method : str
        The name of the model or method that made it.
    """

    draws: pd.DataFrame
    series: CaseSeries
    method: str
    _unreported: np.ndarray | float = 0.0  # each draw's cases on the data's last days, which have no report
    _scored_days: int | None = (
        None  # the longest forecast by this method that was scored; None for a scenario
    )

    @property
    def cumulative_draws(self) -> pd.DataFrame:
        """`draws` as cumulative cases, which include any that were not yet reported when the data end."""
        return self.draws.cumsum() + (self.series.cumulative.iloc[-1] + self._unreported)

    @property
    def new(self) -> pd.DataFrame:
        """New cases by date: ``mean``, ``median``, and the 95% interval ``lower`` to ``upper``."""
        return summarise(self.draws)

    @property
    def cumulative(self) -> pd.DataFrame:
        """Cumulative cases by date, with the columns of `new`."""
        return summarise(self.cumulative_draws)

    @property
    def warnings(self) -> list[str]:
        """Reasons to distrust this forecast, beyond those of the fit."""
        warnings = runaway(self.series, self.draws.to_numpy().sum(axis=0), "These futures")
        if self._scored_days is not None and len(self.draws) > self._scored_days:
            warnings.append(
                f"This forecast is for {len(self.draws):,} days, and {self.method}'s forecasts were "
                f"scored only {self._scored_days} days ahead. Its accuracy after that is unknown. Use "
                "sm.backtest with more weeks to measure it on your data."
            )
        return warnings

    def quantiles(self, weekly: bool = True) -> pd.DataFrame:
        """Return the forecast hubs' 23 quantiles of new cases: a column per level, a row per week or day.

        A week is dated by its last day. The first ends seven days after the data; a partial week is left out.
        """
        span = 7 if weekly else 1
        rows = len(self.draws) // span
        if not rows:
            raise DataError(
                f"A weekly total needs seven days, and this forecast has {len(self.draws)}. "
                "Forecast further, or pass weekly=False."
            )
        totals = self.draws.to_numpy()[: rows * span].reshape(rows, span, -1).sum(axis=1)
        dates = self.draws.index[span - 1 :: span]
        return pd.DataFrame(np.quantile(totals, LEVELS, axis=1).T, dates, pd.Index(LEVELS, name="level"))

    def to_hubverse(
        self,
        location: str | None = None,
        weekly: bool = True,
        *,
        hub: HubSource | None = None,
        target: str | None = None,
        reference_date: DateLike | None = None,
    ) -> pd.DataFrame:
        """Return `quantiles` as a hubverse model-output table. See docs/hubs.md.

        Parameters
        ----------
        location : str, optional
            The hub's code for the region; by default, the series' name, or with a hub its FIPS code.
        weekly : bool
            Without a hub: whether a row is a week or a day.
        hub : "flusight", "covid", "rsv" or the path of a tasks.json, optional
            Follow that hub's rules. Without one, ``reference_date`` is the data's last day, and horizon 1 is
            the week after it.
        target : str, optional
            Which of the hub's targets, if several take counts.
        reference_date : date, optional
            The hub's round; by default, the first after the data.
        """
        rules = optional_hub(hub, target, reference_date)
        if rules is not None:
            name = self.series.name if location is None else str(location)
            quantiles = partial(self._period_quantiles, rules.span, rules.levels)
            return rules.table(name, self.series.dates[-1], quantiles, reference_date)
        table = self.quantiles(weekly)
        tasks = {
            "reference_date": self.series.dates[-1],
            "location": self.series.name if location is None else location,
            "target": default_target(self.series.outcome, weekly),
            "horizon": np.arange(1, len(table) + 1),
            "target_end_date": table.index,
        }
        return hubverse_table(pd.DataFrame(tasks), table.to_numpy())

    def changed_by(self, change: np.ndarray, name: str) -> "Forecast":
        """Return the future called ``name`` that has ``change`` more cases, of shape ``(day, draw)``.

        The two end on the same day. Any change before this forecast begins counts in the cumulative cases.
        """
        days = len(self.draws)
        change = np.pad(change, ((max(days - len(change), 0), 0), (0, 0)))
        draws = self.draws + change[-days:].astype(self.draws.to_numpy().dtype)
        return Forecast(draws, self.series, name, self._unreported + change[:-days].sum(axis=0))

    def _period_quantiles(self, days: int, levels: np.ndarray, end: pd.Timestamp) -> np.ndarray | None:
        """Return the quantiles of the total over the ``days`` days to ``end``; None if that is not forecast.

        If the period begins before the forecast does, the total includes the cases in the data.
        """
        series = self.series
        report_days = int(np.median(series.reports().spans[-5:]))
        if report_days >= 7:
            last_report = series.dates[series.reported_days - 1]
            if report_days > days or (end - last_report).days % 7:
                raise DataError(
                    f"{series.name} is counted in periods of {report_days} days that end on a "
                    f"{last_report.day_name()}, and the hub asks for {days} that end on a {end.day_name()}. "
                    "Give daily counts, or the hub's."
                )
        if end not in self.draws.index:
            return None
        start = end - pd.Timedelta(days=days - 1)
        cases = self.draws.loc[start:end].to_numpy().sum(axis=0)
        in_the_data = series.daily.loc[start:]
        if len(in_the_data):
            unreported_days = len(series) - series.reported_days
            share_in_period = min(len(in_the_data) / max(unreported_days, 1), 1)
            cases = cases + in_the_data.sum() + self._unreported * share_in_period
        return np.quantile(cases, levels)

    def _card(self) -> Card:
        title = f"{self.method} forecast: {self.series.name}"
        caption = f"New {self.series.outcome}, with 95% intervals"
        return Card(title, {caption: self.new}, warnings=self.warnings)


def make_forecast(
    paths: np.ndarray,
    series: CaseSeries,
    method: str,
    earlier: np.ndarray | float = 0.0,
    scored_days: int | None = None,
) -> Forecast:
    """Make a `Forecast` from ``(day, draw)`` new cases that begin on the day after the last report.

    The cumulative cases are capped at the population. ``earlier`` is the cases that a scenario has added to
    each draw's total before ``paths`` begins. A forecast of more than ``scored_days`` has a warning.
    """
    if series.population is not None:
        never_cases = series.population - series.cumulative.iloc[-1]
        earlier = np.minimum(earlier, never_cases)
        susceptible = np.maximum(never_cases - earlier, 0)
        if (paths.sum(axis=0) > susceptible).any():
            capped_totals = np.minimum(paths.cumsum(axis=0), susceptible)
            paths = np.diff(capped_totals, axis=0, prepend=0).astype(paths.dtype)
    unreported, paths = np.split(paths, [len(series) - series.reported_days])
    dates = pd.date_range(series.dates[-1] + pd.Timedelta(days=1), periods=len(paths), name="date")
    draws = pd.DataFrame(paths, dates, pd.RangeIndex(paths.shape[1], name="draw"))
    return Forecast(draws, series, method, unreported.sum(axis=0) + earlier, scored_days)


def forecast_streams(fit: Any, days: int, seed: int) -> dict[str, Forecast]:
    """Return a forecast of each of a fit's further streams, by name. Most fits have none."""
    return {name: fit.forecast(days, seed=seed, stream=name) for name in getattr(fit, "streams", ())}


def runaway(series: CaseSeries, totals: np.ndarray, subject: str) -> list[str]:
    """Return a warning if no population limits the simulated ``totals``, and they far exceed past cases.

    ``totals`` has each draw's simulated cases. ``subject`` begins the sentence, as in "These futures".
    """
    upper = np.quantile(totals, 0.975)
    so_far = series.cumulative.iloc[-1]
    if series.population is not None or upper <= _RUNAWAY_FACTOR * max(so_far, 100):
        return []
    return [
        f"{subject} run away, to as many as {float(f'{upper:.2g}'):,.0f} {series.outcome} where there "
        f"have been {so_far:,.0f}. No population was given, so nothing slows the spread as people become "
        "immune. Give one, or look fewer days ahead."
    ]


def days_to_simulate(series: CaseSeries, days: int) -> int:
    """Check the forecast length ``days``, and return it plus any days after the series' last report."""
    return len(series) - series.reported_days + whole_number(days, "days", 1, MOST_FORECAST_DAYS)


def summarise(draws: pd.DataFrame) -> pd.DataFrame:
    """Return the ``mean``, ``median``, ``lower`` and ``upper`` by date of a table with a column per draw."""
    values = draws.to_numpy().T
    columns = band(values)
    return pd.DataFrame({"mean": columns["mean"], "median": np.median(values, axis=0)} | columns, draws.index)
