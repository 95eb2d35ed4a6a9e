"""Cholesky's factorisation in a variable band, or envelope, by the bordering method (Jennings 1966).

L is stored in panels of eight rows, one in each lane. A panel holds every column from its rows' first entry, rounded
down to a multiple of four, to the end of its diagonal block. Four columns are worked on at a time, which share their
loads. Rows of the identity fill the last panel.
"""

from typing import NamedTuple

import numpy as np

from .declare import kernel, step
from .lanes import WIDTH, Lanes, Span, as_lanes, fma, lane, lane_numbers, splat, total, where
from .layout import Rows
from .signatures import In, Out, float64, int32, int64, uint32, uint64
from .substitution import Sides, put_columns, take_columns

Four = tuple[Lanes, Lanes, Lanes, Lanes]

_PANEL_WORK = 20_000  # operations: what even the narrowest panel costs, in square roots and in numbers that underflow


class Envelope(NamedTuple):
    order: In[int32]  # the unknown in each row of L
    place: In[int32]  # its inverse
    starts: In[int64]  # where each panel's columns begin


class Triangle(NamedTuple):
    starts: In[int64]
    values: In[float64]
    inverses: In[float64]  # of the diagonal


@kernel
def measure(A: Rows[int32, float64], reverse: In[int32], envelope: Out[Envelope]) -> tuple[int, float, int]:
    """Lay out the envelope in the reverse of an order, or in A's own if that is empty.

    Returns its entries, the operations of its factorisation, and the bandwidth.
    """
    (order, place, starts), n = envelope, len(envelope.order)
    for row in range(n):
        i = reverse[uint64(n - 1 - row)] if len(reverse) else row
        order[row], place[uint32(i)] = i, row
    starts[0] = bandwidth = 0
    operations = 0.0
    for panel in range(len(starts) - 1):
        first = top = WIDTH * panel
        for row in range(top, min(top + WIDTH, n)):
            i, own = uint32(order[uint64(row)]), row
            for p in range(uint64(A.starts[i]), uint64(A.starts[i + uint32(1)] if len(reverse) else A.starts[i] + 1)):
                own = min(own, place[uint32(A.indices[p])])
            first, bandwidth = min(first, own), max(bandwidth, row - own)
        width = top + WIDTH - (first & -4)
        starts[panel + 1] = starts[panel] + width
        # Each of its columns meets one earlier row, as far as both go.
        above = (starts[panel + 1] - starts[first >> 3]) / (panel + 1 - (first >> 3))
        operations += WIDTH * above * (2 * width - above) if above < width else WIDTH * float(width) ** 2
    return WIDTH * starts[len(starts) - 1], operations, bandwidth


@step
def _extent(starts: np.ndarray, panel: int) -> tuple[int, int]:
    """Where a panel's column 0 would be, and its first column."""
    origin = starts[uint64(panel + 1)] - WIDTH * (panel + 1)
    return origin, starts[uint64(panel)] - origin


@step
def _reduced(X: Span, origin: int, first: int, L: Triangle, j: int) -> Four:
    """X[c] - Σ X[k] L[c, k] over k < j, for the four columns c from j. X[k] is at origin + k, from the first on."""
    own, own_first = _extent(L.starts, j >> 3)
    a, b, c, d = X[origin + j], X[origin + j + 1], X[origin + j + 2], X[origin + j + 3]
    for k in range(max(first, own_first), j):
        x, at = -X[origin + k], uint64(WIDTH * (own + k) + (j & 4))
        a, b = fma(x, L.values[at], a), fma(x, L.values[at + uint64(1)], b)
        c, d = fma(x, L.values[at + uint64(2)], c), fma(x, L.values[at + uint64(3)], d)
    return a, b, c, d


@step
def _entry(L: Triangle, origin: int, row: int, column: int) -> float:
    return L.values[uint64(WIDTH * (origin + column) + (row & 7))]


@step
def _eliminate(X: Span, origin: int, first: int, stop: int, L: Triangle) -> None:
    """X ← X L⁻ᵀ, in the columns from the first to the stop."""
    for j in range(first, stop, 4):
        a, b, c, d = _reduced(X, origin, first, L, j)
        own = _extent(L.starts, j >> 3)[0]
        a = a * L.inverses[uint64(j)]
        b = fma(a, -_entry(L, own, j + 1, j), b) * L.inverses[uint64(j + 1)]
        c = fma(b, -_entry(L, own, j + 2, j + 1), fma(a, -_entry(L, own, j + 2, j), c)) * L.inverses[uint64(j + 2)]
        d = fma(b, -_entry(L, own, j + 3, j + 1), fma(a, -_entry(L, own, j + 3, j), d))
        d = fma(c, -_entry(L, own, j + 3, j + 2), d) * L.inverses[uint64(j + 3)]
        X[origin + j], X[origin + j + 1], X[origin + j + 2], X[origin + j + 3] = a, b, c, d


@step
def _pivot(X: Span, origin: int, j: int, columns: Four, inverses: np.ndarray) -> Four:
    """Finish column j, which is the first of these, and return the others with it eliminated."""
    a, b, c, d = columns
    pivot = lane(a, j & 7)
    inverses[uint64(j)] = inverse = 1 / np.sqrt(pivot)
    X[origin + j] = where(lane_numbers() > j & 7, a * inverse, 0.0)
    # The next pivot does not wait for the square root.
    ratios = -1 / pivot * a
    b, c = fma(ratios, lane(a, (j + 1) & 7), b), fma(ratios, lane(a, (j + 2) & 7), c)
    return b, c, fma(ratios, lane(a, (j + 3) & 7), d), d


@kernel
def factorise(
    A: Rows[int32, float64], diagonal: In[float64], envelope: Envelope, L: Out[Triangle], panel: int, work: int
) -> tuple[int, float]:
    """Go on from this panel for about so many operations, with this diagonal in place of A's.

    Returns the next panel, and the least pivot over its diagonal entry, which is 0 if one is not positive.
    """
    X, n, least = as_lanes(L.values), len(diagonal), 1.0
    while WIDTH * panel < n and work > 0:
        (origin, first), top = _extent(L.starts, panel), WIDTH * panel
        for k in range(first, top + WIDTH):
            X[origin + k] = splat(0.0)
        for row in range(top, top + WIDTH):
            at, entry = WIDTH * origin + (row & 7), 1.0
            if row < n:
                i = uint32(envelope.order[uint64(row)])
                for p in range(uint64(A.starts[i]), uint64(A.starts[i + uint32(1)])):
                    # What lies right of the diagonal lands on it, which saves a branch.
                    L.values[uint64(at + WIDTH * min(envelope.place[uint32(A.indices[p])], row))] = A.values[p]
                entry = diagonal[i]
            L.values[uint64(at + WIDTH * row)] = entry
        _eliminate(X, origin, first, top, L)
        for j in range(top, top + WIDTH, 4):
            columns = _reduced(X, origin, first, L, j)
            for k in range(4):
                columns = _pivot(X, origin, j + k, columns, L.inverses)
        for row in range(top, min(top + WIDTH, n)):
            inverse = L.inverses[uint64(row)]
            growth = inverse * diagonal[uint32(envelope.order[uint64(row)])] * inverse
            if not growth < np.inf:
                return panel, 0.0
            least = min(least, 1 / growth)
        panel, work = panel + 1, work - WIDTH * (top + WIDTH - first) ** 2 - _PANEL_WORK
    return panel, least


@step
def _forward(L: Triangle, x: np.ndarray) -> None:
    """x ← L⁻¹ x"""
    columns = as_lanes(L.values)
    for panel in range(len(L.starts) - 1):
        (origin, first), top = _extent(L.starts, panel), WIDTH * panel
        a = b = c = d = splat(0.0)
        for k in range(first, top, 4):
            a, b = fma(columns[origin + k], x[uint64(k)], a), fma(columns[origin + k + 1], x[uint64(k + 1)], b)
            c, d = fma(columns[origin + k + 2], x[uint64(k + 2)], c), fma(columns[origin + k + 3], x[uint64(k + 3)], d)
        rest = as_lanes(x)[panel] - ((a + b) + (c + d))
        for k in range(WIDTH):
            x[uint64(top + k)] = known = lane(rest, k) * L.inverses[uint64(top + k)]
            rest = fma(columns[origin + top + k], -known, rest)


@step
def _backward(L: Triangle, x: np.ndarray) -> None:
    """x ← L⁻ᵀ x"""
    columns = as_lanes(L.values)
    for panel in range(len(L.starts) - 2, -1, -1):
        (origin, first), top = _extent(L.starts, panel), WIDTH * panel
        known = splat(0.0)
        for k in range(WIDTH - 1, -1, -1):
            rest = x[uint64(top + k)]
            for row in range(WIDTH - 1, k, -1):
                rest -= _entry(L, origin, row, top + k) * x[uint64(top + row)]
            x[uint64(top + k)] = rest = rest * L.inverses[uint64(top + k)]
            known = where(abs(lane_numbers() - k) > 0.0, known, rest)
        for k in range(top - 1, first - 1, -1):
            x[uint64(k)] -= total(columns[origin + k] * known)


@step
def _backward_together(L: Triangle, X: Span) -> None:
    """X ← X L⁻¹"""
    for j in range(WIDTH * (len(L.starts) - 1) - 4, -1, -4):
        own, first = _extent(L.starts, j >> 3)
        d = X[j + 3] * L.inverses[uint64(j + 3)]
        c = fma(d, -_entry(L, own, j + 3, j + 2), X[j + 2]) * L.inverses[uint64(j + 2)]
        b = fma(c, -_entry(L, own, j + 2, j + 1), fma(d, -_entry(L, own, j + 3, j + 1), X[j + 1]))
        b = b * L.inverses[uint64(j + 1)]
        a = fma(c, -_entry(L, own, j + 2, j), fma(d, -_entry(L, own, j + 3, j), X[j]))
        a = fma(b, -_entry(L, own, j + 1, j), a) * L.inverses[uint64(j)]
        X[j], X[j + 1], X[j + 2], X[j + 3] = a, b, c, d
        for k in range(first, j):
            at = uint64(WIDTH * (own + k) + (j & 4))
            x = fma(-b, L.values[at + uint64(1)], fma(-a, L.values[at], X[k]))
            X[k] = fma(-d, L.values[at + uint64(3)], fma(-c, L.values[at + uint64(2)], x))


@kernel
def solve(L: Triangle, sides: Sides, first: int, forward: bool, backward: bool) -> int:
    """With either triangle or both, for columns from the first. Returns the next one."""
    count, lanes = take_columns(sides, first, len(L.inverses))
    if forward and lanes == 1:
        _forward(L, sides.own)
    elif forward:
        _eliminate(as_lanes(sides.own), 0, 0, len(L.inverses), L)
    if backward and lanes == 1:
        _backward(L, sides.own)
    elif backward:
        _backward_together(L, as_lanes(sides.own))
    put_columns(sides, first, count, lanes)
    return first + count
