"""Seeded matrices, and comparisons with the NumPy oracle."""

from functools import reduce

import numpy as np
import scipy.sparse as sp
from hypothesis import strategies as st

EPS = np.finfo(float).eps


def random_definite(n, density=0.2, seed=0, is_complex=False, condition=50.0):
    """A random Hermitian pattern, shifted to the given condition."""
    rng = np.random.default_rng(seed)
    values = rng.standard_normal((n, n)) + (1j * rng.standard_normal((n, n)) if is_complex else 0)
    A = np.tril(values * (rng.random((n, n)) < density), -1)
    A = A + A.conj().T + np.diag(rng.random(n))
    low, high = np.linalg.eigvalsh(A)[[0, -1]]
    return sp.csr_array(A + (max(high - low, 1) / (condition - 1) - low) * np.eye(n))


def neumann(*grid):
    """The graph Laplacian of a grid."""
    A = poisson(*grid)
    return sp.csr_array(A - sp.diags_array(A.sum(axis=1)))


def arrow(n, hub=0):
    """A tridiagonal matrix with one dense row and column."""
    spokes = np.linspace(0.1, 1, n) / np.sqrt(n)
    spokes[hub] = 0
    row = sp.csr_array((spokes, (np.full(n, hub), np.arange(n))), shape=(n, n))
    return sp.csr_array(sp.diags_array([-1.0, 4.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)) + row + row.T)


def matrices(largest=24):
    return st.builds(
        random_definite,
        n=st.integers(1, largest),
        density=st.sampled_from([0.05, 0.2, 0.6, 1.0]),
        seed=st.integers(0, 2**16),
        is_complex=st.booleans(),
        condition=st.sampled_from([2.0, 1e2, 1e4]),
    )


def assert_close(X, Y, rtol=1e-10):
    X, Y = (Z.toarray() if sp.issparse(Z) else np.asarray(Z) for Z in (X, Y))
    assert X.shape == Y.shape
    assert abs(X - Y).max() <= rtol * abs(Y).max()


def assert_identical(X, Y):
    for part in "indptr", "indices", "data":
        assert getattr(X, part).tobytes() == getattr(Y, part).tobytes()


def assert_columns_match(X, A, f, columns=None):
    """Each column within 1e-10 of dense LAPACK's, or 100 eps cond of its submatrix where that is larger."""
    A = sp.csr_array(A)
    for j in range(A.shape[0]) if columns is None else columns:
        span = slice(X.indptr[j], X.indptr[j + 1])
        R = X.indices[span]
        eigenvalues, V = np.linalg.eigh(A[R][:, R].toarray())
        if eigenvalues[0] > 100 * EPS * eigenvalues[-1]:
            expected = V @ (f(eigenvalues) * V[np.searchsorted(R, j)].conj())
            allowed = max(1e-10, 100 * EPS * eigenvalues[-1] / eigenvalues[0])
            assert np.linalg.norm(X.data[span] - expected) <= allowed * np.linalg.norm(expected), f"column {j}"


def true_residual(A, x, b):
    return np.linalg.norm(b - A @ x) / np.linalg.norm(b)


def poisson(*grid):
    lines = (sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr") for n in grid[::-1])
    A = reduce(lambda inner, outer: sp.kronsum(inner, outer, format="csr"), lines)
    A.eliminate_zeros()
    return A.sorted_indices()
