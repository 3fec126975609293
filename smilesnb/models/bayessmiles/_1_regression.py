"""Stage one's model (section 3.3): a Poisson regression of the number infectious, in segments.

For step ``t`` of segment ``k``, the model is (equation 4)::

    I[t] ~ Poisson(exp(log_rate[t]))
    log_rate[t] ~ Normal(log N + X[t] @ β[k], σ²)
    β[k] ~ Normal(0, H)

``I`` is the number infectious, and ``N`` the population. ``X[t]`` holds 1, the time and any covariates, and
``H`` is diagonal. The mean of the log rate, ``log N + X[t] @ β[k]``, is called the *trend*. Each day starts a
new segment with prior probability ω. A *step* is one report, which is one day if the data are daily.

This file prepares those data and priors from a series.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaln

from smilesnb._errors import DataError
from smilesnb.core._model import Model
from smilesnb.series._covariates import named_covariates
from smilesnb.series._series import CaseSeries, Reports


class Regression(NamedTuple):
    """The data and priors of stage one, in a form that compiled code can read."""

    counts: np.ndarray  # (steps,): I
    log_counts: np.ndarray  # (steps,): log(I + 0.5)
    log_factorials: np.ndarray  # (steps,): log(I!)
    design: np.ndarray  # (steps, coefficients): X, whose columns are ones, time, then the covariates
    variances: np.ndarray  # (coefficients,): the diagonal of H
    offset: float  # log N
    sigma2: float
    log_odds: np.ndarray  # (steps,): the prior log odds that a segment starts at each step
    shortest: int  # the fewest steps in a segment


class StageOne:
    """Stage one's regression for one series, and the dates and units that its results are reported in.

    ``fixed_days`` has the index of each segment's first day, if the user has fixed the change points.

    Attributes
    ----------
    counts : ndarray
        The number infectious on the last day of each step.
    first_days, last_days : ndarray
        The days that each step covers. A segment that starts at a step is dated by its first day.
    fixed : ndarray or None
        The steps at which segments start, if the user has fixed them.
    covariate_names, covariate_scales : list of str, ndarray
        The covariates, and the standard deviations that they were divided by.
    """

    def __init__(self, model: Model, series: CaseSeries, fixed_days: np.ndarray | None) -> None:
        self.gamma = model.gamma or series.gamma
        reports = outbreak_reports(series)
        self.first_days = reports.first
        self.last_days = reports.last
        self.counts = _checked_counts(series, self.gamma, self.last_days)

        covariates = _checked_covariates(series, model.covariates, self.last_days)
        values = covariates.to_numpy(float)
        self.covariate_names = list(covariates)
        self.covariate_scales = values.std(axis=0, ddof=1)
        standardised = (values - values.mean(axis=0)) / self.covariate_scales
        design = np.column_stack([np.ones(len(self.counts)), self.last_days + 1.0, standardised])

        # A report of several days starts a segment if any of its days would have.
        log_no_change = reports.spans * math.log1p(-model.omega)
        log_change = np.log(-np.expm1(log_no_change))
        self.log_odds = np.r_[0.0, (log_change - log_no_change)[1:]]
        self.fixed = None
        if fixed_days is not None:
            self.fixed = _fixed_steps(series, fixed_days, self.last_days)
            self.first_days[self.fixed] = fixed_days
            self.log_odds[:] = 0.0
        self.first_days[0] = 0  # any days before the outbreak join the first segment

        self._regression = Regression(
            counts=self.counts,
            log_counts=np.log(self.counts + 0.5),
            log_factorials=gammaln(self.counts + 1),
            design=np.ascontiguousarray(design),
            variances=np.array([model.h0] + [model.h1] * (design.shape[1] - 1), dtype=float),
            offset=math.log(series.population or 1),
            sigma2=math.nan,
            log_odds=self.log_odds,
            shortest=model.min_segment,
        )

    def regression(self, sigma2: float) -> Regression:
        """Return the data and priors, with the given σ²."""
        return self._regression._replace(sigma2=float(sigma2))


def outbreak_reports(series: CaseSeries) -> Reports:
    """Return the reports of local cases from the start of the outbreak, after any leading zeros."""
    reports = series.reports(local=True)
    in_outbreak = reports.last >= series.onset
    return Reports(reports.first[in_outbreak], reports.last[in_outbreak], reports.counts[in_outbreak])


def regressed_infectious(series: CaseSeries, gamma: float) -> pd.Series:
    """Return stage one's number infectious, by date.

    If the source has such a column, it is used even where the removals that it implies are too unreliable to
    give R, because its growth still shows the change points.
    """
    history = series.history
    if (
        "infectious" in history.reported
        and history.source_infectious is not None
        and not history.infectious_is_interrupted
    ):
        in_window = history.source_infectious[history.first :]
        return pd.Series(in_window, series.dates, name="infectious", copy=True)
    return series.infectious(gamma)


def _checked_counts(series: CaseSeries, gamma: float, days: np.ndarray) -> np.ndarray:
    """Return the number infectious on ``days``, or raise a DataError if it is ever negative."""
    infectious = regressed_infectious(series, gamma).iloc[days]
    if not infectious.min() >= 0:
        raise DataError(
            f"{series.name} has {infectious.min():,.0f} infectious people on {infectious.idxmin():%Y-%m-%d}. "
            "Fix its deaths and recoveries, or read only the cases, so that the number infectious is "
            "reconstructed from them."
        )
    return np.array(infectious, dtype=float)


def _checked_covariates(series: CaseSeries, names: list[str] | None, days: np.ndarray) -> pd.DataFrame:
    """Return the named covariates, or all, on ``days``. Each must exist, be complete, and vary."""
    table = named_covariates(series.covariates.iloc[days], names, series.name)
    for name in table:
        missing = ~np.isfinite(table[name])
        if missing.any():
            raise DataError(
                f"The covariate {name!r} has no value on {missing.idxmax():%Y-%m-%d}. "
                "Fill it in, or choose a window without that day."
            )
        if table[name].nunique() < 2:
            raise DataError(f"The covariate {name!r} never varies in this window, so leave it out.")
    return table


def _fixed_steps(series: CaseSeries, first_days: np.ndarray, last_days: np.ndarray) -> np.ndarray:
    """Return the step that holds each segment's first day, given each step's last day."""
    steps = np.searchsorted(last_days, first_days)
    empty_segments = np.flatnonzero(np.diff(steps, append=len(last_days)) == 0)
    if len(empty_segments):
        raise DataError(
            f"The segment from {series.dates[first_days[empty_segments[0]]]:%Y-%m-%d} holds no report. "
            "Move the change points further apart, or drop one."
        )
    return steps
