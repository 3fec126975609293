"""Small invented files that are easy to misread, read in Python, by the command and by the apps' upload."""

import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pytest

import smilesnb as sm
from smilesnb.cli import main
from tests.apps.driving import data_picker, upload
from tests.data.advice import first_advice, noted

FOLDER = Path(__file__).parent / "inputs" / "misread"


class Expected(NamedTuple):
    """The series that a file must give when it is read with some options."""

    file: str
    first: str  # the series' first day
    last: str
    cases: int  # the total
    options: Mapping[str, object] = {}
    flags: str = ""  # the same options on the command line


EXPECTED = [
    Expected("week-start-one-odd-date", "2022-01-02", "2022-05-21", 13_655),
    Expected(
        "week-start-one-odd-date",
        "2022-01-02",
        "2022-05-21",
        13_655,
        {"dates_mark": "start"},
        "--dates-mark start",
    ),
    Expected("week-start-and-end", "2022-01-03", "2022-05-22", 13_655),
    Expected(
        "week-start-and-end",
        "2022-01-03",
        "2022-05-22",
        13_655,
        {"dates_mark": "start"},
        "--dates-mark start",
    ),
    Expected(
        "total-plus-row-numbers",
        "2022-03-07",
        "2022-05-15",
        11_911,
        {"region": "total"},
        "--region total",
    ),
    Expected(
        "year-and-week-other-language",
        "2021-08-02",
        "2022-02-27",
        10_855,
        {"date": ["år", "veckonr"]},
        "--date år veckonr",
    ),
    Expected("line-list-area-codes", "2022-03-08", "2022-04-15", 188),
    Expected("dash-means-zero", "2022-01-02", "2022-05-21", 74, {"blank": "zero"}, "--blank zero"),
    Expected("line-list-words-for-onset", "2022-03-07", "2022-04-25", 269),
    Expected("week-split-at-new-year", "2020-10-26", "2021-03-14", 8_892),
    Expected("utc-midnights-autumn", "2022-10-10", "2022-11-18", 2_405),
    Expected("utc-midnights-spring", "2022-03-07", "2022-04-15", 2_405),
    Expected(
        "nested-subtypes",
        "2022-01-03",
        "2022-05-22",
        10_488,
        {"where": {"virus_type": "Influenza"}},
        "--where virus_type=Influenza",
    ),
    Expected("nested-subtypes", "2022-01-03", "2022-05-22", 10_488, {"repeats": "sum"}, "--repeats sum"),
    Expected(
        "severe-bands-as-regions",
        "2022-01-03",
        "2022-05-22",
        10_488,
        {"cases": "Both"},
        "--cases Both",
    ),
    Expected("two-towns-one-name", "2022-03-07", "2022-04-05", 147, {"region": "Ashby"}, "--region Ashby"),
    Expected("two-towns-one-name", "2022-03-07", "2022-04-05", 1_110, {"region": "total"}, "--region total"),
]
# The files that are refused without an option, and each one's total cases once the advice is followed
TOTAL_AFTER_ADVICE = {
    "total-plus-row-numbers": 11_911,
    "year-and-week-other-language": 10_855,
    "nested-subtypes": 10_488,
    "severe-bands-as-regions": 10_488,
    "two-towns-one-name": 1_110,
}


def read(name, *args, **options):
    """Return the series of the sample file ``name``."""
    return sm.read_cases(FOLDER / f"{name}.csv", *args, **options)


def assert_matches(series, expected):
    """Check the series' first day, last day and total cases."""
    assert [f"{day:%Y-%m-%d}" for day in series.dates[[0, -1]]] == [expected.first, expected.last]
    assert series.new.sum() == series.cumulative.iloc[-1] == expected.cases


def test_every_file_is_listed():
    assert {expected.file for expected in EXPECTED} == {path.stem for path in FOLDER.iterdir()}


@pytest.mark.parametrize("expected", EXPECTED, ids=lambda expected: f"{expected.file} {expected.flags}")
def test_python_the_command_and_the_upload_agree_on_the_right_result(expected, tmp_path):
    path = FOLDER / f"{expected.file}.csv"
    options = expected.options
    assert_matches(sm.read_cases(path, **options), expected)

    fitting = ["--draws", "50", "--save", str(tmp_path / "fit.nc")]
    assert main(["fit", str(path), *shlex.split(expected.flags), *fitting]) == 0
    assert_matches(sm.load_fit(tmp_path / "fit.nc").series, expected)

    picker = data_picker(sm.load_example())
    upload(picker, path.read_bytes(), path.name)
    picker.uploads.options.value = ", ".join(f"{name}={value!r}" for name, value in options.items())
    assert_matches(picker.selection.series, expected)


@pytest.mark.parametrize("name", TOTAL_AFTER_ADVICE)
def test_the_first_advice_gives_the_right_total(name, tmp_path, capsys):
    with pytest.raises(sm.DataError) as error:
        read(name)
    assert read(name, **first_advice(error.value)).new.sum() == TOTAL_AFTER_ADVICE[name]

    command = ["fit", str(FOLDER / f"{name}.csv"), "--draws", "50", "--save", str(tmp_path / "fit.nc")]
    assert main(command) == 1
    message = capsys.readouterr().err
    flags = shlex.split(message[message.index("--") :].split(".")[0].split(" for ")[0])
    assert main([*command, *flags]) == 0
    assert sm.load_fit(tmp_path / "fit.nc").series.new.sum() == TOTAL_AFTER_ADVICE[name]


@pytest.mark.parametrize(
    ("name", "options", "change"),
    [
        ("week-start-one-odd-date", {}, "2022-03-27"),
        ("week-start-and-end", {}, "2022-03-28"),
        ("year-and-week-other-language", {"date": ["år", "veckonr"]}, "2021-12-06"),
    ],
)
@pytest.mark.long
def test_the_change_is_dated_right(name, options, change):
    fit = sm.Renewal(generation_mean=5, generation_sd=2).fit(read(name, **options), seed=1)
    (found,) = fit.change_points["date"]
    assert abs((found - pd.Timestamp(change)).days) <= 1


def test_each_week_keeps_its_own_count():
    odd = read("week-start-one-odd-date")
    written = pd.read_csv(FOLDER / "week-start-one-odd-date.csv")["casos"]
    assert odd.new.iloc[6::7].tolist() == written.tolist()
    assert noted(odd, "2022-02-02", "2022-02-06")
    assert noted(odd, "dates_mark")
    split = read("week-split-at-new-year").new
    assert (split["2020-12-27"], split["2021-01-03"], split.count()) == (401, 439, 20)


def test_row_numbers_and_age_bands_are_no_regions():
    assert "ID" not in sm.read_regions(FOLDER / "total-plus-row-numbers.csv")
    with pytest.raises(sm.DataError, match="cases='Both'"):
        sm.read_regions(FOLDER / "severe-bands-as-regions.csv")


def test_weeks_are_not_read_as_days():
    with pytest.raises(sm.DataError) as error:
        read("year-and-week-other-language", date="veckonr")
    assert first_advice(error.value) == {"date": ["år", "veckonr"]}


def test_the_note_on_empty_cells_names_the_option_that_keeps_them():
    (note,) = (note for note in read("dash-means-zero").notes if "empty cell" in note)
    assert read("dash-means-zero", **first_advice(note)).new.count() == 20


def test_cases_with_a_word_for_their_onset_are_counted_in_a_note():
    path = FOLDER / "line-list-words-for-onset.csv"
    for series in (sm.read_cases(path), sm.read_vintages(path).series()):
        assert series.raw.max() == 269
        assert noted(series, "without a date", "85", "'Asymptomatic'")
    (note,) = (note for note in series.notes if "'Asymptomatic'" in note)
    assert sm.read_cases(path, **first_advice(note)).new.sum() == 354


@pytest.mark.parametrize("season", ["autumn", "spring"])
def test_no_day_is_lost_when_the_clocks_change(season):
    series = read(f"utc-midnights-{season}")
    assert series.new.tolist() == pd.read_csv(FOLDER / f"utc-midnights-{season}.csv")["new_cases"].tolist()


def test_towns_that_share_a_name_are_told_apart():
    with pytest.raises(sm.DataError, match=r"'Newtown \(01002\)', 'Newtown \(02007\)'"):
        read("two-towns-one-name", "Newtown")
    assert read("two-towns-one-name", "Newtown (02007)").population == 30_000
    assert read("two-towns-one-name", "total", region_column="clave").new.sum() == 1_110
