"""Posterior predictive checks: could the model have made these reports?"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from smilesnb._display import Card, Displayed
from smilesnb.series._series import CaseSeries
from smilesnb.summaries._estimates import band

_SURPRISING = 0.01
_MEANINGS = {
    "spread": "The reports scatter more, or less, than the model allows.",
    "largest surprise": "One report is far from what the model expects. Look for a backlog or a holiday.",
    "day-to-day correlation": "Neighbouring reports err together, or make up for each other.",
    "week-to-week correlation": "A weekly pattern is left that the weekday factors do not capture.",
    "reports of zero": "The model does not explain the number of zeros. They may be unreported days.",
}


@dataclass(frozen=True, eq=False, repr=False)
class PredictiveCheck(Displayed):
    """How the reports compare with replicas, each drawn given the reports before it.

    Attributes
    ----------
    name : str
        The region.
    statistics : DataFrame
        A row per statistic: its ``observed`` value, the replicas' 95% range ``lower`` to ``upper``, and the
        two-sided posterior predictive ``p_value``. A small one shows a way in which the model is wrong.
    reports : DataFrame
        By date: ``observed``, the prediction's ``mean``, ``lower`` and ``upper``, and the ``residual`` in
        standard deviations. Reports that the likelihood leaves out are not here.
    """

    name: str
    statistics: pd.DataFrame
    reports: pd.DataFrame
    credit: str = ""

    @property
    def coverage(self) -> float:
        """The share of reports inside their 95% interval."""
        return float(self.reports["observed"].between(self.reports["lower"], self.reports["upper"]).mean())

    @property
    def warnings(self) -> list[str]:
        """What each failed check means, in plain words."""
        table = self.statistics
        mild = (table.index == "largest surprise") & (table["observed"] < table["upper"])
        return [_MEANINGS[name] for name in table.index[(table["p_value"] < _SURPRISING) & ~mild]]

    def _card(self) -> Card:
        note = f"{self.coverage:.0%} of the reports lie inside their 95% interval."
        tables = {"The reports beside their replicas": self.statistics}
        return Card(f"Posterior predictive check: {self.name}", tables, [note], self.warnings)


def predictive_check(
    series: CaseSeries, observed: pd.Series, mean: np.ndarray, size: np.ndarray, replicas: np.ndarray
) -> PredictiveCheck:
    """Compare ``observed`` with ``replicas``. The arrays have a row a draw and a column a report."""
    deviation = np.sqrt(mean + mean**2 / size).clip(1e-6)
    counts = np.broadcast_to(observed.to_numpy(), mean.shape)
    residuals = (counts - mean) / deviation
    real = _statistics(counts, residuals, observed.index)
    made = _statistics(replicas, (replicas - mean) / deviation, observed.index)
    rows = {}
    for statistic, values in real.items():
        tail = min((made[statistic] >= values).mean(), (made[statistic] <= values).mean())
        rows[statistic] = (values.mean(), *np.quantile(made[statistic], [0.025, 0.975]), min(2 * tail, 1.0))
    statistics = pd.DataFrame(rows, index=["observed", "lower", "upper", "p_value"]).T
    columns = {"observed": observed, **band(replicas), "mean": mean.mean(axis=0)}
    reports = pd.DataFrame(columns).assign(residual=residuals.mean(axis=0))
    return PredictiveCheck(series.name, statistics.rename_axis("statistic"), reports, series.credit)


def _statistics(counts: np.ndarray, residuals: np.ndarray, dates: pd.DatetimeIndex) -> dict[str, np.ndarray]:
    variance = (residuals**2).mean(axis=1)
    statistics = {"spread": np.sqrt(variance), "largest surprise": np.abs(residuals).max(axis=1)}
    for name, lag in (("day-to-day correlation", 1), ("week-to-week correlation", 7)):
        earlier = dates.get_indexer(dates - pd.Timedelta(days=lag))
        if (paired := earlier >= 0).any():
            statistics[name] = (residuals[:, paired] * residuals[:, earlier[paired]]).mean(axis=1) / variance
    return statistics | {"reports of zero": (counts == 0).sum(axis=1)}
