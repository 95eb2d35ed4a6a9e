"""The triangular factor K of a level's smoother, by columns. Each column begins with its diagonal entry.

A pivot at or under its floor belongs to a null vector, which must not be amplified: the diagonal entry replaces it,
and the column's node is marked in `small_pivots`.
"""

from itertools import product
from typing import Any

import numpy as np

from ..declare import kernel, kernel_for
from ..layout import Rows
from ..machine import add_multiple
from ..signatures import (
    In,
    OneOf,
    Out,
    RealStored,
    Stored,
    Value,
    complex64,
    complex128,
    float32,
    float64,
    int64,
    uint32,
    uint64,
)
from .rows import ONE, ZERO, Band

RUN = 4  # rows of a submatrix are padded to a multiple of this
_STRIDE = np.uint64(RUN)
_SCANNED = np.uint64(1000)  # a hub's row is searched: scanning it for each neighbour would take quadratic time
_SUSPECT = 1e6  # the inverse of a pivot, from which its whole column is looked at
_Weight: Any = OneOf(float64, complex128)


@kernel
def star_columns(
    A: Rows[uint32, float64],
    scales: In[float64],
    floors: In[float64],
    least: float,
    small_pivots: Out[bool],
    first: int,
    stop: int,
    out: Band[RealStored],
) -> int:
    """The submatrix factor of an M-matrix, with each submatrix cut down to its own row, column and diagonal.

    The M-matrix has A's negative couplings, and the diagonal 1 / scales². Couplings under `least`, at unit diagonal,
    are left out. KᵀAK then has no positive coupling and no diagonal entry over 1, so its eigenvalues are under 2.
    """
    stored = ZERO
    for i in range(uint64(first), uint64(stop)):
        begin, pivot, scale = stored, 1.0, scales[i]
        stored += ONE
        for p in range(uint64(A.upper[i]) + ONE, uint64(A.starts[i + ONE])):
            j = A.indices[p]
            coupling = -A.values[p] * scale * scales[j]
            out.indices[stored], out.values[stored] = j, coupling * scales[j]
            pivot -= coupling * coupling * (coupling > least)
            stored += uint64(coupling > least)
        small_pivots[i] = not pivot > floors[i] * scale * scale
        factor = 1.0 if small_pivots[i] else 1 / np.sqrt(pivot)
        out.indices[begin], out.values[begin], out.lengths[i] = i, scale, stored - begin
        for q in range(begin, stored):
            out.values[q] *= factor
    return int64(stored)


@kernel_for(
    (Value, _Weight, Stored),
    *product([float64], [float64], [float32, float64]),
    *product([complex128], [float64, complex128], [complex64, complex128]),
)
def submatrix_columns(
    A: Rows[uint32, Value],
    scales: In[float64],
    floors: In[float64],
    G: Rows[uint32, _Weight],
    graph_scales: In[float64],
    size: int,
    most: int,
    least: float,
    small_pivots: Out[bool],
    work: tuple[Out[uint32], Out[uint32], Out[float64], Out[Value], Out[Value]],
    first: int,
    stop: int,
    out: Band[Stored],
) -> int:
    """The submatrix factor on each node's strongest couplings to later nodes. scales gives A a unit diagonal.

    G couples the nodes, of `size` unknowns each. At most `most` are taken, each over `least` in the scaled G.
    A submatrix is numbered backwards and factorised as Uᴴ D U, so a node's columns are the last ones of U⁻¹ D^(-1/2).
    """
    (place, rows, scores, U, x), stored, w = work, ZERO, uint64(size)
    for node in range(uint64(first), uint64(stop)):
        kept, cut = ZERO, least / graph_scales[node]
        for p in range(uint64(G.upper[node]) + ONE, uint64(G.starts[node + ONE])):
            score = abs(G.values[p]) * graph_scales[G.indices[p]]
            rows[kept], scores[kept] = G.indices[p], score
            kept += uint64(score > cut)
            if kept > uint64(most):
                weakest = ZERO
                for s in range(ONE, kept):
                    weakest = s if scores[s] <= scores[weakest] else weakest
                cut = scores[weakest]
                kept -= ONE
                while weakest < kept:
                    rows[weakest], scores[weakest] = rows[weakest + ONE], scores[weakest + ONE]
                    weakest += ONE
        m = (kept + ONE) * w
        stride, members = (m + _STRIDE) // _STRIDE * _STRIDE, out.indices[stored:]
        for a in range(m):
            members[a] = (node if a < w else uint64(rows[a // w - ONE])) * w + a % w
            place[members[a]] = m - a
        # Row a of U is at (a + 1) stride, and entry b of a row at b + 1: what is outside the submatrix lands on 0.
        for s in range((m + ONE) * stride):
            U[s] = 0
        for a in range(m):
            i = uint64(members[a])
            p, end = uint64(A.upper[i]), uint64(A.starts[i + ONE])
            searched = a
            while p < end:
                if end - p > _SCANNED:
                    if searched == m:
                        break
                    high = end - ONE
                    while p < high:
                        middle = (p + high) >> ONE
                        p, high = (middle + ONE, high) if A.indices[middle] < members[searched] else (p, middle)
                    searched += ONE
                j = A.indices[p]
                U[place[j] * stride + m - a] = A.values[p].conjugate() * scales[i] * scales[j]
                p += uint64(end - p <= _SCANNED)
        for a in range(ONE, m + ONE):
            i, row = members[m - a], a * stride
            place[i], pivot = 0, U[row + a].real
            if not pivot > floors[i] * scales[i] * scales[i]:
                small_pivots[node], pivot = True, 1.0
            scores[a] = inverse = 1 / pivot
            for b in range(a + ONE, m + ONE):
                factor, c = -U[row + b].conjugate() * inverse, b // _STRIDE * _STRIDE
                while c < stride:
                    add_multiple(U, b * stride + c, factor, U, row + c, RUN)
                    c += _STRIDE
        for own in range(w):
            last = m - own
            x[last], root = 1, np.sqrt(scores[last])
            for t in range(last):
                a = last - t
                if t:
                    x[a] = 0
                    total = x[a]
                    for b in range(a + ONE, last + ONE):
                        total -= U[a * stride + b] * x[b]
                    x[a] = total * scores[a]
                i = members[own + t]
                out.indices[stored], out.values[stored] = i, x[a] * root * scales[i]
                stored += ONE
            out.lengths[node * w + own] = last
            # A pivot is the energy of its column x. If x is long, rounding explains more than one row's floor.
            if scores[last] > _SUSPECT:
                floor = 0.0
                for t in range(last):
                    i = members[own + t]
                    floor += floors[i] * (scales[i] * abs(x[last - t])) ** 2
                if scores[last] * floor >= 1:
                    small_pivots[node] = True
                    for q in range(stored - last + ONE, stored):
                        out.values[q] = 0
                    out.values[stored - last] = scales[members[own]]
    return int64(stored)
