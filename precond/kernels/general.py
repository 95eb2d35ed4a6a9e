"""Passes over a square matrix that need not be symmetric, and is stored by rows or by columns."""

import numpy as np

from .declare import kernel, step
from .layout import Rows
from .residual import LARGE, TINY, UNDERFLOW
from .signatures import In, Index, Out, Value, float64, int32, uint32, uint64


@kernel
def survey(starts: In[Index], indices: In[Index], values: In[Value]) -> tuple[bool, bool, int]:
    """Whether untrusted arrays are in range, sorted, finite and nonzero; whether a line is empty; and the bandwidth."""
    n, count, bandwidth = len(starts) - 1, len(values), 0
    is_sound, has_empty_line = starts[0] == 0 and starts[n] == count == len(indices), False
    for i in range(n):
        if not (is_sound and starts[i] <= starts[i + 1] <= count):
            return False, False, 0
        last = -1
        for p in range(uint64(starts[i]), uint64(starts[i + 1])):
            is_sound &= (last < indices[p] < n) & (values[p] - values[p] == 0) & (values[p] != 0)
            last, bandwidth = indices[p], max(bandwidth, abs(indices[p] - i))
        has_empty_line |= last < 0
    return is_sound, has_empty_line, bandwidth


@step
def _size(value: Value) -> float:
    return abs(value.real) + abs(value.imag)


@kernel
def backward_error(
    A: Rows[int32, Value], by_columns: bool, b: In[Value], x: In[Value], r: Out[Value], m: Out[float64]
) -> tuple[float, float]:
    """The largest |b - A x| / m in working precision, and the largest ‖m‖ / ‖b‖, which bounds A's condition from below.

    b, x and m = |A| |x| + |b| hold one vector after another, and r is scratch memory for one. Sizes are |Re| + |Im|, as
    in LAPACK. m has `residual`'s allowance for underflow.
    """
    n, worst, growth = len(r), 0.0, 0.0
    for first in range(0, len(b), n):
        own_b, own_x, own_m = b[first : first + n], x[first : first + n], m[first : first + n]
        load = largest = 0.0
        for i in range(n):
            r[i], own_m[i] = own_b[i], _size(own_b[i]) + UNDERFLOW
            load = max(load, own_m[i])
        for line in range(n):
            for p in range(uint64(A.starts[line]), uint64(A.starts[line + 1])):
                i, j = (uint32(A.indices[p]), uint32(line)) if by_columns else (uint32(line), uint32(A.indices[p]))
                r[i] -= A.values[p] * own_x[j]
                size = _size(A.values[p])
                own_m[i] += size * (_size(own_x[j]) + (TINY if size > LARGE else 0.0))
        for i in range(n):
            share = _size(r[i]) / own_m[i]
            worst, largest = max(worst, share) if share < np.inf else np.inf, max(largest, own_m[i])
        growth = max(growth, largest / load)
    return worst, growth
