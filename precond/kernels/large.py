"""The submatrix method for long columns, one submatrix at a time: eight of them would not fit in the cache.

A submatrix is gathered once. Lanczos steps come first if they promise to be cheaper, and else the dense steps.
Scratch memory that is empty turns its path off.
"""

import numpy as np

from . import lanczos, triangle, tridiagonal
from .declare import kernel, step
from .entries import Entries, gather_entries, rescale
from .gather import own_place, scatter
from .lanes import as_lanes, lane, splat
from .layout import Groups, Pattern, Rows, Workspace
from .machine import nanoseconds
from .quadrature import MAX_CONDITION, Power
from .signatures import In, Out, float64, int32, int64
from .tridiagonal import VECTOR

DENSE_UP_TO = 1500  # real rows; past it, one submatrix would keep Ctrl-C waiting

# Processor cycles of the dense steps, over the cube of the size.
_REDUCTION, _FACTORISATION = 0.11, 0.025

Problem = tuple[Pattern, Groups, int, np.ndarray]  # the last two: parts of a number, and the result's values


@step
def _unit_vector(x: np.ndarray, size: int, place: int) -> None:
    for i in range((size + 7) >> 3):
        as_lanes(x)[i] = 0.0
    x[place] = 1.0


@step
def _by_lanczos(
    problem: Problem, j: int, B: Entries, size: int, scale: float, power: Power, basis: np.ndarray, work: Workspace
) -> bool:
    (pattern, groups, parts, out), x = problem, work.single
    cycles = (_FACTORISATION if power.exponent == -1 else _REDUCTION) * float(size) ** 3
    budget = lanczos.affordable_steps(B, size, power, cycles / groups.members[j])
    while budget and j >= 0:
        _unit_vector(x, size, parts * own_place(pattern, j))
        if not lanczos.apply_power(B, size, power, budget, basis, work, x):
            return False
        scatter(x, int64(0), int64(1), scale**power.exponent, pattern, j, parts, out)
        j = int64(groups.following[j])
    return budget > 0


@step
def _by_reduction(
    problem: Problem, j: int, B: Entries, size: int, scale: float, power: Power, dense: np.ndarray, work: Workspace
) -> bool:
    """Column j is B^exponent e_j = Q T^exponent Qᵀ e_j."""
    (pattern, groups, parts, out), x, y = problem, work.single, as_lanes(work.vectors[VECTOR])
    triangle.fill(B, size, False, dense)
    triangle.reduce(dense, work, size)
    top, bottom = tridiagonal.normalise(work, size, splat(size))
    if not lane(bottom, 0) > 1 / MAX_CONDITION:
        return False
    shifts = tridiagonal.spread_rule(power, lane(bottom, 0), work, size)
    while j >= 0:
        _unit_vector(x, size, parts * own_place(pattern, j))
        triangle.reflect(dense, work, x, size - 1, int64(0), int64(-1))
        for i in range(size):
            y[i] = x[i]
        tridiagonal.spread_solves(work, size, shifts)
        tridiagonal.whole_power(work, size, power.whole)
        for i in range(size):
            x[i] = lane(y[i], 0)
        triangle.reflect(dense, work, x, int64(1), size, int64(1))
        scatter(x, int64(0), int64(1), (scale * lane(top, 0)) ** power.exponent, pattern, j, parts, out)
        j = int64(groups.following[j])
    return True


@step
def _by_cholesky(
    problem: Problem, j: int, B: Entries, size: int, scale: float, triangular: bool, dense: np.ndarray, work: Workspace
) -> bool:
    """With B = Lᵀ L in A's own order, column j is L⁻¹ e_j if triangular, and otherwise B⁻¹ e_j."""
    (pattern, groups, parts, out), x = problem, work.single
    triangle.fill(B, size, True, dense)
    if not triangle.factorise(dense, work, size):
        return False
    while j >= 0:
        place = size - 1 - parts * own_place(pattern, j)
        _unit_vector(x, size, place)
        if not triangular:
            triangle.solve_upper(dense, work, x, place)
        triangle.solve_lower(dense, work, x, place if triangular else int64(0), size)
        scatter(x, size - 1, int64(-1), 1 / (np.sqrt(scale) if triangular else scale), pattern, j, parts, out)
        j = int64(groups.following[j])
    return True


@kernel
def large_columns(
    A: Rows[int32, float64],
    pattern: Pattern,
    groups: Groups,
    leaders: In[int32],
    power: Power,
    batched: int,
    B: Entries,
    basis: Out[float64, 2],
    to_reduce: Out[float64],
    to_factorise: Out[float64],
    work: Workspace,
    out: Out[float64],
    done: Out[bool],
) -> None:
    """Column j is B^exponent e_j. With the exponent -1/2, `to_factorise` asks for the triangular factor instead.

    Dense steps on up to `batched` rows are left to columns.py.
    """
    began, problem = nanoseconds(), (pattern, groups, A.parts, out)
    for leader in leaders:
        j, gathering = np.int64(leader), nanoseconds()
        rows = pattern.rows[pattern.starts[j] : pattern.starts[j + 1]]
        size, count = A.parts * len(rows), gather_entries(A, rows, B)
        work.clock[0] += nanoseconds() - gathering
        if count < 0:
            continue
        scale, fits = rescale(B, size, count), batched < size <= DENSE_UP_TO
        if len(basis):
            done[j] = _by_lanczos(problem, j, B, size, scale, power, basis, work)
        if len(to_reduce) and fits and not done[j]:
            done[j] = _by_reduction(problem, j, B, size, scale, power, to_reduce, work)
        if len(to_factorise) and fits and not done[j]:
            done[j] = _by_cholesky(problem, j, B, size, scale, power.exponent != -1, to_factorise, work)
    work.clock[1] += nanoseconds() - began
