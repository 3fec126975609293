"""Hubs' tables: those that we write, and those that we score."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import smilesnb as sm
from smilesnb.cli import main
from smilesnb.summaries._scores import LEVELS
from tests.forecasting.test_backtest import Hundred
from tests.reporting import seasons, snapshots

COUNTS = seasons(40)  # to Saturday, 4 January 2025
TARGET_DATA = snapshots(COUNTS)
VINTAGES = sm.read_vintages(TARGET_DATA)


@pytest.fixture(scope="module")
def forecasts():
    return sm.forecast_many(VINTAGES.regions(), progress=False)


def allowed(rule):
    return {str(value) for part in rule.values() for value in part or []}


def assert_valid(path, tasks):
    """The checks that a hub makes of a submitted file."""
    table = pd.read_csv(path, dtype=str)
    (task,) = (
        task
        for task in json.loads(tasks.read_text())["rounds"][0]["model_tasks"]
        if allowed(task["task_ids"]["target"]) == set(table["target"])
    )
    assert set(table) == {*task["task_ids"], "output_type", "output_type_id", "value"}
    for name, rule in task["task_ids"].items():
        assert set(table[name]) <= allowed(rule)
    assert table["value"].str.fullmatch(r"\d+").all()
    assert table["reference_date"].nunique() == 1
    weeks = (pd.to_datetime(table["target_end_date"]) - pd.to_datetime(table["reference_date"])).dt.days / 7
    assert weeks.tolist() == table["horizon"].astype(int).tolist()
    for _, rows in table.groupby(["location", "horizon"]):
        assert sorted(rows["output_type_id"]) == sorted(
            allowed(task["output_type"]["quantile"]["output_type_id"])
        )
        assert rows["value"].astype(int).is_monotonic_increasing
    return table


def test_the_first_unseen_week_is_horizon_0(forecasts):
    table = forecasts["Ohio"].to_hubverse(hub="flusight")
    first = table.query("horizon == 0")
    assert set(first["reference_date"]) == set(first["target_end_date"]) == {pd.Timestamp("2025-01-11")}
    assert first["value"].tolist() == forecasts["Ohio"].quantiles().iloc[0].round().tolist()
    assert (set(table["location"]), set(table["target"])) == ({"39"}, {"wk inc flu hosp"})


def test_tables_are_valid_under_flusights_rules(forecasts, data_file, tmp_path):
    tasks = data_file("flu-tasks.json")
    for hub in ("flusight", tasks):
        forecasts.to_hubverse(hub=hub).to_csv(tmp_path / "round.csv", index=False)
        assert len(assert_valid(tmp_path / "round.csv", tasks)) == 4 * 4 * 23


def test_daily_data_that_end_midweek_add_the_known_days():
    table = pd.DataFrame({"date": pd.date_range(end="2025-01-07", periods=30), "new_cases": 40})
    forecast = Hundred().fit(sm.read_cases(table, "Ohio")).forecast(28)
    rows = forecast.to_hubverse(hub="covid").query("output_type_id == 0.5")
    assert rows["value"].tolist() == [3 * 40 + 4 * 100, 700, 700, 700]


def test_another_hubs_rules_are_followed(forecasts):
    ids = {"origin_date": ["2025-01-04"], "horizon": [1, 2], "location": ["north"], "age": ["all"]}
    quantile = {"output_type_id": {"required": [0.1, 0.5, 0.9]}, "value": {"type": "double", "minimum": 0}}
    task = {
        "task_ids": {name: {"required": None, "optional": values} for name, values in ids.items()},
        "output_type": {"quantile": quantile},
        "target_metadata": [{"target_id": "admissions", "target_keys": None, "time_unit": "week"}],
    }
    hub = {"rounds": [{"round_id_from_variable": True, "round_id": "origin_date", "model_tasks": [task]}]}
    table = forecasts["Ohio"].to_hubverse("north", hub=hub)
    assert list(table) == [*ids, "output_type", "output_type_id", "value"]
    assert table["value"].tolist() == list(forecasts["Ohio"].quantiles()[[0.1, 0.5, 0.9]][:2].round().stack())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"hub": "flusite"}, "flusight"),
        ({"hub": {"rounds": 3}}, "tasks.json"),
        ({"hub": "flusight", "location": "Atlantis"}, "no location"),
        ({"hub": "flusight", "reference_date": "2025-01-10"}, "Saturday"),
        ({"hub": "flusight", "reference_date": "2025-03-01"}, "Forecast further"),
        ({"target": "wk inc flu hosp"}, "hub="),
    ],
)
def test_errors_name_the_fix(forecasts, options, words):
    with pytest.raises(sm.DataError, match=words):
        forecasts["Ohio"].to_hubverse(**options)


def test_the_command_writes_a_round_from_what_was_known(data_file, tmp_path, capsys):
    tasks = data_file("flu-tasks.json")
    pd.concat([TARGET_DATA, TARGET_DATA.query("location == '01'").assign(location="Atlantis")]).to_csv(
        tmp_path / "all.csv", index=False
    )
    pd.read_csv(tmp_path / "all.csv", dtype=str).query("as_of <= '2024-12-11'").to_csv(
        tmp_path / "then.csv", index=False
    )
    tables = []
    for name, flags in (("all", ["--reference-date", "2024-12-14"]), ("then", [])):
        command = [
            "submission",
            f"{tmp_path}/{name}.csv",
            "--hub",
            str(tasks),
            "--output",
            f"{tmp_path}/{name}",
        ]
        assert main([*command, *flags]) == 0
        tables.append(assert_valid(tmp_path / name / "2024-12-14-smilesnb-pooled.csv", tasks))
        assert "Atlantis is left out" in capsys.readouterr().err
    pd.testing.assert_frame_equal(*tables)
    assert main([*command, "--model-id", "../x"]) == 1


def run(*arguments, **options):
    with ThreadPoolExecutor(1) as executor:
        return sm.backtest(*arguments, executor=executor, progress=False, **options)


def test_vintages_are_fitted_as_they_stood_and_scored_as_they_ended():
    seen = []

    class Spy(Hundred):
        def fit(self, series, *, seed=None):
            seen.append(series.raw.dropna().diff().iloc[-1])
            return super().fit(series, seed=seed)

    scores = run(Spy(), VINTAGES, ["2024-11-13"]).scores.query("region == 'Ohio'")
    assert seen == TARGET_DATA[TARGET_DATA["as_of"] == "2024-11-13"]["observation"].tail(4).tolist()
    assert scores["observed"].tolist() == COUNTS["39"]["2024-11-16":"2024-11-23"].tolist()
    assert scores["log_wis"].to_numpy() == pytest.approx(np.abs(np.log(701 / (scores["observed"] + 1))))


def test_a_wednesday_on_weekly_data_scores_whole_weeks_under_their_own_dates():
    series = VINTAGES.series("Ohio")
    wednesday, saturday = (run(Hundred(), series, [day]).scores for day in ("2024-11-13", "2024-11-09"))
    pd.testing.assert_frame_equal(wednesday, saturday)
    assert wednesday["observed"].tolist() == COUNTS["39"][wednesday["end"]].tolist()


def oracle(model, date, codes, off=0):
    """A hub's forecasts of the very truth, plus ``off``."""
    ends = pd.date_range(date, periods=2, freq="7D")
    rows = [
        (model, date, code, horizon, end, "quantile", level, COUNTS[code][end] + off)
        for code in codes
        for horizon, end in enumerate(ends)
        for level in LEVELS
    ]
    names = "model_id reference_date location horizon target_end_date output_type output_type_id value"
    return pd.DataFrame(rows, columns=names.split())


def test_a_hubs_forecasts_are_scored_in_the_same_round_and_on_the_same_targets():
    against = pd.concat([oracle("exact", "2024-11-16", COUNTS), oracle("high", "2024-11-16", ["39"], off=7)])
    result = run({"ours": Hundred()}, VINTAGES, against=against)
    assert result.scores.groupby("model")["wis"].mean()[["exact", "high"]].tolist() == pytest.approx([0, 7])
    assert set(result.scores["date"]) == {pd.Timestamp("2024-11-09")}
    assert result.summary([])["forecasts"].to_dict() == {"ours": 2, "exact": 2, "high": 2}
    assert "12 of 18 scores are left out" in repr(result)
    with pytest.raises(sm.DataError, match="choose dates"):
        run(Hundred(), VINTAGES, ["2024-10-16"], against=against)


@pytest.mark.parametrize("hub", [None, "flusight"])
def test_our_own_export_scores_the_same_when_read_back(hub):
    exported = run({"first": Hundred()}, VINTAGES, ["2024-11-13"]).to_hubverse(hub=hub)
    table = run({"second": Hundred()}, VINTAGES, ["2024-11-13"], against=exported).summary([])
    assert table["forecasts"].tolist() == [8, 8]
    assert table["relative_wis"]["first"] == table["relative_wis"]["second"]


def test_regions_are_located_by_their_keys():
    def unnamed(code):
        return sm.read_cases(COUNTS[code].rename_axis("week_ending").rename("new_cases").reset_index())

    forecasts = sm.forecast_many({"Ohio": unnamed("39"), "Texas": unnamed("48")}, progress=False)
    medians = forecasts.to_hubverse().query("horizon == 1 and output_type_id == 0.5")
    expected = {name: forecast.quantiles()[0.5].iloc[0] for name, forecast in forecasts.items()}
    assert medians.set_index("location")["value"].to_dict() == expected
    assert forecasts.to_hubverse(hub="rsv")["location"].unique().tolist() == ["39", "48"]
    assert forecasts.to_hubverse(locations={"Ohio": "OH"})["location"].unique().tolist() == ["OH", "Texas"]
    with pytest.raises(sm.DataError, match="'Ohio' and 'Texas' would both have the location '48'"):
        forecasts.to_hubverse(hub="rsv", locations={"Ohio": "Texas"})

    past = run(Hundred(), {"Ohio": unnamed("39"), "Texas": unnamed("48")}, ["2024-11-09"])
    assert past.to_hubverse()["location"].unique().tolist() == ["Ohio", "Texas"]
    assert past.to_hubverse(hub="rsv")["location"].unique().tolist() == ["39", "48"]
    twice = run(Hundred(), {"Ohio": unnamed("39"), "39": unnamed("48")}, ["2024-11-09"])
    with pytest.raises(sm.DataError, match="both have the location '39'"):
        twice.to_hubverse(hub="rsv")


def test_a_key_that_the_hub_lacks_gives_way_to_the_name_of_the_series():
    forecasts = sm.forecast_many({"home": VINTAGES.series("Ohio")}, progress=False)
    assert set(forecasts.to_hubverse(hub="flusight")["location"]) == {"39"}


def test_a_target_without_a_hub_is_not_ignored(forecasts):
    for result in (forecasts, run(Hundred(), VINTAGES, ["2024-11-13"])):
        with pytest.raises(sm.DataError, match="hub="):
            result.to_hubverse(target="wk inc flu hosp")
