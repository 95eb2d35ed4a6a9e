"""A fork waits for a thread that is compiling or loading a kernel.

The child would inherit that thread's locks, held for ever, and a compiler that is half-way through a change.
"""

from llvmlite.binding import ffi
from numba.core.compiler_lock import global_compiler_lock

from ..system import at_fork


def guard_compiler() -> None:
    # Hooks before a fork run last to first, so these locks are taken in the order in which Numba takes them.
    for lock in ffi.lib._lock._lock, global_compiler_lock._lock:
        at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)
