"""Small files that invite a wrong number, in Python, the command and the upload. All in them is invented."""

import base64
import shlex
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pytest

import smilesnb as sm
from smilesnb.apps.shared._data_picker import Uploader
from smilesnb.cli import main
from tests.data.advice import first_advice, noted

FOLDER = Path(__file__).parent / "inputs" / "misread"


class Right(NamedTuple):
    file: str
    first: str
    last: str
    cases: int
    options: tuple = ()
    flags: str = ""


RIGHT = [
    Right("week-start-one-odd-date", "2022-01-02", "2022-05-21", 13_655),
    Right(
        "week-start-one-odd-date", "2022-01-02", "2022-05-21", 13_655,
        (("dates_mark", "start"),), "--dates-mark start",
    ),
    Right("week-start-and-end", "2022-01-03", "2022-05-22", 13_655),
    Right(
        "week-start-and-end", "2022-01-03", "2022-05-22", 13_655,
        (("dates_mark", "start"),), "--dates-mark start",
    ),
    Right(
        "total-plus-row-numbers", "2022-03-07", "2022-05-15", 11_911,
        (("region", "total"),), "--region total",
    ),
    Right(
        "year-and-week-other-language", "2021-08-02", "2022-02-27", 10_855,
        (("date", ["år", "veckonr"]),), "--date år veckonr",
    ),
    Right("line-list-area-codes", "2022-03-08", "2022-04-15", 188),
    Right("dash-means-zero", "2022-01-02", "2022-05-21", 74, (("blank", "zero"),), "--blank zero"),
    Right("line-list-words-for-onset", "2022-03-07", "2022-04-25", 269),
    Right("week-split-at-new-year", "2020-10-26", "2021-03-14", 8_892),
    Right("utc-midnights-autumn", "2022-10-10", "2022-11-18", 2_405),
    Right("utc-midnights-spring", "2022-03-07", "2022-04-15", 2_405),
    Right(
        "nested-subtypes", "2022-01-03", "2022-05-22", 10_488,
        (("where", {"virus_type": "Influenza"}),), "--where virus_type=Influenza",
    ),
    Right("nested-subtypes", "2022-01-03", "2022-05-22", 10_488, (("repeats", "sum"),), "--repeats sum"),
    Right(
        "severe-bands-as-regions", "2022-01-03", "2022-05-22", 10_488,
        (("cases", "Both"),), "--cases Both",
    ),
    Right("two-towns-one-name", "2022-03-07", "2022-04-05", 147, (("region", "Ashby"),), "--region Ashby"),
    Right("two-towns-one-name", "2022-03-07", "2022-04-05", 1_110, (("region", "total"),), "--region total"),
]  # fmt: skip
ASKED = {
    "total-plus-row-numbers": 11_911,
    "year-and-week-other-language": 10_855,
    "nested-subtypes": 10_488,
    "severe-bands-as-regions": 10_488,
    "two-towns-one-name": 1_110,
}


def read(name, *args, **options):
    return sm.read_cases(FOLDER / f"{name}.csv", *args, **options)


def assert_right(series, right):
    assert [f"{day:%Y-%m-%d}" for day in series.dates[[0, -1]]] == [right.first, right.last]
    assert series.new.sum() == series.cumulative.iloc[-1] == right.cases


def test_every_file_is_listed():
    assert {right.file for right in RIGHT} == {path.stem for path in FOLDER.iterdir()}


@pytest.mark.parametrize("right", RIGHT, ids=lambda right: f"{right.file} {right.flags}")
def test_python_the_command_and_the_upload_agree_on_the_right_result(right, tmp_path):
    path, options = FOLDER / f"{right.file}.csv", dict(right.options)
    assert_right(sm.read_cases(path, **options), right)

    fitting = ["--draws", "50", "--save", str(tmp_path / "fit.nc")]
    assert main(["fit", str(path), *shlex.split(right.flags), *fitting]) == 0
    assert_right(sm.load_fit(tmp_path / "fit.nc").series, right)

    uploader, content = Uploader(lambda keep_dates: None), path.read_bytes()
    uploader.chooser.file = {"name": path.name, "size": len(content), "content": base64.b64encode(content)}
    uploader.options.value = ", ".join(f"{name}={value!r}" for name, value in options.items())
    assert_right(uploader.read()[0], right)


@pytest.mark.parametrize("name", ASKED)
def test_the_first_advice_gives_the_right_total(name, tmp_path, capsys):
    with pytest.raises(sm.DataError) as error:
        read(name)
    assert read(name, **first_advice(error.value)).new.sum() == ASKED[name]

    command = ["fit", str(FOLDER / f"{name}.csv"), "--draws", "50", "--save", str(tmp_path / "fit.nc")]
    assert main(command) == 1
    message = capsys.readouterr().err
    flags = shlex.split(message[message.index("--") :].split(".")[0].split(" for ")[0])
    assert main([*command, *flags]) == 0
    assert sm.load_fit(tmp_path / "fit.nc").series.new.sum() == ASKED[name]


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
    assert (
        odd.new.iloc[6::7].tolist() == pd.read_csv(FOLDER / "week-start-one-odd-date.csv")["casos"].tolist()
    )
    assert noted(odd, "2022-02-02", "2022-02-06") and noted(odd, "dates_mark")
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
