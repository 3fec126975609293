"""Many fits at once: tasks spread over workers, and one model fitted to many regions."""

import contextlib
import hashlib
import json
import os
import warnings
import zlib
from collections.abc import Callable, Hashable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from pathlib import Path
from typing import Any, TypeVar

import loky
import numba
import numpy as np
import pandas as pd
import scipy
from tqdm.auto import tqdm

import smilesnb
from smilesnb._display import Card, Displayed, safe_name
from smilesnb._errors import DataError, reason_for
from smilesnb.analysis._handover import Handover, handover_for
from smilesnb.core._chains import complete_fits_only
from smilesnb.core._fit import Fit
from smilesnb.core._model import Model, resolve_seed
from smilesnb.core._storage import pack_series
from smilesnb.data._series import CaseSeries, require_regions
from smilesnb.models import load_fit

_MOST_SHOWN = 60

_Key = TypeVar("_Key", bound=Hashable)

# Results wait in memory until they are collected, so only this many tasks are handed out at a time.
_IN_FLIGHT = max(32, 2 * loky.cpu_count())

# Results can change while the version number stays the same, so the source identifies the code too.
# It is read on import, because an upgrade changes the files but not the code that is already running.
_SOURCE_FILES = sorted(Path(smilesnb.__file__).parent.rglob("*.py"))
_SOURCE_HASH = hashlib.sha256(b"".join(map(Path.read_bytes, _SOURCE_FILES))).hexdigest()


class _ByRegion(Displayed, Mapping[str, Fit]):
    failures: dict[str, str]

    def _card(self) -> Card:
        rows = []
        for name in list(self)[:_MOST_SHOWN]:
            dates = self[name].change_points["date"]
            rows.append({"region": name, "change points": len(dates), "latest": dates.max()})
        more = [f"The first {_MOST_SHOWN} are shown."] if len(self) > _MOST_SHOWN else []
        failed = [f"{name} was not fitted. {reason}" for name, reason in self.failures.items()]
        return Card(f"Fits of {len(self):,} regions", {"Regions": pd.DataFrame(rows)}, more, failed)


class Fits(dict[str, Fit], _ByRegion):
    """A dict of fits by region. ``failures`` gives the reason for each region that has none."""

    __repr__ = Displayed.__repr__


class SavedFits(_ByRegion):
    """Fits by region, each read from its file when it is asked for.

    Attributes
    ----------
    paths : dict
        Each region's file.
    failures : dict
        The reason for each region that has no fit.
    """

    def __init__(self, paths: dict[str, Path]) -> None:
        self.paths = paths

    def __getitem__(self, name: str) -> Fit:
        return load_fit(self.paths[name])

    def __contains__(self, name: object) -> bool:
        return name in self.paths

    def __iter__(self) -> Iterator[str]:
        return iter(self.paths)

    def __len__(self) -> int:
        return len(self.paths)


def fit_many(
    model: Model,
    regions: Mapping[str, CaseSeries],
    seed: int | None = 1,
    executor: Executor | None = None,
    *,
    folder: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Fits | SavedFits:
    """Fit one model to every region. Each result equals ``model.fit(series, seed=seed)``.

    A region that fails is left out, with a warning, and the result's ``failures`` says why.

    Parameters
    ----------
    model : Model
    regions : mapping of name to CaseSeries
        From `load_states` or `read_regions`, for instance.
    seed : int or None
        None draws a fresh one, which a later run cannot resume from.
    executor : concurrent.futures.Executor or Dask client, optional
        By default, a process on each core.
    folder : path, optional
        Each fit is saved there as it finishes, and is not held in memory. The same call again fits only what
        is missing. Other data, settings, seeds or versions of smilesnb get files of their own.
    progress : bool
        Whether to show a progress bar.
    """
    if not isinstance(model, Model):
        raise DataError(f"model must be a model such as sm.BayesSMILES(), not {model!r}.")
    require_regions(regions)
    model, seed = model.copy(), resolve_seed(seed)
    paths: dict[str, Path] = {}
    if folder is not None:
        home = Path(folder).expanduser()
        home.mkdir(parents=True, exist_ok=True)
        paths = {name: home / _file_name(model, name, series, seed) for name, series in regions.items()}
    tasks = {
        name: (model, series, seed) for name, series in regions.items() if not _is_saved(paths.get(name))
    }
    fits, reasons = {}, {}
    for name, outcome in run_tasks(fit_one, tasks, executor, progress, type(model).__name__):
        if isinstance(outcome, BaseException):
            reasons[name] = reason_for(outcome)
        elif paths:
            outcome.save(paths[name])
        else:
            fits[name] = outcome
    fitted = [name for name in regions if name not in reasons]
    result = SavedFits({n: paths[n] for n in fitted}) if paths else Fits({n: fits[n] for n in fitted})
    result.failures = {name: reasons[name] for name in regions if name in reasons}
    if reasons:
        listed = " ".join(f"{name}: {reason}" for name, reason in list(result.failures.items())[:3])
        warnings.warn(
            f"{len(reasons):,} of {len(regions):,} regions were not fitted; see .failures. {listed}",
            stacklevel=2,
        )
    return result


def fit_one(model: Model, series: CaseSeries, seed: int) -> Fit:
    """One region's task."""
    return model.fit(series, seed=seed)


def _file_name(model: Model, name: str, series: CaseSeries, seed: int) -> str:
    """Everything that decides the fit is in its name, so no other run's file is reused or overwritten."""
    arrays, facts = pack_series(series)
    inputs = [str(name), type(model).__name__, model.settings, seed, facts]
    versions = [package.__version__ for package in (smilesnb, numba, np, scipy)]
    digest = hashlib.sha256(json.dumps([inputs, versions, _SOURCE_HASH]).encode())
    for values in arrays.values():
        digest.update(values.tobytes())
    return f"{safe_name(name)}-{digest.hexdigest()[:16]}.nc"


def _is_saved(path: Path | None) -> bool:
    if path is None or not path.is_file():
        return False
    try:
        load_fit(path)
    except DataError:
        return False
    return True


def task_seed(seed: int, key: Hashable) -> int:
    """A seed that depends on the task alone, not on its place in the queue. ``key`` needs a stable repr."""
    return int(np.random.SeedSequence([seed, zlib.crc32(repr(key).encode())]).generate_state(1)[0])


def run_tasks(
    function: Callable[..., Any],
    tasks: Mapping[_Key, tuple[Any, ...]],
    executor: Executor | None = None,
    progress: bool = True,
    description: str = "",
    light: bool = False,
) -> Iterator[tuple[_Key, Any]]:
    """Call ``function(*arguments)`` for each task, yielding its key and its result or its exception.

    Results come in the order in which they finish. Without an executor, every available core is used, unless
    the tasks are so ``light`` that starting workers would take longer.
    """
    if executor is not None and hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor(pure=False)
    if executor is not None and not hasattr(executor, "submit"):
        raise DataError(f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}.")
    alone = executor is None and (light or min(loky.cpu_count(), len(tasks)) < 2)
    outcomes = _here(function, tasks) if alone else _spread(function, tasks, executor)
    with contextlib.closing(outcomes), tqdm(total=len(tasks), desc=description, disable=not progress) as bar:
        for outcome in outcomes:
            bar.update()
            yield outcome


def _run_task(function: Callable[..., Any], *arguments: Any) -> Any:
    """Run one task, here or in a worker. It finishes or it raises."""
    with complete_fits_only():
        return function(*arguments)


def _here(function: Callable[..., Any], tasks: Mapping[_Key, tuple[Any, ...]]) -> Any:
    for key, arguments in tasks.items():
        try:
            result = _run_task(function, *arguments)
        except Exception as error:
            result = error
        yield key, result


def _spread(
    function: Callable[..., Any], tasks: Mapping[_Key, tuple[Any, ...]], executor: Executor | None
) -> Any:
    waiting = iter(tasks)
    running: dict[Future[Any], _Key] = {}
    lost: list[_Key] = []

    def submit(key: _Key) -> Future[Any]:
        return (executor or _own_workers()).submit(handover.send, _run_task, function, *tasks[key])

    with handover_for(executor) as handover:
        try:
            while True:
                for key in waiting:
                    try:
                        running[submit(key)] = key
                    except RuntimeError as error:  # the executor is broken or shut down
                        if executor is None:
                            lost.append(key)
                        else:
                            yield key, error
                    if len(running) >= _IN_FLIGHT:
                        break
                if not running:
                    break
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    if executor is None and isinstance(future.exception(), BrokenExecutor):
                        lost.append(running.pop(future))
                    else:
                        yield running.pop(future), _outcome(future, handover)
            # A worker that dies takes every task in flight with it. Run alone, only its own task fails again.
            for key in lost:
                yield key, _outcome(submit(key), handover)
        finally:
            for future in running:
                future.cancel()


def _outcome(future: Future[Any], handover: Handover) -> Any:
    """Wait for a task, and return its result or its exception."""
    error = future.exception()
    if isinstance(error, KeyboardInterrupt):
        # Only the worker was interrupted. A caller that raised this again would stop its own event loop.
        return InterruptedError("The worker was interrupted before it finished. Run it again.")
    return error or handover.receive(future.result())


def _own_workers() -> Executor:
    """Processes that start safely from notebooks and unguarded scripts, and are replaced if one dies."""
    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    return loky.get_reusable_executor(timeout=30, env=one_thread)
