"""Which days a count covers: weeks by either end, numbered weeks, dates in parts, and timestamps."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import smilesnb as sm
from smilesnb.reader._weeks import week_end, week_number
from tests.data.advice import first_advice, noted

COUNTS = np.random.default_rng(0).poisson(500, 40)
MONDAYS = pd.date_range("2022-01-03", periods=12, freq="7D")
DAY = pd.Timedelta(days=1)


def read(columns, **options):
    """Return the series of a CSV file that has ``columns``, and `COUNTS` as its new cases."""
    table = pd.DataFrame(columns)
    table["new_cases"] = COUNTS[: len(table)]
    return sm.read_cases(table.to_csv(index=False).encode(), **options)


def assert_covers(series, starts, ends):
    """Check that the series begins on the first of ``starts``, and reports `COUNTS` on the days ``ends``."""
    reports = series.new.dropna()
    assert series.dates[0] == starts[0]
    assert list(reports.index) == list(ends)
    assert reports.tolist() == COUNTS[: len(ends)].tolist()


@pytest.mark.parametrize("names", [("alku", "loppu"), ("date", "until"), ("week_start", "week_end")])
@pytest.mark.parametrize("named", [None, 0, 1])
@pytest.mark.parametrize(
    "starts",
    [
        MONDAYS,
        MONDAYS + 2 * DAY,
        pd.date_range("2022-01-03", periods=12, freq="14D"),
        pd.date_range("2022-01-01", periods=12, freq="MS"),
    ],
    ids=["weeks", "from Wednesday", "fortnights", "months"],
)
def test_a_start_and_an_end_bound_each_period_whatever_their_names(names, named, starts):
    ends = starts.shift(1) - DAY if starts.freq else starts + 6 * DAY
    for order in (1, -1):
        columns = dict(list(zip(names, (starts, ends), strict=True))[::order])
        assert_covers(read(columns, date=None if named is None else names[named]), starts, ends)


def test_a_start_and_an_end_of_skipped_weeks_or_of_weeks_that_share_a_day():
    starts = MONDAYS[[0, 1, 3, 5, 8, 11]]
    assert list(read({"a": starts, "b": starts + 6 * DAY}).raw.dropna().index) == list(starts + 6 * DAY)
    assert_covers(read({"a": MONDAYS, "b": MONDAYS + 7 * DAY}), MONDAYS + DAY, MONDAYS + 7 * DAY)


@pytest.mark.parametrize(("name", "shift"), [("ISO_WEEKSTARTDATE", 6), ("weekendingdate", 0)])
def test_headings_without_spaces_say_which_end_a_date_is(name, shift):
    assert_covers(read({name: MONDAYS}), MONDAYS + (shift - 6) * DAY, MONDAYS + shift * DAY)


@pytest.mark.parametrize(("own", "other"), [("date", "published"), ("week_ending", "posted")])
def test_a_date_of_publication_six_days_later_is_no_end(own, other):
    series = read({own: MONDAYS, other: MONDAYS + 6 * DAY})
    assert_covers(series, MONDAYS - 6 * DAY, MONDAYS)


@given(position=st.integers(1, 10), offset=st.sampled_from([-6, -4, -1, 1, 3, 6]), start=st.booleans())
def test_one_odd_date_does_not_undo_dates_mark(position, offset, start):
    dates = MONDAYS + pd.to_timedelta(offset * (np.arange(12) == position), "D")
    series = read({"date": dates}, dates_mark="start" if start else "end")
    ends = MONDAYS + 6 * start * DAY
    assert_covers(series, ends - 6 * DAY, ends)
    assert noted(series, f"{dates[position]:%Y-%m-%d}", f"{MONDAYS[position]:%Y-%m-%d}")


def test_an_odd_date_in_one_region_leaves_the_others():
    odd = MONDAYS.where(np.arange(12) != 5, MONDAYS[5] - 3 * DAY)
    parts = {"North": pd.Series(COUNTS[:12], MONDAYS), "South": pd.Series(COUNTS[:12], odd)}
    table = pd.concat(parts, names=["region", "week_start"]).rename("new_cases")
    for series in sm.read_regions(table).values():
        assert_covers(series, MONDAYS, MONDAYS + 6 * DAY)


def test_a_report_that_came_late_keeps_its_date_unless_it_is_called_a_week():
    dates = MONDAYS.where(np.arange(12) != 1, MONDAYS[1] + 2 * DAY)
    assert_covers(read({"date": dates}), MONDAYS - 6 * DAY, dates)
    assert_covers(read({"week_ending": dates}), MONDAYS - 6 * DAY, MONDAYS)


def test_a_short_week_is_warned_of():
    starts = MONDAYS.insert(6, MONDAYS[5] + 3 * DAY)
    series = read({"week_start": starts})
    assert list(series.raw.dropna().index) == [*(starts[1:] - DAY), starts[-1] + 6 * DAY]
    assert f"{MONDAYS[5]:%Y-%m-%d}" in series.warnings[0]


def test_dates_mark_is_applied_to_any_period_or_else_noted():
    starts = pd.date_range("2022-01-03", periods=12, freq="10D")
    assert_covers(read({"date": starts}, dates_mark="start"), starts, starts + 9 * DAY)
    days = pd.date_range("2022-01-03", periods=12)
    assert noted(read({"date": days}, dates_mark="start"), "dates_mark= changes nothing")


@pytest.mark.parametrize(
    ("dates", "shift"), [(MONDAYS, 6), (MONDAYS - DAY, 6), (MONDAYS + 5 * DAY, 0), (MONDAYS + 6 * DAY, 0)]
)
def test_week_numbers_show_which_end_a_date_is(dates, shift):
    ends = dates + shift * DAY
    assert_covers(read({"date": dates, "week": range(1, 13)}), ends - 6 * DAY, ends)


def test_row_numbers_are_no_week_numbers():
    sundays = MONDAYS - DAY
    assert_covers(read({"id": range(1, 13), "date": sundays}), sundays - 6 * DAY, sundays)


@given(day=st.dates(datetime.date(1990, 1, 1), datetime.date(2040, 1, 1)))
def test_week_numbers_agree_with_the_calendar(day):
    year, week, weekday = day.isocalendar()
    assert week_number(day, "iso") == week
    assert week_end(year, week, "iso") == day + datetime.timedelta(7 - weekday)
    wednesday = day + datetime.timedelta(3 - weekday % 7)
    assert week_end(wednesday.year, week_number(day, "mmwr"), "mmwr") == wednesday + datetime.timedelta(3)


@pytest.mark.parametrize(
    ("name", "end"),
    [
        ("episode_mmwr_week", "2022-01-08"),
        ("EpiWeek", "2022-01-08"),
        ("episode_week", "2022-01-09"),
        ("ecdc_week", "2022-01-09"),
        ("iso_epi_week", "2022-01-09"),
    ],
)
def test_the_system_of_weeks_is_recognised_by_whole_words(name, end):
    series = read({name: [f"2022{week:02}" for week in range(1, 13)]})
    assert series.new.first_valid_index() == pd.Timestamp(end)


@pytest.mark.parametrize("year", [2019, 2020, 2021, 2022, 2025])
@pytest.mark.parametrize("cumulative", [False, True])
def test_a_week_that_the_calendar_year_splits_is_joined(year, cumulative):
    days = pd.date_range(end=pd.Timestamp(year, 1, 1) + pd.offsets.Week(8, weekday=6), periods=112)
    daily = pd.Series(np.random.default_rng(year).poisson(80, 112), days)
    labels = [days.year.rename("year"), pd.Index(days.isocalendar()["week"])]
    table = daily.cumsum().groupby(labels).last() if cumulative else daily.groupby(labels).sum()
    series = sm.read_cases(table.rename("cases").reset_index(), cumulative=cumulative)
    assert series.raw.dropna().to_dict() == daily.resample("W").sum().cumsum().to_dict()


def test_the_advice_on_a_week_that_does_not_exist_is_not_circular():
    with pytest.raises(sm.DataError, match="2018 has no week 53") as error:
        read({"year": [2018] * 4 + [2019] * 4, "week": [50, 51, 52, 53, 1, 2, 3, 4]})
    assert "weeks=" not in str(error.value)


def test_a_date_in_parts_under_any_names_and_in_any_order():
    days = pd.date_range("2021-12-10", periods=40)
    parts = {"päivä": days.day, "vuosi": days.year, "kuu": days.month}
    with pytest.raises(sm.DataError) as error:
        read(parts)
    for options in (first_advice(error.value), {"date": ["vuosi", "kuu", "päivä"]}):
        assert_covers(read(parts, **options), days, days)
    assert_covers(read({"year": days.year, "month": days.month, "date": days.day}), days, days)


def test_weeks_that_are_named_without_their_year_are_warned_of():
    columns = {"år": 2022, "vecka": range(14, 34)}
    advice = first_advice(read(columns, date="vecka").warnings[0])
    assert read(columns, **advice).dates[0] == pd.Timestamp("2022-04-04")


def test_years_and_weeks_that_were_saved_as_floats():
    weeks = np.arange(1.0, 13)
    assert_covers(read({"epi_year": 2022.0, "epi_week": weeks}), MONDAYS - DAY, MONDAYS + 5 * DAY)
    series = read({"år": 2022.0, "vecka": weeks}, date=["år", "vecka"], weeks="iso")
    assert_covers(series, MONDAYS, MONDAYS + 6 * DAY)


def test_a_year_and_a_small_number_are_months_unless_they_are_said_to_be_weeks():
    columns = {"vuosi": 2022, "osa": range(1, 13)}
    date = ["vuosi", "osa"]
    months = read(columns, date=date)
    assert noted(months, "months", "weeks='iso'")
    assert months.dates[-1] == pd.Timestamp("2022-12-31")
    assert_covers(read(columns, date=date, weeks="iso"), MONDAYS, MONDAYS + 6 * DAY)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"date": []}, "two or three"),
        ({"date": ["week", "new_cases"]}, "holds years"),
        ({"date": ["year", "wek"]}, "Did you mean 'week'"),
        ({"timezone": "Europe/Londn"}, "Did you mean 'Europe/London'"),
        ({"blank": 0}, "'zero' or 'missing'"),
    ],
)
def test_a_wrong_option_is_refused(options, words):
    with pytest.raises(sm.DataError, match=words):
        read({"year": 2022, "week": range(1, 13)}, **options)


SPELLINGS = {
    "ISO": lambda stamps: stamps.strftime("%Y-%m-%dT%H:%M:%S.000Z"),
    "offset": lambda stamps: stamps.strftime("%Y/%m/%d %H:%M:%S+00"),
    "Unix": lambda stamps: stamps.as_unit("ms").asi8,
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize(
    ("zone", "first"),
    [
        ("Europe/London", "2022-10-10"),
        ("Europe/Berlin", "2022-03-07"),
        ("Europe/Helsinki", "2022-01-03"),
        ("Australia/Sydney", "2022-03-21"),
        ("Pacific/Auckland", "2022-09-05"),
        ("America/New_York", "2022-02-28"),
    ],
)
def test_local_midnights_in_utc_keep_their_local_dates(zone, first, spelling):
    days = pd.date_range(first, periods=40)
    assert_covers(read({"date": SPELLINGS[spelling](days.tz_localize(zone).tz_convert("UTC"))}), days, days)


def test_a_bulletin_at_five_oclock_is_no_midnight():
    days = pd.date_range("2022-03-07", periods=40)
    stamps = (days + pd.Timedelta(hours=17)).tz_localize("Europe/Rome").tz_convert("UTC")
    assert_covers(read({"date": stamps}), days, days)


def test_a_time_that_may_be_midnight_is_noted_and_timezone_settles_it():
    days = pd.date_range("2022-03-07", periods=40)
    columns = {"date": days.tz_localize("Asia/Tokyo").tz_convert("UTC")}
    (note,) = (note for note in read(columns).notes if "15:00 UTC" in note)
    assert_covers(read(columns, **first_advice(note)), days, days)
    berlin = {"date": days.tz_localize("Europe/Berlin").tz_convert("UTC")}
    assert_covers(read(berlin, timezone="UTC"), days - DAY, days - DAY)
