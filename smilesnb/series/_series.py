"""One region's counts by day."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from smilesnb._display import Card, Displayed
from smilesnb._errors import DataError, DateLike, as_span
from smilesnb.series._covariates import FILLED_NOTE_START, align_covariates
from smilesnb.series._diseases import Timing, timing_of
from smilesnb.series._history import History
from smilesnb.series._outcomes import OUTCOMES, require_outcome
from smilesnb.series._repairs._edges import final_fall
from smilesnb.series._repairs._flags import SCHEDULE, flag_notes, period_in_words
from smilesnb.series._repairs._reports import report_days

_LARGE_WITHDRAWAL = 0.1  # the share of the total from which a withdrawal brings a warning
_LONG_WEEKEND = 4  # days
_NEVER_ZERO = 50  # cases a day, at which zeros for no longer than that are surely a holiday


class Reports(NamedTuple):
    """Each report's first day, last day and count, with shape ``(reports,)``. Day 0 starts the window."""

    first: np.ndarray
    last: np.ndarray
    counts: np.ndarray

    @property
    def spans(self) -> np.ndarray:
        """The number of days that each covers."""
        return self.last - self.first + 1


@dataclass(frozen=True, eq=False, repr=False)
class CaseSeries(Displayed):
    """One region's counts, a row a day. Get one from `read_cases`, `load_state` or `load_example`.

    Attributes
    ----------
    history : History
        The counts from the source's first day, for the models. Its table ``reported`` is accepted too.
    name : str
        The region.
    population : int or None
        The number of people in it, if known.
    gamma : float
        The daily removal rate that a model uses unless it is given its own.
    credit : str
        Who published the counts.
    timing : Timing or None
        The disease's generation interval and delay, if they are known. `Renewal` uses them unless given its
        own.
    outcome : str
        What is counted: "cases", "onsets", "admissions" or "deaths". The other attributes say "cases" for
        any of them.
    """

    history: History
    name: str = "cases"
    population: int | None = None
    gamma: float = 0.1
    credit: str = ""
    timing: Timing | None = None
    outcome: str = "cases"
    # The streams, cut at the last date, apart from one that is the column "deaths" of the history.
    _streams: Mapping[str, CaseSeries] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require_outcome(self.outcome)
        if isinstance(self.history, pd.DataFrame):
            object.__setattr__(self, "history", History(self.history))
        totals = self.history.reported["cases"].dropna()
        if self.population is None:
            return
        total = lasting_peak(totals.to_numpy())
        if self.population >= total:
            return
        fix = "Give the population in people, not in thousands or millions."
        jumps = totals.diff()
        if len(totals) > 7 and jumps.max() > 0.9 * total:
            fix = f"Nearly all come on {jumps.idxmax():%Y-%m-%d}, so correct the count of that date."
        raise DataError(
            f"{self.name} has {total:,.0f} {self.outcome} but a population of {self.population:,}. {fix}"
        )

    def __len__(self) -> int:
        return len(self.history) - self.history.first

    @property
    def dates(self) -> pd.DatetimeIndex:
        """Every day of the window."""
        return self.history.dates[self.history.first :]

    @property
    def new(self) -> pd.Series:
        """New cases by date, imported ones included.

        A day without a report is NaN. The next report covers it, unless `flags` calls it lost or incomplete.
        """
        return self._windowed(self.history.repaired.new, "new")

    @property
    def imported(self) -> pd.Series:
        """The new cases that were infected elsewhere, by date; zeros where the source has none."""
        cases = self.history.repaired.new * self.history.imported_share
        return self._windowed(np.nan_to_num(cases).round(), "imported")

    @property
    def daily(self) -> pd.Series:
        """New cases with each multi-day report spread evenly over its days; NaN after the last report.

        A lost day has an estimate from the days around it.
        """
        return self._windowed(self.history.daily, "daily")

    @property
    def cumulative(self) -> pd.Series:
        """Cases reported up to each date, after repairs.

        It leaves out any cases that the source withdrew, even where `new` keeps them to avoid a step.
        """
        return self._windowed(self.history.total, "cumulative")

    @property
    def raw(self) -> pd.Series:
        """Cumulative cases as the source gives them, before any repair."""
        return self._windowed(self.history.reported["cases"].to_numpy(), "raw")

    @property
    def deaths(self) -> pd.Series | None:
        """Cumulative deaths, if the source has them."""
        return self._optional("deaths")

    @property
    def recovered(self) -> pd.Series | None:
        """Cumulative recoveries, if the source has them."""
        return self._optional("recovered")

    @property
    def streams(self) -> dict[str, CaseSeries]:
        """Other counts of the same infections, by name, such as ``"deaths"``.

        Each is a series with its own outcome and repairs. It keeps its days from before the window, and has
        none after it.
        """
        return {**self._streams, **self._deaths_stream}

    @cached_property
    def _deaths_stream(self) -> dict[str, CaseSeries]:
        """The stream that the history's column "deaths" gives, unless another has that name."""
        if self.outcome == "deaths" or "deaths" in self._streams:
            return {}
        history = self.history.of_deaths()
        if history is None:
            return {}
        return {"deaths": replace(self, history=history, outcome="deaths", _streams={})}

    def with_streams(self, **streams: CaseSeries) -> CaseSeries:
        """The same counts with further `streams`, as in ``cases.with_streams(deaths=other)``.

        A stream may be weekly, and may cover other dates if some are in the window. It replaces any stream of
        the same name. If that name is an outcome, such as ``deaths``, and the other series has the default
        outcome of "cases", then the name becomes its outcome.
        """
        added = {name: self._as_stream(name, other) for name, other in streams.items()}
        return replace(self, _streams={**self._streams, **added})

    def _as_stream(self, name: str, other: CaseSeries) -> CaseSeries:
        """Check that ``other`` can be the stream called ``name``, and cut it at this series' last date."""
        require_series(other, f"The stream {name!r}")
        if name == self.outcome:
            raise DataError(
                f"{self.name} itself counts {name}, so a stream cannot have that name. Give it another, such "
                f"as other_{name}, or read the series with the outcome= that it does count."
            )
        if name in OUTCOMES and other.outcome not in (name, "cases"):
            raise DataError(
                f"The series given as {name}= counts {other.outcome}. Give it as {other.outcome}=, or read "
                f"it with outcome={name!r} if it does count {name}."
            )
        stream = other._until(self.dates[-1])
        if stream is None or stream.history.reported["cases"][self.dates[0] :].isna().all():
            raise DataError(
                f"The stream {name!r} has no report from {self.dates[0]:%Y-%m-%d} to "
                f"{self.dates[-1]:%Y-%m-%d}, the dates of {self.name}. It runs from "
                f"{other.dates[0]:%Y-%m-%d} to {other.dates[-1]:%Y-%m-%d}. Give one whose dates overlap."
            )
        return replace(stream, outcome=name if name in OUTCOMES else other.outcome, _streams={})

    def _until(self, last: pd.Timestamp) -> CaseSeries | None:
        """The series without its days after ``last``, or None if it has no report by then."""
        if self.history.reported["cases"][self.dates[0] : last].isna().all():
            return None
        return self if last >= self.dates[-1] else self.window(end=last)

    @property
    def covariates(self) -> pd.DataFrame:
        """Explanatory variables by date, a column each."""
        return self.history.filled_covariates.iloc[self.history.first :].copy()

    @property
    def flags(self) -> pd.DataFrame:
        """The reporting anomalies found in the window: ``start``, ``end``, ``kind`` and ``note``.

        A regular schedule, such as weekly reports or none at weekends, is no anomaly. `notes` describes it.
        """
        flags = self._flags_and_schedules
        return flags[flags["kind"] != SCHEDULE].reset_index(drop=True)

    @property
    def _flags_and_schedules(self) -> pd.DataFrame:
        flags = self.history.repaired.flags
        flags = flags[flags["end"] >= self.dates[0]]
        if self.outcome == "cases":
            return flags
        # The repairs do not know what is counted, and write "cases".
        return flags.assign(note=[note.replace(" cases", f" {self.outcome}") for note in flags["note"]])

    @property
    def notes(self) -> list[str]:
        """Each assumption and repair, in plain words."""
        series = self.for_gamma(self.gamma)
        return [*series.notes_for(self.gamma), *series.history.infectious_notes(self.gamma)]

    @property
    def warnings(self) -> list[str]:
        """Reasons to distrust the counts, in plain words."""
        return [
            *self.history.cautions,
            *self._withdrawal_warnings(),
            *self._final_zeros_warnings(),
            *self._last_days_warnings(),
        ]

    def _withdrawal_warnings(self) -> list[str]:
        """A warning for each large withdrawal of cases that affects the window."""
        history = self.history
        warnings = []
        published = history.reported["cases"].ffill().to_numpy()
        for day in history.withdrawal_days:
            removed = published[day - 1] - published[day] + np.nan_to_num(history.repaired.new[day])
            share = min(removed / max(published[day - 1], 1), 1)
            if share >= _LARGE_WITHDRAWAL:
                warnings.append(
                    f"About {share:.0%} of the total was withdrawn on {history.dates[day]:%Y-%m-%d}. The "
                    f"counts cannot show for certain whether such {self.outcome} are still being counted. So "
                    "a change in R near that date may be false or hidden, and a forecast made soon after it "
                    "may be at the wrong level. Ask the source what it changed."
                )
        return warnings

    def _final_zeros_warnings(self) -> list[str]:
        """A warning if the source ends with zeros that are taken as unreported, and no schedule has them."""
        history = self.history
        flags = history.repaired.flags
        reports = report_days(history.repaired.counts)
        if not history.repairs.gaps or not len(reports):
            return []
        gaps = flags[(flags["kind"] == "unreported") & (flags["start"] > history.dates[reports[-1]])]
        if gaps.empty:
            return []
        zeros = history.reported["cases"][gaps["start"].min() : gaps["end"].max()].dropna().index
        is_brief = len(history) - 1 - reports[-1] <= _LONG_WEEKEND
        if zeros.empty or (is_brief and history.without_backlogs[-1] >= _NEVER_ZERO):
            return []
        when = period_in_words(zeros.strftime("%Y-%m-%d").to_numpy(), 0, len(zeros) - 1)
        has_other_gaps = len(reports) <= reports[-1]
        option = (
            "incomplete=0, which keeps them. (gaps=False would also make zeros of the days between reports.)"
            if has_other_gaps
            else "gaps=False, which keeps them."
        )
        return [
            f"The source gives no new {self.outcome} {when}. So sudden an end is improbable, and those zeros "
            f"are taken as reports not yet made: R and any forecast assume that {self.outcome} went on. If "
            f"they are real zeros, read the data with {option}"
        ]

    def _last_days_warnings(self) -> list[str]:
        """Warnings that the last counts are, or may be, incomplete."""
        history = self.history
        if history.revisions is not None and (self.flags["kind"] == "provisional").any():
            uncorrected = (
                "The last counts are not yet final, so R and any forecast from them as they stand are wrong. "
                "Renewal, JointSIR and sm.forecast_many correct for that, and sm.nowcast shows by how much."
            )
            return history.revisions.warnings if history.is_nowcast else [uncorrected]
        daily = history.daily[~np.isnan(history.daily)]
        if (fall := final_fall(daily)) is None:
            return []
        reports = report_days(history.repaired.counts)
        start = reports[reports < len(daily) - fall.days].max(initial=-1) + 1
        return [
            f"The {self.outcome} from {history.dates[start]:%Y-%m-%d} on are only {fall.share:.0%} of what "
            "the weeks before lead one to expect. If those days are not fully reported, the last R and any "
            "forecast are too low: end the window earlier, or read the file with "
            f"incomplete={len(history) - start} or more."
        ]

    def infectious(self, gamma: float | None = None) -> pd.Series:
        """People infectious at the end of each day (the paper's I).

        This is the source's own count if it has one, or else cases less deaths and recoveries, or else a
        reconstruction over the whole history in which a share ``gamma`` of them is removed each day. A model
        also uses the reconstruction if the source's count does not lose about that share a day: see `notes`.
        """
        return self._windowed(self.history.infectious(self.gamma if gamma is None else gamma), "infectious")

    def window(self, start: DateLike | None = None, end: DateLike | None = None) -> CaseSeries:
        """The days from ``start`` to ``end``, both included. Either may be a month, such as "2020-07".

        Earlier history is kept for the number infectious. Later days are dropped before the repairs are made
        again, so the result and its `streams` hold nothing that was unknown on ``end``.
        """
        dates = self.dates
        first = dates[0] if start is None else as_span(start, "start")[0]
        last = dates[-1] if end is None else as_span(end, "end")[1]
        if first > last or first > dates[-1] or last < dates[0]:
            raise DataError(
                f"No day lies from {first:%Y-%m-%d} to {last:%Y-%m-%d}: {self.name} runs from "
                f"{dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}. Choose a start and a later end in that span."
            )
        streams = {name: stream._until(last) for name, stream in self._streams.items()}
        history = self.history
        history = replace(
            history,
            reported=history.reported.loc[:last],
            covariates=None if history.covariates is None else history.covariates.loc[:last],
            first=history.first + int(dates.searchsorted(first)),
            stored=history.stored if last >= dates[-1] else None,
            ends_complete=history.ends_complete and last >= dates[-1],
        )
        begun = {name: stream for name, stream in streams.items() if stream is not None}
        return replace(self, history=history, _streams=begun)

    def repaired(
        self, *, revisions: bool | None = None, gaps: bool | None = None, backlogs: bool | None = None
    ) -> CaseSeries:
        """The same counts with some repairs switched on or off. A switch left out stays as it is.

        Anomalies are flagged whether or not they are repaired, and `raw` never changes. The switches apply
        to the `streams` too.

        Parameters
        ----------
        revisions : bool
            Repair a fall in the total, so that it leaves no negative day and no step. On by default.
        gaps : bool
            Treat days without a report as unobserved, not as zero, and the excess in a running total's
            first value as older cases. On by default.
        backlogs : bool
            Spread each backlog over earlier days. Off by default.
        """
        switches = {"revisions": revisions, "gaps": gaps, "backlogs": backlogs}
        given = {name: on for name, on in switches.items() if on is not None}
        repairs = replace(self.history.repairs, **given)
        series = self if repairs == self.history.repairs else self._with_history(repairs=repairs, stored=None)
        streams = {name: stream.repaired(**given) for name, stream in self._streams.items()}
        return series if streams == self._streams else replace(series, _streams=streams)

    def with_disease(
        self,
        name: str | None = None,
        *,
        generation_mean: float | None = None,
        generation_sd: float | None = None,
    ) -> CaseSeries:
        """The same counts with a disease's `timing`, and a `gamma` of one over its mean generation interval.

        Parameters
        ----------
        name : str, optional
            A disease with a preset, such as covid-19, influenza or measles.
        generation_mean, generation_sd : float, optional
            For another disease, the generation interval: the days from one infection to those that it causes.
            The standard deviation is half the mean unless it is given.
        """
        timing = timing_of(name, generation_mean, generation_sd)
        gamma = float(f"{1 / timing.generation_mean:.2g}")
        note = (
            f"Gamma is {gamma:g}, one over the mean generation interval of {timing.generation_mean:g} days."
        )
        kept = [note for note in self.history.assumptions if not note.startswith("Gamma is ")]
        streams = {key: replace(one, gamma=gamma, timing=timing) for key, one in self._streams.items()}
        series = self._with_history(assumptions=(*kept, note))
        return replace(series, gamma=gamma, timing=timing, _streams=streams)

    def with_covariates(self, frame: pd.DataFrame | pd.Series) -> CaseSeries:
        """The same counts with explanatory variables, such as tests or mobility, in place of any it had.

        Parameters
        ----------
        frame : DataFrame or Series
            A numeric column for each variable, with dates as the index or in a column named ``date``. A day
            without a value takes the last one before it, or else the first, and a note says so.
            `Renewal` needs a value for every report.
        """
        table, notes = align_covariates(frame, self.history.dates, self.history.first)
        kept = [note for note in self.history.assumptions if not note.startswith(FILLED_NOTE_START)]
        return self._with_history(covariates=table, assumptions=(*kept, *notes))

    # The rest is the models' interface. Positions count days from the window's start.

    @property
    def onset(self) -> int:
        """The position of the day on which the outbreak starts; 0 if it is under way."""
        return max(self.history.repaired.onset - self.history.first, 0)

    @property
    def separate_streams(self) -> Mapping[str, CaseSeries]:
        """The `streams` that are held apart from the history. Deaths may be one of its columns instead."""
        return self._streams

    @property
    def reported_days(self) -> int:
        """The number of days up to the last report. Any after that are still to be reported."""
        return int(self.reports().last[-1]) + 1

    def reports(self, local: bool = False) -> Reports:
        """The window's reports, imputed ones included. If ``local``, their imported cases are left out."""
        history = self.history
        window = slice(history.first, None)
        last_days = report_days(history.repaired.counts[window])
        first_days = np.r_[0, last_days + 1][:-1]
        counts = np.diff(np.nancumsum(history.daily[window])[last_days], prepend=0.0)
        if local:
            counts -= np.round(counts * history.imported_share[window][last_days])
        return Reports(first_days, last_days, counts)

    def completed(self) -> CaseSeries:
        """The series with its nowcast in place of the counts that are not yet final, if it knows of any.

        Its `streams` get their own nowcasts.
        """
        history = self.history.completed()
        streams = {name: stream.completed() for name, stream in self._streams.items()}
        is_same = history is self.history and streams == self._streams
        return self if is_same else replace(self, history=history, _streams=streams)

    def report_doubt(self) -> np.ndarray | None:
        """Draws of each report's final count minus its nowcast, with shape ``(draws, reports)``.

        It is None unless the counts are a nowcast with some uncertainty.
        """
        if (errors := self.history.nowcast_errors) is None:
            return None
        return np.add.reduceat(errors[:, self.history.first :], self.reports().first, axis=1)

    def with_earlier_days(self, days: int) -> CaseSeries:
        """The series with its window started that many ``days`` sooner."""
        return self._with_history(first=self.history.first - days, stored=self.history.repaired)

    def for_gamma(self, gamma: float) -> CaseSeries:
        """The series for a model with this removal rate.

        The source's own number infectious is set aside if it disagrees with ``gamma``, or if a withdrawal of
        cases interrupts it.
        """
        history = self.history
        unusable = history.source_infectious is not None and (
            history.infectious_is_interrupted or not history.removals.allow(gamma)
        )
        if unusable == history.infectious_set_aside:
            return self
        return self._with_history(infectious_set_aside=unusable, stored=history.repaired)

    def notes_for(self, gamma: float | None) -> list[str]:
        """The notes for a model with this removal rate. ``gamma`` is None if it uses no number infectious."""
        history = self.history
        notes = [*history.assumptions, *flag_notes(self._flags_and_schedules, history.repairs.gaps)]
        if self.onset:
            notes.append(
                f"The outbreak is taken to start on {history.dates[history.repaired.onset]:%Y-%m-%d}. "
                "The days before it say nothing about R, and no change point is placed among them."
            )
        days_before_window = history.first - history.repaired.onset
        if days_before_window * (gamma or self.gamma) > 5:
            return notes  # After five infectious periods, how the data began no longer matters.
        if carried_in := history.repaired.carried_in:
            about = "about " if history.older is None else ""
            notes.append(
                f"The first total holds {about}{carried_in:,.0f} {self.outcome} from before the data begin. "
                "They count in the total and on no day."
            )
        if gamma and history.observed_infectious is None and (initial := history.initial_infectious(gamma)):
            notes.append(
                "The data begin with the outbreak under way, so the initial number infectious is estimated "
                f"from the first days' {self.outcome}: about {initial:,.0f} people with gamma {gamma:g}."
            )
        return notes

    def _with_history(self, **changes: Any) -> CaseSeries:
        return replace(self, history=replace(self.history, **changes))

    def _windowed(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values[self.history.first :], index=self.dates, name=name, copy=True)

    def _optional(self, column: str) -> pd.Series | None:
        if column not in self.history.reported:
            return None
        return self._windowed(self.history.reported[column].ffill().fillna(0).to_numpy(), column)

    def _card(self) -> Card:
        facts = {
            "start": self.dates[0],
            "end": self.dates[-1],
            "days": len(self),
            f"new {self.outcome}": f"{self.new.sum():,.0f}",
            "population": "not given" if self.population is None else f"{self.population:,}",
        }
        if imported := self.imported.sum():
            facts["imported"] = f"{imported:,.0f}"
        if streams := self.streams:
            facts["streams"] = ", ".join(streams)
        credit = [f"Data: {self.credit}"] if self.credit else []
        return Card(self.name, {"Series": pd.DataFrame([facts])}, [*self.notes, *credit], self.warnings)


def lasting_peak(totals: np.ndarray) -> float:
    """The maximum of a running total, ignoring a wrong value that the next report undoes."""
    totals = totals[~np.isnan(totals)]
    next_totals = np.r_[totals[1:], np.inf]
    return float(np.minimum(totals, next_totals).max(initial=0.0))


def require_series(series: object, name: str = "series") -> None:
    """Raise a `DataError` about the argument ``name`` unless ``series`` is a `CaseSeries`."""
    if not isinstance(series, CaseSeries):
        raise DataError(
            f"{name} must be a CaseSeries, not a {type(series).__name__}. "
            "Make one with sm.read_cases, sm.load_state or sm.load_example."
        )


def require_regions(regions: object) -> None:
    """Raise a `DataError` unless ``regions`` maps at least one name to a `CaseSeries`."""
    if not isinstance(regions, Mapping) or not all(isinstance(one, CaseSeries) for one in regions.values()):
        raise DataError(
            "regions must be a dict of series by name. Get one from sm.load_states or sm.read_regions."
        )
    if not regions:
        raise DataError("No region was given. Name at least one.")


def joint_credit(sources: Iterable[Any]) -> str:
    """The credits of several series, each once."""
    return "; ".join(dict.fromkeys(source.credit for source in sources if source.credit))
