"""One invented outbreak in many publishers' layouts, and with the usual flaws.

Freedonia has 2,500,000 people, and 10,499 cases in the 84 days from 2021-03-01. With gamma 0.1, R is 2.0,
then 0.7 from 2021-03-31, then 1.3 from 2021-04-30.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import smilesnb as sm

INPUTS = Path(__file__).parent / "inputs"
CHANGES = pd.to_datetime(["2021-03-31", "2021-04-30"])
PUBLISHERS = ["jhu-global", "jhu-us", "nyt-states", "owid", "who", "ecdc", "cdc-daily"]
DAILY = pd.read_csv(INPUTS / "plain-daily.csv", index_col=0, parse_dates=True).iloc[:, 0]


def read(name, population=2_500_000):
    """Return Freedonia's series from the sample file ``name``."""
    return sm.read_cases(INPUTS / f"{name}.csv", region="Freedonia", population=population)


@pytest.mark.parametrize(
    "name", [*PUBLISHERS, "plain-daily", "plain-cumulative", "spreadsheet-de", "line-list"]
)
def test_every_layout_gives_the_same_series(name):
    series = read(name)
    assert list(series.dates) == list(DAILY.index)
    assert list(series.new) == list(DAILY)
    assert series.cumulative.iloc[-1] == 10_499


@pytest.mark.parametrize("name", ["owid", "ecdc"])
def test_a_stated_population_is_used(name):
    assert read(name, population=None).population == 2_500_000


def test_na_is_namibia():
    assert sm.read_cases(INPUTS / "who.csv", "NA").name == "Namibia"


@pytest.mark.parametrize("model", [sm.BayesSMILES, sm.JointSIR])
def test_weekly_totals_give_r_on_the_daily_scale(model):
    weekly = read("weekly")
    assert (len(weekly), weekly.new.count(), weekly.new.sum()) == (84, 12, 10_499)
    fit = model().fit(weekly, seed=1)
    rt = fit.reproduction["mean"].loc[["2021-03-18", "2021-04-15", "2021-05-15"]]
    np.testing.assert_allclose(rt, [2.0, 0.7, 1.3], atol=0.25)


def test_weekends_are_unreported():
    new = read("weekdays-only").new
    assert list(new.isna()) == list(new.index.day_of_week >= 5)
    assert new["2021-03-08"] == DAILY["2021-03-06":"2021-03-08"].sum()


def test_a_revision_leaves_no_negative_day_and_keeps_the_total():
    series = read("revised-down")
    assert series.raw.diff().min() < 0 <= series.new.min()
    assert series.cumulative.iloc[-1] == series.raw.iloc[-1]
    assert any("2021-04-20" in note for note in series.notes)


def test_a_backlog_is_named():
    series = read("backlog")
    assert list(series.flags["start"]) == [pd.Timestamp("2021-04-15")]
    assert any("2021-04-15" in note for note in series.notes)


def test_ambiguous_dates_name_the_option():
    with pytest.raises(sm.DataError, match="dayfirst"):
        read("ambiguous-dates")


@pytest.mark.parametrize("name", ["plain-daily", "weekdays-only", "backlog"])
@pytest.mark.long
def test_jointsir_finds_just_the_two_changes(name):
    found = sm.JointSIR().fit(read(name), seed=1).change_points["date"]
    assert len(found) == 2
    assert (found - CHANGES).abs().max().days <= 3


def test_a_population_that_comes_from_the_file_is_noted():
    series = sm.read_cases(INPUTS / "owid.csv", "Namibia")
    assert "The population of 2,500,000 is the file's; population= changes that." in series.notes
