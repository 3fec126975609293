"""The steps of a Renewal fit: cut the series into windows, run each window's chains, and join their draws."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from smilesnb._errors import DataError
from smilesnb.core._chains import Run, Snapshot
from smilesnb.core._threads import one_thread
from smilesnb.models.renewal._chains import WindowChains
from smilesnb.models.renewal._covariates import choose_covariates
from smilesnb.models.renewal._events import abrupt_changes
from smilesnb.models.renewal._intervals import choose_intervals, missing_delay_warnings
from smilesnb.models.renewal._join import JoinedDraws
from smilesnb.models.renewal._join_effects import joined_coefficients
from smilesnb.models.renewal._model import build_model
from smilesnb.models.renewal._result import RenewalFit
from smilesnb.models.renewal._streams import check_streams, choose_streams
from smilesnb.models.renewal._windows import cut_into_windows
from smilesnb.series._series import CaseSeries

_WARMUP = 24
_MAX_STANDARD_ERRORS = 3  # the uncertainty of the mean generation interval and delay is truncated here


class RenewalRun(Run):
    """The chains of every window. ``fixed`` holds the days of the change points, if they are given."""

    most_cells = 20_000_000  # at about 70 bytes each

    @one_thread
    def __init__(self, settings: Any, series: CaseSeries, seed: int, fixed: np.ndarray | None) -> None:
        super().__init__(series, seed, settings.chains, _WARMUP, settings.draws)
        self.settings = settings
        self.fixed = fixed
        self.intervals, self.notes = choose_intervals(settings, series)
        if settings.delay_doubt and (fixed is not None or len(self.intervals.delay) == 1):
            raise DataError(
                "delay_doubt moves every date, so it needs a delay, and change points that are not fixed. "
                "Set it to 0."
            )
        self.max_shift = round(min(_MAX_STANDARD_ERRORS * settings.delay_doubt, self.intervals.delay_days))
        self.streams, stream_notes = choose_streams(settings, series)
        self.notes += stream_notes
        self.covariates, self.warnings = choose_covariates(settings, series)
        windows = cut_into_windows(
            settings, series, self.intervals, self.streams, self.covariates, fixed, self.max_shift
        )
        self.warnings += missing_delay_warnings(settings, series, self.intervals)
        self.warnings += check_streams(self.streams, windows, series)
        if not windows[0].cases.reporting_errors:
            self.notes.append(
                "The onsets vary no more than chance explains, so the fit has no weekday effects and no "
                "reporting errors."
            )
        self.window_chains = [
            WindowChains.start(build_model(window, settings), settings.chains, self.total, seed, number)
            for number, window in enumerate(windows)
        ]
        self.starts[..., 0] = True
        self._reports = series.reports()
        self._imported = self._reports.counts - series.reports(local=True).counts

    @one_thread
    def advance(self, iterations: int) -> Snapshot:
        snapshot = super().advance(iterations)
        return self._last_snapshot if snapshot.done else snapshot

    def step(self, chain: int, first: int, stop: int) -> None:
        # A long series starts with half as many moves. Windows that need more get them when lengthened.
        move_every = 1 if len(self.window_chains) == 1 else 2
        for chains in self.window_chains:
            chains.advance(chain, range(first, stop), move_every)
        self.copy_traces(chain, slice(first, stop))

    def copy_traces(self, chain: int, iterations: slice) -> None:
        """Copy what a snapshot shows from the windows' draws to the arrays of the base class."""
        draws = [chains.of_chain(chain, iterations) for chains in self.window_chains]
        self.traces["log_posterior"][chain, iterations] = sum(part.log_posterior for part in draws)
        self.accepted[chain, iterations] = np.mean([part.accepted for part in draws], axis=0)
        for chains, part in zip(self.window_chains, draws, strict=True):
            days = chains.window.days
            is_own = (days >= max(chains.window.handover, 1)) & (days < len(self.series))
            own_days = slice(days[is_own][0], days[is_own][-1] + 1)
            self.starts[chain, iterations, own_days] = chains.steps(chains.parameters(part))[:, is_own] != 0

    def curve(self, chain: int) -> np.ndarray:
        curve = super().curve(chain)
        if not self.iteration:
            return curve
        # Put each report's expected local cases on its last day. Later windows overwrite earlier ones.
        for number, chains in enumerate(self.window_chains):
            last_day = chains.window.cases.last_day
            first_own_day = max(chains.window.handover + self.intervals.delay_days, 0) if number else 0
            is_own = last_day >= first_own_day
            curve[last_day[is_own]] = chains.expected_cases(chain, self.iteration - 1)[is_own]
        # Add the imported cases, and share each report out over its days.
        reports = self._reports
        per_day = (curve[reports.last] + self._imported) / reports.spans
        curve[: reports.last[-1] + 1] = per_day.repeat(reports.spans)
        return curve

    @cached_property
    def _last_snapshot(self) -> Snapshot:
        """The chains after they have been lengthened. They are a copy, so earlier snapshots do not change."""
        finished = copy.copy(self)
        finished.starts = self.starts.copy()
        finished.traces = copy.deepcopy(self.traces)
        finished.accepted = self.accepted.copy()
        finished.tallies = {}
        is_only_window = len(self.window_chains) == 1
        finished.window_chains = [
            chains.lengthened(self.warmup, is_only_window) for chains in self.window_chains
        ]
        for chain in range(len(self.rngs)):
            finished.copy_traces(chain, slice(None))
        curves = np.array([finished.curve(chain) for chain in range(len(self.rngs))])
        return Snapshot(finished, self.total, (), curves)

    @one_thread
    def fit(self, kept: slice) -> RenewalFit:
        chain_count = len(self.rngs)
        draw_count = chain_count * (kept.stop - kept.start)
        joined = JoinedDraws(self.intervals, draw_count, len(self.series), self.max_shift, self.streams)
        rng = np.random.default_rng([self.seed, 6])
        for chains in self.window_chains:
            joined.add(chains, chains.posterior(kept, rng))
        draws = joined.arrays(*self._draw_interval_errors(draw_count))
        if joined.coefficients:
            windows = [chains.window for chains in self.window_chains]
            draws["coefficient"] = joined_coefficients(windows, joined.coefficients, rng)
            draws["last_coefficient"] = joined.coefficients[-1]

        arrays = {name: values.reshape(chain_count, -1, *values.shape[1:]) for name, values in draws.items()}
        arrays |= {
            "estimate": abrupt_changes(draws["step"]) if self.fixed is None else self.fixed,
            "generation": self.intervals.generation,
            "delay": self.intervals.delay,
            "stretch_of_date": joined.window_of_day,
        }
        facts = {
            "fixed": self.fixed is not None,
            "notes": self._notes(),
            "first_told": max(self.window_chains[0].window.first_informed, 0),
            "sd_names": joined.sd_names,
        }
        if self.streams:
            arrays |= joined.shares.constants()
            facts["streams"] = list(self.streams)
        if joined.coefficients:
            facts["covariates"] = self.covariates.names
        if self.warnings:
            facts["warnings"] = self.warnings
        return RenewalFit(self.settings, self.series, self.seed, arrays, facts)

    def _draw_interval_errors(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return ``count`` scale factors for the generation interval, and shifts of the delay in days."""
        normal = np.random.default_rng([self.seed, 5]).standard_normal((2, count))
        for_generation, for_delay = normal.clip(-_MAX_STANDARD_ERRORS, _MAX_STANDARD_ERRORS)
        relative_error = self.settings.generation_doubt / self.intervals.generation_days
        log_sd = np.sqrt(np.log1p(relative_error**2))
        scale_factors = np.exp(log_sd * for_generation - log_sd**2 / 2)  # lognormal, with a mean of 1
        shifts = (self.settings.delay_doubt * for_delay).round().clip(-self.max_shift, self.max_shift)
        return scale_factors, shifts.astype(int)

    def _notes(self) -> list[str]:
        settings = self.settings
        notes = list(self.notes)
        if settings.generation_doubt:
            notes.append(
                f"R allows for a standard error of {settings.generation_doubt:g} days in the mean generation "
                "interval."
            )
        if settings.delay_doubt:
            notes.append(
                f"Every date allows for a standard error of {settings.delay_doubt:g} days in the mean delay."
            )
        if len(self.window_chains) > 1:
            notes.append(
                f"The series is fitted in {len(self.window_chains)} overlapping windows, each with its own "
                "noise, drift and weekday pattern."
            )
        if unused := self._unused_date_priors():
            notes.append(
                f"The prior for {', '.join(unused)} has no effect. Steps must be on and not fixed, and R on "
                "that date must be informed by the data."
            )
        return notes

    def _unused_date_priors(self) -> list[str]:
        """Return the dates in ``date_priors`` on which no window is free to choose whether R steps."""
        free_days: set[int] = set()
        for chains in self.window_chains:
            odds = chains.window.step_odds
            free_days.update(chains.window.days[(odds > 0) & (odds < np.inf)].tolist())
        first_date = self.series.dates[0]
        dates = self.settings.date_priors or {}
        return [date for date in dates if (pd.Timestamp(date) - first_date).days not in free_days]
