"""Walks over A's graph: a numbering that keeps neighbours close, and guesses at a near-null vector."""

import numpy as np
from numba import int64, uint64

from ..jit import kernel
from ..machine import prefetch
from .rows import ONE, ZERO, Sparse

_AHEAD = np.uint64(8)  # rows


@kernel
def breadth_first(
    A: Sparse, size: int, order: np.ndarray, places: np.ndarray, cursor: np.ndarray, upper: np.ndarray, out: Sparse
) -> None:
    """Number the nodes of `size` unknowns breadth first, and write the Hermitian A in that numbering, rows sorted.

    order[k] is the unknown that comes k-th. places comes in as zeros, and leaves as 1 + the inverse of order.
    """
    n, w, reached, seed = uint64(len(order)), uint64(size), ZERO, ZERO
    out.starts[0] = 0
    for k in range(n):
        if k + _AHEAD + _AHEAD < reached:
            prefetch(A.starts, int64(order[k + _AHEAD + _AHEAD]))
            prefetch(A.indices, int64(A.starts[order[k + _AHEAD]]))
            prefetch(A.values, int64(A.starts[order[k + _AHEAD]]))
        while k == reached and places[seed]:
            seed += ONE
        i = seed if k == reached else uint64(order[k])
        for p in range(uint64(A.starts[i]), uint64(A.starts[i + ONE])):
            j = uint64(A.indices[p])
            for turn in range(2 * (places[j] == 0)):
                first = (j if turn else i) // w * w
                for new in range(first, first + w * uint64(places[first] == 0)):
                    order[reached], cursor[reached] = new, out.starts[reached]
                    out.starts[reached + ONE] = out.starts[reached] + (A.starts[new + ONE] - A.starts[new])
                    reached += ONE
                    places[new] = reached
            row = places[j] - ONE
            out.indices[cursor[row]], out.values[cursor[row]] = k, A.values[p].conjugate()
            upper[row] = cursor[row] if row >= k else upper[row]
            cursor[row] += 1


@kernel
def spread_phases(A: Sparse, scales: np.ndarray, queue: np.ndarray, seen: np.ndarray, phases: np.ndarray) -> None:
    """Breadth first, give each unknown the sign or phase of least energy beside those before. It starts from zeros."""
    reached, seed = ZERO, ZERO
    for k in range(uint64(len(queue))):
        if k == reached:
            while seen[seed]:
                seed += ONE
            queue[k], seen[seed] = seed, True
            reached += ONE
        i = uint64(queue[k])
        pull = phases[i]
        for p in range(uint64(A.starts[i]), uint64(A.starts[i + ONE])):
            j = A.indices[p]
            pull -= A.values[p] * scales[j] * phases[j]
            if not seen[j]:
                queue[reached], seen[j] = j, True
                reached += ONE
        phases[i] = pull / abs(pull) if abs(pull) > 0 else 1.0


@kernel
def find_nested(A: Sparse, marks: np.ndarray, nested: np.ndarray) -> None:
    """Mark each row whose pattern lies strictly within a neighbour's. Both arrays come in as zeros."""
    for i in range(uint64(len(nested))):
        if nested[i]:
            continue
        begin, end = uint64(A.starts[i]), uint64(A.starts[i + ONE])
        for p in range(begin, end):
            marks[A.indices[p]] = i + ONE
        for p in range(begin, end):
            j = uint64(A.indices[p])
            q, stop = uint64(A.starts[j]), uint64(A.starts[j + ONE])
            if not nested[j] and stop - q < end - begin:
                while q < stop and marks[A.indices[q]] == i + ONE:
                    q += ONE
                nested[j] = q == stop


@kernel
def absolute_sums(A: Sparse, weights: np.ndarray, first: int, stop: int, sums: np.ndarray) -> None:
    """|A| times the weights."""
    for i in range(uint64(first), uint64(stop)):
        total = 0.0
        for p in range(uint64(A.starts[i]), uint64(A.starts[i + ONE])):
            total += abs(A.values[p]) * weights[A.indices[p]]
        sums[i] = total
