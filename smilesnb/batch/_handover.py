"""How a task's result gets from a worker to the caller.

The workers of a process pool share one pipe. If one is killed half-way through writing a large result to it,
the pool waits for the other half forever. So such a worker writes its result to a temporary file, and sends
only the file's name. A message that short is written whole or not at all.
"""

import pickle
import secrets
import tempfile
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle
import loky


class Handover:
    """Leaves the result to the executor, which suits threads and workers on other machines."""

    def send(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """In the worker: run the task, and return the message for `receive`."""
        return function(*arguments)

    def receive(self, message: Any) -> Any:
        """In the caller: return the task's result or its exception."""
        return message


@dataclass
class _ThroughFiles(Handover):
    """Passes each result, or exception, in a file of its own in ``folder``."""

    folder: Path
    dumps: Callable[[Any], bytes]

    def send(self, function: Callable[..., Any], *arguments: Any) -> str:
        try:
            outcome = function(*arguments)
        except Exception as error:
            error.add_note(f"In the worker:\n{traceback.format_exc()}")  # Pickling drops the traceback.
            outcome = error
        content = self.dumps(outcome)
        name = secrets.token_hex(8)
        try:
            (self.folder / name).write_bytes(content)
        except OSError as error:
            raise OSError(
                f"A worker could not write its result in {str(self.folder.parent)!r}: {error.strerror}. "
                "Make room there, or set the environment variable TMPDIR to another folder."
            ) from None
        return name

    def receive(self, message: str) -> Any:
        file = self.folder / message
        try:
            return pickle.loads(file.read_bytes())
        except Exception as error:  # One result that cannot be read must not cost the others.
            return error
        finally:
            file.unlink(missing_ok=True)


@contextmanager
def handover_for(executor: Executor | None) -> Iterator[Handover]:
    """Yield the handover that suits ``executor``. None stands for the package's own loky workers."""
    if executor is None or isinstance(executor, loky.ProcessPoolExecutor):
        dumps = cloudpickle.dumps  # as loky does, so that a result's class may be defined in a notebook
    elif isinstance(executor, ProcessPoolExecutor):
        dumps = pickle.dumps
    else:
        yield Handover()
        return
    # Only this user can open the folder. A worker may still be writing to it when a run is interrupted.
    with tempfile.TemporaryDirectory(prefix="smilesnb-", ignore_cleanup_errors=True) as folder:
        yield _ThroughFiles(Path(folder), dumps)
