"""A small file for each kind of fault that publishers' files have. Names and numbers are invented.

"The outbreak" has 84 days from 2021-03-01 and 14,398 cases. With gamma 0.1, R is 2.0, then 0.7 from
2021-03-31, then 1.3 from 2021-04-30.
"""

from pathlib import Path

import pandas as pd
import pytest

import smilesnb as sm
from smilesnb.cli import main
from tests.apps.driving import data_picker, upload
from tests.data.advice import noted

FAULTS = Path(__file__).parent / "inputs" / "faults"
TOTALS = [
    ("all-ages-row.tsv", "Freedonia", 14_398),
    ("all-column.csv", "Freedonia", 4_115),
    ("day-numbers.csv", None, 14_398),
    ("incomplete-last-days.csv", None, 13_029),
    ("leading-zeros.csv", None, 14_398),
    ("line-list-discarded.csv", None, 200),
    ("line-list-districts.csv", None, 270),
    ("local-imported.csv", None, 86 + 1_698),
    ("lost-week.csv", None, 14_398 - 1_292),
    ("one-area-two-levels.csv", "Freedonia", 1_842),
    ("one-area-two-levels.csv", "Sylvania", 460),
    ("one-day-typo.csv", None, 14_398),
    ("rare-age-group.csv", "Freedonia", 9_592),
    ("skipped-weeks.csv", None, 56_602),
    ("slow-recoveries.csv", None, 14_398 + 150),
    ("status-code-column.csv", None, 1_842),
    ("suppressed-counts.csv", None, 1_742 + 6 * 2),
    ("text-column-named-case.csv", None, 14_398),
    ("two-word-columns.csv", "total", 18_517),
    ("two-word-columns.csv", "Grand Fenwick", 12_345),
    ("years-then-weeks.csv", "Freedonia", 34_515),
]
WITH_R = [sm.JointSIR, sm.BayesSMILES, sm.HybridSIR]


def read(name, region=None, **options):
    return sm.read_cases(next(FAULTS.glob(f"{name}*")), region, population=2_500_000, **options)


def test_the_next_upload_does_not_open_on_a_total():
    picker = data_picker(sm.load_example())
    for name, region in (("line-list-districts.csv", "total"), ("years-then-weeks.csv", "Freedonia")):
        upload(picker, (FAULTS / name).read_bytes(), name)
        assert picker.selection.series.name == picker.region.value == region


def test_every_file_is_listed():
    assert {name for name, _, _ in TOTALS} == {path.name for path in FAULTS.iterdir()}


@pytest.mark.parametrize(("name", "region", "total"), TOTALS)
def test_the_command_and_the_upload_read_the_right_total(name, region, total, tmp_path):
    flags = ["--population", "2500000", "--draws", "50", "--save", str(tmp_path / "fit.nc")]
    assert main(["fit", str(FAULTS / name), *flags, *(["--region", region] if region else [])]) == 0
    assert sm.load_fit(tmp_path / "fit.nc").series.cumulative.iloc[-1] == total

    picker = data_picker(sm.load_example())
    upload(picker, (FAULTS / name).read_bytes(), name)
    if region and picker.region.visible:
        picker.region.value = region.replace(" ", "")
    assert picker.selection.series.cumulative.iloc[-1] == total


@pytest.mark.parametrize("model", WITH_R)
@pytest.mark.parametrize(
    "name", ["slow-recoveries", "lost-week", "incomplete-last-days", "leading-zeros", "one-day-typo"]
)
@pytest.mark.long
def test_the_outbreak_is_found_through_the_fault(name, model):
    fit = model().fit(read(name), seed=1)
    if (name, model) == ("slow-recoveries", sm.HybridSIR):  # Its purpose is to estimate the removals.
        assert any("recovered=False" in warning for warning in fit.warnings)
        fit = model().fit(read(name, recovered=False), seed=1)
    found = fit.change_points["date"]
    assert len(found) == 2
    assert (found - pd.to_datetime(["2021-03-31", "2021-04-30"])).abs().max().days <= 2
    assert fit.segments["r0"].tolist() == pytest.approx([2.0, 0.7, 1.3], rel=0.12)
    assert not [
        warning for warning in fit.warnings if "contradicts" in warning or "fully reported" in warning
    ]


@pytest.mark.parametrize("model", WITH_R)
def test_imported_cases_are_not_attributed_to_local_transmission(model):
    series = read("local-imported")
    assert (series.imported.sum(), (series.new - series.imported).sum()) == (1_698, 86)
    fit = model().fit(series, seed=1)
    assert fit.reproduction["mean"].between(0.03, 0.07).all()
    assert fit.forecast(seed=1).new["mean"].mean() == pytest.approx(21, rel=0.2)


@pytest.mark.parametrize("model", WITH_R)
@pytest.mark.long
def test_skipped_weeks_are_not_weeks_without_cases(model):
    series = read("skipped-weeks")
    assert series.new.min() > 0
    fit = model().fit(series, seed=1)
    assert (fit.change_points["date"] - pd.to_datetime(["2021-05-10", "2021-09-27"])).abs().max().days <= 7
    assert fit.segments["r0"].tolist() == pytest.approx([2.0, 0.65, 1.0], rel=0.12)


def test_no_number_infectious_is_shown_for_the_days_set_aside():
    fitted = sm.BayesSMILES(draws=50).fit(read("incomplete-last-days"), seed=1).fitted
    assert fitted["observed"].isna().tolist() == [False] * 79 + [True] * 5


@pytest.mark.long
def test_years_are_not_weeks():
    series = read("years-then-weeks", "Freedonia")
    assert series.dates[0] == pd.Timestamp("2018-01-01")
    assert noted(series, "yearly from 2018-01-01 to 2020-12-31") and noted(series, "weekly from 2021-01")
    assert sm.JointSIR().fit(series, seed=1).reproduction["mean"].between(0.9, 1.1).all()


def test_a_column_of_status_codes_is_not_read_as_counts():
    series = read("status-code-column")
    assert series.infectious().max() <= 1_842
    assert noted(series, "not used", "'NeuGenesen'") and noted(series, "'AnzahlGenesen'", "since recovered")


def test_what_was_assumed_is_said():
    assert noted(read("day-numbers"), "2001-01-01", "first_date=")
    assert read("day-numbers", first_date="2021-03-01").dates[-1] == pd.Timestamp("2021-05-23")
    assert noted(read("suppressed-counts"), "'<5'", "6 cells", "assumed")
    assert read("suppressed-counts", suppressed=4).new.sum() == 1_742 + 6 * 4
    assert noted(read("line-list-discarded"), "'status'", "70")
    assert read("line-list-discarded", where={"status": ["confirmed", "discarded"]}).new.sum() == 270
    assert read("incomplete-last-days", incomplete=0).new.count() == 84
    assert not noted(read("rare-age-group", "Sylvania"), "misspelt")
