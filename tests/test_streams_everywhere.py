"""A fit to several streams in figures, backtests, batches, interventions, files and the command."""

from concurrent.futures import ThreadPoolExecutor

import holoviews as hv
import numpy as np
import pandas as pd
import pytest

import smilesnb as sm
from smilesnb.cli import main
from tests.reporting import cases_and_deaths

TABLE = cases_and_deaths()
MODEL = sm.Renewal(
    disease="covid-19", streams=["deaths"], stream_delays={"deaths": (21, 5)}, draws=40, chains=2
)
ALONE = MODEL.copy(streams=None, stream_delays=None)
HERE = {"executor": ThreadPoolExecutor(1), "progress": False}


def read(table):
    return sm.read_cases(table.reset_index())


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(read(TABLE), seed=1)


def layer(panel, label, kind):
    return next(element for element in panel if element.label == label and type(element) is kind)


def test_the_figure_has_each_stream_the_share_and_each_r(fit, tmp_path):
    *_, deaths, share, r = sm.plot(fit)
    bars = layer(deaths, "Reported", hv.Rectangles)
    assert bars["value"].sum() == pytest.approx(TABLE["new_deaths"][bars["day"]].sum())
    assert layer(deaths, "Fit", hv.Curve).dimension_values(1).sum() == pytest.approx(
        bars["value"].sum(), rel=0.1
    )
    np.testing.assert_array_equal(layer(share, "Mean", hv.Curve)["share"], fit.ascertainment["mean"].dropna())
    (change,) = layer(share, "Change in reporting", hv.Segments)["date"]
    assert abs(change - TABLE.index[60]) <= pd.Timedelta(days=3)
    for name, alone in fit.reproduction_by_stream.items():
        np.testing.assert_array_equal(
            layer(r, f"From {name} alone", hv.Curve)["r_alone"], alone["mean"].dropna()
        )
    printed = sm.save_figure(fit, tmp_path / "fit.svg").read_text("utf-8")
    assert all(words in printed for words in ("New deaths", "Change in reporting", "From deaths alone"))


def test_a_saved_fit_keeps_its_streams_and_goes_to_arviz(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = sm.load_fit(tmp_path / "fit.nc")
    assert loaded.model.settings == MODEL.settings
    pd.testing.assert_frame_equal(loaded.ascertainment, fit.ascertainment)
    pd.testing.assert_frame_equal(loaded.fitted_stream("deaths"), fit.fitted_stream("deaths"))
    before, after = (one.forecast(seed=1, stream="deaths").draws for one in (fit, loaded))
    pd.testing.assert_frame_equal(before, after)
    assert loaded.to_arviz().posterior["log_share"].shape == (2, 40, 2, len(TABLE))


def test_workers_fit_streams_and_a_changed_stream_is_not_taken_from_the_folder(tmp_path):
    regions = {
        "both": read(TABLE),
        "other": read(cases_and_deaths(2)),
        "cases only": read(TABLE[["new_cases"]]),
    }
    with pytest.warns(UserWarning, match="cases only"):
        fits = sm.fit_many(MODEL, regions, seed=1, folder=tmp_path, progress=False)
    assert "no stream 'deaths'" in fits.failures["cases only"]
    here = sm.fit_many(MODEL, {"both": regions["both"]}, seed=1, **HERE)
    pd.testing.assert_frame_equal(fits["both"].ascertainment, here["both"].ascertainment)

    doubled = {"both": read(TABLE * [1, 2])}
    again = sm.fit_many(MODEL, doubled, seed=1, folder=tmp_path, **HERE)
    assert again["both"].series.streams["deaths"].new.sum() == 2 * TABLE["new_deaths"].sum()


def test_a_change_in_testing_is_not_an_intervention_s_effect(fit):
    effect = sm.intervention(fit, "More tests", TABLE.index[52], scenarios={"Lower": 0.8}, seed=1)
    assert effect.finding not in ("rise", "fall")
    observed, expected = effect.cases["median"].iloc[:2]
    assert expected == pytest.approx(observed, rel=0.3)
    next_week = effect.futures["R stays as it is"].new["median"].iloc[:7].sum()
    assert next_week == pytest.approx(TABLE["new_cases"].iloc[-7:].sum() * np.exp(-0.025 * 7), rel=0.25)
    assert len(sm.plot(effect)) > 1


def test_a_control_with_other_streams_is_named(fit):
    controls = {"Alone": ALONE.fit(read(cases_and_deaths(2)), seed=1)}
    effect = sm.intervention(fit, "Closure", TABLE.index[28], controls=controls, seed=1)
    assert any("(Alone) were fitted with another kind of count" in warning for warning in effect.warnings)


def test_a_backtest_scores_a_stream_against_its_own_counts_and_baseline():
    date = TABLE.index[80]
    models = {"joint": MODEL, "alone": ALONE}
    result = sm.backtest(models, read(TABLE), [date], stream="deaths", **HERE)
    assert result.outcome == "deaths" and result.failures.empty
    weekly = TABLE["new_deaths"].iloc[81:95].to_numpy().reshape(2, 7).sum(axis=1)
    assert list(result.scores["observed"]) == [*weekly, *weekly]
    assert list(result.scores["median"]) == pytest.approx([*weekly, *weekly], rel=0.3)

    # A model without the stream sees only the deaths, and the baseline is theirs for both models.
    deaths = read(TABLE).streams["deaths"]
    direct = sm.backtest({"alone": ALONE}, deaths, [date], **HERE).scores
    pd.testing.assert_frame_equal(result.scores.iloc[2:].reset_index(drop=True), direct)
    assert list(result.scores["baseline_wis"][:2]) == list(direct["baseline_wis"])

    later_changed = TABLE.copy()
    later_changed.iloc[81:] *= 3
    blind = sm.backtest({"joint": MODEL}, read(later_changed), [date], stream="deaths", **HERE)
    pd.testing.assert_frame_equal(blind.quantiles, result.quantiles.iloc[:2])


def test_a_backtest_of_a_weekly_stream_starts_from_its_last_whole_week():
    weekly = TABLE["new_deaths"].iloc[:98].resample("W").sum()
    series = read(TABLE[["new_cases"]]).with_streams(
        deaths=sm.read_cases(weekly.reset_index(), dates_mark="end")
    )
    scores = sm.backtest(MODEL, series, ["2021-05-19"], stream="deaths", **HERE).scores
    assert set(scores["date"]) == {pd.Timestamp("2021-05-16")}
    assert list(scores["observed"]) == list(weekly[["2021-05-23", "2021-05-30"]])
    assert list(scores["median"]) == pytest.approx(list(scores["observed"]), rel=0.3)


def test_a_backtest_names_the_streams_that_there_are():
    with pytest.raises(sm.DataError, match=r"no stream 'admissions'.*are: deaths"):
        sm.backtest(MODEL, read(TABLE), stream="admissions", **HERE)


def test_the_command_fits_streams_and_writes_their_tables(fit, tmp_path, capsys):
    TABLE.to_csv(tmp_path / "town.csv")
    command = [
        "fit",
        str(tmp_path / "town.csv"),
        "--model",
        "Renewal",
        "--disease",
        "covid-19",
        "--seed",
        "1",
    ]
    command += ["--draws", "40", "--chains", "2", "--streams", "deaths", "--stream-delays"]
    files = ["--tables", str(tmp_path / "out"), "--figure", str(tmp_path / "fit.pdf")]
    assert main([*command, "deaths=21,5", *files]) == 0
    assert "New deaths, with 95% intervals" in capsys.readouterr().out
    tables = {path.stem.partition("-")[2]: pd.read_csv(path) for path in tmp_path.glob("out/*")}
    assert list(tables["ascertainment"]["mean"]) == pytest.approx(
        list(fit.ascertainment["mean"]), nan_ok=True
    )
    assert list(tables["ascertainment-changes"]["ratio"]) == pytest.approx([2], rel=0.2)
    assert set(tables["r-by-stream"]["stream"]) == {"cases", "deaths"}
    assert set(tables["streams"]["stream"]) == set(tables["stream-forecasts"]["stream"]) == {"deaths"}
    with pytest.raises(SystemExit, match="2"):
        main([*command, "21"])
    assert "write NAME=MEAN,SD" in capsys.readouterr().err
