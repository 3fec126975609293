"""`run_tasks` and its users, when a worker is killed or Ctrl-C is pressed."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numba
import numpy as np
import pytest

import smilesnb as sm
from smilesnb.batch._tasks import run_tasks
from smilesnb.core._chains import Run

MODEL = sm.BayesSMILES(draws=100, sigma2=0.001)
KILLED_WHILE_SENDING = """
import os, select, signal, struct, sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing.connection import Connection
import loky
from smilesnb.batch._tasks import run_tasks

def die_half_way(connection, message):
    if len(message) > select.PIPE_BUF:  # The system writes a shorter one whole or not at all.
        connection._send(struct.pack("!i", len(message)) + bytes(message[: len(message) // 2]))
    os.kill(os.getpid(), signal.SIGKILL)

def task(kind, payload):
    if kind != "survives":
        Connection._send_bytes = die_half_way
    if kind == "raises":
        raise ValueError(payload)
    return payload

if __name__ == "__main__":
    loky.cpu_count = lambda: 2
    executor = ProcessPoolExecutor(1) if sys.argv[1] == "given" else None
    tasks = {kind: (kind, "x" * 1_000_000) for kind in sys.argv[2:]}
    for kind, outcome in sorted(run_tasks(task, tasks, executor, progress=False)):
        print(kind, len(outcome) if isinstance(outcome, str) else type(outcome).__name__)
"""


@pytest.mark.long
@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
@pytest.mark.parametrize(
    ("pool", "expected"),
    [
        (
            "own",
            {"raises": "TerminatedWorkerError", "returns": "TerminatedWorkerError", "survives": "1000000"},
        ),
        ("given", {"survives": "1000000", "returns": "BrokenProcessPool"}),
    ],
)
def test_a_worker_killed_while_sending_loses_only_its_own_task(pool, expected, tmp_path):
    script = tmp_path / "script.py"
    scratch = tmp_path / "scratch"
    script.write_text(KILLED_WHILE_SENDING)
    scratch.mkdir()
    with subprocess.Popen(
        [sys.executable, script, pool, *expected],
        env=os.environ | {"TMPDIR": str(scratch)},
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as child:
        try:
            printed = child.communicate(timeout=300)[0]  # only so that a hang cannot stop the other tests
        except subprocess.TimeoutExpired:
            os.killpg(child.pid, signal.SIGKILL)
            raise
    assert dict(line.split() for line in printed.splitlines()) == expected
    assert list(scratch.glob("smilesnb-*")) == []


@pytest.mark.long
def test_results_and_errors_come_back_from_other_processes(monkeypatch):
    class Local(int):
        """A class that, like one from a notebook, no worker can import."""

    monkeypatch.setattr("loky.cpu_count", lambda: 2)
    tasks = {"good": ("7",), "bad": ("seven",)}
    own = dict(run_tasks(Local, tasks, progress=False))
    assert type(own["good"]) is Local
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        given = dict(run_tasks(int, tasks, pool, progress=False))
    for outcomes in (own, given):
        assert outcomes["good"] == 7
        assert isinstance(outcomes["bad"], ValueError)
        assert "Traceback" in outcomes["bad"].__notes__[0]


@pytest.fixture
def regions():
    return {name: sm.simulate(seed=seed, days=70).series for seed, name in enumerate("abc")}


@pytest.fixture
def runs(monkeypatch):
    """The runs that have begun, on one core. Ctrl-C is pressed part-way through the second."""
    begun = []

    def advance(run, iterations, real=Run.advance):
        if not run.iteration:
            begun.append(run)
        elif len(begun) == 2:
            raise KeyboardInterrupt
        return real(run, iterations)

    monkeypatch.setattr(Run, "advance", advance)
    monkeypatch.setattr("loky.cpu_count", lambda: 1)
    return begun


def test_ctrl_c_stops_fit_many_and_only_finished_fits_are_saved(regions, runs, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        sm.fit_many(MODEL, regions, folder=tmp_path, progress=False)
    assert [path.name[0] for path in tmp_path.iterdir()] == ["a"]

    fits = sm.fit_many(MODEL, regions, folder=tmp_path, progress=False)
    assert len(runs) == 4
    assert fits["b"].inclusion.equals(MODEL.fit(regions["b"], seed=1).inclusion)


def test_ctrl_c_stops_a_backtest(regions, runs):
    with pytest.raises(KeyboardInterrupt):
        sm.backtest(MODEL, regions["a"], dates=regions["a"].dates[[30, 37, 44]], progress=False)
    assert len(runs) == 2


def test_ctrl_c_stops_a_comparison(regions, runs):
    with pytest.raises(KeyboardInterrupt):
        sm.compare(regions["a"], {"one": MODEL, "two": MODEL, "three": MODEL}, seed=1)
    assert len(runs) == 2


def test_ctrl_c_stops_a_simulation_study(runs):
    with pytest.raises(KeyboardInterrupt):
        sm.analysis.simulation_study({"smiles": MODEL}, scenarios=[1], replicates=3, progress=False)
    assert len(runs) == 2


def test_a_single_fit_still_returns_its_draws_after_fit_many(regions, runs):
    sm.fit_many(MODEL, {"a": regions["a"]}, progress=False)
    with pytest.warns(UserWarning, match="Interrupted"):
        MODEL.fit(regions["b"], seed=1)


def test_a_worker_that_alone_is_interrupted_fails_its_region(regions, runs, tmp_path):
    with ThreadPoolExecutor(1) as thread, pytest.warns(UserWarning, match="b: .*worker was interrupted"):
        fits = sm.fit_many(MODEL, regions, executor=thread, folder=tmp_path, progress=False)
    assert list(fits) == ["a", "c"]
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.skipif(os.name != "posix", reason="calls the C library")
def test_ctrl_c_inside_compiled_code_is_not_taken_for_a_failed_task():
    send_to_self = numba.types.ExternalFunction("raise", numba.int32(numba.int32))

    @numba.njit
    def interrupted(number):
        send_to_self(number)
        return np.zeros(1), np.zeros(1)

    with pytest.raises(KeyboardInterrupt):
        list(run_tasks(interrupted, {"only": (int(signal.SIGINT),)}, progress=False))
