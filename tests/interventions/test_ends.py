"""Measures that end and controls that are treated later, against simulated truth."""

import io

import holoviews as hv
import numpy as np
import pandas as pd
import pytest

import smilesnb as sm
from benchmarks.intervention_designs import SETTINGS
from benchmarks.renewal_designs import DAY, START, outbreak

MODEL = sm.Renewal(**SETTINGS, draws=100)
RELATIVE = "ratio to controls"


def on(day):
    return START + pd.Timedelta(days=day)


def simulated(seed, first=0, days=0, factor=0.7, rebound=1.0):
    """R is 1.1, times ``factor`` for ``days`` from day ``first``, and times ``rebound`` after them."""
    r = 1.1 * np.select([first > DAY, first + days > DAY], [1, factor], rebound)
    return outbreak(seed, r, delay=True, size=100).series


def covers(row, truth):
    return row["lower"] <= truth <= row["upper"]


@pytest.fixture(scope="module")
def short():
    return MODEL.fit(simulated(1, 55, 17, rebound=1.2), seed=1)


@pytest.fixture(scope="module")
def plain():
    return {f"plain {k}": MODEL.fit(simulated(k), seed=1) for k in range(2, 6)}


@pytest.fixture(scope="module")
def treated_later():
    """Fits of regions that have a lasting cut, and the date of each."""
    days = {"Early": 45, "Soon": 60, "Middle": 74, "Late": 76, "Last": 100}
    fits = {name: MODEL.fit(simulated(day, day, 120), seed=1) for name, day in days.items()}
    return fits, {name: on(day) for name, day in days.items()}


@pytest.fixture(scope="module")
def effect(short, plain):
    return sm.intervention(short, "Lockdown", on(55), end=on(71), controls=plain, seed=1)


def test_a_short_measure_and_its_lifting_are_both_measured(effect, short):
    assert (effect.finding, effect.lifting.finding, effect.end) == ("fall", "rise", on(71))
    assert covers(effect.reproduction.loc[RELATIVE], 0.7)
    assert covers(effect.lifting.reproduction.loc[RELATIVE], 1.2 / 0.7)
    assert effect.periods.loc["after"].tolist() == [on(58), on(71)]
    assert effect.lifting.periods.loc["before"].between(on(58), on(71)).all()
    assert effect.lifting.periods.loc["matched"].equals(effect.periods.loc["matched"])
    without = simulated(1, 55, 17, factor=1, rebound=1.2)
    assert covers(effect.cases.loc["averted"], (without.new - short.series.new)[on(55) : on(90)].sum())
    assert not ((effect.placebos.in_time.index > on(35)) & (effect.placebos.in_time.index < on(79))).any()


def test_the_prior_on_the_dates_is_not_passed_off_as_evidence(plain):
    fit = plain["plain 2"]
    idle = sm.intervention(fit, "", on(55), end=on(71), seed=1)
    assert (idle.finding, idle.lifting.finding) == ("no evidence", "no evidence")
    assert idle.probability < 0.3 and "date_priors" not in str(idle.warnings)
    assert fit.model.date_priors is None and "fitted again" in str(idle.notes)


def test_the_summary_and_the_figure_show_the_end(effect):
    text = repr(effect)
    for part in (f"{on(55):%Y-%m-%d} to {on(71):%Y-%m-%d}", effect.lifting.verdict, "after lifting"):
        assert part in text
    assert f"last day was {on(71):%Y-%m-%d}" in str(effect.notes)
    lines = {layer.label: layer for layer in sm.plot(effect).traverse(specs=[hv.Segments])}
    assert list(lines["Last day"].dimension_values(0)) == [on(71)]
    assert (
        lines["Before, during and after"].dimension_values(1)[2]
        == (effect.lifting.reproduction.loc["after", "median"])
    )


def test_without_an_end_a_fall_and_a_rebound_are_not_called_no_evidence(short):
    effect = sm.intervention(short, "", on(55), seed=1)
    assert effect.finding == "can't tell"
    assert "moved both ways: it fell" in effect.verdict and "give its last day" in effect.verdict


def test_an_end_that_the_data_cannot_use_is_explained(short):
    brief = sm.intervention(short, "", on(55), end=on(59), seed=1)
    assert brief.finding == brief.lifting.finding == "can't tell" and "5 days too soon" in brief.verdict
    lasting = sm.intervention(short, "", on(20), end=on(300), seed=1)
    assert lasting.lifting is None and "end before the measure was lifted" in str(lasting.warnings)
    assert lasting.reproduction.equals(sm.intervention(short, "", on(20), seed=1).reproduction)


def test_jointsir_measures_the_time_under_a_measure():
    design = {"days": 110, "gamma": 0.1, "population": 10**9, "observe_pool": False, "dispersion": 100}
    series = sm.simulate(r0=[1.6, 0.8, 1.6], change_days=[45, 70], seed=1, **design).series
    fit = sm.JointSIR(chains=1, draws=400).fit(series, seed=1)
    effect = sm.intervention(fit, "", series.dates[40], (0, 10), end=series.dates[64], seed=1)
    ratios = [result.reproduction.loc["ratio", "median"] for result in (effect, effect.lifting)]
    assert ratios == pytest.approx([0.5, 2], rel=0.12) and effect.fit is fit


def test_a_control_counts_only_until_its_own_event(plain, treated_later):
    controls, dates = treated_later
    fit = plain["plain 2"]
    effect = sm.intervention(fit, "", on(55), controls=controls, control_events=dates, seed=1)
    assert list(effect.controls) == ["Middle", "Late", "Last"] and effect.finding == "no evidence"
    assert effect.periods.loc["after", "end"] == effect.path.index[-1] == on(70)
    assert "left out of the controls: Early, Soon." in str(effect.warnings)
    assert set(effect.sensitivity(generation=[], delay=[], follow_up=[])["finding"]) == {"no evidence"}

    two = {name: controls[name] for name in ("Soon", "Middle")}
    assert sm.intervention(fit, "", on(55), controls=two, seed=1).reproduction.loc[RELATIVE, "median"] > 1.15


def test_with_no_untreated_control_nothing_is_claimed(treated_later):
    fits, dates = treated_later
    effect = sm.intervention(fits["Late"], "", on(76), controls=fits, control_events=dates, exclude=["Last"])
    assert effect.finding == "can't tell" and "every control had its own event" in effect.verdict


def test_a_table_supplies_the_end_and_the_controls_dates(short, plain, treated_later):
    later, dates = treated_later
    controls = later | plain
    rows = [(short.series.name, on(55), on(71)), ("plain 2", on(-200), on(60)), ("plain 3", on(-200), None)]
    rows += [(name, date, None) for name, date in dates.items()]
    table = pd.DataFrame(rows, columns=["region", "start", "end"]).assign(name="Lockdown")
    effects = sm.analysis.interventions(short, sm.read_events(table), controls=controls, seed=1)
    given = dates | {"plain 2": on(61), "plain 4": None}
    same = sm.intervention(
        short, "Lockdown", on(55), end=on(71), controls=controls, control_events=given, seed=1
    )
    assert repr(effects[0]) == repr(same) and "plain 2" not in same.controls
    assert list(same.lifting.controls) == ["plain 3", "plain 4", "plain 5"]
    assert effects.table.loc[0, ["end", "lifting_finding"]].tolist() == [on(71), "rise"]
    assert hv.render(sm.plot(effects)) is not None


def test_a_lifting_is_not_credited_to_an_event_that_comes_with_it(short):
    events = {"Lockdown": (on(55), on(71)), "Speech": on(73)}
    lockdown, speech = sm.analysis.interventions(short, events, seed=1)
    assert (lockdown.finding, lockdown.lifting.finding, speech.finding) == ("fall", *["can't tell"] * 2)
    assert "the end of Lockdown" in speech.verdict and "the start of Speech" in lockdown.lifting.verdict


def test_an_event_study_pools_measures_that_end_and_their_lifting(short, plain):
    fits = plain | {"a": short, "b": MODEL.fit(simulated(9, 40, 24, rebound=1.2), seed=1)}
    text = f"region,policy,date,ended\nA,Lockdown,{on(55).date()},{on(71).date()}\n"
    text += f"B,lockdown,{on(40).date()},{on(63).date()}\nplain 2,Other,{on(40).date()},\n"
    study = sm.analysis.event_study(fits, "Lockdown", io.StringIO(text), seed=1)
    assert study.finding == "fall" and covers(study.pooled, 0.7)
    assert study.lifting.finding == "rise" and covers(study.lifting.pooled, 1.2 / 0.7)
    assert study.regions["end"].tolist() == [on(71), on(63)] and study.lifting.verdict in repr(study)
    with pytest.raises(sm.DataError, match="Did you mean"):
        sm.analysis.event_study(fits, "Lockdwn", io.StringIO(text))


@pytest.mark.parametrize("seed", range(40))
def test_the_verdict_the_ratio_and_the_cases_averted_agree(seed, short, plain, treated_later):
    """Each situation has a random region, date, end, controls, span and follow-up."""
    rng = np.random.default_rng(seed)
    later, dates = treated_later
    fits = plain | later | {"short": short}
    name = rng.choice([*later, "short", "short", "plain 2"])
    true_day = (dates.get(name, on(55)) - START).days
    day = int(np.clip(true_day + rng.choice([0, 0, -3, 4, -12, -20, 15]), 15, 100))
    options = {"span": int(rng.choice([7, 21, 35])), "until": on(min(day + int(rng.integers(3, 70)), 119))}
    if rng.random() < 0.3:
        options["end"] = on(day + int(rng.integers(5, 40)))
    if rng.random() < 0.6:
        options |= {"controls": fits, "control_events": dates if rng.random() < 0.5 else None}
    effect = sm.intervention(fits[name], "", on(day), seed=seed, **options)

    for result in filter(None, (effect, effect.lifting)):
        ratio = result.reproduction.iloc[-1]
        averted = result.cases.loc["averted"]
        assert averted["lower"] >= 0 if ratio["upper"] < 1 else averted["lower"] <= 0
        assert averted["upper"] <= 0 if ratio["lower"] > 1 else averted["upper"] >= 0
        assert averted["median"] * np.log(ratio["median"]) <= 0
        by_ratio = "fall" if ratio["upper"] < 1 else "rise" if ratio["lower"] > 1 else "no evidence"
        assert result.finding in (by_ratio, "can't tell")
        if result.finding == "can't tell" and by_ratio != "no evidence":
            assert "Do not quote the ratio" in str(result.warnings)
        elif result.finding in ("fall", "rise"):
            assert f"by {abs(ratio['median'] - 1):.0%}" in result.verdict


def test_holding_r_says_when_its_count_is_not_about_the_verdict(treated_later):
    fits, _ = treated_later
    held = sm.intervention(fits["Middle"], "", on(35), until=on(110), counterfactual="held", seed=1)
    assert held.finding == "no evidence" and held.cases.loc["averted", "lower"] > 0
    assert "do not measure the verdict's change" in str(held.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"end": on(54)}, "must be 2021-02-28 or later"),
        ({"end": "later"}, "end must be a date"),
        ({"control_events": ["plain 2"]}, "dates by control"),
        ({"control_events": {"plian 2": on(60)}}, "Did you mean"),
        ({"control_events": {"plain 2": "soon"}}, "date for plain 2"),
        ({"control_events": {"plain 2": on(60)}, "controls": None}, "give controls too"),
    ],
)
def test_bad_ends_and_dates_are_explained(short, plain, options, message):
    with pytest.raises(sm.DataError, match=message):
        sm.intervention(short, "", on(55), **{"controls": plain} | options)


@pytest.mark.parametrize(
    "text",
    [
        "name,date,end\na,2021-03-01,2021-03-20\nb,2021-04-02,\n",
        "Measure;Start date;End date\na;01/03/2021;20/03/2021\nb;02/04/2021;NA\n",
        "policy,DateEnacted,DateEnded\na,2021-03-01,2021-03-20\nb,2021-04-02,\n",
        "name,date,until,last updated\na,2021-03-01,2021-03-20,2022-01-01\nb,2021-04-02,,2022-01-01\n",
    ],
)
def test_ends_are_read_from_files(text):
    events = sm.read_events(io.StringIO(text))
    assert events["date"].tolist() == [pd.Timestamp("2021-03-01"), pd.Timestamp("2021-04-02")]
    assert events["end"].tolist() == [pd.Timestamp("2021-03-20"), pd.NaT]
    assert sm.read_events(events).equals(events)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,date,end\na,2021-03-01,2021-02-20\n", "row 2.*before the event's date"),
        ("name,date,end\na,2021-03-01,\nb,2021-03-01,ongoing\n", "row 3, column 'end'.*not a day"),
        ("name,date,ended,lifted\na,2021-03-01,2021-03-20,2021-03-21\n", "which column has the events' ends"),
    ],
)
def test_a_faulty_end_in_a_file_is_explained(text, message):
    with pytest.raises(sm.DataError, match=message):
        sm.read_events(io.StringIO(text))


def test_the_column_of_ends_can_be_chosen():
    text = "name,date,eased,ended\na,2021-03-01,2021-03-10,2021-03-20\n"
    ends = [sm.read_events(io.StringIO(text), end=end).loc[0, "end"] for end in (None, "eased", False)]
    assert ends == [pd.Timestamp("2021-03-20"), pd.Timestamp("2021-03-10"), pd.NaT]
