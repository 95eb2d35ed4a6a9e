"""The cores and the memory that this process may use."""

import math
import os
import resource
from functools import cache
from pathlib import Path

from ..errors import TooLargeError

_ALWAYS_FITS = 1 << 27


def _control_group(name: str) -> list[int]:
    """A container's limit, or nothing if there is none."""
    try:
        return [int(word) for word in Path("/sys/fs/cgroup", name).read_text().split()]
    except (OSError, ValueError):
        return []


@cache
def core_quota() -> float:
    quota = _control_group("cpu.max")
    return math.ceil(quota[0] / quota[1]) if len(quota) == 2 else math.inf


def allowed_cores() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def core_count() -> int:
    return int(min(len(allowed_cores()), core_quota()))


def available_memory() -> int:
    import psutil

    used = psutil.Process().memory_info()
    limits = [psutil.virtual_memory().available] + [limit - used.rss for limit in _control_group("memory.max")]
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space != resource.RLIM_INFINITY:
        limits.append(address_space - used.vms)
    return max(min(limits), 0)


def fits(nbytes: float) -> bool:
    return nbytes <= _ALWAYS_FITS or nbytes <= available_memory()


def require_memory(nbytes: float, what: str, remedy: str) -> None:
    if not fits(nbytes):
        raise TooLargeError(
            f"{what} needs about {nbytes / 2**30:,.1f} GiB of memory, "
            f"and {available_memory() / 2**30:,.1f} GiB is available; {remedy}"
        )
