"""Renewal with further streams, and with outcomes other than cases, against simulated truth."""

import numpy as np
import pandas as pd
import pytest

import smilesnb as sm
from benchmarks.branching import gamma_by_day

DAY = np.arange(-60, 148)  # Days 0 to 119 are fitted, and the next 28 are forecast.
DATES = pd.Timestamp("2021-03-01") + pd.to_timedelta(DAY, "D")
GENERATION = gamma_by_day(5, 2, first_day=1)
DELAYS = {"cases": (9, 4), "admissions": (13, 5), "deaths": (23, 8)}
SHARES = {"cases": 0.3, "admissions": 0.05, "deaths": 0.01}
ALONE = sm.Renewal(generation_mean=5, generation_sd=2, delay_mean=9, delay_sd=4, draws=100)
JOINT = ALONE.copy(streams=["deaths"], stream_delays={"deaths": DELAYS["deaths"]})
FALLING = np.interp(DAY, [20, 70], [1.3, 0.85])


def date(day):
    return DATES[DAY == day][0]


def counts(r=1.03, testing=1.0, severity=1.0, seed=2, infections_a_day=3000):
    """Return Poisson counts of each outcome, from the renewal equation."""
    r = np.broadcast_to(r, DAY.shape)
    infections = np.ones(len(DAY))
    for day in range(len(GENERATION), len(DAY)):
        infections[day] = r[day] * GENERATION[1:] @ infections[day - 1 :: -1][: len(GENERATION) - 1]
    infections *= infections_a_day / infections[60:180].mean()
    rng = np.random.default_rng(seed)
    table = {}
    for outcome, delay in DELAYS.items():
        by_infection, by_report = (1, testing) if outcome == "cases" else (severity, 1)
        due = np.convolve(infections * by_infection, gamma_by_day(*delay))[: len(DAY)]
        table[f"new_{outcome}"] = rng.poisson(SHARES[outcome] * by_report * due)
    return pd.DataFrame(table, DATES.rename("date"))


def read(table, last_day=119, **options):
    return sm.read_cases(table[date(0) : date(last_day)].reset_index(), **options)


def r_error(fit, r):
    """Return the mean absolute error of R on days 15 to 100, and the coverage of its interval."""
    truth = pd.Series(np.broadcast_to(r, DAY.shape), DATES)[date(15) : date(100)]
    estimate = fit.reproduction.loc[truth.index]
    return (estimate["mean"] - truth).abs().mean(), truth.between(estimate["lower"], estimate["upper"]).mean()


@pytest.fixture(scope="module")
def steady():
    return JOINT.fit(read(counts(FALLING)), seed=1)


@pytest.mark.parametrize(("factor", "words"), [(2, "doubled"), (0.5, "halved")])
def test_an_abrupt_change_in_testing_is_not_a_change_in_r(factor, words):
    fit = JOINT.fit(read(counts(testing=np.where(DAY < 60, 1, factor))), seed=1)
    (change,) = fit.ascertainment_changes.to_dict("records")
    assert change["lower"] <= change["date"] == date(60) <= change["upper"]
    assert change["ratio"] == pytest.approx(factor, rel=0.07)
    share = fit.ascertainment["mean"]
    assert share.mean() == pytest.approx(1, abs=1e-3)
    assert share[date(75)] / share[date(45)] == pytest.approx(factor, rel=0.12)
    assert fit.change_points.empty and r_error(fit, 1.03)[0] < 0.015
    assert f"the share of infections that is reported {words}; R did not change" in " ".join(fit.summary)
    assert not fit.warnings


def test_a_step_in_r_is_not_a_change_in_testing():
    fit = JOINT.fit(read(counts(np.where(DAY < 50, 1.25, 0.8))), seed=1)
    assert abs((fit.change_points["date"].item() - date(50)).days) <= 2
    assert fit.ascertainment_changes.empty


def test_deaths_correct_a_slow_rise_in_testing_and_the_divergence_is_named():
    series = read(counts(FALLING, testing=np.exp(np.interp(DAY, [30, 80], np.log([0.2, 1])))))
    fit = JOINT.fit(series, seed=1)
    error, coverage = r_error(fit, FALLING)
    assert error < 0.6 * r_error(ALONE.fit(series, seed=1), FALLING)[0]
    assert coverage > 0.85
    (warning,) = [text for text in fit.warnings if "disagree about R" in text]
    assert warning.count(" from ") == 1 and "rose" in warning
    assert "testing or in severity, and the data cannot tell which" in warning

    alone = {name: table["mean"][date(45)] for name, table in fit.reproduction_by_stream.items()}
    assert alone["deaths"] == pytest.approx(FALLING[DAY == 45][0], abs=0.08)
    assert alone["cases"] > alone["deaths"] + 0.1


def test_admissions_and_deaths_do_not_outvote_the_cases_when_severity_falls():
    series = read(counts(FALLING, severity=np.exp(np.interp(DAY, [10, 100], np.log([1, 0.5])))))
    names = ["admissions", "deaths"]
    fit = ALONE.copy(streams=names, stream_delays={name: DELAYS[name] for name in names}).fit(series, seed=1)
    error, coverage = r_error(fit, FALLING)
    assert error < 0.025 and coverage > 0.9


def test_streams_that_agree_give_no_warning_and_each_is_fitted(steady):
    assert not steady.warnings
    fitted = steady.fitted_stream("deaths")
    weekly = counts(FALLING)["new_deaths"].rolling(7).sum()
    np.testing.assert_array_equal(fitted["count"], weekly[fitted.index])
    np.testing.assert_allclose(fitted["mean"], fitted["count"], rtol=0.3)
    assert fitted["count"].between(fitted["lower"], fitted["upper"]).mean() > 0.85


def test_deaths_are_forecast_from_an_upturn_that_only_the_cases_show():
    table = counts(np.where(DAY < 98, 0.95, 1.4), infections_a_day=20_000)
    forecast = JOINT.fit(read(table), seed=1).forecast(21, seed=1, stream="deaths")
    deaths = table["new_deaths"]
    assert forecast.draws.index[0] == date(120)
    assert deaths[date(134) : date(140)].sum() > 2 * deaths[date(113) : date(119)].sum()
    third_week = forecast.draws[date(134) :].sum()
    assert third_week.median() == pytest.approx(deaths[date(134) : date(140)].sum(), rel=0.2)


def test_a_stream_may_be_weekly_end_early_and_lack_a_week():
    table = counts(testing=np.where(DAY < 60, 1, 2))
    weekly = table["new_deaths"].resample("W").sum()[date(-20) : date(100)].astype(float)
    weekly.iloc[8] = np.nan
    deaths = sm.read_cases(weekly.rename_axis("week_ending").reset_index())
    fit = JOINT.fit(read(table[["new_cases"]]).with_streams(deaths=deaths), seed=1)
    fitted = fit.fitted_stream("deaths")
    np.testing.assert_array_equal(fitted["count"], weekly.dropna()[fitted.index[0] :])
    assert fit.ascertainment_changes["date"].item() == date(60)
    assert fit.forecast(7, seed=1, stream="deaths").draws.index[0] == weekly.index[-1] + pd.Timedelta(days=1)


def test_deaths_can_be_the_series_and_cases_the_stream():
    series = read(counts(testing=np.where(DAY < 60, 1, 2)), outcome="deaths")
    model = ALONE.copy(delay_mean=23, delay_sd=8, streams=["cases"], stream_delays={"cases": (9, 4)})
    fit = model.fit(series, seed=1)
    assert abs((fit.ascertainment_changes["date"].item() - date(60)).days) <= 4
    assert fit.change_points.empty and r_error(fit, 1.03)[0] < 0.02


@pytest.mark.long
def test_the_share_is_continuous_across_the_windows_of_a_long_series():
    days = pd.date_range("2021-01-01", periods=400, name="date")
    rng = np.random.default_rng(1)
    testing = np.where(np.arange(400) < 250, 1, 2)
    table = pd.DataFrame({"new_cases": rng.poisson(500 * testing), "new_deaths": rng.poisson(20, 400)}, days)
    fit = JOINT.fit(sm.read_cases(table.reset_index()), seed=1)
    assert fit.ascertainment_changes["date"].item() == days[250]
    np.testing.assert_allclose(fit.ascertainment["mean"], testing / testing.mean(), rtol=0.1)
    np.testing.assert_allclose(fit.infections["mean"][10:-10], 500 * testing.mean(), rtol=0.15)


def test_a_fit_without_streams_ignores_those_of_its_series():
    table = counts()
    quick = ALONE.copy(draws=10)
    fit = quick.fit(read(table), seed=1)
    assert fit.reproduction.equals(quick.fit(read(table[["new_cases"]]), seed=1).reproduction)
    with pytest.raises(AttributeError, match="streams="):
        fit.ascertainment  # noqa: B018
    with pytest.raises(sm.DataError, match=r"Renewal\(streams=\['deaths'\]\)"):
        fit.forecast(stream="deaths")


@pytest.mark.parametrize(
    ("settings", "last_day", "message"),
    [
        ({"streams": ["death"]}, 119, "no stream 'death'.*deaths"),
        ({"streams": ["deaths"]}, 119, "needs its delay from infection to death"),
        ({"streams": ["deaths"], "stream_delays": {"admissions": (9, 3)}}, 119, "not among the streams"),
        ({"streams": ["deaths"], "stream_delays": {"deaths": 23}}, 119, "a mean and an SD"),
        ({"streams": ["deaths"], "stream_delays": {"deaths": (60, 5)}}, 30, "Choose a longer window"),
    ],
)
def test_a_stream_that_cannot_be_fitted_gets_the_cause_and_the_fix(settings, last_day, message):
    with pytest.raises(sm.DataError, match=message):
        ALONE.copy(**settings).fit(read(counts(), last_day))


def test_deaths_get_the_delay_to_death():
    series = read(counts(np.where(DAY < 50, 1.3, 0.7), infections_a_day=30_000), outcome="deaths")
    fit = sm.Renewal(disease="covid-19", draws=100).fit(series, seed=1)
    assert abs((fit.turning_points["date"].item() - date(50)).days) <= 3


def test_deaths_without_a_known_delay_get_a_question_or_a_warning():
    series = read(counts(), outcome="deaths")
    with pytest.raises(sm.DataError, match="no delay from infection to death is known for measles"):
        sm.Renewal(disease="measles").fit(series)
    model = sm.Renewal(generation_mean=5, generation_sd=2, draws=10)
    assert "No delay was given" in " ".join(model.fit(series, seed=1).warnings)
    assert "No delay was given" not in " ".join(model.copy(delay_mean=0).fit(series, seed=1).warnings)


@pytest.mark.parametrize("weekend_share", [1, 0.6])
def test_onsets_get_reporting_terms_only_if_they_need_them(weekend_share):
    table = counts(testing=np.where(DATES.day_of_week >= 5, weekend_share, 1), infections_a_day=500)
    fit = ALONE.copy(draws=20).fit(read(table[["new_cases"]], outcome="onsets"), seed=1)
    has_terms = fit.parameters.loc[["weekday effects", "daily errors"], "upper"] > 0
    assert list(has_terms) == [weekend_share < 1] * 2
