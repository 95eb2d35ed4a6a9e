"""The submatrix method for eight groups of columns at a time: gather, reduce, solve, scatter.

A group that a kernel cannot do safely is left with done[j] false, for LAPACK.
Loops over the lanes run to len(work.batch), since unrolling them would only lengthen the compilation.
"""

import numpy as np

from . import cholesky, householder, tridiagonal
from .declare import kernel, step
from .gather import gather, own_place, scatter
from .lanes import WIDTH, Lanes, as_lanes, lane, sqrt, where
from .layout import Groups, Pattern, Rows, Workspace
from .machine import nanoseconds
from .quadrature import MAX_CONDITION, Power
from .signatures import In, Out, float64, int32, int64
from .tridiagonal import VECTOR


@step
def _gather_batch(A: Rows, pattern: Pattern, leaders: np.ndarray, first: int, work: Workspace) -> int:
    began = nanoseconds()
    count = min(WIDTH, len(leaders) - first)
    for k in range(len(work.batch)):
        work.batch[k] = leaders[first + k] if k < count else -1
    size = gather(A, pattern, work, count)
    work.clock[0] += nanoseconds() - began
    return size


@step
def _keep_lanes(work: Workspace, score: Lanes, floor: float, done: np.ndarray) -> bool:
    """Retire the lanes whose score is not above the floor. Returns whether any is left."""
    busy = False
    for k in range(len(work.batch)):
        if work.batch[k] >= 0 and lane(score, k) > floor:
            done[work.batch[k]] = busy = True
        else:
            work.batch[k] = -1
    return busy


@step
def _unit_vectors(pattern: Pattern, parts: int, work: Workspace, size: int) -> None:
    x = as_lanes(work.vectors[VECTOR])
    for i in range(size):
        x[i] = 0.0
    for k in range(len(work.batch)):
        if work.batch[k] >= 0:
            work.vectors[VECTOR, WIDTH * parts * own_place(pattern, work.batch[k]) + k] = 1.0


@step
def _store_and_advance(pattern: Pattern, groups: Groups, parts: int, work: Workspace, out: np.ndarray) -> bool:
    """Store each lane's column and move to its group's next. Returns whether any lane has one."""
    busy = False
    for k in range(len(work.batch)):
        j = work.batch[k]
        if j >= 0:
            scatter(work.vectors[VECTOR], k, len(work.batch), work.scalars[1, k], pattern, j, parts, out)
            work.batch[k] = groups.following[j]
            busy |= work.batch[k] >= 0
    return busy


@kernel
def power_columns(
    A: Rows[int32, float64],
    pattern: Pattern,
    groups: Groups,
    leaders: In[int32],
    power: Power,
    work: Workspace,
    out: Out[float64],
    done: Out[bool],
) -> None:
    """Column j is B^exponent e_j = Q T^exponent Qᵀ e_j, where B = A[R, R] = Q T Qᵀ."""
    began = nanoseconds()
    for first in range(0, len(leaders), WIDTH):
        size = _gather_batch(A, pattern, leaders, first, work)
        scale = householder.rescale(work, size)
        householder.reduce(work, size)
        sizes = as_lanes(work.scalars[0])[0]
        top, bottom = tridiagonal.normalise(work, size, sizes)
        shifts = tridiagonal.choose_rules(power, bottom, work)
        tridiagonal.factorise_shifted(work, size, shifts)
        as_lanes(work.scalars[1])[0] = 1.0 / sqrt(scale * top)
        for k in range(len(work.batch) * (power.exponent != -0.5)):
            work.scalars[1, k] = lane(scale * top, k) ** power.exponent
        busy = _keep_lanes(work, bottom, 1 / MAX_CONDITION, done)
        while busy:
            _unit_vectors(pattern, A.parts, work, size)
            householder.reflect(work, size - 1, int64(0), int64(-1))
            if shifts:
                tridiagonal.shifted_solves(work, size, shifts)
            if power.whole:
                tridiagonal.whole_power(work, size, power.whole)
            householder.reflect(work, int64(1), size, int64(1))
            x = as_lanes(work.vectors[VECTOR])
            x[0] = where(sizes > A.parts, x[0], 1.0)  # a 1 × 1 submatrix is exact
            busy = _store_and_advance(pattern, groups, A.parts, work, out)
    work.clock[1] += nanoseconds() - began


@kernel
def cholesky_columns(
    A: Rows[int32, float64],
    pattern: Pattern,
    groups: Groups,
    leaders: In[int32],
    triangular: bool,
    work: Workspace,
    out: Out[float64],
    done: Out[bool],
) -> None:
    """With B = A[R, R] = L Lᵀ, column j is L⁻ᵀ e_j if triangular, and otherwise B⁻¹ e_j."""
    began = nanoseconds()
    as_lanes(work.scalars[1])[0] = 1.0
    for first in range(0, len(leaders), WIDTH):
        size = _gather_batch(A, pattern, leaders, first, work)
        definite = cholesky.factorise(work, size, as_lanes(work.scalars[0])[0])
        busy = _keep_lanes(work, definite, 0.0, done)
        while busy:
            _unit_vectors(pattern, A.parts, work, size)
            if not triangular:
                cholesky.solve_lower(work, size)
            cholesky.solve_upper(work, size)
            busy = _store_and_advance(pattern, groups, A.parts, work, out)
    work.clock[1] += nanoseconds() - began
