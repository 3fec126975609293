"""The result of a Renewal fit. Its dates are dates of infection, except in `fitted` and `glitches`."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d

from smilesnb._display import Card, precise_ratios
from smilesnb._errors import whole_number
from smilesnb.core._daily_fit import WEEKDAY_NAMES, DailyFit
from smilesnb.core._epidemic import MOST_FORECAST_DAYS, Draws, Transmission
from smilesnb.core._fit import DRAWS, Saved, SavedArray, pooled
from smilesnb.core._forecast import Forecast
from smilesnb.core._intervals import Intervals, describe
from smilesnb.core._model import resolve_seed
from smilesnb.core._outlook import Outlook
from smilesnb.core._predictive_check import PredictiveCheck
from smilesnb.models.renewal import _events, _sentences, _streams_sentences
from smilesnb.models.renewal._covariates import Covariates
from smilesnb.models.renewal._data import MAIN, imported_infections, in_likelihood
from smilesnb.models.renewal._effects import Regression
from smilesnb.models.renewal._future_r import future_r_factors
from smilesnb.models.renewal._futures import DelayedTransmission, LatentDraws
from smilesnb.models.renewal._model import convolve, reporting_error_variance
from smilesnb.models.renewal._streams_result import StreamDraws, StreamsResult, require_stream
from smilesnb.models.renewal._windows import step_odds
from smilesnb.series._repairs import runs
from smilesnb.summaries._diagnostics import LEAST_ESS, convergence_faults, quick_ess
from smilesnb.summaries._estimates import band, prior_count
from smilesnb.summaries._silent_days import active_period

# Every fit has these SDs, which are 0 for a component that is switched off. A saved fit that does not name
# its SDs has exactly these, in this order.
USUAL_SD_NAMES = (
    "slow drift",
    "quick drift",
    "transmission noise",
    "superspreading",
    "weekday effects",
    "daily errors",
    "lasting errors",
    "displaced reports",
)
_MIN_ANOMALY_PROBABILITY = 0.75  # of a reporting anomaly that is listed
_UNCHECKED_REPORTS = 7  # the first ones, which have too little before them to be predicted from
_BY_DATE = (*DRAWS, "date")
_BY_WINDOW = (*DRAWS, "stretch")  # the saved name of the axis of windows, which must not change


class RenewalFit(DailyFit):
    """Renewal's posterior. R is the effective reproduction number, by date of infection."""

    by_infection_date = True
    r_can_drift = True

    # A value that belongs to a report stands on its last day.
    _steps = SavedArray("step", "The step in log R on each day.", _BY_DATE)
    _local_infections = SavedArray(
        "local_infections", "The local infections, from some days before the series.", (*DRAWS, "day")
    )
    _anomalies = SavedArray("glitch", "The log factor by which anomalies change each report.", _BY_DATE)
    _prediction = SavedArray(
        "report_mean", "Each report's mean given the earlier reports, or 0 if it is not fitted.", _BY_DATE
    )
    _prediction_variance = SavedArray("report_variance", "The variance of the log of that mean.", _BY_DATE)
    _sds = SavedArray("size", "The SD of each component in each window.", (*_BY_WINDOW, "kind"))
    _sd_names = Saved[list[str]]("sd_names", "The names of those components.", default=USUAL_SD_NAMES)
    _weekday_factors = SavedArray(
        "weekday_factor", "Each window's weekday factors, from Monday on.", (*_BY_WINDOW, "weekday")
    )
    _window_of_day = SavedArray("stretch_of_date", "The window that each day's reports are in.", ("date",))
    _generation = SavedArray("generation", "The generation interval, from day 0 on.", ("generation_day",))
    _delay = SavedArray("delay", "The delay, from day 0 on.", ("delay_day",))
    _generation_scale = SavedArray(
        "generation_stretch", "The scale factor on the generation interval.", DRAWS
    )
    _delay_shift = SavedArray("delay_shift", "The days that are added to the delay.", DRAWS)
    _first_informed = Saved[int]("first_told", "The first day whose R is informed by the data.")
    # These two are saved only if there are covariates.
    _coefficients = SavedArray(
        "coefficient", "The change in log R over each covariate's range.", (*DRAWS, "covariate")
    )
    _last_coefficients = SavedArray("last_coefficient", "That in the last window.", (*DRAWS, "covariate"))
    # The rest are saved only if there are further streams. On the axis "series", the main one comes first.
    _stream_names = Saved[Sequence[str]]("streams", "The names of the further streams.", default=())
    _log_shares = SavedArray(
        "log_share", "The log share of infections that each series reports.", (*DRAWS, "series", "date")
    )
    _share_steps = SavedArray("share_step", "The step in that on each day.", (*DRAWS, "series", "date"))
    _stream_delays = SavedArray("stream_delay", "Each stream's delay, from day 0 on.", ("stream", "lag"))
    _stream_is_fitted = SavedArray(
        "stream_is_fitted", "Whether a fitted report of each stream ends on each day.", ("stream", "date")
    )

    @property
    def intervals(self) -> Intervals:
        """The ``generation`` interval and the ``delay`` that were used, as shares by day, day 0 first."""
        return Intervals(self._generation.copy(), self._delay.copy())

    @property
    def steps(self) -> pd.DataFrame:
        """A row per change point: ``date``, R ``before`` and ``after``, and the factor by which it stepped.

        The factor covers all steps within a week of the date. Its median is ``ratio``, and its 95% interval
        is ``lower`` to ``upper``. ``before`` and ``after`` are the means in `reproduction` on either side of
        those days.
        """
        reach = 0 if self.fixed else _events.NEAR_DAYS
        rows = []
        for point, near in zip(
            self._points, _events.days_around(self._points, reach, len(self.series)), strict=True
        ):
            if not self._r_can_step[point]:  # a fixed change point
                rows.append([np.nan] * 5)
                continue
            period = active_period(self._silent, point)
            first = max(near.start, period.start + 1)
            stop = min(near.stop, period.stop)
            before, after = self._reproduction["mean"].iloc[[first - 1, stop - 1]]
            ratio = np.exp(pooled(self._steps)[:, first:stop].sum(axis=1))
            rows.append([before, after, *np.quantile(ratio, [0.5, 0.025, 0.975])])
        table = pd.DataFrame(rows, columns=["before", "after", "ratio", "lower", "upper"], dtype=float)
        table.insert(0, "date", self.series.dates[self._points])
        return table

    @property
    def turning_points(self) -> pd.DataFrame:
        """Where R crosses 1: ``date``, its 95% ``lower`` and ``upper``, ``probability`` and ``direction``.

        The direction is "down" or "up". A crossing is listed if R is at least 85% likely to be on one side of
        1, and later as likely to be on the other, with somebody infectious throughout. If R changes
        gradually, `infections` turn some days before it crosses 1.
        """
        dates = self.series.dates
        turns = self._turning_points
        return pd.DataFrame(
            {
                "date": dates[[turn.day for turn in turns]],
                "lower": dates[[turn.lower for turn in turns]],
                "upper": dates[[turn.upper for turn in turns]],
                "probability": np.array([turn.probability for turn in turns], dtype=float),
                "direction": pd.Series(["down" if turn.down else "up" for turn in turns], dtype=str),
            }
        )

    @property
    def growth(self) -> pd.DataFrame:
        """By date: the daily growth ``rate`` that R implies, and its 95% interval ``lower`` to ``upper``.

        ``doubling_days`` is the doubling time at the mean rate, and is negative for a halving time.
        ``probability_growing`` is the probability that R is above 1. All are NaN if nobody is infectious.
        """
        return self._growth.copy()

    @property
    def infections(self) -> pd.DataFrame:
        """By date, the infections that come to be reported: ``mean``, and its 95% ``lower`` and ``upper``.

        Imported infections are included. Those that are never reported are not, and they do not affect R.
        """
        imported = imported_infections(self.series, self.intervals, np.arange(len(self.series)))
        draws = pooled(self._local_infections)[:, -len(self.series) :] + imported
        table = band(draws)
        # The mean is truncated, because far from any report one extreme draw could dominate it.
        table["mean"] = draws.clip(max=2 * table["upper"]).mean(axis=0)
        return pd.DataFrame(table, self.series.dates)

    @property
    def probability_over(self) -> float:
        """The probability that no further local case will be reported, unless more cases are imported.

        It allows for infections that are not yet reported, but not for any that never will be.
        """
        return float(self._probabilities_over([self.series.reported_days - 1])[0])

    @property
    def probability_over_by_date(self) -> pd.Series:
        """`probability_over` on each date, from the cases that were reported by then.

        R and superspreading are those of the whole fit, so they have the benefit of later reports. Between
        two reports, the earlier value stands.
        """
        last_days = self.series.reports().last
        by_report = pd.Series(self._probabilities_over(last_days), self.series.dates[last_days])
        return by_report.reindex(self.series.dates).ffill().rename("probability_over")

    @property
    def effects(self) -> pd.DataFrame:
        """A row per covariate: the ``ratio`` by which one unit multiplies R, its 95% ``lower`` and ``upper``.

        Covariates that are too collinear to separate share a row. See docs/covariates.md.
        """
        return self.regression.table.copy()

    @property
    def log_r_parts(self) -> dict[str, pd.DataFrame]:
        """Log R by date, split into a part for each of the `effects` and the part that is "unexplained".

        Each has a ``mean``, ``lower`` and ``upper``. A covariate's part is 0 on the first date.
        """
        return {name: table.copy() for name, table in self.regression.parts.items()}

    @cached_property
    def regression(self) -> Regression:
        """The draws behind `effects`. This is internal."""
        covariates = Covariates(self.series, list(self._used_covariates))
        coefficients = self._scaled_coefficients(self._coefficients)
        return Regression(covariates, coefficients, pooled(self._r), pooled(self._delay_shift), self._silent)

    def _scaled_coefficients(self, saved: np.ndarray | None) -> np.ndarray:
        """Return coefficients as (draws, covariates). Like log R, they grow with the generation interval."""
        scale = pooled(self._generation_scale)[:, None]
        return np.zeros((len(scale), 0)) if saved is None else pooled(saved) * scale

    @property
    def streams(self) -> list[str]:
        """The names of the further streams that were fitted. See docs/streams.md."""
        return list(self._stream_names)

    @property
    def ascertainment(self) -> pd.DataFrame:
        """The share of infections that is reported, relative to its average. It needs `streams`.

        It is by date of report: ``mean``, and the 95% interval ``lower`` to ``upper``.
        """
        return self._of_streams.ascertainment.copy()

    @property
    def ascertainment_changes(self) -> pd.DataFrame:
        """A row per abrupt change in `ascertainment`, as when testing changes.

        The columns are those of `change_points`, and the ``ratio`` of the share after to that before.
        """
        return self._of_streams.ascertainment_changes.copy()

    @property
    def reproduction_by_stream(self) -> dict[str, pd.DataFrame]:
        """The `reproduction` that the series and each of its `streams` give alone, by name.

        Each is fitted when this is first used. Days that rest on the prior are NaN.
        """
        return {name: table.copy() for name, table in self._of_streams.reproduction_alone.items()}

    def fitted_stream(self, name: str) -> pd.DataFrame:
        """Return the fitted reports of one of the `streams`, which are weekly totals, by their last date.

        Each has its ``days`` and ``count``, the model's ``mean``, and its 95% ``lower`` and ``upper``.
        """
        require_stream(self, name)
        return self._of_streams.fitted(name)

    def forecast(
        self, days: int = 7, seed: int | None = None, *, hold_r: bool = False, stream: str | None = None
    ) -> Forecast:
        """Simulate new counts, allowing for R to change. See docs/forecasts.md.

        Parameters
        ----------
        days : int
        seed : int, optional
        hold_r : bool
            Hold R at its last value. That answers "what if nothing changes?", and is overconfident as a
            forecast of real counts.
        stream : str, optional
            One of the `streams`, to forecast in place of the series. If it ends before the series does, the
            forecast also has the days in between.
        """
        if stream is None or (stream == self.series.outcome and stream not in self.streams):
            return super().forecast(days, seed, hold_r=hold_r)
        require_stream(self, stream)
        days = whole_number(days, "days", 1, MOST_FORECAST_DAYS)
        return self._of_streams.forecast(stream, days, hold_r, np.random.default_rng([resolve_seed(seed), 1]))

    @cached_property
    def _of_streams(self) -> StreamsResult:
        if not self.streams:
            raise AttributeError(
                "One count cannot tell a change in the share reported from a change in infections. Fit a "
                "second one too, as in Renewal(streams=['deaths'])."
            )
        draws = StreamDraws(
            delays=self._stream_delays,
            is_fitted=self._stream_is_fitted,
            log_shares=pooled(self._log_shares),
            steps=pooled(self._share_steps),
            infections=pooled(self._local_infections),
            window_of_day=self._window_of_day,
            sds=self._named_sds,
            shifted_delay=self._shifted_delay,
            future_r_factors=self._future_r_factors,
        )
        return StreamsResult(self, draws)

    @property
    def _lacks_reports(self) -> np.ndarray:
        """Whether each day's R comes mostly from the prior for want of reports, with shape (days,).

        That is so until the reports cover a whole generation, amid lost reports, and on the last days, of
        whose infections under half have had time to be reported.
        """
        days = np.arange(len(self.series))
        median_delay = np.searchsorted(self._delay.cumsum(), 0.5)
        is_fitted = in_likelihood(self.series).repeat(self.series.reports().spans)
        has_report_nearby = maximum_filter1d(is_fitted, 2 * _events.NEAR_DAYS + 1)
        amid_lost_reports = ~has_report_nearby[(days + median_delay).clip(max=len(is_fitted) - 1)]
        too_early = days < self._first_informed
        too_recent = days >= self.series.reported_days - median_delay
        lacks_reports = amid_lost_reports | too_recent
        for stream in self.streams:
            lacks_reports &= ~(np.isin(days, self._of_streams.informed_days(stream)) & too_recent)
        return lacks_reports | too_early

    @property
    def glitches(self) -> pd.DataFrame:
        """Reporting anomalies, which are short runs of reports that were far too high or too low.

        The columns are ``start``, ``end``, ``factor`` and ``probability``.
        """
        reports = self.series.reports()
        log_factors = pooled(self._anomalies)[:, reports.last]
        too_high = (log_factors > 0).mean(axis=0) >= _MIN_ANOMALY_PROBABILITY
        too_low = (log_factors < 0).mean(axis=0) >= _MIN_ANOMALY_PROBABILITY
        signs = too_high.astype(int) - too_low
        rows = []
        for run in np.split(np.arange(len(signs)), np.flatnonzero(np.diff(signs)) + 1):
            if sign := signs[run[0]]:
                log_factor = log_factors[:, run].mean(axis=1)
                days = reports.first[run[0]], reports.last[run[-1]]
                rows.append((*days, np.exp(np.median(log_factor)), (sign * log_factor > 0).mean()))
        start, end, factor, probability = np.array(rows, dtype=float).reshape(-1, 4).T
        dates = {"start": self.series.dates[start.astype(int)], "end": self.series.dates[end.astype(int)]}
        return pd.DataFrame(dates | {"factor": factor, "probability": probability})

    @property
    def parameters(self) -> pd.DataFrame:
        """The standard deviation (SD) of each component, and the weekday factors, with 95% intervals.

        A long series is fitted in several windows, and these are the values in the last one.
        """
        values = np.hstack([pooled(self._sds)[:, -1].round(5), pooled(self._weekday_factors)[:, -1]])
        return pd.DataFrame(band(values), pd.Index([*self._sd_names, *WEEKDAY_NAMES], name="parameter"))

    @property
    def summary(self) -> list[str]:
        """A sentence on each change in R and each turning point, any days without an R, and the latest R."""
        r = pooled(self._r)
        of_shares = list(_streams_sentences.abrupt_changes(self._of_streams, r)) if self.streams else []
        return [*_sentences.summary(self, r, pooled(self._steps), of_shares), *self.regression.sentences()]

    @property
    def notes(self) -> list[str]:
        """What was assumed about the data and in the fit, in plain words."""
        of_streams = _streams_sentences.notes(self._of_streams) if self.streams else []
        return [*super().notes, *_sentences.notes(self), *of_streams, *self.regression.notes()]

    @property
    def warnings(self) -> list[str]:
        """Reasons to distrust this fit, any lasting disagreement between its streams among them."""
        return [*super().warnings, *(_streams_sentences.warnings(self._of_streams) if self.streams else [])]

    @property
    def traces(self) -> dict[str, np.ndarray]:
        return super().traces | {"mean_r": np.exp(np.log(self._r).mean(axis=2)), "last_r": self._r[..., -1]}

    def with_generation(self, scale_factor: float) -> "RenewalFit":
        """Return the fit under a generation interval that is ``scale_factor`` times as long.

        The growth rates stay the same, so R changes.
        """

        def converted(log_r: np.ndarray) -> np.ndarray:
            values = self.intervals.stretched_r(log_r.ravel(), np.array([scale_factor]))
            return values.reshape(log_r.shape).astype(np.float32)

        old_log_r = np.log(self._r)
        new_log_r = converted(old_log_r)
        steps = self._steps.copy()
        has_step = steps != 0
        steps[has_step] = new_log_r[has_step] - converted(old_log_r[has_step] - steps[has_step])
        changed = {
            "r0": np.exp(new_log_r),
            "step": steps,
            "generation_stretch": self._generation_scale * scale_factor,
        }
        return replace(self, arrays=self.arrays | changed)

    def transmission(self, window: slice) -> tuple[Transmission, Draws]:
        """Return what a simulation needs, with the noise and the weekday factors of the days ``window``."""
        number = self._window_of_day[min(window.start, len(self.series) - 1)]
        sds = self._named_sds(number)
        infections = pooled(self._local_infections)
        if self.streams:  # A simulation holds the share reported at its average over those days.
            days = np.arange(window.start, max(window.stop, window.start + 1)).clip(max=len(self.series) - 1)
            log_share = self._of_streams.log_shares[MAIN][:, days].mean(axis=1, keepdims=True)
            infections = infections * np.exp(log_share)
        latent = LatentDraws(infections, self._own_generation, self._own_delay, sds)
        # The data show only the noise of whole reports, so each day gets its share of that of a recent one.
        span = int(np.median(self.series.reports().spans[-14:]))
        dispersion = 1 / np.expm1(reporting_error_variance(sds, span)) / span
        weekday_factors = pooled(self._weekday_factors)[:, number]
        weekday_factors = weekday_factors / weekday_factors.mean(axis=1, keepdims=True)
        r = pooled(self._r)
        draws = Draws(r, dispersion, weekday_factors, np.zeros(len(r)))
        return DelayedTransmission(self.series, self.intervals, latent), draws

    def outlook(self, days: int, seed: int) -> Outlook:
        outlook = super().outlook(days, seed)
        k = 1 / self._named_sds(-1)["superspreading"].astype(float).clip(1e-6) ** 2
        reports = partial(self._of_streams.expected_reports, outlook.transmission) if self.streams else None
        return replace(
            outlook,
            draws=replace(outlook.draws, superspreading=k),
            log_r_change=self.regression.log_r_change,
            stream_reports=reports,
        )

    def _future_r_factors(self, days: int, rng: np.random.Generator) -> np.ndarray:
        drift = np.log(pooled(self._r), dtype=float) - pooled(self._steps).cumsum(axis=1, dtype=float)
        # A forecast holds each covariate's last value, so their changes must not be continued as drift.
        drift -= self.regression.explained(self._scaled_coefficients(self._last_coefficients))
        return future_r_factors(self.model, self.series, drift, self._named_sds(-1), days, rng)

    def _probabilities_over(self, last_days: Iterable[int]) -> list[float]:
        """Return `probability_over` as it stands at the end of each of ``last_days``."""
        transmission, draws = self.transmission(slice(len(self.series), len(self.series)))
        assert isinstance(transmission, DelayedTransmission)
        factors = self._future_r_factors(transmission.offspring.reach, np.random.default_rng([self.seed, 6]))
        return [transmission.probability_over(day, draws.r, factors.T) for day in last_days]

    def _named_sds(self, windows: int | np.ndarray) -> dict[str, np.ndarray]:
        """Return the draws of each SD in one window, as (draws,), or in several, as (draws, windows)."""
        sds = pooled(self._sds)[:, windows]
        return dict(zip(self._sd_names, np.moveaxis(sds, -1, 0), strict=True))

    @cached_property
    def _own_generation(self) -> np.ndarray:
        """Each draw's generation interval, with shape (draws, lags)."""
        lags = np.outer(pooled(self._generation_scale), np.arange(len(self._generation)))
        return _moved_to(self._generation, lags.clip(1))

    @cached_property
    def _own_delay(self) -> np.ndarray:
        """Each draw's delay, with shape (draws, lags)."""
        return self._shifted_delay(self._delay)

    def _shifted_delay(self, delay: np.ndarray) -> np.ndarray:
        """Return the (lags,) ``delay`` as each draw has it, with shape (draws, lags)."""
        lags = np.add.outer(pooled(self._delay_shift), np.arange(len(delay)))
        return _moved_to(delay, lags.clip(0))

    @cached_property
    def _turning_points(self) -> list[_events.TurningPoint]:
        log_r = np.log(pooled(self._r))
        return [
            turn._replace(day=first + turn.day, lower=first + turn.lower, upper=first + turn.upper)
            for first, stop in runs(~self._silent)
            for turn in _events.turning_points(log_r[:, first:stop])
        ]

    @cached_property
    def _growth(self) -> pd.DataFrame:
        r = pooled(self._r)
        rates = self.intervals.growth(np.log(r)) / pooled(self._generation_scale)[:, None]
        table = pd.DataFrame(band(rates), self.series.dates).rename(columns={"mean": "rate"})
        table["doubling_days"] = np.log(2) / table["rate"]
        table["probability_growing"] = (r > 1).mean(axis=0)
        return self._without_silent_days(table)

    @cached_property
    def _given_infections(self) -> tuple[np.ndarray, np.ndarray]:
        """The negative binomial mean and dispersion of each report's local cases, as (draws, reports)."""
        reports = self.series.reports()
        dates = self.series.dates

        def by_report(daily: np.ndarray) -> np.ndarray:
            return np.add.reduceat(daily[:, : reports.last[-1] + 1], reports.first, axis=1)

        delayed = convolve(pooled(self._local_infections), self._own_delay, len(dates))
        if self.streams:
            delayed = delayed * np.exp(self._of_streams.log_shares[MAIN])
        log_weekday_factors = np.log(pooled(self._weekday_factors))[:, self._window_of_day, dates.day_of_week]
        mean = by_report(delayed) * np.exp(by_report(log_weekday_factors) / reports.spans)
        variance = reporting_error_variance(self._named_sds(self._window_of_day[reports.last]), reports.spans)
        return mean, 1 / np.expm1(variance)

    def _given_earlier_reports(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each report's mean and dispersion given only the reports before it, as (draws, reports).

        A report that is not in the likelihood has no such prediction, and gets that of `_given_infections`.
        """
        last_day = self.series.reports().last
        mean = pooled(self._prediction)[:, last_day].astype(float)
        variance = pooled(self._prediction_variance)[:, last_day].astype(float)
        dispersion = 1 / np.expm1(variance.clip(1e-9))
        other_mean, other_dispersion = self._given_infections
        is_fitted = mean > 0
        return np.where(is_fitted, mean, other_mean.clip(1e-9)), np.where(
            is_fitted, dispersion, other_dispersion
        )

    @cached_property
    def _fitted(self) -> pd.DataFrame:
        before_outbreak = self.series.reports().last < self.series.onset
        return self._by_day(*self._given_infections, before_outbreak)

    @cached_property
    def _check(self) -> PredictiveCheck:
        checked = in_likelihood(self.series)
        skipped = min(_UNCHECKED_REPORTS, checked.sum() // 4)
        checked[np.flatnonzero(checked)[:skipped]] = False
        return self._check_reports(*self._given_earlier_reports(), checked)

    def _report_distributions(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        mean, dispersion = self._given_earlier_reports()
        chains = len(self._r)
        return zip(np.split(mean, chains), np.split(dispersion, chains), strict=True)

    @property
    def r_assumes(self) -> str:
        return f"a generation interval of {describe(self.intervals.generation)}"

    @property
    def _generation_days(self) -> float:
        return self.intervals.generation_days

    @cached_property
    def _intervals(self) -> Intervals:
        return self.intervals

    def _effective_r(self) -> np.ndarray:
        if self.streams:  # Reports can then rise while R is below 1, if their share does.
            return np.full((3, len(self.series)), np.nan)
        # The reports of a day reflect the R of one mean delay earlier.
        days = np.arange(len(self.series)) - round(self.intervals.delay_days)
        return np.where(days >= 0, self._reproduction.to_numpy()[days.clip(0)].T, np.nan)

    @property
    def _left_out_of_segments(self) -> np.ndarray:
        return self._silent  # R drifts before the first case too.

    @cached_property
    def _r_can_step(self) -> np.ndarray:
        """Whether each day and the day before both have an R, with shape (days,)."""
        return ~(self._silent | np.r_[False, self._silent[:-1]])

    def _reportable(self, points: np.ndarray) -> np.ndarray:
        return points if self.fixed else points[self._r_can_step[points]]

    def _assigned(self, points: np.ndarray) -> list[tuple[float, np.ndarray]]:
        if self.fixed:
            return [(1.0, np.array([point])) for point in points]
        return _events.dates_of_changes(pooled(self._steps) * self._r_can_step, points)

    def _prior_count(self) -> np.ndarray | None:
        if self.fixed:
            return None
        odds = step_odds(self.model, self.series, np.arange(1, len(self.series)))
        odds[: self._first_informed] = 0
        # A step may come right at either end, so the ends are padded with days that can have none.
        gap = self.model.min_segment
        return prior_count(np.log(np.pad(odds, (gap, gap - 1)).clip(1e-300)), gap)

    @cached_property
    def _possible_days(self) -> np.ndarray:
        """A step can fall on any day, even within a report of several days, so its date needs no widening."""
        return np.tile(np.arange(len(self.series)), (2, 1))

    @cached_property
    def _faults(self) -> list[str]:
        # The chains agree on the dates if they agree on each week's R. Their inclusion probabilities are too
        # noisy to compare, because a change is usually spread over many days.
        faults = convergence_faults(self.diagnostics, self._chain_inclusion[:1], len(self.segmentations))
        too_short_for_ess = self._r.shape[1] < 8
        if faults or too_short_for_ess:
            return faults
        ess = quick_ess(_events.weekly_means(np.log(self._r)))
        ess[_events.weekly_means(self._silent.astype(float)) == 1] = np.inf  # These weeks report no R.
        if ess.min() < LEAST_ESS:
            day = self.series.dates[7 * ess.argmin()]
            return [f"the effective sample size of R in the week from {day:%Y-%m-%d} is {ess.min():.0f}"]
        return []

    def _card(self) -> Card:
        tables = {"Abrupt change points": self.change_points, "Turning points": self.turning_points}
        if self.streams:
            tables["Abrupt changes in the share reported"] = self.ascertainment_changes
        if self._used_covariates:
            tables["Factor on R for one unit of each covariate"] = precise_ratios(self.effects)
        return Card(super()._card().title, tables, self.notes, self.warnings, self.summary)


def _moved_to(weights: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """Return the distributions that result if each of the (lags,) ``weights`` moves to a new lag.

    ``lags`` has shape (draws, lags). A weight that lands between two whole days is split between them.
    """
    whole = lags.astype(int)
    fraction = lags % 1
    draws = np.arange(len(lags))[:, None]
    result = np.zeros((len(lags), whole.max() + 2))
    np.add.at(result, (draws, whole), weights * (1 - fraction))
    np.add.at(result, (draws, whole + 1), weights * fraction)
    return result
