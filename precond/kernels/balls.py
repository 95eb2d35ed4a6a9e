"""Balls in A's graph: the unknowns that are most strongly coupled to a centre, directly or through one another.

A has a unit diagonal, so aᵢₖ² is the squared partial correlation of two unknowns. The centre has weight 1. The heaviest
unknown outside the ball joins it, and adds its weight times aᵢₖ² to that of each neighbour k. Since the weights of many
paths add up, a ball on a grid is round, and on an anisotropic one it is long in the strong direction.
"""

from typing import NamedTuple

import numpy as np

from .declare import kernel, step
from .layout import Rows
from .signatures import In, Out, float64, int32, int64, uint32, uint64

_UNSEEN, _INSIDE = 0, -1


class Frontier(NamedTuple):
    """The unknowns that may join a growing ball next, as a binary max-heap by weight. Its root is at index 1."""

    unknowns: Out[int32]
    weights: Out[float64]
    place: Out[int32]  # for each unknown of A: its index in the heap, _UNSEEN or _INSIDE
    longest: int  # Longer rows are hubs. They join no ball but their own, since each ball would have to read them.


def new_frontier(n: int, longest: int) -> Frontier:
    return Frontier(np.empty(n + 1, np.int32), np.empty(n + 1), np.zeros(n, np.int32), longest)


@step
def _put(heap: Frontier, at: int, unknown: int, weight: float) -> None:
    heap.unknowns[uint64(at)], heap.weights[uint64(at)], heap.place[uint32(unknown)] = unknown, weight, at


@step
def _rise(heap: Frontier, at: int, unknown: int, weight: float) -> None:
    """Store an unknown at index `at` of the heap, and sift it up past all lighter parents."""
    while at > 1 and heap.weights[uint64(at >> 1)] < weight:
        _put(heap, at, heap.unknowns[uint64(at >> 1)], heap.weights[uint64(at >> 1)])
        at >>= 1
    _put(heap, at, unknown, weight)


@step
def _remove_top(heap: Frontier, size: int) -> None:
    """Remove the first of `size` entries. The gap sinks to a leaf, and the last entry rises from there."""
    gap = int64(1)
    while 2 * gap < size:
        child = 2 * gap + (heap.weights[uint64(2 * gap + 1)] > heap.weights[uint64(2 * gap)])
        _put(heap, gap, heap.unknowns[uint64(child)], heap.weights[uint64(child)])
        gap = child
    if gap < size:
        _rise(heap, gap, heap.unknowns[size], heap.weights[size])


@step
def _grow(A: Rows, centre: int, heap: Frontier, ball: np.ndarray) -> int:
    """Grow a ball from its centre, and list its unknowns in `ball` in the order in which they join.

    Returns their number. That is under `len(ball)` if no more unknowns can be reached from the centre.
    """
    count, size = 0, int64(1)
    _put(heap, size, centre, 1.0)
    while size and count < len(ball):
        i, weight = uint32(heap.unknowns[1]), min(heap.weights[1], 1.0)
        _remove_top(heap, size)
        ball[count], heap.place[i], count, size = i, _INSIDE, count + 1, size - 1
        for p in range(uint64(A.starts[i]), uint64(A.starts[i + uint32(1)])):
            k, passed = A.indices[p], weight * A.values[p] * A.values[p]
            at = int64(heap.place[uint32(k)])
            if at > 0:
                _rise(heap, at, k, heap.weights[uint64(at)] + passed)
            elif at == _UNSEEN and A.starts[uint32(k + 1)] - A.starts[uint32(k)] <= heap.longest:
                size += 1
                _rise(heap, size, k, passed)
    for k in ball[:count]:
        heap.place[uint32(k)] = _UNSEEN
    for k in heap.unknowns[1 : size + 1]:
        heap.place[uint32(k)] = _UNSEEN
    return count


@kernel
def cover(
    A: Rows[int32, float64],
    heap: Frontier,
    ball: Out[int32],
    ranks: Out[int32],
    centres: Out[int32],
    first: int,
    work: int,
) -> int:
    """Partition the unknowns into compact blocks, by assigning each to its nearest centre in `centres`.

    Each unknown from `first` on that no ball holds yet becomes a centre, and grows a ball of `len(ball)` unknowns.
    Distance is measured by an unknown's place in the order of that growth. `ranks` keeps the least place so far, and
    must start at `len(ball)`.
    It pauses after reading about `work` entries of A, and returns the next unknown.
    """
    while first < len(ranks) and work > 0:
        if ranks[first] == len(ball):
            for rank in range(_grow(A, first, heap, ball)):
                i = uint32(ball[rank])
                work -= A.starts[i + uint32(1)] - A.starts[i]
                if rank < ranks[i]:
                    ranks[i], centres[i] = rank, first
        first += 1
    return first


@kernel
def grow_balls(A: Rows[int32, float64], heap: Frontier, centres: In[int32], balls: Out[int32, 2]) -> None:
    """Put each centre's ball in a row of `balls`. The end of a row is left as it is if the ball cannot fill it."""
    for k in range(len(centres)):
        _grow(A, int64(centres[k]), heap, balls[k])
