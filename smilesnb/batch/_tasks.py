"""Running independent tasks, in this process or spread over workers."""

import contextlib
import zlib
from collections.abc import Callable, Generator, Hashable, Iterator, Mapping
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
_MAX_IN_FLIGHT = max(32, 2 * loky.cpu_count())


def task_seed(seed: int, key: Hashable) -> int:
    """Return a seed that depends on ``key``, which needs a stable repr, and not on the order of the tasks."""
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
    in_process = executor is None and (light or min(loky.cpu_count(), len(tasks)) < 2)
    outcomes = _run_in_process(function, tasks) if in_process else _run_in_workers(function, tasks, executor)
    with contextlib.closing(outcomes), tqdm(total=len(tasks), desc=description, disable=not progress) as bar:
        for outcome in outcomes:
            bar.update()
            yield outcome


def _run_task(function: Callable[..., Any], *arguments: Any) -> Any:
    """Run one task. On Ctrl-C it raises, where a fit on its own would return the draws made so far."""
    with complete_fits_only():
        return function(*arguments)


def _run_in_process(
    function: Callable[..., Any], tasks: Mapping[_Key, tuple[Any, ...]]
) -> Generator[tuple[_Key, Any], None, None]:
    """Run the tasks one after another, yielding each key with its result or its exception."""
    for key, arguments in tasks.items():
        try:
            result = _run_task(function, *arguments)
        except Exception as error:
            result = error
        yield key, result


def _run_in_workers(
    function: Callable[..., Any], tasks: Mapping[_Key, tuple[Any, ...]], executor: Executor | None
) -> Generator[tuple[_Key, Any], None, None]:
    """Run the tasks on ``executor``, yielding each key with its result or its exception as it finishes.

    If ``executor`` is None, the package's own workers are used, and tasks lost to a dead worker are retried.
    """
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
                    if len(running) >= _MAX_IN_FLIGHT:
                        break
                if not running:
                    break
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    if executor is None and isinstance(future.exception(), BrokenExecutor):
                        lost.append(running.pop(future))
                    else:
                        yield running.pop(future), _outcome(future, handover)
            # A worker that dies fails every task in flight. They are retried one at a time, so that only the
            # task that killed it fails again.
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
    """Return the package's own worker processes, one for each core.

    They are loky's, which start safely from notebooks and from scripts without a ``__main__`` guard, and are
    replaced if one dies.
    """
    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    return loky.get_reusable_executor(timeout=30, env=one_thread)
