"""Passes over a square matrix that need not be symmetric, and is stored by rows or by columns."""

import numpy as np

from .declare import kernel
from .layout import Rows
from .residual import UNDERFLOW
from .signatures import In, Index, Out, Value, float64, int32, uint32, uint64


@kernel
def survey(starts: In[Index], indices: In[Index], values: In[Value]) -> tuple[bool, bool, int]:
    """Whether untrusted arrays are in range, sorted and finite; whether a line is empty; and the bandwidth."""
    n, count, bandwidth = len(starts) - 1, len(values), 0
    is_sound, has_empty_line = starts[0] == 0 and starts[n] == count == len(indices), False
    for i in range(n):
        if not (is_sound and starts[i] <= starts[i + 1] <= count):
            return False, False, 0
        last = -1
        for p in range(uint64(starts[i]), uint64(starts[i + 1])):
            is_sound &= (last < indices[p] < n) & (values[p] - values[p] == 0)
            last, bandwidth = indices[p], max(bandwidth, abs(indices[p] - i))
        has_empty_line |= last < 0
    return is_sound, has_empty_line, bandwidth


@kernel
def backward_error(
    A: Rows[int32, Value], by_columns: bool, b: In[Value, 2], x: In[Value, 2], r: Out[Value], m: Out[float64, 2]
) -> tuple[float, float]:
    """The largest |b - A x| / m in working precision, and the largest ‖m‖ / ‖b‖, which bounds A's condition from below.

    Each row of b, x and m = |A| |x| + |b| is a vector, and r is scratch memory. Sizes are |Re| + |Im|, as in LAPACK.
    """
    worst = growth = 0.0
    for k in range(len(b)):
        for i in range(len(r)):
            r[i], m[k, i] = b[k, i], abs(b[k, i].real) + abs(b[k, i].imag) + UNDERFLOW
        load = largest = 0.0
        for i in range(len(r)):
            load = max(load, m[k, i])
        for line in range(len(r)):
            for p in range(uint64(A.starts[line]), uint64(A.starts[line + 1])):
                i, j = (uint32(A.indices[p]), uint32(line)) if by_columns else (uint32(line), uint32(A.indices[p]))
                product = A.values[p] * x[k, j]
                r[i] -= product
                m[k, i] += abs(product.real) + abs(product.imag)
        for i in range(len(r)):
            share = (abs(r[i].real) + abs(r[i].imag)) / m[k, i]
            worst, largest = max(worst, share) if share < np.inf else np.inf, max(largest, m[k, i])
        growth = max(growth, largest / load)
    return worst, growth
