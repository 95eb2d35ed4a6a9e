"""Z = A⁻¹ on the pattern of L, from A = L D Lᵀ, by Takahashi's recurrence (Takahashi, Fagan and Chen 1973).

Z overwrites L from the last column to the first, in panels of up to eight columns J, one in each lane. With U for the
panel's rows below J, and V = L[J, J]⁻¹,

    X = -L[U, J] V,    Z[U, J] = Z[U, U] X,    Z[J, J] = Vᵀ D⁻¹ V + Xᵀ Z[U, J].

Z[U, U] is known by then, since the rows of a column of L form a clique in its pattern. A column reads only its
ancestors in the elimination tree, so threads can finish separate subtrees.
"""

from typing import NamedTuple

import numpy as np

from .declare import inlined, kernel, step
from .lanes import WIDTH, Span, as_lanes, fma, splat
from .layout import aligned_empty
from .signatures import In, Out, float64, int32, int64, uint32, uint64
from .simplicial import Columns
from .structure import lower_bound

_PANEL_WORK = 200  # multiply-adds in each lane: what even the shortest panel costs


class Panel(NamedTuple):
    """One thread's scratch memory. A panel's rows are numbered by slots: J's from 0, and U's from 8."""

    slots: Out[int32]  # for each row of L
    from_end: Out[int32]  # for each slot: how far its row is from the end of the column of Z that is being read
    X: Out[float64]  # V, and under it X
    Y: Out[float64]  # D⁻¹ V, and under it Z[U, J]


def new_panel(n: int, longest_column: int) -> Panel:
    count = WIDTH + longest_column
    return Panel(np.empty(n, np.int32), np.empty(count, np.int32), *(aligned_empty(WIDTH * count) for _ in range(2)))


@step
def _first_of_panel(L: Columns, first: int, stop: int) -> int:
    """Find the panel that ends at `stop`. Each of its columns is the next one's child, so the last has all of U."""
    j = stop - 1
    while j > max(first, stop - WIDTH) and L.ends[j - 1] > L.starts[j - 1] and L.rows[L.starts[j - 1]] == j:
        j -= 1
    return j


@step
def _load(L: Columns, left: int, stop: int, U: np.ndarray, panel: Panel) -> None:
    """Set up the panel J of columns from `left` to `stop`, whose rows below J are U.

    Forward substitution puts V = L[J, J]⁻¹ and -L[U, J] V into `panel.X`. `panel.Y` gets D⁻¹ V above zeros.
    """
    X, Y = as_lanes(panel.X), as_lanes(panel.Y)
    for slot in range(WIDTH + len(U)):
        X[slot] = Y[slot] = splat(0.0)
    for k in range(len(U)):
        panel.slots[uint32(U[k])] = WIDTH + k
    for j in range(left, stop):
        panel.slots[j], panel.X[(WIDTH + 1) * (j - left)] = j - left, 1.0
    for j in range(left, stop):
        row_of_V = X[j - left]
        Y[j - left] = row_of_V * (L.inverses[j] * L.inverses[j])
        for p in range(uint64(L.starts[j]), uint64(L.ends[j])):
            at = uint32(panel.slots[uint32(L.rows[p])])
            X[at] = fma(row_of_V, -L.values[p], X[at])


@step
def _locate(L: Columns, U: np.ndarray, k: int, from_end: np.ndarray) -> None:
    """Find the rows of U after the k-th in the column U[k]."""
    p, end = L.starts[U[k]], L.ends[U[k]]
    for later in range(k + 1, len(U)):
        if L.rows[uint64(p)] != U[uint64(later)]:
            p = lower_bound(L.rows, p + 1, end, U[uint64(later)])
        from_end[uint64(WIDTH + later)], p = end - p, p + 1


@step
def _continues(L: Columns, U: np.ndarray, k: int, from_end: np.ndarray) -> bool:
    """Tell whether column U[k] has the same rows as the end of the located column, as in a supernode."""
    return bool(k < len(U) and L.ends[U[k]] - L.starts[U[k]] == from_end[WIDTH + k] - 1)


@inlined
def _multiply_one(L: Columns, j: int, slot: int, stop: int, from_end: np.ndarray, X: Span, Y: Span) -> None:
    """Add to Y the products with column j of Z and with its mirror image, for the slots before `stop`."""
    x, end = X[slot], L.ends[j]
    y = fma(x, L.inverses[j], Y[slot])
    for later in range(uint64(slot + 1), uint64(stop)):
        z = L.values[uint64(end - from_end[later])]
        y, Y[later] = fma(X[later], z, y), fma(x, z, Y[later])
    Y[slot] = y


@step
def _multiply_four(L: Columns, U: np.ndarray, k: int, from_end: np.ndarray, X: Span, Y: Span) -> None:
    """Do as `_multiply_one` for four columns of a supernode, which share each load and store of the lanes."""
    slot = WIDTH + k
    for own in range(4):
        _multiply_one(L, U[k + own], slot + own, slot + 4, from_end, X, Y)
    end0, end1, end2, end3 = L.ends[U[k]], L.ends[U[k + 1]], L.ends[U[k + 2]], L.ends[U[k + 3]]
    x0, x1, x2, x3 = X[slot], X[slot + 1], X[slot + 2], X[slot + 3]
    y0, y1, y2, y3 = Y[slot], Y[slot + 1], Y[slot + 2], Y[slot + 3]
    for later in range(uint64(slot + 4), uint64(WIDTH + len(U))):
        back, x = from_end[later], X[later]
        z0, z1 = L.values[uint64(end0 - back)], L.values[uint64(end1 - back)]
        z2, z3 = L.values[uint64(end2 - back)], L.values[uint64(end3 - back)]
        y0, y1, y2, y3 = fma(x, z0, y0), fma(x, z1, y1), fma(x, z2, y2), fma(x, z3, y3)
        Y[later] = fma(x3, z3, fma(x2, z2, fma(x1, z1, fma(x0, z0, Y[later]))))
    Y[slot], Y[slot + 1], Y[slot + 2], Y[slot + 3] = y0, y1, y2, y3


@step
def _multiply(L: Columns, U: np.ndarray, panel: Panel) -> None:
    """Compute Z[U, J] = Z[U, U] X."""
    X, Y, from_end, k = as_lanes(panel.X), as_lanes(panel.Y), panel.from_end, int64(0)
    while k < len(U):
        if k == 0 or not _continues(L, U, k, from_end):
            _locate(L, U, k, from_end)
        count = 1
        while count < 4 and _continues(L, U, k + count, from_end):
            count += 1
        if count == 4:
            _multiply_four(L, U, k, from_end, X, Y)
        else:
            _multiply_one(L, U[k], WIDTH + k, WIDTH + len(U), from_end, X, Y)
        k += 4 if count == 4 else 1


@step
def _store(L: Columns, left: int, stop: int, slots: int, panel: Panel) -> None:
    """Compute Z[J, J], and overwrite the panel's columns of L and D with those of Z."""
    Y = as_lanes(panel.Y)
    for own in range(stop - left):  # V is lower triangular, so a row of Y that is overwritten is not read again.
        row = other = splat(0.0)
        for slot in range(uint64(own), uint64(slots)):
            row, other = other, fma(Y[slot], panel.X[uint64(WIDTH) * slot + uint64(own)], row)
        Y[own] = row + other
    for j in range(left, stop):
        L.inverses[j] = panel.Y[(WIDTH + 1) * (j - left)]
        for p in range(uint64(L.starts[j]), uint64(L.ends[j])):
            L.values[p] = panel.Y[uint64(WIDTH * panel.slots[uint32(L.rows[p])] + j - left)]


@kernel
def invert(L: Out[Columns], panel: Panel, first: int, stop: int, work: int) -> int:
    """Overwrite columns of L with those of Z = A⁻¹, going from column `stop` - 1 down to column `first`.

    `L.inverses` receives Z's diagonal. The call pauses after about `work` multiply-adds in each lane, and returns the
    last column that it has finished, which is the next call's `stop`.
    """
    while stop > first and work > 0:
        left, U = _first_of_panel(L, first, stop), L.rows[L.starts[stop - 1] : L.ends[stop - 1]]
        _load(L, left, stop, U, panel)
        _multiply(L, U, panel)
        _store(L, left, stop, WIDTH + len(U), panel)
        stop, work = left, work - len(U) * len(U) - _PANEL_WORK
    return stop


@kernel
def look_up(Z: Columns, place: In[int32], rows: In[int32], columns: In[int32], out: Out[float64]) -> None:
    """Read the entries of A⁻¹ at these rows and columns of A, which must be in the pattern that was factorised."""
    for k in range(len(out)):
        a, b = place[uint32(rows[k])], place[uint32(columns[k])]
        i, j = max(a, b), uint32(min(a, b))
        out[k] = Z.inverses[j] if a == b else Z.values[lower_bound(Z.rows, Z.starts[j], Z.ends[j], i)]
