"""Interventions on Renewal fits, against simulated truth: controls, verdicts, and several events."""

import io
import re
from dataclasses import replace

import holoviews as hv
import numpy as np
import pandas as pd
import pytest

import smilesnb as sm
from benchmarks import interventions as benchmark
from benchmarks.intervention_designs import SETTINGS, wave
from benchmarks.renewal_designs import DAY, START, outbreak
from smilesnb.interventions._design import data_needed_until

MODEL = sm.Renewal(**SETTINGS)
RUN = wave(0)
RELATIVE = "ratio to controls"


def on(day):
    return START + pd.Timedelta(days=day)


def fitted(r):
    return MODEL.fit(outbreak(1, r, delay=True).series, seed=1)


@pytest.fixture(scope="module")
def controls():
    return {f"control {k}": MODEL.fit(RUN.region(k), seed=1) for k in range(1, 7)}


@pytest.fixture(scope="module")
def plain():
    return MODEL.fit(RUN.region(0), seed=1)


@pytest.fixture(scope="module")
def cut():
    return MODEL.fit(RUN.region(0, factor=0.7), seed=1)


@pytest.fixture(scope="module")
def effect(cut, controls):
    return sm.intervention(cut, "Order", RUN.date, controls=controls, seed=1)


@pytest.fixture(scope="module")
def two_steps():
    return fitted(np.select([DAY < 45, DAY < 85], [1.3, 0.9], 1.3))


@pytest.fixture(scope="module")
def sharp():
    return fitted(np.where(DAY < 60, 1.3, 0.65))


def test_a_wave_that_turns_everywhere_is_not_credited_to_the_event(plain, controls):
    alone = sm.intervention(plain, "Speech", RUN.date, seed=1)
    assert alone.finding == "fall" and "without controls it may have done so anyway" in alone.verdict
    effect = sm.intervention(plain, "Speech", RUN.date, controls=controls, seed=1)
    assert effect.finding == "no evidence" and effect.verdict.startswith("There is no evidence of a change")
    assert effect.cases.loc["averted", "lower"] < 0 < effect.cases.loc["averted", "upper"]
    assert effect.reproduction.loc["ratio"].equals(alone.reproduction.loc["ratio"])
    assert 0.1 < effect.detectable < 0.3
    assert f"{effect.detectable:.0%} would have been detected more often than not" in effect.verdict


def test_a_true_cut_is_found_and_measured(effect, plain, cut):
    ratio = effect.reproduction.loc[RELATIVE]
    averted = effect.cases.loc["averted"]
    assert ratio["lower"] < 0.7 < ratio["upper"] < 1
    assert effect.verdict.startswith(f"R fell by {1 - ratio['median']:.0%} relative to the controls")
    assert effect.verdict.count(".") == 1 and "not proof of cause" in effect.verdict
    truth = (plain.series.new - cut.series.new)[effect.counterfactual.index].sum()
    assert 0 < averted["lower"] < truth < averted["upper"]
    assert effect.weights.sum() == pytest.approx(1) and "control" not in str(effect.warnings)
    assert effect.placebos.ranks.loc["in space"].tolist() == [1, 7, 1 / 7]
    after = slice(*effect.periods.loc["after"])
    assert effect.path["mean"][after].mean() == pytest.approx(
        plain.reproduction["mean"][after].mean(), rel=0.12
    )


def test_a_gradual_rise_counts_and_is_not_called_abrupt(sharp):
    slow = sm.intervention(fitted(np.interp(DAY, [55, 80], [0.9, 1.15])), "", on(62), seed=1)
    sudden = sm.intervention(sharp, "", on(60), seed=1)
    assert (slow.finding, sudden.finding) == ("rise", "fall")
    assert slow.probability < 0.6 and sudden.probability > 0.9
    assert sudden.window == (on(60), on(67))
    assert sudden.reproduction.loc["ratio", "median"] == pytest.approx(0.5, rel=0.07)


@pytest.mark.parametrize("day", [40, 80])
def test_a_step_weeks_from_the_event_is_not_credited_to_it(sharp, day):
    effect = sm.intervention(sharp, "", on(day), seed=1)
    assert effect.finding == "no evidence"
    assert effect.reproduction.loc["ratio", "median"] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("day", "span", "why"),
    [
        (53, 21, "before the event"),
        (24, 28, "well after"),
        (106, 21, "days needed after"),
        (3, 21, "days needed before"),
    ],
)
def test_the_verdict_says_why_the_data_cannot_tell(two_steps, day, span, why):
    """Its steps are too small to be listed as abrupt."""
    effect = sm.intervention(two_steps, "", on(day), span=span, seed=1)
    assert effect.finding == "can't tell" and why in effect.verdict


@pytest.mark.parametrize("days_after", [-5, 3, 15])
def test_extending_to_the_date_that_is_named_gives_a_whole_post_period(sharp, days_after):
    short = MODEL.fit(sharp.series.window(end=on(58 + days_after)), seed=1)
    needed = data_needed_until(short, on(58), (0, 7), 21)
    if days_after < 0:
        with pytest.raises(sm.DataError, match=f"Extend the dates to {needed:%Y-%m-%d}"):
            sm.intervention(short, "", on(58), seed=1)
        return
    effect = sm.intervention(short, "", on(58), seed=1)
    assert effect._data_needed_until == needed
    assert f"extend the dates to {needed.day} {needed:%b %Y}" in effect.verdict
    extended = MODEL.fit(sharp.series.window(end=needed), seed=1)
    answered = sm.intervention(extended, "", on(58), seed=1)
    assert (answered.finding, answered._data_needed_until) == ("fall", None)
    last_informed = extended.series.dates[~extended.rests_on_prior][-1]
    assert answered.periods.loc["after", "end"] == last_informed == on(58 + 7 + 20)


def test_later_data_are_not_asked_for_if_they_would_not_help(two_steps):
    effect = sm.intervention(two_steps, "", on(3), seed=1)
    assert effect._data_needed_until is None and "extend" not in effect.verdict
    first, second = sm.analysis.interventions(two_steps, {"a": on(85), "b": on(106)}, seed=1)
    assert "extend" not in first.verdict and "extend" in second.verdict


def test_a_step_just_before_the_event_leaves_nothing_to_compare(sharp):
    effect = sm.intervention(sharp, "", on(68), seed=1)
    assert "R changed abruptly on" in effect.verdict and np.isnan(effect.detectable)


def test_few_cases_are_no_evidence_of_no_change():
    series = outbreak(1, np.full(120, 1.0), delay=True, cases=3, k=0.5).series
    few = {"other": MODEL.fit(outbreak(2, np.full(120, 1.0), delay=True, cases=3, k=0.5).series, seed=1)}
    effect = sm.intervention(MODEL.fit(series, seed=1), "", on(60), controls=few, seed=1)
    assert effect.finding == "can't tell" and effect.detectable > 0.25
    assert any("One control" in warning for warning in effect.warnings)


def test_a_poor_match_is_named_and_claims_nothing(controls):
    effect = sm.intervention(fitted(np.exp(0.25 * np.sin(DAY / 7))), "", RUN.date, controls=controls, seed=1)
    assert effect.mismatch > 0.1 and "The match is poor" in effect.warnings[0]
    assert effect.finding == "can't tell"


def test_controls_are_aligned_by_date_and_those_that_cannot_serve_are_named(effect, cut, controls):
    given = controls | {
        "control 1": MODEL.fit(RUN.region(1).window(on(9)), seed=1),
        "short": MODEL.fit(RUN.region(7).window(end=RUN.date), seed=1),
        "itself": cut,
        "unwanted": controls["control 2"],
    }
    other = sm.intervention(cut, "", RUN.date, controls=given, exclude=["UNWANTED"], seed=1)
    assert list(other.controls) == list(controls) and other.periods.loc["matched", "start"] == on(9)
    assert other.warnings[0].endswith("left out: short.")
    assert other.reproduction.loc[RELATIVE, "median"] == pytest.approx(
        effect.reproduction.loc[RELATIVE, "median"], rel=0.04
    )


def shared_step(seed, factor=1.0):
    """R falls from 1.25 to 0.8 on day 60 in every region, and by a further ``factor`` in this one."""
    return outbreak(seed, np.where(DAY < 60, 1.25, 0.8 * factor), delay=True, size=200).series


@pytest.mark.parametrize(
    ("settings", "difference"),
    [
        ({"delay_mean": 0}, "another delay"),
        ({"generation_mean": 2.5, "generation_sd": 1.3}, "another generation interval"),
    ],
)
def test_controls_that_were_fitted_otherwise_give_no_false_effect(settings, difference):
    fits = {f"control {k}": MODEL.copy(**settings).fit(shared_step(k), seed=1) for k in (1, 2, 3)}
    fits |= {name: MODEL.fit(shared_step(k), seed=1) for k, name in enumerate(("first", "second"), 4)}
    effect = sm.intervention(fits["first"], "", on(58), controls=fits, exclude=["second"], seed=1)
    assert effect.reproduction.loc[RELATIVE, "upper"] < 1  # which would be a false fall
    assert effect.finding == "can't tell" and "region's delay and generation interval" in effect.verdict
    assert like_for_like(effect) == pytest.approx(1, abs=0.05)
    several = sm.analysis.interventions(
        fits["first"], {"": on(58)}, controls=fits, exclude=["second"], seed=1
    )
    study = sm.analysis.event_study(fits, "", {"first": on(58), "second": on(58)}, seed=1)
    for result in (effect, several[0], study):
        assert result.finding == "can't tell"
        assert f"(control 1, control 2, control 3) were fitted with {difference}" in str(result.warnings)

    treated = MODEL.fit(shared_step(4, factor=0.7), seed=1)
    effect = sm.intervention(treated, "", on(58), controls=fits, exclude=["first", "second"], seed=1)
    assert effect.finding == "fall" and difference in effect.verdict
    assert like_for_like(effect) == pytest.approx(0.7, abs=0.05)


def like_for_like(effect):
    return float(re.search(r"the ratio to controls would be about ([\d.]+)", str(effect.warnings))[1])


@pytest.mark.parametrize(
    ("settings", "difference"),
    [
        ({"generation_sd": 5}, "another generation interval"),
        ({"delay_sd": 1}, "another delay"),
        ({"drift": False}, "less freedom"),
        ({"delay_mean": 9.2, "omega": 0.02}, None),
    ],
)
def test_only_settings_that_matter_are_warned_of(cut, settings, difference):
    other = {"other": MODEL.copy(draws=50, **settings).fit(RUN.region(1), seed=1)}
    warnings = str(sm.intervention(cut, "", RUN.date, controls=other, seed=1).warnings)
    assert (
        f"(other) were fitted with {difference}" in warnings if difference else "fitted with" not in warnings
    )


def test_sir_controls_with_another_gamma_or_no_population_are_named():
    def simulated(seed):
        design = {"r0": [1.5, 0.8], "gamma": 0.1, "initial_infectious": 1000, "population": 200_000}
        return sm.simulate(seed=seed, days=80, observe_pool=False, **design).series

    model = sm.JointSIR(chains=1)
    controls = {
        "quick": model.copy(gamma=0.25).fit(simulated(2), seed=1),
        "boundless": model.fit(replace(simulated(3), population=None), seed=1),
        "alike": model.fit(simulated(4), seed=1),
    }
    fit = model.fit(simulated(1), seed=1)
    warnings = str(sm.intervention(fit, "", fit.series.dates[35], controls=controls, seed=1).warnings)
    assert "(quick) were fitted with another generation interval" in warnings
    assert "(boundless) were fitted with another allowance for immunity" in warnings


def test_an_event_study_without_controls_names_another_generation_interval(sharp):
    fits = {"usual": sharp, "slow": MODEL.copy(generation_mean=9).fit(shared_step(2), seed=1)}
    study = sm.analysis.event_study(fits, "", dict.fromkeys(fits, on(58)), seed=1)
    assert "(slow) were fitted with another generation interval" in str(study.warnings)


def test_the_sensitivity_table_is_what_fitting_again_gives(two_steps):
    table = sm.intervention(two_steps, "", on(45), seed=1).sensitivity(generation=[1.5], delay=[-6])
    for row, settings in (
        (0, {}),
        (1, {"generation_mean": 7.8, "generation_sd": 4.2}),
        (2, {"delay_mean": 3}),
    ):
        again = sm.intervention(MODEL.copy(**settings).fit(two_steps.series, seed=1), "", on(45), seed=1)
        assert table["finding"].iloc[row] == again.finding
        if again.finding == "fall":
            assert table["ratio"].iloc[row] == pytest.approx(again.reproduction["median"].iloc[2], rel=0.05)
            assert table["averted"].iloc[row] == pytest.approx(again.cases["median"].iloc[2], rel=0.3)
    assert table["ratio"].iloc[1] < table["ratio"].iloc[0] - 0.08
    counted = table.filter(like="Cases counted", axis=0)
    assert counted["averted"].is_monotonic_increasing and counted["until"].iloc[0] == on(59)


def test_close_events_share_one_effect_and_distant_ones_keep_their_own(two_steps):
    events = {"a": on(38), "b": on(45), "c": on(52), "d": on(85), "too late": on(200)}
    together, last = effects = sm.analysis.interventions(two_steps, events, seed=1)
    assert (together.name, last.name, list(effects.failures)) == ("a + b + c", "d", [(on(200), "too late")])
    assert "these 3 events together" in together.verdict
    assert effects.table["ratio"].tolist() == pytest.approx([0.9 / 1.3, 1.3 / 0.9], rel=0.08)
    assert together.counterfactual.index[-1] == together.sensitivity()["until"].max() == on(84)
    assert last.periods.loc["before", "start"] > together.window[1]


def test_a_lone_event_is_read_as_by_intervention(effect, cut, controls):
    (same,) = sm.analysis.interventions(cut, {"Order": RUN.date}, controls=controls, seed=1)
    assert repr(same) == repr(effect)


def test_a_control_that_a_table_gives_the_same_event_is_left_out(effect, cut, controls):
    also_cut = {"Twin": MODEL.fit(RUN.region(7, factor=0.7), seed=1)}
    rows = [
        (cut.series.name, RUN.date, "Order"),
        ("twin", RUN.date + pd.Timedelta(days=2), "ORDER"),
        ("control 1", RUN.date + pd.Timedelta(days=200), "Order"),
        ("control 2", RUN.date, "Speech"),
        ("contorl 3", RUN.date, "Order"),
    ]
    events = pd.DataFrame(rows, columns=["region", "date", "name"])
    (found,) = sm.analysis.interventions(cut, events, controls=controls | also_cut, seed=1)
    assert list(found.controls) == list(controls) and found.verdict == effect.verdict
    warnings = " ".join(found.warnings)
    assert "left out of the controls: Twin." in warnings and "match none in the data: contorl 3." in warnings


def test_jointsir_takes_controls_and_joins_events_whose_windows_overlap():
    model = sm.JointSIR(chains=1, draws=400)
    sir = {"days": 90, "gamma": 0.1, "observe_pool": False}
    fit, *others = (
        model.fit(sm.simulate(r0=[1.6, 0.8], population=10**9, seed=seed, **sir).series, seed=1)
        for seed in range(4)
    )
    dates = fit.series.dates
    controls = dict(zip("abc", others, strict=True))
    events = {"x": dates[35], "y": dates[42], "z": dates[70]}
    assert sm.analysis.interventions(fit, events, seed=1).table["events"].tolist() == ["x + y", "z"]
    assert sm.intervention(fit, "", dates[40], seed=1).finding == "fall"
    effect = sm.intervention(fit, "", dates[40], controls=controls, seed=1)
    assert effect.reproduction.loc[RELATIVE, "lower"] < 1 < effect.reproduction.loc[RELATIVE, "upper"]
    assert len(effect.sensitivity()) == 6


@pytest.fixture(scope="module")
def staggered():
    days = {f"region {k}": RUN.day + 12 * (k - 11) for k in range(10, 14)}
    fits = {name: MODEL.fit(RUN.region(int(name[-2:]), factor=0.8, day=days[name]), seed=1) for name in days}
    return fits, {name: on(day) for name, day in days.items()}


def test_an_event_study_pools_the_effect_and_shows_none_beforehand(staggered, controls):
    fits, dates = staggered
    study = sm.analysis.event_study(fits | controls, "Order", dates, seed=1)
    assert study.finding == "fall" and study.pooled["lower"] < 0.8 < study.pooled["upper"]
    widths = np.log(study.regions["upper"] / study.regions["lower"])
    assert widths.mean() / 2 < np.log(study.pooled["upper"] / study.pooled["lower"]) < widths.mean()
    assert study.regions["controls"].tolist() == [7, 6, 6, 6]
    assert study.by_day.loc[-25:-8, "mean"].tolist() == pytest.approx([1] * 18, abs=0.05)
    assert study.by_day.loc[10:25, "mean"].mean() == pytest.approx(0.8, abs=0.06)
    assert len(hv.render(sm.plot(study)).renderers) == 5


def test_where_all_have_the_event_only_those_still_without_it_are_controls(staggered):
    fits, dates = staggered
    study = sm.analysis.event_study(fits, "Order", dates, seed=1)
    assert study.regions["controls"].to_dict() == {"region 10": 1, "region 11": 1}
    assert "still without the event: region 12, region 13" in str(study.warnings)
    at_once = sm.analysis.event_study(fits, "Order", dict.fromkeys(fits, RUN.date), seed=1)
    assert "without controls" in at_once.verdict


def test_figures_show_the_controls_and_the_placebos_and_names_stay_text(cut, controls):
    effects = sm.analysis.interventions(
        cut, {"<b>": RUN.date}, controls={f"<i>{k}": controls[k] for k in controls}
    )
    (effect,) = effects
    curves = {c.label: c for c in sm.plot(effect).traverse(specs=[hv.Curve]) if type(c) is hv.Curve}
    assert list(curves["Controls' path"].dimension_values(1)) == list(effect.path["mean"])
    strands = sm.plot(effect.placebos).traverse(specs=[hv.Curve])[0].dimension_values(1)
    assert sorted(strands[np.isfinite(strands)]) == sorted(effect.placebos.paths.to_numpy().ravel())
    for result in (effect, effects, effect.placebos):
        assert hv.render(sm.plot(result)) is not None
        assert "<b>" not in result._repr_html_() and "<i>" not in result._repr_html_()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"controls": ["Ohio"]}, "fits by region"),
        ({"controls": {"Ohio": RUN.region(1)}}, "'Ohio' is a CaseSeries"),
        ({"controls": {}}, "No control is left"),
        ({"controls": "states"}, "from sm.load_state"),
        ({"exclude": ["control 9"]}, "Did you mean"),
        ({"exclude": "control 1"}, "a list of regions"),
        ({"counterfactual": "held"}, "followed theirs"),
        ({"span": 0}, "span must be"),
    ],
)
def test_bad_controls_are_explained(cut, controls, options, message):
    with pytest.raises(sm.DataError, match=message):
        sm.intervention(cut, "", RUN.date, **{"controls": controls} | options)


def test_a_bad_event_study_is_explained(controls):
    for dates, message in (
        ({"control 1": RUN.date}, "two or more"),
        ({"control 1": RUN.date, "control 9": RUN.date}, "but no fit"),
        ({"control 1": on(500), "control 2": on(1)}, "No region's event can be read"),
    ):
        with pytest.raises(sm.DataError, match=message):
            sm.analysis.event_study(controls, "", dates)


@pytest.mark.parametrize(
    "text",
    [
        "date,name\n2021-03-01,Écoles\n2021-03-15,Masks\n",
        "\ufeffEvent;Start date;Source\r\nÉcoles;01.03.2021;a\r\nMasks;15.03.2021;b\r\n\r\n",
        "State,Policy,Date\nCASES,Écoles,3/1/2021\n,Masks,3/15/2021\nOhio,Other,3/20/2021\n",
        "Écoles,1 March 2021\nMasks,2021-03-15\n",
    ],
)
def test_events_are_read_from_files(cut, text):
    (effect,) = sm.analysis.interventions(cut, io.StringIO(text))
    assert effect.events == [(on(56), "Écoles"), (on(70), "Masks")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,name\n", "no events"),
        ("date,name\n03/04/2021,a\n05/04/2021,b\n07/04/2021,c\n09/04/2021,d\n", "row 2.*could be 03 April"),
        ("date,name\n2021-03-01,a\n2021-04,b\n", "row 3.*not a day"),
        ("date,name\n2021-03-01,a\n,b\n", "row 3.*not a day"),
        ("date,name\n2021-03-01,a\n2021-03-09,\n", "row 3 has no name"),
        ("announced,enacted,name\n2021-03-01,2021-03-09,a\n", "which column has the events' dates"),
        ("region,date,name\nOhio,2021-03-01,a\n", "they are for Ohio"),
    ],
)
def test_a_faulty_file_of_events_is_explained(cut, text, message):
    with pytest.raises(sm.DataError, match=message):
        sm.analysis.interventions(cut, io.StringIO(text))


@pytest.mark.long
def test_false_claims_power_and_coverage():
    shares = pd.DataFrame(benchmark.shared_wave(seed) for seed in range(100, 112)).mean()
    assert shares["claimed with controls"] < 0.2 < 0.7 < shares["without"]
    assert shares[["cut found", "ratio covered", "averted covered"]].min() > 0.8


@pytest.mark.long
def test_the_other_states_serve_as_controls(data_file):
    data_file("us-states.csv")
    fit = sm.Renewal().fit(sm.load_state("Ohio", "2020-09-01", "2020-12-29"), seed=1)
    effect = sm.intervention(fit, "", "2020-11-10", controls="states", exclude=["pr", "Utah"], progress=False)
    assert len(effect.controls) == 49 and not {"Ohio", "Utah", "Puerto Rico"} & set(effect.controls)
    fits = effect.controls
    findings = [sm.intervention(fits[name], "", "2020-11-03", controls=fits, seed=1).finding for name in fits]
    assert findings.count("fall") + findings.count("rise") <= 5
