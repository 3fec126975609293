"""`Backtest`, the result of a backtest, and the scoring of its forecasts."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from smilesnb._display import Card, Displayed
from smilesnb._errors import DataError
from smilesnb.hubs._rules import default_target, hubverse_table, require_distinct_locations
from smilesnb.hubs._tasks import HubSource, optional_hub
from smilesnb.summaries._scores import LEVELS, weighted_interval_score

TARGET_COLUMNS = ["region", "date", "week"]  # together they say what is forecast
_HOW_TO_READ = (
    "relative_wis is the weighted interval score of weekly totals, divided by that of the forecast hubs' "
    "baseline, 'next week equals last week'. Below 1 beats it. relative_log_wis is the same on the "
    "scale of log(count + 1), where small regions and quiet weeks count as much as large ones.",
    "A coverage is the share of totals inside that interval. mape is the mean's daily error, in percent.",
)


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Displayed):
    """Scored forecasts of weekly totals.

    Attributes
    ----------
    scores : DataFrame
        A row per ``model``, ``region``, ``date`` (the last day of data used) and ``week`` ahead, with the
        week's ``end``, the ``observed`` total, the forecast's ``median`` and 95% interval ``lower`` to
        ``upper``, and its scores. ``wis`` and ``baseline_wis`` are the weighted interval scores of the
        forecast and of the baseline, and ``log_wis`` and ``baseline_log_wis`` are those on log(count + 1).
        ``coverage_50`` and ``coverage_95`` say whether each interval held the total. ``mape`` is the mean
        absolute percentage error of the daily means.
    quantiles : DataFrame
        The hubs' 23 quantiles for each row of ``scores``.
    failures : DataFrame
        The ``model``, ``region``, ``date`` and ``reason`` of each forecast that could not be made or scored.
    seed : int
    outcome : str
        What the forecasts count.
    """

    scores: pd.DataFrame
    quantiles: pd.DataFrame
    failures: pd.DataFrame
    seed: int
    credit: str = ""
    outcome: str = "cases"

    def summary(self, by: str | list[str] = "week") -> pd.DataFrame:
        """Return each model's scores by any of "week", "region" and "date". ``[]`` gives one row a model.

        Only forecasts that every model made are counted. ``relative_wis`` is a ratio of sums, as at the hubs,
        so large regions and large waves weigh most.
        """
        keys = [by] if isinstance(by, str) else by
        if not isinstance(keys, list | tuple) or any(key not in TARGET_COLUMNS for key in keys):
            raise DataError(f"by must be 'week', 'region', 'date' or a list of them, not {by!r}.")
        groups = self._comparable_scores.groupby(["model", *dict.fromkeys(keys)], sort=False)
        table = groups[["coverage_50", "coverage_95", "mape"]].mean()
        table.insert(0, "relative_wis", groups["wis"].sum() / groups["baseline_wis"].sum())
        table.insert(0, "forecasts", groups.size())
        table["relative_log_wis"] = groups["log_wis"].sum() / groups["baseline_log_wis"].sum()
        return table

    def to_hubverse(self, *, hub: HubSource | None = None, target: str | None = None) -> pd.DataFrame:
        """Return every forecast in one table, with a ``model_id``. See `Forecast.to_hubverse` for options."""
        rules = optional_hub(hub, target, None)
        if rules is None:
            tasks = {
                "model_id": self.scores["model"],
                "location": self.scores["region"],
                "reference_date": self.scores["date"],
                "target": default_target(self.outcome),
                "horizon": self.scores["week"],
                "target_end_date": self.scores["end"],
            }
            return hubverse_table(pd.DataFrame(tasks), self.quantiles.to_numpy())

        if rules.span != 7 or rules.levels[0] < LEVELS[0] or rules.levels[-1] > LEVELS[-1]:
            raise DataError("A backtest keeps weekly quantiles from 1% to 99%, and this hub asks for others.")
        regions = self.scores["region"].unique()
        require_distinct_locations({region: rules.location(str(region)) for region in regions})
        tables = []
        for (model, region, date), rows in self.scores.groupby(["model", "region", "date"], sort=False):
            quantiles_by_end = {
                end: np.interp(rules.levels, LEVELS, quantiles)
                for end, quantiles in zip(rows["end"], self.quantiles.to_numpy()[rows.index], strict=True)
            }
            table = rules.table(str(region), date, quantiles_by_end.get)
            table.insert(0, "model_id", model)
            tables.append(table)
        return pd.concat(tables, ignore_index=True)

    @property
    def _comparable_scores(self) -> pd.DataFrame:
        """The scores of the forecasts that every model made."""
        model_counts = self.scores.groupby(TARGET_COLUMNS)["model"].transform("size")
        return self.scores[model_counts == self.scores["model"].nunique()]

    def _card(self) -> Card:
        dates = self.scores["date"]
        regions = self.scores["region"].unique()
        where = regions[0] if len(regions) == 1 else f"{len(regions):,} regions"
        subject = "Backtest" if self.outcome == "cases" else f"Backtest of {self.outcome}"
        title = f"{subject}: {where}, from {dates.min():%Y-%m-%d} to {dates.max():%Y-%m-%d}"
        notes = list(_HOW_TO_READ)
        if left_out := len(self.scores) - len(self._comparable_scores):
            notes.append(
                f"{left_out:,} of {len(self.scores):,} scores are left out, as not every model has them."
            )
        warnings = [describe_failures(self.failures)] if len(self.failures) else []
        return Card(title, {"Scores by weeks ahead": self.summary()}, notes, warnings)


def score_forecasts(forecasts: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return `Backtest.scores` and `Backtest.quantiles`, from a row for each model's forecast of each week.

    In ``forecasts``, each cell of the columns ``quantiles`` and ``baseline`` is an array over `LEVELS`.
    """
    quantiles = np.stack(forecasts["quantiles"])
    baseline = np.stack(forecasts["baseline"])
    observed = forecasts["observed"].to_numpy()
    log_observed = np.log1p(observed)
    by_level = pd.DataFrame(quantiles, columns=pd.Index(LEVELS, name="level"))
    scores = forecasts[["model", *TARGET_COLUMNS, "end", "observed"]].assign(
        median=by_level[0.5],
        lower=by_level[0.025],
        upper=by_level[0.975],
        wis=weighted_interval_score(quantiles, observed),
        baseline_wis=weighted_interval_score(baseline, observed),
        coverage_50=forecasts["observed"].between(by_level[0.25], by_level[0.75]),
        coverage_95=forecasts["observed"].between(by_level[0.025], by_level[0.975]),
        mape=forecasts["mape"],
        log_wis=weighted_interval_score(np.log1p(quantiles.clip(0)), log_observed),
        baseline_log_wis=weighted_interval_score(np.log1p(baseline), log_observed),
    )
    return scores, by_level


def describe_failures(failures: pd.DataFrame) -> str:
    """Return a warning that counts the rows of `Backtest.failures`, and quotes the first."""
    first = failures.iloc[0]
    return (
        f"The scores leave out {len(failures):,} of the forecasts; see .failures. The first is "
        f"{first['model']} on {first['date']:%Y-%m-%d}: {first['reason']}"
    )
