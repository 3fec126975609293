"""A forecast of months ahead by BayesSMEG and two simpler models, scored against what followed."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from smilesnb._display import Card, Displayed
from smilesnb._errors import DataError, DateLike, as_day, whole_number
from smilesnb.core._chains import complete_fits_only
from smilesnb.core._epidemic import MOST_FORECAST_DAYS
from smilesnb.core._forecast import Forecast
from smilesnb.core._model import check_series, resolve_seed
from smilesnb.models.bayessmeg import BayesSMEG
from smilesnb.models.bayessmiles import BayesSMILES
from smilesnb.series._series import CaseSeries, joint_credit


def amape(predicted: ArrayLike, observed: ArrayLike) -> float:
    """Return the adjusted mean absolute percentage error, which is equation 13 of the BayesSMEG paper.

    It is a fraction: 1 means wrong by 100% on an average day. The adjustment is that an observed 0 counts as
    1. A day whose observation is NaN is left out.
    """
    predicted = np.asarray(predicted, dtype=float)
    observed = np.asarray(observed, dtype=float)
    if predicted.shape != observed.shape or np.isnan(observed).all():
        raise DataError("AMAPE needs a prediction for each observed day, and at least one such day.")
    errors = np.abs(1 - predicted / np.where(observed == 0, 1, observed))
    return float(errors[~np.isnan(observed)].mean())


@dataclass(frozen=True, eq=False, repr=False)
class LongRange(Displayed):
    """Three forecasts from one date, and what then happened.

    Attributes
    ----------
    forecasts : dict of Forecast
        By method: "BayesSMEG", "One curve" and "One SIR segment".
    observed : Series
        New cases on the forecast days, with a report of several days shared out over them.
    warnings : tuple of str
        The warnings of the three fits.
    """

    forecasts: dict[str, Forecast]
    observed: pd.Series
    warnings: tuple[str, ...]

    @property
    def credit(self) -> str:
        """The credit to the source of the data."""
        return joint_credit(forecast.series for forecast in self.forecasts.values())

    @property
    def scores(self) -> pd.DataFrame:
        """By method: the ``amape`` of its mean, and the share of days in its 95% interval (``coverage``)."""
        observed = self.observed.dropna()
        rows = {}
        for method, forecast in self.forecasts.items():
            table = forecast.new.loc[observed.index]
            covered = observed.between(table["lower"], table["upper"]).mean()
            rows[method] = {"amape": amape(table["mean"], observed), "coverage": covered}
        return pd.DataFrame(rows).T.rename_axis("method")

    def _card(self) -> Card:
        series = self.forecasts["BayesSMEG"].series
        title = f"{series.name}: forecasts of the {len(self.observed)} days after {series.dates[-1]:%Y-%m-%d}"
        note = "Each forecast assumes that nothing changes again, so none can foresee a new wave."
        return Card(title, {"Scores": self.scores}, [note], self.warnings)


def long_range(
    series: CaseSeries,
    origin: DateLike,
    days: int = 150,
    *,
    model: BayesSMEG | None = None,
    seed: int | None = None,
) -> LongRange:
    """Fit up to ``origin``, forecast far beyond it, and score the forecasts against the rest of the series.

    Parameters
    ----------
    series : CaseSeries
        The days to fit, and the days to forecast.
    origin : date
        The last day that the fits see.
    days : int
        How far ahead.
    model : BayesSMEG, optional
        A model with other settings than the defaults. "One curve" is the same model with one segment.
    seed : int, optional
    """
    check_series(series, 1)
    model = BayesSMEG() if model is None else model
    if not isinstance(model, BayesSMEG):
        raise DataError(f"model must be a BayesSMEG, such as sm.BayesSMEG(eta=0.001), not {model!r}.")
    days = whole_number(days, "days", 1, MOST_FORECAST_DAYS)
    seed = resolve_seed(seed)
    past = series.window(end=as_day(origin, "origin"))
    observed = series.daily.iloc[len(past) : len(past) + days]
    if len(observed) < days or not observed.count():
        raise DataError(
            f"{series.name} has reports for {observed.count()} days after {past.dates[-1]:%Y-%m-%d}, too few "
            f"to score a forecast of {days}. Choose an earlier origin, or fewer days."
        )
    with complete_fits_only():
        fits: dict[str, Any] = {
            "BayesSMEG": model.fit(past, seed=seed),
            "One curve": model.copy(segments=1).fit(past, seed=seed),
            "One SIR segment": BayesSMILES().fit(past, seed=seed, change_points=[]),
        }
    forecasts = {method: fit.forecast(days, seed=seed) for method, fit in fits.items()}
    warnings = tuple(f"{method}: {warning}" for method, fit in fits.items() for warning in fit.warnings)
    return LongRange(forecasts, observed, warnings)
