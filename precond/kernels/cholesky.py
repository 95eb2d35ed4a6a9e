"""B = L Lᵀ and its triangular solves, for eight packed symmetric matrices at a time."""

import numpy as np

from .declare import step
from .gather import row_start
from .lanes import Lanes, as_lanes, fma, splat, sqrt, where
from .layout import Workspace
from .tridiagonal import VECTOR

# A pivot under this, times the size and its diagonal entry, may be rounding alone.
PIVOT_FLOOR = 8 * float(np.finfo(float).eps)


@step
def factorise(work: Workspace, size: int, sizes: Lanes) -> Lanes:
    """Overwrite B with L, its diagonal inverted. Returns 1 in the lanes that are safely definite."""
    L = as_lanes(work.dense)
    definite = splat(1.0)
    for j in range(size):
        pivot_row = row_start(j)
        entry = pivot = where(sizes > j, L[pivot_row + j], 1.0)
        for k in range(j):
            pivot = fma(-L[pivot_row + k], L[pivot_row + k], pivot)
        definite = where(pivot > PIVOT_FLOOR * sizes * entry, definite, 0.0)
        L[pivot_row + j] = inverse = 1.0 / sqrt(pivot)
        # Two rows at once share the loads of the pivot row; an odd last row is its own partner.
        for i in range(j + 1, size, 2):
            row, partner = row_start(i), row_start(min(i + 1, size - 1))
            first, second = L[row + j], L[partner + j]
            for k in range(j):
                first = fma(-L[pivot_row + k], L[row + k], first)
                second = fma(-L[pivot_row + k], L[partner + k], second)
            L[row + j], L[partner + j] = first * inverse, second * inverse
    return definite


@step
def solve_lower(work: Workspace, size: int) -> None:
    """x ← L⁻¹ x."""
    L, x = as_lanes(work.dense), as_lanes(work.vectors[VECTOR])
    for i in range(size):
        row, entry = row_start(i), x[i]
        for k in range(i):
            entry = fma(-L[row + k], x[k], entry)
        x[i] = entry * L[row + i]


@step
def solve_upper(work: Workspace, size: int) -> None:
    """x ← L⁻ᵀ x."""
    L, x = as_lanes(work.dense), as_lanes(work.vectors[VECTOR])
    for i in range(size - 1, -1, -1):
        row = row_start(i)
        x[i] = entry = x[i] * L[row + i]
        for k in range(i):
            x[k] = fma(-entry, L[row + k], x[k])
