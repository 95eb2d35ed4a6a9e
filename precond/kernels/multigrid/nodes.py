"""Smoothed aggregation with several near-null vectors B, on nodes of several unknowns."""

from itertools import product

import numpy as np

from ..declare import kernel, kernel_for
from ..layout import Rows
from ..machine import add_multiple
from ..signatures import In, Out, Stored, Value, complex64, complex128, float32, float64, int64, uint32, uint64
from .rows import ONE, ZERO, Accumulator, Band, Width

_DEPENDENT = 1e-18  # of a vector's squared norm on an aggregate: what is left beside the others is rounding


@kernel
def node_rows(
    A: Rows[uint32, Value],
    scales: In[float64],
    size: int,
    work: Accumulator[float64],
    first: int,
    stop: int,
    out: Band[float64],
) -> int:
    """The lower triangle of the Frobenius norms of A's blocks, with A scaled on both sides."""
    (marks, indices, sums), stored, w = work, ZERO, np.uint32(size)
    for node in range(uint64(first), uint64(stop)):
        count, top = ZERO, node * w + w
        for i in range(node * w, top):
            p, end = uint64(A.starts[i]), uint64(A.starts[i + ONE])
            while p < end and A.indices[p] < top:
                j = np.uint32(A.indices[p] // w)
                sums[j] += (abs(A.values[p]) * scales[i] * scales[A.indices[p]]) ** 2
                indices[count] = j
                count += ONE - marks[j]
                marks[j] = 1
                p += ONE
        for s in range(count):
            j = indices[s]
            out.indices[stored], out.values[stored] = j, np.sqrt(sums[j])
            marks[j], sums[j] = 0, 0.0
            stored += ONE
        out.lengths[node] = count
    return int64(stored)


@kernel
def fit_aggregates(
    members: Rows[uint32, float64],
    B: In[Value, 2],
    Q: Out[Value, 2],
    first: int,
    stop: int,
    R: Out[Value, 3],
    inverse: Out[Value, 3],
) -> None:
    """B = Q R on each aggregate, by Gram-Schmidt with weights `members.values`, and R's inverse. Both come in as zeros.

    A vector that depends on the earlier ones gets a zero row in R and a zero column in the inverse.
    """
    w = B.shape[1]
    for a in range(first, stop):
        begin, size = int64(members.starts[a]), int64(members.starts[a + 1]) - int64(members.starts[a])
        for c in range(w):
            before = after = 0.0
            for s in range(size):
                Q[c, s] = members.values[begin + s] * B[members.indices[begin + s], c]
                before += (Q[c, s] * Q[c, s].conjugate()).real
            inverse[a, c, c] = 1
            for e in range(c):
                for s in range(size):
                    R[a, e, c] += Q[e, s].conjugate() * Q[c, s]
                for s in range(size):
                    Q[c, s] -= R[a, e, c] * Q[e, s]
                for s in range(c):
                    inverse[a, s, c] -= R[a, e, c] * inverse[a, s, e]
            for s in range(size):
                after += (Q[c, s] * Q[c, s].conjugate()).real
            scale = 1 / np.sqrt(after) if after > _DEPENDENT * before else 0.0
            R[a, c, c] = after * scale
            for s in range(size):
                Q[c, s] *= scale
            for s in range(c + 1):
                inverse[a, s, c] *= scale


@kernel_for(
    (Value, Stored, Width),
    *product([float64], [float32], [2, 3, 4, 6, int]),
    (float64, float64, int),
    (complex128, complex64, 1),
    *product([complex128], [complex64, complex128], [int]),
)
def smoothed_rows(
    A: Rows[uint32, Value],
    steps: In[float64],
    B: In[Value],
    owners: In[uint32],
    reach: Rows[uint32, float32],
    size: int,
    inverse: In[Value],
    width: Width,
    slots: Out[uint32],
    sums: Out[Value],
    first: int,
    stop: int,
    out: Band[Stored],
) -> int:
    """P = (I - diag(steps) A) T for a band of nodes, where T is B times `inverse` on each aggregate.

    owners is 1 + each unknown's aggregate, or 0. A node keeps the aggregates in its row of `reach`. What the others
    would give goes to the one with the largest value there, so that P still reproduces the smoothed B.
    """
    stored, w = ZERO, uint64(width)
    for node in range(uint64(first), uint64(stop)):
        begin, count = uint64(reach.starts[node]), uint64(reach.starts[node + ONE] - reach.starts[node])
        main = ZERO
        for s in range(count):
            slots[reach.indices[begin + s] + ONE] = s + ONE
            main = s if reach.values[begin + s] > reach.values[begin + main] else main
        for i in range(node * uint64(size), (node + ONE) * uint64(size)):
            add_multiple(sums, slots[owners[i]] * w, 1.0, B, i * w, width)
            for p in range(uint64(A.starts[i]), uint64(A.starts[i + ONE])):
                k = A.indices[p]
                add_multiple(sums, slots[owners[k]] * w, -steps[i] * A.values[p], B, k * w, width)
            add_multiple(sums, (main + ONE) * w, 1.0, sums, ZERO, width)
            spare = (count + ONE) * w
            for s in range(count):
                a = reach.indices[begin + s]
                for c in range(w):
                    sums[spare + c] = 0
                for c in range(w):
                    add_multiple(sums, spare, sums[(s + ONE) * w + c], inverse, (a * w + c) * w, width)
                for c in range(w):
                    out.indices[stored], out.values[stored] = a * w + c, sums[spare + c]
                    stored += ONE
            for s in range(spare + w):
                sums[s] = 0
            out.lengths[i] = count * w
        for s in range(count):
            slots[reach.indices[begin + s] + ONE] = 0
    return int64(stored)
