"""Residuals as if in twice the working precision (Ogita, Rump and Oishi 2005), and their sizes."""

import numpy as np

from .declare import kernel, step
from .lanes import WIDTH, Lanes, as_lanes, exact_fma, largest, splat, sqrt, total, where
from .layout import Rows
from .machine import fused_multiply_add
from .signatures import In, Index, Out, float64, uint32, uint64

# For r = b - A x and m = |A| |x| + |b|: the squared norms of r as a plain product leaves it, of r, D⁻¹r, x, m and
# D⁻¹m; the largest |r| / m; and, for a single column, the squared norm of b.
PLAIN, RESIDUAL, STEP, LENGTH, MAGNITUDE, STEP_MAGNITUDE, BACKWARD, RHS = range(SIZE_ROWS := 8)

# Products under this have lost bits to underflow. As in LAPACK's xPORFS, such rows are not held to their own size.
UNDERFLOW = float(np.finfo(float).tiny / np.finfo(float).eps)
# An x under this has lost bits before it is multiplied. That matters in rows whose entries are over 1 / ε.
TINY, LARGE = float(np.finfo(float).tiny), float(1 / np.finfo(float).eps)


@step
def _two_sum(a: Lanes, b: Lanes) -> tuple[Lanes, Lanes]:
    """a + b and its rounding error (Knuth), for numbers or for lanes."""
    summed = a + b
    added = summed - a
    return summed, (a - (summed - added)) + (b - added)


@kernel
def residual(
    A: Rows[Index, float64],
    diagonal: In[float64],
    b: In[float64],
    x: In[float64],
    first: int,
    stop: int,
    r: Out[float64],
    sizes: Out[float64],
) -> None:
    """r = b - A x and its sizes, on some rows of a real A."""
    starts, indices, values = A[:3]
    plain = squares = steps = length = magnitudes = step_magnitudes = backward = rhs = 0.0
    for i in range(uint64(first), uint64(stop)):
        summed, error, m = 0.0, 0.0, abs(b[i])
        for p in range(uint64(starts[i]), uint64(starts[i + uint64(1)])):
            a, unknown = values[p], x[uint32(indices[p])]
            product = a * unknown
            summed, lost = _two_sum(summed, product)
            error += fused_multiply_add(a, unknown, -product) + lost
            m += abs(product)
        r[i] = own = (b[i] - summed) - error
        inverse = 1 / diagonal[i]
        plain, squares, length = plain + (b[i] - summed) ** 2, squares + own**2, length + x[i] ** 2
        steps, step_magnitudes = steps + (inverse * own) ** 2, step_magnitudes + (inverse * m) ** 2
        magnitudes, rhs = magnitudes + m**2, rhs + b[i] ** 2
        backward = max(backward, abs(own) / (m + TINY * max(diagonal[i], LARGE)))
    sizes[PLAIN], sizes[RESIDUAL], sizes[STEP], sizes[LENGTH] = plain, squares, steps, length
    sizes[MAGNITUDE], sizes[STEP_MAGNITUDE], sizes[BACKWARD], sizes[RHS] = magnitudes, step_magnitudes, backward, rhs


@kernel
def block_residual(
    A: Rows[Index, float64],
    diagonal: In[float64],
    B: In[float64],
    X: In[float64],
    first: int,
    stop: int,
    R: Out[float64],
    sums: Out[float64],
) -> None:
    """The same for a column in each lane. The sums come in as zeros."""
    (starts, indices, values), b, x, r, sizes = A[:3], as_lanes(B), as_lanes(X), as_lanes(R), as_lanes(sums)
    for i in range(uint64(first), uint64(stop)):
        summed, error, m = splat(0.0), splat(0.0), abs(b[i])
        for p in range(uint64(starts[i]), uint64(starts[i + uint64(1)])):
            a, unknown = values[p], x[uint32(indices[p])]
            product = a * unknown
            summed, lost = _two_sum(summed, product)
            error += exact_fma(a, unknown, -product) + lost
            m += abs(product)
        plain, inverse = b[i] - summed, 1 / diagonal[i]
        r[i] = own = plain - error
        sizes[PLAIN] += plain * plain
        sizes[RESIDUAL] += own * own
        sizes[STEP] += (inverse * own) * (inverse * own)
        sizes[LENGTH] += x[i] * x[i]
        sizes[MAGNITUDE] += m * m
        sizes[STEP_MAGNITUDE] += (inverse * m) * (inverse * m)
        backward = abs(own) / (m + TINY * max(diagonal[i], LARGE))
        sizes[BACKWARD] = where(backward > sizes[BACKWARD], backward, sizes[BACKWARD])


@kernel
def row_sums(A: Rows[Index, float64], sums: Out[float64]) -> None:
    """Sum each row of A with compensated additions. A complex sum is a pair of reals, as each value is."""
    parts = uint64(A.parts)
    for part in range(parts):
        for i in range(uint64(len(A.starts) - 1)):
            summed = error = 0.0
            for p in range(uint64(A.starts[i]), uint64(A.starts[i + uint64(1)])):
                summed, lost = _two_sum(summed, A.values[parts * p + part])
                error += lost
            sums[parts * i + part] = summed + error


@kernel
def column_norms(diagonal: In[float64], X: In[float64, 2], norms: Out[float64, 2]) -> None:
    """For each column x, ‖x‖², ‖D⁻¹x‖² and the largest entry of |D^(-1/2) x|. The norms come in as zeros."""
    n, columns = X.shape
    if columns == WIDTH:
        x, sums = as_lanes(X), as_lanes(norms)
        for i in range(n):
            scale = 1 / np.sqrt(diagonal[i])
            size = abs(x[i]) * scale
            sums[0] += x[i] * x[i]
            sums[1] += (size * scale) * (size * scale)
            sums[2] = where(size > sums[2], size, sums[2])
        return
    for k in range(columns):
        whole = n // WIDTH * WIDTH if columns == 1 else 0  # rows that go eight at a time
        plains = scaleds = peaks = splat(0.0)
        for i in range(whole // WIDTH):
            own_x, scales = as_lanes(X)[i], 1 / sqrt(as_lanes(diagonal)[i])
            sizes = abs(own_x) * scales
            plains, scaleds = plains + own_x * own_x, scaleds + (sizes * scales) * (sizes * scales)
            peaks = where(sizes > peaks, sizes, peaks)
        plain, scaled, peak = total(plains), total(scaleds), largest(peaks)
        for i in range(whole, n):
            scale = 1 / np.sqrt(diagonal[i])
            own = abs(X[i, k]) * scale
            plain, scaled, peak = plain + X[i, k] ** 2, scaled + (own * scale) ** 2, max(peak, own)
        norms[0, k], norms[1, k], norms[2, k] = plain, scaled, peak
