"""``smilesnb submission`` on invented hubs that have the structure of the CDC's and of RespiCast's."""

import json
import re
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import smilesnb as sm
from smilesnb.cli import main
from tests.forecasting.test_backtest import Hundred
from tests.reporting import seasons, snapshots

ADMISSIONS = "wk inc covid hosp"
VISITS = "wk inc covid prop ed visits"
US_COUNTS = seasons(20, swing=0)  # to Saturday, 4 January 2025
EU_COUNTS = seasons(20, ["DE", "IE", "MT"], end="2025-01-05", swing=0)  # to the Sunday after


def weekly_dates(first):
    return pd.date_range(first, periods=20, freq="7D").strftime("%Y-%m-%d").tolist()


def tasks(round_column, first_round, first_end, horizons, locations, units):
    """The content of a tasks.json in which all targets share one task. ``units`` has each target's unit."""
    ids = {
        round_column: weekly_dates(first_round),
        "target": list(units),
        "target_end_date": weekly_dates(first_end),
        "horizon": horizons,
        "location": locations,
    }
    levels = {"required": [0.01, 0.025, *(step / 20 for step in range(1, 20)), 0.975, 0.99]}
    task = {
        "task_ids": {name: {"required": None, "optional": values} for name, values in ids.items()},
        "output_type": {"quantile": {"output_type_id": levels, "value": {"type": "double", "minimum": 0}}},
        "target_metadata": [
            {"target_id": name, "target_keys": {"target": name}, "target_units": unit, "time_unit": "week"}
            for name, unit in units.items()
        ],
    }
    return {"rounds": [{"round_id_from_variable": True, "round_id": round_column, "model_tasks": [task]}]}


def cdc(units):
    return tasks("reference_date", "2024-11-16", "2024-11-09", [-1, 0, 1, 2, 3], list(US_COUNTS), units)


def european(units, first_round="2024-11-13"):
    return tasks("origin_date", first_round, "2024-11-03", [-1, 0, 1, 2, 3, 4], list(EU_COUNTS), units)


def rows(counts, target):
    """Target data without versions."""
    table = counts.rename_axis(index="truth_date", columns="location").stack().dropna()
    return table.rename("value").reset_index().assign(target=target)


COVID_HUB = cdc({ADMISSIONS: "count", VISITS: "proportion"})
COVID_DATA = pd.concat(
    [
        snapshots(US_COUNTS).assign(target=ADMISSIONS),
        snapshots(US_COUNTS).assign(target=VISITS, observation=0.012),
    ]
)
RESPICAST = european({"hospital admissions": "Number of new cases"})


@pytest.fixture
def submit(tmp_path, capsys):
    """Run the command. It returns the table that was written, or None, and all that was printed."""

    def run(data, hub, *flags):
        data.to_csv(tmp_path / "data.csv", index=False)
        if not isinstance(hub, str):
            (tmp_path / "tasks.json").write_text(json.dumps(hub))
            hub = str(tmp_path / "tasks.json")
        output = tmp_path / "round.csv"
        output.unlink(missing_ok=True)
        status = main(
            ["submission", str(tmp_path / "data.csv"), "--hub", hub, "--output", str(output), *flags]
        )
        assert output.exists() == (status == 0)
        table = pd.read_csv(output, dtype={"location": str}) if status == 0 else None
        return table, "".join(capsys.readouterr())

    return run


def weeks_by_horizon(table):
    return dict(zip(table["horizon"], table["target_end_date"], strict=True))


def test_the_target_of_counts_is_known_by_its_unit(submit):
    table, _ = submit(COVID_DATA, COVID_HUB)
    assert set(table["target"]) == {ADMISSIONS}
    assert weeks_by_horizon(table) == {0: "2025-01-11", 1: "2025-01-18", 2: "2025-01-25", 3: "2025-02-01"}
    named, _ = submit(COVID_DATA, "covid")
    pd.testing.assert_frame_equal(table, named, check_like=True)


@pytest.mark.parametrize(("hub", "level"), [("covid", 1), ("rsv", 10)])
def test_only_the_rows_of_the_hubs_target_are_read(submit, hub, level):
    data = pd.concat([rows(US_COUNTS, ADMISSIONS), rows(10 * US_COUNTS, "wk inc rsv hosp")])
    table, _ = submit(data, hub)
    medians = table.query("horizon == 0 and output_type_id == 0.5").set_index("location")["value"]
    assert medians.to_dict() == pytest.approx((level * US_COUNTS.mean()).to_dict(), rel=0.3)


@pytest.mark.parametrize(
    ("hub", "flags", "words"),
    [
        ("rsv", [], f"target is 'wk inc rsv hosp', but the rows to be read have '{ADMISSIONS}'"),
        ("rsv", ["--where", f"target={ADMISSIONS}"], "target is 'wk inc rsv hosp'"),
        ("covid", ["--where", f"target={VISITS}"], f"the rows to be read have '{VISITS}'"),
        ("covid", ["--target", VISITS], f"not a weekly count.*{ADMISSIONS}"),
        (COVID_HUB, ["--target", VISITS], f"its unit is 'proportion'.*{ADMISSIONS}"),
        (COVID_HUB, ["--target", "deaths"], f"no target 'deaths'.*{ADMISSIONS}"),
        (
            cdc({ADMISSIONS: "count", "deaths": "deaths per week"}),
            [],
            f"several targets.*'{ADMISSIONS}', 'deaths'",
        ),
        (european({"ILI": "cases per 100,000 population"}), [], "'ILI' is not a count"),
        (european({ADMISSIONS: "count"}, "2024-11-11"), [], "on a Monday and its weeks end on a Sunday"),
    ],
)
def test_a_wrong_target_or_unknown_calendar_is_refused(submit, hub, flags, words):
    table, printed = submit(COVID_DATA, hub, *flags)
    assert table is None
    assert re.search(words, printed)


def test_the_command_says_what_it_leaves_to_the_user(submit):
    data = rows(US_COUNTS, ADMISSIONS)
    _, printed = submit(data, "covid", "--model-id", "team-model")
    assert "model-metadata/team-model.yml" in printed
    assert "Horizon -1 is not written" in printed
    assert "Horizon 0" not in printed
    assert "do not name their target" not in printed
    _, printed = submit(data.drop(columns="target"), "covid")
    assert f"do not name their target. Check that they are the counts of '{ADMISSIONS}'" in printed


def test_respicasts_horizon_1_ends_on_the_sunday_before_its_wednesday(submit):
    counts = EU_COUNTS.astype(float)
    counts.loc["2025-01-05", "MT"] = None
    table, printed = submit(rows(counts, "hospital admissions"), RESPICAST)
    assert set(table["origin_date"]) == {"2025-01-15"}
    weeks = {1: "2025-01-12", 2: "2025-01-19", 3: "2025-01-26", 4: "2025-02-02"}
    assert weeks_by_horizon(table.query("location == 'DE'")) == weeks
    assert weeks_by_horizon(table.query("location == 'MT'")) == {0: "2025-01-05"} | weeks
    assert "Horizon 0 is not written" in printed


@pytest.mark.parametrize(
    ("counts", "hub", "target", "date", "last_seen"),
    [
        (EU_COUNTS, RESPICAST, "hospital admissions", "2025-01-08", "2024-12-29"),
        (US_COUNTS, COVID_HUB, ADMISSIONS, "2025-01-04", "2024-12-28"),
    ],
)
def test_the_previous_round_does_not_see_its_first_week(submit, counts, hub, target, date, last_seen):
    afterwards, _ = submit(rows(counts, target), hub, "--reference-date", date)
    at_the_time, _ = submit(rows(counts[:last_seen], target), hub)
    pd.testing.assert_frame_equal(afterwards, at_the_time)


def test_every_regions_reason_is_given_when_none_has_a_forecast(submit):
    counts = EU_COUNTS.rename(columns={"IE": "Atlantis"}).astype(float)
    counts.iloc[5:, 0] = None
    counts.iloc[:-1, 2] = None
    table, printed = submit(rows(counts, "hospital admissions"), RESPICAST)
    assert table is None
    assert "DE: Its data end on 2024-09-22, too long before the round." in printed
    assert "Atlantis: The hub has no location 'Atlantis'." in printed
    assert "MT: It needs 2 whole weeks" in printed


def test_respicasts_forecasts_are_scored_beside_ours_from_the_same_data():
    regions = sm.read_regions(rows(EU_COUNTS, "hospital admissions"))
    options = {"dates": ["2024-12-01"], "weeks": 4, "progress": False}
    with ThreadPoolExecutor(1) as executor:
        ours = sm.backtest({"first": Hundred()}, regions, executor=executor, **options)
        exported = ours.to_hubverse(hub=RESPICAST)
        both = sm.backtest({"second": Hundred()}, regions, executor=executor, against=exported, **options)
    assert set(exported["origin_date"]) == {pd.Timestamp("2024-12-11")}
    theirs = both.scores.query("model == 'first'").sort_values(["region", "week"])
    assert theirs["week"].tolist() == [1, 2, 3, 4] * 3
    assert theirs["wis"].tolist() == pytest.approx(ours.scores["wis"].tolist())
