"""One submatrix as a list of its entries, from which every path but the batched ones starts.

The numbering, and the real form of a complex matrix, are those of gather.py.
"""

from typing import NamedTuple

import numpy as np

from .declare import kernel, step
from .gather import SEARCH_RATIO
from .lanes import WIDTH
from .layout import Rows, aligned_zeros
from .machine import lowest_bit, prefetch
from .signatures import In, Out, float64, int32, int64, uint8, uint32, uint64
from .structure import lower_bound

_RUN = 8  # entries scanned without a test of the row's end
_LAG = 48  # entries whose values are still on their way from memory
_ROWS_AHEAD = 3


class Entries(NamedTuple):
    """A symmetric submatrix: its diagonal, and the entries left of it, in rows from the last to the first."""

    diagonal: Out[float64]  # padded with zeros to whole lanes
    ends: Out[uint32]  # row a has the entries from ends[a + 1] up to ends[a]
    columns: Out[uint32]
    values: Out[float64]
    place: Out[uint32]  # for each row of A in the submatrix, its place there
    inside: Out[uint8]  # for each row of A, 1 if it is in the submatrix: bytes, to stay in the fastest cache
    hits: Out[uint32]  # positions in A


def new_entries(A: Rows, size: int, most: float = np.inf) -> Entries:
    """Room for submatrices of up to `size` real rows and `most` entries."""
    n, room = len(A.upper), int(min(size * size // 2, A.parts**2 * len(A.indices) // 2, most)) + 4 * size
    return Entries(
        diagonal=aligned_zeros(size + WIDTH),
        ends=np.empty(size + 1, np.uint32),
        columns=np.empty(room, np.uint32),
        values=np.empty(room),
        place=np.empty(n, np.uint32),
        inside=np.zeros(n, np.uint8),
        hits=np.empty(room, np.uint32),
    )


@step
def _find_hits(A: Rows, later: np.ndarray, low: int, high: int, common: bool, B: Entries, found: int) -> int:
    """Append the positions from low to high whose columns are among the later rows. Returns the new count."""
    hits, inside, indices = B.hits, B.inside, A.indices
    if high - low > SEARCH_RATIO * (len(later) + 4) or high + _RUN > len(indices):
        for k in later:
            low = lower_bound(indices, low, high, k)
            hits[found] = low
            found += low < high and indices[low] == k
    elif common:
        for p in range(uint64(low), uint64(high)):
            hits[uint64(found)] = p
            found += inside[uint32(indices[p])]
    else:
        # Where hits are rare, the scan only sets bits: it neither stores nor branches on what it reads.
        for first in range(low, high, 64):
            count, bits = min(high - first, 64), uint64(0)
            for offset in range(uint64(0), uint64(count), uint64(_RUN)):
                run = uint64(0)
                for k in range(_RUN):
                    run += run + inside[uint32(indices[uint64(first) + offset + uint64(_RUN - 1 - k)])]
                bits |= run << offset
            bits &= ~uint64(0) >> uint64(64 - count)
            while bits:
                hits[uint64(found)] = first + lowest_bit(bits)
                bits &= bits - uint64(1)
                found += 1
    return found


@step
def _append_complex(A: Rows, B: Entries, a: int, first: int, stop: int) -> int:
    """Turn the hits from first to stop into the real rows a + 1 and a. Returns the new count."""
    count = first
    for down in range(1, -1, -1):
        for h in range(first, stop):
            p = int64(B.hits[h])
            for right in range(2):
                B.columns[count] = 2 * B.place[A.indices[p]] + right
                B.values[count] = (-1 if right > down else 1) * A.values[2 * p + (down ^ right)]
                count += 1
        B.ends[a + down] = count
    return count


@step
def gather_entries(A: Rows, rows: np.ndarray, B: Entries) -> int:
    """B ← A[rows, rows]. Returns the number of entries left of the diagonal, or -1 if there is no room for them."""
    m, parts = len(rows), A.parts
    for q in range(m):
        B.place[uint32(rows[q])], B.inside[uint32(rows[q])] = m - 1 - q, 1
    for a in range(parts * m, parts * m + WIDTH):
        B.diagonal[a] = 0.0
    B.ends[parts * m] = count = fetched = scanned = np.int64(0)
    for q in range(m):
        if count + parts * parts * (m - q) > len(B.columns):
            count = fetched = np.int64(-1)
            break
        # Rows of A are far apart in memory. With a hit in most cache lines, all their values are wanted.
        ahead, common = uint32(rows[min(q + _ROWS_AHEAD, m - 1)]), 12 * count > scanned
        begin = int64(A.upper[ahead])
        prefetch(A.values, parts * begin)
        for p in range(begin, min(int64(A.starts[ahead + uint32(1)]), begin + 512), 16):
            prefetch(A.indices, p)
            if common:
                prefetch(A.values, parts * p + 8)
                prefetch(A.values, parts * p + 16)
        i, a = rows[q], parts * (m - 1 - q)
        low, high = int64(A.upper[uint32(i)]), int64(A.starts[uint32(i + 1)])
        stored = low < high and A.indices[uint64(low)] == i
        B.diagonal[uint64(a)] = B.diagonal[uint64(a + parts - 1)] = A.values[uint64(parts * low)] if stored else 0.0
        stop = _find_hits(A, rows[q + 1 :], low + stored, high, common, B, count)
        scanned += high - low
        if parts == 2:
            count = _append_complex(A, B, a, count, stop)
            continue
        for h in range(uint64(count), uint64(count if common else stop)):
            prefetch(A.values, int64(B.hits[h]))
        B.ends[uint64(a)] = count = stop
        ready = max(count - _LAG * (q < m - 1), fetched)
        for h in range(uint64(fetched), uint64(ready)):
            B.columns[h], B.values[h] = B.place[uint32(A.indices[B.hits[h]])], A.values[B.hits[h]]
        fetched = ready
    for q in range(m):
        B.inside[uint32(rows[q])] = 0
    return int(count)


@step
def rescale(B: Entries, size: int, count: int) -> float:
    """Divide B by its largest diagonal entry, and return that."""
    scale = 0.0
    for a in range(size):
        scale = max(scale, B.diagonal[a])
    shrink = 1 / scale
    for a in range(size):
        B.diagonal[a] *= shrink
    for k in range(count):
        B.values[k] *= shrink
    return scale


@kernel
def gather_stack(A: Rows[int32, float64], rows: In[int32, 2], B: Entries, stack: Out[float64, 3]) -> None:
    """Fill the lower triangle of stack[s] with A[R, R]ᵀ for R = rows[s], as doubles, in natural order."""
    m, parts = rows.shape[1], A.parts
    for s in range(len(rows)):
        gather_entries(A, rows[s], B)
        for a in range(parts * m):
            q, part = m - 1 - a // parts, a % parts
            stack[s, q, parts * q] = B.diagonal[a]
            for k in range(B.ends[a + 1], B.ends[a]):
                if B.columns[k] % parts == 0:
                    stack[s, m - 1 - B.columns[k] // parts, parts * q + part] = B.values[k]
