"""Norms and extreme eigenvalues from products alone.

These avoid BLAS, whose threads spin after each call and would compete with the solver's.
"""

import math
from collections.abc import Callable

import numpy as np


def inner(x: np.ndarray, y: np.ndarray) -> float:
    """The real part of xᴴy, for contiguous vectors of one type."""
    return float(np.einsum("i,i", x.view(np.float64), y.view(np.float64)))


def norm(x: np.ndarray) -> float:
    square = inner(x, x)
    if 1e-280 < square < 1e280:
        return math.sqrt(square)
    peak = float(abs(x).max())
    return peak * math.sqrt(inner(x / peak, x / peak)) if 1e-308 < peak < math.inf else peak


def largest_eigenvalue(
    apply: Callable[[np.ndarray], np.ndarray], n: int, dtype: np.dtype, steps: int, rtol: float = 0
) -> float:
    """A Hermitian operator's largest eigenvalue, from below, by Lanczos steps from a seeded vector."""
    v = (np.random.default_rng(0).random(n) - 0.5).astype(dtype)
    v /= norm(v)
    previous, beta, T, estimates = np.zeros_like(v), 0.0, np.zeros((steps + 1, steps + 1)), []
    for k in range(min(steps, n)):
        w = apply(v) - beta * previous
        T[k, k] = inner(v, w)
        w -= T[k, k] * v
        T[k + 1, k] = beta = norm(w)
        estimates.append(float(np.linalg.eigvalsh(T[: k + 1, : k + 1])[-1]))
        if not beta > 1e-14 * estimates[-1] or (k >= 10 and estimates[-1] - estimates[-6] < rtol * estimates[-1]):
            break
        previous, v = v, w / beta
    return estimates[-1]
