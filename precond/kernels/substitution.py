"""Solves with a banded Cholesky factor. LAPACK takes the columns in turn, and calls BLAS for each row."""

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


@kernel
def narrow_substitution(band: np.ndarray, x: np.ndarray) -> None:
    """The same for one vector. Each row waits for the one before, so that one's value stays in a register."""
    n, width = band.shape
    newest = 0.0
    for j in range(n):
        summed = x[j]
        for d in range(2, min(width, j + 1)):
            summed -= band[uint64(j - d), uint64(d)] * x[uint64(j - d)]
        inverse = 1 / band[j, 0]
        beside = band[uint64(j - 1), 1] if j and width > 1 else 0.0
        x[j] = newest = summed * inverse - beside * inverse * newest
    newest = 0.0
    for row in range(n - 1, -1, -1):
        i = uint64(row)
        summed = x[i]
        for d in range(2, min(width, n - row)):
            summed -= band[i, uint64(d)] * x[uint64(row + d)]
        inverse = 1 / band[i, 0]
        beside = band[i, 1] if row < n - 1 and width > 1 else 0.0
        x[i] = newest = summed * inverse - beside * inverse * newest
