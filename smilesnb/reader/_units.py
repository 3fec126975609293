"""Which unit, such as a county or an age group, each row counts, and the counts by unit and date."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from unicodedata import normalize

import numpy as np
import pandas as pd

from smilesnb._errors import DataError, suggestion
from smilesnb.datasets._states import STATE_NAMES, STATES_BY_FIPS
from smilesnb.reader._cells import is_fraction, is_number, says_unknown
from smilesnb.reader._dates import looks_like_date
from smilesnb.reader._headings import folded, heading
from smilesnb.reader._options import Options, listed, quoted, some
from smilesnb.reader._table import Table
from smilesnb.series._revisions import Revisions
from smilesnb.series._series import lasting_peak

_MOST_VALUES = 20_000_000

_TERRITORIES = {"60", "66", "69", "78"}


@dataclass
class Units:
    """The smallest parts that the file counts. Each array has a text for every unit."""

    count: int = 1
    places: dict[str, np.ndarray] = field(default_factory=dict)  # by column, largest kind of place first
    strata: dict[str, np.ndarray] = field(default_factory=dict)  # such as age and sex, which are added up
    aliases: dict[str, np.ndarray] = field(default_factory=dict)  # other names and codes
    population: np.ndarray | None = None
    kinds: dict[str, np.ndarray] = field(default_factory=dict)  # of place, such as nation or county
    faults: dict[int, str] = field(default_factory=dict)  # why a unit cannot be read, if it is asked for
    are_us_states: bool = False  # whether FIPS codes have shown that the largest places are
    are_columns: bool = False  # whether each is a column, which may count something other than cases


@dataclass
class Counts:
    """Each matrix has a row a unit and a column a date, and is NaN where the file has no value."""

    days: np.ndarray
    period: str | None
    units: Units
    totals: dict[str, np.ndarray]  # the columns of a CaseSeries
    older: np.ndarray | None  # each unit's cases from before its first date, if the file settles that
    notes: list[str]
    covariates: dict[str, np.ndarray] = field(default_factory=dict)
    starts: np.ndarray | None = None  # the first day that each count covers, in days since 1970
    is_line_list: bool = False
    has_versions: bool = False  # whether the file says when each count became known
    revisions: Callable[[list[int]], Revisions | None] | None = None  # those of the sum of some units
    cautions: list[str] = field(default_factory=list)  # which become the series' warnings
    # The counts as they were when some units were last published, if later versions lack those units
    last_published: Callable[[list[int]], "Counts"] | None = None


@dataclass
class Pivot:
    """Where each row of a table goes in a matrix of units by dates."""

    table: Table
    slots: np.ndarray
    shape: tuple[int, int]

    def matrix(self, values: np.ndarray, add: bool = True) -> np.ndarray:
        known = ~np.isnan(values)
        slots, values = self.slots[known], values[known]
        matrix = np.full(self.shape[0] * self.shape[1], np.nan)
        matrix[slots] = values
        if add and self.table.options.repeats == "sum":
            matrix[slots] = np.bincount(slots, values)[slots]
        return matrix.reshape(self.shape)

    def counts(self, column: int, rounded: bool = False) -> np.ndarray:
        return self.matrix(self.table.numbers([column], rounded=rounded)[:, 0])

    def totals_with_blanks(self, totals: np.ndarray, columns: list[int]) -> np.ndarray:
        """The running ``totals`` of some ``columns``, stacked, with empty cells as zeros if that is asked."""
        if self.table.options.blank != "zero":
            return totals
        cells = (self.table.holds(column, says_unknown).astype(float) for column in columns)
        return blanks_as_zero(self.table, totals, np.vstack([self.matrix(one) > 0 for one in cells]))


def blanks_as_zero(table: Table, totals: np.ndarray, unknown: np.ndarray) -> np.ndarray:
    """Running ``totals``, (units, dates), that stand still on each date without a value.

    ``unknown``, of the same shape, marks the cells such as "NA" that stay without a report.
    """
    blank = np.isnan(totals) & ~unknown
    rest = " Cells such as 'NA' still mean that there was no report." if unknown.any() else ""
    table.note(f"A date of the file on which a region has no count is read as no new cases, as asked.{rest}")
    return np.where(blank, pd.DataFrame(totals.T).ffill().fillna(0).to_numpy().T, totals)


def warn_of_measurements(table: Table, column: int, values: np.ndarray) -> None:
    """Warn if the ``values`` of the column of cases, or its name, show that it does not count people."""
    are_fractions = bool((np.abs(values - values.round()) > 1e-6).any())
    are_fractions |= 0 < np.nanmax(values, initial=0) < 0.5
    if are_fractions or table.headings[column].is_measurement:
        sign = (
            "are not whole numbers" if are_fractions else "are named as a rate, an average or a concentration"
        )
        table.cautions.append(
            f"The values under {quoted(table.names[column])} {sign}, so they seem to be measurements and not "
            "counts. The models round them and take each unit for one case. So the change points, R and the "
            "width of every interval depend on the unit of measurement, and may be far off. Fit counts if "
            "you have them."
        )


def check_extent(units: int, days: np.ndarray) -> None:
    """Refuse a small file that would unfold into a huge one."""
    span = int((days.max() - days.min()).astype(int)) + 1
    if units * span > _MOST_VALUES:
        raise DataError(
            f"The table is too large: {units:,} regions by {span:,} days, where the limit is "
            f"{_MOST_VALUES:,} in all. Keep only what you need, with where= or in the file."
        )


def running_total(new: np.ndarray) -> np.ndarray:
    """Add up each row of ``new``, leaving its empty dates empty."""
    return np.where(np.isnan(new), np.nan, np.nancumsum(new, axis=1))


def case_totals(
    values: np.ndarray, name: str, table: Table, habit: bool | None = None
) -> tuple[np.ndarray, bool]:
    """``values`` as running totals, and whether they were already. ``habit`` is the publisher's, if known."""
    what = f"the column {quoted(name)}" if name else "the table"
    if np.isnan(values).all() and table.options.blank != "zero":
        raise DataError(f"There are no counts in {what}. Name the column that has them with cases=.")
    cumulative, why = table.options.cumulative, "as asked"
    if cumulative is None:
        said, seen = heading(name).kind, looks_cumulative(values)
        if said == "new":
            cumulative, why = False, "as its name says"
        elif said and seen is not False:
            cumulative, why = True, "as its name says"
        elif seen is not None and said != "cumulative":
            cumulative, why = seen, "since they seldom or never fall" if seen else "since they rise and fall"
        elif habit is not None:
            cumulative, why = habit, "as is usual in this layout"
        else:
            doubt = "its name says totals, but they often fall" if said else "they could be either"
            raise DataError(
                f"Are the counts in {what} new cases or running totals? In rows {table.rows[0]} to "
                f"{table.rows[-1]} {doubt}. Give cumulative=True or cumulative=False."
            )
        if cumulative and len(values) == 1:
            _refuse_collapse(values[0], what)
        why += f"; cumulative={not cumulative} changes that"
    kind = "cumulative totals" if cumulative else "new cases (daily, or since the last report)"
    table.note(f"The counts in {what} are read as {kind}, {why}.")
    return (values if cumulative else running_total(values)).round(), cumulative


def _refuse_collapse(totals: np.ndarray, what: str) -> None:
    """To keep a last total that has collapsed would wipe out all the days before it."""
    known = totals[~np.isnan(totals)]
    highest, last = lasting_peak(known), known[-1]
    if highest >= 100 and 0 < last < highest / 2:
        fall = int(np.diff(known).argmin())
        raise DataError(
            f"The total in {what} falls from {known[fall]:.0f} to {known[fall + 1]:.0f}, and ends at "
            f"{last:,.0f}. If one of those is mistyped or cut short, or the count starts again, mend that. "
            "If cases were withdrawn, give cumulative=True."
        )


def looks_cumulative(values: np.ndarray) -> bool | None:
    """Whether the rows of ``values`` behave like running totals; None if that is unclear."""
    values = values[:: 1 + len(values) // 300]
    known = ~np.isnan(values)
    flat, unit = values[known], np.nonzero(known)[0]
    within = unit[1:] == unit[:-1]
    steps, levels = np.diff(flat)[within], flat[:-1][within]
    if not flat.any():
        return False
    changes, falls = np.count_nonzero(steps), steps < 0
    if not falls.any():
        # A few rising values may be the start of a wave, but new cases seldom repeat exactly.
        return True if changes >= 9 or (changes and ((steps == 0) & (levels > 0)).sum() >= 3) else None
    if falls.sum() >= max(2, 0.2 * changes) or (flat < 0).mean() > 0.01:
        return False
    steep = -steps > 0.15 * levels
    in_a_row = (falls[1:] & falls[:-1]).sum()
    few = falls.sum() <= 0.1 * changes and steep.sum() <= 0.025 * changes and in_a_row < 0.3 * falls.sum()
    return True if few else None


def label_columns(table: Table, taken: set[int]) -> list[int]:
    """The columns, other than ``taken``, that hold words."""
    free = [i for i in range(len(table.names)) if i not in taken]
    return [i for i in free if table.share(i, lambda text: is_number(text) or looks_like_date(text)) < 0.5]


def cases_only(table: Table, taken: set[int]) -> Table:
    """If a column says whether a row counts cases, deaths or recoveries, keep the rows of cases."""
    for column in label_columns(table, taken):
        texts = table.distinct(column)[1]
        if 1 < len(texts) < 8 and all(heading(text).measure and not heading(text).is_vague for text in texts):
            cases = [text for text in texts if heading(text).measure == "cases"]
            if len(cases) == 1:
                name = table.names[column]
                table.note(f"Only the rows with {cases[0]!r} under {name!r} are read; where= picks others.")
                return table.take(table.holds(column, cases.__contains__))
    return table


def place_columns(table: Table, taken: set[int]) -> list[int]:
    """The columns that name regions, largest kind first."""
    headings, options = table.headings, table.options
    free = [i for i in range(len(headings)) if i not in taken and table.cells[:, i].any()]
    labels = label_columns(table, taken)
    # A column of numbers under "Kansas City" holds counts, while one under "district" holds codes.
    places = [i for i in free if headings[i].is_place and (i in labels or not headings[i].unknown)]
    # One under "area" with fractions is in square kilometres.
    places = [i for i in places if i in labels or not table.share(i, is_fraction) > 0.5]
    places.sort(key=lambda i: headings[i].place_rank or 0)
    if told := [table.find(name, "region_column") for name in listed(options.region_column)]:
        if len(told) > 1 or told[0] not in places:
            return told
        return places[: places.index(told[0]) + 1]
    if not places and options.region is not None:
        wanted = folded(options.region)
        places = [i for i in labels if table.holds(i, lambda text: folded(text) == wanted).any()][:1]
    if not places:
        wanted = folded(options.region or "")
        fips = [
            i
            for i in free
            if "fips" in headings[i].words
            and table.share(i, lambda text: _fips(text) in STATES_BY_FIPS) > 0.5
        ]
        places = [i for i in fips if not wanted or wanted.isdecimal() or wanted in STATE_NAMES][:1]
    return places or [i for i in free if headings[i].is_code and i in labels and not headings[i].unknown][:1]


def unchosen_places(table: Table, places: list[int], taken: set[int]) -> list[int]:
    """The columns of regions that region_column= passed over, whose parts are added up."""
    if table.options.region_column is None:
        return []
    return [i for i in place_columns(replace(table, options=Options()), taken) if i not in places]


def number_rows(table: Table, columns: list[int]) -> np.ndarray:
    """Number the distinct combinations of ``columns`` in order of appearance."""
    unit = np.zeros(len(table.cells), np.int64)
    for column in columns:
        which, texts = table.distinct(column)
        unit = pd.factorize(unit * len(texts) + which)[0]
    return unit


def number_dated_rows(table: Table, day: np.ndarray, columns: list[int]) -> np.ndarray:
    """A number for each row, which rows share if they have the same ``day`` and ``columns``."""
    return number_rows(table, columns) * (day.max() + 1) + day


def repeated_share(table: Table, day: np.ndarray, columns: list[int]) -> float:
    """The share of rows that have the ``day`` and the ``columns`` of an earlier row."""
    return pd.Index(number_dated_rows(table, day, columns)).duplicated().mean()


def unify_spellings(table: Table, columns: list[int]) -> None:
    """Give names that differ only in case, spacing or a full stop their commonest spelling."""
    for column in columns:
        which, codes = pd.factorize(table.cells[:, column])
        keys = [
            " ".join(normalize("NFKC", text).casefold().split()).rstrip(".") for text in table.texts[codes]
        ]
        commonest = {keys[i]: codes[i] for i in np.argsort(-np.bincount(which), kind="stable")[::-1]}
        if len(commonest) < len(keys):
            table.cells[:, column] = np.array([commonest[key] for key in keys])[which]


def note_strays(table: Table, places: list[int]) -> None:
    """A misspelt name takes its row away from the region that it belongs to."""
    if not places:
        return
    which, names = table.distinct(places[-1])
    rows = np.bincount(which)
    strays = np.flatnonzero(rows == 1)
    for stray in strays if len(strays) <= 5 else ():
        if near := suggestion(names[stray], names[rows >= 10]):
            row = table.rows[np.argmax(which == stray)]
            table.note(f"Only one row is for {quoted(names[stray])} (row {row}). Is the name misspelt?{near}")


def one_level_each(table: Table, date: int, taken: set[int]) -> Table:
    """Settle the names that stand at two levels, such as a city that is both a county and a district.

    If their counts agree, one copy is kept. Otherwise they are two places, and each name gains its level.
    """
    level = next((i for i, words in enumerate(table.headings) if words.is_kind_of_place), None)
    if level is None or not (places := place_columns(table, taken)):
        return table
    place, pair = number_rows(table, places), number_rows(table, [*places, level])
    numeric = (i for i, words in enumerate(table.headings) if not words.is_code and not words.is_identifier)
    compared = [date, *(i for i in numeric if table.share(i, is_number) > 0.5)]
    firsts = np.unique(pair, return_index=True)[1]
    keep, names = np.ones(len(pair), dtype=bool), table.cells[:, places[-1]].copy()
    for twice in np.flatnonzero(np.bincount(place[firsts]) > 1):
        rows = firsts[place[firsts] == twice]
        groups = [pair == pair[row] for row in rows]
        if len(set.intersection(*(set(table.cells[group, date]) for group in groups))) == 0:
            continue  # It changed its level at some date.
        name, levels = table.texts[names[rows[0]]], table.texts[table.cells[rows, level]]
        if len({frozenset(map(tuple, table.cells[group][:, compared].tolist())) for group in groups}) == 1:
            keep &= ~np.any(groups[1:], axis=0)
            table.note(f"{quoted(name)} has the same counts as {some(levels)}, and is counted once.")
            continue
        for group, kind in zip(groups, levels, strict=True):
            names[group] = len(table.texts)
            table = replace(table, texts=np.append(table.texts, f"{name} ({kind})"))
    table.cells[:, places[-1]] = names
    return table.take(keep)


def tell_namesakes_apart(
    table: Table, day: np.ndarray, places: list[int], strata: list[int], taken: set[int]
) -> Table:
    """If a few places share a name, and a column of codes tells them apart, add the codes to their names."""
    keys = [*places, *strata]
    if not places or table.options.repeats is not None or repeated_share(table, day, keys) == 0:
        return table
    place = number_rows(table, places)
    free = [i for i in range(len(table.names)) if i not in taken and i not in keys]
    for column in sorted(free, key=lambda i: not table.headings[i].is_code):
        words = table.headings[column]
        may_be_code = words.is_code or words.unknown or "id" in words.words
        if not may_be_code or words.measure or words.is_population:
            continue
        pair = number_rows(table, [*places, column])
        firsts = np.unique(pair, return_index=True)[1]
        shared = np.bincount(place[firsts]) > 1
        names_one_place = len(firsts) == len(table.distinct(column)[1])
        if not names_one_place or shared.mean() > 0.5 or repeated_share(table, day, [*keys, column]) > 0:
            continue
        names, codes = (table.texts[table.cells[firsts, i]] for i in (places[-1], column))
        renamed = np.where(shared[place[firsts]], names + " (" + codes + ")", names)
        table.note(
            f"Places that share a name are told apart by {table.names[column]!r}: "
            f"{some(renamed[renamed != names], 6)}."
        )
        cells, namesake = table.cells.copy(), shared[place]
        cells[namesake, places[-1]] = len(table.texts) + pair[namesake]
        return replace(table, cells=cells, texts=np.r_[table.texts, renamed])
    return table


def fill_down(table: Table, columns: list[int]) -> None:
    """Repeat a name that is written once above its block of rows, as merged cells are saved."""
    for column in columns:
        codes = table.cells[:, column]
        written = np.flatnonzero(codes)
        if codes[0] and 2 * len(written) < len(codes) and len(np.unique(codes[written])) == len(written):
            codes[:] = codes[written[np.searchsorted(written, np.arange(len(codes)), side="right") - 1]]
            table.note(f"An empty cell under {table.names[column]!r} takes the name above it.")


def describe_units(
    table: Table, unit: np.ndarray, places: list[int], strata: list[int], taken: set[int]
) -> Units:
    """The names, codes and population of each ``unit``, from its first row."""
    first = np.flatnonzero(np.diff(np.maximum.accumulate(unit), prepend=-1))
    sample = table.take(np.bincount(first, minlength=len(unit)) > 0)
    units = Units(len(first))
    known = 0
    for place, column in enumerate(places):
        # A column that splits nothing further, such as the continent after the country, is another name.
        split = number_rows(sample, places[: place + 1]).max() + 1
        is_level = split > known or (split == 1 and bool(sample.cells[0, column]))
        (units.places if is_level else units.aliases)[table.names[column]] = table.texts[
            sample.cells[:, column]
        ]
        known = split
    units.strata = {table.names[i]: table.texts[sample.cells[:, i]] for i in strata}
    for column, words in enumerate(table.headings):
        if places and words.is_code and column not in taken | set(places):
            units.aliases[table.names[column]] = table.texts[sample.cells[:, column]]
        elif words.is_kind_of_place:
            units.kinds[table.names[column]] = table.texts[sample.cells[:, column]]
    _name_coded_places(table, units)

    told = table.options.population
    columns = [i for i, words in enumerate(table.headings) if words.is_population and i not in taken]
    if isinstance(told, str):
        columns = [table.find(told, "population")]
    if columns and (told is None or isinstance(told, str)):
        try:
            values = table.numbers(columns[:1], rounded=True)[:, 0]
        except DataError as error:
            if told is not None:
                raise
            table.note(f"The population is not read. {error}")
        else:
            units.population = np.full(units.count, np.nan)
            np.fmax.at(units.population, unit, values.round())
    return units


def _fips(text: str) -> str:
    return text.removesuffix(".0").zfill(2)


def _name_coded_places(table: Table, units: Units) -> None:
    """Call places that are given by number by their names: the file's, or those of the US states."""
    if len(units.places) != 1:
        return
    ((column, codes),) = units.places.items()
    numbers = {_fips(code) for code in codes if code != "US"}
    if not numbers or not all(map(str.isdecimal, numbers)):
        return
    named = [
        names for name, names in units.aliases.items() if heading(name).is_place and not is_number(names[0])
    ]
    words = heading(column).words
    states = np.array([STATES_BY_FIPS.get(_fips(code), code) for code in codes], dtype=object)
    if named:
        names, units.are_us_states = named[0], (named[0] == states).mean() > 0.8
    else:
        # Other countries number their regions too, but without the gaps that FIPS leaves.
        in_a_row = max(map(int, numbers)) - min(map(int, numbers)) < len(numbers) > 1
        usual = (
            words & {"state", "location"}
            and not in_a_row
            and (len(numbers) > 2 or all(len(code) == 2 for code in codes))
        )
        valid = numbers <= STATES_BY_FIPS.keys() | _TERRITORIES
        names, units.are_us_states = states, bool(valid and ("fips" in words or "US" in codes or usual))
        if not units.are_us_states:
            return
        table.note(f"The numbers under {column!r} are read as the FIPS codes of US states.")
    if len(set(names)) == len(set(codes)):
        units.places[column], units.aliases[column] = names, codes
