"""A sparse L D Lᵀ factorisation that looks up (Liu 1986), for eight rows at a time, one in each lane.

Rows that are neighbours in a postorder reach nearly the same columns, so each entry that is loaded serves all eight.
The elimination tree needs no analysis: a column's parent is its first row. A row touches only the columns of its own
subtree, so threads can factorise separate subtrees.
"""

from typing import NamedTuple

import numpy as np

from .declare import inlined, kernel, step
from .lanes import WIDTH, Lanes, Span, as_lanes, fma, lane, splat
from .layout import Rows
from .machine import lowest_bit
from .signatures import In, Out, float64, int32, int64, uint8, uint32, uint64
from .substitution import Sides, put_columns, take_columns

_COLUMN_FETCH = 64  # multiply-adds that it may take to reach a column in memory, however short it is


class Columns(NamedTuple):
    """L under its unit diagonal. A column may end before the next one starts."""

    starts: In[int64]
    ends: In[int64]
    rows: In[int32]
    values: In[float64]
    inverses: In[float64]  # of the square roots of D


class Panel(NamedTuple):
    """The rows that are being worked on. All is zero between panels, except the stack."""

    lanes: Out[float64]  # for each column
    reached: Out[uint8]  # for each column, a bit for each row that has an entry there
    stack: Out[int32]


@step
def _scatter(A: Rows, i: int, row: int, top: int, place: np.ndarray, L: Columns, panel: Panel, bottom: int) -> int:
    """Put row i of A in its lane, and push the columns before the panel that it reaches, each above its parent."""
    bit = 1 << (row - top)
    for p in range(uint64(A.starts[i]), uint64(A.starts[i + uint32(1)])):
        j = int64(place[uint32(A.indices[p])])
        if j < row:
            panel.lanes[uint64(WIDTH * j + row - top)], length, own = A.values[p], 0, uint64(j)
            while j < top and not panel.reached[uint64(j)]:
                panel.stack[uint64(length)], panel.reached[uint64(j)], length = j, bit, length + 1
                j = int64(L.rows[uint64(L.starts[uint64(j)])]) if L.ends[uint64(j)] > L.starts[uint64(j)] else top
            panel.reached[own] |= bit
            for k in range(length - 1, -1, -1):
                bottom -= 1
                panel.stack[uint64(bottom)] = panel.stack[uint64(k)]
    return bottom


@inlined
def _subtract(X: Span, x: Lanes, L: Columns, first: int, stop: int) -> None:
    for p in range(uint64(first), uint64(stop)):
        i = uint32(L.rows[p])
        X[i] = fma(x, L.values[p], X[i])


@inlined
def _eliminate(X: Span, j: int, top: int, bits: int, shared: int, L: Columns, panel: Panel) -> Lanes:
    """Append these rows of the panel to column j, and take that column from the later ones. Returns its factor.

    Its last `shared` entries before the panel are left to the caller.
    """
    first, old, x, inverse = L.starts[j], L.ends[j], -X[j], L.inverses[j] * L.inverses[j]
    end, rest = old, bits
    while rest:
        k = lowest_bit(rest)
        value, i = panel.lanes[uint64(WIDTH * j + k)] * inverse, uint64(top + k)
        L.rows[uint64(end)], L.values[uint64(end)], X[i] = i, value, fma(x, value, X[i])
        end, rest = end + 1, rest & (rest - 1)
    L.ends[j], X[j], panel.reached[j] = end, splat(0.0), 0
    if end > first:
        panel.reached[uint32(L.rows[uint64(first)])] |= bits
    _subtract(X, x, L, first, old - shared)
    return x


@inlined
def _begins_four(L: Columns, j: int) -> bool:
    """Whether this column and the next three have the same rows after them, as in a supernode."""
    length = L.ends[j] - L.starts[j]
    if length < 2 * WIDTH or L.rows[uint64(L.starts[j] + 2)] != j + 3:
        return False
    return bool(length == L.ends[uint64(j + 3)] - L.starts[uint64(j + 3)] + 3)


@step
def _eliminate_four(X: Span, j: int, top: int, L: Columns, panel: Panel) -> None:
    """They share each load and store of the lanes."""
    j0, j1, j2, j3 = uint32(j), uint32(j + 1), uint32(j + 2), uint32(j + 3)
    p0, p1, p2, p3 = uint64(L.starts[j0] + 3), uint64(L.starts[j1] + 2), uint64(L.starts[j2] + 1), uint64(L.starts[j3])
    shared = L.ends[j3] - L.starts[j3]
    a = _eliminate(X, j0, top, int64(panel.reached[j0]), shared, L, panel)
    b = _eliminate(X, j1, top, int64(panel.reached[j1]), shared, L, panel)
    c = _eliminate(X, j2, top, int64(panel.reached[j2]), shared, L, panel)
    d = _eliminate(X, j3, top, int64(panel.reached[j3]), shared, L, panel)
    for k in range(uint64(shared)):
        i = uint32(L.rows[p3 + k])
        x = fma(b, L.values[p1 + k], fma(a, L.values[p0 + k], X[i]))
        X[i] = fma(d, L.values[p3 + k], fma(c, L.values[p2 + k], x))


@kernel
def factorise(
    A: Rows[int32, float64],
    diagonal: In[float64],
    found: In[int32, 2],
    L: Out[Columns],
    panel: Panel,
    top: int,
    end: int,
    work: int,
) -> tuple[int, float]:
    """Go on from row `top` towards `end`, for about `work` multiply-adds in each lane. The diagonal replaces A's.

    found is what `degree.postorder` gave. Returns the next row, and the least pivot over its diagonal entry, which is 0
    if one is not positive.
    """
    X, order, place, n, least = as_lanes(panel.lanes), found[0], found[1], len(panel.stack), 1.0
    while top < end and work > 0:
        bottom, stop = n, min(top + WIDTH, end)
        for row in range(top, stop):
            L.ends[row] = L.starts[row]
            panel.lanes[uint64(WIDTH * row + row - top)] = diagonal[uint32(order[row])]
            bottom = _scatter(A, uint32(order[row]), row, top, place, L, panel, bottom)
        while bottom < n:
            j = uint32(panel.stack[uint64(bottom)])
            count = 4 if _begins_four(L, j) and panel.stack[uint64(bottom + 3)] == j + 3 else 1
            if count == 4:
                _eliminate_four(X, j, top, L, panel)
            else:
                _eliminate(X, j, top, int64(panel.reached[j]), 0, L, panel)
            bottom, work = bottom + count, work - count * (L.ends[j] - L.starts[j]) - _COLUMN_FETCH
        for row in range(top, stop):
            pivot = lane(X[row], row - top)
            if not pivot > 0:
                return top, 0.0
            L.inverses[row], least = 1 / np.sqrt(pivot), min(least, pivot / diagonal[uint32(order[row])])
            _eliminate(X, uint32(row), top, int64(panel.reached[row]) & -2 << (row - top), 0, L, panel)
        top, work = stop, work - WIDTH * _COLUMN_FETCH
    return top, least


@kernel
def find_subtrees(firsts: In[int32], sizes: In[int64], most: int, least: int, spans: Out[int32, 2]) -> int:
    """Find runs of whole subtrees, from the last row down. Returns how many rows of `spans` have been filled.

    `sizes` is cumulative, with n + 1 entries. A run's size is at most `most`, and runs under `least` are left out.
    """
    count, stop = 0, len(firsts)
    while stop > 0:
        first = stop
        while first > 0 and sizes[stop] - sizes[first] < least and sizes[stop] - sizes[firsts[first - 1]] <= most:
            first = int64(firsts[first - 1])
        if sizes[stop] - sizes[first] >= least:
            spans[count, 0], spans[count, 1], count = first, stop, count + 1
        stop = min(first, stop - 1)
    return count


@step
def _forward(L: Columns, x: np.ndarray) -> None:
    for j in range(uint64(len(L.ends))):
        known = x[j]
        x[j] = known * L.inverses[j]
        for p in range(uint64(L.starts[j]), uint64(L.ends[j])):
            x[uint32(L.rows[p])] -= L.values[p] * known


@step
def _backward(L: Columns, x: np.ndarray) -> None:
    for column in range(len(L.ends) - 1, -1, -1):
        j = uint64(column)
        even, odd, first, p = x[j] * L.inverses[j], 0.0, L.starts[j], L.ends[j] - 1
        while p > first:  # The newest x comes last.
            odd -= L.values[uint64(p)] * x[uint32(L.rows[uint64(p)])]
            even -= L.values[uint64(p - 1)] * x[uint32(L.rows[uint64(p - 1)])]
            p -= 2
        x[j] = even + odd - (L.values[uint64(p)] * x[uint32(L.rows[uint64(p)])] if p == first else 0.0)


@step
def _forward_together(L: Columns, X: Span) -> None:
    for j in range(uint64(len(L.ends))):
        known = -X[j]
        X[j] = X[j] * L.inverses[j]
        for p in range(uint64(L.starts[j]), uint64(L.ends[j])):
            X[uint32(L.rows[p])] = fma(known, L.values[p], X[uint32(L.rows[p])])


@step
def _backward_together(L: Columns, X: Span) -> None:
    for column in range(len(L.ends) - 1, -1, -1):
        j, summed = uint64(column), splat(0.0)
        for p in range(uint64(L.starts[j]), uint64(L.ends[j])):
            summed = fma(X[uint32(L.rows[p])], L.values[p], summed)
        X[j] = X[j] * L.inverses[j] - summed


@kernel
def solve(L: Columns, sides: Sides, first: int, forward: bool, backward: bool) -> int:
    """With either triangle or both, for columns from the first. Returns the next one."""
    count, lanes = take_columns(sides, first, len(L.inverses))
    if forward and lanes == 1:
        _forward(L, sides.own)
    elif forward:
        _forward_together(L, as_lanes(sides.own))
    if backward and lanes == 1:
        _backward(L, sides.own)
    elif backward:
        _backward_together(L, as_lanes(sides.own))
    put_columns(sides, first, count, lanes)
    return first + count
