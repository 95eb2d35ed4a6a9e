"""Between the sparse matrix and its dense submatrices.

A submatrix is numbered backwards, so that the columns of a triangular group own its leading blocks.
A complex entry a + ib becomes the real block [[a, -b], [b, a]], which every matrix function respects.
"""

import numpy as np

from .declare import step
from .lanes import WIDTH, as_lanes
from .layout import Pattern, Rows, Workspace
from .machine import prefetch
from .signatures import int64, uint32, uint64
from .structure import lower_bound

# A row this many times longer than the submatrix is searched and not scanned.
SEARCH_RATIO = 12


@step
def row_start(a: int) -> int:
    """Where row a of a packed lower triangle begins."""
    return 1 + (a * (a + 1) >> 1)


@step
def _put(dense: np.ndarray, values: np.ndarray, parts: int, p: int, a: int, b: int, lane: int) -> None:
    if parts == 1:
        dense[WIDTH * (row_start(a) + b) + lane] = values[p]
        return
    top = WIDTH * (row_start(2 * a) + 2 * b) + lane
    bottom = WIDTH * (row_start(2 * a + 1) + 2 * b) + lane
    dense[top] = dense[bottom + WIDTH] = values[2 * p]
    if a != b:
        dense[top + WIDTH] = -values[2 * p + 1]
        dense[bottom] = values[2 * p + 1]


@step
def gather(A: Rows, pattern: Pattern, work: Workspace, count: int) -> int:
    """Put A[R, R] for each group of the batch in its lane, padded with zeros to the size returned.

    Short columns spend much of their time here, so this does without the list of entries.py.
    """
    dense, place, sizes = work.dense, work.place, work.scalars[0]
    size = 0
    for lane in range(len(sizes)):
        j = work.batch[lane]
        own = A.parts * (pattern.starts[j + 1] - pattern.starts[j]) if lane < count else 0
        sizes[lane] = own
        size = max(size, own)
        # In a graph, the rows lie anywhere in memory. Asked for at once, they arrive together.
        for q in range(uint64(pattern.starts[max(j, 0)]), uint64(pattern.starts[j + 1])):
            low = int64(A.upper[uint32(pattern.rows[q])])
            prefetch(A.indices, low)
            prefetch(A.values, A.parts * low)
    B = as_lanes(dense)
    for p in range(row_start(size)):
        B[p] = 0.0
    for lane in range(count):
        first, end = pattern.starts[work.batch[lane]], pattern.starts[work.batch[lane] + 1]
        for q in range(uint64(first), uint64(end)):
            place[uint32(pattern.rows[q])] = end - int64(q)
        for q in range(first, end):
            i, a = uint32(pattern.rows[uint64(q)]), end - 1 - q
            low, high = int64(A.upper[i]), int64(A.starts[i + uint32(1)])
            if A.parts == 1 and high - low <= SEARCH_RATIO * (a + 4):
                # No branch: entries outside R land on the last entry of the row above, written next.
                before = uint64(WIDTH * (row_start(a) - 1) + lane)
                for p in range(uint64(low), uint64(high)):
                    dense[before + uint64(WIDTH) * place[uint32(A.indices[p])]] = A.values[p]
                continue
            for other in range(q, end):
                low = lower_bound(A.indices, low, high, pattern.rows[other])
                if low < high and A.indices[low] == pattern.rows[other]:
                    _put(dense, A.values, A.parts, low, a, end - 1 - other, lane)
        for q in range(uint64(first), uint64(end)):
            place[uint32(pattern.rows[q])] = 0
    return size


@step
def own_place(pattern: Pattern, j: int) -> int:
    """Column j's place in its submatrix."""
    end = int64(pattern.starts[j + 1])
    return end - 1 - lower_bound(pattern.rows, int64(pattern.starts[j]), end, j)


@step
def scatter(
    x: np.ndarray, first: int, stride: int, factor: float, pattern: Pattern, j: int, parts: int, out: np.ndarray
) -> None:
    """Store x[first::stride] times factor as column j. Adding 0 removes the sign that padding gives a zero."""
    end = pattern.starts[j + 1]
    last = int64(parts * end - 1)
    for a in range(parts * (end - pattern.starts[j])):
        out[uint64(last - (a ^ (parts - 1)))] = factor * x[uint64(first + stride * a)] + 0.0
