"""One region's counts by day."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from smilesnb._display import Card, Displayed
from smilesnb._errors import DataError
from smilesnb.data._covariates import FILLED_COVARIATE, aligned_covariates
from smilesnb.data._dates import DateLike, as_span
from smilesnb.data._pool import reconstruct_pool, starting_pool
from smilesnb.data._repairs import Repaired, Repairs, flag_notes, repair


@dataclass(frozen=True, eq=False, repr=False)
class CaseSeries(Displayed):
    """One region's case counts, a row a day. Get one from `read_cases`, `load_state` or `load_example`.

    Attributes
    ----------
    name : str
        The region.
    population : int or None
        The number of people in it, if known.
    gamma : float
        The daily removal rate that a model uses unless it is given its own.
    credit : str
        Who published the counts.
    """

    # The whole history on a gapless daily index named "date", NaN where the source has no value: cumulative
    # "cases", and any of cumulative "deaths", cumulative "recovered" and current "infectious".
    _reported: pd.DataFrame
    name: str = "cases"
    population: int | None = None
    gamma: float = 0.1
    credit: str = ""
    _covariates: pd.DataFrame | None = None  # on the index of _reported
    _first: int = 0  # the row of _reported at which the window starts
    _repairs: Repairs = field(default_factory=Repairs)
    _assumptions: tuple[str, ...] = ()  # what the reader inferred
    _stored: Repaired | None = None  # the repairs as they were when a fit was saved
    _older: float | None = None  # the cases in the first total from before its report, if the source says

    def __post_init__(self) -> None:
        if self.population is not None and self.population < (total := self._reported["cases"].max()):
            raise DataError(
                f"{self.name} has {total:,.0f} cases but a population of {self.population:,}. "
                "Give the population in people, not in thousands or millions."
            )

    def __len__(self) -> int:
        return len(self._reported) - self._first

    @property
    def dates(self) -> pd.DatetimeIndex:
        """Every day of the window."""
        return self._reported.index[self._first :]

    @property
    def new(self) -> pd.Series:
        """New cases by date. A day without a report is NaN, and the next report covers it."""
        return self._windowed(self._repaired.new, "new")

    @property
    def daily(self) -> pd.Series:
        """New cases with each multi-day report shared out over its days; NaN after the last report."""
        return self._windowed(self._daily, "daily")

    @property
    def cumulative(self) -> pd.Series:
        """Cases reported up to each date, after repairs."""
        return self._windowed(self._repaired.carried_in + np.nancumsum(self._repaired.new), "cumulative")

    @property
    def raw(self) -> pd.Series:
        """Cumulative cases as the source gives them, before any repair."""
        return self._windowed(self._reported["cases"].to_numpy(), "raw")

    @property
    def deaths(self) -> pd.Series | None:
        """Cumulative deaths, if the source has them."""
        return self._optional("deaths")

    @property
    def recovered(self) -> pd.Series | None:
        """Cumulative recoveries, if the source has them."""
        return self._optional("recovered")

    @property
    def covariates(self) -> pd.DataFrame:
        """Explanatory variables by date, a column each."""
        if self._covariates is None:
            return pd.DataFrame(index=self.dates)
        return self._covariates.iloc[self._first :].copy()

    @property
    def flags(self) -> pd.DataFrame:
        """The flaws found in the window: ``start``, ``end``, ``kind`` and ``note``."""
        flags = self._repaired.flags
        return flags[flags["end"] >= self.dates[0]].reset_index(drop=True)

    @property
    def notes(self) -> list[str]:
        """Each assumption and repair, in plain words."""
        return self._notes(self.gamma)

    def _notes(self, gamma: float | None) -> list[str]:
        """The notes for a pool reconstructed with ``gamma``, or for a model that needs none."""
        notes = [*self._assumptions, *flag_notes(self.flags, self._repairs)]
        if self._first * (gamma or self.gamma) > 5:
            return notes  # How the data began no longer bears on the window.
        if carried_in := self._repaired.carried_in:
            notes.append(
                f"The first total holds {'about ' * (self._older is None)}{carried_in:,.0f} cases from "
                "before the data begin. They count in the total and on no day."
            )
        if gamma and self._observed_pool is None and (pool := self._starting_pool(gamma)):
            notes.append(
                "The data begin with the outbreak under way, so the starting infectious pool is estimated "
                f"from the first days' cases: about {pool:,.0f} people with gamma {gamma:g}."
            )
        return notes

    def infectious(self, gamma: float | None = None) -> pd.Series:
        """People infectious at the end of each day (the paper's I).

        This is the source's own count if it has one, or else cases less deaths and recoveries, or else a
        reconstruction over the whole history in which a share ``gamma`` of the pool is removed each day.
        """
        pool = self._observed_pool
        if pool is None:
            gamma = self.gamma if gamma is None else gamma
            pool = reconstruct_pool(np.nan_to_num(self._daily), gamma, self._starting_pool(gamma))
        return self._windowed(pool, "infectious")

    def window(self, start: DateLike | None = None, end: DateLike | None = None) -> CaseSeries:
        """The days from ``start`` to ``end``, both included. Either may be a month, such as "2020-07".

        Earlier history is kept for the infectious pool. Later days are dropped before the repairs are made
        again, so the result holds nothing that was unknown on ``end``.
        """
        dates = self.dates
        first = dates[0] if start is None else as_span(start, "start")[0]
        last = dates[-1] if end is None else as_span(end, "end")[1]
        if first > last or first > dates[-1] or last < dates[0]:
            raise DataError(
                f"No day lies from {first:%Y-%m-%d} to {last:%Y-%m-%d}: {self.name} runs from "
                f"{dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}. Choose a start and a later end in that span."
            )
        return replace(
            self,
            _reported=self._reported.loc[:last],
            _covariates=None if self._covariates is None else self._covariates.loc[:last],
            _first=self._first + int(dates.searchsorted(first)),
            _stored=self._stored if last >= dates[-1] else None,
        )

    def repaired(
        self, *, revisions: bool | None = None, gaps: bool | None = None, backlogs: bool | None = None
    ) -> CaseSeries:
        """The same counts with some repairs switched on or off. A switch left out stays as it is.

        Flaws are flagged whether or not they are repaired, and `raw` never changes.

        Parameters
        ----------
        revisions : bool
            Take a fall in the total out of earlier days, so that no day is negative. On at first.
        gaps : bool
            Treat days without a report as unobserved, not as zero, and the excess in a running total's
            first value as older cases. On at first.
        backlogs : bool
            Spread each backlog over earlier days. Off at first.
        """
        switches = {"revisions": revisions, "gaps": gaps, "backlogs": backlogs}
        repairs = replace(self._repairs, **{name: on for name, on in switches.items() if on is not None})
        return self if repairs == self._repairs else replace(self, _repairs=repairs, _stored=None)

    def with_covariates(self, frame: pd.DataFrame | pd.Series) -> CaseSeries:
        """The same counts with explanatory variables, such as tests or mobility, in place of any it had.

        Parameters
        ----------
        frame : DataFrame or Series
            A numeric column for each variable, with dates as the index or in a column named ``date``. A day
            without a value takes the last one before it, or else the first, and a note says so.
        """
        table, notes = aligned_covariates(frame, self._reported.index, self._first)
        kept = [note for note in self._assumptions if not note.startswith(FILLED_COVARIATE)]
        return replace(self, _covariates=table, _assumptions=(*kept, *notes))

    @cached_property
    def _repaired(self) -> Repaired:
        return self._stored or repair(self._reported["cases"], self._repairs, self._older)

    @cached_property
    def _daily(self) -> np.ndarray:
        new = self._repaired.new
        reported = np.flatnonzero(~np.isnan(new))
        totals = np.interp(np.arange(len(new)), np.r_[-1, reported], np.r_[0, np.cumsum(new[reported])])
        daily = np.diff(np.round(totals), prepend=0.0)
        daily[reported[-1] + 1 if len(reported) else 0 :] = np.nan
        return daily

    @cached_property
    def _observed_pool(self) -> np.ndarray | None:
        table = self._reported
        if "infectious" in table:
            pool = table["infectious"]
        elif "recovered" in table:
            pool = (
                table["cases"]
                - table["recovered"]
                - (table["deaths"].ffill().fillna(0) if "deaths" in table else 0)
            )
        else:
            return None
        return pool.interpolate(limit_direction="both").clip(lower=0).round().to_numpy()

    def _starting_pool(self, gamma: float) -> float:
        pool = starting_pool(self._daily[~np.isnan(self._daily)], gamma)
        return min(pool, self._repaired.carried_in or pool)

    def _reports(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each report's first day, last day and count. Days count from the window's start."""
        last = np.flatnonzero(~np.isnan(self._repaired.new[self._first :]))
        totals = np.nancumsum(self._daily[self._first :])[last]
        return np.r_[0, last + 1][:-1], last, np.diff(totals, prepend=0.0)

    @property
    def _reported_days(self) -> int:
        """The days of the window up to its last report. Any after that are still to be reported."""
        return int(self._reports()[1][-1]) + 1

    def _windowed(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values[self._first :], index=self.dates, name=name, copy=True)

    def _optional(self, column: str) -> pd.Series | None:
        if column not in self._reported:
            return None
        return self._windowed(self._reported[column].ffill().fillna(0).to_numpy(), column)

    def _card(self) -> Card:
        facts = {
            "start": self.dates[0],
            "end": self.dates[-1],
            "days": len(self),
            "new cases": f"{self.new.sum():,.0f}",
            "population": "not given" if self.population is None else f"{self.population:,}",
        }
        credit = [f"Data: {self.credit}"] if self.credit else []
        return Card(self.name, {"Case series": pd.DataFrame([facts])}, [*self.notes, *credit])
