"""The decorators that compile the samplers' inner loops with numba.

A compiled function is called a kernel. It is compiled on first use, cached on disk, and runs without Python's
global interpreter lock (GIL). No decorator changes what a function means, so a reader can ignore them.

A kernel may use functions and constants from its own model's folder and from `CORE_KERNEL_FILES`, and from
nowhere else in the package. It is compiled again when any of those files changes.
"""

import functools
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

from smilesnb.core._threads import one_thread as one_thread

_Function = TypeVar("_Function", bound=Callable[..., Any])

_CORE = Path(__file__).parent
CORE_KERNEL_FILES = (_CORE / "_compile.py", _CORE / "_segmentation.py")

_NO_CACHE_FOLDER = (
    "smilesnb is compiling its samplers. It has no cache folder that it can write to, so this is done in "
    "every new Python process. Set NUMBA_CACHE_DIR to a writable folder to have it done once."
)
_UNKNOWN_CACHE_FORMAT = (
    f"smilesnb is compiling its samplers. It cannot cache them safely with numba {numba.__version__}, so "
    "this is done in every new Python process. Upgrade smilesnb, or install an earlier numba."
)

# Pass these as a kernel's boolean arguments. With a literal True and False, numba compiles it once for each.
TRUE: Any = np.True_
FALSE: Any = np.False_


def _if_supported(**options: bool) -> dict[str, bool]:
    """Return those of these undocumented compiler options that the installed numba accepts.

    They only save time, so a kernel gives the same results without them.
    """
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


_NO_REFERENCE_COUNTING = _if_supported(_nrt=False)
_NO_C_WRAPPER = _if_supported(no_cfunc_wrapper=True)


def kernel(function: _Function, fastmath: Any = False, **options: Any) -> _Function:
    """Compile ``function`` on first use, and cache it. Division by zero gives inf or NaN, as in NumPy."""
    options |= {"nogil": True, "error_model": "numpy", "fastmath": fastmath, **_NO_C_WRAPPER}
    try:
        cached = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # numba has found no folder that it can write to
        _Notice.text = _NO_CACHE_FOLDER
    else:
        if cached is function:  # NUMBA_DISABLE_JIT is set
            return function
        if _set_source_stamp(cached, _source_digest(Path(function.__code__.co_filename).parent)):
            return cached
        _Notice.text = _UNKNOWN_CACHE_FORMAT
    return numba.njit(**options)(function)


def summing_kernel(function: _Function) -> _Function:
    """Compile a kernel whose sums may be reordered, so that the processor can add several terms at once."""
    return kernel(function, fastmath={"reassoc", "contract"})


def lean_kernel(function: _Function) -> _Function:
    """Compile a kernel without reference counting, which makes it quicker to compile and to run.

    It must not create an array. It must not return one, even inside a tuple, or that would be freed twice.
    Python must not pass it a random Generator, which would never be freed.
    """
    return kernel(function, **_NO_REFERENCE_COUNTING)


def subroutine(function: _Function) -> _Function:
    """Make a `lean_kernel` that is compiled only when a kernel calls it. Python runs it uncompiled."""
    return register_jitable(error_model="numpy", **_NO_REFERENCE_COUNTING)(function)


def inlined(function: _Function) -> _Function:
    """Compile ``function`` as part of each kernel that calls it, which is quicker than compiling both."""
    return numba.njit(error_model="numpy", inline="always")(function)


def kernel_sources(folder: Path) -> list[Path]:
    """Return the files whose functions and constants a kernel in ``folder`` may use."""
    own_files = [] if folder == _CORE else sorted(folder.glob("*.py"))
    return [*CORE_KERNEL_FILES, *own_files]


@functools.cache
def _source_digest(folder: Path) -> bytes:
    """Return a hash of the contents of `kernel_sources`."""
    return hashlib.sha256(b"".join(path.read_bytes() for path in kernel_sources(folder))).digest()


def _set_source_stamp(compiled: Any, digest: bytes) -> bool:
    """Make a kernel's cache valid only while ``digest`` is unchanged, and return whether that was possible.

    numba checks only the kernel's own file, so after an upgrade it would keep calling the old code of kernels
    in other files. It has no public way to check more. If this private one is gone, the cache is not safe.
    """
    index = getattr(getattr(compiled, "_cache", None), "_cache_file", None)
    if index is None or not hasattr(index, "_source_stamp"):
        return False
    index._source_stamp = digest
    return True


class _Notice(event.Listener):
    """Explains the pause, the first time that one of this package's kernels is not in the cache."""

    shown = False
    text = "smilesnb is compiling its samplers. This is done once, then cached."

    def on_start(self, compilation: Any) -> None:
        # numba reports every package's functions, and one that was made by `exec` may have no module.
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if not self.shown and module.startswith("smilesnb."):
            self.shown = True
            print(self.text, file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        """Nothing is printed when a compilation ends."""


event.register("numba:compile", _Notice())
