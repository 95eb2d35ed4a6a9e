"""The terms of A⁻¹ = X + Xᵀ - XᵀAX + E[κ κᵀ], where κ = x - XᵀA x and x is drawn from N(0, A⁻¹).

A block of eight vectors has them in the lanes. A symmetric result is stored as its lower triangle, by columns.
"""

from typing import NamedTuple

import numpy as np

from .declare import kernel, step
from .lanes import WIDTH, Lanes, Span, as_lanes, fma, lane, splat, total
from .layout import Pattern, Rows
from .signatures import In, Out, float32, float64, int32, int64, uint32, uint64
from .structure import lower_bound


class SharedColumns(NamedTuple):
    """The sparse matrix X, by columns. Columns of one submatrix form a group, whose row indices are stored once."""

    balls: Pattern  # the rows of each group
    groups: In[int32]  # for each column
    offsets: In[int64]  # where each column's values begin
    values: In[float32]


@step
def _rows(X: SharedColumns, j: int) -> tuple[int, int]:
    """Return where the rows of column j begin and end."""
    return int64(X.balls.starts[X.groups[j]]), int64(X.balls.starts[X.groups[j] + 1])


@step
def _dot(X: SharedColumns, j: int, Y: Span) -> Lanes:
    """Multiply column j of X with each vector of a block."""
    first, stop = _rows(X, j)
    rows, values = X.balls.rows[first:stop], X.values[X.offsets[j] :]
    a = b = c = d = splat(0.0)  # With four sums, no multiply-add waits for the one before.
    for q in range(0, len(rows) - 3, 4):
        q0, q1, q2, q3 = uint64(q), uint64(q + 1), uint64(q + 2), uint64(q + 3)
        a, b = fma(Y[uint32(rows[q0])], float64(values[q0]), a), fma(Y[uint32(rows[q1])], float64(values[q1]), b)
        c, d = fma(Y[uint32(rows[q2])], float64(values[q2]), c), fma(Y[uint32(rows[q3])], float64(values[q3]), d)
    for q in range(len(rows) & -4, len(rows)):
        a = fma(Y[uint32(rows[q])], float64(values[q]), a)
    return (a + b) + (c + d)


@kernel
def subtract_explained(X: SharedColumns, columns: In[int32], Y: In[float64], kappa: Out[float64]) -> None:
    """Subtract these rows of XᵀY from a block. That turns draws x into κ, if Y = A x."""
    for j in columns:
        as_lanes(kappa)[j] = as_lanes(kappa)[j] - _dot(X, int64(j), as_lanes(Y))


@kernel
def add_products(lower: Pattern, kappa: In[float64], sums: Out[float64]) -> None:
    """For each entry (i, j) of the pattern `lower`, add κᵢ κⱼ to `sums`, summed over the eight vectors κ."""
    for j in range(len(lower.starts) - 1):
        for p in range(uint64(lower.starts[j]), uint64(lower.starts[j + 1])):
            sums[p] += total(as_lanes(kappa)[uint32(lower.rows[p])] * as_lanes(kappa)[j])


@step
def _residuals(A: Rows, X: SharedColumns, columns: np.ndarray, own: np.ndarray, residuals: np.ndarray) -> None:
    """Copy up to eight columns of one group into the lanes of `own`, and add those of A X - I to `residuals`."""
    (first, stop), R = _rows(X, int64(columns[0])), as_lanes(residuals)
    for k in range(len(columns)):
        residuals[WIDTH * columns[k] + k] = -1.0
        for q in range(stop - first):
            own[uint64(WIDTH * q + k)] = X.values[uint64(X.offsets[columns[k]] + q)]
    for q in range(stop - first):
        i, x = uint32(X.balls.rows[first + q]), as_lanes(own)[q]
        for p in range(uint64(A.starts[i]), uint64(A.starts[i + uint32(1)])):
            R[uint32(A.indices[p])] = fma(x, A.values[p], R[uint32(A.indices[p])])


@kernel
def explained(
    A: Rows[int32, float64],
    X: SharedColumns,
    columns: In[int32],
    lower: Pattern,
    own: Out[float64],
    residuals: Out[float64],
    out: Out[float64],
) -> None:
    """Compute these columns of X + Xᵀ - XᵀAX = X - Xᵀ(A X - I), on the pattern `lower`.

    The columns are sorted by group. `own` has lanes for the longest of them. `residuals` has lanes for each row of A,
    which are zero before and after.
    """
    R, begin = as_lanes(residuals), 0
    while begin < len(columns):
        end, (first, stop) = begin + 1, _rows(X, int64(columns[begin]))
        while end < min(begin + WIDTH, len(columns)) and X.groups[columns[end]] == X.groups[columns[begin]]:
            end += 1
        _residuals(A, X, columns[begin:end], own, residuals)
        for k in range(end - begin):
            j = columns[begin + k]
            for p in range(lower.starts[j], lower.starts[j + 1]):
                q = lower_bound(X.balls.rows, first, stop, lower.rows[p])
                entry = own[WIDTH * (q - first) + k] if q < stop and X.balls.rows[q] == lower.rows[p] else 0.0
                out[p] = entry - lane(_dot(X, int64(lower.rows[p]), R), k)
        for i in X.balls.rows[first:stop]:
            for at in range(uint64(A.starts[i]), uint64(A.starts[i + 1])):
                R[uint32(A.indices[at])] = splat(0.0)
        begin = end
