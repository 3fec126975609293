"""``smilesnb report``, from a file of regions to its page and its table."""

import numpy as np
import pandas as pd
import pytest

import smilesnb as sm
from smilesnb.cli import main
from tests.reporting import final, triangle

DATES = pd.date_range("2021-01-04", periods=100, name="date")
FORMULA = "=<i>1+1</i>"


@pytest.fixture(autouse=True)
def in_an_empty_folder_on_one_core(monkeypatch, tmp_path):
    monkeypatch.setattr("loky.cpu_count", lambda: 1)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def file():
    rng = np.random.default_rng(1)
    day = np.arange(len(DATES))
    counts = {
        "North": rng.poisson(50 * np.exp(0.03 * day)),
        FORMULA: rng.poisson(2000 * np.exp(-0.03 * day)),
        "Quiet": np.zeros(len(DATES)),
        "Blank": np.full(len(DATES), np.nan),
    }
    table = pd.DataFrame(counts, DATES).reset_index().melt("date", var_name="region", value_name="new_cases")
    table = pd.concat([table, table.head(10).assign(region="Stopped")])
    table.to_csv("cases.csv", index=False)
    return "cases.csv"


def test_it_writes_a_page_and_a_table_with_every_region(file, tmp_path, capsys):
    assert main(["report", file, "--disease", "covid-19"]) == 0
    table = pd.read_csv("cases-situation-2021-04-13.csv", index_col="region")
    unknown = dict.fromkeys(["Quiet", "Blank", "Stopped"], "not estimated")
    assert table["trend"].to_dict() == {"North": "growing", f"'{FORMULA}": "declining", **unknown}
    assert table.loc[list(unknown), "reason"].notna().all()
    fit = sm.Renewal(disease="covid-19").fit(sm.read_cases(file, "North").window(DATES[-70]), seed=1)
    assert table.loc["North", "mean"] == pytest.approx(sm.situation({"North": fit}).table["mean"].item())

    page = (tmp_path / "cases-situation-2021-04-13.html").read_text("utf-8")
    assert "=&lt;i&gt;1+1" in page and FORMULA not in page
    printed = capsys.readouterr()
    assert "1 growing, 1 declining and 3 not estimated" in printed.out
    assert "3/3" in printed.err  # the progress bar


def test_versions_are_nowcast_so_that_late_reports_do_not_look_like_a_decline(tmp_path):
    cases = triangle(30 * 1.03 ** np.arange(100), seed=1)
    known = cases[cases["report_date"] <= "2024-03-25"]
    cases.assign(region="North").to_csv("all.csv", index=False)
    known.assign(region="North").to_csv("known.csv", index=False)
    flags = ["--generation-mean", "5", "--generation-sd", "2", "--no-progress", "--output"]
    assert main(["report", "known.csv", *flags, "new/a.html"]) == 0
    assert main(["report", "all.csv", "--as-of", "2024-03-25", *flags, "new/b.html"]) == 0

    week = slice("2024-03-19", "2024-03-25")
    assert final(known)[week].sum() < 0.7 * final(cases)[week].sum()
    for name in ("a", "b"):
        row = pd.read_csv(f"new/{name}.csv").iloc[0]
        assert row["trend"] == "growing"
        assert row["last_week"] == pytest.approx(final(cases)[week].sum(), rel=0.15)
        assert "are nowcasts" in (tmp_path / f"new/{name}.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ([], "Give --disease"),
        (["--disease", "covid"], "covid-19"),
        (["--disease", "sars", "--output", "cases.html"], "replace its own data"),
        (["--disease", "sars", "--output", "table.csv"], "a folder or a .html file"),
        (["--disease", "sars", "--start", "2022-01-01"], "runs from 2021-01-04 to 2021-04-13"),
        (["--disease", "sars", "--start", "2021-04-12"], "No region could be fitted"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(file, flags, words, tmp_path, capsys):
    before = (tmp_path / file).read_bytes()
    assert main(["report", file, "--no-progress", *flags]) == 1
    (message,) = capsys.readouterr().err.splitlines()
    assert words in message
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]
