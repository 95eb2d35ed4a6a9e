"""The threads of NumPy's OpenBLAS, borrowed for our kernels inside another library's iteration.

After each long inner product they spin for a tenth of a second, and never yield. Threads of our own would get half a
core each, and arrive late. OpenBLAS's `gotoblas_pthread` runs any function on the spinning ones.
"""

import ctypes
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

from .. import system

THREADED_FROM = 10_001  # entries of a vector: OpenBLAS sums shorter ones on the caller's thread, and its own sleep

# NumPy's wheels rename the public functions.
_COUNTERS = [f"{prefix}openblas_get_num_threads{suffix}" for prefix in ("scipy_", "") for suffix in ("64_", "")]

# A fork must wait for our kernel to end: OpenBLAS stops its threads before a fork, and can hang on one that is busy.
_in_use = threading.Lock()
system.at_fork(before=_in_use.acquire, after_in_parent=_in_use.release, after_in_child=_in_use.release)


class _Pool(NamedTuple):
    address: int  # of `gotoblas_pthread`
    size: Callable[[], int]  # the threads that the user allows just now, the caller's included


@cache
def _pool() -> _Pool | None:
    """Find the thread pool of NumPy's OpenBLAS.

    Returns None for another BLAS, for an OpenBLAS built on OpenMP, and where its symbols cannot be reached (Windows).
    """
    with suppress(ImportError, OSError, AttributeError, StopIteration):
        library = ctypes.PyDLL(import_module("numpy.linalg._umath_linalg").__file__)
        size = next(getattr(library, name) for name in _COUNTERS if hasattr(library, name))
        return _Pool(ctypes.cast(library.gotoblas_pthread, ctypes.c_void_p).value or 0, size)
    return None


def size() -> int:
    pool = _pool()
    return 1 if pool is None else pool.size()


def run(kernel: Any, calls: Sequence[tuple[Any, ...]]) -> bool:
    """Make each of these calls of a kernel on a thread of its own, the first on the caller's, and wait for all.

    Returns False, having done nothing, if there are too few threads or another caller has them.
    """
    pool = _pool()
    if pool is None or pool.size() < len(calls) or _in_use.locked():
        return False
    with _in_use:
        kernel.side_by_side(pool.address, tuple(calls))
    return True
