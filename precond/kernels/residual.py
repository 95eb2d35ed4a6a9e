"""Residuals and their sizes."""

import numpy as np
from numba import uint32, uint64

from .jit import kernel, step
from .lanes import WIDTH, as_lanes, fma, largest, splat, total, where
from .machine import fused_multiply_add


@kernel
def accurate_residual(
    starts: np.ndarray, indices: np.ndarray, values: np.ndarray, x: np.ndarray, r: np.ndarray
) -> None:
    """r ← r - A x for real arrays, as if in twice the working precision (Ogita, Rump and Oishi 2005)."""
    for i in range(len(r)):
        summed, error = r[i], 0.0
        for p in range(uint64(starts[i]), uint64(starts[i + 1])):
            a, b = -values[p], x[uint32(indices[p])]
            product = a * b
            updated = summed + product
            added = updated - summed
            error += fused_multiply_add(a, b, -product) + ((summed - (updated - added)) + (product - added))
            summed = updated
        r[i] = summed + error


@step
def _lane_rows(n: int, columns: int) -> int:
    """How many rows fit whole lanes: a lane is one of eight columns, or every eighth row of a single one."""
    return n if columns == WIDTH else n - n % WIDTH if columns == 1 else 0


@kernel
def column_sizes(diagonal: np.ndarray, gauge: np.ndarray, r: np.ndarray, x: np.ndarray, sizes: np.ndarray) -> None:
    """The squares of r, g D⁻¹r, g x and D x for each column and its gauge g. sizes comes in as zeros."""
    n, columns = r.shape
    done, g = _lane_rows(n, columns), as_lanes(gauge)[0] if columns == WIDTH else splat(gauge[0])
    plain = scaled = length = weighted = splat(0.0)
    for i in range(done * columns // WIDTH):
        d, ri, xi = splat(diagonal[i]) if columns == WIDTH else as_lanes(diagonal)[i], as_lanes(r)[i], as_lanes(x)[i]
        plain, scaled = fma(ri, ri, plain), fma(g * ri / d, g * ri / d, scaled)
        length, weighted = fma(g * xi, g * xi, length), fma(d * xi, d * xi, weighted)
    if columns == WIDTH:
        rows = as_lanes(sizes)
        rows[0], rows[1], rows[2], rows[3] = plain, scaled, length, weighted
    else:
        sizes[0, 0], sizes[1, 0], sizes[2, 0], sizes[3, 0] = total(plain), total(scaled), total(length), total(weighted)
    for i in range(done, n):
        for k in range(columns):
            sizes[0, k] += r[i, k] ** 2
            sizes[1, k] += (gauge[k] * r[i, k] / diagonal[i]) ** 2
            sizes[2, k] += (gauge[k] * x[i, k]) ** 2
            sizes[3, k] += (diagonal[i] * x[i, k]) ** 2


@kernel
def column_peaks(diagonal: np.ndarray, b: np.ndarray, peaks: np.ndarray) -> None:
    """Each column's largest |b| and largest |D⁻¹b|, as the rows of peaks, which comes in as zeros."""
    n, columns = b.shape
    done, plain, scaled = _lane_rows(n, columns), splat(0.0), splat(0.0)
    for i in range(done * columns // WIDTH):
        d, size = splat(diagonal[i]) if columns == WIDTH else as_lanes(diagonal)[i], abs(as_lanes(b)[i])
        plain, scaled = where(size > plain, size, plain), where(size / d > scaled, size / d, scaled)
    if columns == WIDTH:
        as_lanes(peaks)[0], as_lanes(peaks)[1] = plain, scaled
    else:
        peaks[0, 0], peaks[1, 0] = largest(plain), largest(scaled)
    for i in range(done, n):
        for k in range(columns):
            peaks[0, k], peaks[1, k] = max(peaks[0, k], abs(b[i, k])), max(peaks[1, k], abs(b[i, k]) / diagonal[i])
