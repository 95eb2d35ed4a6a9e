"""Large arrays in memory of their own, which goes back to the system as soon as they are dropped.

The C library keeps what is freed, in a separate heap for each thread. A set-up whose threads take and free arrays of
many sizes would thus hold up to half as much again as it uses. Fresh memory is cheap only in huge pages, so elsewhere
than on Linux, and where those are switched off, these are NumPy's ordinary arrays.
"""

import ctypes
import mmap
import os
import sys
import weakref
from functools import cache
from typing import Any

import numpy as np

_HUGE_PAGE = 1 << 21  # bytes
_MAPPED_FROM = 3 * _HUGE_PAGE // 2  # bytes: under this, rounding to whole pages would waste more than the heaps do


@cache
def _has_huge_pages() -> bool:
    if not hasattr(mmap, "MADV_HUGEPAGE") or os.environ.get("NUMPY_MADVISE_HUGEPAGE") == "0":
        return False
    try:
        with open("/sys/kernel/mm/transparent_hugepage/enabled") as setting:
            return "[never]" not in setting.read()
    except OSError:
        return False


def _show_to_tracemalloc(memory: mmap.mmap, address: int, nbytes: int) -> None:
    """Report the memory to Python's profiler, as NumPy reports its own arrays."""
    block = ctypes.c_uint(np.lib.tracemalloc_domain), ctypes.c_size_t(address)
    ctypes.pythonapi.PyTraceMalloc_Track(*block, ctypes.c_size_t(nbytes))
    weakref.finalize(memory, ctypes.pythonapi.PyTraceMalloc_Untrack, *block)


def empty(count: int, dtype: Any) -> np.ndarray:
    """Like `np.empty` for a vector. The part of it that is never written takes no memory."""
    nbytes = int(count) * np.dtype(dtype).itemsize
    if nbytes < _MAPPED_FROM or not _has_huge_pages():
        return np.empty(count, dtype)
    try:
        memory = mmap.mmap(-1, nbytes + 2 * _HUGE_PAGE, mmap.MAP_PRIVATE)
        address = ctypes.addressof(ctypes.c_char.from_buffer(memory))
        skip = -address % _HUGE_PAGE
        # A last page that is less than half used stays in small ones.
        memory.madvise(mmap.MADV_HUGEPAGE, skip, round(nbytes / _HUGE_PAGE) * _HUGE_PAGE)
    except OSError:  # If memory has run out, NumPy raises the MemoryError that callers expect.
        return np.empty(count, dtype)
    if (tracemalloc := sys.modules.get("tracemalloc")) and tracemalloc.is_tracing():
        _show_to_tracemalloc(memory, address, nbytes)
    return np.frombuffer(memory, dtype, count, skip)
