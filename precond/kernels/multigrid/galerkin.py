"""The coarse matrix PᴴAP, a row at a time, with no product stored in between."""

from itertools import product

import numpy as np

from ..declare import kernel, kernel_for
from ..layout import Pattern, Rows
from ..machine import add_multiple, prefetch
from ..signatures import In, Out, Stored, Value, complex64, complex128, float32, float64, int32, int64, uint32, uint64
from .rows import ONE, ZERO, Accumulator, Band, Width

_AHEAD = np.uint64(6)  # rows: those of A and P are read in no order that the processor could foresee


@kernel_for(
    (Value, Stored, Width),
    *product([float64], [float32], Width.choices),
    *product([float64], [float64], [1, int]),
    *product([complex128], [complex64], [1, int]),
    *product([complex128], [float32, float64, complex128], [int]),
)
def lower_rows(
    R: Rows[uint32, Stored],
    A: Rows[uint32, Value],
    P: Rows[uint32, Stored],
    width: Width,
    fine: Accumulator[Value],
    coarse: Accumulator[Value],
    run: Out[Value],
    first: int,
    stop: int,
    out: Band[Value],
) -> int:
    """The lower triangle of R A P, unsorted, for a band of coarse nodes. Returns its entries.

    A coarse node has `width` unknowns, which are side by side in P's sorted rows. If out is too small, the
    rows are only counted, and the room that they need is returned, negated.
    """
    w, stored, needed, room = uint64(width), ZERO, ZERO, uint64(len(out.indices))
    (fine_marks, fine_indices, fine_sums), (marks, indices, sums) = fine, coarse
    last = uint64(len(R.indices)) - ONE
    for node in range(uint64(first), uint64(stop)):
        top, reached, count = node * w, ZERO, ZERO
        begin, length = uint64(R.starts[top]), uint64(R.starts[top + ONE] - R.starts[top])
        for q in range(begin, begin + length):
            coming = int64(A.starts[R.indices[min(q + _AHEAD, last)]])
            prefetch(A.indices, coming)
            prefetch(A.values, coming)
            prefetch(A.values, coming + 8)
            i = R.indices[q]
            for c in range(w):
                run[c] = R.values[q + c * length]
            for p in range(uint64(A.starts[i]), uint64(A.starts[i + ONE])):
                k = A.indices[p]
                add_multiple(fine_sums, k * w, A.values[p], run, ZERO, width)
                fine_indices[reached] = k
                reached += ONE - fine_marks[k]
                fine_marks[k] = 1
        for s in range(reached):
            coming = int64(P.starts[fine_indices[min(s + _AHEAD, reached - ONE)]])
            prefetch(P.indices, coming)
            prefetch(P.values, coming)
            k = fine_indices[s]
            p, end = uint64(P.starts[k]), uint64(P.starts[k + ONE])
            while p < end and P.indices[p] <= top:
                j = P.indices[p]
                for c in range(w):
                    add_multiple(sums, (j + c) * w, fine_sums[k * w + c], P.values, p, width)
                indices[count] = j
                count += ONE - marks[j]
                marks[j] = 1
                p += w
            fine_marks[k] = 0
            for c in range(w):
                fine_sums[k * w + c] = 0
        needed += count * w * w
        for c in range(w):
            before = stored
            for s in range(count):
                j = indices[s]
                marks[j] = 0
                for e in range(w):
                    if needed <= room and j + e <= top + c:
                        out.indices[stored], out.values[stored] = j + e, sums[(j + c) * w + e]
                        stored += ONE
                    sums[(j + c) * w + e] = 0
            out.lengths[top + c] = stored - before
    return int64(stored) if needed <= room else -int64(needed)


# The Hermitian A with sorted rows and a full diagonal is made from its unsorted lower triangle L in three steps. Each
# of the last two is a transposition, which sorts. They write only the rows from `first` to `stop`.


@kernel
def lay_out_mirror(L: Pattern, starts: Out[int32], upper: Out[int32], lowest: Out[int32]) -> None:
    """Find where A's rows begin and have their diagonal, and each one's first column. `upper` comes in as zeros."""
    n = uint64(len(upper))
    for i in range(n):
        least = int32(i)
        for p in range(uint64(L.starts[i]), uint64(L.starts[i + ONE])):
            upper[uint32(L.rows[p])] += L.rows[p] != int32(i)
            least = min(least, L.rows[p])
        lowest[i] = least
    starts[0] = 0
    for i in range(n):
        above = upper[i]
        upper[i] = starts[i] + max(L.starts[i + ONE] - L.starts[i] - 1, 0)
        starts[i + ONE] = upper[i] + 1 + above


@kernel
def mirror_upwards(
    L: Rows[uint32, Value], lowest: In[int32], A: Out[Rows[uint32, Value]], cursor: Out[uint32], first: int, stop: int
) -> None:
    """Write the diagonal and the upper triangle of these rows."""
    low, count = uint64(first), uint64(stop - first)
    for i in range(low, uint64(stop)):
        cursor[i] = A.upper[i]
        A.indices[cursor[i]], A.values[cursor[i]] = i, 0
    for i in range(low, uint64(len(lowest))):
        if lowest[i] < stop:
            for p in range(uint64(L.starts[i]), uint64(L.starts[i + ONE])):
                j = L.indices[p]
                if uint64(j) - low < count:
                    A.indices[cursor[j]], A.values[cursor[j]] = i, L.values[p].conjugate()
                    cursor[j] += 1


@kernel
def mirror_downwards(A: Out[Rows[uint32, Value]], cursor: Out[uint32], first: int, stop: int) -> None:
    """Write the lower triangle of these rows, from the upper triangle of all."""
    low, count = uint64(first), uint64(stop - first)
    for i in range(low, uint64(stop)):
        cursor[i], A.values[A.upper[i]] = A.starts[i], A.values[A.upper[i]].real
    for i in range(uint64(stop)):
        end = uint64(A.starts[i + ONE])
        if A.indices[end - ONE] >= low:
            for p in range(uint64(A.upper[i]) + ONE, end):
                j = A.indices[p]
                if uint64(j) - low < count:
                    A.indices[cursor[j]], A.values[cursor[j]] = i, A.values[p].conjugate()
                    cursor[j] += 1


@kernel
def coarse_masses(P: Rows[uint32, Stored], partition: bool, masses: In[float64], coarse: Out[float64]) -> None:
    """Add up, for each column x of P, Σ masses |x|²; or, for a partition of unity, its share of the whole's."""
    for i in range(uint64(len(masses))):
        total = 0.0
        for p in range(uint64(P.starts[i]), uint64(P.starts[i + ONE])):
            total += abs(P.values[p])
        for p in range(uint64(P.starts[i]), uint64(P.starts[i + ONE])):
            coarse[P.indices[p]] += masses[i] * abs(P.values[p]) * (total if partition else abs(P.values[p]))
