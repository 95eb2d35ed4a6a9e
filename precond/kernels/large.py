"""Powers of one large, dense submatrix at a time: eight of them would not fit in the cache.

The steps are those of householder.py, with the lanes along a row. Rows are stored up to the end of their
8 × 8 diagonal block, which is kept whole so that no row needs a mask.
"""

import numpy as np
from numba import int64, uint64

from . import tridiagonal
from .entries import Entries, gather_entries, rescale
from .gather import own_place, scatter
from .householder import NEGLIGIBLE
from .jit import kernel, step
from .lanes import WIDTH, as_lanes, fma, lane, lane_numbers, splat, total, where
from .layout import Groups, Pattern, Rows, Workspace, aligned_zeros
from .machine import nanoseconds
from .quadrature import MAX_CONDITION, Power
from .tridiagonal import BESIDE, DIAGONAL, VECTOR

_TAU, _V, _W, _P, _X = range(6, 11)


@step
def _row(i: int) -> int:
    """Where row i begins, in lanes."""
    block = i >> 3
    return (block + 1) * (4 * block + (i & 7))


def new_triangle(size: int) -> np.ndarray:
    blocks = -(-size // WIDTH)
    return aligned_zeros(WIDTH * WIDTH * blocks * (blocks + 1) // 2)


@step
def _put(dense: np.ndarray, a: int, b: int, value: float) -> None:
    dense[uint64(WIDTH * _row(a) + b)] = value
    if a >> 3 == b >> 3:
        dense[uint64(WIDTH * _row(b) + a)] = value


@step
def _fill(B: Entries, size: int, dense: np.ndarray) -> None:
    for p in range(_row((size + 7) & -8)):
        as_lanes(dense)[p] = 0.0
    for a in range(size):
        _put(dense, a, a, B.diagonal[a])
        for k in range(B.ends[a + 1], B.ends[a]):
            _put(dense, a, int64(B.columns[k]), B.values[k])


@step
def _reduce(dense: np.ndarray, work: Workspace, size: int) -> None:
    B, vectors = as_lanes(dense), work.vectors
    d, e = as_lanes(vectors[DIAGONAL]), as_lanes(vectors[BESIDE])
    v, w, p = as_lanes(vectors[_V]), as_lanes(vectors[_W]), as_lanes(vectors[_P])
    for j in range((size + 7) >> 3):
        v[j] = w[j] = 0.0
    for k in range(size - 1, -1, -1):
        u, blocks, square = _row(k), (k >> 3) + 1, splat(0.0)
        for j in range(blocks):
            B[u + j] = fma(-vectors[_V, k], w[j], fma(-vectors[_W, k], v[j], B[u + j]))
            p[j] = 0.0
        d[k] = dense[WIDTH * u + k]
        if k == 0:
            break
        B[u + blocks - 1] = where((k & 7) > lane_numbers(), B[u + blocks - 1], 0.0)
        for j in range(blocks):
            square = fma(B[u + j], B[u + j], square)
        last, summed = dense[WIDTH * u + k - 1], total(square)
        norm = np.sqrt(summed)
        e[k] = beside = -norm if last > 0 else norm
        dense[WIDTH * u + k - 1] = last - beside
        vectors[_TAU, k] = tau = 1 / (summed + abs(last) * norm) if summed > NEGLIGIBLE else 0.0
        for i in range(k):
            row, own = _row(i), i >> 3
            v_i, w_i, u_i, product = -vectors[_V, i], -vectors[_W, i], dense[uint64(WIDTH * u + i)], splat(0.0)
            for j in range(own):
                B[row + j] = entry = fma(v_i, w[j], fma(w_i, v[j], B[row + j]))
                product = fma(entry, B[u + j], product)
                p[j] = fma(entry, u_i, p[j])
            B[row + own] = entry = fma(v_i, w[own], fma(w_i, v[own], B[row + own]))
            vectors[_P, i] = total(fma(entry, B[u + own], product))
        curvature = splat(0.0)
        for j in range(blocks):
            curvature = fma(p[j], B[u + j], curvature)
        half = -0.5 * tau * total(curvature)
        for j in range(blocks):
            v[j] = B[u + j]
            w[j] = tau * fma(half, v[j], p[j])


@step
def _reflect(dense: np.ndarray, work: Workspace, first: int, stop: int, stride: int) -> None:
    B, x = as_lanes(dense), as_lanes(work.vectors[_X])
    for k in range(first, stop, stride):
        u, product = _row(k), splat(0.0)
        for j in range((k >> 3) + 1):
            product = fma(B[u + j], x[j], product)
        factor = -work.vectors[_TAU, k] * total(product)
        for j in range((k >> 3) + 1):
            x[j] = fma(factor, B[u + j], x[j])


@kernel
def large_columns(
    A: Rows,
    pattern: Pattern,
    groups: Groups,
    leaders: np.ndarray,
    power: Power,
    B: Entries,
    dense: np.ndarray,
    work: Workspace,
    out: np.ndarray,
    done: np.ndarray,
) -> None:
    """Column j is B^exponent e_j. Eight columns of a group share each tridiagonal solve."""
    began = nanoseconds()
    x, spread = work.vectors[_X], work.vectors[VECTOR]
    for leader in leaders:
        rows = pattern.rows[pattern.starts[leader] : pattern.starts[leader + 1]]
        size, gathering = A.parts * len(rows), nanoseconds()
        scale = rescale(B, size, gather_entries(A, rows, B))
        _fill(B, size, dense)
        work.clock[0] += nanoseconds() - gathering
        _reduce(dense, work, size)
        top, bottom = tridiagonal.normalise(work, size, splat(size))
        done[leader] = lane(bottom, 0) > 1 / MAX_CONDITION
        shifts, factor = tridiagonal.choose_rules(power, bottom, work), (scale * lane(top, 0)) ** power.exponent
        j = np.int64(leader if done[leader] else -1)
        while j >= 0:
            count = 0
            while j >= 0 and count < len(work.batch):
                for i in range((size + 7) >> 3):
                    as_lanes(x)[i] = 0.0
                x[A.parts * own_place(pattern, j)] = 1.0
                _reflect(dense, work, size - 1, int64(0), int64(-1))
                for i in range(size):
                    as_lanes(spread)[i] = where(count > lane_numbers(), as_lanes(spread)[i], x[i])
                work.batch[count], j, count = j, np.int64(groups.following[j]), count + 1
            if shifts:
                tridiagonal.shifted_solves(work, size, shifts)
            tridiagonal.whole_power(work, size, power.whole)
            for k in range(count):
                for i in range(size):
                    x[i] = lane(as_lanes(spread)[i], k)
                _reflect(dense, work, int64(1), size, int64(1))
                scatter(x, int64(0), int64(1), factor, pattern, work.batch[k], A.parts, out)
    work.clock[1] += nanoseconds() - began
