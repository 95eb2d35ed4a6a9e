"""The coarse matrix PᴴAP, a row at a time, with no product stored in between."""

from typing import NamedTuple

import numpy as np
from numba import int64, uint64

from ..jit import kernel
from .rows import ONE, ZERO, Band, Sparse, Width, add_multiple


class Accumulator(NamedTuple):
    """A sparse row being summed. All but `indices` is zero between rows."""

    slots: np.ndarray  # for each column: its place, from 1, or 0
    indices: np.ndarray
    sums: np.ndarray


@kernel
def lower_rows(
    R: Sparse,
    A: Sparse,
    P: Sparse,
    width: Width,
    fine: Accumulator,
    coarse: Accumulator,
    run: np.ndarray,
    first: int,
    stop: int,
    out: Band,
) -> int:
    """The lower triangle of R A P, unsorted, for a band of coarse nodes. Returns its entries.

    A coarse node has len(width) unknowns, which are side by side in P's sorted rows. If out is too small, the
    rows are only counted, and the room that they need is returned, negated.
    """
    needed = ZERO
    w, stored, room = uint64(len(width)), ZERO, uint64(len(out.indices))
    fine_slots, fine_indices, fine_sums = fine
    slots, indices, sums = coarse
    for node in range(uint64(first), uint64(stop)):
        top, reached, count = node * w, ONE, ONE
        begin, length = uint64(R.starts[top]), uint64(R.starts[top + ONE] - R.starts[top])
        for q in range(begin, begin + length):
            i = R.indices[q]
            for c in range(w):
                run[c] = R.values[q + c * length]
            for p in range(uint64(A.starts[i]), uint64(A.starts[i + ONE])):
                k = A.indices[p]
                new = uint64(fine_slots[k] == 0)
                slot = fine_slots[k] + new * reached
                fine_slots[k], fine_indices[reached] = slot, k
                reached += new
                add_multiple(fine_sums, slot * w, A.values[p], run, ZERO, width)
        for s in range(ONE, reached):
            k = fine_indices[s]
            fine_slots[k] = 0
            p, end = uint64(P.starts[k]), uint64(P.starts[k + ONE])
            while p < end and P.indices[p] <= top:
                j = P.indices[p]
                new = uint64(slots[j] == 0)
                slot = slots[j] + new * count
                slots[j], indices[count] = slot, j
                count += new
                for c in range(w):
                    add_multiple(sums, (slot * w + c) * w, fine_sums[s * w + c], P.values, p, width)
                p += w
            for c in range(w):
                fine_sums[s * w + c] = 0
        needed += (count - ONE) * w * w
        fits = needed <= room
        for c in range(w):
            before = stored
            for s in range(ONE, count):
                slots[indices[s]] = 0
                for e in range(w):
                    if fits and indices[s] + e <= top + c:
                        out.indices[stored], out.values[stored] = indices[s] + e, sums[(s * w + c) * w + e]
                        stored += ONE
                    sums[(s * w + c) * w + e] = 0
            out.lengths[top + c] = stored - before
    return int64(stored) if needed <= room else -int64(needed)


@kernel
def mirror(L: Sparse, A: Sparse, upper: np.ndarray, cursor: np.ndarray) -> None:
    """The Hermitian A with sorted rows and a full diagonal, from its unsorted lower triangle.

    upper comes in as zeros, and leaves as the places of the diagonal.
    """
    n = uint64(len(upper))
    for i in range(n):
        for p in range(uint64(L.starts[i]), uint64(L.starts[i + ONE])):
            upper[L.indices[p]] += L.indices[p] != i
    A.starts[0] = 0
    for i in range(n):
        above = upper[i]
        upper[i] = A.starts[i] + max(int64(L.starts[i + ONE]) - int64(L.starts[i]) - 1, 0)
        A.starts[i + ONE] = upper[i] + 1 + above
        cursor[i] = upper[i]
        A.indices[upper[i]], A.values[upper[i]] = i, 0
    for i in range(n):
        for p in range(uint64(L.starts[i]), uint64(L.starts[i + ONE])):
            j = L.indices[p]
            A.indices[cursor[j]], A.values[cursor[j]] = i, L.values[p].conjugate()
            cursor[j] += 1
    for i in range(n):
        cursor[i] = A.starts[i]
    for i in range(n):
        A.values[upper[i]] = A.values[upper[i]].real
        for p in range(upper[i] + ONE, uint64(A.starts[i + ONE])):
            j = A.indices[p]
            A.indices[cursor[j]], A.values[cursor[j]] = i, A.values[p].conjugate()
            cursor[j] += 1


@kernel
def coarse_masses(P: Sparse, partition: bool, masses: np.ndarray, coarse: np.ndarray) -> None:
    """Add up, for each column x of P, Σ masses |x|²; or, for a partition of unity, its share of the whole's."""
    for i in range(uint64(len(masses))):
        total = 0.0
        for p in range(uint64(P.starts[i]), uint64(P.starts[i + ONE])):
            total += abs(P.values[p])
        for p in range(uint64(P.starts[i]), uint64(P.starts[i + ONE])):
            coarse[P.indices[p]] += masses[i] * abs(P.values[p]) * (total if partition else abs(P.values[p]))
