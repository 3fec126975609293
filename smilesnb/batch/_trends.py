"""Whether a region's infections are growing, on each date of its fit and on the last that the data inform."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smilesnb._display import day
from smilesnb.core._intervals import without_delay
from smilesnb.core._model import Model
from smilesnb.series._series import CaseSeries

# The categories of the US Centers for Disease Control and Prevention (CDC), in `trend_of`.
TRENDS = ("growing", "likely growing", "not changing", "likely declining", "declining", "not estimated")
NOT_ESTIMATED = TRENDS[-1]

_ESTIMATES = ["mean", "lower", "upper", "probability_growing", "doubling_days"]
_COLUMNS = {  # those of `trend_table`, with their types
    "date": "datetime64[ns]",
    "mean": float,
    "lower": float,
    "upper": float,
    "probability_growing": float,
    "trend": str,
    "doubling_days": float,
    "week_ending": "datetime64[ns]",
    "last_week": float,
    "week_before": float,
    "reason": str,
    "warnings": str,
}
_WEEK = pd.Timedelta(days=7)
_NOTABLY_IMMUNE = 0.02  # the share of the population from which immunity visibly moves the threshold for R


def trend_of(probability_growing: float) -> str:
    """Return the one of `TRENDS` for a probability that infections are growing, which may be NaN."""
    if np.isnan(probability_growing):
        return NOT_ESTIMATED
    if probability_growing > 0.9:
        return "growing"
    if probability_growing > 0.75:
        return "likely growing"
    if probability_growing < 0.1:
        return "declining"
    if probability_growing < 0.25:
        return "likely declining"
    return "not changing"


@dataclass(frozen=True)
class Trends:
    """What a situation report needs of one region's fit. It takes kilobytes, where the draws take megabytes.

    Attributes
    ----------
    estimates : DataFrame
        By date: R's ``mean``, ``lower`` and ``upper``, ``probability_growing`` and ``doubling_days``. They
        are NaN on days that the data do not inform, and wherever the method does not give them.
    counts : Series
        The new counts by date, up to the last report, with any nowcast that was fitted.
    nobody_infectious : Series of bool
    assumptions : list of str
        The notes on how the file was read, and on the intervals that the fit used.
    """

    method: str  # the model's name
    estimates: pd.DataFrame
    counts: pd.Series
    nobody_infectious: pd.Series
    change_dates: pd.DatetimeIndex
    outcome: str
    credit: str
    r_assumes: str  # empty if the method has no R
    by_infection_date: bool  # False if the dates of the estimates are those of the counts
    is_nowcast: bool
    omits_immunity: bool  # whether R leaves out enough immunity to move the threshold for growth
    assumptions: list[str]
    warnings: list[str]

    def row(self, date: pd.Timestamp | None = None) -> dict[str, Any]:
        """Return the region's row of `trend_table` on ``date``, or on the last date that the data inform."""
        row: dict[str, Any] = _recent_counts(self.counts, date) | {"warnings": " ".join(self.warnings)}
        informed = self.estimates.dropna(subset="mean").index
        if reason := self._why_no_r(date, informed):
            return row | {"trend": NOT_ESTIMATED, "reason": reason}

        date = informed[-1] if date is None else date
        row |= {"date": date, **self.estimates.loc[date]}
        row["trend"] = trend_of(row["probability_growing"])
        if row["trend"] == NOT_ESTIMATED:
            row["reason"] = f"{self.method} gives no probability of growth. Choose Renewal."
        return row

    def _why_no_r(self, date: pd.Timestamp | None, informed: pd.DatetimeIndex) -> str:
        """Return the reason why `row` has no R, or "" if it has one."""
        silent = self.nobody_infectious
        if not self.r_assumes:
            return f"{self.method} does not estimate R. Choose Renewal."
        if date is not None and date not in silent.index:
            return f"The fit covers only {day(silent.index[0])} to {day(silent.index[-1])}."
        if silent.all():
            return f"No {self.outcome} were reported." if not self.counts.any() else "Nobody was infectious."
        if date is not None:
            if silent[date]:
                return "Nobody is known to have been infectious on this date."
            return "" if date in informed else "The reports say too little about this date."

        # An estimate from before a spell with nobody infectious says nothing about the present.
        if silent.iloc[-1]:
            return f"Nobody is known to have been infectious since {day(silent.index[~silent][-1])}."
        if informed.empty or silent[informed[-1] :].any():
            return "The recent reports are too few to estimate R."
        return ""


def trends_of(fit: Any) -> Trends:
    """Reduce a fit to its `Trends`."""
    series = fit.series
    estimates = pd.DataFrame(index=series.dates)
    if hasattr(fit, "reproduction"):
        estimates = fit.reproduction.join(_growth(fit))
    estimates = estimates.reindex(columns=_ESTIMATES)
    estimates.loc[fit.rests_on_prior] = np.nan
    # A skewed posterior can have its mean growth rate on the less probable side of 0.
    is_consistent = (estimates["doubling_days"] > 0) == (estimates["probability_growing"] > 0.5)
    estimates["doubling_days"] = estimates["doubling_days"].where(is_consistent)

    immune_share = series.cumulative.iloc[-1] / (series.population or np.inf)
    return Trends(
        method=type(fit.model).__name__,
        estimates=estimates,
        counts=series.daily.dropna(),
        nobody_infectious=fit.nobody_infectious,
        change_dates=pd.DatetimeIndex(fit.change_points["date"]),
        outcome=series.outcome,
        credit=series.credit,
        r_assumes=fit.r_assumes,
        by_infection_date=fit.by_infection_date and fit.intervals.delay_days > 0,
        is_nowcast=series.history.is_nowcast,
        omits_immunity=bool(fit.estimates_r0 and immune_share >= _NOTABLY_IMMUNE),
        assumptions=[*series.history.assumptions, *fit.run_notes],
        warnings=fit.warnings,
    )


def fit_trends(model: Model, series: CaseSeries, seed: int) -> Trends:
    """Fit one region and return only its `Trends`, so that a worker need not send back the draws."""
    return trends_of(model.fit(series, seed=seed))


def _growth(fit: Any) -> pd.DataFrame:
    """Return ``probability_growing`` and ``doubling_days`` by date, or no column if there are no draws."""
    dates = fit.series.dates
    if hasattr(fit, "growth"):
        return fit.growth[["probability_growing", "doubling_days"]]
    if not hasattr(fit, "transmission"):
        return pd.DataFrame(index=dates)
    transmission, draws = fit.transmission(slice(len(dates), len(dates)))
    effective_r = transmission.without_immunity(draws.r) * transmission.susceptible()[:-1]  # (draws, days)
    rates = without_delay(transmission.weights).growth(np.log(effective_r.clip(1e-9)))
    columns = {
        "probability_growing": (effective_r > 1).mean(axis=0),
        "doubling_days": np.log(2) / rates.mean(axis=0),
    }
    return pd.DataFrame(columns, dates)


def _recent_counts(counts: pd.Series, end: pd.Timestamp | None) -> dict[str, Any]:
    """Return the totals of the two weeks up to ``end``, or to the last count. A partial week has none."""
    if counts.empty:
        return {}
    end = counts.index[-1] if end is None else end
    weekly = counts.rolling(_WEEK, min_periods=7).sum().round()
    return {"week_ending": end, "last_week": weekly.get(end), "week_before": weekly.get(end - _WEEK)}


def failed_row(reason: str, series: CaseSeries | None, date: pd.Timestamp | None = None) -> dict[str, Any]:
    """Return the row of `trend_table` for a region that has no fit. Its ``series`` gives the counts."""
    counts = {} if series is None else _recent_counts(series.daily.dropna(), date)
    return counts | {"trend": NOT_ESTIMATED, "reason": reason}


def trend_table(rows: Mapping[str, dict[str, Any]]) -> pd.DataFrame:
    """Return the regions' ``rows`` as one table. `Situation.table` describes its columns."""
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="region"), list(_COLUMNS))
    return table.astype(object).fillna({"reason": "", "warnings": ""}).astype(_COLUMNS)


def for_reading(table: pd.DataFrame) -> pd.DataFrame:
    """Return the estimates and counts of a `trend_table` as short texts, for display."""
    rows = list(table.itertuples())
    columns = {
        "trend": table["trend"],
        "date": table["date"],
        "R (95% interval)": [r_in_words(row.mean, row.lower, row.upper) for row in rows],
        "P(growing)": table["probability_growing"].map(_probability_in_words),
        "speed": [_speed_in_words(row.trend, row.doubling_days) for row in rows],
        "last week": table["last_week"].map("{:,.0f}".format, na_action="ignore"),
        "week before": table["week_before"].map("{:,.0f}".format, na_action="ignore"),
    }
    return pd.DataFrame(columns, table.index)


def r_in_words(mean: float, lower: float, upper: float) -> str:
    """Return text such as "1.12 (0.98 to 1.30)", or as much of it as is known."""
    interval = "" if np.isnan(lower + upper) else f" ({lower:.2f} to {upper:.2f})"
    return "" if np.isnan(mean) else f"{mean:.2f}{interval}"


def _probability_in_words(probability: float) -> str:
    """Return the probability to two decimals, but never 0 or 1, because draws cannot show certainty."""
    if np.isnan(probability):
        return ""
    if probability > 0.99:
        return ">0.99"
    return "<0.01" if probability < 0.01 else f"{probability:.2f}"


def _speed_in_words(trend: str, doubling_days: float) -> str:
    """Return text such as "halves in 12 days". There is none unless the trend has a direction."""
    if trend == "not changing" or np.isnan(doubling_days):
        return ""
    days = abs(doubling_days)
    return f"{'doubles' if doubling_days > 0 else 'halves'} in {days:,.{1 if days < 2 else 0}f} days"
