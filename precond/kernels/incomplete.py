"""Incomplete Cholesky without fill, IC(0) (Meijerink and van der Vorst 1977).

L is a lower triangle by sorted rows, which holds the inverses of its diagonal entries. Sums run in index order without
fused multiply-adds, so the results are the same on every processor.
"""

from typing import Any

import numpy as np

from .declare import kernel, kernel_for, step
from .lanes import as_lanes
from .layout import Rows
from .signatures import In, OneOf, Out, Value, complex128, float64, int32, int64, uint32, uint64

_ONE = np.uint64(1)
_ROW_FETCH = 32  # multiply-adds that it may take to reach an earlier row in memory
_Vector: Any = OneOf(float64, complex128)


@kernel
def lower_rows(A: Rows[int32, Value], starts: In[uint64], columns: Out[uint32], values: Out[Value]) -> None:
    """Copy the lower triangle of A's first rows, whose lengths `starts` has."""
    for i in range(len(starts) - 1):
        first = uint64(A.starts[i])
        for k in range(starts[i + 1] - starts[i]):
            columns[starts[i] + k], values[starts[i] + k] = A.indices[first + k], A.values[first + k]


@kernel
def factorise(
    starts: In[uint64],
    columns: In[uint32],
    values: Out[Value],
    shift: float,
    least: float,
    row: Out[Value],
    first: int,
    work: int,
) -> int:
    """Overwrite a lower triangle with L, from the first row on, for about `work` multiply-adds.

    Returns the next row, or -1 if a pivot is not over the least share of its diagonal entry.
    """
    for i in range(uint64(first), uint64(row.size)):
        if work < 0:
            return int64(i)
        diagonal = starts[i + _ONE] - _ONE
        pivot = (1 + shift) * values[diagonal].real
        noise = least * pivot
        for at in range(starts[i], diagonal):
            k, total = columns[at], values[at]
            last = starts[k + 1] - _ONE
            work -= int64(last - starts[k]) + _ROW_FETCH
            for above in range(starts[k], last):
                total -= row[columns[above]] * np.conj(values[above])
            row[k] = values[at] = total * values[last]
            pivot -= (values[at] * np.conj(values[at])).real
        if not pivot > noise:
            return -1
        values[diagonal] = 1 / np.sqrt(pivot)
        for at in range(starts[i], diagonal):
            row[columns[at]] = 0
    return int(row.size)


@step
def _substitute(starts: np.ndarray, columns: np.ndarray, values: np.ndarray, z: Any) -> None:
    for i in range(len(starts) - 1):
        total, diagonal = z[i], starts[i + 1] - _ONE
        for at in range(starts[i], diagonal):
            total -= values[at] * z[columns[at]]
        z[i] = total * values[diagonal]
    for i in range(len(starts) - 2, -1, -1):
        diagonal = starts[i + 1] - _ONE
        z[i] = total = z[i] * values[diagonal]
        for at in range(starts[i], diagonal):
            z[columns[at]] -= np.conj(values[at]) * total


@kernel_for((Value, _Vector), (float64, float64), (float64, complex128), (complex128, complex128))
def substitute(starts: In[uint64], columns: In[uint32], values: In[Value], z: Out[_Vector]) -> None:
    """z ← L⁻ᴴ L⁻¹ z."""
    _substitute(starts, columns, values, z)


@kernel
def substitute_block(starts: In[uint64], columns: In[uint32], values: In[float64], Z: Out[float64, 2]) -> None:
    """Overwrite eight real columns Z with (L Lᵀ)⁻¹ Z, by a forward and a backward substitution."""
    _substitute(starts, columns, values, as_lanes(Z))


@kernel
def dropped_fill(starts: In[uint64], columns: In[uint32], given: In[Value], L: In[Value], work: Out[Value, 2]) -> float:
    """Estimate ‖L Lᴴ - A‖ / ‖A - diag(A)‖ in the Frobenius norm, with A scaled to a unit diagonal.

    Both norms come from products with one vector of random signs. `given` holds the values of A's lower triangle, and
    the three rows of `work` must be zero on entry.
    """
    v, half, coupled, state, dropped, all_ = work[0], work[1], work[2], uint32(1), 0.0, 0.0
    for i in range(len(v)):
        diagonal, state = starts[i + 1] - _ONE, uint32(state * 1664525 + 1013904223)
        v[i] = (1.0 if state >> 31 else -1.0) / np.sqrt(given[diagonal].real)
        half[i] = v[i] / L[diagonal]
        for at in range(starts[i], diagonal):
            half[columns[at]] += np.conj(L[at]) * v[i]
            coupled[columns[at]] += np.conj(given[at]) * v[i]
            coupled[i] += given[at] * v[columns[at]]
    for i in range(len(v)):
        diagonal = starts[i + 1] - _ONE
        total = half[i] / L[diagonal] - given[diagonal] * v[i] - coupled[i]
        for at in range(starts[i], diagonal):
            total += L[at] * half[columns[at]]
        dropped, all_ = dropped + abs(total * v[i]) ** 2, all_ + abs(coupled[i] * v[i]) ** 2
    return float(np.sqrt(dropped / all_)) if all_ else 1.0
