"""Residuals and their sizes."""

import numpy as np
from numba import uint32, uint64

from .jit import kernel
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


@kernel
def column_sizes(diagonal: np.ndarray, gauge: np.ndarray, r: np.ndarray, x: np.ndarray, sizes: np.ndarray) -> None:
    """Add the squares of r, g D⁻¹r, g x and D x to the rows of sizes, for each column and its gauge g."""
    for i in range(len(diagonal)):
        d = diagonal[i]
        inverse = 1 / d
        for k in range(r.shape[1]):
            sizes[0, k] += r[i, k] ** 2
            sizes[1, k] += (gauge[k] * r[i, k] * inverse) ** 2
            sizes[2, k] += (gauge[k] * x[i, k]) ** 2
            sizes[3, k] += (d * x[i, k]) ** 2


@kernel
def column_peaks(diagonal: np.ndarray, b: np.ndarray, peaks: np.ndarray) -> None:
    """Raise the rows of peaks to each column's largest |b| and largest |D⁻¹b|."""
    for i in range(len(diagonal)):
        inverse = 1 / diagonal[i]
        for k in range(b.shape[1]):
            size = abs(b[i, k])
            if size > peaks[0, k]:
                peaks[0, k] = size
            if size * inverse > peaks[1, k]:
                peaks[1, k] = size * inverse
