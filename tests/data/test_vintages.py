import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import smilesnb as sm
from tests.reporting import START, final, seasons, snapshots, triangle

ADDED = triangle(np.full(60, 30), seed=1, longest=12)
DELAYS = (ADDED["report_date"] - ADDED["reference_date"]).dt.days
WEEKLY = seasons(30)
SNAPSHOTS = snapshots(WEEKLY)


def totals_so_far():
    return ADDED.assign(count=ADDED.groupby("reference_date")["count"].cumsum())


def daily_snapshots():
    parts = {day: final(ADDED[ADDED["report_date"] <= day]) for day in ADDED["report_date"].unique()}
    return pd.concat(parts, names=["as_of", "date"]).rename("new_cases").reset_index()


LAYOUTS = {
    "triangle": lambda: ADDED,
    "shuffled": lambda: ADDED.sample(frac=1, random_state=0),
    "totals so far": totals_so_far,
    "a column of delays": lambda: ADDED.drop(columns="report_date").assign(delay=DELAYS),
    "a column a delay": lambda: (
        ADDED.assign(delay=DELAYS)
        .pivot_table("count", "reference_date", "delay", "sum", fill_value=0)
        .rename(columns="value_{}d".format)
        .reset_index()
    ),
    "line list": lambda: (
        ADDED.loc[ADDED.index.repeat(ADDED["count"])]
        .drop(columns="count")
        .set_axis(["date_onset", "date_reported"], axis=1)
    ),
    "snapshots": daily_snapshots,
}


def counts(series):
    return series.raw.dropna().diff().fillna(series.raw.dropna())


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_what_was_known(layout, tmp_path):
    LAYOUTS[layout]().to_csv(tmp_path / "reports.csv", index=False)
    vintages = sm.read_vintages(tmp_path / "reports.csv")
    for day in (START + pd.Timedelta(days=days) for days in (20, 45)):
        known = final(ADDED[ADDED["report_date"] <= day])
        assert counts(vintages.series(as_of=day)).loc[known.index].tolist() == known.tolist()
    assert counts(vintages.series()).sum() == ADDED["count"].sum()


@pytest.mark.parametrize("suffix", ["csv", "csv.gz", "parquet"])
def test_a_hubs_target_data(suffix, tmp_path):
    path = tmp_path / f"target.{suffix}"
    table = pd.concat(
        [
            SNAPSHOTS.assign(target="wk inc flu hosp"),
            SNAPSHOTS.assign(target="wk inc flu prop ed visits", observation=0.013),
        ]
    )
    table.to_parquet(path) if suffix == "parquet" else table.to_csv(path, index=False)
    regions = sm.read_vintages(path).regions(as_of="2024-12-13")
    assert list(regions) == ["Alabama", "California", "Ohio", "Texas"]
    published = SNAPSHOTS[SNAPSHOTS["as_of"] == "2024-12-11"].query("location == '39'")
    assert counts(regions["39"]).tolist() == published["observation"].tolist()
    assert regions["Ohio"].population == 11_689_100


@pytest.mark.parametrize(("table", "column"), [(ADDED, "report_date"), (SNAPSHOTS, "as_of")])
@given(share=st.floats(0.3, 0.9))
def test_nothing_published_later_is_used(table, column, share):
    day = table[column].quantile(share).floor("D")
    region = "39" if "location" in table else None
    whole, cut = (
        sm.read_vintages(rows).series(region, as_of=day) for rows in (table, table[table[column] <= day])
    )
    pd.testing.assert_series_equal(whole.new, cut.new)
    pd.testing.assert_frame_equal(sm.nowcast(whole, seed=1).new, sm.nowcast(cut, seed=1).new)


def test_downward_revisions_change_their_own_date_alone():
    day = pd.Timestamp("2024-01-10")
    report = pd.Timestamp("2024-02-01")
    table = pd.concat(
        [ADDED, pd.DataFrame({"reference_date": [day], "report_date": [report], "count": [-9]})]
    )
    vintages = sm.read_vintages(table)
    before, after = (counts(vintages.series(as_of=each))[:"2024-01-15"] for each in ("2024-01-31", report))
    assert (after - before).pipe(lambda change: change[change != 0]).to_dict() == {day: -9}


def test_a_region_is_absent_until_it_is_published():
    vintages = sm.read_vintages(SNAPSHOTS.query("location != '48' or as_of > '2024-12-01'"))
    assert "Texas" not in vintages.regions("2024-11-30")
    assert "Texas" in vintages.regions("2024-12-05")


@pytest.mark.parametrize("table", [SNAPSHOTS.query("location == '39'"), daily_snapshots(), ADDED])
def test_read_cases_takes_the_latest_version_and_says_so(table):
    series = sm.read_cases(table)
    assert counts(series).tolist() == counts(sm.read_vintages(table).series()).tolist()
    assert "read_vintages" in " ".join(series.notes)


@pytest.mark.parametrize(
    ("act", "words"),
    [
        (lambda: sm.read_vintages(final(ADDED).reset_index()), "report_date="),
        (lambda: sm.read_vintages(ADDED).series(as_of="2023-01-01"), "from 2024-01-01 on"),
        (lambda: sm.read_vintages(ADDED).series(as_of="soon"), "as_of"),
        (lambda: sm.read_vintages(SNAPSHOTS).series(), "Alabama"),
        (lambda: sm.read_vintages(SNAPSHOTS).series("Ohiio"), "Did you mean"),
        (lambda: sm.read_vintages(ADDED.assign(report_date=START)), "before the row's date"),
        (lambda: sm.read_vintages(pd.concat([SNAPSHOTS, SNAPSHOTS.assign(observation=1)])), "two counts"),
        (lambda: sm.nowcast(sm.load_example("sars-2003")), "read_vintages"),
    ],
)
def test_errors_name_the_fix(act, words):
    with pytest.raises(sm.DataError, match=words):
        act()


def two_regions(missed, south=100):
    """Steady cases in two regions, of which South is absent from the last ``missed`` publications."""
    last = START + pd.Timedelta(days=79)
    parts = {"North": triangle(np.full(80, 100), seed=1), "South": triangle(np.full(80, south), seed=2)}
    table = pd.concat(parts, names=["region"]).reset_index("region")
    ends = table["region"].map({"North": last, "South": last - pd.Timedelta(days=missed)})
    return table[table["report_date"] <= ends], last - pd.Timedelta(days=missed)


def as_snapshots(table):
    days = table["report_date"].unique()
    published = {
        day: table[table["report_date"] <= day].groupby(["region", "reference_date"])["count"].sum()
        for day in days
    }
    whole = pd.concat(published, names=["as_of"]).rename("new_cases").reset_index()
    own_last = whole["region"].map(table.groupby("region")["report_date"].max())
    return whole[whole["as_of"] <= own_last]


def as_line_list(table):
    return table.loc[np.arange(len(table)).repeat(table["count"])].drop(columns="count")


@pytest.mark.parametrize("layout", [lambda table: table, as_snapshots, as_line_list])
@pytest.mark.parametrize("region", ["South", "total"])
def test_a_region_that_missed_publications_is_read_as_of_its_own_last(layout, region):
    table, own_last = two_regions(missed=3)
    vintages = sm.read_vintages(layout(table.reset_index(drop=True)))
    series = vintages.series(region)
    then = vintages.series(region, as_of=own_last)
    pd.testing.assert_series_equal(series.new, then.new)
    pd.testing.assert_frame_equal(sm.nowcast(series, seed=1).new, sm.nowcast(then, seed=1).new)
    assert "'South' is absent" in series.warnings[0] and f"{own_last:%Y-%m-%d}" in series.warnings[0]
    assert vintages.series("North").dates[-1] == vintages.dates[-1]


def test_missed_publications_make_no_fall_in_r():
    series = sm.read_vintages(two_regions(missed=3)[0]).regions()["South"]
    last = sm.Renewal(generation_mean=5, generation_sd=2).fit(series, seed=1).reproduction.iloc[-1]
    assert last["lower"] < 1 < last["upper"] and last["mean"] == pytest.approx(1, abs=0.1)


def test_a_small_region_with_nothing_to_report_keeps_its_zeros():
    vintages = sm.read_vintages(two_regions(missed=10, south=0.5)[0])
    for region in ("South", "total"):
        assert vintages.series(region).dates[-1] == vintages.dates[-1]
