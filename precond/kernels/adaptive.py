"""Columns of a triangular factor that choose their own pattern.

On a pattern P ∪ {j}, column j leaves the Schur complement d = A[j, j] - A[j, P] A[P, P]⁻¹ A[P, j], and the
Kaporin condition number of KᴴAK falls with the product of the d (Janna and Ferronato 2011). Adding row c
lowers d by exactly g[c]² / s[c], where g and s are column j and the diagonal of the Schur complement
of P. A partial Cholesky factorisation over the candidate rows keeps both, so every choice is the best one.
"""

from typing import NamedTuple

import numpy as np

from .cholesky import PIVOT_FLOOR
from .declare import kernel, step
from .lanes import WIDTH, as_lanes, fma, largest, splat, where
from .layout import Rows, aligned_zeros
from .signatures import In, Out, float64, int32, int64, uint32, uint64
from .structure import lower_bound

_ROUNDING = 1e-13  # a candidate whose s has shrunk by this much depends on the rows already chosen


class Candidates(NamedTuple):
    """One thread's scratch memory. Slot 0 takes the entries of rows that are not candidates."""

    slot: Out[uint32]  # for each row of A
    row: Out[int32]  # for each slot
    g: Out[float64]
    s: Out[float64]
    floor: Out[float64]
    numbers: In[float64]  # 0, 1, 2, ...
    factor: Out[float64]  # a row for each choice, over the slots that existed then
    offsets: Out[int64]  # where each of those rows begins, in lanes
    chosen: Out[int64]
    y: Out[float64]
    pivots: Out[float64]


def new_candidates(n: int, entries: int) -> Candidates:
    room = WIDTH * (32 + 4 * entries)
    return Candidates(
        slot=np.zeros(n, np.uint32),
        row=np.zeros(room, np.int32),
        g=aligned_zeros(room),
        s=aligned_zeros(room),
        floor=aligned_zeros(room),
        numbers=np.arange(room, dtype=float),
        factor=aligned_zeros((entries + 1) * room),
        offsets=np.zeros(entries + 2, np.int64),
        chosen=np.zeros(entries + 1, np.int64),
        y=np.zeros(entries + 1),
        pivots=np.zeros(entries + 1),
    )


@step
def _enlist(A: Rows, k: int, count: int, work: Candidates) -> None:
    if count % WIDTH == 0:
        as_lanes(work.g)[count // WIDTH] = 0.0
        as_lanes(work.s)[count // WIDTH] = as_lanes(work.floor)[count // WIDTH] = 1.0
    c = uint64(count)
    work.slot[uint64(k)], work.row[c] = count, k
    work.s[c] = A.values[uint32(A.upper[uint64(k)])]
    work.floor[c] = _ROUNDING * work.s[c]


@step
def _begin(A: Rows, j: int, work: Candidates) -> tuple[int, bool]:
    """Enlist j's neighbours, or the strongest that fit. Returns the slots used, and whether all did fit."""
    low, high = A.upper[j] + 1, A.starts[j + 1]
    fits, cut = high - low < len(work.row), 0.0
    if not fits:
        for p in range(low, high):
            cut = max(cut, abs(A.values[p]) / np.sqrt(A.values[A.upper[A.indices[p]]]))
    as_lanes(work.g)[0] = 0.0
    as_lanes(work.s)[0] = as_lanes(work.floor)[0] = 1.0
    count = 1
    for fraction in range(1 if fits else 24):
        for p in range(low, high):
            k = int64(A.indices[p])
            if fits or (
                count < len(work.row)
                and work.slot[k] == 0
                and abs(A.values[p]) / np.sqrt(A.values[A.upper[k]]) >= cut * 0.5**fraction
            ):
                _enlist(A, k, count, work)
                work.g[count] = A.values[p]
                count += 1
    return count, fits


@step
def _best(work: Candidates, blocks: int) -> tuple[int, float]:
    g, s, floor = as_lanes(work.g), as_lanes(work.s), as_lanes(work.floor)
    best, slots = splat(0.0), splat(0.0)
    for i in range(blocks):
        gain = where(s[i] > floor[i], g[i] / s[i] * g[i], 0.0)
        slots = where(gain > best, as_lanes(work.numbers)[i], slots)
        best = where(gain > best, gain, best)
    top = largest(best)
    return int(-largest(where(top > best, -np.inf, -slots))), top


@step
def _load_row(
    A: Rows, j: int, i: int, count: int, growing: bool, row: np.ndarray, work: Candidates
) -> tuple[int, bool]:
    """Spread row i of A over the slots. Once a row's neighbours do not fit, no more are enlisted."""
    low, high = int64(A.starts[i]), int64(A.starts[i + 1])
    for b in range(min(count + high - low + WIDTH, len(work.row)) // WIDTH):
        as_lanes(row)[b] = 0.0
    if high - low > 4 * len(work.row):
        for c in range(1, count):
            p = lower_bound(A.indices, low, high, work.row[c])
            if p < high and A.indices[p] == work.row[c]:
                row[c] = A.values[p]
        return count, False
    for p in range(high - 1, low - 1, -1):
        k = int64(A.indices[uint64(p)])
        if k <= j:
            break
        if work.slot[uint64(k)] == 0 and growing:
            growing = count < len(work.row)
            if growing:
                _enlist(A, k, count, work)
                count += 1
        row[work.slot[uint64(k)]] = A.values[uint64(p)]
    row[0] = 0.0
    return count, growing


@step
def _eliminate(work: Candidates, size: int, c: int, blocks: int) -> int:
    """Turn the loaded row into the factor's next, and update g and s. Returns the multiply-adds."""
    F, offsets, g, s = as_lanes(work.factor), work.offsets, as_lanes(work.g), as_lanes(work.s)
    new, spent = offsets[size], 0
    # Rows from before c was enlisted are zero in its slot. The others go two at a time.
    t = size - 1
    while t >= 0 and WIDTH * (offsets[t + 1] - offsets[t]) > c:
        long, short = offsets[t], offsets[max(t - 1, 0)]
        shared = long - short if WIDTH * (long - short) > c else 0
        first = -work.factor[uint64(WIDTH * long + c)]
        second = -work.factor[uint64(WIDTH * short + c)] if shared else 0.0
        for i in range(shared):
            F[new + i] = fma(first, F[long + i], fma(second, F[short + i], F[new + i]))
        for i in range(shared, offsets[t + 1] - long):
            F[new + i] = fma(first, F[long + i], F[new + i])
        spent += offsets[t + 1] - short
        t -= 2
    work.pivots[size] = inverse = 1 / np.sqrt(work.s[c])
    work.y[size] = coupling = -work.g[c] * inverse
    for i in range(blocks):
        F[new + i] = entry = F[new + i] * inverse
        g[i] = fma(coupling, entry, g[i])
        s[i] = fma(-entry, entry, s[i])
    work.s[c], work.floor[c], work.chosen[size], offsets[size + 1] = 0.0, np.inf, c, new + blocks
    return WIDTH * (spent + 3 * blocks)


@step
def _store(work: Candidates, j: int, size: int, d: float, rows: np.ndarray, values: np.ndarray) -> None:
    """Solve for the column by back substitution, and store it with its rows in order."""
    for k in range(size - 1, -1, -1):
        work.y[k] *= work.pivots[k]
        c, t = work.chosen[k], k - 1
        while t >= 0 and WIDTH * (work.offsets[t + 1] - work.offsets[t]) > c:
            work.y[uint64(t)] -= work.factor[uint64(WIDTH * work.offsets[t] + c)] * work.y[k]
            t -= 1
    rows[0], values[0] = j, 1 / np.sqrt(d)
    for k in range(size):
        work.pivots[k] = work.row[work.chosen[k]]
    for k in range(size):
        rank = 1
        for t in range(size):
            rank += work.pivots[t] < work.pivots[k]
        rows[rank], values[rank] = work.pivots[k], work.y[k] * values[0]


@kernel
def adaptive_columns(
    A: Rows[int32, float64],
    columns: In[int32],
    min_gain: float,
    work: Candidates,
    lengths: Out[int32],
    rows: Out[int32],
    values: Out[float64],
) -> tuple[int, int]:
    """Grow each column until it is full, or no row lowers d by the fraction min_gain.

    Returns the entries stored and the multiply-adds spent. A column that is not safely definite
    gets its rows, and values that are NaN.
    """
    stored = spent = np.int64(0)
    for position in range(len(columns)):
        j = int64(columns[position])
        count, growing = _begin(A, j, work)
        diagonal = d = A.values[A.upper[j]]
        size = np.int64(0)
        while size < len(work.chosen) - 1:
            c, gain = _best(work, (count + WIDTH - 1) // WIDTH)
            if not gain > min_gain * d:
                break
            row = work.factor[WIDTH * work.offsets[size] :]
            count, growing = _load_row(A, j, int64(work.row[c]), count, growing, row, work)
            spent += _eliminate(work, size, c, (count + WIDTH - 1) // WIDTH)
            size += 1
            d -= gain
            if not d > PIVOT_FLOOR * (size + 1) * diagonal:
                d = np.nan
        _store(work, j, size, d, rows[stored:], values[stored:])
        for c in range(1, count):
            work.slot[uint32(work.row[c])] = 0
        lengths[position] = size + 1
        stored += size + 1
    return int(stored), int(spent)
