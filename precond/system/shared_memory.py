"""Shared memory for the processes of one Linux machine, as an anonymous file (`memfd_create`) that each maps.

It lives as long as any of them maps it, so a killed job leaves nothing behind. Unlike a file in /dev/shm, which
containers keep small, it is limited only by the memory itself. Every function raises OSError where it cannot be had.
"""

import errno
import mmap
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from . import c_function

_CLOSE_ON_EXEC = 1  # a flag of `memfd_create`
_POPULATE_READ, _POPULATE_WRITE = 22, 23  # advice to `madvise`, from Linux 5.14


class Address(NamedTuple):
    """How another process finds the memory, while its maker still has it open."""

    path: str
    target: str  # of that link. In another container, the same path is another process's file.


class Mapping(NamedTuple):
    shared: mmap.mmap
    private: mmap.mmap  # the same pages, of which a write makes this process its own copy


def _new_file(name: str) -> int:
    """The descriptor of a new file in memory. It asks the C library, since conda's Python has no `os.memfd_create`."""
    create = c_function("memfd_create")
    if create is None or (descriptor := create(name.encode(), _CLOSE_ON_EXEC)) < 0:
        raise OSError(errno.ENOSYS, "this system gives no file in memory")
    return int(descriptor)


@contextmanager
def created(nbytes: int) -> Iterator[Address]:
    with open(_new_file(f"precond-{secrets.token_hex(8)}"), "rb+", buffering=0) as file:
        file.truncate(nbytes)
        path = f"/proc/{os.getpid()}/fd/{file.fileno()}"
        yield Address(path, os.readlink(path))


def mapped(address: Address, part: int, parts: int) -> Mapping:
    """Map the memory into this process, and allocate this process's share of its pages: number `part` of `parts`.

    Allocating them now turns a lack of memory into an OSError. At the first write it would kill the process (SIGBUS).
    """
    if os.readlink(address.path) != address.target:
        raise OSError(errno.ENOENT, "the maker of the shared memory cannot be seen from here")
    with open(address.path, "rb+", buffering=0) as file:
        mapping = Mapping(mmap.mmap(file.fileno(), 0), mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
        pages = -(-len(mapping.shared) // mmap.PAGESIZE)
        first, stop = (pages * k // parts * mmap.PAGESIZE for k in (part, part + 1))
        if first < stop and not _advise(mapping.shared, _POPULATE_WRITE, first, stop):
            os.posix_fallocate(file.fileno(), first, min(stop, len(mapping.shared)) - first)
    return mapping


def touch(memory: mmap.mmap) -> None:
    """Map the pages that others have taken all at once, which is several times as fast as a fault for each."""
    _advise(memory, _POPULATE_READ, 0, len(memory))


def _advise(memory: mmap.mmap, advice: int, first: int, stop: int) -> bool:
    """Returns whether the system knows this advice."""
    try:
        memory.madvise(advice, first, stop - first)
    except OSError as error:
        if error.errno != errno.EINVAL:
            raise
        return False
    return True
