"""Several right-hand sides in one pass."""

import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import LinearOperator

import precond
from precond import SubmatrixPreconditioner, solve
from precond.operators.residual import accurate_residual, column_norms
from tests.cases import assert_close, matrices, neumann, poisson, random_definite

every_stage = pytest.mark.parametrize("method", ["jacobi", "factor", "ic0", "multilevel", "direct"])


@every_stage
@given(A=matrices(), columns=st.integers(2, 19), complex_b=st.booleans())
def test_a_block_is_lapacks_solution_and_M_acts_on_each_column(method, A, columns, complex_b):
    b = np.random.default_rng(0).standard_normal((A.shape[0], columns)) + (1j if complex_b else 0)
    result = solve(A, b, rtol=1e-11, method=method)
    assert result.converged
    assert_close(result.x, np.linalg.solve(A.toarray(), b), 1e-6)
    for block in b, np.asfortranarray(b):
        assert_close(result.M @ block, np.column_stack([result.M @ column for column in b.T]), 1e-9)


@every_stage
def test_each_column_is_on_its_own(method):
    A, (u, v) = poisson(45, 45), np.random.default_rng(0).standard_normal((2, 2025))
    b = np.column_stack([u, 0 * u, u, 1e-200 * v, 1e200 * (u + v), A @ A @ v, np.ones(2025)])
    together = solve(A, b, rtol=1e-9, method=method, workers=1)
    assert np.array_equal(together.x, solve(A, b, rtol=1e-9, method=method, workers=3).x)
    assert np.array_equal(together.x[:, 0], together.x[:, 2])
    exact = np.linalg.solve(A.toarray(), b)
    for k, column in enumerate(solve(A, b, together.M, rtol=1e-9).columns):
        alone = solve(A, b[:, k], together.M, rtol=1e-9)
        assert (column.converged, column.residual <= 1e-9) == (True, True)
        assert abs(column.iterations - alone.iterations) <= 1
        assert len(column.history) == column.iterations + 1
        assert_close(column.x, exact[:, k], 1e-5)


@every_stage
def test_a_column_that_fails_does_not_spoil_the_others(method):
    A, b = neumann(20, 20), np.random.default_rng(0).standard_normal((400, 5))
    b[:, 1:] -= b[:, 1:].mean(axis=0)
    result = solve(A, b, rtol=1e-10, method=method)
    assert [column.converged for column in result.columns] == [False, True, True, True, True]
    assert "outside its range" in result.reason
    assert_close(result.x, np.linalg.pinv(A.toarray(), 1e-12) @ b, 1e-7)


def test_maxiter_counts_for_each_column():
    A, b = poisson(30, 30), np.random.default_rng(0).standard_normal((900, 4))
    b[:, 0] = np.kron(*[np.sin(np.pi * np.arange(1, 31) / 31)] * 2)
    assert [column.iterations for column in solve(A, b, maxiter=9, method="jacobi").columns] == [1, 9, 9, 9]


def test_a_users_M_gets_single_vectors():
    A, b = poisson(8, 8), np.eye(64, 5)
    result = solve(A, b, LinearOperator(A.shape, lambda r: r / A.diagonal(), dtype=float), rtol=1e-10)
    assert_close(result.x, np.linalg.solve(A.toarray(), b), 1e-8)


def test_memory_does_not_grow_with_the_columns():
    A, b = poisson(50, 50) + 9 * sp.eye_array(2500), np.random.default_rng(0).random((2500, 1000))
    M = SubmatrixPreconditioner(A)
    solve(A, b[:, :8], M)
    tracemalloc.start()
    solve(A, b, M)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.4 * b.nbytes


@pytest.mark.parametrize("kind", [float, complex])
def test_a_block_that_threads_copy_keeps_nothing_of_the_last(kind):
    A, rng = poisson(200, 200).astype(kind), np.random.default_rng(0)
    M = precond.SubmatrixPreconditioner(A, "cholesky", workers=2)
    M @ np.full((40_000, 8), np.nan)
    for X in rng.random((40_000, 11)), rng.random((3, 40_000)).T:
        assert_close(M @ X, M.K @ (M.K.conj().T @ X))
    assert_close(M.update(4 * A) @ X, M.K @ (M.K.conj().T @ X))


@pytest.mark.parametrize("columns", [1, 2, 8, 16])
@pytest.mark.parametrize("n", [3, 16, 21])
@pytest.mark.parametrize("is_complex", [False, True])
def test_the_sizes_of_columns_are_numpys(n, columns, is_complex):
    A, rng = random_definite(n, is_complex=is_complex), np.random.default_rng(0)
    d, (b, x) = A.diagonal().real[:, None], rng.standard_normal((2, n, columns)) * (1 + 2j if is_complex else 1)
    r, sizes = accurate_residual(A, d.ravel(), b, x)
    m = abs(A) @ abs(x) + abs(b)
    assert_close(r, b - A @ x)
    assert_close(sizes[:4], [(abs(v) ** 2).sum(axis=0) for v in (r, r, r / d, x)])
    assert_close(sizes[4:6], [(v**2).sum(axis=0) for v in (m, m / d)], 0.6 if is_complex else 1e-12)
    assert_close(sizes[6], (abs(r) / m).max(axis=0))
    expected = [(abs(r) ** 2).sum(axis=0), (abs(r / d) ** 2).sum(axis=0)]
    assert_close(column_norms(d.ravel(), r)[:2], expected)


@pytest.mark.parametrize("columns", [1, 8])
def test_a_residual_that_cancels_is_that_of_exact_arithmetic(columns):
    A, x = random_definite(12, density=0.6), np.random.default_rng(0).standard_normal((12, columns))
    exactly = np.vectorize(Fraction)
    expected = (exactly(A @ x) - exactly(A.toarray()) @ exactly(x)).astype(float)
    assert_close(accurate_residual(A, A.diagonal(), A @ x, x)[0], expected, 1e-12)
