"""Semidefinite systems, against LAPACK's pseudo-inverse."""

import re

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import cg, eigsh, lobpcg
from scipy.spatial import KDTree

import precond
from precond import solve
from tests.cases import assert_close, neumann, true_residual
from tests.precond.solver.random_singular import random_singular
from tests.precond.solver.systems import error, free_solid, free_truss, gradient, laplacian

every_method = pytest.mark.parametrize("method", ["auto", "jacobi", "factor", "ic0", "multilevel", "direct"])
WEIGHTS = np.random.default_rng(0).uniform(0.5, 2, 2 * 20 * 19)


def rephased(A):
    phases = sp.diags_array(np.exp(1j * np.arange(A.shape[0])))
    return sp.csr_array(phases @ A @ phases.conj())


SINGULAR = {
    "Neumann": lambda: laplacian(20, WEIGHTS),
    "components": lambda: sp.block_diag([neumann(k, k) for k in (2, 3, 9, 14)] + [sp.csr_array((2, 2))], "csr"),
    "one floats": lambda: sp.block_diag([neumann(12, 12), neumann(10, 10) + sp.eye_array(100)], "csr"),
    "single precision": lambda: laplacian(20, WEIGHTS).astype(np.float32),
    "single, cast back": lambda: laplacian(20, WEIGHTS).astype(np.float32).astype(float),
    "signless": lambda: sp.csr_array(abs(gradient(15)).T @ abs(gradient(15))),
    "rigid-body modes": lambda: free_truss(10),
    "complex": lambda: rephased(neumann(12, 12)),
}


def split_spaces(A):
    """The pseudo-inverse, a b of norm 1 in the range, and a unit null vector."""
    eigenvalues, V = np.linalg.eigh(A.toarray().astype(np.result_type(A.dtype, float)))
    null, rng = eigenvalues < 1e-6, np.random.default_rng(1)
    b, v = (V[:, part] @ rng.standard_normal(part.sum()) for part in (~null, null))
    return V[:, ~null] / eigenvalues[~null] @ V[:, ~null].conj().T, b / np.linalg.norm(b), v / np.linalg.norm(v)


@every_method
@pytest.mark.parametrize("name", SINGULAR)
def test_a_b_within_the_tolerance_of_the_range_converges(name, method):
    A = SINGULAR[name]()
    inverse, b, v = split_spaces(A)
    rtol = 1e-5 if "single" in name else 1e-8
    for share in 0, 0.1, 0.9:
        result = solve(A, b + share * rtol * v, rtol=rtol, method=method)
        assert result.converged, (share, result.reason)
        assert error(inverse @ (A @ result.x), inverse @ b) < 300 * rtol
        assert np.linalg.norm(result.x) < 3 * np.linalg.norm(inverse @ b)


@every_method
@pytest.mark.parametrize("name", SINGULAR)
@pytest.mark.parametrize("outside", [1e-3, 0.5])
def test_a_b_outside_the_range_is_told_by_how_much(name, method, outside):
    A = SINGULAR[name]()
    inverse, b, v = split_spaces(A)
    result = solve(A, np.sqrt(1 - outside**2) * b + outside * v, method=method)
    assert not result.converged
    told = re.search(r"singular, and b is outside its range by (\S+)", result.reason)
    assert told, result.reason
    assert float(told[1]) == pytest.approx(outside, rel=0.06)
    assert error(result.x, np.sqrt(1 - outside**2) * inverse @ b) < 1e-2


@every_method
@pytest.mark.parametrize("name", SINGULAR)
def test_every_M_stays_bounded_inside_scipys_cg(name, method):
    A = SINGULAR[name]()
    inverse, b, v = split_spaces(A)
    M = solve(A, b, method=method).M
    assert 0 < np.vdot(v, M @ v).real < 100 * np.linalg.norm(inverse, 2)
    x, status = cg(A.astype(inverse.dtype), b + 1e-6 * v, M=M, rtol=1e-5, maxiter=1000)
    assert status == 0
    assert np.linalg.norm(x) < 3 * np.linalg.norm(inverse @ b)


@every_method
@given(n=st.integers(2, 30), nullity=st.integers(1, 8), seed=st.integers(0, 999), single=st.booleans())
def test_any_null_space(method, n, nullity, seed, single):
    rng = np.random.default_rng(seed)
    Q = np.linalg.qr(rng.standard_normal((n, n)))[0][:, : max(n - nullity, 1)]
    eigenvalues = rng.uniform(0.1, 1, Q.shape[1])
    A, exact = Q * eigenvalues @ Q.T, Q @ rng.standard_normal(Q.shape[1])
    result = solve(((A + A.T) / 2).astype(np.float32 if single else float), A @ exact, method=method)
    assert result.converged
    assert error(Q @ (Q.T @ result.x), exact) < 1e-3
    # A preconditioner gives the x that is least in its own norm.
    assert np.linalg.norm(result.x) < 30 * np.sqrt(A.diagonal().max() / A.diagonal().min()) * np.linalg.norm(exact)


@every_method
def test_a_large_neumann_problem_that_is_nearly_consistent(method):
    A, b = neumann(120, 120), np.random.default_rng(0).standard_normal(14_400)
    b += 1e-9 - b.mean()
    result, (plain, status) = solve(A, b, rtol=1e-8, method=method), cg(A, b, rtol=1e-8)
    assert (result.converged, status) == (True, 0)
    assert np.ptp(result.x - plain) < 1e-4 * np.ptp(plain)
    assert abs(result.x.mean()) < 1e-10


@every_method
def test_an_isolated_node_gets_zero(method):
    A = sp.block_diag([neumann(10, 10) + sp.eye_array(100), sp.csr_array((1, 1))], "csr")
    exact = np.append(np.random.default_rng(0).random(100), 0)
    result = solve(A, A @ exact, rtol=1e-10, method=method)
    assert result.x[-1] == 0
    assert error(result.x, exact) < 1e-8
    assert error(cg(A, A @ exact, M=precond.SubmatrixPreconditioner(A), rtol=1e-10)[0], exact) < 1e-8


@every_method
@pytest.mark.parametrize("dtype", [np.float32, float])
def test_a_small_shift_is_not_taken_for_rounding(method, dtype):
    A = (neumann(12, 12) + 1e-6 * sp.eye_array(144)).astype(dtype)
    b = np.random.default_rng(0).random(144)
    result = solve(A, b, method=method, rtol=1e-7)
    assert result.converged
    assert error(result.x, np.linalg.solve(A.toarray().astype(float), b)) < 1e-5


@every_method
def test_a_b_that_is_consistent_with_the_rounded_matrix_is_solved_to_any_tolerance(method):
    A = laplacian(20, WEIGHTS).astype(np.float32).astype(float)
    exact = np.random.default_rng(0).random(400)
    result = solve(A, A @ exact, rtol=1e-11, method=method)
    assert result.converged
    assert true_residual(A, result.x, A @ exact) <= 1e-11
    assert np.ptp(result.x - exact) < 1e-6


@every_method
@pytest.mark.parametrize("name", SINGULAR)
def test_every_M_is_positive_definite(name, method):
    A = SINGULAR[name]()
    M = solve(A, split_spaces(A)[1], method=method).M @ np.eye(A.shape[0])
    assert_close(M, M.conj().T, 1e-5)
    assert np.linalg.eigvalsh(M)[0] > 1e-6


@pytest.mark.parametrize("kind", [precond.MultilevelPreconditioner, precond.DirectPreconditioner])
@pytest.mark.parametrize("count", [1, 4])
def test_lobpcg_finds_the_zero_eigenvalue(kind, count):
    rng, n = np.random.default_rng(0), 20_000
    distances, near = KDTree(points := rng.random((n, 2))).query(points, 8)
    weights = np.exp(-((distances[:, 1:] / distances.mean()) ** 2))
    W = sp.csr_array((weights.ravel(), (np.arange(n).repeat(7), near[:, 1:].ravel())), (n, n))
    A = sp.csr_array(sp.diags_array((W + W.T).sum(axis=1)) - W - W.T)
    expected = np.sort(eigsh(A, count, sigma=-1e-5, v0=rng.random(n))[0])
    found = lobpcg(A, rng.normal(size=(n, count)), M=kind(A), largest=False, tol=1e-6, maxiter=200)[0]
    assert np.sort(found) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("method", ["auto", "direct"])
def test_more_null_vectors_than_can_be_found(method):
    A = sp.block_diag([free_truss(4, seed) for seed in range(9)], "csr")
    inverse, b, v = split_spaces(A)
    result = solve(A, b + 1e-6 * v, method=method)
    assert result.converged
    assert error(inverse @ (A @ result.x), inverse @ b) < 1e-3
    assert np.linalg.norm(result.x) < 3 * np.linalg.norm(inverse @ b)


@every_method
@pytest.mark.parametrize("digits", [7, 10, 13, 17])
@pytest.mark.parametrize("weights", [0.1, 1 / 3, WEIGHTS], ids=["0.1", "1/3", "random"])
def test_a_laplacian_that_was_written_with_fewer_digits(method, digits, weights):
    A, b = laplacian(20, weights), np.random.default_rng(0).standard_normal(400)
    expected = np.linalg.pinv(A.toarray(), 1e-12) @ (b := b - b.mean())
    A.data = np.array([float(f"{value:.{digits - 1}e}") for value in A.data])
    result = solve(A, b, method=method)
    assert result.converged, result.reason
    assert error(result.x - result.x.mean(), expected) < 1e-3
    assert abs(result.x.mean()) < expected.std()


@every_method
@pytest.mark.parametrize("cells", [(1, 1, 1), (2, 2, 2), (10, 1, 1)])
def test_an_unsupported_solid_under_a_balanced_load(cells, method):
    for nu, E in (0.3, 2e11), (0.25, 1.0), (0.33, 7e4), (0.45, 1e7):
        K = free_solid(cells, nu, E)
        b = K @ np.random.default_rng(0).standard_normal(K.shape[0])
        inverse, result = np.linalg.pinv(K.toarray(), 1e-10, hermitian=True), solve(K, b, rtol=1e-9, method=method)
        assert result.converged, result.reason
        assert error(inverse @ (K @ result.x), inverse @ b) < 1e-5
        assert precond.cg(K, b)[1] == 0


@pytest.mark.parametrize("seed", [2719, 3097])
def test_a_smoother_does_not_amplify_a_null_vector_of_its_submatrices(seed):
    A = random_singular(np.random.default_rng(seed)).A
    assert abs(precond.MultilevelPreconditioner(A).levels[0].K).max() < 1e5


@every_method
@pytest.mark.parametrize("shift", [-1e-10, -1e-12])
def test_a_true_eigenvalue_just_under_zero_is_not_projected_out(shift, method):
    A, exact = neumann(30, 30) + shift * sp.eye_array(900), np.random.default_rng(0).random(900)
    result = solve(A, A @ exact, rtol=1e-9, method=method)
    assert result.converged
    assert error(result.x, exact) < 1e-3
