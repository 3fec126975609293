"""Features of real publishers' tables: totals beside their parts, imported cases, withheld counts and codes.

These are variations on the sample files of test_faults.py. Where a message gives advice, it is followed.
"""

import io
import pickle

import numpy as np
import pandas as pd
import pytest

import smilesnb as sm
from smilesnb.datasets._states import STATES
from tests.data.advice import first_advice, noted

DATES = pd.date_range("2021-03-01", periods=42, name="date")
# The daily new cases of four groups, from the largest to the smallest
A, B, C, D = np.random.default_rng(0).poisson([[300], [200], [120], [40]], (4, 42))


def read(table, *args, **options):
    """Write ``table`` as CSV, and return the series that is read from that."""
    return sm.read_cases(table.to_csv().encode(), *args, **options)


def wide(**columns):
    """Return a table of ``columns`` with a row for each date."""
    return pd.DataFrame(columns, DATES)


def long(label, groups, cases="new_cases"):
    """Return the counts of ``groups`` with a row for each date and group, whose column is named ``label``."""
    return pd.DataFrame(groups, DATES).rename_axis(columns=label).stack().rename(cases)


@pytest.mark.parametrize(
    "groups",
    [
        {"everyone": A + B + C, "young": A, "middle": B, "old": C},
        {"young": A, "Bundesweit": A + B + C + np.arange(42) % 3, "middle": B, "old": C},
        {"young": A, "middle": B, "old": C, "adults": B + C},
        {"everyone": A + B + C, "young": A, "middle": B, "old": C, "adults": B + C},
        {"everyone": A + B + C, "young": A, "middle": B, "old": C, "urban": A + D, "rural": B + C - D},
    ],
    ids=["total", "with unknown ages", "subtotal", "both", "divided twice"],
)
@pytest.mark.parametrize("cumulative", [False, True])
def test_a_total_is_found_by_its_sums(groups, cumulative):
    groups = {name: new.cumsum() if cumulative else new for name, new in groups.items()}
    sources = [
        (long("age_group", groups, "cases"), None, {}),
        (long("region", groups, "cases"), "total", {}),
        (long("kind", groups, "cases").to_frame().assign(country="Elbonia"), None, {"repeats": "sum"}),
        (wide(**groups), "total", {}),
        (wide(**groups).T, "total", {}),
    ]
    for table, region, options in sources:
        series = read(table, region, cumulative=cumulative, **options)
        assert series.new.sum() == pytest.approx((A + B + C).sum(), abs=42)
        assert noted(series, "The group")


@pytest.mark.parametrize(
    "groups",
    [
        {"0-14": A // 4, "15-59": A // 2, "60+": A // 2 - A // 4},
        {"a": A // 4, "b": A // 2, "c": A - A // 2 - A // 4},
        {"male": A, "female": A, "unknown": (np.arange(42) == 9) * 1},
        {"a": A, "b": 2 * A, "c": 3 * A, "d": 4 * A},
        {"a": A, "b": B, "c": np.random.default_rng(1).poisson(100, 42)},
    ],
    ids=["bands", "rounded halves", "equal sexes", "multiples", "half by chance"],
)
def test_a_large_group_is_no_total(groups):
    assert read(long("age_group", groups)).new.tolist() == sum(groups.values()).tolist()


def test_summing_a_total_with_its_parts_is_noted():
    regions = sm.read_regions(wide(Elbonia=A + B, North=A, South=B))
    assert noted(sm.data.pool_regions(regions), "Elbonia looks like a total")
    assert not noted(sm.data.pool_regions(regions, ["North", "South"]), "looks like")


@pytest.mark.parametrize("pattern", ["Cases_{}", "{} cases", "new_cases_{}"])
def test_no_region_is_dropped_for_its_name(pattern):
    names = ["Mali", "Sierra Leone", "New York", "Isle of Man"]
    table = wide(**{pattern.format(name): new for name, new in zip(names, (A, B, C, D), strict=True)})
    assert read(table, "total").new.tolist() == (A + B + C + D).tolist()
    assert read(table, "sierra leone").new.tolist() == B.tolist()
    table[pattern.format("York")] = D
    table[pattern.format("Total")] = A + B + C + 2 * D
    assert read(table, "New York").new.tolist() == C.tolist()
    assert read(table, "total").new.tolist() == (A + B + C + 2 * D).tolist()


def test_a_column_that_is_not_read_is_named():
    series = read(wide(Cases_Mali=A, Cases_Chad=B, Deaths_Mali=D, tests=C), "Mali")
    assert series.new.tolist() == A.tolist()
    assert noted(series, "not used", "'Deaths_Mali', 'tests'")


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (wide(local=A, imported=D), {}),
        (wide(cases=A, imported=D), {}),
        (wide(imported_cases=D, local_cases=A, deaths=D // 9), {}),
        (wide(total=A + D, local=A, imported=D), {}),
        (wide(cases=A + D, local=A, imported=D), {}),
        (wide(cases=A + D, of_which_imported=D), {}),
        (wide(cases=A + D, imported=D), {"imported_included": True}),
        (wide(cumulative_cases=A.cumsum(), cumulative_imported=D.cumsum()), {}),
        (wide(cases=A, abroad=D), {"imported": "abroad"}),
        (long("origin", {"Local": A, "Imported": D}), {}),
        (long("imported", {0: A, 1: D}), {}),
        (long("type", {"local": A, "imported": D, "total": A + D}), {}),
        (
            pd.DataFrame(
                {"imported": ["no"] * A.sum() + ["yes"] * D.sum()}, DATES.repeat(A).append(DATES.repeat(D))
            ),
            {},
        ),
    ],
)
def test_imported_cases(table, options):
    series = read(table, **options)
    assert (series.new.tolist(), series.imported.tolist()) == ((A + D).tolist(), D.tolist())
    assert noted(series, "imported")


def test_without_imported_cases():
    assert read(wide(cases=A)).imported.tolist() == [0] * 42
    assert read(wide(cases=A, imported=D), imported=False).new.tolist() == A.tolist()
    for label in ("province", "maakunta"):
        assert read(long(label, {"North": A, "South": B, "Imported": D}), "North").new.tolist() == A.tolist()
    assert read(wide(imported_cases=D)).new.tolist() == D.tolist()
    with pytest.raises(sm.DataError, match="cannot be a part") as error:
        read(wide(total=D, imported=A))
    assert read(wide(total=D, imported=A), **first_advice(str(error.value))).new.tolist() == (A + D).tolist()


LAST = np.arange(42) >= 38  # true on the last four days


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"provisional": LAST * 1}, {}),
        ({"is_complete": ~LAST}, {}),
        ({"status": np.where(LAST, "Provisional", "Final")}, {}),
        ({"flag": np.where(LAST, "*", "")}, {"incomplete": "flag"}),
        ({}, {"incomplete": 4}),
    ],
)
def test_incomplete_days_are_set_aside(columns, options):
    series = read(wide(cases=np.where(LAST, A // 3, A), **columns), **options)
    assert series.new.dropna().tolist() == A[:38].tolist()
    assert (len(series), list(series.flags["kind"]), series.warnings) == (42, ["incomplete"], [])
    assert series.window(end=DATES[30]).flags.empty


def test_an_incomplete_mark_on_a_middle_day_or_on_every_day():
    marked = np.arange(42) == 20
    series = read(wide(cases=np.where(marked, 60, A), incomplete=marked))
    assert series.daily.iloc[20] == pytest.approx(300, rel=0.1)
    assert series.daily.iloc[21] == A[21]
    assert noted(read(wide(cases=A, provisional=True)), "every count")
    for wrong_value in (42, -1, True, "cases"):
        with pytest.raises(sm.DataError, match="incomplete"):
            read(wide(cases=A), incomplete=wrong_value)


@pytest.mark.parametrize("spelling", ["{}", "{}.0", "Day {}"])
def test_numbered_days_and_weeks(spelling):
    days = pd.Series(A, [spelling.format(i) for i in range(42)], name="cases").rename_axis("t")
    assert read(days, first_date="2021-03-01").new.equals(read(wide(cases=A)).new)
    weeks = read(pd.Series(A[:9], range(3, 12), name="cases").rename_axis("week"), first_date="2021-03-01")
    assert (weeks.dates[0], weeks.new.iloc[6::7].tolist()) == (DATES[0], A[:9].tolist())


def test_advice_on_days_without_dates_works():
    table = pd.Series(A, range(1, 43), name="cases").rename_axis("vuorokausi")
    with pytest.raises(sm.DataError, match="name it with date="):
        read(table)
    assert read(table, date="vuorokausi").new.tolist() == A.tolist()
    weeks = pd.DataFrame({"cases": A[:9]}, pd.Index([49, 50, 51, 52, 1, 2, 3, 4, 5], name="week"))
    with pytest.raises(sm.DataError, match="Add a column 'year'"):
        read(weeks)
    assert read(weeks.assign(year=[2021] * 4 + [2022] * 5)).new.dropna().tolist() == A[:9].tolist()


@pytest.mark.parametrize(("cell", "value"), [("< 10", 5), ("≤3", 2), ("1-4", 2), ("*", 2)])
def test_withheld_counts(cell, value):
    table = wide(new_cases=[cell] * 30 + list(D[30:]))
    try:
        series = read(table)
    except sm.DataError as error:
        series = read(table, **first_advice(str(error)))
    assert series.raw.iloc[-1] == 30 * value + D[30:].sum()
    assert noted(series, repr(cell), "30 cells")


def test_young_age_bands_are_not_withheld_counts():
    assert read(long("age", {"<5": D, "5-14": C, "15+": A})).new.tolist() == (A + C + D).tolist()


def test_a_fault_in_one_region_leaves_the_others_and_its_advice_works():
    rows = [
        wide(region=name, source=by, cases=new)
        for name, by, new in (("X", "lab", A), ("Y", "lab", B), ("Y", "GP", B))
    ]
    table = pd.concat(rows)
    assert read(table, "X").new.tolist() == A.tolist()
    with pytest.raises(sm.DataError, match="copies") as error:
        read(table, "Y")
    assert read(table, "Y", **first_advice(str(error.value))).new.tolist() == B.tolist()


def test_a_name_at_two_levels_with_other_counts_is_two_places():
    table = pd.concat(
        [wide(area="York", area_type="State", cases=A), wide(area="York", area_type="City", cases=D)]
    )
    assert {name: s.new.sum() for name, s in sm.read_regions(table).items()} == {
        "York (State)": A.sum(),
        "York (City)": D.sum(),
    }


def test_the_sum_of_regions_is_offered():
    with pytest.raises(sm.DataError, match="2 regions") as error:
        read(wide(North=A, South=B))
    assert read(wide(North=A, South=B), **first_advice(str(error.value))).new.tolist() == (A + B).tolist()


def test_classes_in_a_line_list_are_counted_and_named():
    classes = np.resize(["Confirmed", "Confirmed", "Probable", "Not a case"], D.sum())
    table = pd.DataFrame({"id": range(D.sum()), "classification": classes}, DATES.repeat(D))
    series = read(table)
    assert series.new.sum() == (classes != "Not a case").sum()
    note = next(note for note in series.notes if "'Probable'" in note)
    assert read(table, **first_advice(note)).new.sum() == (classes == "Confirmed").sum()


def test_a_typing_error_in_the_last_total_is_named():
    totals = A.cumsum()
    with pytest.raises(sm.DataError, match="2021-04-11"):
        read(wide(total_cases=np.r_[totals[:-1], int(str(totals[-1]) * 2)]), population=10**6)


def test_parquet():
    table = long("state", {"Ruritania": A, "Elbonia": B}).reset_index()
    content = table.assign(date=table["date"].dt.date).to_parquet()
    for source in (content, io.BytesIO(wide(Ruritania=A, Elbonia=B).to_parquet())):
        assert sm.read_cases(source, "Ruritania").new.equals(read(wide(cases=A)).new)
    with pytest.raises(sm.DataError, match="damaged"):
        sm.read_cases(content[:-30])


@pytest.mark.parametrize(
    "table",
    [
        long("location", {"US": A + B + C, "06": A, "48": B, "36": C}),
        long("fips", {6: A, 48: B}),
        wide(fips=48, new_cases=B),
        pd.concat(
            [
                wide(location="06", location_name="California", value=A),
                wide(location="48", location_name="Texas", value=B),
            ]
        ),
    ],
    ids=["hub", "numbers", "alone", "with names"],
)
def test_a_state_given_by_fips_code_keeps_its_name_and_population(table):
    regions = pickle.loads(pickle.dumps(sm.read_regions(table.to_csv().encode())))
    for series in (read(table, "48"), read(table, 48), read(table, "Texas"), regions["Texas"], regions["48"]):
        assert (series.name, series.population) == ("Texas", STATES["Texas"].population)
        assert series.new.tolist() == B.tolist()


def test_numbered_regions_elsewhere_are_not_us_states():
    series = read(long("state", {"01": A, "02": B, "03": C}), "02")
    assert (series.name, series.population) == ("02", None)
