"""A sum of regions from vintages is nowcast. Truths are the simulated final counts."""

import numpy as np
import pandas as pd
import pytest

import smilesnb as sm
from tests.reporting import START, final, seasons, snapshots, triangle

TODAY = START + pd.Timedelta(days=99)
TABLES = {
    "North": triangle(np.full(100, 300), seed=1, delay=3.0),
    "South": triangle(np.full(100, 200), seed=2, delay=6.0),
}
VINTAGES = sm.read_vintages(pd.concat(table.assign(region=name) for name, table in TABLES.items()))
REGIONS = VINTAGES.regions(TODAY)
TRUTH = final(TABLES["North"]) + final(TABLES["South"])


def assert_nowcasts_the_last_week(series):
    now = sm.nowcast(series, seed=1)
    week = series.dates[-7:]
    truth = TRUTH[week].sum()
    assert now.known[week].sum() < 0.9 * truth
    lower, middle, upper = now.draws.loc[week].sum().quantile([0.025, 0.5, 0.975])
    assert lower < truth < upper
    assert middle == pytest.approx(truth, rel=0.05)
    assert series.completed().new[week].sum() == pytest.approx(truth, rel=0.05)
    pd.testing.assert_series_equal(sm.nowcast(series.completed(), seed=1).known, now.known)


@pytest.mark.parametrize("weekly", [False, True])
def test_the_sum_is_nowcast_as_the_files_total_is(weekly):
    vintages = sm.read_vintages(snapshots(seasons(40))) if weekly else VINTAGES
    as_of = None if weekly else TODAY
    pooled = sm.data.pool_regions(vintages.regions(as_of))
    total = vintages.series("total", as_of)
    pd.testing.assert_frame_equal(sm.nowcast(pooled, seed=1).draws, sm.nowcast(total, seed=1).draws)
    pd.testing.assert_series_equal(pooled.completed().new, total.completed().new)
    assert pooled.warnings == total.warnings != []


def test_a_steady_sum_has_an_r_of_one(tmp_path):
    fit = sm.JointSIR(chains=1).fit(sm.data.pool_regions(REGIONS), seed=1)
    assert fit.reproduction["mean"].iloc[-1] == pytest.approx(1, abs=0.05)
    fit.save(tmp_path / "fit.nc")
    assert_nowcasts_the_last_week(sm.load_fit(tmp_path / "fit.nc").series)


@pytest.mark.parametrize("late", list(TABLES))
def test_a_member_that_was_last_published_earlier(late):
    earlier = TODAY - pd.Timedelta(days=3)
    pooled = sm.data.pool_regions(REGIONS | {late: VINTAGES.series(late, earlier)})
    assert pooled.dates[-1] == earlier
    assert_nowcasts_the_last_week(pooled)
    assert not pooled.completed().warnings


def test_a_member_without_versions_is_taken_as_final_and_named():
    settled = sm.read_cases(final(TABLES["North"]), cumulative=False)
    pooled = sm.data.pool_regions(REGIONS | {"North": settled})
    assert_nowcasts_the_last_week(pooled)
    for result in (pooled, pooled.completed(), sm.nowcast(pooled)):
        assert any("leaves out the counts of North" in warning for warning in result.warnings)


def test_a_member_that_is_published_at_another_frequency_is_named():
    weekly = sm.read_vintages(snapshots(seasons(14, ["East"], end="2024-04-06", swing=0)))
    pooled = sm.data.pool_regions(REGIONS | {"East": weekly.series()})
    assert any("counts of East, whose versions differ" in warning for warning in pooled.warnings)


def test_a_member_that_is_already_nowcast_is_not_nowcast_twice():
    pooled = sm.data.pool_regions(REGIONS | {"North": REGIONS["North"].completed()})
    pd.testing.assert_series_equal(pooled.new, sm.data.pool_regions(REGIONS).completed().new)
