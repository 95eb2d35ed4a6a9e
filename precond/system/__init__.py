"""Every call that differs between Linux, macOS and Windows.

Each function looks for the call that it needs rather than for a system's name, and does without where it can.
"""

import ctypes
import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any

try:
    import resource
except ImportError:  # Windows
    resource = None  # type: ignore[assignment]


def _native(name: str) -> Any:
    """A function of the C library, or of Windows' kernel32, that is called with the GIL held. None if there is none."""
    for library in (None, "kernel32"):
        with suppress(OSError, TypeError, AttributeError):
            return getattr(ctypes.PyDLL(library), name)
    return None


def _address(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def yield_address() -> int:
    """Of `int f(void)`, which offers the core to another thread. The last resort does nothing, so its caller spins."""
    return _address(_native("sched_yield") or _native("SwitchToThread") or ctypes.pythonapi.Py_IsInitialized)


def clock_address() -> int:
    """Of `time.perf_counter_ns` in C, which needs no GIL. From Python 3.13 it writes through a pointer."""
    return _address(getattr(ctypes.pythonapi, "PyTime_PerfCounterRaw", None) or ctypes.pythonapi._PyTime_GetPerfCounter)


def at_fork(**hooks: Callable[[], Any]) -> None:
    """`os.register_at_fork`, where processes can fork."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(**hooks)


def allowed_cores() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    import psutil

    with suppress(AttributeError, OSError, psutil.Error):  # Windows has an affinity, and macOS none.
        return set(psutil.Process().cpu_affinity())
    return set(range(os.cpu_count() or 1))


def use_cores(cores: set[int]) -> None:
    """Let this thread, and those that it starts, run on these cores, where the system allows it."""
    if hasattr(os, "sched_setaffinity"):
        with suppress(OSError):
            os.sched_setaffinity(0, cores)


current_core: Callable[[], int] = _native("sched_getcpu") or (lambda: -1)


def leave_core(core: int) -> None:
    """Move this thread off a core, if it is there.

    Linux wakes a thread on its waker's core when the others look busy, as they do while BLAS threads spin.
    """
    if 0 <= core == current_core():
        allowed = allowed_cores()
        use_cores(allowed - {core} or allowed)
        use_cores(allowed)


def address_space_limit() -> int | None:
    """The bytes that `ulimit -v` allows."""
    if resource is None:
        return None
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return None if limit == resource.RLIM_INFINITY else limit


def open_unnamed(folder: str) -> int | None:
    """The descriptor of a new file that vanishes with the process, or None where there are no such files."""
    if hasattr(os, "O_TMPFILE") and os.path.isdir("/proc/self/fd"):
        with suppress(OSError):
            return os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666)
    return None


def name_unnamed(descriptor: int, path: str | os.PathLike[str]) -> None:
    # Only with a directory's descriptor, which an absolute path ignores, does Python follow the link.
    os.link(f"/proc/self/fd/{descriptor}", path, src_dir_fd=descriptor)
