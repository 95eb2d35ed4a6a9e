"""Powers of a large, sparse submatrix B: B^(-α) x ≈ V T^(-α) e₁ ‖x‖, with V and T from Lanczos steps.

The steps stop when CG's residual for B y = x, which they give for nothing, is at rounding level. Every
shifted system has a smaller one, so the error is at most that residual times the condition of B.
A submatrix that needs more steps than would pay is left to the dense kernels.
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from . import tridiagonal
from .entries import Entries, gather_entries, new_entries, rescale
from .gather import own_place, scatter
from .jit import kernel, step
from .lanes import WIDTH, as_lanes, fma, lane, splat, total
from .layout import Groups, Pattern, Rows, Workspace, aligned_zeros
from .machine import nanoseconds
from .quadrature import Power
from .tridiagonal import BESIDE, DIAGONAL, VECTOR

MAX_STEPS = 200
_MIN_STEPS = 12
_RESIDUAL = 1e-14
_MAX_CONDITION = 1e8
_MAX_EDGES = 1 << 23


class Graph(NamedTuple):
    basis: np.ndarray
    x: np.ndarray
    B: Entries


def new_graph(A: Rows, size: int) -> Graph:
    padded = -(-size // WIDTH) * WIDTH
    return Graph(aligned_zeros(MAX_STEPS + 1, padded), aligned_zeros(padded), new_entries(A, size, _MAX_EDGES))


@step
def _multiply(graph: Graph, size: int, blocks: int, x: np.ndarray, y: np.ndarray) -> None:
    B = graph.B
    for i in range(blocks):
        as_lanes(y)[i] = as_lanes(B.diagonal)[i] * as_lanes(x)[i]
    for a in range(size - 1, -1, -1):
        for k in range(B.ends[a + 1], B.ends[a]):
            y[a] += B.values[k] * x[B.columns[k]]
            y[B.columns[k]] += B.values[k] * x[a]


@step
def _inverse_power(
    graph: Graph, size: int, blocks: int, budget: int, power: Power, whole: bool, work: Workspace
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
        _multiply(graph, size, blocks, graph.basis[steps], graph.basis[steps + 1])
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
        edges = gather_entries(A, rows, graph.B)
        scale = rescale(graph.B, size, edges)
        work.clock[0] += nanoseconds() - gathering
        blocks = (size + WIDTH - 1) // WIDTH
        # In processor cycles: the dense kernel's cost over that of one step for every column.
        dense = float(size) ** 3 / (24 if power.exponent == -1 else 8)
        budget = int(min(dense / (groups.members[leader] * max(runs, 1) * (4.0 * edges + size)), MAX_STEPS))
        reached = 0 <= edges <= size * size // 4 and budget >= _MIN_STEPS
        j = np.int64(leader)
        while reached and j >= 0:
            for i in range(WIDTH * blocks):
                graph.x[i] = 0.0
            graph.x[A.parts * own_place(pattern, j)] = 1.0
            for run in range(runs):
                whole = run > 0 or not fractional
                reached = reached and _inverse_power(graph, size, blocks, budget, power, whole, work)
            for _ in range(power.whole):
                _multiply(graph, size, blocks, graph.x, graph.basis[0])
                for i in range(size):
                    graph.x[i] = graph.basis[0, i]
            scatter(graph.x, int64(0), int64(1), scale**power.exponent, pattern, j, A.parts, out)
            j = np.int64(groups.following[j])
        done[leader] = reached
    work.clock[1] += nanoseconds() - began
