"""The result of a Renewal fit. Every date in it is a date of infection, but for `fitted` and `glitches`."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d

from smilesnb._display import Card
from smilesnb.core._daily_fit import WEEKDAY_NAMES, DailyFit
from smilesnb.core._epidemic import Draws, Transmission
from smilesnb.core._fit import DRAWS, Saved, SavedArray, pooled
from smilesnb.core._intervals import Intervals, describe
from smilesnb.core._predictive_check import PredictiveCheck
from smilesnb.models.renewal import _events
from smilesnb.models.renewal._futures import DelayedTransmission, Infections, lagged
from smilesnb.models.renewal._intervals import moved
from smilesnb.models.renewal._stretches import (
    SIZES,
    error_variance,
    imported_infections,
    scored_reports,
    step_odds,
)
from smilesnb.summaries._diagnostics import LEAST_ESS, convergence_faults, quick_ess
from smilesnb.summaries._estimates import band, prior_count

FEW_CASES = 3.0  # a day, below which the approximation gives way; see docs/renewal.md
_GLITCHY = 0.75  # the least probability of a glitch that is listed
_UNCHECKED = 7  # first reports, which have little before them to be predicted from


class RenewalFit(DailyFit):
    """Renewal's posterior. R is the effective one, by date of infection."""

    by_infection_date = True
    r_can_drift = True

    _steps = SavedArray("step", "The step in log R on each day.", (*DRAWS, "date"))
    _local = SavedArray("local_infections", "From some days before the window.", (*DRAWS, "day"))
    _glitch = SavedArray("glitch", "The log factor on the report that ends on each day.", (*DRAWS, "date"))
    _report_mean = SavedArray("report_mean", "That report's, given those before; or 0.", (*DRAWS, "date"))
    _report_variance = SavedArray("report_variance", "That of the log of its mean.", (*DRAWS, "date"))
    _sizes = SavedArray("size", "The deviation of each kind of variation.", (*DRAWS, "stretch", "kind"))
    _weekday = SavedArray("weekday_factor", "Monday's first.", (*DRAWS, "stretch", "weekday"))
    _stretch = SavedArray("stretch_of_date", "The stretch that each day's reports belong to.", ("date",))
    _generation = SavedArray("generation", "The generation interval, day 0 first.", ("generation_day",))
    _delay = SavedArray("delay", "The delay, day 0 first.", ("delay_day",))
    _stretched = SavedArray("generation_stretch", "The draw's interval over the given one.", DRAWS)
    _shifted = SavedArray("delay_shift", "The draw's delay less the given one, in days.", DRAWS)
    _first_told = Saved[int]("first_told", "The first day of whose R the reports tell.")

    @property
    def intervals(self) -> Intervals:
        """The ``generation`` interval and the ``delay`` that were used, as shares by day, day 0 first."""
        return Intervals(self._generation.copy(), self._delay.copy())

    @property
    def steps(self) -> pd.DataFrame:
        """A row per change point: ``date``, R ``before`` and ``after``, and the factor by which it stepped.

        That is the median ``ratio``, with its 95% interval ``lower`` to ``upper``, of the steps within a
        week.
        """
        r, rows = pooled(self._r), []
        edges = np.r_[0, (self._points[:-1] + self._points[1:]) // 2 + 1, len(self.series)]
        for point, low, high in zip(self._points, edges, edges[1:], strict=False):
            reach = 0 if self.fixed else _events.NEAR
            first, stop = max(point - reach, low, 1), min(point + reach + 1, high)
            ratio = np.exp(pooled(self._steps)[:, first:stop].sum(axis=1))
            rows.append(
                [*np.median(r[:, [first - 1, stop - 1]], axis=0), *np.quantile(ratio, [0.5, 0.025, 0.975])]
            )
        table = pd.DataFrame(rows, columns=["before", "after", "ratio", "lower", "upper"], dtype=float)
        table.insert(0, "date", self.series.dates[self._points])
        return table

    @property
    def turning_points(self) -> pd.DataFrame:
        """Where R crosses 1: ``date``, its 95% ``lower`` and ``upper``, ``probability`` and ``direction``.

        That is "down" where infections peak, and "up" where they start to grow again. One is listed wherever
        R is at least 85% likely to be on one side of 1, and then as likely to be on the other.
        """
        dates, turns = self.series.dates, self._turns
        days = {name: dates[[turn[k] for turn in turns]] for k, name in enumerate(("date", "lower", "upper"))}
        return pd.DataFrame(days).assign(
            probability=np.array([turn.probability for turn in turns], dtype=float),
            direction=pd.Series(["down" if turn.down else "up" for turn in turns], dtype=str),
        )

    @property
    def growth(self) -> pd.DataFrame:
        """By date: the daily growth ``rate`` that R implies, and its 95% interval ``lower`` to ``upper``.

        ``doubling_days`` is that of the mean rate, and is negative for a halving time.
        ``probability_growing`` is the probability that R is above 1.
        """
        return self._growth.copy()

    @property
    def infections(self) -> pd.DataFrame:
        """By date, the infections that come to be reported: ``mean``, and its 95% ``lower`` and ``upper``.

        Imported ones are included. Those that are never reported are not, and do not bear on R.
        """
        imported = imported_infections(self.series, self.intervals, np.arange(len(self.series)))
        draws = pooled(self._local)[:, -len(imported) :] + imported
        ends = band(draws)
        mean = draws.clip(max=2 * ends["upper"]).mean(axis=0)  # far from any report, one draw could swamp it
        return pd.DataFrame(ends | {"mean": mean}, self.series.dates)

    @property
    def rests_on_prior(self) -> pd.Series:
        """Whether each date's R is mostly the prior's.

        That is so before the reports tell of a whole generation, amid lost reports, and where under half of
        the day's infections have had time to be reported.
        """
        days, lag = np.arange(len(self.series)), np.searchsorted(self._delay.cumsum(), 0.5)
        scored = scored_reports(self.series).repeat(self.series.reports().spans)
        lost = ~maximum_filter1d(scored, 2 * _events.NEAR + 1)[(days + lag).clip(max=len(scored) - 1)]
        unseen = lost | (days < self._first_told) | (days >= self.series.reported_days - lag)
        return pd.Series(unseen, self.series.dates, name="rests_on_prior")

    @property
    def glitches(self) -> pd.DataFrame:
        """Reports that were too high or too low: ``start``, ``end``, ``factor`` and ``probability``."""
        first, last, _ = self.series.reports()
        logs, dates, rows = pooled(self._glitch)[:, last], self.series.dates, []
        way = ((logs > 0).mean(axis=0) >= _GLITCHY).astype(int) - ((logs < 0).mean(axis=0) >= _GLITCHY)
        for run in np.split(np.arange(len(way)), np.flatnonzero(np.diff(way)) + 1):
            if sign := way[run[0]]:
                size = logs[:, run].mean(axis=1)
                rows.append((first[run[0]], last[run[-1]], np.exp(np.median(size)), (sign * size > 0).mean()))
        start, end, factor, probability = np.array(rows, dtype=float).reshape(-1, 4).T
        days = {"start": dates[start.astype(int)], "end": dates[end.astype(int)]}
        return pd.DataFrame(days | {"factor": factor, "probability": probability})

    @property
    def parameters(self) -> pd.DataFrame:
        """The deviation of each kind of variation, and the weekday factors, with 95% intervals.

        In a long series they are those of its last stretch.
        """
        values = np.hstack([pooled(self._sizes)[:, -1].round(5), pooled(self._weekday)[:, -1]])
        return pd.DataFrame(band(values), pd.Index([*SIZES, *WEEKDAY_NAMES], name="parameter"))

    @property
    def summary(self) -> list[str]:
        """What R did, abruptly or gradually, and where it stands, in a sentence each."""
        return _events.summary(self, pooled(self._r), pooled(self._steps))

    @property
    def notes(self) -> list[str]:
        """What was assumed about the data and in the fit, in plain words."""
        return [*super().notes, *_events.notes(self, scored_reports(self.series))]

    @property
    def warnings(self) -> list[str]:
        """Reasons to distrust this fit: too few cases and each failed `check` among them."""
        return [*super().warnings, *_events.few_cases(self, FEW_CASES)]

    @property
    def traces(self) -> dict[str, np.ndarray]:
        return super().traces | {"mean_r": np.exp(np.log(self._r).mean(axis=2)), "last_r": self._r[..., -1]}

    def with_generation(self, stretch: float) -> "RenewalFit":
        """The fit had the generation interval been ``stretch`` times as long: the same growth, another R."""
        log_r, steps, stepped = np.log(self._r), self._steps.copy(), self._steps != 0
        after, before = (
            self.intervals.stretched_r(x.ravel(), np.array([stretch])).reshape(x.shape).astype(np.float32)
            for x in (log_r, log_r[stepped] - steps[stepped])
        )
        steps[stepped] = after[stepped] - before
        changed = {
            "r0": np.exp(after),
            "step": steps,
            "generation_stretch": self._stretched * stretch,
        }
        return replace(self, arrays=self.arrays | changed)

    def transmission(self, window: slice) -> tuple[Transmission, Draws]:
        """What drives new cases, with the noise and the weekday factors of the days ``window``."""
        stretch = self._stretch[min(window.start, len(self.series) - 1)]
        sizes, r = pooled(self._sizes)[:, stretch], pooled(self._r)
        noise = sizes[:, [list(SIZES).index(name) for name in ("transmission noise", "superspreading")]]
        hidden = Infections(pooled(self._local), self._own_generation, self._own_delay, noise)
        # A day gets its share of the noise of the usual report, which is all that the data have shown.
        span, weekdays = int(np.median(self.series.reports().spans[-14:])), pooled(self._weekday)[:, stretch]
        size = 1 / np.expm1(error_variance(sizes, span)) / span
        draws = Draws(r, size, weekdays / weekdays.mean(axis=1, keepdims=True), np.zeros(len(r)))
        return DelayedTransmission(self.series, self.intervals, hidden), draws

    @cached_property
    def _own_generation(self) -> np.ndarray:
        days = np.outer(pooled(self._stretched), np.arange(len(self._generation)))
        return moved(self._generation, days.clip(1))

    @cached_property
    def _own_delay(self) -> np.ndarray:
        return moved(self._delay, np.add.outer(pooled(self._shifted), np.arange(len(self._delay))).clip(0))

    @cached_property
    def _turns(self) -> list[_events.Turn]:
        return _events.turns(np.log(pooled(self._r)))

    @cached_property
    def _growth(self) -> pd.DataFrame:
        r = pooled(self._r)
        table = pd.DataFrame(
            band(self.intervals.growth(np.log(r)) / pooled(self._stretched)[:, None]), self.series.dates
        )
        table = table.rename(columns={"mean": "rate"})
        return table.assign(doubling_days=np.log(2) / table["rate"], probability_growing=(r > 1).mean(axis=0))

    @cached_property
    def _expected(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and size of each report's local cases by (draw, report), given the infections."""
        reports, dates = self.series.reports(), self.series.dates
        daily = lagged(pooled(self._local), self._own_delay)[:, -len(dates) :]
        weekdays = np.log(pooled(self._weekday))[:, self._stretch, dates.day_of_week]
        total, weekdays = (
            np.add.reduceat(x[:, : reports.last[-1] + 1], reports.first, axis=1) for x in (daily, weekdays)
        )
        variance = error_variance(pooled(self._sizes)[:, self._stretch[reports.last]], reports.spans)
        return total * np.exp(weekdays / reports.spans), 1 / np.expm1(variance)

    @cached_property
    def _fitted(self) -> pd.DataFrame:
        return self._by_day(*self._expected, self.series.reports().last < self.series.onset)

    def _predict_reports(self) -> tuple[np.ndarray, np.ndarray]:
        """The same given only the reports before, for those that are in the likelihood."""
        last = self.series.reports().last
        mean, variance = (
            pooled(values)[:, last].astype(float) for values in (self._report_mean, self._report_variance)
        )
        size = 1 / np.expm1(variance.clip(1e-9))
        return np.where(mean > 0, mean, self._expected[0].clip(1e-9)), np.where(
            mean > 0, size, self._expected[1]
        )

    @cached_property
    def _check(self) -> PredictiveCheck:
        checked = scored_reports(self.series)
        checked[np.flatnonzero(checked)[: min(_UNCHECKED, checked.sum() // 4)]] = False
        return self._check_reports(*self._predict_reports(), checked)

    def _report_distributions(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        return zip(*(np.split(values, len(self._r)) for values in self._predict_reports()), strict=True)

    @property
    def r_assumes(self) -> str:
        return f"a generation interval of {describe(self.intervals.generation)}"

    @property
    def _generation_days(self) -> float:
        return self.intervals.generation_days

    def _effective_r(self) -> np.ndarray:
        days = np.arange(len(self.series)) - round(self.intervals.delay_days)
        return np.where(days >= 0, self._reproduction.to_numpy()[days.clip(0)].T, np.nan)

    def _assigned(self, points: np.ndarray) -> list[tuple[float, np.ndarray]]:
        if self.fixed:
            return [(1.0, np.array([point])) for point in points]
        return _events.dates_of_changes(pooled(self._steps), points)

    def _prior_count(self) -> np.ndarray | None:
        if self.fixed:
            return None
        gap, odds = self.model.min_segment, step_odds(self.model, self.series, np.arange(1, len(self.series)))
        odds[: self._first_told] = 0
        # A step may come right at either end, so those are padded with days that can have none.
        return prior_count(np.log(np.pad(odds, (gap, gap - 1)).clip(1e-300)), gap)

    @cached_property
    def _possible_days(self) -> np.ndarray:
        """The draws are of days, whatever the reports cover, so their dates need no widening."""
        return np.tile(np.arange(len(self.series)), (2, 1))

    @cached_property
    def _faults(self) -> list[str]:
        # The chains agree on the dates if they agree on each week's R. Inclusion is too noisy to tell, as a
        # change is mostly spread over many days.
        faults = convergence_faults(self.diagnostics, self._chain_inclusion[:1], len(self.segmentations))
        if (
            not faults
            and self._r.shape[1] >= 8
            and (worth := quick_ess(_events.by_week(np.log(self._r)))).min() < LEAST_ESS
        ):
            day = self.series.dates[7 * worth.argmin()]
            faults.append(
                f"the effective sample size of R in the week from {day:%Y-%m-%d} is {worth.min():.0f}"
            )
        return faults

    def _card(self) -> Card:
        tables = {"Abrupt change points": self.change_points, "Turning points": self.turning_points}
        return Card(super()._card().title, tables, self.notes, self.warnings, self.summary)
