"""Estimates of R from simulated counts with the flaws of real ones, and the warnings where they fail."""

import numpy as np
import pandas as pd
import pytest

import smilesnb as sm
from benchmarks import renewal_designs

QUICK = sm.JointSIR(chains=1)
WITH_R = [QUICK, sm.BayesSMILES(chains=1), sm.HybridSIR()]
DATES = pd.date_range("2021-03-01", periods=90, name="date")


def outbreak(r=(1.8, 0.7, 1.3), gamma=0.1, imports=0, seed=1, infectious=400):
    """New local and imported cases, and the removals, for thirty days at each R."""
    rng = np.random.default_rng(seed)
    rows = []
    for value in np.repeat(r, 30):
        rows.append(
            (rng.poisson(gamma * value * infectious), rng.poisson(imports), rng.binomial(infectious, gamma))
        )
        infectious += rows[-1][0] + rows[-1][1] - rows[-1][2]
    return pd.DataFrame(rows, DATES[: len(rows)], ["local", "imported", "removed"])


NEW = outbreak()["local"].rename("new_cases")


def warned(result, words):
    return any(words in warning for warning in result.warnings)


def r_by_month(fit):
    """R in the middle of each thirty days."""
    return fit.reproduction["mean"][DATES[15::30]].tolist()


@pytest.mark.parametrize("model", WITH_R, ids=repr)
def test_imports_cause_cases_without_being_caused(model):
    table = outbreak([0.7] * 3, imports=10, infectious=330)[["local", "imported"]]
    assert model.fit(sm.read_cases(table), seed=1).reproduction["mean"].median() == pytest.approx(
        0.7, abs=0.05
    )
    assert model.fit(sm.read_cases(table.sum(axis=1)), seed=1).reproduction["mean"].median() > 0.95


@pytest.mark.parametrize("model", WITH_R, ids=repr)
@pytest.mark.parametrize("gamma", [0.06, 0.25])
def test_gamma_comes_from_true_removals(model, gamma):
    table = outbreak([1.4, 0.7, 1.2], gamma).cumsum()
    series = sm.read_cases(pd.DataFrame({"total_cases": 400 + table["local"], "recovered": table["removed"]}))
    assert series.gamma == pytest.approx(gamma, rel=0.05)
    assert any("estimated from the removals" in note for note in series.notes)
    assert r_by_month(model.fit(series, seed=1)) == pytest.approx([1.4, 0.7, 1.2], rel=0.12)


@pytest.mark.parametrize("model", WITH_R[:2], ids=repr)
@pytest.mark.parametrize("column", ["recovered", "active"])
@pytest.mark.parametrize("habit", ["late", "stopped", "in lumps"])
def test_unreliable_removals_are_set_aside(model, column, habit):
    total = 400 + NEW.cumsum()
    removed = outbreak()["removed"].cumsum()
    recovered = {
        "late": total.shift(35).fillna(0),
        "stopped": removed.clip(upper=removed.iloc[40]),
        "in lumps": removed.where(np.arange(90) % 30 == 0).ffill(),
    }[habit]
    table = pd.DataFrame(
        {"total_cases": total, column: recovered if column == "recovered" else total - recovered}
    )
    fit = model.fit(sm.read_cases(table).window(DATES[10]), seed=1)
    assert fit.reproduction["mean"].iloc[-5] == pytest.approx(1.3, rel=0.12)
    assert any("set aside" in note for note in fit.notes)


def test_a_gamma_that_disagrees_with_the_number_infectious_keeps_r_on_the_right_side(tmp_path):
    series = sm.simulate(r0=[1.8], seed=1).series  # with gamma 0.03 and its true number infectious
    fit = QUICK.copy(gamma=0.2).fit(series, seed=1)
    assert fit.reproduction["mean"].median() == pytest.approx(1 + 0.8 * 0.03 / 0.2, abs=0.05)
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(sm.load_fit(tmp_path / "fit.nc").fitted, fit.fitted)


@pytest.mark.parametrize("model", [*WITH_R, sm.BayesSMEG(chains=1)], ids=repr)
@pytest.mark.parametrize("stray", [0, 1])
@pytest.mark.long
def test_leading_zeros_change_nothing(model, stray):
    before = pd.Series(stray * (np.arange(50) == 5), pd.date_range(end="2021-02-28", periods=50))
    late, plain = (
        model.fit(sm.read_cases(new, cumulative=False), seed=1) for new in (pd.concat([before, NEW]), NEW)
    )
    assert late.change_points["date"].min() > DATES[0]
    if hasattr(late, "reproduction"):
        assert r_by_month(late) == pytest.approx(r_by_month(plain), rel=0.03)
        assert late.reproduction["mean"].max() < 2.2


@pytest.mark.parametrize("nothing", ["blank", "absent", "zero", "flat total"])
@pytest.mark.parametrize("start", [12, 45, 70])
def test_a_week_that_is_never_made_up(nothing, start):
    gone = (np.arange(90) >= start) & (np.arange(90) < start + 7)
    zeros = NEW.where(~gone, 0)
    source = {
        "blank": NEW.where(~gone),
        "absent": NEW[~gone],
        "zero": zeros,
        "flat total": zeros.cumsum().rename("total"),
    }
    series = sm.read_cases(source[nothing])
    assert series.flags[["start", "end", "kind"]].to_numpy().tolist() == [[*DATES[gone][[0, -1]], "lost"]]
    assert series.cumulative.iloc[-1] == zeros.sum()
    assert series.daily[gone].sum() == pytest.approx(NEW[gone].sum(), rel=0.15)
    assert len(QUICK.fit(series, seed=1).change_points) == 2


@pytest.mark.parametrize("later", [0, 2])
def test_a_week_that_is_made_up_is_not_lost(later):
    new = NEW.astype(float)
    new.iloc[52 + later] += new.iloc[45:52].sum()
    new.iloc[45:52] = np.nan
    assert "lost" not in set(sm.read_cases(new).flags["kind"])


def test_single_blank_days_and_a_blank_weekly_report_are_lost():
    gone = np.isin(np.arange(90), [11, 20, 44, 50, 73, 81])
    assert list(sm.read_cases(NEW.where(~gone)).flags.query("kind == 'lost'")["start"]) == list(DATES[gone])
    weekly = NEW[:84].resample("W").sum().astype(float)
    weekly.iloc[6] = np.nan
    assert sm.read_cases(weekly).daily[42:56].sum() == pytest.approx(NEW[42:56].sum(), rel=0.15)


def after_withdrawal(totals, day, stops_counting, share=0.25):
    """A running total that loses a ``share`` on ``day``, and perhaps that share of all later cases too."""
    withdrawn = share * (totals if stops_counting else totals.iloc[day - 1])
    return (totals - withdrawn * (np.arange(len(totals)) >= day)).round()


@pytest.mark.parametrize("stops_counting", [False, True])
@pytest.mark.parametrize("day", [60, 110])
def test_a_withdrawal_makes_no_turning_point_in_renewals_r(day, stops_counting):
    run = renewal_designs.outbreak(1, np.full(120, 0.95), delay=True, cases=1000, size=200)
    series = sm.read_cases(after_withdrawal(run.series.cumulative, day, stops_counting), cumulative=True)
    fit = sm.Renewal(**run.settings).fit(series, seed=1)
    assert fit.reproduction["mean"].iloc[14:].to_numpy() == pytest.approx(0.95, abs=0.045)
    assert warned(fit, "of the total was withdrawn")


@pytest.mark.parametrize("model", WITH_R, ids=repr)
@pytest.mark.parametrize("stops_counting", [False, True])
@pytest.mark.parametrize("column", [None, "recovered", "active"])
def test_a_withdrawal_makes_no_change_point(model, stops_counting, column):
    gamma = 0.2 if column else 0.1
    table = outbreak([1.15, 0.9, 0.9], gamma, infectious=3000).cumsum()
    total = after_withdrawal(3000 + table["local"], 80, stops_counting)
    recovered = after_withdrawal(table["removed"], 80, stops_counting)
    columns = pd.DataFrame({"total_cases": total, "recovered": recovered, "active": total - recovered})
    fit = model.fit(sm.read_cases(columns.filter(["total_cases", column])), seed=1)
    assert fit.reproduction["mean"].iloc[35:].to_numpy() == pytest.approx(0.9, abs=0.03)
    assert fit.change_points["date"].max() < DATES[40]
    assert any("set aside" in note for note in fit.notes) == bool(column)


@pytest.mark.parametrize("model", WITH_R, ids=repr)
def test_a_saved_fit_keeps_a_withdrawal(model, tmp_path):
    total = after_withdrawal(400 + NEW.cumsum(), 80, stops_counting=False)
    active = total - after_withdrawal(outbreak()["removed"].cumsum(), 80, stops_counting=False)
    fit = model.fit(sm.read_cases(pd.DataFrame({"total_cases": total, "active": active})), seed=1)
    fit.save(tmp_path / "fit.nc")
    again = sm.load_fit(tmp_path / "fit.nc")
    assert again.series.cumulative.iloc[-1] == total.iloc[-1]
    assert (again.notes, again.warnings) == (fit.notes, fit.warnings)
    pd.testing.assert_frame_equal(again.fitted, fit.fitted)


def test_the_curve_models_are_unaffected_by_a_one_off_withdrawal():
    clean, revised = (
        sm.read_cases(totals, cumulative=True)
        for totals in (NEW.cumsum(), after_withdrawal(NEW.cumsum(), 80, stops_counting=False))
    )
    curves = [sm.CSAS().fit(series).fitted["observed"].to_numpy() for series in (clean, revised)]
    assert curves[1] == pytest.approx(curves[0], abs=0.01)
    weeks = [
        sm.BayesSMEG(chains=1).fit(series, seed=1).forecast(seed=1).new["median"].sum()
        for series in (clean, revised)
    ]
    assert weeks[1] == pytest.approx(weeks[0], rel=0.05)


@pytest.mark.parametrize("shares", [[0.9, 0.7, 0.5, 0.3, 0.1], [0.4], [0.7, 0.5]])
def test_an_unmarked_fall_in_the_last_days_is_warned_of(shares):
    new = (NEW * np.r_[np.ones(90 - len(shares)), shares]).round()
    assert warned(sm.read_cases(new), "not fully reported")
    assert warned(sm.HybridSIR().fit(sm.read_cases(new), seed=1), "not fully reported")
    assert not sm.read_cases(new, incomplete=len(shares)).warnings


def test_weekends_and_noise_seldom_look_incomplete():
    design = {"r0": [1.2, 0.8], "gamma": 0.1, "initial_infectious": 2000, "weekday": [1.3] * 5 + [0.5, 0.3]}
    series = (sm.simulate(seed=seed, days=100 + seed % 7, **design).series for seed in range(100))
    assert sum(bool(one.warnings) for one in series) <= 5


@pytest.mark.parametrize("model", [*WITH_R[:2], sm.BayesSMEG(chains=1)], ids=repr)
def test_weekly_data_do_not_date_a_change_to_the_day(model):
    fit = model.fit(
        sm.read_cases(outbreak([2, 0.6, 0.6])["local"][:84].resample("W").sum().rename("cases")), seed=1
    )
    points = fit.change_points
    assert (points["upper"] - points["lower"]).min().days >= 6
    assert ((points["lower"] <= DATES[30]) & (DATES[30] <= points["upper"])).any()
    assert fit.date_distribution(DATES[30]).max() < 0.2


@pytest.mark.arviz
@pytest.mark.parametrize("model", WITH_R, ids=repr)
def test_a_wave_in_one_segment_is_warned_of(model):
    series = sm.read_cases(outbreak([1.5, 0.6, 0.7])["local"].rename("new_cases"))
    assert warned(model.fit(series, seed=1, change_points=[]), "R contradicts the counts")
    assert not warned(model.fit(series, seed=1), "R contradicts the counts")


@pytest.mark.arviz
@pytest.mark.parametrize(("truth", "forced"), [(1.2, 0.7), (0.8, 1.4)])
def test_an_r_on_the_wrong_side_of_one_is_warned_of(truth, forced):
    series = sm.read_cases(outbreak([truth], infectious=4000)["local"].rename("new_cases"))
    model = QUICK.copy(r_median=forced, r_spread=0.01, starting_pool=4000)
    assert warned(model.fit(series, seed=1, change_points=[]), "R contradicts the counts")


@pytest.mark.arviz
def test_true_steps_imports_and_immunity_are_no_contradiction():
    tables = [
        outbreak([3, 1.2, 1.2], infectious=20)[["local"]],
        outbreak([0.3, 0.9, 0.9], infectious=50_000)[["local"]],
    ]
    rising = outbreak([0.1] * 3)[["local"]].assign(imported=np.arange(10, 190, 2))
    burning = sm.simulate(r0=[2.5], gamma=0.1, days=150, seed=1, observe_pool=False).series
    for series in (*(sm.read_cases(t, cumulative=False) for t in (*tables, rising)), burning):
        assert not [warning for warning in QUICK.fit(series, seed=1).warnings if "contradicts" in warning]


@pytest.mark.arviz
def test_michigans_wave_is_found_or_warned_of(data_file):
    data_file("us-states.csv")
    series = sm.load_state("Michigan", "2020-10-15", "2021-02-11")
    fit = sm.JointSIR(generation_mean=4.7, generation_sd=2.9).fit(series, seed=1)
    assert fit.segments["r0"].iloc[-1] < 1 < fit.segments["r0"].iloc[0] or warned(fit, "R moved")
