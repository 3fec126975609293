"""Making one region's `CaseSeries` from a file's counts.

The region's units are added up, and the totals are placed on a calendar with a row for every day.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from smilesnb._errors import DataError
from smilesnb.reader._counts import Counts
from smilesnb.reader._options import Options
from smilesnb.reader._population import region_population
from smilesnb.reader._region_sums import added_up, units_to_add
from smilesnb.reader._regions import Region
from smilesnb.series._diseases import timing_of_removals
from smilesnb.series._history import History
from smilesnb.series._repairs import Repairs
from smilesnb.series._repairs._reports import first_span
from smilesnb.series._series import CaseSeries, lasting_peak


def region_series(
    counts: Counts,
    region: Region,
    population: object,
    options: Options,
    repairs: Repairs,
    extra_notes: Sequence[str] = (),
) -> CaseSeries | None:
    """Return a region's series, or None if it has no count. ``population`` is the caller's, if any."""
    _raise_any_error(counts, region.units)
    notes = list(extra_notes)
    units = units_to_add(counts, region, notes)
    if counts.last_published is not None:
        counts = counts.last_published(units)
    notes = counts.notes + notes
    if len(units) > 1:
        notes.append(f"{region.name} is the sum of its {len(units):,} parts in the data.")
        if counts.covariates:
            raise DataError(
                f"{notes[-1]} Covariates cannot be added up: give them with series.with_covariates."
            )
    history = _history(counts, units, options, repairs, notes)
    if history is None:
        return None
    total = lasting_peak(history.reported["cases"].to_numpy())
    people = region_population(counts.units, region, units, population, total, notes)
    series = CaseSeries(history, region.name, people, outcome=counts.outcome)
    series = _with_streams(series, counts, units, options, notes)
    series = replace(series, history=replace(series.history, assumptions=tuple(notes)))
    series = _with_own_gamma(series, asked=bool(options.recovered or options.infectious))
    if not counts.covariates:
        return series
    covariates = pd.DataFrame(
        {name: values[units[0]] for name, values in counts.covariates.items()}, pd.DatetimeIndex(counts.days)
    ).reindex(history.dates)
    return series.with_covariates(covariates.bfill() if counts.period else covariates)


def _raise_any_error(counts: Counts, units: list[int]) -> None:
    """Raise the error of the first of the ``units`` whose rows could not be read."""
    for unit in units:
        if unit in counts.units.errors:
            raise DataError(counts.units.errors[unit])


def _history(
    counts: Counts, units: list[int], options: Options, repairs: Repairs, notes: list[str]
) -> History | None:
    """Return the sum of the ``units`` by day, or None if they have no count. It adds to the ``notes``."""
    totals = {measure: added_up(values, units, counts.units) for measure, values in counts.totals.items()}
    known = np.flatnonzero(~np.isnan(totals["cases"]))  # the positions of the dates with a count
    if len(known) == 0:
        return None
    if options.blank is None:
        _note_blanks(counts, known, notes)

    # Spread the values from the file's dates over the calendar, with NaN on the other days.
    span = slice(known[0], known[-1] + 1)
    first_day = _first_day(counts, units, known)
    dates = _calendar(str(first_day), str(counts.days[known[-1]]))
    columns = {measure: row[span] for measure, row in totals.items() if not np.isnan(row[span]).all()}
    values = np.full((len(dates), len(columns)), np.nan)
    values[(counts.days[span] - first_day).astype(int)] = np.column_stack(list(columns.values()))
    reported = pd.DataFrame(values, index=dates, columns=list(columns))
    reported = _with_incomplete(reported, options.incomplete, notes)

    older = np.nan if counts.older is None else float(counts.older[units].sum())
    return History(
        reported,
        repairs=repairs,
        assumptions=tuple(notes),
        cautions=tuple(counts.cautions),
        ends_complete=options.incomplete == 0 and options.incomplete is not False,
        older=None if np.isnan(older) else older,
        revisions=counts.revisions(units) if counts.revisions else None,
    )


def _with_streams(
    series: CaseSeries, counts: Counts, units: list[int], options: Options, notes: list[str]
) -> CaseSeries:
    """Return the series with the streams that its ``units`` have, and note any that is left out."""
    for outcome, stream in counts.streams.items():
        has_count = ~np.isnan(stream.totals["cases"][units])
        if not has_count.any():
            continue
        if absent := np.count_nonzero(~has_count.any(axis=1)):
            notes.append(f"The {outcome} leave out {absent:,} of the parts, for which the file gives none.")
        first_report = stream.days[has_count.any(axis=0).argmax()]
        if outcome in series.history.reported.columns.drop("cases") and first_report >= series.dates[0]:
            # The history has all the deaths, and makes a stream of them when it is asked.
            series = replace(series, history=replace(series.history, deaths_are_new=stream.older is not None))
        else:
            try:
                _raise_any_error(stream, units)
                history = _history(stream, units, options, series.history.repairs, list(stream.notes))
                assert history is not None
                series = series.with_streams(**{outcome: CaseSeries(history, series.name, series.population)})
            except DataError as error:
                notes.append(f"The file's {outcome} are not used. {error}")
    return series


def _first_day(counts: Counts, units: list[int], known: np.ndarray) -> np.datetime64:
    """Return the first day that the first report covers. ``known`` are the positions of the reports."""
    report_days = counts.days[known]
    if counts.starts is not None:
        starts = counts.starts[units, known[0]]
        if not np.isnan(starts).all():
            return min(np.datetime64(int(np.nanmin(starts)), "D"), report_days[0])
    return report_days[0] - np.timedelta64(_first_report_length(report_days, counts.period) - 1, "D")


def _first_report_length(days: np.ndarray, period: str | None) -> int:
    """Return the days that the first report covers: its period, or the usual gap if the next few are even."""
    if period:
        return 7 if period == "week" else pd.Timestamp(days[0]).days_in_month
    return first_span(days.astype(int))


@lru_cache(maxsize=256)
def _calendar(first: str, last: str) -> pd.DatetimeIndex:
    """Return every day from ``first`` to ``last``. It is cached, since most regions of a file share it."""
    return pd.date_range(first, last, name="date")


def _note_blanks(counts: Counts, known: np.ndarray, notes: list[str]) -> None:
    """Note what becomes of the file's dates without a count. ``known`` are the positions of the others."""
    blank = len(counts.days) - len(known)
    at_the_ends = len(counts.days) - (known[-1] + 1 - known[0])
    left_out = f"Dates without a count at the start or end are left out: {at_the_ends:,}."
    are_new_cases = counts.older is not None and not counts.older.any()
    if blank and are_new_cases and counts.revisions is None:
        sentences = [f"Dates without a count are read as missing reports: {blank:,}."]
        if at_the_ends:
            sentences.append(left_out)
        sentences.append("If an empty cell or an absent row means no cases, give blank='zero'.")
        notes.append(" ".join(sentences))
    elif at_the_ends and counts.units.count == 1:
        notes.append(left_out)


def _with_incomplete(reported: pd.DataFrame, option: Any, notes: list[str]) -> pd.DataFrame:
    """Return ``reported`` with its last days marked, if the ``option`` incomplete= is a number of days.

    If the marks leave no complete report, the file's own are dropped, and the caller's are an error.
    """
    is_number_of_days = bool(option) and not isinstance(option, str)
    if is_number_of_days:
        days_from_end = np.arange(len(reported))[::-1]
        reported["incomplete"] = (days_from_end < option).astype(float)
    if "incomplete" not in reported:
        return reported
    is_complete_report = (reported["incomplete"] == 0) & reported["cases"].notna()
    if is_complete_report.any():
        return reported
    if is_number_of_days:
        raise DataError(
            f"incomplete={option} leaves no report in the {len(reported):,} days. Give fewer days."
        )
    notes.append("The file marks every count as not yet final, so none is set aside; incomplete= picks some.")
    return reported.drop(columns="incomplete")


def _with_own_gamma(series: CaseSeries, asked: bool) -> CaseSeries:
    """Return the series with gamma, the daily removal rate, measured from the file's removals if possible.

    The rate must be steady. An implausibly slow one is used only if the caller ``asked`` for its column.
    """
    if series.history.source_infectious is None:
        return series
    removals = series.history.removals
    if not removals.steady or (removals.too_slow and not asked):
        return series
    gamma = float(f"{removals.rate:.2g}")
    note = f"Gamma is estimated from the removals as {gamma:g} a day. A model uses that unless given its own."
    history = replace(series.history, assumptions=(*series.history.assumptions, note))
    return replace(series, gamma=gamma, history=history, timing=timing_of_removals(gamma))
