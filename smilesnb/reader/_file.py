"""A file that has been read, and the series or the events that are taken from it."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from smilesnb._display import Card, Displayed
from smilesnb._errors import DataError, DateLike, as_day
from smilesnb.reader._dates import DateError, lone_days, looks_like_date
from smilesnb.reader._layouts import read_counts, read_table
from smilesnb.reader._options import Options, some
from smilesnb.reader._regions import Region, added_up, all_regions, find_region, parts, stated_population
from smilesnb.reader._source import Source, grids, source_name
from smilesnb.reader._table import find_table
from smilesnb.reader._units import Counts
from smilesnb.reader._versions import read_versions
from smilesnb.series._diseases import timing_of_removals
from smilesnb.series._history import History
from smilesnb.series._repairs import Repairs
from smilesnb.series._series import CaseSeries, lasting_peak


class _Regions(dict[str, CaseSeries]):
    """Series by name. A code in ``names`` finds one too."""

    def __init__(self, names: dict[str, str] | None = None) -> None:
        self.names = names or {}

    def __missing__(self, code: str) -> CaseSeries:
        if not super().__contains__(self.names.get(code)):
            raise KeyError(code)
        return self[self.names[code]]

    def __contains__(self, key: Any) -> bool:
        return super().__contains__(self.names.get(key, key))

    def get(self, key: str, default: Any = None) -> Any:
        return super().get(self.names.get(key, key), default)


@dataclass(frozen=True)
class CaseFile:
    """A file that has been read, from which any of its regions can then be taken."""

    _counts: Counts
    _options: Options
    _name: str

    @classmethod
    def read(cls, source: Source, options: Options) -> "CaseFile":
        return cls(read_table(source, options, read_counts), options, source_name(source))

    @property
    def has_versions(self) -> bool:
        """Whether `Vintages` can read it too."""
        return self._counts.has_versions

    def regions(self, population: object, repairs: Repairs) -> dict[str, CaseSeries]:
        """Every region, as `read_regions` gives them."""
        counts, options = self._counts, self._options
        regions = all_regions(counts.units, self._name)
        # Where a name has taken the place of a code, the code still finds the region.
        coded = [
            counts.units.aliases[column] for column in counts.units.places if column in counts.units.aliases
        ]
        read = _Regions({codes[region.units[0]]: region.name for codes in coded for region in regions})
        people: dict[str, Any] = {region.name.casefold(): population for region in regions}
        if isinstance(population, Mapping | pd.Series):
            given = {
                read.names.get(str(name), str(name)).casefold(): size for name, size in population.items()
            }
            if not people.keys() & given.keys():
                raise DataError(
                    f"population names none of the regions, which are {some([r.name for r in regions])}."
                )
            people = given
        for region in regions:
            if series := _series(counts, region, people.get(region.name.casefold()), options, repairs):
                read[region.name] = series
        return read

    def choices(self) -> list[str]:
        """What ``region`` may be, with the usual choice first. A fault in one region does not stop this."""
        counts, regions = self._counts, all_regions(self._counts.units, self._name)
        names = [
            region.name for region in regions if not np.isnan(counts.totals["cases"][region.units]).all()
        ]
        if len(names) < 2:
            return names
        return ["total", *names] if counts.is_line_list else [*names, "total"]

    def series(self, region: str | None, population: object, repairs: Repairs) -> CaseSeries:
        """One region, as `read_cases` gives it."""
        units, notes = self._counts.units, []
        if region is not None and not units.places:
            notes.append(f"The data have no column of regions, so all of them are taken to be {region}'s.")
        if region is None and self._counts.is_line_list and len(all_regions(units, "")) > 1:
            notes.append("The cases of all the places in the list are added up; region= picks one.")
            found = Region(self._name, list(range(units.count)), 0)
        else:
            found = find_region(self._counts, region, self._name)
        series = _series(self._counts, found, population, self._options, repairs, notes)
        if series is None:
            raise DataError(f"{found.name} has no counts: all its cells are empty. Choose another region.")
        return series


class Vintages(Displayed):
    """Counts as they were known on each past date. Get one from `read_vintages`.

    What it gives for a date uses nothing that was published later.
    """

    def __init__(self, source: Source, options: Options) -> None:
        self._versions = read_table(source, options, read_versions)
        self._options, self._name = options, source_name(source)

    @property
    def dates(self) -> pd.DatetimeIndex:
        """The days on which counts were published."""
        return pd.DatetimeIndex(self._versions.published, name="as_of")

    def series(self, region: str | None = None, as_of: DateLike | None = None) -> CaseSeries:
        """One region as it was known on the day ``as_of``, or at last. It knows its past revisions."""
        population = self._options.population
        if isinstance(population, Mapping | pd.Series):
            name = self.file(as_of).series(None if region is None else str(region), None, Repairs()).name
            population = regions[name].population if name in (regions := self.regions(as_of)) else None
        return self.file(as_of).series(None if region is None else str(region), population, Repairs())

    def regions(self, as_of: DateLike | None = None) -> dict[str, CaseSeries]:
        """Every region that had counts by the day ``as_of``, by name."""
        return self.file(as_of).regions(self._options.population, Repairs())

    def file(self, as_of: DateLike | None) -> CaseFile:
        """For the package's own use: the last version that was published by then."""
        day = self.dates[-1] if as_of is None else as_day(as_of, "as_of")
        last, newest = self.dates.searchsorted(day, side="right") - 1, self._versions.newest
        if last < 0 or newest[last] < 0:
            first = self.dates[(newest >= 0).argmax()]
            raise DataError(f"No count was known on {day:%Y-%m-%d}. Give an as_of from {first:%Y-%m-%d} on.")
        return CaseFile(self._versions.counts(last), self._options, self._name)

    def _card(self) -> Card:
        versions, dates = self._versions, self.dates
        facts = {"versions": len(dates), "first": dates[0], "last": dates[-1]}
        facts |= {"regions": len(all_regions(versions.units, "")), "counts by": versions.period or "day"}
        return Card(self._name, {"Vintages": pd.DataFrame([facts])}, versions.notes)


def _series(
    counts: Counts,
    region: Region,
    population: object,
    options: Options,
    repairs: Repairs,
    remarks: Sequence[str] = (),
) -> CaseSeries | None:
    """A region's series, or None if it has no count. ``remarks`` join its notes."""
    for unit in region.units:
        if unit in counts.units.faults:
            raise DataError(counts.units.faults[unit])
    notes = list(remarks)
    units = parts(counts, region, notes)
    if counts.last_published is not None:
        counts = counts.last_published(units)
    notes = counts.notes + notes
    if len(units) > 1:
        notes.append(f"{region.name} is the sum of its {len(units):,} parts in the data.")
        if counts.covariates:
            raise DataError(
                f"{notes[-1]} Covariates cannot be added up: give them with series.with_covariates."
            )
    totals = {measure: added_up(values, units, counts.units) for measure, values in counts.totals.items()}
    known = np.flatnonzero(~np.isnan(totals["cases"]))
    if len(known) == 0:
        return None

    span = slice(known[0], known[-1] + 1)
    if options.blank is None:
        _note_blanks(counts, known, notes)
    first = counts.days[known[0]] - np.timedelta64(
        _first_report_days(counts.days[known], counts.period) - 1, "D"
    )
    if counts.starts is not None and not np.isnan(starts := counts.starts[units, known[0]]).all():
        first = min(np.datetime64(int(np.nanmin(starts)), "D"), counts.days[known[0]])
    dates = _calendar(str(first), str(counts.days[known[-1]]))
    places = (counts.days[span] - first).astype(int)

    def by_day(rows: dict[str, np.ndarray]) -> pd.DataFrame:
        values = np.full((len(dates), len(rows)), np.nan)
        values[places] = np.column_stack([row[span] for row in rows.values()])
        return pd.DataFrame(values, index=dates, columns=list(rows))

    older = np.nan if counts.older is None else float(counts.older[units].sum())
    reported = by_day({measure: row for measure, row in totals.items() if not np.isnan(row[span]).all()})
    reported = _with_incomplete(reported, options.incomplete, notes)
    people = _population(counts, region, units, population, lasting_peak(totals["cases"]), notes)
    history = History(
        reported,
        repairs=repairs,
        assumptions=tuple(notes),
        cautions=tuple(counts.cautions),
        older=None if np.isnan(older) else older,
        revisions=counts.revisions(units) if counts.revisions else None,
    )
    series = CaseSeries(history, region.name, people)
    series = _with_own_gamma(series, asked=bool(options.recovered or options.infectious))
    if not counts.covariates:
        return series
    covariates = by_day({name: values[units[0]] for name, values in counts.covariates.items()})
    return series.with_covariates(covariates.bfill() if counts.period else covariates)


def _note_blanks(counts: Counts, known: np.ndarray, notes: list[str]) -> None:
    """Say what becomes of the file's dates that have no count. ``known`` are the positions of the others."""
    blank = len(counts.days) - len(known)
    outer = len(counts.days) - (known[-1] + 1 - known[0])
    left_out = f"Dates without a count at the start or end are left out: {outer:,}."
    are_new_cases = counts.older is not None and not counts.older.any()
    if blank and are_new_cases and counts.revisions is None:
        notes.append(
            f"Dates without a count are read as missing reports: {blank:,}. {f'{left_out} ' if outer else ''}"
            "If an empty cell or an absent row means no cases, give blank='zero'."
        )
    elif outer and counts.units.count == 1:
        notes.append(left_out)


def _with_incomplete(reported: pd.DataFrame, told: Any, notes: list[str]) -> pd.DataFrame:
    """Mark the last ``told`` days. Marks that leave no report are dropped, or refused if asked for."""
    asked = bool(told) and not isinstance(told, str)
    if asked:
        reported["incomplete"] = (np.arange(len(reported))[::-1] < told).astype(float)
    if "incomplete" not in reported or (reported["incomplete"] == 0)[reported["cases"].notna()].any():
        return reported
    if asked:
        raise DataError(f"incomplete={told} leaves no report in the {len(reported):,} days. Give fewer days.")
    notes.append("The file marks every count as not yet final, so none is set aside; incomplete= picks some.")
    return reported.drop(columns="incomplete")


def _with_own_gamma(series: CaseSeries, asked: bool) -> CaseSeries:
    """Take gamma from the source's removals if they are fit for that, or their column was ``asked`` for."""
    if series.history.source_infectious is None or not (removals := series.history.removals).steady:
        return series
    if removals.too_slow and not asked:
        return series
    gamma = float(f"{removals.rate:.2g}")
    note = f"Gamma is estimated from the removals as {gamma:g} a day. A model uses that unless given its own."
    history = replace(series.history, assumptions=(*series.history.assumptions, note))
    return replace(series, gamma=gamma, history=history, timing=timing_of_removals(gamma))


@lru_cache(maxsize=256)
def _calendar(first: str, last: str) -> pd.DatetimeIndex:
    """Most regions of a large file share their days."""
    return pd.date_range(first, last, name="date")


def _first_report_days(days: np.ndarray, period: str | None) -> int:
    """How many days the first report covers: as many as the next few, if they keep a pace."""
    if period:
        return 7 if period == "week" else pd.Timestamp(days[0]).days_in_month
    steps = np.diff(days[:5]).astype(int)
    return (
        int(np.median(steps))
        if len(steps) >= 3 and steps.min() > 1 and np.ptp(steps) <= steps.min() / 2
        else 1
    )


def _population(
    counts: Counts, region: Region, units: list[int], told: object, cases: float, notes: list[str]
) -> int | None:
    if told is not None and not isinstance(told, str):
        if (
            isinstance(told, bool)
            or not isinstance(told, numbers.Real)
            or not 1 <= float(told) < 1e11
            or told % 1
        ):
            raise DataError(f"population must be a whole number of people, or a column's name, not {told!r}.")
        return int(float(told))
    people, origin = stated_population(counts.units, region, units)
    if people is not None and people < max(cases, 1):
        notes.append(f"The population, {origin}, is {people:,} and below the cases, so it is not used.")
        return None
    if people is not None:
        notes.append(f"The population of {people:,} is {origin}; population= changes that.")
    return people


def read_events(source: Source) -> pd.DataFrame:
    """A table of events: ``region``, which is empty if the source names none, ``date`` and ``name``."""
    layout = "Give a column 'date' and a column 'name', and 'region' if the events are of several."
    grid = next((grid for grid in grids(source, Options()) if grid.cells.any()), None)
    if grid is None or grid.cells.any(axis=1).sum() < 2:
        raise DataError(f"There are no events: the table needs a header, and a row for each. {layout}")
    table = find_table(grid, Options(date="date"))
    columns = [column for column in range(len(table.names)) if table.cells[:, column].any()]

    def one_of(found: list[int], what: str, *usual: str) -> int:
        found = next(
            (by for name in usual if (by := [c for c in found if table.names[c].lower() == name])), found
        )
        if len(found) != 1:
            raise DataError(
                f"It is unclear which column has the events' {what}: {some(table.names)}. {layout}"
            )
        columns.remove(found[0])
        return found[0]

    dated = [c for c in columns if table.headings[c].is_date or table.share(c, looks_like_date) > 0.5]
    date = one_of(dated, "dates", "date")
    places = [c for c in columns if table.headings[c].is_place]
    place = one_of(places, "regions", "region") if places else None
    name = one_of(list(columns), "names", "event", "name", "intervention", "measure", "policy", "label")
    texts = table.texts[table.cells]
    try:
        days = lone_days(texts[:, date].tolist())
    except DateError as error:
        raise table.fault(error.position, date, error.reason) from None
    for row in np.flatnonzero(table.cells[:, name] == 0):
        raise DataError(f"The event in row {table.rows[row]} has no name. Give it one, or remove the row.")
    names = [" ".join(text.split()) for text in texts[:, name]]
    regions = "" if place is None else texts[:, place]
    return pd.DataFrame({"region": regions, "date": pd.to_datetime(days).as_unit("ns"), "name": names})
