"""Householder's and Cholesky's steps for one dense submatrix, with the lanes along a row.

Rows are stored up to the end of their 8 × 8 diagonal block, which is kept whole so that no row needs a mask.
They are worked on four at a time, which share their loads and keep the multipliers busy.
"""

import numpy as np

from .cholesky import PIVOT_FLOOR
from .declare import step
from .entries import Entries
from .householder import NEGLIGIBLE, TAU, P, W
from .lanes import WIDTH, as_lanes, fma, lane_numbers, splat, total, where
from .layout import Workspace, aligned_empty
from .signatures import int64, uint64
from .tridiagonal import BESIDE, DIAGONAL

_V, _SUMS = range(8, 10)
_FIRSTS = _V  # Cholesky's steps keep there, for each row of L, the first block of lanes that is not zero.


@step
def _row(i: int) -> int:
    """Where row i begins, in lanes."""
    block = i >> 3
    return (block + 1) * (4 * block + (i & 7))


def new_triangle(size: int) -> np.ndarray:
    blocks = -(-size // WIDTH)
    return aligned_empty(WIDTH * WIDTH * blocks * (blocks + 1) // 2)


@step
def fill(B: Entries, size: int, reverse: bool, dense: np.ndarray) -> None:
    """Spread the entries out. If reverse, they are numbered forwards again."""
    for p in range(_row((size + 7) & -8)):
        as_lanes(dense)[p] = 0.0
    for a in range(size):
        i = size - 1 - a if reverse else a
        own = WIDTH * _row(i)
        dense[own + i] = B.diagonal[a]
        for k in range(uint64(B.ends[a + 1]), uint64(B.ends[a])):
            b = int64(B.columns[k])
            dense[uint64(WIDTH * _row(size - 1 - b) + i if reverse else own + b)] = B.values[k]
    for i in range(size):
        for j in range(i & -8, i):
            dense[uint64(WIDTH * _row(j) + i)] = dense[uint64(WIDTH * _row(i) + j)]


@step
def reduce(dense: np.ndarray, work: Workspace, size: int) -> None:
    """B = Q T Qᵀ, as in householder.py."""
    B, vectors = as_lanes(dense), work.vectors
    d, e = as_lanes(vectors[DIAGONAL]), as_lanes(vectors[BESIDE])
    vs, ws, sums = vectors[_V], vectors[W], vectors[_SUMS]
    v, w, p = as_lanes(vs), as_lanes(ws), as_lanes(vectors[P])
    for j in range((size + 7) >> 3):
        v[j] = w[j] = as_lanes(sums)[j] = 0.0
    for k in range(size - 1, -1, -1):
        u, top, square = _row(k), k >> 3, splat(0.0)
        v_k, w_k, before = -vs[k], -ws[k], (k & 7) > lane_numbers()
        for j in range(top):
            B[u + j] = entry = fma(v_k, w[j], fma(w_k, v[j], B[u + j]))
            square, p[j] = fma(entry, entry, square), 0.0
        d[k] = dense[WIDTH * u + k] - 2.0 * v_k * w_k
        if k == 0:
            break
        # With zeros from place k on, a group of four may run over the rows that hold the reflections.
        B[u + top] = entry = where(before, fma(v_k, w[top], fma(w_k, v[top], B[u + top])), 0.0)
        v[top], w[top], p[top] = where(before, v[top], 0.0), where(before, w[top], 0.0), 0.0
        last, summed = dense[WIDTH * u + k - 1], total(fma(entry, entry, square))
        norm = np.sqrt(summed)
        e[k] = beside = -norm if last > 0 else norm
        dense[WIDTH * u + k - 1] = last - beside
        vectors[TAU, k] = tau = 1 / (summed + abs(last) * norm) if summed > NEGLIGIBLE else 0.0
        for i in range(0, k, 4):
            own, r0, at = i >> 3, _row(i), uint64(i)
            r1, r2, r3 = r0 + own + 1, r0 + 2 * own + 2, r0 + 3 * own + 3
            at1, at2, at3, us = at + uint64(1), at + uint64(2), at + uint64(3), uint64(WIDTH * u)
            v0, v1, v2, v3 = -splat(vs[at]), -splat(vs[at1]), -splat(vs[at2]), -splat(vs[at3])
            w0, w1, w2, w3 = -splat(ws[at]), -splat(ws[at1]), -splat(ws[at2]), -splat(ws[at3])
            u0, u1, u2, u3 = dense[us + at], dense[us + at1], dense[us + at2], dense[us + at3]
            s0 = s1 = s2 = s3 = splat(0.0)
            for j in range(own + 1):
                v_j, w_j, u_j = v[j], w[j], B[u + j]
                b0, b1 = fma(v0, w_j, fma(w0, v_j, B[r0 + j])), fma(v1, w_j, fma(w1, v_j, B[r1 + j]))
                b2, b3 = fma(v2, w_j, fma(w2, v_j, B[r2 + j])), fma(v3, w_j, fma(w3, v_j, B[r3 + j]))
                B[r0 + j], B[r1 + j], B[r2 + j], B[r3 + j] = b0, b1, b2, b3
                s0, s1, s2, s3 = fma(b0, u_j, s0), fma(b1, u_j, s1), fma(b2, u_j, s2), fma(b3, u_j, s3)
                if j < own:
                    p[j] = fma(b3, u3, fma(b2, u2, fma(b1, u1, fma(b0, u0, p[j]))))
            sums[at], sums[at1], sums[at2], sums[at3] = total(s0), total(s1), total(s2), total(s3)
        curvature = splat(0.0)
        for j in range(top + 1):
            p[j] = entry = p[j] + as_lanes(sums)[j]
            curvature = fma(entry, B[u + j], curvature)
        half = -0.5 * tau * total(curvature)
        for j in range(top + 1):
            v[j] = B[u + j]
            w[j] = tau * fma(half, B[u + j], p[j])


@step
def reflect(dense: np.ndarray, work: Workspace, vector: np.ndarray, first: int, stop: int, stride: int) -> None:
    """Apply the reflections range(first, stop, stride): downwards for Qᵀ, upwards for Q."""
    B, x = as_lanes(dense), as_lanes(vector)
    for k in range(first, stop, stride):
        u = _row(k)
        product = other = splat(0.0)
        for j in range((k >> 3) + 1):
            product, other = other, fma(B[u + j], x[j], product)
        factor = -work.vectors[TAU, k] * total(product + other)
        for j in range((k >> 3) + 1):
            x[j] = fma(factor, B[u + j], x[j])


@step
def factorise(dense: np.ndarray, work: Workspace, size: int) -> bool:
    """B = Lᵀ L with L lower triangular, from the last row up. Returns whether B is safely definite.

    L's diagonal is kept apart, inverted. Rows without an entry in the four columns at hand are passed over, and so
    are the zeros with which rows begin: a large submatrix of a mesh is often a band.
    """
    B, inverses, linked = as_lanes(dense), work.vectors[TAU], work.vectors[P]
    firsts = work.vectors[_FIRSTS].view(np.int64)
    for k in range(size):
        inverses[k] = PIVOT_FLOOR * size * dense[WIDTH * _row(k) + k]
    for k in range((size - 1) & -4, -1, -4):
        own, r0, count = k >> 3, _row(k), 0
        r1, r2, r3 = r0 + own + 1, r0 + 2 * own + 2, r0 + 3 * own + 3
        one, two, three = uint64(1), uint64(2), uint64(3)
        first = 0
        while (
            first < own
            and total(abs(B[r0 + first]) + abs(B[r1 + first]) + abs(B[r2 + first]) + abs(B[r3 + first])) == 0
        ):
            first += 1
        for i in range(k + 4, size):
            at = uint64(WIDTH * _row(i) + k)
            is_linked = abs(dense[at]) + abs(dense[at + one]) + abs(dense[at + two]) + abs(dense[at + three]) != 0
            linked.view(np.int64)[uint64(count)] = _row(i)
            count, first = count + is_linked, min(first, firsts[uint64(i)] if is_linked else own)
        for j in range(first, own + 1, 2):
            twin = min(j + 1, own)  # an odd last block is its own partner
            a0, a1, a2, a3 = B[r0 + j], B[r1 + j], B[r2 + j], B[r3 + j]
            b0, b1, b2, b3 = B[r0 + twin], B[r1 + twin], B[r2 + twin], B[r3 + twin]
            for row in linked.view(np.int64)[:count]:
                at, a, b = uint64(WIDTH * row + k), -B[row + j], -B[row + twin]
                m0, m1, m2, m3 = dense[at], dense[at + one], dense[at + two], dense[at + three]
                a0, a1, a2, a3 = fma(m0, a, a0), fma(m1, a, a1), fma(m2, a, a2), fma(m3, a, a3)
                b0, b1, b2, b3 = fma(m0, b, b0), fma(m1, b, b1), fma(m2, b, b2), fma(m3, b, b3)
            B[r0 + j], B[r1 + j], B[r2 + j], B[r3 + j] = a0, a1, a2, a3
            B[r0 + twin], B[r1 + twin], B[r2 + twin], B[r3 + twin] = b0, b1, b2, b3
        for i in range(min(k + 4, size) - 1, k - 1, -1):
            row = _row(i)
            if not dense[WIDTH * row + i] > inverses[i]:
                return False
            inverses[i] = inverse = 1 / np.sqrt(dense[WIDTH * row + i])
            B[row + own], firsts[i] = where((i & 7) > lane_numbers(), B[row + own], 0.0), first
            for j in range(first, own + 1):
                B[row + j] = B[row + j] * inverse
            for earlier in range(k, i):
                to, multiplier = _row(earlier), -dense[WIDTH * row + earlier]
                for j in range(first, own + 1):
                    B[to + j] = fma(multiplier, B[row + j], B[to + j])
    return True


@step
def solve_upper(dense: np.ndarray, work: Workspace, x: np.ndarray, last: int) -> None:
    """x ← L⁻ᵀ x, for an x that is zero after place `last`."""
    firsts = work.vectors[_FIRSTS].view(np.int64)
    for i in range(last, -1, -1):
        row, entry = _row(i), x[i] * work.vectors[TAU, i]
        for j in range(firsts[i], (i >> 3) + 1):
            as_lanes(x)[j] = fma(-entry, as_lanes(dense)[row + j], as_lanes(x)[j])
        x[i] = entry


@step
def solve_lower(dense: np.ndarray, work: Workspace, x: np.ndarray, first: int, size: int) -> None:
    """x ← L⁻¹ x, for an x that is zero before place `first`."""
    firsts = work.vectors[_FIRSTS].view(np.int64)
    for i in range(first, size):
        row, product = _row(i), splat(0.0)
        for j in range(max(first >> 3, firsts[i]), (i >> 3) + 1):
            product = fma(as_lanes(dense)[row + j], as_lanes(x)[j], product)
        x[i] = (x[i] - total(product)) * work.vectors[TAU, i]
