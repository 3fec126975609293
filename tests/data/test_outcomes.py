"""What a series counts, and the other streams that it carries."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import smilesnb as sm
from smilesnb.datasets._download import download_states

DAYS = pd.date_range("2021-03-01", periods=56, name="date")
_RANDOM = np.random.default_rng(29)
COUNTS = pd.DataFrame(
    {
        "cases": _RANDOM.poisson(400, len(DAYS)),
        "admissions": _RANDOM.poisson(60, len(DAYS)),
        "deaths": _RANDOM.poisson(15, len(DAYS)),
    },
    index=DAYS,
)
TABLE = COUNTS.reset_index()
FACTORS = {"North": 1, "South": 3}
REGIONS = pd.concat((COUNTS * factor).reset_index().assign(region=name) for name, factor in FACTORS.items())


def counts_of(series):
    """Return the new counts of a series and its streams, by outcome."""
    return {one.outcome: one.new.dropna().tolist() for one in (series, *series.streams.values())}


def expected(counts=COUNTS):
    return {name: column.dropna().tolist() for name, column in counts.items()}


def notes_of(series):
    return " ".join(series.notes)


def alone(outcome, counts=COUNTS):
    """Return a series of one column of ``counts``, under a heading that does not say what it is."""
    return sm.read_cases(counts[outcome].rename("count"), cumulative=False)


@pytest.mark.parametrize(
    ("date", "heading", "outcome"),
    [
        ("date", "cases", "cases"),
        ("date", "count", "cases"),
        ("date", "onsets", "onsets"),
        ("onset_date", "cases", "onsets"),
        ("Erkrankungsdatum", "Anzahl", "onsets"),
        ("date", "admissions", "admissions"),
        ("date", "newAdmissions", "admissions"),
        ("date", "flu hospitalisations", "admissions"),
        ("date", "new_hospitalized", "admissions"),
        ("Datum", "Hospitalisierungen", "admissions"),
        ("admission_date", "n", "admissions"),
        ("date", "new_deaths", "deaths"),
        ("Datum", "Todesfälle", "deaths"),
        ("date of death", "count", "deaths"),
    ],
)
def test_the_outcome_comes_from_the_headings(date, heading, outcome):
    series = sm.read_cases(pd.DataFrame({date: DAYS, heading: COUNTS["cases"].to_numpy()}))
    assert counts_of(series) == {outcome: COUNTS["cases"].tolist()}
    assert (f"taken to be {outcome}" in notes_of(series)) == (heading != "cases" or date != "date")


@pytest.mark.parametrize(
    "heading", ["hospitalized", "hospitalizedCurrently", "hosp_patients", "hospital_beds"]
)
def test_people_in_hospital_are_not_admissions(heading):
    table = TABLE.drop(columns="deaths").rename(columns={"admissions": heading})
    assert sm.read_cases(table).streams == {}
    named = sm.read_cases(table, cases=heading)
    assert named.outcome == "cases"
    assert "people who are in hospital" in notes_of(named)
    with pytest.raises(sm.DataError, match=f"No column plainly counts admissions, although '{heading}'"):
        sm.read_cases(table, outcome="admissions")


def test_cases_are_not_taken_for_deaths_that_have_an_obscure_heading():
    table = TABLE.rename(columns={"deaths": "newDeaths28Days"})
    with pytest.raises(sm.DataError, match="newDeaths28Days"):
        sm.read_cases(table, outcome="deaths")
    assert sm.read_cases(table, cases="newDeaths28Days").outcome == "deaths"


def test_an_outcome_without_a_column_says_what_the_counts_are():
    series = sm.read_cases(TABLE[["date", "cases"]], outcome="admissions")
    assert counts_of(series) == {"admissions": COUNTS["cases"].tolist()}
    assert "as asked, although the file has 'cases'" in notes_of(series)
    with pytest.raises(sm.DataError, match=r"outcome must be .* not 'death'.*'deaths'"):
        sm.read_cases(TABLE, outcome="death")


def test_a_file_of_two_outcomes_without_cases_needs_a_choice():
    table = TABLE.drop(columns="cases")
    with pytest.raises(sm.DataError, match="Name the one to fit"):
        sm.read_cases(table)
    assert counts_of(sm.read_cases(table, outcome="deaths")) == expected(COUNTS.drop(columns="cases"))


def test_deaths_are_not_chosen_over_a_doubtful_column_of_cases():
    with pytest.raises(sm.DataError, match="Which column holds the cases"):
        sm.read_cases(TABLE.drop(columns="admissions").rename(columns={"cases": "suspected_cases"}))


def test_a_line_list_is_counted_by_the_date_of_its_outcome():
    onsets = DAYS.repeat(COUNTS["deaths"])
    died = np.arange(len(onsets)) % 4 == 0
    deaths = (onsets + pd.Timedelta(days=10)).where(died)
    table = pd.DataFrame({"id": range(len(onsets)), "date_onset": onsets, "date_of_death": deaths})
    table["died"] = died.astype(int)
    assert counts_of(sm.read_cases(table)) == {"onsets": COUNTS["deaths"].tolist()}
    by_death = sm.read_cases(table, outcome="deaths")
    assert counts_of(by_death) == {"deaths": deaths.value_counts().sort_index().tolist()}


def by_measure(table, name="measure"):
    return table.melt(["date", "region"], var_name=name, value_name="value")


def dates_across(table):
    long = by_measure(table).assign(date=lambda rows: rows["date"].astype(str))
    return long.pivot(index=["region", "measure"], columns="date", values="value").reset_index()


def column_for_each(table):
    wide = table.pivot(index="date", columns="region")
    return wide.set_axis(["_".join(names) for names in wide.columns], axis=1).reset_index()


def cumulative(table):
    return table.assign(**table.groupby("region")[list(COUNTS)].cumsum().apply(np.asarray).to_dict("list"))


LAYOUTS = {
    "daily": REGIONS,
    "cumulative": cumulative(REGIONS),
    "a measure column": by_measure(REGIONS),
    "an outcome column, shuffled": by_measure(REGIONS, "outcome").sample(frac=1, random_state=1),
    "dates across": dates_across(REGIONS),
    "a column for each region": column_for_each(REGIONS),
    "versions": pd.concat([REGIONS[REGIONS["date"] <= last].assign(as_of=last) for last in DAYS[-3:]]),
}


@pytest.mark.parametrize("outcome", [None, "admissions", "deaths"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_other_counts_become_streams(layout, outcome):
    regions = sm.read_regions(LAYOUTS[layout], outcome=outcome)
    assert set(regions) == set(FACTORS)
    for name, factor in FACTORS.items():
        assert regions[name].outcome == (outcome or "cases")
        assert counts_of(regions[name]) == expected(COUNTS * factor)
        assert all(f"the stream {stream!r}" in notes_of(regions[name]) for stream in regions[name].streams)
    assert counts_of(sm.read_cases(LAYOUTS[layout], "total", outcome=outcome)) == expected(COUNTS * 4)
    assert counts_of(sm.data.pool_regions(regions)) == expected(COUNTS * 4)


def test_chosen_rows_and_a_hubs_target_give_the_outcome():
    assert sm.read_cases(by_measure(REGIONS), "North", where={"measure": "deaths"}).outcome == "deaths"
    hub = pd.DataFrame({"date": DAYS, "target": "wk inc flu hosp", "value": COUNTS["cases"].to_numpy()})
    assert sm.read_cases(hub).outcome == "admissions"


def test_weekly_streams_cover_whole_weeks():
    weeks = COUNTS.resample("W").sum()
    series = sm.read_cases(weeks.reset_index())
    assert counts_of(series) == expected(weeks)
    for stream in series.streams.values():
        assert list(stream.reports().spans) == [7] * 8
    mixed = sm.read_cases(COUNTS.assign(deaths=weeks["deaths"]).reset_index())
    assert list(mixed.streams["deaths"].reports().spans) == [7] * 8
    assert mixed.streams["deaths"].daily.sum() == COUNTS["deaths"].sum()


@pytest.mark.parametrize("outcome", ["cases", "admissions", "deaths"])
def test_a_stream_is_what_reading_its_column_gives(outcome):
    counts = COUNTS.astype(float)
    counts.iloc[:10, 1] = np.nan
    counts.iloc[30:33, 2] = np.nan
    table = counts.reset_index()
    for name, stream in sm.read_cases(table, outcome=outcome).streams.items():
        pd.testing.assert_series_equal(stream.daily, sm.read_cases(table, cases=name).daily)
        assert stream.dates[0] == counts[name].first_valid_index()


@pytest.mark.parametrize("layout", ["daily", "a measure column", "versions"])
@pytest.mark.parametrize("outcome", ["admissions", "deaths"])
def test_an_unreadable_stream_is_left_out_with_a_note(layout, outcome):
    table = LAYOUTS[layout].reset_index(drop=True)
    column = outcome if outcome in table else "value"
    row = 5 if outcome in table else table.index[table["measure"] == outcome][5]
    table[column] = table[column].astype(object)
    table.loc[row, column] = "12 or so"
    series = sm.read_cases(table, "North")
    assert counts_of(series) == expected(COUNTS.drop(columns=outcome))
    assert any("not used" in note and "12 or so" in note for note in series.notes)


def test_rolling_weekly_admissions_are_no_stream():
    table = TABLE.rename(columns={"admissions": "weekly_hosp_admissions"})
    series = sm.read_cases(table, deaths=False)
    assert series.streams == {}
    assert "its weeks overlap" in notes_of(series)


def test_a_version_holds_only_the_streams_then_known():
    series = sm.read_vintages(LAYOUTS["versions"], outcome="admissions").series("North", as_of=DAYS[-2])
    assert series.outcome == "admissions"
    assert counts_of(series) == expected(COUNTS[:-1])


def test_a_state_has_its_deaths():
    rows = pd.read_csv(download_states(), parse_dates=["date"], index_col="date")
    published = rows[rows["state"] == "Texas"][:"2020-08-31"]
    cases = sm.load_state("Texas", "2020-06", "2020-08")
    deaths = sm.load_state("Texas", "2020-06", "2020-08", outcome="deaths")
    assert (cases.outcome, deaths.outcome) == ("cases", "deaths")
    assert deaths.raw.tolist() == published["deaths"]["2020-06-01":].tolist()
    assert cases.streams["deaths"].raw.tolist() == published["deaths"].tolist()
    assert deaths.streams["cases"].raw.tolist() == published["cases"].tolist()
    assert "1,202 deaths" in notes_of(deaths)
    assert "new deaths" in str(deaths)
    assert {one.outcome for one in sm.load_states(end="2020-04", outcome="deaths").values()} == {"deaths"}
    with pytest.raises(sm.DataError, match="'cases' or 'deaths'"):
        sm.load_state("Texas", outcome="admissions")


def test_the_examples_are_onsets():
    assert sm.load_example("sars-2003").outcome == "onsets"


def test_the_keyword_names_the_outcome_of_an_added_stream():
    series = alone("cases").with_streams(deaths=alone("deaths"), clinics=alone("admissions"))
    assert {name: one.outcome for name, one in series.streams.items()} == {
        "deaths": "deaths",
        "clinics": "cases",
    }
    assert "deaths, clinics" in str(series)
    replaced = sm.read_cases(TABLE).with_streams(deaths=alone("admissions"))
    assert replaced.streams["deaths"].new.tolist() == COUNTS["admissions"].tolist()


@pytest.mark.parametrize(
    ("streams", "message"),
    [
        (lambda: {"deaths": COUNTS["deaths"]}, "must be a CaseSeries, not a Series"),
        (lambda: {"deaths": alone("deaths", COUNTS.shift(100, freq="D"))}, "no report from 2021-03-01"),
        (lambda: {"deaths": alone("deaths", COUNTS.shift(-100, freq="D"))}, "no report from 2021-03-01"),
        (lambda: {"deaths": sm.read_cases(TABLE, outcome="admissions")}, "counts admissions"),
        (lambda: {"cases": alone("deaths")}, "itself counts cases"),
    ],
)
def test_an_unsuitable_stream_is_refused(streams, message):
    with pytest.raises(sm.DataError, match=message):
        alone("cases").with_streams(**streams())


def test_a_window_holds_nothing_from_after_its_end():
    weeks = COUNTS.resample("W").sum()
    series = sm.read_cases(TABLE).with_streams(admissions=alone("admissions", weeks))
    window = series.window("2021-03-20", "2021-03-31")
    assert window.streams["admissions"].new.dropna().tolist() == weeks["admissions"][:4].tolist()
    assert window.streams["deaths"].new.tolist() == COUNTS["deaths"][:31].tolist()
    assert "admissions" not in series.window(end="2021-03-05").streams  # Its first week is not over.

    altered = COUNTS.where(COUNTS.index.to_series() <= "2021-03-31", 0)
    other = sm.read_cases(altered.reset_index())
    other = other.with_streams(admissions=alone("admissions", altered.resample("W").sum()))
    assert counts_of(other.window("2021-03-20", "2021-03-31")) == counts_of(window)


def test_repairs_and_the_disease_apply_to_the_streams():
    counts = COUNTS.copy()
    counts.iloc[30] *= 20
    series = sm.read_cases(counts.reset_index())
    changed = series.repaired(backlogs=True).with_disease("ebola")
    assert set(changed.streams) == {"admissions", "deaths"}
    for name, stream in changed.streams.items():
        assert series.streams[name].new.max() == counts[name].max()
        assert stream.new.max() < counts[name].max() / 3
        assert stream.timing == changed.timing


def test_a_sum_says_what_its_members_do_not_share():
    pooled = sm.data.pool_regions({"A": sm.read_cases(TABLE), "B": sm.read_cases(TABLE, outcome="deaths")})
    assert list(pooled.streams) == ["admissions"]
    assert "no stream 'cases'" in notes_of(pooled)
    assert "count cases and deaths" in " ".join(pooled.warnings)


@pytest.mark.parametrize("outcome", ["cases", "deaths"])
def test_a_saved_fit_keeps_the_outcome_and_streams(outcome, tmp_path):
    weekly = alone("admissions", COUNTS.resample("W").sum()[2:])
    series = sm.read_cases(TABLE, outcome=outcome, population=10**6).with_streams(admissions=weekly)
    sm.BayesSMILES(draws=20).fit(series, seed=1).save(tmp_path / "fit.nc")
    for restored in (sm.load_fit(tmp_path / "fit.nc").series, pickle.loads(pickle.dumps(series))):
        assert restored.outcome == outcome
        assert counts_of(restored) == counts_of(series)
    stored = [name for name in xr.load_dataset(tmp_path / "fit.nc") if "reported" in name]
    assert len(stored) == 3  # Each count is there once.
