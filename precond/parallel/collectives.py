"""Collective steps that neither hang when one rank fails nor overflow MPI's 32-bit counts."""

import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..errors import InputError
from .resources import core_quota, default_workers, job_cores

MAX_COUNT = 2**31 - 1


def check_comm(comm: Any) -> Any:
    if comm is not None and not (hasattr(comm, "Allgatherv") and comm):
        raise TypeError(f"comm must be a valid mpi4py communicator, such as MPI.COMM_WORLD, not {comm!r}")
    return comm


def _portable(error: BaseException) -> BaseException:
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error


@contextmanager
def agreed(comm: Any) -> Iterator[None]:
    """If the block fails on any rank, raise the lowest such rank's error on all.

    The block must make no collective call on comm: a rank that has failed would never join it. It may make one on a
    smaller communicator, if an error is raised on all of that communicator's ranks or on none.
    """
    if comm is None:
        yield
        return
    failure = None
    try:
        yield
    except BaseException as error:
        failure = error
    first = comm.allreduce(comm.size if failure is None else comm.rank, min)
    if first == comm.size:
        return
    shared = comm.bcast(_portable(failure) if failure is not None and comm.rank == first else None, root=first)
    if failure is not None and comm.rank == first:
        raise failure
    shared.add_note(f"(raised on rank {first})")
    raise shared from failure


def share_of_cores(comm: Any) -> int:
    """This rank's share of the cores that it may use, given the node's other ranks that may use them too."""
    from mpi4py import MPI

    node, mine = comm.Split_type(MPI.COMM_TYPE_SHARED), job_cores()
    others = node.allgather(mine)
    node.Free()
    share = min(len(mine) // sum(bool(mine & cores) for cores in others), core_quota() / len(others))
    return default_workers(max(int(share), 1))


def broadcast_array(comm: Any, array: np.ndarray, root: int) -> None:
    for first in range(0, len(array), MAX_COUNT):
        comm.Bcast(array[first : first + MAX_COUNT], root=root)


def gather_in_place(comm: Any, whole: np.ndarray, counts: list[int]) -> None:
    """Fill in the other ranks' parts of a vector in which the parts follow one another."""
    from mpi4py import MPI

    if len(whole) <= MAX_COUNT:
        comm.Allgatherv(MPI.IN_PLACE, (whole, counts))
        return
    for rank, part in enumerate(np.split(whole, np.cumsum(counts)[:-1])):
        broadcast_array(comm, part, rank)


def all_gather(comm: Any, mine: np.ndarray) -> np.ndarray:
    """Every rank's vector, one after another."""
    counts = comm.allgather(len(mine))
    with agreed(comm):
        whole = np.empty(sum(counts), mine.dtype)
        whole[sum(counts[: comm.rank]) :][: len(mine)] = mine
    gather_in_place(comm, whole, counts)
    return whole


def require_same(comm: Any, value: Any, what: str) -> None:
    values = comm.allgather(value)
    for rank, other in enumerate(values):
        if other != values[0]:
            raise InputError(
                f"{what} must be the same on every rank, but rank 0 has {values[0]} and rank {rank} has {other}"
            )
