"""Compiled steps of ILU(0), IC(0) and of CG, so that the peers are not timed at Python's speed.

Sums run in index order without fused multiply-adds, so the counts are the same on every processor.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from precond.toolkit import kernel

Array = NDArray[Any]

_EPSILON = 2.0**-52


def csr_parts(A: sp.csr_array) -> tuple[Array, Array, Array]:
    """Copy A into the types that the kernels take. Unsigned indices spare them a check for wrap-around."""
    values = A.data.astype(np.result_type(A.dtype, np.float64))
    return A.indptr.astype(np.uint64), A.indices.astype(np.uint32), values


@kernel
def factorise(starts: Array, columns: Array, values: Array, diagonal: Array, place: Array) -> int:
    """Overwrite A with L − I + U, row by row (IKJ). Give the row of a pivot that is unusable, or −1."""
    for i in range(diagonal.size):
        first, last = np.int64(starts[i]), np.int64(starts[i + 1])
        for at in range(first, last):
            place[columns[at]] = at
        for at in range(first, np.int64(diagonal[i])):
            k = columns[at]
            values[at] /= values[diagonal[k]]
            for above in range(np.int64(diagonal[k]) + 1, np.int64(starts[k + 1])):
                target = place[columns[above]]
                if target >= first:  # Places left by earlier rows lie before `first`: that would be fill.
                    values[target] -= values[at] * values[above]
        if not 0 < abs(values[diagonal[i]]) < np.inf:
            return i
    return -1


@kernel
def substitute(starts: Array, columns: Array, values: Array, diagonal: Array, z: Array) -> None:
    """z ← U⁻¹ L⁻¹ z."""
    for i in range(z.size):
        total = z[i]
        for at in range(starts[i], diagonal[i]):
            total -= values[at] * z[columns[at]]
        z[i] = total
    for i in range(z.size - 1, -1, -1):
        total = z[i]
        for at in range(diagonal[i] + np.uint64(1), starts[i + 1]):
            total -= values[at] * z[columns[at]]
        z[i] = total / values[diagonal[i]]


@kernel
def incomplete_cholesky(starts: Array, columns: Array, values: Array, shift: float, row: Array) -> bool:
    """Overwrite a lower triangle with L, keeping the inverse of its diagonal. Tell whether all pivots are positive."""
    for i in range(row.size):
        diagonal = starts[i + 1] - np.uint64(1)
        pivot = (1 + shift) * values[diagonal].real
        noise = _EPSILON * pivot
        for at in range(starts[i], diagonal):
            k, total = columns[at], values[at]
            last = starts[k + 1] - np.uint64(1)
            for above in range(starts[k], last):
                total -= row[columns[above]] * np.conj(values[above])
            row[k] = values[at] = total * values[last]
            pivot -= (values[at] * np.conj(values[at])).real
        if not pivot > noise:
            return False
        values[diagonal] = 1 / np.sqrt(pivot)
        for at in range(starts[i], diagonal):
            row[columns[at]] = 0
    return True


@kernel
def substitute_cholesky(starts: Array, columns: Array, values: Array, z: Array) -> None:
    """z ← L⁻ᴴ L⁻¹ z."""
    for i in range(z.size):
        total, diagonal = z[i], starts[i + 1] - np.uint64(1)
        for at in range(starts[i], diagonal):
            total -= values[at] * z[columns[at]]
        z[i] = total * values[diagonal]
    for i in range(z.size - 1, -1, -1):
        diagonal = starts[i + 1] - np.uint64(1)
        z[i] = total = z[i] * values[diagonal]
        for at in range(starts[i], diagonal):
            z[columns[at]] -= np.conj(values[at]) * total


@kernel
def redirect(p: Array, z: Array, r: Array, previous_rho: float) -> float:
    """p ← z + (ρ / previous ρ) p. Give ρ = rᴴz."""
    rho = 0.0
    for i in range(r.size):
        rho += (np.conj(r[i]) * z[i]).real
    beta = rho / previous_rho
    for i in range(r.size):
        p[i] = z[i] + beta * p[i]
    return rho


@kernel
def multiply(starts: Array, columns: Array, values: Array, p: Array, q: Array) -> float:
    """q ← A p. Give pᴴq."""
    curvature = 0.0
    for i in range(p.size):
        total = 0 * p[i]
        for at in range(starts[i], starts[i + 1]):
            total += values[at] * p[columns[at]]
        q[i] = total
        curvature += (np.conj(p[i]) * total).real
    return curvature


@kernel
def advance(x: Array, r: Array, p: Array, q: Array, alpha: float, unit: float) -> tuple[float, float]:
    """x ← x + αp and r ← r − αq. Give ‖r‖ and ‖αp‖ / ‖x‖; `unit` keeps those squares in range."""
    residual = step = size = 0.0
    for i in range(x.size):
        move = alpha * p[i]
        x[i] += move
        r[i] -= alpha * q[i]
        residual += abs(r[i]) ** 2
        step += abs(unit * move) ** 2
        size += abs(unit * x[i]) ** 2
    return np.sqrt(residual), np.sqrt(step / size)
