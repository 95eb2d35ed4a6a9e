"""The cores and the memory that this process may use."""

from functools import cache

from ..errors import TooLargeError
from ..system import address_space_limit, allowed_cores
from . import cgroups

ALWAYS_FITS = 1 << 27


@cache
def core_quota() -> float:
    return cgroups.core_quota()


def core_count() -> int:
    return int(min(len(allowed_cores()), core_quota()))


def available_memory() -> int:
    import psutil

    used = psutil.Process().memory_info()
    limits = [psutil.virtual_memory().available, *cgroups.free_memory(used.rss)]
    if (address_space := address_space_limit()) is not None:
        limits.append(address_space - used.vms)
    return max(min(limits), 0)


def fits(nbytes: float) -> bool:
    return nbytes <= ALWAYS_FITS or nbytes <= available_memory()


def require_memory(nbytes: float, what: str, remedy: str) -> None:
    if not fits(nbytes):
        raise TooLargeError(
            f"{what} needs about {nbytes / 2**30:,.1f} GiB of memory, "
            f"and {available_memory() / 2**30:,.1f} GiB is available; {remedy}"
        )
