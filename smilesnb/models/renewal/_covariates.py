"""The covariates of log R: choosing and scaling them, and finding those that are too alike to separate.

``settings`` is the user's `Renewal`. A day counts from the first date of the series, as in `_data`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.sparse.csgraph import connected_components

from smilesnb._errors import DataError
from smilesnb.series._covariates import named_covariates
from smilesnb.series._series import CaseSeries

_SMOOTHING_DAYS = 7  # Changes that are closer together than about this are blurred by the delay.
_COLLINEAR = 0.85  # the correlation of two covariates' smoothed changes from which they get one effect


@dataclass(frozen=True)
class Covariates:
    """The covariates of ``series`` that have the given ``names``."""

    series: CaseSeries
    names: list[str]

    @cached_property
    def ranges(self) -> np.ndarray:
        """Each covariate's greatest value in the series minus its least, with shape (covariates,)."""
        return np.ptp(self.values(np.arange(len(self.series))), axis=0)

    def values(self, days: np.ndarray) -> np.ndarray:
        """Return the values on ``days``, with a last axis of covariates. The first and the last are held."""
        history = self.series.history
        table = history.filled_covariates[self.names].to_numpy(float)
        return table[(days + history.first).clip(0, len(table) - 1)]

    def scaled(self, days: np.ndarray) -> np.ndarray:
        """Return `values` in units of their `ranges`. A measure that is on or off keeps its scale."""
        return self.values(days) / self.ranges

    @cached_property
    def groups(self) -> dict[str, np.ndarray]:
        """The effects that can be told apart, by name. Collinear covariates share one.

        Each has a (covariates,) array of signs. It is 1 for its first covariate, 1 or -1 for those that move
        with or against that one, and 0 for the rest. Their changes are compared, and not their levels,
        because the drift of R absorbs a level.
        """
        if not self.names:
            return {}
        changes = np.diff(self.scaled(np.arange(len(self.series))), axis=0)
        smoothed = gaussian_filter1d(changes, _SMOOTHING_DAYS, axis=0, mode="constant")
        smoothed /= np.linalg.norm(smoothed, axis=0)
        correlations = smoothed.T @ smoothed
        _, labels = connected_components(np.abs(correlations) >= _COLLINEAR)
        groups = {}
        for label in np.unique(labels):
            members = np.flatnonzero(labels == label)
            name = " + ".join(self.names[member] for member in members)
            groups[name] = np.sign(correlations[members[0]]) * (labels == label)
        return groups


def choose_covariates(settings: Any, series: CaseSeries) -> tuple[Covariates, list[str]]:
    """Return the covariates that the settings ask for, and a warning for each that cannot be used."""
    table = named_covariates(series.covariates, settings.covariates, series.name)
    for name in table:
        _require_values(series, name)
    varying = [name for name in table if table[name].nunique() > 1]
    warnings = [
        f"The covariate {name!r} never varies in these dates, so its effect cannot be estimated."
        for name in table
        if name not in varying
    ]
    if varying and not settings.drift:
        warnings.append(
            "With drift=False, the covariates get the credit for every gradual change in R, and the "
            "intervals of their effects are too narrow."
        )
    if varying and settings.delay_doubt:
        warnings.append("The covariates' effects do not allow for delay_doubt. Refit with other mean delays.")
    return Covariates(series, varying), warnings


def _require_values(series: CaseSeries, name: str) -> None:
    """Raise a `DataError` unless the covariate was given on a day of each report."""
    history = series.history
    assert history.covariates is not None
    reports = series.reports()
    given_so_far = np.r_[0, history.covariates[name].iloc[history.first :].notna().cumsum()]
    is_missing = given_so_far[reports.last + 1] == given_so_far[reports.first]
    if is_missing.any():
        dates = series.dates[reports.last[is_missing]]
        where = f"on {dates[0]:%Y-%m-%d}"
        if len(dates) > 1:
            where = f"on {len(dates):,} dates, from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}"
        raise DataError(
            f"The covariate {name!r} is missing {where}, and a guess would bias its effect. Fill it in, or "
            "choose dates that it covers. If each value holds until the next, use "
            "series.with_covariates(series.covariates). To fit without covariates, set covariates=[]."
        )
