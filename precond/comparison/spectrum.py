"""Condition numbers, and eigenvalues before and after preconditioning."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh, splu
from threadpoolctl import threadpool_limits

from ..errors import InputError
from ..kernels.comparison import Array
from ..solver import solve
from .pcg import as_function

DENSE_CONDITION_ORDER = 200
DENSE_SPECTRUM_ORDER = 2500
FACTORISATION_WORK = 2e10  # multiply-adds of a band factorisation: a sparse one then takes seconds at most
INVERSE_WORK = 2e9  # non-zeros of A times CG iterations, over all solves
RITZ_STEPS = 200
RITZ_BASIS_ENTRIES = 3e7


def condition_number(A: sp.csr_array) -> float:
    """Give κ₂ = max|λ| / min|λ| of a Hermitian A, to three digits, by Lanczos on A and on A⁻¹.

    A⁻¹ is a sparse LU factorisation, or `precond.solve` where that could be costly. The result is NaN if
    the solves pass their budget. Past 1e16, A is singular to rounding and the digits mean nothing.
    """
    A = A / np.abs(A.data).max()
    if A.shape[0] <= DENSE_CONDITION_ORDER:
        sizes = np.abs(np.linalg.eigvalsh(A.toarray()))
        return float(sizes.max() / sizes.min()) if sizes.min() > 0 else np.inf
    if _band_work(A) > FACTORISATION_WORK:
        inverse, restarts = _iterative_inverse(A), 5
    else:
        try:
            factor = splu(A.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=1e-3, options={"SymmetricMode": True})
        except RuntimeError:  # exactly singular
            return np.inf
        inverse, restarts = factor.solve, 300
    with threadpool_limits(1, "blas"):  # Its threads would only spin between short vector operations.
        return _radius(A, 300) * _radius(LinearOperator(A.shape, inverse, dtype=A.dtype), restarts)


def _band_work(A: sp.csr_array) -> float:
    position = np.argsort(reverse_cuthill_mckee(A, symmetric_mode=True))
    entries = A.tocoo()
    first = position.copy()
    np.minimum.at(first, entries.row, position[entries.col])
    return float(np.sum((position - first) ** 2.0))


def _iterative_inverse(A: sp.csr_array) -> Callable[[Array], Array]:
    M, budget = None, max(1000, int(INVERSE_WORK / A.nnz))

    def inverse(b: Array) -> Array:
        nonlocal M, budget
        result = solve(A, b, M=M, rtol=1e-5, maxiter=budget, method="iterative")
        if not result.converged:
            raise np.linalg.LinAlgError(result.reason)
        M, budget = result.M, budget - result.iterations
        return result.x

    return inverse


def _radius(operator: Any, restarts: int) -> float:
    start = np.random.default_rng(0).standard_normal(operator.shape[0]).astype(operator.dtype)
    try:
        (value,) = eigsh(operator, k=1, v0=start, tol=1e-3, maxiter=restarts, return_eigenvectors=False)
    except (ArpackError, np.linalg.LinAlgError, InputError):
        return np.nan
    return float(abs(value))


def eigenvalues(A: sp.csr_array, M: Any = None) -> Array:
    """Give the real parts of the eigenvalues of M A, ascending.

    Up to order 2500 these are all of them. Beyond, they are at most 200 Ritz values, which lie inside the
    spectrum and approach its ends first.
    """
    with threadpool_limits(1, "blas"):  # On a busy machine, its spinning threads cost a factor of ten.
        return _eigenvalues(A, as_function(M))


def _eigenvalues(A: sp.csr_array, precondition: Callable[[Array], Array]) -> Array:
    if A.shape[0] > DENSE_SPECTRUM_ORDER:
        H = _arnoldi(A, precondition)
    else:
        # With A = R Rᴴ, the matrix Rᴴ M R has the eigenvalues of M A and is Hermitian if M is.
        R = _square_root(A.toarray())
        H = R.conj().T @ np.column_stack([precondition(column) for column in R.T.copy()])
    if np.abs(H - H.conj().T).max() <= 1e-4 * np.abs(H).max():
        return np.linalg.eigvalsh((H + H.conj().T) / 2)
    return np.sort(np.linalg.eigvals(H).real)


def _square_root(dense: Array) -> Array:
    try:
        return scipy.linalg.cholesky(dense, lower=True)
    except np.linalg.LinAlgError:  # semidefinite
        values, vectors = np.linalg.eigh(dense)
        return vectors * np.sqrt(values.clip(0))


def _arnoldi(A: sp.csr_array, precondition: Callable[[Array], Array]) -> Array:
    """Project M A on a Krylov space, with a basis that is orthonormal in A's inner product."""
    n = A.shape[0]
    steps = int(np.clip(RITZ_BASIS_ENTRIES / n, 20, RITZ_STEPS))
    basis, H = np.zeros((steps, n), A.dtype), np.zeros((steps + 1, steps), A.dtype)
    w = np.random.default_rng(0).standard_normal(n).astype(A.dtype)
    length = _energy_norm(A, w)
    for k in range(steps):
        basis[k] = w / length
        w = precondition(A @ basis[k])
        for _ in range(2):  # The second pass removes what rounding left.
            overlap = (basis[: k + 1] @ (A @ w).conj()).conj()
            w = w - overlap @ basis[: k + 1]
            H[: k + 1, k] += overlap
        H[k + 1, k] = length = _energy_norm(A, w)
        if length <= 1e-10 * np.abs(H).max():
            break
    return H[: k + 1, : k + 1]


def _energy_norm(A: sp.csr_array, w: Array) -> float:
    size = scipy.linalg.norm(w) or 1.0
    return size * np.sqrt(max(np.vdot(w / size, A @ (w / size)).real, 0))
