import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

import smilesnb as sm
from smilesnb.batch._cache import source_hash

MODEL = sm.BayesSMILES(draws=100, sigma2=0.001)


@pytest.fixture
def regions():
    return {name: sm.simulate(k, seed=k, days=50).series for k, name in enumerate(["a", "A", "../b"], 1)}


class Counting(ThreadPoolExecutor):
    """Counts its tasks, and presses Ctrl-C in place of taking one more than ``limit``."""

    def __init__(self, limit=None):
        super().__init__(1)
        self.count = 0
        self.limit = limit

    def submit(self, *arguments):
        if self.count == self.limit:
            raise KeyboardInterrupt
        self.count += 1
        return super().submit(*arguments)


def assert_as_if_fitted_alone(fits, regions, seed=1):
    assert list(fits) == list(regions)
    for name, series in regions.items():
        alone = MODEL.fit(series, seed=seed)
        pd.testing.assert_series_equal(fits[name].inclusion, alone.inclusion, check_exact=True)
        pd.testing.assert_frame_equal(fits[name].segments, alone.segments, check_exact=True)


@pytest.mark.long
def test_results_do_not_depend_on_how_the_work_is_split(regions):
    fits = sm.fit_many(MODEL, regions, seed=4, progress=False)
    assert isinstance(fits, dict)
    assert_as_if_fitted_alone(fits, regions, seed=4)
    backwards = dict(reversed(regions.items()))
    with ThreadPoolExecutor(3) as threads:
        assert_as_if_fitted_alone(sm.fit_many(MODEL, backwards, 4, threads, progress=False), backwards, 4)


@pytest.mark.long
def test_dask(regions, missing):
    try:
        from distributed import Client
    except ImportError:
        missing("needs the dask extra")
    with Client(n_workers=1, host="127.0.0.1", dashboard_address=None) as client:
        assert_as_if_fitted_alone(sm.fit_many(MODEL, regions, executor=client, progress=False), regions)


def test_a_failure_is_reported_and_loses_nothing_else(regions, capsys):
    short = regions["a"].window(end=regions["a"].dates[1])
    with pytest.warns(UserWarning, match="1 of 4 regions.*<i>"):
        fits = sm.fit_many(MODEL, {"<i>": short, **regions}, executor=Counting())
    assert "4/4" in capsys.readouterr().err
    assert "too short" in fits.failures["<i>"]
    assert "too short" in repr(fits)
    assert "&lt;i&gt;" in fits._repr_html_()
    assert_as_if_fitted_alone(fits, regions)


@pytest.mark.long
def test_a_worker_that_dies_loses_only_its_own_region(regions, monkeypatch):
    class Fatal(sm.CaseSeries):
        def reports(self, local=False):
            os._exit(1)

    monkeypatch.setattr("loky.cpu_count", lambda: 2)  # With one core there would be no worker to die.
    with pytest.warns(UserWarning, match="1 of 4 regions"):
        fits = sm.fit_many(MODEL, {"fatal": Fatal(regions["a"].history.reported), **regions}, progress=False)
    assert "Terminated" in fits.failures["fatal"]
    assert_as_if_fitted_alone(fits, regions)


def test_an_interrupted_run_resumes(regions, tmp_path, monkeypatch):
    monkeypatch.setattr("smilesnb.batch._tasks._MAX_IN_FLIGHT", 1)
    with pytest.raises(KeyboardInterrupt):
        sm.fit_many(MODEL, regions, executor=Counting(limit=2), folder=tmp_path)
    fits = sm.fit_many(MODEL, regions, executor=(second := Counting()), folder=tmp_path)
    assert second.count == 1
    assert_as_if_fitted_alone(fits, regions)
    assert sorted(tmp_path.iterdir()) == sorted(fits.paths.values())

    fits.paths["a"].write_bytes(b"damaged")
    assert_as_if_fitted_alone(sm.fit_many(MODEL, regions, 1, third := Counting(), folder=tmp_path), regions)
    assert third.count == 1


def test_another_run_in_the_same_folder_neither_reuses_nor_overwrites(regions, tmp_path):
    one = {"a": regions["a"]}
    other = {"a": regions["A"]}
    runs = [(MODEL, one, 1), (MODEL, one, 2), (MODEL, other, 1), (sm.BayesSMILES(draws=50), one, 1)]
    for model, data, seed in runs:
        sm.fit_many(model, data, seed, folder=tmp_path, progress=False)
    assert len(list(tmp_path.iterdir())) == len(runs)


@pytest.mark.parametrize("package", ["smilesnb", "numpy"])
def test_another_version_fits_again_and_keeps_the_earlier_file(package, regions, tmp_path, monkeypatch):
    one = {"a": regions["a"]}
    earlier = sm.fit_many(MODEL, one, folder=tmp_path, progress=False).paths["a"]
    content = earlier.read_bytes()
    monkeypatch.setattr(f"{package}.__version__", "99.0.0")
    later = sm.fit_many(MODEL, one, 1, executor := Counting(), folder=tmp_path, progress=False).paths["a"]
    assert executor.count == 1
    assert set(tmp_path.iterdir()) == {earlier, later}
    assert earlier.read_bytes() == content


@pytest.mark.long
def test_changed_code_fits_again_although_the_version_is_the_same(tmp_path):
    copy = tmp_path / "smilesnb"
    shutil.copytree(Path(sm.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    code = (
        "import smilesnb as sm;"
        "regions = {'a': sm.simulate(seed=1, days=40).series};"
        "fits = sm.fit_many(sm.BayesSMILES(draws=2), regions, folder='fits');"
        "print(fits['a'].acceptance)"
    )

    def acceptance():
        environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
        return float(subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment))

    before = acceptance()
    (earlier,) = (tmp_path / "fits").iterdir()
    written = earlier.stat().st_mtime_ns
    assert acceptance() == before
    with (copy / "core" / "_chains.py").open("a") as source:
        source.write("Snapshot.acceptance = 0.125\n")
    assert acceptance() == 0.125 != before
    assert len(list((tmp_path / "fits").iterdir())) == 2
    assert (sm.load_fit(earlier).acceptance, earlier.stat().st_mtime_ns) == (before, written)


@pytest.mark.parametrize(
    ("name", "counts"), [("_model.py", True), ("_table.toml", True), ("_model.pyc", False)]
)
def test_the_source_hash_covers_code_and_tables(name, counts, tmp_path):
    file = tmp_path / "models" / name
    file.parent.mkdir()
    file.write_text("days = 1")
    before = source_hash(tmp_path)
    file.write_text("days = 2")
    assert (source_hash(tmp_path) != before) == counts


def test_wrong_arguments(regions):
    with pytest.raises(sm.DataError, match="model must be"):
        sm.fit_many(sm.BayesSMILES, regions)
    with pytest.raises(sm.DataError, match="load_states"):
        sm.fit_many(MODEL, list(regions.values()))
    with pytest.raises(sm.DataError, match="executor must be"):
        sm.fit_many(MODEL, regions, executor=2)
