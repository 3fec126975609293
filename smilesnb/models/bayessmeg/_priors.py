"""Turn a series and BayesSMEG's settings into its data and priors (the paper's sections 3.2 and 4.1)."""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.special import digamma, gammaln, logit, polygamma, softmax

from smilesnb._errors import DataError, DateLike
from smilesnb.core._model import Model, check_series, fixed_starts
from smilesnb.models.bayessmeg._posterior import Data, SegmentationPrior, mean_total
from smilesnb.series._series import CaseSeries

_MIN_REPORTS = 3  # A curve has three parameters.
_DEFAULT_RHO = 0.3  # the paper's largest final size, as a share of the population
_MAX_SHARE_FOR_DEFAULT_RHO = 0.2  # Once more of the population than this are cases, the default is 1.
_MULTIPLE_WITHOUT_POPULATION = 100  # the largest final size then, as a multiple of the cases so far


class Problem:
    """The data and the priors of one fit. Positions count reports, each of which may cover several days.

    Attributes
    ----------
    data : Data
    prior : SegmentationPrior
    count_probabilities : ndarray
        The prior probability of each number of segments, from 0 to ``max_segments``.
    max_segments : int
        The most segments that the settings and the length of the series allow.
    fixed_starts : ndarray or None
        The first report of each segment, or None if the change points are to be inferred.
    notes : list of str
        The assumptions that were made, for the user.
    """

    def __init__(self, model: Model, series: CaseSeries, change_points: Iterable[DateLike] | None) -> None:
        check_series(series, _MIN_REPORTS)
        self.model = model
        self.series = series
        self.reports = series.reports()
        self.notes: list[str] = []
        self.data = self._read_data()
        self.fixed_starts = None if change_points is None else self._read_change_points(change_points)

        latest_start = self._latest_start()
        log_odds = self._log_odds(latest_start)
        self.count_probabilities, log_count = self._count_prior(latest_start, log_odds)
        self.prior = SegmentationPrior(latest_start, log_odds, log_count)
        self.max_segments = len(self.count_probabilities) - 1
        if self.max_segments == 1:
            self.fixed_starts = np.zeros(1, dtype=int)

    def _read_data(self) -> Data:
        """Return the sampler's data. Its first pilot estimate is a moving average over seven reports."""
        model = self.model
        history = self.series.history
        cases = self.reports.counts
        days = self.reports.spans.astype(float)
        total_after = history.estimated_total[history.first + self.reports.last]
        total_before = mean_total(total_after, cases, days)
        if total_before[0] < 1:
            self.notes.append(
                f"A curve cannot grow from nothing, so a total of no {self.series.outcome} is taken as one."
            )
        if days.max() > 1:
            self.notes.append("A report that covers several days is one observation, and is never split.")
        window = pd.DataFrame({"cases": cases, "days": days}).rolling(7, center=True, min_periods=1).sum()
        cases_a_day = ((window["cases"] + 0.5) / window["days"]).to_numpy()
        return Data(
            cases=cases,
            days=days,
            total_before=total_before,
            log_total_before=np.log(np.maximum(total_before, 1)),
            total_after=total_after,
            log_factorials=float(gammaln(cases + 1).sum()),
            max_final_size=self._max_final_size(total_after[-1]),
            rate_shape=float(model.growth_shape),
            log_rate_scale=math.log(model.growth_scale),
            log_gamma_shape=math.lgamma(model.growth_shape),
            log_rate_mean=float(digamma(model.growth_shape) + math.log(model.growth_scale)),
            log_rate_precision=float(1 / polygamma(1, model.growth_shape)),
            likelihood_power=0.0 if model.prior_only else 1.0,
            pilot=np.log(days * cases_a_day),
        )

    def _max_final_size(self, total: float) -> float:
        """Return the upper limit of K's uniform prior, given the ``total`` of cases so far."""
        population = self.series.population
        share = self.model.rho
        if population is None:
            if share is not None:
                raise DataError(
                    f"rho is a share of the population, and {self.series.name} has none. "
                    "Give the series a population, or leave rho out."
                )
            self.notes.append(
                f"Without a population, a final size is at most {_MULTIPLE_WITHOUT_POPULATION} times the "
                f"{self.series.outcome} so far."
            )
            return float(_MULTIPLE_WITHOUT_POPULATION * max(total, 1))
        if share is None:
            share = _DEFAULT_RHO if total <= _MAX_SHARE_FOR_DEFAULT_RHO * population else 1.0
        if share < 1 and share * population <= total:
            raise DataError(
                f"rho={share:g} allows {share * population:,.0f} {self.series.outcome}, and "
                f"{self.series.name} has {total:,.0f} already. Raise rho, or leave it out."
            )
        self.notes.append(f"A final size is at most {share:.1%} of the population.".replace(".0%", "%"))
        return float(max(math.ceil(share * population), total + 1))

    def _read_change_points(self, change_points: Iterable[DateLike]) -> np.ndarray:
        """Return the first report of each segment that the user's change points make."""
        dates = self.series.dates
        days = fixed_starts(self.series, change_points)
        if self.model.segments not in (None, len(days)):
            raise DataError(
                f"change_points makes {len(days)} segments, but segments={self.model.segments}. "
                "Give only one of the two."
            )
        starts = np.searchsorted(self.reports.last, days)
        empty = np.diff(starts, append=len(self.reports.counts)) == 0
        if empty.any():
            raise DataError(
                f"The segment from {dates[days[empty][0]]:%Y-%m-%d} holds no report. "
                "Remove or move a change point."
            )
        for asked, used in zip(dates[days], dates[self.reports.first[starts]], strict=True):
            if asked != used:
                self.notes.append(
                    f"The change point {asked:%Y-%m-%d} is moved to {used:%Y-%m-%d}, where its report begins."
                )
        return starts

    def _latest_start(self) -> np.ndarray:
        """Return `SegmentationPrior.latest_start`. A segment needs both enough days and enough reports."""
        min_days = self.model.min_segment
        latest_day = self.reports.last + 1 - min_days
        by_days = np.searchsorted(self.reports.first, latest_day, side="right") - 1
        by_reports = np.arange(len(latest_day)) + 1 - min(_MIN_REPORTS, min_days)
        latest = np.minimum(by_days, by_reports).clip(-1)
        latest[latest_day < self.series.onset] = -1  # The zeros before the outbreak do not count as days.
        latest[-1] = max(latest[-1], 0)  # The whole series may always be one segment.
        return np.r_[-1, latest]

    def _log_odds(self, latest_start: np.ndarray) -> np.ndarray:
        """Return `SegmentationPrior.log_odds`. A report's odds are the sum of those of its days."""
        odds = self.data.days.copy()
        for date, weight in (self.model.date_priors or {}).items():
            day = (pd.Timestamp(date) - self.series.dates[0]).days
            report = np.searchsorted(self.reports.last, day)
            if latest_start[report] >= 0 and report <= latest_start[-1]:
                odds[report] = odds[report] - 1 + math.exp(logit(weight) - logit(self.model.omega))
            else:
                self.notes.append(
                    f"The prior for {date} has no effect: it is outside the data, or too near one end."
                )
        return np.log(odds)

    def _count_prior(self, latest_start: np.ndarray, log_odds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return ``count_probabilities`` and `SegmentationPrior.log_count`."""
        model = self.model
        if self.fixed_starts is not None:
            probabilities = np.zeros(len(self.fixed_starts) + 1)
            probabilities[-1] = 1
            return probabilities, np.zeros(len(latest_start))

        wanted = model.segments
        log_total_odds = _log_total_odds(latest_start, log_odds, wanted or model.max_segments)
        most = len(log_total_odds)
        if wanted and most < wanted:
            raise DataError(
                f"{self.series.name} is too short for {wanted} segments of {model.min_segment} days or "
                f"more: it has room for {most}. Lower segments or min_segment, or choose a longer window."
            )
        if most == 1 and not wanted and model.max_segments > 1:
            self.notes.append("The series is too short for two segments, so no change point can be found.")

        counts = np.arange(1, most + 1)
        if wanted:
            log_probabilities = np.where(counts == wanted, 0.0, -np.inf)
        else:
            log_poisson = counts * math.log(model.eta) - gammaln(counts + 1)
            log_probabilities = log_poisson - np.logaddexp.reduce(log_poisson)
        log_count = np.full(len(latest_start), -np.inf)
        log_count[counts] = log_probabilities - log_total_odds
        return np.r_[0.0, softmax(log_probabilities)], log_count


def _log_total_odds(latest_start: np.ndarray, log_odds: np.ndarray, max_segments: int) -> list[float]:
    """Return the log of the total odds of all segmentations with 1, 2, ... segments.

    The list stops at ``max_segments``, or sooner if the series has no room for more.
    """
    totals = []
    # By report: the log of the total odds of the segmentations so far whose last segment starts there.
    by_last_start = np.full(len(log_odds), -np.inf)
    by_last_start[0] = 0.0
    for _ in range(max_segments):
        cumulative = np.logaddexp.accumulate(by_last_start)
        by_end = np.where(latest_start >= 0, cumulative[latest_start], -np.inf)
        if by_end[-1] == -np.inf:
            break
        totals.append(by_end[-1])
        by_last_start = by_end[:-1] + log_odds
    return totals
