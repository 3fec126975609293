import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from numba.core import event

import smilesnb
from smilesnb.core import _compile
from smilesnb.core._compile import _Notice, kernel_sources

PACKAGE = Path(smilesnb.__file__).parent
DECORATORS = {"kernel", "summing_kernel", "lean_kernel", "subroutine", "inlined"}
# Hides the undocumented options while smilesnb is imported, and records those that it then uses.
WITHOUT_PRIVATE_OPTIONS = """
import numba.core.cpu, numpy
real = numba.core.cpu.CPUTargetOptions
numba.core.cpu.CPUTargetOptions = object
from smilesnb.core._segmentation import log_dot
numba.core.cpu.CPUTargetOptions = real
assert not {"_nrt", "no_cfunc_wrapper"} & set(log_dot.targetoptions)
print(log_dot(numpy.ones(1), numpy.ones(1)))
"""


def names_in(node):
    return {name.id for name in ast.walk(node) if isinstance(name, ast.Name)}


def files_used_by_kernels(path):
    """The package's files from which the kernels in ``path`` take a name, directly or through a constant."""
    statements = ast.parse(path.read_text("utf-8")).body
    functions = [node for node in statements if isinstance(node, ast.FunctionDef)]
    kernels = [node for node in functions if any(names_in(d) & DECORATORS for d in node.decorator_list)]
    used = {name for node in kernels for statement in node.body for name in names_in(statement)}
    for node in reversed(statements):
        if isinstance(node, ast.Assign) and any(names_in(target) & used for target in node.targets):
            used |= names_in(node.value)
    files = {path} if kernels else set()
    for node in statements:
        is_own_import = isinstance(node, ast.ImportFrom) and node.module.startswith("smilesnb.")
        if is_own_import and any((alias.asname or alias.name) in used for alias in node.names):
            module = PACKAGE.joinpath(*node.module.split(".")[1:])
            files.add(module / "__init__.py" if module.is_dir() else module.with_suffix(".py"))
    return files


def test_kernels_use_only_files_that_their_cache_depends_on():
    used = {path: files_used_by_kernels(path) for path in PACKAGE.rglob("*.py")}
    assert set().union(*used.values()) >= set(_compile.CORE_KERNEL_FILES)
    for path, files in used.items():
        assert files <= set(kernel_sources(path.parent)), path


@pytest.mark.parametrize("folder", ["core", "models/bayessmiles"])
def test_the_cache_depends_on_no_other_model_and_no_core_file_without_kernels(folder):
    sources = {path.relative_to(PACKAGE).as_posix() for path in kernel_sources(PACKAGE / folder)}
    outside_the_model = {name for name in sources if not name.startswith("models/bayessmiles/")}
    assert outside_the_model == {"core/_compile.py", "core/_segmentation.py"}
    assert (sources == outside_the_model) == (folder == "core")


def test_the_installed_numba_has_the_private_interfaces_that_save_time():
    assert _compile._if_supported(_nrt=False, no_cfunc_wrapper=True, unheard_of=True) == {
        "_nrt": False,
        "no_cfunc_wrapper": True,
    }
    assert _compile.kernel(lambda x: x).stats.cache_path is not None


def test_without_numbas_private_options_kernels_still_run(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", WITHOUT_PRIVATE_OPTIONS]
    assert subprocess.check_output(command, env=environment, text=True).strip() == "2.0"


def test_without_numbas_private_source_stamp_kernels_run_uncached(monkeypatch):
    njit = numba.njit

    def njit_with_another_cache_format(**options):
        def decorate(function):
            compiled = njit(**options)(function)
            if options.get("cache"):
                del compiled._cache._cache_file._source_stamp
            return compiled

        return decorate

    monkeypatch.setattr(_Notice, "text", _Notice.text)  # so that it is restored
    with monkeypatch.context() as patch:
        patch.setattr(numba, "njit", njit_with_another_cache_format)
        double = _compile.kernel(lambda x: 2 * x)
    assert double(21) == 42
    assert double.stats.cache_path is None
    assert "cannot cache them safely" in _Notice.text


@pytest.mark.long
def test_kernels_compile_once_and_again_when_what_they_can_call_changes(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    copy = tmp_path / "smilesnb"
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))

    def compiles():
        code = "from smilesnb.models.jointsir._posterior import infectiousness; infectiousness(1.0, 1.0, 0.0)"
        run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, check=True)
        return b"is compiling" in run.stderr

    assert [compiles(), compiles()] == [True, False]
    for changed, callable_from_it in (
        ("models/jointsir/_sampler.py", True),
        ("core/_segmentation.py", True),
        ("models/csas/_search.py", False),
        ("core/_fit.py", False),
        ("hubs/__init__.py", False),
    ):
        with (copy / changed).open("a") as source:
            source.write("# upgraded\n")
        assert compiles() == callable_from_it


@pytest.mark.long
def test_with_no_folder_for_the_cache_kernels_compile_and_say_so(tmp_path):
    copy = tmp_path / "smilesnb"
    blocked = tmp_path / "blocked"
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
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
