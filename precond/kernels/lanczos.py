"""Powers of a large, sparse submatrix B: B^(-α) x ≈ V T^(-α) e₁ ‖x‖, with V and T from Lanczos steps.

The steps stop when CG's residual for B y = x, which they give for nothing, is at rounding level. Every
shifted system has a smaller one, so the error is at most that residual times the condition of B.
A submatrix that needs more steps than would pay is left to the dense kernels.
"""

from typing import NamedTuple

import numpy as np
from numba import int64, uint32, uint64

from . import tridiagonal
from .gather import SEARCH_RATIO, own_place, scatter
from .jit import kernel, step
from .lanes import WIDTH, as_lanes, fma, lane, splat, total
from .layout import Groups, Pattern, Rows, Workspace, aligned_zeros
from .machine import lowest_bit, nanoseconds, prefetch
from .quadrature import Power
from .structure import lower_bound
from .tridiagonal import BESIDE, DIAGONAL, VECTOR

MAX_STEPS = 200
_MIN_STEPS = 12
_RESIDUAL = 1e-14
_MAX_CONDITION = 1e8
_MAX_EDGES = 1 << 23
_RUN = 8  # entries scanned without a test of the row's end


class Graph(NamedTuple):
    """A sparse submatrix as its diagonal and a list of the entries on one side of it, with scratch memory."""

    inside: np.ndarray  # for each row of A, 1 if it is in the submatrix: bytes, to stay in the fastest cache
    hits: np.ndarray
    ends: np.ndarray
    weights: np.ndarray
    diagonal: np.ndarray
    basis: np.ndarray
    x: np.ndarray


def new_graph(n: int, size: int) -> Graph:
    edges, padded = min(size * size // 4, _MAX_EDGES) + 4 * size, -(-size // WIDTH) * WIDTH
    return Graph(
        inside=np.zeros(n, np.uint8),
        hits=np.zeros(SEARCH_RATIO * (size + 4) + 1, np.uint32),
        ends=np.zeros((edges, 2), np.uint32),
        weights=np.zeros(edges),
        diagonal=aligned_zeros(padded),
        basis=aligned_zeros(MAX_STEPS + 1, padded),
        x=aligned_zeros(padded),
    )


@step
def _find_hits(A: Rows, rows: np.ndarray, i: int, graph: Graph) -> int:
    """List the entries right of row i's diagonal that lie in the submatrix."""
    low, high = int64(A.upper[i]) + 1, int64(A.starts[i + 1])
    hits, inside, indices, found = graph.hits, graph.inside, A.indices, 0
    if high - low > SEARCH_RATIO * (len(rows) + 4) or high + _RUN > len(indices):
        for k in rows:
            low = lower_bound(indices, low, high, k)
            if low < high and indices[low] == k:
                hits[found] = low
                found += 1
        return found
    # Hits are rare, so the scan only sets bits: it neither stores nor branches on what it reads.
    for first in range(low, high, 64):
        count, bits = min(high - first, 64), uint64(0)
        for offset in range(uint64(0), uint64(count), uint64(_RUN)):
            run = uint64(0)
            for k in range(_RUN):
                run += run + inside[uint32(indices[uint64(first) + offset + uint64(_RUN - 1 - k)])]
            bits |= run << offset
        bits &= ~uint64(0) >> uint64(64 - count)
        while bits:
            hits[uint64(found)] = first + lowest_bit(bits)
            bits &= bits - uint64(1)
            found += 1
    return found


@step
def _gather(A: Rows, rows: np.ndarray, place: np.ndarray, graph: Graph) -> tuple[int, float]:
    """Gather B over its largest diagonal entry. Returns its edges, or -1 if too many, and that entry."""
    m, parts, scale = len(rows), A.parts, 0.0
    for q in range(m):
        place[rows[q]], graph.inside[rows[q]] = m - 1 - q, 1
    room, edges = min((parts * m) ** 2 // 4, _MAX_EDGES), 0
    for q in range(m):
        ahead = rows[min(q + 3, m - 1)]
        for p in range(A.upper[ahead], min(A.starts[ahead + 1], A.upper[ahead] + 512), 16):
            prefetch(A.indices, p)
        for h in range(_find_hits(A, rows, int64(rows[q]), graph)):
            p = int64(graph.hits[h])
            # The value is far away in memory: note its place, and fetch it once the scan is over.
            prefetch(A.values, parts * p)
            graph.ends[edges, 0], graph.ends[edges, 1] = m - 1 - q, place[uint32(A.indices[p])]
            graph.weights[edges] = p
            edges += 1
        prefetch(A.values, parts * A.upper[rows[q]])
        if edges * parts**2 > room:
            edges = -1
            break
    for q in range(m):
        place[rows[q]] = graph.inside[rows[q]] = 0
        scale = max(scale, A.values[parts * A.upper[rows[q]]])
    shrink = 1 / scale
    for a in range(parts * m):
        graph.diagonal[a] = shrink * A.values[parts * A.upper[rows[m - 1 - (a >> (parts - 1))]]]
    for k in range(edges - 1, -1, -1):
        p, a, b = int64(graph.weights[k]), int64(graph.ends[k, 0]), int64(graph.ends[k, 1])
        graph.weights[k] = shrink * A.values[parts * p]
        for corner in range(parts * parts * (parts - 1)):
            down, right, edge = corner >> 1, corner & 1, 4 * k + corner
            graph.ends[edge, 0], graph.ends[edge, 1] = 2 * a + down, 2 * b + right
            graph.weights[edge] = (-shrink if right > down else shrink) * A.values[2 * p + (down ^ right)]
    return edges * parts**2, scale


@step
def _multiply(graph: Graph, edges: int, blocks: int, x: np.ndarray, y: np.ndarray) -> None:
    for i in range(blocks):
        as_lanes(y)[i] = as_lanes(graph.diagonal)[i] * as_lanes(x)[i]
    for k in range(edges):
        a, b, weight = graph.ends[k, 0], graph.ends[k, 1], graph.weights[k]
        y[a] += weight * x[b]
        y[b] += weight * x[a]


@step
def _inverse_power(
    graph: Graph, edges: int, blocks: int, budget: int, power: Power, whole: bool, work: Workspace
) -> bool:
    """x ← B⁻¹ x if whole, and otherwise B^(-α) x. Returns whether that was reached within the budget."""
    d, e, x = as_lanes(work.vectors[DIAGONAL]), as_lanes(work.vectors[BESIDE]), as_lanes(graph.x)
    square = splat(0.0)
    for i in range(blocks):
        square = fma(x[i], x[i], square)
    norm = np.sqrt(total(square))
    for i in range(blocks):
        as_lanes(graph.basis[0])[i] = x[i] * (1 / norm)
    residual, pivot, beta, steps = 1.0, 1.0, 0.0, 0
    while residual > _RESIDUAL:
        if steps == budget:
            return False
        _multiply(graph, edges, blocks, graph.basis[steps], graph.basis[steps + 1])
        previous, v = as_lanes(graph.basis[max(steps - 1, 0)]), as_lanes(graph.basis[steps])
        w, product, square = as_lanes(graph.basis[steps + 1]), splat(0.0), splat(0.0)
        for i in range(blocks):
            w[i] = fma(-beta, previous[i], w[i])
            product = fma(w[i], v[i], product)
        alpha = total(product)
        for i in range(blocks):
            w[i] = fma(-alpha, v[i], w[i])
            square = fma(w[i], w[i], square)
        d[steps], e[steps] = alpha, beta
        pivot = alpha - beta * beta / pivot
        if not pivot > 0:
            return False
        beta = np.sqrt(total(square))
        for i in range(blocks):
            w[i] = w[i] * (1 / beta)
        residual *= beta / pivot
        steps += 1
    top, bottom = tridiagonal.normalise(work, steps, splat(steps))
    if not lane(bottom, 0) > 1 / _MAX_CONDITION:
        return False
    y = as_lanes(work.vectors[VECTOR])
    for k in range(steps):
        y[k] = 0.0
    y[0] = norm * lane(top, 0) ** (-1.0 if whole else power.exponent - power.whole)
    if whole:
        tridiagonal.whole_power(work, steps, int64(-1))
    else:
        tridiagonal.shifted_solves(work, steps, tridiagonal.choose_rules(power, bottom, work))
    for i in range(blocks):
        x[i] = 0.0
    for k in range(steps):
        for i in range(blocks):
            x[i] = fma(y[k], as_lanes(graph.basis[k])[i], x[i])
    return True


@kernel
def sparse_columns(
    A: Rows,
    pattern: Pattern,
    groups: Groups,
    leaders: np.ndarray,
    power: Power,
    graph: Graph,
    work: Workspace,
    out: np.ndarray,
    done: np.ndarray,
) -> None:
    """Column j is B^exponent e_j, for the groups whose B is sparse and well conditioned enough."""
    began = nanoseconds()
    fractional = power.exponent != power.whole
    runs = max(-power.whole, 0) + fractional
    for leader in leaders:
        rows = pattern.rows[pattern.starts[leader] : pattern.starts[leader + 1]]
        size, gathering = A.parts * len(rows), nanoseconds()
        edges, scale = _gather(A, rows, work.place, graph)
        work.clock[0] += nanoseconds() - gathering
        blocks = (size + WIDTH - 1) // WIDTH
        # In processor cycles: the dense kernel's cost over that of one step for every column.
        dense = float(size) ** 3 / (24 if power.exponent == -1 else 8)
        budget = int(min(dense / (groups.members[leader] * max(runs, 1) * (4.0 * edges + size)), MAX_STEPS))
        reached = edges >= 0 and budget >= _MIN_STEPS
        j = np.int64(leader)
        while reached and j >= 0:
            for i in range(WIDTH * blocks):
                graph.x[i] = 0.0
            graph.x[A.parts * own_place(pattern, j)] = 1.0
            for run in range(runs):
                whole = run > 0 or not fractional
                reached = reached and _inverse_power(graph, edges, blocks, budget, power, whole, work)
            for _ in range(power.whole):
                _multiply(graph, edges, blocks, graph.x, graph.basis[0])
                for i in range(size):
                    graph.x[i] = graph.basis[0, i]
            scatter(graph.x, int64(0), int64(1), scale**power.exponent, pattern, j, A.parts, out)
            j = np.int64(groups.following[j])
        done[leader] = reached
    work.clock[1] += nanoseconds() - began
