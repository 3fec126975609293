"""The one way in which kernels are compiled: cached on disk, and free of the GIL."""

import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event

_Function = TypeVar("_Function", bound=Callable[..., Any])
_SOURCES = hashlib.sha256(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py"))))).digest()


def kernel(function: _Function) -> _Function:
    """Compile ``function`` on first use."""
    compiled = numba.njit(cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    # numba stamps a cached kernel with its own file alone, so after an upgrade it would go on calling the old
    # code of kernels in other files. It has no public way to widen that stamp.
    if index := getattr(getattr(compiled, "_cache", None), "_cache_file", None):
        index._source_stamp = _SOURCES
    return compiled


class _Notice(event.Listener):
    """Explains the pause the first time that one of our kernels misses the cache."""

    shown = False

    def on_start(self, compilation: Any) -> None:
        if not self.shown and compilation.data["dispatcher"].py_func.__module__.startswith("smilesnb."):
            self.shown = True
            print("smilesnb is compiling its samplers. This is done once, then cached.", file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        """Nothing is said when a compilation ends."""


event.register("numba:compile", _Notice())
