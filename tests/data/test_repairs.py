import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import smilesnb as sm
from smilesnb.apps.shared._sentences import describe_anomalies
from smilesnb.core._storage import pack_series, unpack_series

DATES = pd.date_range("2021-03-01", periods=84)  # from a Monday
STEADY = np.random.default_rng(0).poisson(100, 84)


def from_new(new, **options):
    return sm.read_cases(pd.Series(new, DATES[: len(new)]), cumulative=False, **options)


def from_totals(totals, **options):
    return sm.read_cases(pd.Series(totals, DATES[: len(totals)]), cumulative=True, **options)


def flagged(series, kind):
    return [f"{day:%Y-%m-%d}" for day in series.flags.query("kind == @kind")["start"]]


def outbreak(start=150.0):
    """Expected daily cases with gamma 0.1 and an R of 2, 0.7 and 1.3, four weeks each."""
    infectious = start
    new = []
    for reproduction in np.repeat([2.0, 0.7, 1.3], 28):
        new.append(0.1 * reproduction * infectious)
        infectious += new[-1] - 0.1 * infectious
    return np.random.default_rng(1).poisson(new)


def test_a_one_off_withdrawal_leaves_the_total_and_no_step():
    totals = STEADY.cumsum() - 1500 * (np.arange(84) >= 50)
    series = from_totals(totals)
    assert series.raw.tolist() == totals.tolist()
    assert series.cumulative.iloc[50:].tolist() == totals[50:].tolist()
    assert series.cumulative.iloc[:50].to_numpy() == pytest.approx(0.7 * totals[:50], rel=0.02)
    assert np.delete(series.new.to_numpy(), 50).tolist() == np.delete(STEADY, 50).tolist()
    assert series.new.iloc[50] == pytest.approx(100, abs=10)
    assert any("2021-04-20" in note and "stay as reported" in note for note in series.notes)
    assert any("of the total was withdrawn on 2021-04-20" in warning for warning in series.warnings)
    assert not series.window(DATES[70]).warnings
    unfixed = series.repaired(revisions=False)
    assert unfixed.new.iloc[50] == STEADY[50] - 1500
    assert flagged(unfixed, "revision") == flagged(series, "revision") == ["2021-04-20"]


def test_cases_that_stop_being_counted_are_taken_from_earlier_days():
    totals = (STEADY.cumsum() * np.where(np.arange(84) >= 50, 0.7, 1)).round()
    series = from_totals(totals)
    assert series.new.iloc[:50].to_numpy() == pytest.approx(0.7 * STEADY[:50], abs=2)
    assert series.new.sum() == series.cumulative.iloc[-1] == totals[-1]


def test_a_withdrawal_that_is_lost_in_the_noise_is_taken_from_earlier_days():
    totals = STEADY.cumsum() - 130 * (np.arange(84) >= 70)
    series = from_totals(totals)
    assert series.new.sum() == totals[-1]
    assert not series.warnings


GROWING = np.random.default_rng(3).poisson(2000 * 1.02 ** np.arange(84) * np.tile([1.2] * 5 + [0.5] * 2, 12))


@pytest.mark.parametrize("days", [[40], [74], [80], [40, 45], [30, 60]], ids=str)
@pytest.mark.parametrize("share", [0.15, 0.4, 0.9])
@pytest.mark.parametrize("stopping", [0, 0.5, 1])
def test_no_withdrawal_leaves_a_step(days, share, stopping):
    """Of the kind of case that is withdrawn, the share ``stopping`` is no longer counted afterwards."""
    steps = GROWING.astype(float)
    for day in days:
        steps[day:] *= 1 - share * stopping
        steps[day] -= share * steps[:day].sum()
    series = from_totals(steps.cumsum().round())
    assert len(flagged(series, "revision")) == len(days)
    assert series.cumulative.iloc[-1] == series.raw.iloc[-1]
    counted = (1 - share * stopping) ** len(days)
    assert series.new.iloc[: days[0]].sum() == pytest.approx(counted * GROWING[: days[0]].sum(), rel=0.07)
    assert series.new.iloc[days[-1]] == pytest.approx(counted * GROWING[days[-1]], rel=0.15)


@pytest.mark.parametrize("week", [6, 10, 11])
def test_a_weekly_report_that_a_withdrawal_hides_follows_the_trend(week):
    weekly = GROWING.reshape(12, 7).sum(axis=1)
    totals = weekly.cumsum() - (np.arange(12) >= week) * round(0.4 * weekly[:week].sum())
    new = sm.read_cases(pd.Series(totals, DATES[6::7]), cumulative=True).new.dropna().to_numpy()
    assert new[1:] / new[:-1] == pytest.approx(1.02**7, rel=0.04)


def test_a_day_whose_cases_come_in_the_next_report_is_not_given_them_twice():
    totals = GROWING.cumsum() - 40_000 * (np.arange(84) >= 50)
    totals[50] -= GROWING[50]
    series = from_totals(totals)
    assert series.daily.iloc[50:52].sum() == GROWING[50:52].sum()


def test_a_total_that_starts_again_keeps_its_earlier_days():
    series = from_totals(np.r_[STEADY[:50].cumsum(), STEADY[50:].cumsum()])
    assert series.new.iloc[:50].tolist() == STEADY[:50].tolist()
    assert series.cumulative.iloc[-1] == STEADY[50:].sum()


@pytest.mark.parametrize("slip", [-2000, 2000, -STEADY[:51].sum()])
def test_one_wrong_total_leaves_other_days_alone(slip):
    series = from_totals(STEADY.cumsum() + slip * (np.arange(84) == 50))
    assert np.delete(series.new.to_numpy(), [50, 51]).tolist() == np.delete(STEADY, [50, 51]).tolist()
    assert series.daily.iloc[50:52].between(70, 130).all()


@pytest.mark.parametrize("weekend", [0, np.nan])
def test_weekends_are_unreported(weekend):
    totals = pd.Series(STEADY.cumsum()).where(DATES.day_of_week < 5).ffill()
    series = from_new(np.where(DATES.day_of_week < 5, np.diff(totals, prepend=0), weekend))
    assert series.new.isna().tolist() == (series.dates.day_of_week >= 5).tolist()
    assert series.new.iloc[7] == STEADY[5:8].sum()
    assert len(flagged(series, "backlog")) == 0
    assert sum("skip the same days" in note for note in series.notes) == 1
    assert series.flags.empty
    assert series.repaired(gaps=False).new.iloc[5:7].tolist() == [0, 0]


@pytest.mark.parametrize("weekly", [12, 700])
def test_zeros_between_weekly_reports_are_unreported(weekly):
    series = from_new(np.tile([0, 0, 0, 0, 0, 0, weekly], 12))
    assert series.new.dropna().tolist() == [weekly] * 12


def reported_on(dates):
    """Return a series of 100 cases a day, whose running total is published only on ``dates``."""
    totals = pd.Series(100 * ((dates - dates[0]).days + (dates[1] - dates[0]).days), dates)
    return sm.read_cases(totals, cumulative=True)


@pytest.mark.parametrize("schedule", ["7D", "14D", "ME", "B", pd.offsets.CDay(weekmask="Mon Thu")], ids=str)
def test_a_regular_schedule_is_no_anomaly_wherever_the_window_ends(schedule):
    series = reported_on(pd.date_range("2021-03-01", periods=30, freq=schedule))
    for days_cut in range(7):
        cut = series.window(end=series.dates[-1 - days_cut])
        assert cut.flags.empty
        assert describe_anomalies(cut) == ""
        assert any("fitted as the total of its days" in note for note in cut.notes)


@pytest.mark.parametrize(("schedule", "gap"), [("7D", ["05-04", "05-16"]), ("B", ["03-13", "03-15"])])
def test_a_report_that_a_schedule_misses_is_an_anomaly(schedule, gap):
    series = reported_on(pd.date_range("2021-03-01", periods=30, freq=schedule).delete(10))
    (flag,) = series.flags.itertuples()
    assert [f"{flag.start:%m-%d}", f"{flag.end:%m-%d}"] == gap
    assert "(unreported days)" in describe_anomalies(series)


def test_stray_cases_between_weekly_reports_join_the_next():
    series = from_new(np.tile([700, 2, 0, 0, 0, 0, 0], 12))
    assert series.new.dropna().tolist()[1:] == [702] * 10 + [704]


@pytest.mark.parametrize("rate", [0.1, 0.5, 1, 2, 3])
def test_true_zeros_stay_zeros(rate):
    rng = np.random.default_rng(2)
    assert sum(from_new(rng.poisson(rate, 84)).new.isna().sum() for _ in range(10)) == 0


def test_an_outbreak_may_start_late_and_end():
    new = [0] * 20 + [1, 0, 2, 5, 9, 20, 31, 18, 9, 4, 2, 0, 1] + [0] * 40
    assert from_new(new).new.tolist() == new
    assert sm.load_example("sars-2003").flags.empty


def test_a_backlog_is_flagged_and_spread_only_on_request():
    new = STEADY + 2500 * (np.arange(84) == 45)
    series = from_new(new)
    assert flagged(series, "backlog") == ["2021-04-15"]
    assert series.new.tolist() == new.tolist()
    spread = from_new(new, backlogs=True)
    assert spread.new.sum() == new.sum()
    assert spread.new.iloc[45] == pytest.approx(100, abs=10)
    assert (spread.new.iloc[:45] > new[:45]).all()
    assert spread.new.iloc[46:].tolist() == new[46:].tolist()


def test_a_file_that_begins_mid_epidemic():
    series = from_totals(50_000 + STEADY.cumsum())
    assert series.new.iloc[0] == pytest.approx(100, abs=15)
    assert series.cumulative.tolist() == series.raw.tolist()
    assert series.infectious().iloc[0] == pytest.approx(1000, rel=0.15)
    assert any("before the data begin" in note for note in series.notes)


@settings(max_examples=150)
@given(
    steps=st.lists(
        st.none() | st.just(0) | st.integers(-50, 300) | st.integers(-5000, 5000), min_size=1, max_size=60
    ),
    gaps=st.booleans(),
    backlogs=st.booleans(),
)
def test_repairs_keep_the_last_total_in_whole_days_that_are_not_negative(steps, gaps, backlogs):
    steps = np.array([7, *steps], dtype=float)
    totals = np.where(np.isnan(steps), np.nan, np.abs(np.nancumsum(steps)) + 1)
    series = from_totals(totals, gaps=gaps, backlogs=backlogs)
    assert series.new.min() >= 0
    assert (series.new.dropna() % 1 == 0).all()
    assert series.cumulative.iloc[-1] == series.raw.iloc[-1]
    assert series.cumulative.is_monotonic_increasing
    restored = unpack_series(*pack_series(series))
    assert restored.new.equals(series.new) and restored.notes == series.notes


def test_a_window_knows_nothing_of_later_revisions():
    series = from_totals(STEADY.cumsum() - 1000 * (np.arange(84) >= 50))
    assert series.window(end=DATES[49]).new.tolist() == STEADY[:50].tolist()


def test_covariates_are_lined_up_by_date():
    tests = pd.Series([1.0, 2.0], ["2021-03-09", "2021-03-02"], name="tests")
    series = from_new(STEADY[:10]).with_covariates(tests)
    assert series.covariates["tests"].tolist() == [2] * 8 + [1] * 2
    assert any("8 of 10 days" in note for note in series.notes)
    for faulty, message in [(tests.reset_index(drop=True), "dates"), (tests.map(lambda _: "a"), "finite")]:
        with pytest.raises(sm.DataError, match=message):
            series.with_covariates(faulty)


@pytest.fixture(scope="module")
def states(data_file):
    data_file("us-states.csv")
    return sm.load_states()


@pytest.mark.long
def test_no_state_has_a_negative_day_or_loses_a_case(states):
    for series in states.values():
        for repaired in (series, series.repaired(backlogs=True)):
            assert repaired.new.min() >= 0
            assert repaired.cumulative.iloc[-1] == series.raw.iloc[-1]


def test_floridas_revision_leaves_no_zeros(states):
    assert states["Florida"].daily["2021-04-01":"2021-07-15"].min() > 300


def test_real_backlogs_are_flagged_and_omicron_is_not(states):
    assert "2021-01-04" in flagged(states["New Jersey"], "backlog")
    assert "2021-03-08" in flagged(states["Missouri"], "backlog")
    days = [day for series in states.values() for day in flagged(series, "backlog")]
    assert not [day for day in days if "2021-12-10" <= day <= "2022-01-20"]
    assert len(days) < 60


@pytest.mark.parametrize("weekly_from", [0, 42])
def test_weekly_reports_give_the_same_r(weekly_from):
    totals = pd.Series(outbreak().cumsum(), DATES)
    weekly = totals[(DATES.day_of_week == 6) | (np.arange(84) < weekly_from)]
    for counts in (totals, weekly):
        series = sm.read_cases(counts, cumulative=True, population=10**8)
        fit = sm.BayesSMILES().fit(series, seed=1, change_points=[DATES[28], DATES[56]])
        assert fit.segments["r0"].tolist() == pytest.approx([2.0, 0.7, 1.3], rel=0.12)


def test_a_long_near_empty_start_gives_a_sensible_fit():
    new = np.r_[1, np.zeros(40), 1, np.zeros(30), 2, 0, 1, outbreak(start=10)]
    series = sm.read_cases(pd.Series(new, pd.date_range("2021-01-01", periods=len(new))), population=10**7)
    reproduction = sm.BayesSMILES().fit(series, seed=1).reproduction["mean"]
    assert reproduction.max() < 10
    assert reproduction.iloc[-14] == pytest.approx(1.3, abs=0.3)
