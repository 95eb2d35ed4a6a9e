"""Breadth-first search of a symmetric pattern, one component after another.

A kernel calls `visit` for k = 0, 1, ..., and then works on row order[k] while that is still in the cache.
"""

from typing import NamedTuple

import numpy as np

from .declare import kernel, step
from .layout import Rows
from .machine import prefetch
from .signatures import Out, float64, int32, int64, uint32, uint64

_AHEAD = 8  # rows


class Search(NamedTuple):
    order: Out[int32]  # the unknowns as they are reached; also the queue
    place: Out[int32]  # the inverse of order, or -1 where an unknown is not yet reached
    first: int  # the unknown to start from. Each later component starts from its lowest.
    size: int  # the unknowns of a node, which are reached together
    longest: int  # longer rows are not followed


def new_search(n: int, first: int = 0, size: int = 1, longest: int | None = None) -> Search:
    return Search(np.empty(n, np.int32), np.full(n, -1, np.int32), first, size, n if longest is None else longest)


@step
def _reach(search: Search, j: int, reached: int) -> int:
    if search.size == 1:
        search.order[uint64(reached)], search.place[uint64(j)] = j, reached
        return reached + 1
    top = uint32(j) // uint32(search.size) * search.size
    for offset in range(search.size):
        search.order[uint64(reached + offset)], search.place[uint64(top + offset)] = top + offset, reached + offset
    return reached + search.size


@step
def visit(A: Rows, search: Search, k: int, reached: int, lowest: int) -> tuple[int, int]:
    """Append the new neighbours of order[k]. Takes and returns the count reached, and a bound under which all are."""
    if k + 2 * _AHEAD < reached:  # The queue tells which rows will be read. The processor cannot foresee that.
        prefetch(A.starts, int64(search.order[uint64(k + 2 * _AHEAD)]))
        prefetch(A.indices, int64(A.starts[uint32(search.order[uint64(k + _AHEAD)])]))
    if k == reached:
        while search.place[uint64(lowest)] >= 0:
            lowest += 1
        reached = _reach(search, lowest if k else search.first, reached)
    i = uint32(search.order[uint64(k)])
    low, high = uint64(A.starts[i]), uint64(A.starts[i + uint32(1)])
    for p in range(low, low if high - low > uint64(search.longest) else high):
        if search.place[uint32(A.indices[p])] < 0:
            reached = _reach(search, int64(A.indices[p]), reached)
    return reached, lowest


@kernel
def level_structure(A: Rows[int32, float64], search: Search, widths: Out[int32]) -> tuple[int, int, int, int]:
    """Order the unknowns by their distance from the first (Cuthill and McKee 1969).

    Returns the number of levels, whose sizes are put in widths, the most in one component, that one's last unknown,
    and the bandwidth in the new order.
    """
    n, far = len(search.order), search.first
    reached = lowest = end = levels = depth = deepest = bandwidth = int64(0)
    for k in range(n):
        if k == end:
            end, depth = (k + 1, 1) if k == reached else (reached, depth + 1)
            widths[levels], levels = end - k, levels + 1
        reached, lowest = visit(A, search, k, reached, lowest)
        i = uint32(search.order[uint64(k)])
        is_followed = A.starts[i + uint32(1)] - A.starts[i] <= search.longest
        bandwidth = max(bandwidth, reached - 1 - k) if is_followed else n
        if k + 1 == end and depth > deepest:
            deepest, far = depth, int64(i)
    return levels, deepest, far, bandwidth
