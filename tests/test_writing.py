"""Every writer of files: a failed save loses nothing, and different regions get different names."""

import errno
import os
import stat
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import smilesnb as sm
from smilesnb._display import replacing, safe_name
from smilesnb.cli import main

SAVED = Path(__file__).parent / "saved" / "format-2" / "BayesSMILES.nc"
UNDER_A_SIZE_LIMIT = """
import resource, sys
from pathlib import Path
import smilesnb as sm
from smilesnb._display import replacing, to_csv

def save_table(path):
    with replacing(path, "table.csv") as file:
        file.write_bytes(to_csv(fit.fitted).encode())

fit, folder = sm.load_fit(sys.argv[1]), Path(sys.argv[2])
writers = {"fit.nc": fit.save, "table.csv": save_table, "figure.pdf": lambda path: sm.save_figure(fit, path)}
unlimited = resource.getrlimit(resource.RLIMIT_FSIZE)
for name, write in writers.items():
    write(folder / name)
    size = (folder / name).stat().st_size
    (folder / name).write_text("old")
    for limit in (0, size // 2, size * 9 // 10):
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, unlimited[1]))
        try:
            write(folder / name)
        except OSError as error:
            print(error)
        resource.setrlimit(resource.RLIMIT_FSIZE, unlimited)
"""
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX limits, permissions and links")


@pytest.fixture(scope="module")
def fit():
    return sm.load_fit(SAVED)


@posix_only
def test_a_save_that_fails_part_way_raises_and_leaves_the_old_file(tmp_path):
    command = [sys.executable, "-c", UNDER_A_SIZE_LIMIT, SAVED, tmp_path]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    names = ["fit.nc", "table.csv", "figure.pdf"]
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == dict.fromkeys(names, "old")
    assert len(run.stdout.splitlines()) == 9
    for name in names:
        message = f"{name}' could not be saved: {os.strerror(errno.EFBIG)}. Nothing was changed."
        assert run.stdout.count(message) == 3


@pytest.mark.parametrize("name", ["fit.nc", "figure.svg"])
def test_a_read_only_file_is_not_replaced(fit, name, tmp_path):
    path = tmp_path / name
    path.write_text("old")
    path.chmod(0o444)
    with pytest.raises(PermissionError, match=rf"{name}' is read-only.*make it writable"):
        fit.save(path) if name == "fit.nc" else sm.save_figure(fit, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_read_only_table_is_not_replaced(tmp_path, capsys):
    path = tmp_path / "sars-in-hong-kong-2003-segments.csv"
    path.write_text("old")
    path.chmod(0o444)
    assert main(["fit", "sars-2003", "--draws", "20", "--forecast", "0", "--tables", str(tmp_path)]) == 1
    assert "is read-only" in capsys.readouterr().err
    assert path.read_text() == "old"


@posix_only
@pytest.mark.parametrize("mode", [0o600, 0o664], ids=oct)
def test_a_file_keeps_its_permissions_and_is_private_until_it_is_whole(mode, tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("old")
    path.chmod(mode)
    with replacing(path, "table.csv") as file:
        file.write_text("new")
        assert stat.S_IMODE(file.stat().st_mode) == 0o600
    assert (path.read_text(), stat.S_IMODE(path.stat().st_mode)) == ("new", mode)


def test_a_new_file_has_the_usual_permissions(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    (tmp_path / "usual").write_text("")
    assert (tmp_path / "fit.nc").stat().st_mode == (tmp_path / "usual").stat().st_mode


@posix_only
def test_a_link_is_followed_and_a_pipe_is_refused(fit, tmp_path):
    link, linked, pipe = tmp_path / "latest.nc", tmp_path / "fit.nc", tmp_path / "pipe"
    linked.write_text("old")
    link.symlink_to(linked)
    fit.save(link)
    assert link.is_symlink()
    assert sm.load_fit(linked).seed == fit.seed

    os.mkfifo(pipe)
    with pytest.raises(OSError, match="a device or a pipe"):
        fit.save(pipe)
    assert pipe.is_fifo()


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("New York", "new-york"),
        ("Cook, Illinois", "cook-illinois"),
        ("Guinea-Bissau", "guinea-bissau"),
        ("St. Louis", "st-louis"),
        ("weekly_cases-2021", "weekly-cases-2021"),
        ("उत्तर प्रदेश", "उत्तर-प्रदेश"),
        ("தமிழ்நாடு", "தமிழ்நாடு"),
        ("เชียงใหม่", "เชียงใหม่"),
        ("Su\N{COMBINING DIAERESIS}d", "süd"),
    ],
)
def test_a_plain_name_becomes_its_words(text, name):
    assert safe_name(text) == name


@pytest.mark.parametrize(
    "names",
    [
        ["बीड", "बाड", "बड"],
        ["ตาก", "ติก", "ตุก"],
        ["<5", ">5", "≥5", "5+", "5", "-5"],
        ["1.1", "1-1", "1/1", "1,1"],
        ["North East", "North-East", "North/East", "North (East)", "North & East"],
        ["Ward 2", "Ward ²"],
        ["🇫🇷", "🇩🇪", "?", "", "cases"],
        ["x" * 60, "x" * 60 + " north", "x" * 60 + " south"],
        ["𠀀" * 50 + "北", "𠀀" * 50 + "南"],
    ],
    ids=lambda names: ascii(names[0][:10]),
)
def test_different_regions_get_different_files(names, tmp_path):
    for name in names:
        (tmp_path / f"{safe_name(name, names)}-turning-points.csv").write_text(name, "utf-8")
    assert sorted(path.read_text("utf-8") for path in tmp_path.iterdir()) == sorted(names)


def test_the_command_keeps_the_tables_of_regions_whose_names_differ_only_in_signs(tmp_path):
    names = ["<5", ">5", "St. Louis"]
    table = pd.DataFrame({name: sm.simulate(seed=seed).series.new for seed, name in enumerate(names)})
    table.rename_axis(columns="region").stack().rename("new_cases").to_csv(tmp_path / "cases.csv")
    for name in names:
        options = ["--region", name, "--model", "CSAS", "--tables", str(tmp_path)]
        assert main(["fit", str(tmp_path / "cases.csv"), *options]) == 0
    assert len(list(tmp_path.glob("*-segments.csv"))) == 3
    assert (tmp_path / "st-louis-segments.csv").is_file()


@given(st.text(st.characters(), max_size=100))
def test_any_text_gives_a_name_that_every_system_takes(text):
    name = safe_name(text)
    assert 0 < len(name.encode()) < 200
    assert not set(name) & set('<>:"/\\|?*. \0\n')
