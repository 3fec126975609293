"""The one way in which kernels are compiled: cached on disk, and free of the GIL."""

import contextlib
import functools
import hashlib
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable
from threadpoolctl import ThreadpoolController

_Function = TypeVar("_Function", bound=Callable[..., Any])
_UNCACHED = (
    "smilesnb is compiling its samplers. It has no cache folder that it can write to, so this is done in "
    "every new Python process. Set NUMBA_CACHE_DIR to a writable folder to have it done once."
)

# For a kernel's flags. Given a plain True and False, numba would compile the callee once for each.
TRUE: Any = np.True_
FALSE: Any = np.False_


def kernel(function: _Function, fastmath: Any = False, **options: Any) -> _Function:
    """Compile ``function`` on first use."""
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "fastmath": fastmath}
    compiled = numba.njit(**options)(function)
    try:
        compiled.enable_caching()
    except RuntimeError:  # numba has found no folder that it can write to
        _Notice.text = _UNCACHED
    except AttributeError:  # NUMBA_DISABLE_JIT leaves the function as it is
        return compiled
    # numba stamps a cached kernel with its own file alone, so after an upgrade it would go on calling the old
    # code of kernels in other files. It has no public way to widen that stamp.
    if index := getattr(getattr(compiled, "_cache", None), "_cache_file", None):
        index._source_stamp = _stamp(Path(function.__code__.co_filename).parent)
    return compiled


def summing_kernel(function: _Function) -> _Function:
    """A kernel that may add up its sums in any order, and so several terms at a time."""
    return kernel(function, {"reassoc", "contract"})


def lean_kernel(function: _Function) -> _Function:
    """A kernel that makes no array and returns none. Counting no references, it compiles and runs sooner.

    An array returned even inside a tuple would be freed twice. Python must not hand it a Generator, which
    would never be freed.
    """
    return kernel(function, _nrt=False)


def subroutine(function: _Function) -> _Function:
    """A `lean_kernel` that is compiled for other kernels alone, and so sooner. Python runs it uncompiled."""
    return register_jitable(error_model="numpy", _nrt=False)(function)


def inlined(function: _Function) -> _Function:
    """Mark a piece of a kernel, which is then compiled as part of it. That is quicker than compiling both."""
    return numba.njit(error_model="numpy", inline="always")(function)


@functools.cache
def _stamp(folder: Path) -> bytes:
    """A digest of all that a kernel in ``folder`` can call: that folder's code, and core/'s."""
    sources = sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    return hashlib.sha256(b"".join(map(Path.read_bytes, sources))).digest()


class _OneThread(contextlib.ContextDecorator):
    """Holds the linear algebra libraries to one thread, for as long as any thread is inside.

    On small matrices more threads are slower, and they round differently, so that a seed would not give
    the same fit in a worker as outside one.
    """

    _lock, _inside = threading.Lock(), 0

    @functools.cached_property
    def _libraries(self) -> ThreadpoolController:
        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._limit = self._libraries.limit(limits=1, user_api="blas")
            self._inside += 1

    def __exit__(self, *_error: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._limit.restore_original_limits()


one_thread = _OneThread()


class _Notice(event.Listener):
    """Explains the pause the first time that one of our kernels misses the cache."""

    shown = False
    text = "smilesnb is compiling its samplers. This is done once, then cached."

    def on_start(self, compilation: Any) -> None:
        # numba reports everyone's functions, and one that was made by `exec` may have no module.
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if not self.shown and module.startswith("smilesnb."):
            self.shown = True
            print(self.text, file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        """Nothing is said when a compilation ends."""


event.register("numba:compile", _Notice())
