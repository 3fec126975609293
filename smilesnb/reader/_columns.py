"""Choosing the columns that hold the counts.

`count_columns` has three kinds of answer: one column of cases, a column for each region, or no column because
each row is a case. It goes by the headings if one of them names cases, and otherwise by elimination. If the
choice is unclear, it raises an error that suggests an option.
"""

import re

import numpy as np
import pandas as pd

from smilesnb._errors import DataError
from smilesnb.reader._cells import has_fraction, is_count, is_fraction, is_number
from smilesnb.reader._headings import Heading, folded, is_total, parse_heading, says_total
from smilesnb.reader._identifiers import (
    holds_codes,
    holds_status_codes,
    numbers_the_rows,
    unlabelled_row_numbers,
)
from smilesnb.reader._messages import quoted, quoted_list
from smilesnb.reader._rows import is_panel, number_rows, repeated_share
from smilesnb.reader._table import Table
from smilesnb.series._outcomes import OUTCOMES
from smilesnb.series._regions import find_totals

_CASE_WORDS = {"cases", "case", "casi", "casos", "cas", "falle"}  # preferred to words such as "positive"


def count_columns(table: Table, day: np.ndarray, places: list[int], taken: set[int]) -> list[int]:
    """Return the column of cases; or several, if each is a region; or none, if each row is a case.

    ``day`` has each row's date, in days from the first. ``places`` are the columns of regions, and ``taken``
    are the columns that already have a role.
    """
    options = table.options
    if options.cases is not None:
        return [table.find(options.cases, "cases")]
    if options.line_list:
        return []
    if options.outcome == "deaths" and isinstance(options.deaths, str):
        return [table.find(options.deaths, "deaths")]
    for option in ("deaths", "recovered", "infectious", "population"):
        given = getattr(options, option)
        if isinstance(given, str):
            taken = taken | {table.find(given, option)}

    repeats = repeated_share(table, day, places)
    numeric = [i for i in range(len(table.names)) if i not in taken and _holds_counts(table, i)]
    row_numbers = {i for i in numeric if numbers_the_rows(table, i, repeats)}
    row_numbers.update(unlabelled_row_numbers(table, numeric))
    taken = taken | row_numbers
    numeric = [i for i in numeric if i not in row_numbers]

    # The numeric columns whose names have no known meaning, and so may be those of regions or diseases
    unexplained = _unexplained_columns(table, numeric, repeats)
    may_be_list = repeats > 0.2 and not is_panel(day)
    if may_be_list:
        codes = [i for i in unexplained if not table.headings[i].measure and holds_codes(table, i, taken)]
        numeric = [i for i in numeric if i not in codes]
        unexplained = [i for i in unexplained if i not in codes]

    named = _columns_asked_for(table, numeric, taken) or _columns_of_measure(table, "cases", taken)
    if named:
        return _choose_by_name(table, named, numeric, unexplained, places)

    if options.line_list is None:
        has_ids = any(map(_identifies_cases, table.headings))
        describes_people = has_ids or any("onset" in heading.words for heading in table.headings)
        has_counts = any(i in unexplained or not table.headings[i].is_attribute for i in numeric)
        unreadable = None if describes_people else _unreadable_cases(table, taken, has_counts)
        if unreadable is not None:
            return [unreadable]  # Reading it will name the cell that is wrong.
        if not has_counts and (repeats or has_ids) and not is_panel(day):
            return []
        if describes_people and may_be_list:
            return []
    return _choose_by_elimination(table, numeric, unexplained, places, may_be_list)


def _columns_asked_for(table: Table, numeric: list[int], taken: set[int]) -> list[int]:
    """Return the columns that are named for the caller's outcome=, best first.

    If there is none, the usual counts will be taken for that outcome. So it is an error if one of the
    ``numeric`` columns may hold it under a less plain name.
    """
    outcome = table.options.outcome
    if outcome is None:
        return []
    named = outcome_columns(table, outcome, taken)
    # In a line list, a column such as "died" answers yes or no of each case.
    is_dated_by_it = any(table.headings[i].outcome == outcome for i in taken)
    if is_dated_by_it and any(map(_identifies_cases, table.headings)):
        return []
    similar = [table.names[i] for i in numeric if table.headings[i].mentions(outcome)]
    if similar and not named and outcome != "cases":
        raise DataError(
            f"No column plainly counts {outcome}, although {quoted_list(similar, 8)} may. Name the column of "
            f"{outcome} with cases=."
        )
    return named


def outcome_columns(table: Table, outcome: str, taken: set[int]) -> list[int]:
    """Return the columns of counts whose names say that they count ``outcome``, best first."""
    return [i for i in _columns_of_measure(table, outcome, taken) if table.headings[i].outcome == outcome]


def measure_column(table: Table, measure: str, taken: set[int], kind: str | None = None) -> int | None:
    """Return the column that is best named for a ``measure`` such as "deaths", or None if there is none.

    If ``kind`` is given, such as "new", the name must say that too.
    """
    columns = _columns_of_measure(table, measure, taken, kind)
    return next((i for i in columns if len(table.headings[i].unknown_words) <= 1), None)


def _columns_of_measure(table: Table, measure: str, taken: set[int], kind: str | None = None) -> list[int]:
    """Return the columns of counts named for ``measure``, best first: plainly named, filled, cumulative."""
    found = [
        i
        for i, heading in enumerate(table.headings)
        if i not in taken
        and heading.counts(measure)
        and kind in (None, heading.kind)
        and _holds_counts(table, i)
        and not holds_status_codes(table, i)
    ]
    filled = {i: np.count_nonzero(table.cells[:, i]) for i in found}
    most_filled = max(filled.values(), default=0)
    # Running totals are preferred, because a lost row loses none of their cases.
    preferred = ("new", None) if table.options.cumulative is False else ("cumulative", "total")

    def drawbacks(column: int) -> tuple[int, ...]:
        heading = table.headings[column]
        return (
            len(heading.unknown_words),
            bool(filled[column] < 0.6 * most_filled),
            heading.is_vague,
            heading.kind not in preferred,
            heading.kind is None,
            not heading.words & _CASE_WORDS,
        )

    return sorted(found, key=drawbacks)


def _holds_counts(table: Table, column: int) -> bool:
    """Return whether most of a column's cells are counts, of which at least one is a plain number.

    Age bands such as "<5" and "1-4" look like withheld counts, but have no plain numbers among them.
    """
    if not table.share_where(column, is_count) > 0.5:
        return False
    return any(is_number(table.texts[code]) for code in table.cells[:, column])


def _unexplained_columns(table: Table, numeric: list[int], repeats: float) -> list[int]:
    """Return those ``numeric`` columns whose names could be regions', having no other known meaning.

    ``repeats`` is the share of rows that repeat a date.
    """
    are_many = len(numeric) > 4 and not repeats
    abbreviations = [i for i in numeric if len(table.names[i]) <= 3 and table.names[i].isupper()]
    are_abbreviated = are_many and 2 * len(abbreviations) > len(numeric)

    def may_be_region(column: int) -> bool:
        heading = table.headings[column]
        if are_abbreviated and column in abbreviations:
            return True  # ID is Indonesia, and NO is Norway.
        if heading.is_population or heading.is_code or (heading.is_identifier and "id" in heading.words):
            return False
        if heading.is_attribute and not are_many and not heading.unknown_words:
            return False
        return (
            bool(heading.unknown_words) or table.names[column].isdecimal() or (are_many and heading.is_place)
        )

    return list(filter(may_be_region, numeric))


def _choose_by_name(
    table: Table, named: list[int], numeric: list[int], unexplained: list[int], places: list[int]
) -> list[int]:
    """Return the best of the columns ``named`` for cases, or several columns if each is a region.

    ``named`` is sorted with the best first. `count_columns` explains the other arguments.
    """
    headings = table.headings
    region = table.options.region
    best = headings[named[0]]
    if best.words == {"i"} and any(heading.words in ({"s"}, {"r"}) for heading in headings):
        raise DataError(
            "Beside a column S or R, 'I' may be the people infectious and not new cases. If so, add the "
            "column 'cumulative_cases' (I + R) and give infectious='I'. Otherwise give cases='I'."
        )
    tied = [
        i
        for i in named
        if headings[i].kind == best.kind and len(headings[i].unknown_words) == len(best.unknown_words)
    ]
    regions = _cases_by_region(table, named, tied, numeric, places)
    if len(regions) > 1:
        others = [i for i in unexplained if i not in regions and not headings[i].not_a_count]
        # Age groups of severe cases, say, may stand beside the columns of all cases.
        are_groups = others and (_differ_only_in_numbers(table, regions) or _sums_of_others(table, others))
        if are_groups and region is None:
            raise _unclear_cases_error(table, [*others, *regions], may_be_list=False)
        return regions
    if len(tied) > 1 and table.names[tied[0]] == table.names[tied[1]]:
        return sorted(tied)  # Reading them will ask for distinct names.
    if places:
        return named[:1]
    if best.unknown_words and len(set(unexplained) - set(named)) > 1:
        return sorted(unexplained)  # "Fall" is German for a case, but Fall River is a town.
    region_is_column = region is not None and folded(region) in [folded(table.names[i]) for i in unexplained]
    best_is_total_of_regions = is_total(table.names[named[0]]) and len(unexplained) > 1
    if region_is_column or best_is_total_of_regions:
        totals = [i for i in named if is_total(table.names[i])]
        return sorted({*unexplained, *totals})
    return named[:1]


def _cases_by_region(
    table: Table, named: list[int], tied: list[int], numeric: list[int], places: list[int]
) -> list[int]:
    """Return the columns with names like "Cases_Mali", which give both the measure and a region.

    If a plain column of cases stands beside them, they are returned only if the caller's region is one of
    them. ``named`` are the columns named for cases, best first, and ``tied`` are those as good as the best.
    """
    headings = table.headings
    alike: list[int] = []
    rows_have_regions = number_rows(table, places).any()
    if not rows_have_regions:
        groups = (_columns_named_alike(table, i, numeric) for i in named if headings[i].unknown_words)
        alike = max(groups, key=len, default=[])
    if headings[named[0]].unknown_words:
        return sorted({*alike, *tied})
    wanted = parse_heading(table.options.region or "").words
    return sorted(alike) if wanted and any(wanted <= headings[i].words for i in alike) else []


def _columns_named_alike(table: Table, column: int, numeric: list[int]) -> list[int]:
    """Return the columns that are named like ``column``, such as "Cases_Mali", apart from the region."""
    name = table.names[column]
    region_words = [word for word in re.finditer(r"[^\W_]+", name) if parse_heading(word[0]).unknown_words]
    prefix = name[: region_words[0].start()]
    suffix = name[region_words[-1].end() :]
    alike = [
        i
        for i in sorted(numeric, key=lambda i: len(table.names[i]))
        if (prefix or suffix) and table.names[i].startswith(prefix) and table.names[i].endswith(suffix)
        if table.headings[i].may_count_cases or table.headings[i].outcome == table.headings[column].outcome
    ]
    shortest_by_region = {table.headings[i].unknown_words: i for i in reversed(alike)}
    shortest_by_region[table.headings[column].unknown_words] = column
    # If every region has a second column, such as "Cases_new_Mali", that is another count. If only one has,
    # it is another region, such as New Mexico beside Mexico.
    if len(alike) >= 2 * len(shortest_by_region):
        return list(shortest_by_region.values())
    return alike


def _differ_only_in_numbers(table: Table, columns: list[int]) -> bool:
    """Return whether the names of ``columns`` are like "cases_0_17" and "cases_65_up"."""
    words = [table.headings[i].words for i in columns]
    shared = frozenset.intersection(*words)
    return all(any(map(str.isdecimal, own - shared)) for own in words)


def _sums_of_others(table: Table, columns: list[int]) -> list[int]:
    """Return those of ``columns`` that are the sum of some others, judging by the first 1,000 rows."""
    texts = pd.DataFrame(table.texts[table.cells[:1000, columns]])
    values = texts.apply(pd.to_numeric, errors="coerce").to_numpy(float).T
    found = find_totals(np.nancumsum(values, axis=1))
    return [columns[position] for position in (found.whole, *found.subtotals) if position is not None]


def _identifies_cases(heading: Heading) -> bool:
    """Return whether a heading is like "patient id", and not a place's code or a saved index."""
    return heading.is_identifier and not heading.is_code and not heading.words <= {"unnamed", "0", "index"}


def _unreadable_cases(table: Table, taken: set[int], has_other_counts: bool) -> int | None:
    """Return a column that is evidently meant to hold the cases, although its cells are not numbers."""
    for column, heading in enumerate(table.headings):
        if heading.measure != "cases" or column in taken:
            continue
        is_only_candidate = not has_other_counts and not heading.unknown_words
        if is_only_candidate or table.share_where(column, lambda text: any(map(str.isdigit, text))) > 0.5:
            return column
    return None


def _choose_by_elimination(
    table: Table, numeric: list[int], unexplained: list[int], places: list[int], may_be_list: bool
) -> list[int]:
    """Return the only column that could be the cases, or several if each is a region, or raise an error.

    No heading names cases here. `count_columns` explains the arguments.
    """
    headings = table.headings
    if len(unexplained) > 1:
        unexplained = [i for i in numeric if i in unexplained or is_total(table.names[i])]
    possible = [i for i in unexplained if headings[i].may_count_cases]
    # Beside age or sex on irregular rows, an unknown number may as well be a patient's weight.
    if table.options.line_list is None and may_be_list and any(heading.is_personal for heading in headings):
        possible = []
    if len(possible) == len(unexplained) == 1 or (len(possible) > 1 and not places):
        return sorted(unexplained)
    if not may_be_list and (named := _only_outcome(table, numeric, possible)):
        return _choose_by_name(table, named, numeric, unexplained, places)
    quantities = [
        i for i in numeric if i in unexplained or headings[i].not_a_count or not headings[i].is_attribute
    ]
    raise _unclear_cases_error(table, quantities, may_be_list or not quantities)


def _only_outcome(table: Table, numeric: list[int], possible: list[int]) -> list[int]:
    """Return the columns of the one outcome, such as deaths, that a table without cases has; or none.

    No other column may be one of the ``possible`` cases, or speak of them as "suspected cases" does.
    """
    not_counts = set(range(len(table.names))) - set(numeric)
    found = [named for outcome in OUTCOMES if (named := outcome_columns(table, outcome, not_counts))]
    about_cases = [i for i, heading in enumerate(table.headings) if heading.mentions("cases")]
    return found[0] if len(found) == 1 and {*possible, *about_cases} <= set(found[0]) else []


def _unclear_cases_error(table: Table, columns: list[int], may_be_list: bool) -> DataError:
    """Return the error that asks which of ``columns`` holds the cases, with the likeliest answer first."""
    question = f"Which column holds the cases? The columns are {quoted_list(table.names, 30)}."
    if may_be_list:
        return DataError(f"{question} If each row is one case, give line_list=True. If not, give cases=.")
    return DataError(f"{question} {advice_on_cases(table, columns)}")


def advice_on_cases(table: Table, columns: list[int]) -> str:
    """Return a sentence that suggests the likeliest of ``columns``, which is never a rate or a test count."""
    headings = table.headings
    counts = [
        i for i in columns if headings[i].may_count_patients and table.share_where(i, is_fraction) < 0.05
    ]
    if not counts:
        return (
            "None seems to count cases, which is what the models need. To fit another count, a rate or a "
            "concentration all the same, name it with cases=."
        )
    totals = _sums_of_others(table, counts)

    def preference(column: int) -> tuple[bool, ...]:
        heading = headings[column]
        is_sum = column in totals or says_total(table.names[column]) or is_total(table.names[column])
        return not heading.not_a_count, heading.measure in ("cases", None), is_sum, heading.measure == "cases"

    likeliest = table.names[max(counts, key=preference)]
    return f"Name the one to fit, as in cases={likeliest!r}."


def warn_of_measurements(table: Table, column: int, values: np.ndarray) -> None:
    """Warn if the ``values`` of the column of cases, or its name, show that it does not count people."""
    if has_fraction(values).any() or 0 < np.nanmax(values, initial=0) < 0.5:
        evidence = "are not whole numbers"
    elif table.headings[column].is_measurement:
        evidence = "are named as a rate, an average or a concentration"
    else:
        return
    table.cautions.append(
        f"The values under {quoted(table.names[column])} {evidence}, so they seem to be measurements and not "
        "counts. The models round them and take each unit for one case. So the change points, R and the "
        "width of every interval depend on the unit of measurement, and may be far off. Fit counts if "
        "you have them."
    )


def note_unused(table: Table, used: set[int]) -> None:
    """Note the columns of numbers that nothing was read from."""
    unused = [
        name
        for i, (name, heading) in enumerate(zip(table.names, table.headings, strict=True))
        if i not in used
        and (heading.measure or heading.unknown_words or not heading.is_attribute)
        and not numbers_the_rows(table, i, repeats=0.0)
        and not (heading.is_code or heading.is_population)
        and table.share_where(i, is_count) > 0.5
    ]
    if unused:
        table.note(
            f"These columns of numbers are not used: {quoted_list(unused, 8)}. cases= picks one of them."
        )
