"""Right-hand sides, first guesses and near-null-space vectors."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from .sparse import numeric_array, working_type


def check_near_null(B: Any, n: int) -> np.ndarray | None:
    vectors = None if B is None else check_vectors(B, n, "B")
    if vectors is not None and not vectors.any(axis=0).all():
        raise InputError(f"column {np.argmin(vectors.any(axis=0))} of B is zero; leave it out")
    return vectors


def check_vectors(vectors: Any, n: int, name: str) -> np.ndarray:
    """Finite float64 or complex128 columns, of shape (n, k). May share the caller's memory."""
    array = numeric_array(vectors.toarray() if sp.issparse(vectors) else vectors, name)
    if array.ndim not in (1, 2) or array.shape[0] != n or array.size == 0:
        raise InputError(f"{name} has shape {array.shape}, but A is {n} × {n}; it must be ({n},) or ({n}, k)")
    array = array.astype(working_type(array.dtype), copy=False)
    if not np.isfinite(array).all():
        place = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        raise InputError(f"{name}{list(place)} is {array[place]}; every entry must be finite, not NaN or infinite")
    return array.reshape(n, -1)
