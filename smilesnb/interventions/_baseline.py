"""The forecast with which plans are compared, and the future that each plan makes of it."""

from typing import Any

import numpy as np
import pandas as pd

from smilesnb._display import has_effects
from smilesnb._errors import DataError
from smilesnb.core._forecast import Forecast
from smilesnb.core._outlook import Outlook
from smilesnb.interventions._coupling import change_in_cases, change_in_counts
from smilesnb.interventions._plans import Plan

_MAX_LOG_FACTOR = 20  # so that a wild value of a covariate cannot overflow


class Baseline:
    """A fit's forecast of its series and of its further streams.

    Attributes
    ----------
    forecast : Forecast
    streams : dict of Forecast
    warnings : list of str
        Those of the fit and of the forecast, and why any stream could not be forecast.
    """

    def __init__(self, fit: Any, days: int, seed: int) -> None:
        self.fit = fit
        self.seed = seed
        self.outlook: Outlook = fit.outlook(days, seed)
        self.forecast: Forecast = fit.forecast(days, seed=seed)
        self.streams: dict[str, Forecast] = {}
        self.warnings: list[str] = [*fit.warnings, *self.forecast.warnings]
        for stream in getattr(fit, "streams", ()):
            try:
                self.streams[stream] = fit.forecast(days, seed=seed, stream=stream)
            except DataError as error:
                self.warnings.append(str(error))

    def factors(self, plan: Plan) -> pd.DataFrame:
        """Return a plan's factors on R, with a row a date and a column a draw.

        The dates are those of the forecast, after any days of the data that the plan changes.
        """
        future = self.forecast.draws
        dates = pd.date_range(min(plan.first, future.index[0]), future.index[-1])
        factors = np.ones((len(dates), future.shape[1]))
        applies = dates.slice_indexer(plan.first, plan.last)
        if plan.values is None:
            factors[applies] = plan.factor
            return pd.DataFrame(factors, dates)
        if self.outlook.log_r_change is None or not has_effects(self.fit):
            raise DataError(
                f"The plan {plan.name!r} sets covariates, but this fit has no effects of covariates on R. "
                "Fit sm.Renewal() to series.with_covariates(table), or give a factor on R such as 0.8."
            )
        factors[applies] = np.exp(self.outlook.log_r_change(plan.values).T.clip(max=_MAX_LOG_FACTOR))
        return pd.DataFrame(factors, dates)

    def under(self, name: str, factors: pd.DataFrame) -> tuple[Forecast, dict[str, Forecast]]:
        """Return the futures of the series and of each stream, if R is multiplied by these `factors`."""
        transmission = self.outlook.transmission
        start = (factors.index[0] - self.fit.series.dates[0]).days
        observed = transmission.cases[transmission.first + start :, None].round()
        cases = np.vstack([observed.repeat(factors.shape[1], axis=1), self.forecast.draws.to_numpy()])
        levels = np.stack([self._levels(use, len(cases)) for use in (0, 1)])
        change = change_in_cases(self.outlook, start, cases, factors.to_numpy(), levels)
        return self.forecast.changed_by(change, name), self._streams_under(name, factors, start)

    def _streams_under(self, name: str, factors: pd.DataFrame, start: int) -> dict[str, Forecast]:
        """Return each stream's future. Its counts cause no others, so they follow its expected reports."""
        if self.outlook.stream_reports is None:
            return {}
        r = self.outlook.r_from(start)
        means = self.outlook.stream_reports(start, r)
        plan_means = self.outlook.stream_reports(start, r * factors.to_numpy())
        futures = {}
        for number, (stream, forecast) in enumerate(self.streams.items()):
            observed = forecast.series.daily.reindex(factors.index).fillna(0).clip(lower=0).round()
            counts = forecast.draws.reindex(factors.index).to_numpy()
            counts = np.where(np.isnan(counts), observed.to_numpy()[:, None], counts)
            levels = self._levels(2 + number, len(counts))
            change = change_in_counts(counts, means[stream], plan_means[stream], levels)
            futures[stream] = forecast.changed_by(change, name)
        return futures

    def _levels(self, use: int, days: int) -> np.ndarray:
        """Return uniform random numbers for the ``days`` up to the forecast's last, as (days, draws).

        They are drawn from the last day backwards, so a date has the same ones whenever a plan starts.
        """
        rng = np.random.default_rng([self.seed, 7, use])
        return rng.random((days, self.forecast.draws.shape[1]))[::-1]
