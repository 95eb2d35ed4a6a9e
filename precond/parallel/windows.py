"""Windows: arrays in shared memory, so that the MPI ranks of one machine (a node) need only one copy among them.

The memory comes from the operating system. MPI's own windows must be freed by all ranks at once, while each rank drops
a NumPy array in its own time. Where shared memory is short or absent, every rank gets a private array.
"""

import pickle
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from ..system import shared_memory
from .collectives import agreed, broadcast_array

SHARED_FROM = 1 << 20  # bytes: fewer are sent sooner than the ranks have mapped them
_ALIGNMENT = 64


class Window(NamedTuple):
    array: np.ndarray  # to fill. All of the sharers see what one writes.
    result: np.ndarray  # to keep, once it is filled. What a rank writes here, no other sees.
    sharers: Any  # the communicator of the ranks that have this copy; None if no other has
    leaders: Any  # that of the first rank of each copy; None on the other ranks, and without MPI

    @property
    def part(self) -> tuple[int, int]:
        """This rank's place among the sharers, and their number."""
        return (0, 1) if self.sharers is None else (self.sharers.rank, self.sharers.size)


def _map_together(node: Any, nbytes: int) -> shared_memory.Mapping | None:
    """Map one new block of memory into every rank of a node. If any rank cannot, all return None."""
    address = mapping = None
    with ExitStack() as kept_open:
        if node.rank == 0:
            with suppress(OSError):
                address = kept_open.enter_context(shared_memory.created(nbytes))
        if address := node.bcast(address):
            with suppress(OSError, MemoryError):
                mapping = shared_memory.mapped(address, node.rank, node.size)
        return mapping if node.allreduce(mapping is not None, min) else None


@contextmanager
def window(comm: Any, count: int, dtype: Any, shared_from: int | None = None) -> Iterator[Window]:
    """Allocate a vector of `count` entries, shared within each node if it has at least `shared_from` bytes.

    All ranks of comm must call this; with comm=None the vector is private. A shared vector starts as zeros, and a
    private one uninitialised. Ranks must synchronise, by any collective call, before they read each other's entries.
    """
    nbytes, mapping, sharers, leaders = count * np.dtype(dtype).itemsize, None, None, comm
    with ExitStack() as communicators:
        if comm is not None and comm.size > 1 and nbytes >= max(SHARED_FROM if shared_from is None else shared_from, 1):
            from mpi4py import MPI

            communicators.callback((node := comm.Split_type(MPI.COMM_TYPE_SHARED, comm.rank)).Free)
            mapping = _map_together(node, nbytes) if node.size > 1 else None
            sharers = node if mapping else None
            leaders = comm.Split(MPI.UNDEFINED if mapping and node.rank else 0, comm.rank) or None
            if leaders is not None:
                communicators.callback(leaders.Free)
        with agreed(comm):
            if mapping is None:
                array = result = np.empty(count, dtype)
            else:
                shared_memory.touch(mapping.shared)
                array, result = (np.frombuffer(memory, dtype) for memory in mapping)
        yield Window(array, result, sharers, leaders)


def share(comm: Any, value: Any) -> Any:
    """A copy of rank 0's value on every rank, rank 0 included. Each node gets its arrays once."""
    buffers: list[pickle.PickleBuffer] = []
    outline = pickle.dumps(value, protocol=5, buffer_callback=buffers.append) if comm.rank == 0 else b""
    outline, sizes = comm.bcast((outline, [buffer.raw().nbytes for buffer in buffers]))
    *places, total = accumulate((-(-size // _ALIGNMENT) * _ALIGNMENT for size in sizes), initial=0)
    with window(comm, total, np.uint8) as copy, agreed(comm):
        for buffer, place in zip(buffers, places, strict=False):
            copy.array[place : place + buffer.raw().nbytes] = np.frombuffer(buffer.raw(), np.uint8)
        if copy.leaders is not None:
            broadcast_array(copy.leaders, copy.array, 0)
    arrays = [copy.result[place : place + size] for place, size in zip(places, sizes, strict=True)]
    return pickle.loads(outline, buffers=arrays)
