"""The cores and the memory that this process may use."""

import mmap
from collections.abc import Set
from functools import cache

from ..errors import TooLargeError
from ..system import address_space_limit, allowed_cores
from . import cgroups, openmp

ALWAYS_FITS = 1 << 27


@cache
def core_quota() -> float:
    return cgroups.core_quota()


def job_cores() -> Set[int]:
    """The cores on which our threads may run."""
    return openmp.cores_before_binding() or allowed_cores()


def core_count() -> int:
    return int(min(len(job_cores()), core_quota()))


def default_workers(cores: int | None = None) -> int:
    """A thread for each of these cores, or of the job's, unless the environment asks for fewer."""
    cores = cores or core_count()
    return min(cores, openmp.thread_limit() or cores)


def mapped_bytes() -> int:
    import psutil

    return int(psutil.Process().memory_info().vms)


def available_memory() -> int:
    import psutil

    used = psutil.Process().memory_info()
    limits = [psutil.virtual_memory().available, *cgroups.free_memory(used.rss)]
    if (address_space := address_space_limit()) is not None:
        limits.append(address_space - used.vms)
    return max(min(limits), 0)


def can_map(nbytes: float) -> bool:
    """Whether the system grants this much more address space. No page is touched."""
    try:
        mmap.mmap(-1, int(nbytes), access=mmap.ACCESS_COPY).close()
    except (OSError, OverflowError, MemoryError):
        return False
    return True


def fits(nbytes: float) -> bool:
    return nbytes <= ALWAYS_FITS or nbytes <= available_memory()


def require_memory(nbytes: float, what: str, remedy: str) -> None:
    if not fits(nbytes):
        raise TooLargeError(
            f"{what} needs about {nbytes / 2**30:,.1f} GiB of memory, "
            f"and {available_memory() / 2**30:,.1f} GiB is available; {remedy}"
        )
