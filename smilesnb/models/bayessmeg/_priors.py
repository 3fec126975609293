"""From a series and the settings to BayesSMEG's data and priors (sections 3.2 and 4.1)."""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.special import digamma, gammaln, logit, polygamma, softmax

from smilesnb._errors import DataError, DateLike
from smilesnb.core._model import Model, check_series, fixed_starts
from smilesnb.models.bayessmeg._curve import Data
from smilesnb.series._series import CaseSeries

LEAST_REPORTS = 3  # a curve has three parameters
_PAPER_SHARE, _CROWDED_SHARE = 0.3, 0.2
_MULTIPLE_WITHOUT_POPULATION = 100


class Problem:
    """The reports and the priors of one fit. Positions count reports, which may cover several days.

    The number of segments is truncated Poisson. Given that number, each admissible segmentation has a
    probability in proportion to the product of its change points' odds.
    """

    def __init__(self, model: Model, series: CaseSeries, change_points: Iterable[DateLike] | None) -> None:
        check_series(series, LEAST_REPORTS)
        self.model, self.series, self.notes = model, series, list[str]()
        self.first_days, last_days, cases = series.reports()
        self.steps, self._last_days = len(cases), last_days
        self.data = self._reports(cases, last_days - self.first_days + 1.0)
        self.fixed = None if change_points is None else self._fixed(change_points)

        by_days = np.searchsorted(self.first_days, last_days + 1 - model.min_segment, side="right") - 1
        by_reports = np.arange(self.steps) + 1 - min(LEAST_REPORTS, model.min_segment)
        self.latest = np.r_[-1, np.minimum(by_days, by_reports).clip(-1)]
        self.latest[1:][last_days + 1 - model.min_segment < series.onset] = -1  # no segment of zeros alone
        self.latest[-1] = max(self.latest[-1], 0)  # one segment is always allowed
        self.log_odds = self._log_odds()
        self.count_prior, self.log_count = self._count_prior()
        if len(self.count_prior) == 2:  # one segment is all that can be
            self.fixed = np.zeros(1, dtype=int)

    def _reports(self, cases: np.ndarray, days: np.ndarray) -> Data:
        model = self.model
        after = self.series.history.estimated_total[self.series.history.first + self._last_days]
        before = mean_total(after, cases, days)
        if before[0] < 1:
            self.notes.append("A curve cannot grow from nothing, so a total of no cases is taken as one.")
        if days.max() > 1:
            self.notes.append("A report that covers several days is one observation, and is never split.")
        window = pd.DataFrame({"cases": cases, "days": days}).rolling(7, center=True, min_periods=1).sum()
        return Data(
            cases=cases,
            days=days,
            before=before,
            log_before=np.log(np.maximum(before, 1)),
            after=after,
            log_factorials=float(gammaln(cases + 1).sum()),
            ceiling=self._ceiling(after[-1]),
            shape=float(model.growth_shape),
            log_scale=math.log(model.growth_scale),
            log_gamma_shape=math.lgamma(model.growth_shape),
            prior_mean=float(digamma(model.growth_shape) + math.log(model.growth_scale)),
            prior_precision=float(1 / polygamma(1, model.growth_shape)),
            power=0.0 if model.prior_only else 1.0,
            pilot=np.log(days * ((window["cases"] + 0.5) / window["days"]).to_numpy()),
        )

    def _ceiling(self, total: float) -> float:
        population, share = self.series.population, self.model.rho
        if population is None:
            if share is not None:
                raise DataError(
                    f"rho is a share of the population, and {self.series.name} has none. "
                    "Give the series a population, or leave rho out."
                )
            self.notes.append(
                f"Without a population, a final size is at most {_MULTIPLE_WITHOUT_POPULATION} times the "
                "cases so far."
            )
            return float(_MULTIPLE_WITHOUT_POPULATION * total)
        if share is None:
            share = _PAPER_SHARE if total <= _CROWDED_SHARE * population else 1.0
        if share < 1 and share * population <= total:
            raise DataError(
                f"rho={share:g} allows {share * population:,.0f} cases, and {self.series.name} has "
                f"{total:,.0f} already. Raise rho, or leave it out."
            )
        self.notes.append(f"A final size is at most {share:.1%} of the population.".replace(".0%", "%"))
        return float(max(math.ceil(share * population), total + 1))

    def _fixed(self, change_points: Iterable[DateLike]) -> np.ndarray:
        days = fixed_starts(self.series, change_points)
        if self.model.segments not in (None, len(days)):
            raise DataError(
                f"change_points makes {len(days)} segments, but segments={self.model.segments}. "
                "Give only one of the two."
            )
        steps = np.searchsorted(self._last_days, days)
        if (empty := np.diff(steps, append=self.steps) == 0).any():
            raise DataError(
                f"The segment from {self.series.dates[days[empty][0]]:%Y-%m-%d} holds no report. "
                "Remove or move a change point."
            )
        for asked, used in zip(
            self.series.dates[days], self.series.dates[self.first_days[steps]], strict=True
        ):
            if asked != used:
                self.notes.append(
                    f"The change point {asked:%Y-%m-%d} is moved to {used:%Y-%m-%d}, where its report begins."
                )
        return steps

    def _log_odds(self) -> np.ndarray:
        """Each report's odds, a day's for each day that it covers, relative to an ordinary day's."""
        odds = self.data.days.copy()
        for date, weight in (self.model.date_priors or {}).items():
            step = np.searchsorted(self._last_days, (pd.Timestamp(date) - self.series.dates[0]).days)
            if self.latest[step] >= 0 and step <= self.latest[-1]:
                odds[step] = odds[step] - 1 + math.exp(logit(weight) - logit(self.model.omega))
            else:
                self.notes.append(
                    f"The prior for {date} has no effect: it is outside the data, or too near one end."
                )
        return np.log(odds)

    def _count_prior(self) -> tuple[np.ndarray, np.ndarray]:
        """By number of segments: its prior, and the log of that over its segmentations' total weight."""
        log_count = np.zeros(self.steps + 1)
        if self.fixed is not None:
            return np.eye(len(self.fixed) + 1)[-1], log_count
        wanted = self.model.segments
        weights, last_start = [], np.where(np.arange(self.steps) == 0, 0.0, -np.inf)
        for _ in range(wanted or self.model.max_segments):
            reached = np.r_[np.logaddexp.accumulate(last_start), -np.inf][self.latest]  # by end
            if reached[-1] == -np.inf:
                break
            weights.append(reached[-1])
            last_start = reached[:-1] + self.log_odds
        if wanted and len(weights) < wanted:
            raise DataError(
                f"{self.series.name} is too short for {wanted} segments of {self.model.min_segment} days or "
                f"more: it has room for {len(weights)}. Lower segments or min_segment, or choose a "
                "longer window."
            )
        if len(weights) == 1 and not wanted and self.model.max_segments > 1:
            self.notes.append("The series is too short for two segments, so no change point can be found.")
        counts = np.arange(1, len(weights) + 1)
        prior = counts * math.log(self.model.eta) - gammaln(counts + 1)
        prior = np.where(counts == wanted, 0.0, -np.inf) if wanted else prior - np.logaddexp.reduce(prior)
        log_count[:] = -np.inf
        log_count[counts] = prior - weights
        return np.r_[0.0, softmax(prior)], log_count


def mean_total(after: np.ndarray, cases: np.ndarray, days: np.ndarray) -> np.ndarray:
    """The paper's C[t-1]. For a report of several days, its mean over them with the cases spread evenly."""
    return after - cases * (days + 1) / (2 * days)
