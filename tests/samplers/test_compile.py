import shutil
import subprocess
import sys
from pathlib import Path

import smilesnb


def test_kernels_compile_once_and_again_when_any_of_them_changes(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    copy = tmp_path / "smilesnb"
    shutil.copytree(Path(smilesnb.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))

    def compiles():
        code = "import numpy; from smilesnb.samplers._segmentation import forward; forward(numpy.eye(3, 2))"
        run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, check=True)
        return b"is compiling" in run.stderr

    assert [compiles(), compiles()] == [True, False]
    with (copy / "samplers" / "_regression.py").open("a") as source:
        source.write("# upgraded\n")
    assert compiles()
