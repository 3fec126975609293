"""A file that has been read once, from which any region's series can then be taken.

`CaseFile` holds one version of the counts. `Vintages` holds every version, and gives a `CaseFile` for a date.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smilesnb._display import Card, Displayed
from smilesnb._errors import DataError, DateLike, as_day
from smilesnb.reader._counts import Counts
from smilesnb.reader._layouts import read_counts, read_table
from smilesnb.reader._messages import quoted_list
from smilesnb.reader._options import Options
from smilesnb.reader._regions import Region, all_regions, find_region
from smilesnb.reader._source import Source, source_name
from smilesnb.reader._to_series import region_series
from smilesnb.reader._versions import read_versions
from smilesnb.series._repairs import Repairs
from smilesnb.series._series import CaseSeries


class _Regions(dict[str, CaseSeries]):
    """Series by region name, in which a region's code works as a key too. ``names`` maps codes to names."""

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
    _name: str  # for a series that has no region

    @classmethod
    def read(cls, source: Source, options: Options) -> "CaseFile":
        """Read ``source``, or raise a `DataError` that says what is wrong with it."""
        return cls(read_table(source, options, read_counts), options, source_name(source))

    @property
    def has_versions(self) -> bool:
        """Whether the file says when each count became known, so that `Vintages` can read it too."""
        return self._counts.has_versions

    def regions(self, population: object, repairs: Repairs) -> dict[str, CaseSeries]:
        """Return the series of every region that has counts, by name, as `read_regions` does."""
        units = self._counts.units
        regions = all_regions(units, self._name)
        # Where a name has taken the place of a code, the code still finds the region.
        coded = [units.aliases[column] for column in units.places if column in units.aliases]
        names_by_code = {codes[region.units[0]]: region.name for codes in coded for region in regions}
        populations = _populations_by_name(population, regions, names_by_code)
        found = _Regions(names_by_code)
        for region in regions:
            people = populations.get(region.name.casefold())
            if series := region_series(self._counts, region, people, self._options, repairs):
                found[region.name] = series
        return found

    def readable_regions(
        self, population: object, repairs: Repairs
    ) -> tuple[dict[str, CaseSeries], dict[str, str]]:
        """Return the series of each region that has one, and the reason why each other region has none."""
        regions = {}
        failures = {}
        for region in all_regions(self._counts.units, self._name):
            try:
                series = region_series(self._counts, region, population, self._options, repairs)
            except DataError as error:
                failures[region.name] = str(error)
                continue
            if series is None:
                failures[region.name] = "The file has no counts for this region."
            else:
                regions[region.name] = series
        return regions, failures

    def choices(self) -> list[str]:
        """Return the values that ``region`` may take, with the usual choice first.

        A region whose rows have an error is listed too.
        """
        counts = self._counts
        regions = all_regions(counts.units, self._name)
        names = [
            region.name for region in regions if not np.isnan(counts.totals["cases"][region.units]).all()
        ]
        if len(names) < 2:
            return names
        return ["total", *names] if counts.is_line_list else [*names, "total"]

    def series(self, region: str | None, population: object, repairs: Repairs) -> CaseSeries:
        """Return one region's series, as `read_cases` does."""
        units = self._counts.units
        notes = []
        if region is not None and not units.places:
            notes.append(f"The data have no column of regions, so all of them are taken to be {region}'s.")
        if region is None and self._counts.is_line_list and len(all_regions(units, "")) > 1:
            notes.append("The cases of all the places in the list are added up; region= picks one.")
            found = Region(self._name, list(range(units.count)), depth=0)
        else:
            found = find_region(self._counts, region, self._name)
        series = region_series(self._counts, found, population, self._options, repairs, notes)
        if series is None:
            raise DataError(f"{found.name} has no counts: all its cells are empty. Choose another region.")
        return series


def _populations_by_name(
    population: object, regions: list[Region], names_by_code: dict[str, str]
) -> dict[str, Any]:
    """Return the caller's ``population`` by each region's name in lower case.

    It is either one value for all the regions, or a mapping from their names or codes.
    """
    names = [region.name for region in regions]
    if not isinstance(population, Mapping | pd.Series):
        return {name.casefold(): population for name in names}
    given = {names_by_code.get(str(key), str(key)).casefold(): people for key, people in population.items()}
    if not any(name.casefold() in given for name in names):
        raise DataError(f"population names none of the regions, which are {quoted_list(names)}.")
    return given


class Vintages(Displayed):
    """Counts as they were known on each past date. Get one from `read_vintages`.

    What it gives for a date uses nothing that was published later.
    """

    def __init__(self, source: Source, options: Options) -> None:
        self._versions = read_table(source, options, read_versions)
        self._options = options
        self._name = source_name(source)

    @property
    def dates(self) -> pd.DatetimeIndex:
        """The days on which counts were published."""
        return pd.DatetimeIndex(self._versions.published, name="as_of")

    def series(self, region: str | None = None, as_of: DateLike | None = None) -> CaseSeries:
        """Return one region's series as it was known on the day ``as_of``, by default the last.

        The series carries its past revisions, from which a nowcast is made.
        """
        region = None if region is None else str(region)
        population = self._options.population
        if isinstance(population, Mapping | pd.Series):
            name = self.file(as_of).series(region, None, Repairs()).name
            regions = self.regions(as_of)
            population = regions[name].population if name in regions else None
        return self.file(as_of).series(region, population, Repairs())

    def regions(self, as_of: DateLike | None = None) -> dict[str, CaseSeries]:
        """Return the series of every region that had counts by the day ``as_of``, by name."""
        return self.file(as_of).regions(self._options.population, Repairs())

    def file(self, as_of: DateLike | None) -> CaseFile:
        """Return the last version that was published by the day ``as_of``, for the package's own use."""
        day = self.dates[-1] if as_of is None else as_day(as_of, "as_of")
        last = self.dates.searchsorted(day, side="right") - 1
        has_counts = self._versions.newest >= 0
        if last < 0 or not has_counts[last]:
            first = self.dates[has_counts.argmax()]
            raise DataError(f"No count was known on {day:%Y-%m-%d}. Give an as_of from {first:%Y-%m-%d} on.")
        return CaseFile(self._versions.counts(last), self._options, self._name)

    def _card(self) -> Card:
        """Return the summary that is printed or shown in a notebook."""
        dates = self.dates
        facts = {
            "versions": len(dates),
            "first": dates[0],
            "last": dates[-1],
            "regions": len(all_regions(self._versions.units, "")),
            "counts by": self._versions.period or "day",
        }
        return Card(self._name, {"Vintages": pd.DataFrame([facts])}, self._versions.notes)
