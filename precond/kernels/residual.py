"""Residuals and their sizes."""

import numpy as np
from numba import uint32, uint64

from .jit import kernel
from .machine import fused_multiply_add

_ROWS_IN_CACHE = 128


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


@kernel
def column_sizes(diagonal: np.ndarray, gauge: np.ndarray, r: np.ndarray, x: np.ndarray, sizes: np.ndarray) -> None:
    """Add the squares of r, g D⁻¹r, g x and D x to the rows of sizes, for each column and its gauge g."""
    for first in range(0, len(diagonal), _ROWS_IN_CACHE):
        for k in range(r.shape[1]):
            plain = scaled = length = weighted = 0.0
            for i in range(uint64(first), uint64(min(first + _ROWS_IN_CACHE, len(diagonal)))):
                plain += r[i, k] ** 2
                scaled += (gauge[k] * r[i, k] / diagonal[i]) ** 2
                length += (gauge[k] * x[i, k]) ** 2
                weighted += (diagonal[i] * x[i, k]) ** 2
            sizes[0, k] += plain
            sizes[1, k] += scaled
            sizes[2, k] += length
            sizes[3, k] += weighted
