"""Pooled forecasts: what a region learns from other regions and years, and what it must not."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import smilesnb as sm
from tests.reporting import seasons, snapshots


def read(counts):
    table = counts.rename_axis(index="week_ending", columns="region").stack()
    return sm.read_regions(table.rename("new_cases").reset_index(), cumulative=False)


def score(regions, dates):
    with ThreadPoolExecutor(1) as executor:
        result = sm.backtest(sm.forecast_many, regions, dates, weeks=4, executor=executor, progress=False)
    return result.summary([]).iloc[0]


def names(count):
    return [f"region {number}" for number in range(count)]


def test_earlier_years_predict_a_seasonal_turn():
    counts = seasons(210, names(6), end="2025-04-05")
    dates = counts.index[-20:-4:2]
    years = score(read(counts), dates)
    months = score(read(counts.tail(45)), dates)
    assert years["relative_wis"] < 0.6 * months["relative_wis"]
    assert min(years["coverage_95"], months["coverage_95"]) > 0.85


def test_other_regions_help_a_noisy_one():
    rng = np.random.default_rng(1)
    dates = pd.date_range("2022-01-01", periods=90, freq="7D")
    logs = 4 + 1.2 * np.sin(np.arange(90) / 3.1)[:, None] + rng.normal(0, 0.3, (90, 12))
    regions = read(pd.DataFrame(rng.poisson(np.exp(logs)), dates, names(12)))
    totals = {}
    for way, given in (("together", regions), ("alone", {"region 0": regions["region 0"]})):
        with ThreadPoolExecutor(1) as pool:
            result = sm.backtest(sm.forecast_many, given, dates[40:84:3], executor=pool, progress=False)
        totals[way] = result.scores.query("region == 'region 0'")["log_wis"].sum()
    assert totals["together"] < totals["alone"]


@pytest.mark.parametrize("regions", [1, 10])
def test_a_random_walk_has_no_season_to_learn(regions):
    """Nothing beats "no change" here, so a method that finds patterns in noise would lose to it."""
    rng = np.random.default_rng(regions)
    dates = pd.date_range("2020-01-04", periods=200, freq="7D")
    logs = 7 + rng.normal(0, 0.08, (200, regions)).cumsum(axis=0)
    found = score(read(pd.DataFrame(rng.poisson(np.exp(logs)), dates, names(regions))), dates[110:195:4])
    assert found["relative_log_wis"] < 1.15
    assert found["coverage_95"] > 0.88


def test_incomplete_last_weeks_are_nowcast():
    counts = seasons(60, swing=0)
    forecasts = sm.forecast_many(sm.read_vintages(snapshots(counts, (0.5, 0.9))).regions(), progress=False)
    assert forecasts["Ohio"].quantiles()[0.5].to_numpy() == pytest.approx(counts["39"].mean(), rel=0.2)


def test_daily_counts_keep_their_weekdays_and_need_no_population():
    dates = pd.date_range("2024-01-01", periods=73)
    counts = np.random.default_rng(1).poisson(np.where(dates.day_of_week == 6, 100, 300))
    series = sm.read_cases(pd.DataFrame({"date": dates, "new_cases": counts}))
    table = sm.forecast_many({"a": series}, days=10, progress=False)["a"].new
    assert list(table.index) == list(pd.date_range("2024-03-14", periods=10))
    assert table["median"].to_numpy() == pytest.approx(np.where(table.index.day_of_week == 6, 100, 300), 0.15)


def test_the_result_depends_on_the_seed_alone():
    regions = read(seasons(30))
    first = sm.forecast_many(regions, progress=False)
    with ThreadPoolExecutor(2) as executor:
        second = sm.forecast_many(dict(reversed(regions.items())), progress=False, executor=executor)
    other = sm.forecast_many(regions, seed=2, progress=False)
    for name in regions:
        pd.testing.assert_frame_equal(first[name].draws, second[name].draws)
        assert not first[name].draws.equals(other[name].draws)


def test_zeros_gaps_and_short_regions():
    counts = seasons(30, names(4)).astype(float)
    counts["region 0"] = 0
    counts.iloc[10:14, 1] = np.nan
    counts.iloc[:-1, 2] = np.nan
    with pytest.warns(UserWarning, match="1 of 4 regions have no forecast"):
        forecasts = sm.forecast_many(read(counts), progress=False)
    assert list(forecasts.failures) == ["region 2"]
    assert forecasts["region 0"].quantiles()[0.5].max() <= 1
    assert np.isfinite(forecasts["region 1"].draws).all(axis=None)
    assert "region 2 has no forecast" in repr(forecasts)
    with pytest.raises(sm.DataError, match="days"):
        sm.forecast_many(read(counts), days=29)


REAL = seasons(60, names(5))
ADDED = (len(REAL), 20)


def beside_real(added):
    """The forecasts of the regions of `REAL`, and of those in the (week, region) array ``added``."""
    table = REAL.join(pd.DataFrame(added, REAL.index).add_prefix("added "))
    return sm.forecast_many(read(table), progress=False)


def assert_real_forecasts_equal(one, other):
    for name in REAL:
        pd.testing.assert_frame_equal(one[name].draws, other[name].draws)


@pytest.mark.parametrize(
    ("added", "level", "highest"),
    [
        (np.zeros(ADDED), 0, 2),
        (np.random.default_rng(1).poisson(0.2, ADDED), 0, 8),
        (np.full(ADDED, 500), 500, 550),
        (np.random.default_rng(1).integers(500, 502, ADDED), 500, 550),
        (90 * np.eye(*ADDED, k=-10), 0, 30),
    ],
    ids=["zero", "nearly zero", "constant", "nearly constant", "one lone report"],
)
def test_uninformative_regions_change_no_other_forecast_and_keep_their_level(added, level, highest):
    forecasts = beside_real(added)
    assert_real_forecasts_equal(forecasts, sm.forecast_many(read(REAL), progress=False))
    own = forecasts["added 0"].quantiles()
    assert own[0.5].to_numpy() == pytest.approx(level, abs=2)
    assert own[0.975].max() <= highest


@pytest.mark.parametrize("run", [slice(0, 30), slice(20, 40), slice(40, 60)], ids=["first", "middle", "last"])
def test_other_regions_learn_nothing_from_a_long_run_of_zeros(run):
    zeros = seasons(60, names(20), seed=1).to_numpy(dtype=float, copy=True)
    zeros[run] = 0
    constant = zeros.copy()
    constant[run] = 1_000
    # If neither the run nor the jumps at its ends are learned from, then its level cannot matter.
    assert_real_forecasts_equal(beside_real(zeros), beside_real(constant))


def test_a_constant_region_does_not_follow_the_others_wave():
    forecasts = beside_real(np.full((len(REAL), 1), 500))
    assert forecasts["region 0"].quantiles()[0.5].iloc[1] > 1.1 * REAL["region 0"].iloc[-1]
    assert forecasts["added 0"].quantiles()[0.5].to_numpy() == pytest.approx(500, abs=2)


def test_an_outbreak_after_zeros_is_kept_from_flat_regions_from_its_second_week():
    counts = np.zeros((len(REAL), 21))
    counts[-2:, 0] = [10, 30]
    alone = beside_real(counts[:, :1])
    with_zeros = beside_real(counts)
    pd.testing.assert_frame_equal(alone["added 0"].draws, with_zeros["added 0"].draws)
    assert with_zeros["added 0"].quantiles()[0.5].iloc[0] > 20


@pytest.mark.long
def test_flusight(data_file):
    vintages = sm.read_vintages(data_file("flu-vintages.csv.gz"))
    against = data_file("flu-hub-forecasts.csv.gz")
    result = sm.backtest(sm.forecast_many, vintages, vintages.dates[2:-4:4], weeks=4, against=against)
    table = result.summary([])
    assert table["relative_wis"]["Pooled"] < 1.15 * table["relative_wis"]["FluSight-ensemble"]
    assert table["relative_log_wis"]["Pooled"] < table["relative_log_wis"]["FluSight-ensemble"]
    assert table["coverage_95"]["Pooled"] > 0.9
