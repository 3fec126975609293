"""Finding the columns that name places, and making each name stand for exactly one place.

``places`` is always a list of such columns, from the largest kind of place to the smallest.
"""

from dataclasses import replace
from unicodedata import normalize

import numpy as np
import pandas as pd

from smilesnb._errors import suggestion
from smilesnb.datasets._states import STATE_NAMES, STATES_BY_FIPS
from smilesnb.reader._cells import is_fraction, is_number
from smilesnb.reader._headings import folded
from smilesnb.reader._messages import quoted, quoted_list
from smilesnb.reader._options import Options, as_list
from smilesnb.reader._rows import first_row_of_each, label_columns, number_rows, repeated_share
from smilesnb.reader._table import Table


def place_columns(table: Table, taken: set[int]) -> list[int]:
    """Return the columns, other than ``taken``, that name regions, with the largest kind of place first."""
    headings = table.headings
    options = table.options
    free = [i for i in range(len(headings)) if i not in taken and table.cells[:, i].any()]
    labels = label_columns(table, taken)
    # A column of numbers under "Kansas City" holds counts, while one under "district" holds codes.
    places = [i for i in free if headings[i].is_place and (i in labels or not headings[i].unknown_words)]
    # One under "area" with fractions is in square kilometres.
    places = [i for i in places if i in labels or not table.share_where(i, is_fraction) > 0.5]
    places.sort(key=lambda i: headings[i].place_rank or 0)

    given = [table.find(name, "region_column") for name in as_list(options.region_column)]
    if len(given) == 1 and given[0] in places:
        return places[: places.index(given[0]) + 1]  # with the larger places that contain it
    if given:
        return given
    if places:
        return places

    # No heading names a place, so try the column with the wanted region, then FIPS codes, then other codes.
    wanted = folded(options.region or "")
    if options.region is not None:
        for column in labels:
            if table.rows_where(column, lambda text: folded(text) == wanted).any():
                return [column]
    if not wanted or wanted.isdecimal() or wanted in STATE_NAMES:
        for column in free:
            if "fips" in headings[column].words and table.share_where(column, _is_state_code) > 0.5:
                return [column]
    return [i for i in free if headings[i].is_code and i in labels and not headings[i].unknown_words][:1]


def fips_code(text: str) -> str:
    """Return ``text`` as a FIPS code (a US state's number) of two digits, so that "6.0" becomes "06"."""
    return text.removesuffix(".0").zfill(2)


def _is_state_code(text: str) -> bool:
    """Return whether ``text`` is the FIPS code of a US state."""
    return fips_code(text) in STATES_BY_FIPS


def unchosen_places(table: Table, places: list[int], taken: set[int]) -> list[int]:
    """Return the columns of places that region_column= left out, over which the counts are added up."""
    if table.options.region_column is None:
        return []
    return [i for i in place_columns(replace(table, options=Options()), taken) if i not in places]


def unify_spellings(table: Table, columns: list[int]) -> None:
    """Give names that differ only in case, spacing or a full stop their commonest spelling, in place."""
    for column in columns:
        text_of_row, codes = pd.factorize(table.cells[:, column])
        keys = [
            " ".join(normalize("NFKC", text).casefold().split()).rstrip(".") for text in table.texts[codes]
        ]
        rarest_first = np.argsort(-np.bincount(text_of_row), kind="stable")[::-1]
        commonest = {keys[i]: codes[i] for i in rarest_first}  # A commoner spelling overwrites a rarer one.
        if len(commonest) < len(keys):
            table.cells[:, column] = np.array([commonest[key] for key in keys])[text_of_row]


def fill_down(table: Table, columns: list[int]) -> None:
    """Repeat, in place, a name that is written once above its block of rows, as merged cells are saved."""
    for column in columns:
        codes = table.cells[:, column]
        written = np.flatnonzero(codes)
        is_mostly_empty = 2 * len(written) < len(codes)
        if codes[0] and is_mostly_empty and len(np.unique(codes[written])) == len(written):
            block_of_row = np.searchsorted(written, np.arange(len(codes)), side="right") - 1
            codes[:] = codes[written[block_of_row]]
            table.note(f"An empty cell under {table.names[column]!r} takes the name above it.")


def note_misspellings(table: Table, places: list[int]) -> None:
    """Note each name that has only one row and resembles a common name, since that region lacks the row."""
    if not places:
        return
    name_of_row, names = table.distinct(places[-1])
    rows_per_name = np.bincount(name_of_row)
    used_once = np.flatnonzero(rows_per_name == 1)
    if len(used_once) > 5:
        return
    for rare in used_once:
        if hint := suggestion(names[rare], names[rows_per_name >= 10]):
            row = table.rows[np.argmax(name_of_row == rare)]
            table.note(f"Only one row is for {quoted(names[rare])} (row {row}). Is the name misspelt?{hint}")


def separate_places_by_level(table: Table, date: int, taken: set[int]) -> Table:
    """Return the table with no name at two levels, such as a city that is both a county and a district.

    If the counts at the two levels agree, one copy is kept. Otherwise they are two places, and each name
    gains its level, as in "York (county)". ``date`` is the column of dates.
    """
    headings = table.headings
    level = next((i for i, heading in enumerate(headings) if heading.is_kind_of_place), None)
    if level is None:
        return table
    places = place_columns(table, taken)
    if not places:
        return table
    place = number_rows(table, places)
    place_and_level = number_rows(table, [*places, level])
    first_rows = first_row_of_each(place_and_level)
    uncoded = (i for i, heading in enumerate(headings) if not heading.is_code and not heading.is_identifier)
    compared = [date, *(i for i in uncoded if table.share_where(i, is_number) > 0.5)]

    keep = np.ones(len(place), dtype=bool)
    name_codes = table.cells[:, places[-1]].copy()
    for repeated_place in np.flatnonzero(np.bincount(place[first_rows]) > 1):
        rows = first_rows[place[first_rows] == repeated_place]  # one for each of its levels
        groups = [place_and_level == place_and_level[row] for row in rows]
        shared_dates = set.intersection(*(set(table.cells[group, date]) for group in groups))
        if not shared_dates:
            continue  # It changed its level at some date.
        name = table.texts[name_codes[rows[0]]]
        levels = table.texts[table.cells[rows, level]]
        contents = {frozenset(map(tuple, table.cells[group][:, compared].tolist())) for group in groups}
        if len(contents) == 1:
            keep &= ~np.any(groups[1:], axis=0)
            table.note(f"{quoted(name)} has the same counts as {quoted_list(levels)}, and is counted once.")
            continue
        for group, level_name in zip(groups, levels, strict=True):
            name_codes[group] = len(table.texts)
            table = replace(table, texts=np.append(table.texts, f"{name} ({level_name})"))
    table.cells[:, places[-1]] = name_codes
    return table.take(keep)


def separate_places_by_code(
    table: Table, day: np.ndarray, places: list[int], strata: list[int], taken: set[int]
) -> Table:
    """Return the table with a code added to each name that several places share, as in "Newtown (01002)".

    That is done only if a column of codes explains every repeated date. ``day`` numbers each row's date, and
    ``strata`` are the columns of groups such as age.
    """
    keys = [*places, *strata]
    if not places or table.options.repeats is not None or repeated_share(table, day, keys) == 0:
        return table
    place = number_rows(table, places)
    free = [i for i in range(len(table.names)) if i not in taken and i not in keys]
    for column in sorted(free, key=lambda i: not table.headings[i].is_code):
        heading = table.headings[column]
        may_be_code = heading.is_code or heading.unknown_words or "id" in heading.words
        if not may_be_code or heading.measure or heading.is_population:
            continue
        place_and_code = number_rows(table, [*places, column])
        first_rows = first_row_of_each(place_and_code)
        is_shared = np.bincount(place[first_rows]) > 1  # for each name, whether it has several codes
        each_code_has_one_name = len(first_rows) == len(table.distinct(column).texts)
        if (
            not each_code_has_one_name
            or is_shared.mean() > 0.5
            or repeated_share(table, day, [*keys, column]) > 0
        ):
            continue
        names = table.texts[table.cells[first_rows, places[-1]]]
        codes = table.texts[table.cells[first_rows, column]]
        renamed = np.where(is_shared[place[first_rows]], names + " (" + codes + ")", names)
        table.note(
            f"Places that share a name are told apart by {table.names[column]!r}: "
            f"{quoted_list(renamed[renamed != names], 6)}."
        )
        cells = table.cells.copy()
        renamed_rows = is_shared[place]
        cells[renamed_rows, places[-1]] = len(table.texts) + place_and_code[renamed_rows]
        return replace(table, cells=cells, texts=np.r_[table.texts, renamed])
    return table
