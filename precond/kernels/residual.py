"""b - A x as if in twice the working precision (Ogita, Rump and Oishi 2005)."""

import numpy as np
from numba import uint32, uint64

from .jit import kernel
from .machine import fused_multiply_add


@kernel
def accurate_residual(
    starts: np.ndarray, indices: np.ndarray, values: np.ndarray, x: np.ndarray, r: np.ndarray
) -> None:
    """r ← r - A x for real arrays, carrying the rounding error of every product and sum."""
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
