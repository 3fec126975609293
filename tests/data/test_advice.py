"""Following the reader's advice gives the correct series, and other numbers are never read as cases."""

import numpy as np
import pandas as pd
import pytest

import smilesnb as sm
from tests.data.advice import all_advice, first_advice, noted

DATES = pd.date_range("2021-03-01", periods=42, name="date")
# The daily new cases of four groups, from the largest to the smallest
A, B, C, D = np.random.default_rng(0).poisson([[300], [200], [120], [8]], (4, 42))


def wide(**columns):
    """Return a table of ``columns`` with a row for each date."""
    return pd.DataFrame(columns, DATES)


def long(labels, groups, **columns):
    """Return a table with a row for each group and date. ``labels`` name the columns of the groups' keys."""
    table = pd.concat(
        {label: pd.Series(new, DATES) for label, new in groups.items()}, names=[*labels, "date"]
    )
    return table.rename("value").reset_index().assign(**columns)


def error_message(table, *args, **options):
    """Return the message of the error that reading ``table`` must raise."""
    with pytest.raises(sm.DataError) as error:
        sm.read_cases(table, *args, **options)
    return str(error.value)


def cases_after_advice(table, *args, **options):
    """Return the new cases that are read after following the first advice in the error message."""
    advice = first_advice(error_message(table, *args, **options))
    return sm.read_cases(table, *args, **options | advice).new.tolist()


@pytest.mark.parametrize(
    ("groups", "expected"),
    [
        ({"tests": 9 * A, "detections": A, "positivity": A / 7}, A),
        ({"deaths": D, "notified": A, "hospitalised": C}, A),
        ({"type A": A, "any type": A + B, "type B": B}, A + B),
        ({"case_imported": D, "case_confirmed": A + D + C, "case_local": A, "case_vaccinated": C}, A + D + C),
    ],
    ids=["tests", "outcomes", "a total", "overlapping"],
)
def test_rows_that_cannot_be_added_up_are_not_offered_as_a_sum(groups, expected):
    table = long(["kind"], groups, country="Elbonia")
    assert cases_after_advice(table) == expected.tolist()
    assert "repeats" not in error_message(table)
    versions = pd.concat([table.assign(as_of=day) for day in ("2021-05-01", "2021-05-08")])
    with pytest.raises(sm.DataError) as error:
        sm.read_vintages(versions)
    assert sm.read_vintages(versions, **first_advice(error.value)).series().new.tolist() == expected.tolist()


def test_every_option_that_is_offered_for_parts_gives_a_correct_series():
    table = long(["source"], {"laboratory": A, "clinic": B}, country="Elbonia")
    found = [sm.read_cases(table, **advice).new.tolist() for advice in all_advice(error_message(table))]
    assert found == [A.tolist(), (A + B).tolist()]


def test_advice_keeps_the_rows_that_were_already_chosen():
    groups = {("flu", "detections"): A, ("flu", "tests"): 9 * A, ("RSV", "detections"): B}
    table = long(["pathogen", "indicator"], groups, country="Elbonia")
    assert cases_after_advice(table, where={"pathogen": "flu"}) == A.tolist()


def test_nested_totals_are_never_counted_twice():
    groups = {
        ("all", "total"): A + B + C,
        ("A", "total"): A + B,
        ("A", "H1"): A,
        ("A", "H3"): B,
        ("B", "B"): C,
    }
    table = long(["virus", "subtype"], groups, country="Elbonia")
    across = table.pivot_table("value", ["country", "virus", "subtype"], "date")
    for source in (table, across):
        assert (
            sm.read_cases(source, repeats="sum").new.tolist()
            == cases_after_advice(source)
            == (A + B + C).tolist()
        )
    vintages = sm.read_vintages(table.assign(as_of="2021-05-01"), repeats="sum")
    assert vintages.series().raw.max() == sum(A + B + C)


def test_groups_that_are_numbered_are_searched_for_a_total_too():
    table = long(["grp"], {0: A + B, 1: A, 2: B}, country="Elbonia")
    assert cases_after_advice(table) == sm.read_cases(table, repeats="sum").new.tolist() == (A + B).tolist()


def test_running_totals_are_not_offered_as_a_sum():
    table = wide(cases=A.cumsum())
    again = pd.concat([table, table.iloc[[20]] + 5])
    assert all_advice(error_message(again)) == [{"repeats": "last"}]


@pytest.mark.parametrize(
    "columns",
    [
        lambda place: {"poa": 2000 + 37 * place},
        lambda place: {"lga_code19": 10_050 + 800 * place, "postcode": 2000 + place},
        lambda place: {"kunta": 5 + 86 * place, "nimi": np.array(list("ABCDEF"))[place]},
        lambda place: {"case_id": np.arange(len(place)), "source_id": place},
    ],
    ids=["same length", "by name", "one for each name", "identifier"],
)
def test_a_code_is_never_a_count(columns):
    place = np.random.default_rng(1).integers(6, size=D.sum())
    assert sm.read_cases(pd.DataFrame(columns(place), DATES.repeat(D))).new.tolist() == D.tolist()


def test_line_list_is_advised_first_for_repeated_dates_with_an_unknown_number():
    weights = np.random.default_rng(1).integers(5, 120, D.sum())
    assert cases_after_advice(pd.DataFrame({"paino": weights}, DATES.repeat(D))) == D.tolist()


def test_counts_that_rise_by_one_are_still_counts_if_they_are_alone_or_asked_for():
    rising = list(range(1, 43))
    assert sm.read_cases(wide(tapaukset=rising), cumulative=False).new.tolist() == rising
    assert sm.read_cases(wide(North=rising, South=A), "North", cumulative=False).new.tolist() == rising
    assert noted(sm.read_cases(wide(North=rising, South=A)), "'North' numbers the rows")


def test_groups_of_severe_cases_beside_all_cases_are_no_regions():
    table = wide(TypeA=A, TypeB=B, Any=A + B, SevereCase_child=D, SevereCase_adult=C)
    assert cases_after_advice(table) == (A + B).tolist()


@pytest.mark.parametrize(
    ("name", "numbers"),
    [
        ("ID", range(1, 43)),
        ("OBJECTID", range(542, 500, -1)),
        ("rivi", range(42)),
        ("rivi", range(42, 0, -1)),
    ],
)
def test_row_numbers_and_other_counts_stay_out_of_a_total(name, numbers):
    table = wide(**{name: numbers}, Totaal_land=A + B + C, Noord=A, Zuid=B, Oost=C, Overleden=D)
    assert cases_after_advice(table) == (A + B + C).tolist()
    assert name not in sm.read_regions(table)


@pytest.mark.parametrize(
    ("table", "expected"),
    [(wide(tapaukset=A, kuolleet=D), A), (wide(Suomi=A + B, Pohjois=A, Etela=B, kuolleet=3 * C), A + B)],
)
def test_a_sum_of_columns_that_may_count_something_else_is_not_advised(table, expected):
    assert cases_after_advice(table) == expected.tolist()


def test_the_column_that_is_offered_exists_and_counts_patients():
    assert cases_after_advice(wide(tests=9 * A, rate=A / 7, hospitalized=C)) == C.tolist()
    table = wide(region="North", copies_per_day_per_person=1000 * A, n_sites=4)
    assert all_advice(error_message(table)) == []


@pytest.mark.parametrize(
    ("name", "values"),
    [("level", A / 7), ("cases_7day_average", A / 7), ("copies_per_litre", 1000 * A)],
)
def test_measurements_are_warned_of_in_the_series_the_fit_and_the_saved_fit(name, values, tmp_path):
    series = sm.read_cases(wide(**{name: values}), cases=name)
    (warning,) = (warning for warning in series.warnings if "depend on the unit" in warning)
    assert name in warning
    sm.CSAS().fit(series).save(tmp_path / "fit.nc")
    assert warning in sm.load_fit(tmp_path / "fit.nc").warnings


def test_measurements_that_round_to_zero_are_warned_of():
    assert "depend on the unit" in sm.read_cases(wide(level=A * 1e-9), cases="level").warnings[0]


def test_counts_beside_a_fractional_population_are_not_warned_of():
    assert sm.read_cases(wide(cases=A, population=1e6 + 0.5), cases="cases").warnings == []


def test_an_area_in_square_kilometres_is_no_region():
    table = long(["concelho"], {"Norte": A, "Sul": B})
    table["area"] = table["concelho"].map({"Norte": 714.69, "Sul": 335.27})
    assert sm.read_cases(table, "Sul").new.tolist() == B.tolist()


TOWNS = {("Ashby", "a1"): A, ("Newtown", "a2"): B, ("Brill", "b1"): C, ("Newtown", "b7"): D}


@pytest.mark.parametrize("versions", [False, True])
def test_towns_with_one_name_in_a_long_table(versions):
    table = long(["town", "avain"], TOWNS)
    regions = (
        sm.read_vintages(table.assign(as_of="2021-05-01")).regions() if versions else sm.read_regions(table)
    )
    totals = {name: series.new.sum() for name, series in regions.items()}
    assert totals == {"Ashby": A.sum(), "Newtown (a2)": B.sum(), "Brill": C.sum(), "Newtown (b7)": D.sum()}


def test_towns_with_one_name_and_no_code_leave_the_others():
    table = pd.DataFrame(TOWNS.values(), pd.Index([town for town, _ in TOWNS], name="town"), DATES)
    assert sm.read_cases(table, "Ashby").new.tolist() == A.tolist()
    assert "'Newtown'" in error_message(table, "total")


SPARSE = np.array([0, 0, 1, 0, 2, 5, 9, 16, 24, 13, 4, 1, 0, 2] + [0] * 28)


@pytest.mark.parametrize("cumulative", [False, True])
@pytest.mark.parametrize("layout", ["long", "absent rows", "a column a region", "a column a date"])
def test_blank_zero_in_every_layout(layout, cumulative):
    new = wide(North=SPARSE, Quiet=0, South=A).rename_axis(columns="region")
    cells = (new.cumsum() if cumulative else new).astype(str).where(new > 0, "")
    rows = cells.stack().rename("cases")
    table = {"long": rows, "absent rows": rows[rows != ""], "a column a region": cells}.get(layout, cells.T)
    regions = sm.read_regions(table.to_csv().encode(), blank="zero", cumulative=cumulative)
    assert regions["North"].raw.tolist() == SPARSE.cumsum().tolist()
    assert layout == "absent rows" or regions["Quiet"].raw.tolist() == [0] * 42


def test_blank_zero_leaves_a_cell_that_says_it_is_unknown():
    cells = [*A[:10], "NA", "-", *A[12:]]
    series = sm.read_cases(wide(new_cases=cells), blank="zero")
    assert np.isnan(series.raw.iloc[10])
    assert series.raw.iloc[11] == A[:10].sum()
    assert noted(series, "'NA'")
