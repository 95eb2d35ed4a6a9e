"""A counter that ranks share, served by a thread on rank 0.

A one-sided counter would be shorter. But MPICH answers it only while rank 0 is inside an MPI call,
and some builds of Open MPI cannot make its window.
"""

import itertools
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .collectives import agreed

_PAUSE = 3e-4  # seconds between looks for a request; a blocking receive would spin on the core that computes


def available(comm: Any) -> bool:
    """Whether rank 0 may call MPI from a second thread. Collective."""
    from mpi4py import MPI

    return bool(comm.bcast(MPI.Query_thread() >= MPI.THREAD_SERIALIZED))


def _serve(comm: Any, numbers: Iterator[int]) -> None:
    """Answer every other rank until it says that it has finished."""
    working = comm.size - 1
    while working:
        if not comm.iprobe():
            time.sleep(_PAUSE)
        elif (rank := comm.recv()) is None:
            working -= 1
        else:
            comm.send(next(numbers), rank)


def _ask(comm: Any) -> Iterator[int]:
    while True:
        comm.send(comm.rank, 0)
        yield comm.recv(source=0)


@contextmanager
def _served(comm: Any) -> Iterator[Iterator[int]]:
    if comm.rank > 0:
        try:
            yield _ask(comm)
        finally:
            comm.send(None, 0)
        return
    numbers = itertools.count()
    server = threading.Thread(target=_serve, args=(comm, numbers), daemon=True)
    try:
        server.start()
    except RuntimeError:  # Without a thread, rank 0 leaves the work to the others.
        _serve(comm, numbers)
    try:
        yield numbers
    finally:
        if server.ident is not None:
            server.join()


@contextmanager
def counter(comm: Any) -> Iterator[Iterator[int]]:
    """The numbers 0, 1, 2, ..., each to the rank that asks first. Collective.

    The block must make no MPI call. If it fails on any rank, it does on all.
    """
    private = comm.Dup()  # The caller's pending messages must not match ours.
    try:
        with agreed(comm), _served(private) as numbers:
            yield numbers
    finally:
        private.Free()
