"""Running independent tasks, in this process or spread over workers."""

import contextlib
import zlib
from collections.abc import Callable, Hashable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from typing import Any, TypeVar

import loky
import numpy as np
from tqdm.auto import tqdm

from smilesnb._errors import DataError
from smilesnb.batch._handover import Handover, handover_for
from smilesnb.core._chains import complete_fits_only

_Key = TypeVar("_Key", bound=Hashable)

# Results wait in memory until they are collected, so only this many tasks are handed out at a time.
_IN_FLIGHT = max(32, 2 * loky.cpu_count())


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
