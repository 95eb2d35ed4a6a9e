"""Solves for several columns with a banded Cholesky factor. LAPACK takes them in turn, and calls BLAS for each row."""

import numpy as np
from numba import uint64

from .jit import kernel


@kernel
def band_substitution(band: np.ndarray, x: np.ndarray) -> None:
    """x ← (L Lᵀ)⁻¹ x for x of shape (n, k), where band[j, d] = L[j + d, j]."""
    n, width = band.shape
    for row in range(n):
        j = uint64(row)
        inverse = 1 / band[j, 0]
        for k in range(x.shape[1]):
            x[j, k] *= inverse
        for offset in range(1, min(width, n - row)):
            d = uint64(offset)
            for k in range(x.shape[1]):
                x[j + d, k] -= band[j, d] * x[j, k]
    for row in range(n - 1, -1, -1):
        j = uint64(row)
        inverse = 1 / band[j, 0]
        for offset in range(min(width, n - row) - 1, 0, -1):  # The newest x comes last.
            d = uint64(offset)
            for k in range(x.shape[1]):
                x[j, k] -= band[j, d] * x[j + d, k]
        for k in range(x.shape[1]):
            x[j, k] *= inverse
