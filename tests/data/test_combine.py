"""Adding up several regions' series with `pool_regions`."""

import numpy as np
import pandas as pd
import pytest

from smilesnb import CaseSeries, DataError
from smilesnb.series._regions import pool_regions


def region(cases, population=None, start="2020-03-01", **columns):
    """Return a series from running totals of ``cases``, and of any other ``columns``."""
    dates = pd.date_range(start, periods=len(cases), name="date")
    return CaseSeries(pd.DataFrame({"cases": cases, **columns}, dates, dtype=float), population=population)


REGIONS = {
    "North": region([1, 2, 4, np.nan, 9], 100, deaths=[0, 0, 1, 1, 2]),
    "South": region([0, 1, np.nan, np.nan, 5], 50, deaths=[0, 0, 0, 1, 1]),
    "East": region([1, 2, 3], start="2020-03-02"),
}


def test_counts_deaths_and_populations_are_summed():
    pooled = pool_regions(REGIONS, ["North", "South"])
    np.testing.assert_array_equal(pooled.raw, [1, 3, 5, np.nan, 14])
    assert pooled.deaths.tolist() == [0, 0, 1, 2, 3]
    assert (pooled.name, pooled.population) == ("North + South", 150)


def test_only_what_all_members_have_is_kept():
    pooled = pool_regions(REGIONS, name="All")
    assert pooled.raw.tolist() == [4, 7, 8]
    assert (pooled.name, pooled.population, pooled.deaths) == ("All", None, None)
    assert "East starts on 2020-03-02, and East ends on 2020-03-04" in pooled.notes[0]


def test_history_before_a_window_is_kept():
    windows = {name: REGIONS[name].window("2020-03-03") for name in ("North", "South")}
    whole = pool_regions(REGIONS, windows)
    pd.testing.assert_series_equal(pool_regions(windows).infectious(), whole.infectious().iloc[2:])


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (["Nort"], "Did you mean 'North'"),
        ("North", "list of names"),
        ([], "No region"),
        ([["North"]], "one cluster"),
    ],
)
def test_invalid_members_are_refused(members, message):
    with pytest.raises(DataError, match=message):
        pool_regions(REGIONS, members)
