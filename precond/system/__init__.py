"""Every call that differs between Linux, macOS and Windows.

Each function looks for the call that it needs rather than for a system's name, and does without where it can.
"""

import ctypes
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

try:
    import resource
except ImportError:  # Windows
    resource = None  # type: ignore[assignment]


def c_function(name: str) -> Any:
    """A function of the C library that is called with the GIL held. None if there is none."""
    with suppress(OSError, TypeError, AttributeError):
        return getattr(ctypes.PyDLL(None), name)
    return None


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


current_core: Callable[[], int] = c_function("sched_getcpu") or (lambda: -1)


def leave_core(core: int) -> None:
    """Move this thread off a core, if it is there.

    Linux wakes a thread on its waker's core when the others look busy, as they do while BLAS threads spin.
    """
    if 0 <= core == current_core():
        allowed = allowed_cores()
        use_cores(allowed - {core} or allowed)
        use_cores(allowed)


def address_space_limit() -> int | None:
    """The bytes that `ulimit -v` allows, or `ulimit -d`, under which Linux counts nearly as much."""
    if resource is None:
        return None
    limits = {resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)}
    return min(limits - {resource.RLIM_INFINITY}, default=None)


def open_unnamed(folder: str) -> int | None:
    """The descriptor of a new file that vanishes with the process, or None where there are no such files."""
    if hasattr(os, "O_TMPFILE") and os.path.isdir("/proc/self/fd"):
        with suppress(OSError):
            return os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666)
    return None


def name_unnamed(descriptor: int, path: str | os.PathLike[str]) -> None:
    # Only with a directory's descriptor, which an absolute path ignores, does Python follow the link.
    os.link(f"/proc/self/fd/{descriptor}", path, src_dir_fd=descriptor)


@contextmanager
def exclusively(folder: str | os.PathLike[str]) -> Iterator[None]:
    """Wait for other processes that are in this block for the same folder, where the system has such locks."""
    with open(os.path.join(folder, ".lock"), "w") as lock:
        with suppress(ImportError, OSError):
            import fcntl

            fcntl.flock(lock, fcntl.LOCK_EX)
        yield
