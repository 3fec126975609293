"""A context manager, and decorator, that limits the linear algebra libraries (BLAS) to one thread."""

import contextlib
import functools
import threading

from threadpoolctl import ThreadpoolController


class _OneThread(contextlib.ContextDecorator):
    """Limits BLAS to one thread for as long as any Python thread is inside the block.

    On small matrices more threads are slower. They also round differently, so that a seed would not give
    the same fit in a worker process as outside one.
    """

    _lock = threading.Lock()
    _open_blocks = 0

    @functools.cached_property
    def _libraries(self) -> ThreadpoolController:
        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if not self._open_blocks:
                self._limit = self._libraries.limit(limits=1, user_api="blas")
            self._open_blocks += 1

    def __exit__(self, *_error: object) -> None:
        with self._lock:
            self._open_blocks -= 1
            if not self._open_blocks:
                self._limit.restore_original_limits()


one_thread = _OneThread()
