"""Posterior predictive checks: could the model have made these reports?"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from smilesnb._display import Card, Displayed
from smilesnb.series._series import CaseSeries
from smilesnb.summaries._estimates import band

_SIGNIFICANCE = 0.01  # A check fails if its p-value is lower.
_COLUMNS = ["observed", "lower", "upper", "p_value"]  # of the table of statistics
# What it means if each statistic fails.
_MEANINGS = {
    "spread": "The reports vary more, or less, than the model allows.",
    "largest surprise": "One report is far from what the model expects. Look for a backlog or a holiday.",
    "day-to-day correlation": "The residuals of consecutive days are correlated.",
    "week-to-week correlation": "A weekly pattern is left that the weekday factors do not capture.",
    "reports of zero": "The model does not explain the number of zeros. They may be unreported days.",
}


@dataclass(frozen=True, eq=False, repr=False)
class PredictiveCheck(Displayed):
    """How the reports compare with replicated ones, each drawn from the fit given the reports before it.

    Attributes
    ----------
    name : str
        The region.
    statistics : DataFrame
        A row per statistic: its ``observed`` value, its 95% range ``lower`` to ``upper`` in the replicated
        reports, and the two-sided posterior predictive ``p_value``. A small one shows a way in which the
        model is wrong. "spread" is the root mean square of the residuals, and "largest surprise" is the
        largest absolute residual.
    reports : DataFrame
        By date: ``observed``, the prediction's ``mean``, ``lower`` and ``upper``, and the Pearson
        ``residual``, in standard deviations. Reports that the likelihood leaves out are not here.
    outcome : str
        What the reports count.
    """

    name: str
    statistics: pd.DataFrame
    reports: pd.DataFrame
    credit: str = ""
    outcome: str = "cases"

    @property
    def coverage(self) -> float:
        """The share of reports inside their 95% interval."""
        return float(self.reports["observed"].between(self.reports["lower"], self.reports["upper"]).mean())

    @property
    def warnings(self) -> list[str]:
        """What each failed check means, in plain words."""
        table = self.statistics
        # A largest residual that is unusually small does no harm.
        harmless = (table.index == "largest surprise") & (table["observed"] < table["upper"])
        failed = (table["p_value"] < _SIGNIFICANCE) & ~harmless
        return [_MEANINGS[name] for name in table.index[failed]]

    def _card(self) -> Card:
        note = f"{self.coverage:.0%} of the reports lie inside their 95% interval."
        if self.reports.empty:
            note = "There is no report to check, because nobody was infectious."
        tables = {"Observed and replicated statistics": self.statistics}
        return Card(f"Posterior predictive check: {self.name}", tables, [note], self.warnings)


def predictive_check(
    series: CaseSeries, observed: pd.Series, mean: np.ndarray, size: np.ndarray, replicas: np.ndarray
) -> PredictiveCheck:
    """Compare the ``observed`` reports with ``replicas``, which are negative binomial draws.

    ``mean``, ``size`` and ``replicas`` have shape ``(draw, report)``.
    """
    if observed.empty:
        no_statistics = pd.DataFrame(columns=_COLUMNS, dtype=float).rename_axis("statistic")
        no_reports = observed.to_frame("observed").assign(mean=0.0, lower=0.0, upper=0.0, residual=0.0)
        return PredictiveCheck(series.name, no_statistics, no_reports, series.credit, series.outcome)
    sd = np.sqrt(mean + mean**2 / size).clip(1e-6)
    counts = np.broadcast_to(observed.to_numpy(), mean.shape)
    residuals = (counts - mean) / sd
    actual = _statistics(counts, residuals, observed.index)
    replicated = _statistics(replicas, (replicas - mean) / sd, observed.index)
    rows = {}
    for name, values in actual.items():
        smaller_tail = min((replicated[name] >= values).mean(), (replicated[name] <= values).mean())
        lower, upper = np.quantile(replicated[name], [0.025, 0.975])
        rows[name] = (values.mean(), lower, upper, min(2 * smaller_tail, 1.0))
    statistics = pd.DataFrame(rows, index=_COLUMNS).T
    columns = {"observed": observed, **band(replicas), "mean": mean.mean(axis=0)}
    reports = pd.DataFrame(columns).assign(residual=residuals.mean(axis=0))
    return PredictiveCheck(
        series.name, statistics.rename_axis("statistic"), reports, series.credit, series.outcome
    )


def _statistics(counts: np.ndarray, residuals: np.ndarray, dates: pd.DatetimeIndex) -> dict[str, np.ndarray]:
    """Return each test statistic, of shape ``(draw,)``, from arrays of shape ``(draw, report)``."""
    variance = (residuals**2).mean(axis=1)
    statistics = {"spread": np.sqrt(variance), "largest surprise": np.abs(residuals).max(axis=1)}
    for name, lag in (("day-to-day correlation", 1), ("week-to-week correlation", 7)):
        earlier = dates.get_indexer(dates - pd.Timedelta(days=lag))  # -1 if there is no such report
        paired = earlier >= 0
        if paired.any():
            statistics[name] = (residuals[:, paired] * residuals[:, earlier[paired]]).mean(axis=1) / variance
    return statistics | {"reports of zero": (counts == 0).sum(axis=1)}
