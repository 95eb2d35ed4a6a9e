"""Buffers between neighbouring ranks."""

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from ..parallel import collectives


class Exchange:
    """The messages of one set-up, and their cost. Rank r owns the rows from edges[r] up to edges[r + 1].

    Beyond its neighbours' data, a rank holds a few numbers for each rank.
    """

    def __init__(self, comm: Any, edges: np.ndarray) -> None:
        self.comm = comm.Dup()  # The caller's pending messages must not match ours.
        self.edges = edges
        self.bytes_sent = self.bytes_received = self.rounds = 0
        self.neighbours: set[int] = set()
        self.seconds = 0.0

    def __enter__(self) -> "Exchange":
        return self

    def __exit__(self, *_: object) -> None:
        self.comm.Free()

    def together(self) -> AbstractContextManager[None]:
        """A stretch of local work whose failure on any rank is raised on all."""
        return collectives.agreed(self.comm)

    def counts(self, rows: np.ndarray) -> np.ndarray:
        """How many of these sorted global rows each rank owns."""
        return np.diff(rows.searchsorted(self.edges.astype(rows.dtype))).astype(np.int64)

    def send(self, items: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Send each rank in turn its count of the items. Returns what came, in the order of ranks, and its counts."""
        from mpi4py import MPI

        began = time.perf_counter()
        arriving = np.empty_like(counts)
        self.comm.Alltoall(counts, arriving)
        with self.together():
            items, received = np.ascontiguousarray(items), np.empty(arriving.sum(), items.dtype)
        requests = [self.comm.Irecv(piece, rank) for rank, piece in _messages(received, arriving)]
        requests += [self.comm.Isend(piece, rank) for rank, piece in _messages(items, counts)]
        MPI.Request.Waitall(requests)
        self.bytes_sent += items.nbytes
        self.bytes_received += received.nbytes
        self.neighbours.update(np.flatnonzero(counts + arriving).tolist())
        self.rounds += 1
        self.seconds += time.perf_counter() - began
        return received, arriving


def by_rank(items: np.ndarray, counts: np.ndarray) -> dict[int, np.ndarray]:
    """Each rank's run of the items, leaving out the ranks that have none."""
    ends = counts.cumsum()
    return {rank: items[ends[rank] - counts[rank] : ends[rank]] for rank in np.flatnonzero(counts).tolist()}


def _messages(items: np.ndarray, counts: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each rank's bytes, in pieces that MPI's 32-bit counts can describe. MPI keeps their order."""
    for rank, run in by_rank(items, counts).items():
        raw = run.view(np.uint8)
        for first in range(0, len(raw), collectives.MAX_COUNT):
            yield rank, raw[first : first + collectives.MAX_COUNT]
