"""The atlas, against regions whose changes are set by hand."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import trim1

import smilesnb as sm
from smilesnb.analysis._atlas import Outline, atlas, from_outlines
from smilesnb.analysis._common_periods import trimmed_mean

DATES = pd.date_range("2020-03-01", "2020-08-31", name="date")


def region(*changes, reach=1, dates=DATES):
    reach = pd.Timedelta(days=reach)
    days = pd.DatetimeIndex([f"2020-{day}" for day in changes], dtype=dates.dtype)
    points = pd.DataFrame({"date": days, "lower": days - reach, "upper": days + reach})
    inclusion = pd.Series(0.0, dates)
    for day in days:
        inclusion[day - reach : day + reach] = 1 / (2 * reach.days + 1)
    return Outline("Made", dates, points, inclusion, pd.Series(1.0, dates), [], "", "γ = 0.1 a day")


def made(outlines, trim=0.2, periods=None, clusters=2):
    return from_outlines(dict(enumerate(outlines)), {}, trim, periods, clusters)


def test_the_trimmed_mean_drops_the_highest_of_those_present():
    table = pd.DataFrame(np.random.default_rng(1).random((30, 50)).round(1))
    table.iloc[:5, :13] = np.nan
    expected = [trim1(row.dropna().to_numpy(), 0.2, "right").mean() for _, row in table.iterrows()]
    np.testing.assert_allclose(trimmed_mean(table, 0.2), expected)
    np.testing.assert_allclose(trimmed_mean(table, 0), table.mean(axis=1))


def test_shared_changes_make_periods_and_a_lone_one_does_not():
    found = made([region("04-10", "07-01")] * 6 + [region("04-10")] * 3 + [region("05-20")])
    assert found.periods.astype(str).to_numpy().tolist() == [
        ["2020-04-09", "2020-04-11", "9"],
        ["2020-06-30", "2020-07-02", "6"],
    ]
    assert found.patterns.tolist() == ["Change-Change"] * 6 + ["Change-Stable"] * 3 + ["Stable-Stable"]


def test_only_a_change_point_inside_a_period_counts_and_missing_days_are_not_stable():
    regions = [region("05-10"), region("05-13", reach=5), region(dates=DATES[100:])]
    found = made(regions, periods=[("2020-05-01", "2020-05-10")])
    assert found.patterns.tolist() == ["Change", "Stable", "Unseen"]
    assert found.periods["changed"].tolist() == [1]
    assert found.inclusion[2].count() == len(DATES) - 100
    assert "different days" in " ".join(found.notes)


def test_the_summary_says_whether_the_regions_changed_together():
    together = made([region("04-10", "07-01")] * 6 + [region("04-10")] * 3 + [region("05-20")])
    assert together.summary.startswith("Most regions changed together: 9 of 10 had a change point from 9 Apr")
    assert together.summary.endswith("In the other period, 6 had one.")
    assert together.summary in repr(together)
    assert "no sign" in made([region("03-10"), region("05-10"), region("07-10")]).summary
    assert "None of the 2 regions" in made([region(), region()]).summary


def test_a_period_that_most_regions_share_by_chance_is_little_sign():
    """The period is half of the days, so a region with two change points has one in it 3 times in 4."""
    regions = [region("04-10", "07-01")] * 6 + [region("06-10", "07-01")] * 2
    summary = made(regions, periods=[("2020-03-01", "2020-05-31")]).summary
    assert "little sign" in summary and "6 of 8" in summary and "about 6." in summary


def test_dates_of_infection_are_moved_to_match_dates_of_report():
    by_infection = replace(region("03-31"), delay=10)
    mixed = made([by_infection] * 2 + [region("04-10")] * 2)
    assert mixed.periods.astype(str).to_numpy().tolist() == [["2020-04-09", "2020-04-11", "4"]]
    assert "moved later" in " ".join(mixed.notes)
    assert set(made([by_infection] * 2).change_points["date"]) == {pd.Timestamp("2020-03-31")}
    assert made([replace(region("03-20"), delay=10)] * 2, periods="paper").periods["changed"][0] == 2


def test_clusters_follow_complete_linkage_on_the_jaccard_distance():
    spring = region("03-10", "04-10")
    longer = region("03-20", "04-02", "05-05")
    found = made([region("07-10"), spring, longer, spring, region("07-02", "08-10")])
    assert found.months[2].tolist() == [True, True, True, False, False, False]
    np.testing.assert_allclose(found._tree[:, 2], [0, 1 / 3, 1 / 2, 1])
    assert found.clusters.tolist() == [2, 1, 1, 1, 2]


def test_ties_are_never_broken_by_chance():
    apart = made([region("03-10"), region("04-10"), region("05-10"), region()])
    assert apart.clusters.nunique() == 4
    assert "tied" in " ".join(apart.notes)
    alike = made([region(), region(), region()])
    assert alike.clusters.tolist() == [1, 1, 1]
    assert alike.periods.empty
    assert "No period" in repr(alike)
    assert made([region("03-10"), region("04-10")], clusters=1).clusters.tolist() == [1, 1]


@pytest.fixture(scope="module")
def simulated():
    days = {f"<b>{n}</b>": 40 if n < 3 else 80 for n in range(5)}
    return {
        n: sm.simulate(r0=[3, 0.8], change_days=[d], seed=d + i).series
        for i, (n, d) in enumerate(days.items())
    }


@pytest.mark.arviz
@pytest.mark.long
def test_fits_recover_the_simulated_groups(simulated):
    fits = {name: sm.JointSIR().fit(series, seed=1) for name, series in simulated.items()}
    found = atlas(fits, clusters=2)
    assert found.clusters.tolist() == [1, 1, 1, 2, 2]
    for period, truth in zip(found.periods.itertuples(), ["2020-04-10", "2020-05-20"], strict=True):
        assert period.start <= pd.Timestamp(truth) <= period.end
    for name, fit in fits.items():
        np.testing.assert_array_equal(found.inclusion[name], fit.inclusion)
        np.testing.assert_array_equal(found.reproduction[name], fit.reproduction["mean"])
    assert "<b>" not in found._repr_html_()


def test_no_probability_is_invented_and_failures_are_reported(simulated):
    regions = simulated | {"Short": sm.simulate(days=4, r0=[2], seed=1).series}
    with ThreadPoolExecutor(1) as executor, pytest.warns(UserWarning, match="Short"):
        fits = sm.fit_many(sm.HybridSIR(), regions, executor=executor, progress=False)
    found = atlas(fits)
    assert found.inclusion is None and found.trimmed_mean is None and found.periods.empty
    assert "Short" in found.warnings[0]
    assert "HybridSIR cannot show" in found.summary
    april = atlas(fits, periods=[("2020-04-03", "2020-04-17")]).patterns
    assert april.tolist() == ["Change"] * 3 + ["Stable"] * 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"trim": 1}, "trim must"),
        ({"clusters": 0}, "clusters must"),
        ({"periods": "spring"}, "pairs"),
        ({"periods": ("2020-04-01", "2020-05-01")}, "pairs"),
        ({"periods": [("2020-05-01", "2020-04-01")]}, "ends before"),
        ({"periods": [("2021-05-01", "2021-06-01")]}, "outside the fits"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(sm.DataError, match=words):
        made([region(), region()], **options)


def test_what_is_not_fits_is_refused(simulated):
    for given, words in (([], "must map"), ({}, "at least two"), (simulated, "fit_many")):
        with pytest.raises(sm.DataError, match=words):
            atlas(given)
