"""The submatrix method and conjugate gradients in plain NumPy: slow, and the oracle for every fast kernel."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp


def _by_columns(A: Any, pattern: Any, column: Callable[[np.ndarray, int], np.ndarray]) -> sp.csc_array:
    A = sp.csr_array(A)
    P = sp.csc_array(abs(sp.csc_array(A if pattern is None else pattern)) + sp.eye_array(A.shape[0]))
    P.sort_indices()
    columns = []
    for j in range(A.shape[0]):
        R = P.indices[P.indptr[j] : P.indptr[j + 1]]
        columns.append(column(A[R][:, R].toarray(), int(np.searchsorted(R, j))))
    return sp.csc_array((np.concatenate(columns), P.indices, P.indptr), shape=A.shape)


def submatrix_function(A: Any, f: Callable[[np.ndarray], np.ndarray], pattern: Any = None) -> sp.csc_array:
    """With R the rows of column j's non-zeros, column j of the result is j's column of f(A[R, R])."""

    def column(B: np.ndarray, own: int) -> np.ndarray:
        eigenvalues, V = np.linalg.eigh(B)
        return V @ (f(eigenvalues) * V[own].conj())

    return _by_columns(A, pattern, column)


def submatrix_cholesky(A: Any, pattern: Any = None) -> sp.csc_array:
    """On the lower pattern, column j is j's column of A[R, R]⁻¹, scaled so that (KᴴAK)[j, j] = 1."""

    def column(B: np.ndarray, own: int) -> np.ndarray:
        x = np.linalg.solve(B, np.eye(len(B))[own])
        return x / np.sqrt(x[own].real)

    return _by_columns(A, sp.tril(sp.csc_array(A if pattern is None else pattern)), column)


def conjugate_gradients(A: Any, b: np.ndarray, M: Any) -> Iterator[np.ndarray]:
    """The iterates of preconditioned CG from x = 0."""
    x, r, p, rho = 0 * b, b, 0 * b, np.inf
    while r.any():
        z = M @ r
        previous, rho = rho, np.vdot(r, z).real
        p = z + rho / previous * p
        q = A @ p
        alpha = rho / np.vdot(p, q).real
        x, r = x + alpha * p, r - alpha * q
        yield x
