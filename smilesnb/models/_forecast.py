"""A forecast of new cases."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from smilesnb._display import Card, Displayed
from smilesnb._errors import DataError, whole_number
from smilesnb.data._series import CaseSeries
from smilesnb.summaries._estimates import band
from smilesnb.summaries._scores import LEVELS

MOST_FORECAST_DAYS = 1_000


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Displayed):
    """Simulated futures.

    Attributes
    ----------
    draws : DataFrame
        New cases: a row per date and a column per draw.
    series : CaseSeries
        The data that the forecast follows.
    method : str
        What made it.
    """

    draws: pd.DataFrame
    series: CaseSeries
    method: str
    _unreported: np.ndarray | float = 0.0  # each draw's cases on the data's last days, which have no report

    @property
    def cumulative_draws(self) -> pd.DataFrame:
        """The same futures, added to the last cumulative count and to any cases not yet reported by then."""
        return self.draws.cumsum() + (self.series.cumulative.iloc[-1] + self._unreported)

    @property
    def new(self) -> pd.DataFrame:
        """New cases by date: ``mean``, ``median``, and the 95% interval ``lower`` to ``upper``."""
        return _summarise(self.draws)

    @property
    def cumulative(self) -> pd.DataFrame:
        """Cumulative cases by date, with the columns of `new`."""
        return _summarise(self.cumulative_draws)

    def quantiles(self, weekly: bool = True) -> pd.DataFrame:
        """The forecast hubs' 23 quantiles of new cases: a column a level, and a row a week or a day.

        A week is dated by its last day. The first ends seven days after the data; a part week is left out.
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

    def to_hubverse(self, location: str | None = None, weekly: bool = True) -> pd.DataFrame:
        """`quantiles` as a hubverse model-output table, whose ``reference_date`` is the data's last day.

        ``location`` is the hub's code for the region; by default, the series' name.
        """
        table = self.quantiles(weekly)
        tasks = {
            "reference_date": self.series.dates[-1],
            "location": self.series.name if location is None else location,
            "target": "wk inc case" if weekly else "day inc case",
            "horizon": np.arange(1, len(table) + 1),
            "target_end_date": table.index,
        }
        return hubverse_table(pd.DataFrame(tasks), table.to_numpy())

    def _card(self) -> Card:
        return Card(
            f"{self.method} forecast: {self.series.name}", {"New cases, with 95% intervals": self.new}
        )


def make_forecast(paths: np.ndarray, series: CaseSeries, method: str) -> Forecast:
    """Date a (day, draw) array of new cases that begins the day after the last report of ``series``."""
    unreported, paths = np.split(paths, [len(series) - series._reported_days])
    dates = pd.date_range(series.dates[-1] + pd.Timedelta(days=1), periods=len(paths), name="date")
    draws = pd.DataFrame(paths, dates).rename_axis(columns="draw")
    return Forecast(draws, series, method, unreported.sum(axis=0))


def days_to_simulate(series: CaseSeries, days: int) -> int:
    """The days from the last report to the end of a forecast of ``days``, which this checks."""
    return len(series) - series._reported_days + whole_number(days, "days", 1, MOST_FORECAST_DAYS)


def hubverse_table(tasks: pd.DataFrame, quantiles: np.ndarray) -> pd.DataFrame:
    """A row for each quantile of each row of ``tasks``."""
    table = tasks.iloc[np.arange(len(tasks)).repeat(len(LEVELS))].reset_index(drop=True)
    levels = np.tile(LEVELS, len(tasks))
    return table.assign(output_type="quantile", output_type_id=levels, value=quantiles.ravel())


def _summarise(draws: pd.DataFrame) -> pd.DataFrame:
    table = pd.DataFrame(band(draws.to_numpy().T), draws.index)
    table.insert(1, "median", draws.median(axis=1))
    return table
