import inspect
import os
import re
import subprocess
import sys

import pandas as pd
import pytest

import smilesnb as sm
from smilesnb.cli import main
from smilesnb.cli._copies import source_folder
from smilesnb.cli._lab import copy_notebooks
from smilesnb.cli._reading import READING_FLAGS
from tests.reporting import triangle


@pytest.fixture
def file(tmp_path):
    parts = [sm.simulate(k, seed=k, days=60, gamma=0.1).series.new.rename("new_cases") for k in (1, 4)]
    pd.concat(parts, keys=["North", "South"], names=["region"]).to_csv(tmp_path / "cases.csv")
    return str(tmp_path / "cases.csv")


def test_fit_prints_and_saves_what_the_api_gives(file, tmp_path, capsys):
    flags = ["--region", "south", "--population", "1,000,000", "--end", "2020-04-20", "--seed", "3"]
    assert (
        main(["fit", file, *flags, "--sigma2", "1e-3", "--min-segment", "5", "--save", f"{tmp_path}/f.nc"])
        == 0
    )
    series = sm.read_cases(file, "South", population=1_000_000).window(end="2020-04-20")
    fit = sm.BayesSMILES(sigma2=0.001, min_segment=5).fit(series, seed=3)
    printed = capsys.readouterr().out
    assert repr(fit) in printed
    assert repr(fit.forecast(7, seed=3)) in printed
    pd.testing.assert_frame_equal(sm.load_fit(tmp_path / "f.nc").segments, fit.segments)


def test_fit_writes_its_tables_and_its_figure(tmp_path, capsys):
    flags = ["--tables", f"{tmp_path}/new/out", "--figure", f"{tmp_path}/f.svg", "--figure-width", "127mm"]
    assert main(["fit", "flu-1918", "--seed", "1", *flags]) == 0
    fit = sm.BayesSMILES().fit(sm.load_example("flu-1918"), seed=1)
    tables = {path.stem.partition("1918-")[2]: pd.read_csv(path) for path in tmp_path.glob("new/out/*")}
    assert tables.keys() == {"change-points", "segments", "by-day", "forecast"}
    assert list(tables["segments"]["r0"]) == pytest.approx(list(fit.segments["r0"]))
    assert list(tables["by-day"]["r_upper"]) == pytest.approx(list(fit.reproduction["upper"]), nan_ok=True)
    assert list(tables["forecast"]["median"]) == list(fit.forecast(7, seed=1).new["median"])
    picture = (tmp_path / "f.svg").read_text("utf-8")
    assert 'width="360pt"' in picture and "BayesSMILES forecast" in picture and "Data: Frost" in picture
    assert capsys.readouterr().out.count("Saved: ") == 5


@pytest.mark.parametrize(("flag", "message"), [("--figure", "ends in .png"), ("--tables", "is a file")])
def test_a_file_that_cannot_be_written_loses_no_result(flag, message, file, capsys):
    assert main(["fit", "flu-1918", flag, file]) == 1
    printed = capsys.readouterr()
    assert "Segments" in printed.out and "forecast" in printed.out and message in printed.err
    assert len(sm.read_regions(file)) == 2


@pytest.mark.parametrize("model", ["BayesSMILES", "jointsir", "BayesSMEG", "HybridSIR", "CSAS"])
def test_every_model_fits_an_example_and_has_help(model, capsys):
    assert main(["fit", "sars-2003", "--model", model, "--seed", "1"]) == 0
    assert "Segments" in capsys.readouterr().out
    with pytest.raises(SystemExit, match="0"):
        main(["fit", "--model", model, "--help"])
    assert f"{model}'s settings".lower() in capsys.readouterr().out.lower()


@pytest.mark.long
def test_output_that_lacks_greek_letters_spells_them(tmp_path):
    command = [sys.executable, "-m", "smilesnb", "fit", "sars-2003", "--save", str(tmp_path / "x.nc")]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert "sigma² =" in printed.decode("cp1252")
    assert len(sm.load_fit(tmp_path / "x.nc").segments) > 1


def test_fit_takes_the_counts_as_they_were_known(tmp_path, capsys):
    triangle([60] * 70, seed=1).to_csv(path := tmp_path / "reports.csv", index=False)
    assert main(["fit", str(path), "--as-of", "2024-02-20", "--model", "JointSIR", "--seed", "1"]) == 0
    assert repr(sm.JointSIR().fit(sm.read_vintages(path).series(as_of="2024-02-20"), seed=1)) in (
        capsys.readouterr().out
    )


def test_every_option_of_the_reader_is_a_flag():
    assert set(READING_FLAGS) == set(inspect.signature(sm.read_cases).parameters) - {"source"}


@pytest.mark.parametrize(
    ("flags", "words"),
    [([], "North"), (["--region", "North", "--omega", "2"], "omega"), (["--region", "Nrth"], "Did you mean")],
)
def test_bad_input_is_one_message(file, flags, words, capsys):
    assert main(["fit", file, *flags]) == 1
    assert words in capsys.readouterr().err


def test_the_file_may_follow_the_column_of_dates(file, capsys):
    flags = ["--model", "CSAS", "--where", "region=North", "--where", "region=South", "--region", "North"]
    assert main(["fit", *flags, "--date", "date", file]) == 0
    assert "North" in capsys.readouterr().out
    assert main(["fit", "--date", "date"]) == 1
    assert "FILE" in capsys.readouterr().err


def test_a_missing_file_is_named(tmp_path, capsys):
    assert main(["fit", str(tmp_path / "absent.csv")]) == 1
    assert "absent.csv" in capsys.readouterr().err


def test_advice_names_a_flag_that_works(tmp_path, capsys):
    path = tmp_path / "ambiguous.csv"
    path.write_text(
        "date,new_cases\n" + "".join(f"{day:02}/01/2021,{20 + day % 5}\n" for day in range(1, 13))
    )
    assert main(["fit", str(path)]) == 1
    assert "--dayfirst" in capsys.readouterr().err
    assert main(["fit", str(path), "--dayfirst"]) == 0
    assert "2021-01-01 to 2021-01-12" in capsys.readouterr().out


def test_download_finds_the_named_folder(data_file, capsys):
    path = data_file("us-states.csv")
    assert main(["download"]) == 0
    assert str(path) in capsys.readouterr().out


def test_notebooks_are_copied_and_edits_kept(tmp_path):
    assert copy_notebooks(tmp_path / "mine") == []
    first, second, *_ = sorted((tmp_path / "mine").iterdir())
    first.write_text("my edits")
    second.unlink()
    assert copy_notebooks(tmp_path / "mine") == ["00_explorer.ipynb"]
    assert first.read_text() == "my edits"
    assert second.exists()
    with pytest.raises(sm.DataError, match="is a file"):
        copy_notebooks(first)


def test_the_copied_index_links_only_to_files_beside_it(tmp_path):
    copy_notebooks(tmp_path)
    links = re.findall(r"\]\((?!https?:)([^)#]+)", (tmp_path / "README.md").read_text("utf-8"))
    assert len(links) >= 10 and all((tmp_path / link).is_file() for link in links)


def test_a_clones_own_folder_has_only_the_course_and_is_left_alone():
    assert copy_notebooks(source_folder()) == []
    assert list(source_folder().glob("*.py")) == []


def test_importing_and_fitting_load_no_plotting_library():
    code = (
        "import sys, smilesnb as sm; sm.BayesSMILES(draws=20).fit(sm.load_example('sars-2003')).segments;"
        "print(sorted({'panel', 'holoviews', 'bokeh', 'arviz', 'scipy.stats'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
