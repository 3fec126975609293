import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from numba.core import event

import smilesnb
from smilesnb.core._compile import _Notice


@pytest.mark.long
def test_kernels_compile_once_and_again_when_what_they_can_call_changes(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    copy = tmp_path / "smilesnb"
    shutil.copytree(Path(smilesnb.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))

    def compiles():
        code = "from smilesnb.models.jointsir._posterior import infectiousness; infectiousness(1.0, 1.0, 0.0)"
        run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, check=True)
        return b"is compiling" in run.stderr

    assert [compiles(), compiles()] == [True, False]
    for changed, callable_from_it in (
        ("models/jointsir/_sampler.py", True),
        ("core/_segmentation.py", True),
        ("models/csas/_search.py", False),
    ):
        with (copy / changed).open("a") as source:
            source.write("# upgraded\n")
        assert compiles() == callable_from_it


@pytest.mark.long
def test_with_no_folder_for_the_cache_kernels_compile_and_say_so(tmp_path):
    copy, blocked = tmp_path / "smilesnb", tmp_path / "blocked"
    shutil.copytree(Path(smilesnb.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    for file in (copy / "core" / "__pycache__", blocked):
        file.touch()  # No folder can be made where a file is, even by root.
    folders = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA", "NUMBA_CACHE_DIR"), str(blocked))
    code = (
        "import numpy, smilesnb; smilesnb.JointSIR(); from smilesnb.core._segmentation import forward;"
        "print(forward(numpy.eye(2, 1))[-1])"
    )
    run = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=os.environ | folders, capture_output=True, text=True
    )
    assert run.stdout.strip() == "0.0"
    assert "no cache folder" in run.stderr


def test_other_peoples_functions_compile_without_a_notice(capsys):
    def double(x):
        return 2 * x

    double.__module__ = None
    with event.install_listener("numba:compile", _Notice()):  # one that has not yet spoken
        assert numba.njit(double)(21) == 42
    assert capsys.readouterr().err == ""
