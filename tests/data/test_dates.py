"""Dates that are given as arguments, such as the start of a window."""

import datetime

import numpy as np
import pandas as pd
import pytest

import smilesnb as sm

SARS = sm.load_example("sars-2003")


@pytest.mark.parametrize(
    "written",
    [
        "2003-04-03",
        "2003/4/3",
        "20030403",
        "2003-04-03T23:30:00-08:00",
        "3 April 2003",
        "Apr 3, 2003",
        datetime.date(2003, 4, 3),
        np.datetime64("2003-04-03T05"),
    ],
)
def test_a_day_may_be_written_in_any_way_that_is_clear(written):
    assert SARS.window(written).dates[0] == pd.Timestamp(2003, 4, 3)


@pytest.mark.parametrize(
    "written", ["03/04/2003", "3.4.03", "April 3", "April 2003", "2003-13", "", 20030403]
)
def test_a_date_that_needs_a_guess_is_refused(written):
    with pytest.raises(sm.DataError, match="start must be a date such as"):
        SARS.window(written)


def test_a_month_or_a_year_is_taken_whole():
    assert SARS.window("2003-03", "2003-04").dates.equals(pd.date_range("2003-03-01", "2003-04-30"))
    assert SARS.window("2003", "2003").dates.equals(SARS.dates)


def test_the_change_points_of_one_fit_can_be_given_to_another():
    found = sm.HybridSIR().fit(SARS, seed=1).change_points
    assert len(found)
    fixed = sm.BayesSMILES(draws=50).fit(SARS, seed=1, change_points=found).change_points
    assert fixed["date"].tolist() == found["date"].tolist()
    assert sm.summaries.agreement(found, fixed, SARS.dates)["ari"] == 1
